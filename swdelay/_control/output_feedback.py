"""Classical controllers: any transfer function of the error, and Smith's predictor."""

from functools import partial
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import LinAlgError, solve_discrete_are

from .._base import Array
from .._base import checks as check
from .._engine import NONE, Model, Op, Plan, Predictor, Slots, ops
from .._model import SwitchedSystem, check_system, numbered, realise, signals
from .controller import Controller
from .statement import Interface, Statement
from .transit import Transit


class OutputFeedback(Controller):
    """Feedback through a python-control system C, such as a PI controller.

    The command is ``U = C (reference - Y)``.

    Parameters
    ----------
    controller : control.TransferFunction or control.StateSpace
        Proper, with an input for each output of the plant. A continuous one is sampled
        by Tustin's rule. Its signal names are those of `to_iosystem`.
    dt : float
        The sample time.
    limits : float or (low, high), optional
        As for `PredictorFeedback`. At a limit the controller's state follows the
        command that was sent, so it does not wind up.

    Examples
    --------
    >>> lag = sd.SwitchedSystem(ct.tf(2, [10, 1]), delay=1)
    >>> pi = sd.OutputFeedback(ct.tf([10, 1], [10, 0]), dt=0.1, limits=(0, 1))
    >>> print(sd.closed_loop_response(lag, pi, 150, reference=1.5).outputs[-1].round(4))
    1.5
    """

    controller: ct.StateSpace
    _sampled: tuple[Array, Array, Array, Array]
    _unwinding: Array

    def __init__(self, controller: ct.LTI, dt: float, *, limits: Any = None) -> None:
        given = _read_controller(controller)
        super().__init__(dt, limits, given.noutputs)
        sampled = _sample(given, self.dt)
        outputs = _own_labels(given.input_labels, "u", "y")
        inputs = _own_labels(given.output_labels, "y", "u")
        self._set(
            controller=given,
            _sampled=sampled,
            _unwinding=_unwinding_gain(*sampled),
            _interface=Interface(
                outputs, inputs, list(range(len(outputs))), False, 1, 0.0, 0
            ),
        )

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("controller", "dt", "limits")}

    def __reduce__(self) -> tuple[Any, ...]:
        # A ct.StateSpace holds lambdas, which do not pickle.
        arguments = self._arguments()
        C = arguments.pop("controller")
        labels = {"inputs": C.input_labels, "outputs": C.output_labels}
        return partial(_rebuild, type(self), **arguments), (
            (C.A, C.B, C.C, C.D, C.dt),
            labels,
        )

    def __repr__(self) -> str:
        C, model = self.controller, getattr(self, "model", None)
        limits = self.limits and tuple(side.tolist() for side in self.limits)
        return (
            f"{type(self).__name__}({f'model={model!r}, ' if model else ''}controller=<"
            f"StateSpace with {C.nstates} states>, dt={self.dt:g}, limits={limits})"
        )

    def _state(self, plan: Plan, history: Array, mode: int | None = None) -> Statement:
        ports = self._ports(plan)
        statement = Statement(ports, Transit(plan, history, self._delays(), self.dt))
        statement.advance += statement.transit.take_in(ports.command)
        fed_back = self._fed_back(statement, mode)
        (A, B, C, D), L = self._sampled, self._unwinding
        z, error, wanted = (plan.signal(size) for size in (len(A), len(fed_back), len(D)))
        decide = [
            ops.affine(error, (1, ports.reference), (-1, fed_back)),
            ops.affine(wanted, (C, z), (D, error), (1, ports.feedforward)),
            *self._clipped(ports.command, wanted),
        ]
        excess = plan.signal(len(D))
        advance = [
            ops.affine(excess, (1, wanted), (-1, ports.command)),
            ops.affine(z, (A, z), (B, error), (-L, excess)),
        ]
        statement.decide += ops.blame("the controller", decide)
        statement.advance += ops.blame("the controller", advance)
        statement.remember(numbered("z", len(z)), z)
        return statement

    def _delays(self) -> Array:
        return np.zeros(len(self._interface.commands))

    def _fed_back(self, statement: Statement, kept: int | None) -> Slots:
        """The signal that the reference is compared with."""
        return statement.ports.measured


class SmithPredictor(OutputFeedback):
    """`OutputFeedback` of the output, corrected by a model for what is still in transit.

    It feeds back Y plus the output of the model with no delay, less that of the model
    with its delays. With an exact model, C can be tuned as if there were no delay.

    Parameters
    ----------
    model : SwitchedSystem
        It may switch. It runs open-loop, so it must be stable, with no integrator.
    controller, dt, limits
        As for `OutputFeedback`.
    initial_state : (state,) array
        Where the model starts.

    Examples
    --------
    >>> lag = sd.SwitchedSystem(ct.tf(2, [10, 1]), delay=20)
    >>> smith = sd.SmithPredictor(lag, ct.tf([10, 1], [4, 0]), dt=0.1)
    >>> print(sd.closed_loop_response(lag, smith, 45, reference=1).outputs[-1].round(4))
    1.0
    """

    model: SwitchedSystem
    initial_state: Array
    _compensates = True

    def __init__(
        self,
        model: SwitchedSystem,
        controller: ct.LTI,
        dt: float,
        *,
        limits: Any = None,
        initial_state: ArrayLike = 0,
    ) -> None:
        check_system(model, "model")
        super().__init__(controller, dt, limits=limits)
        sizes = self.controller.ninputs, self.controller.noutputs
        if sizes != (model.noutputs, model.ninputs):
            raise ValueError(
                "controller must have the model's (outputs, inputs) = "
                f"{model.noutputs, model.ninputs} as its (inputs, outputs), got {sizes}"
            )
        poles = np.linalg.eigvals(model._A)
        growth = poles.real.max(axis=1, initial=-np.inf)
        if (growth > 1e-7 * abs(model._A).max(initial=0)).all():
            check.warn(
                "model is unstable, and a Smith predictor runs it open-loop, so the loop "
                "will diverge in the end; use PredictorFeedback with an observer"
            )
        elif (growth >= -1e-12 * abs(poles).max(axis=1, initial=0)).all():
            check.warn(
                "model has an integrator or an undamped pole, and a Smith predictor runs "
                "it open-loop, so a load leaves an error that never dies away; use "
                "PredictorFeedback with design_observer(model, decay_rate, load=True)"
            )
        lookback = float(model._round_trips.max())
        self._set(
            model=model,
            initial_state=check.vector(initial_state, model.nstates, "initial_state"),
            _interface=self._interface._replace(
                measured=model._labels["outputs"],
                commands=model._labels["inputs"],
                nmodes=model.nmodes,
                lookback=lookback,
                depth=max(signals.samples_in(lookback, self.dt), 1),
                model=model,
                compensates=True,
            ),
        )

    def _arguments(self) -> dict[str, Any]:
        own = {"model": self.model, "initial_state": self.initial_state}
        return super()._arguments() | own

    def _delays(self) -> Array:
        return self.model._round_trips

    def _fed_back(self, statement: Statement, kept: int | None) -> Slots:
        model, ports, transit = self.model, statement.ports, statement.transit
        plan, flow = transit.plan, Model(model._dynamics.kept_in(kept), self.dt)
        late = plan.constant(np.r_[NONE, self.initial_state])
        prompt = plan.constant(np.r_[NONE, self._head_start(transit)])
        u, mismatch, corrected = map(plan.signal, (model.ninputs, *[model.noutputs] * 2))

        def plus_output(outs: Slots, base: Slots, sign: int, copy: Slots) -> list[Op]:
            terms = (1, base), (sign * model._C, copy[1:]), (sign * model._D, u)
            return [ops.affine(outs, *terms, mode=copy[:1])]

        compare = [transit.acting(u), *plus_output(mismatch, ports.measured, -1, late)]
        decide = [
            *(ops.select(flow, copy[:1], copy[1:]) for copy in (late, prompt)),
            ops.if_different(ports.missing, plan.constant(1), compare),
            transit.recall(u, np.ones(len(u))),
            *plus_output(corrected, mismatch, 1, prompt),
        ]
        advance = [
            *transit.follow(flow, late),
            ops.hold(flow, prompt, ports.command, self.dt),
        ]
        statement.decide += ops.blame("the Smith predictor's model", decide)
        statement.advance += ops.blame("the Smith predictor's model", advance)
        for name, copy in (("late", late), ("prompt", prompt)):
            labels = ["mode_code", *model._labels["states"]]
            statement.remember([f"{name}_{label}" for label in labels], copy)
        statement.scheduled, statement.prediction = prompt[:1], prompt[1:]
        statement.needs_first_reading = False
        return corrected

    def _head_start(self, transit: Transit) -> Array:
        """The model's state once the commands in transit have acted."""
        model, x, past = self.model, self.initial_state, transit.ring.first
        mode = model._law._select(x, None)
        whole, fraction = int(transit.whole[0]), transit.fraction[0]
        if np.ndim(model.delay):
            # A faster input has fewer in transit. Before them, it holds the model still.
            drift = model._A[mode] @ x + model.offsets[mode]
            still = np.linalg.lstsq(model._B[mode], -drift)[0]
            younger = np.arange(len(past))[::-1, None]
            share = (transit.whole + transit.fraction / self.dt - younger).clip(0, 1)
            past = still + share * (past - still)
            whole, fraction = int(share.any(axis=1).sum()), 0.0
        ahead = Predictor(model._dynamics, self.dt, whole, fraction)
        ahead.push(past)
        ahead.predict(x, mode)
        return np.array(ahead.flow.x)


def _rebuild(kind: type, matrices: tuple[Any, ...], labels: Any, **arguments: Any) -> Any:
    return kind(controller=ct.StateSpace(*matrices, **labels), **arguments)


def _read_controller(controller: Any) -> ct.StateSpace:
    """A copy of its own, in state space."""
    if isinstance(controller, ct.TransferFunction):
        pairs = zip(controller.num_array.flat, controller.den_array.flat, strict=True)
        if any(len(num) > len(den) for num, den in pairs):
            raise ValueError(
                "controller must be proper, got an improper one, with more zeros than "
                "poles; filter the derivative, as in Kd * s / (Tf * s + 1)"
            )
        controller = realise(controller, "controller")
    mend = "use ct.tf or ct.ss, as in ct.tf([Kp, Ki], [1, 0]) for PI"
    check.instance(controller, ct.StateSpace, "controller", mend)
    matrices = [
        check.array(getattr(controller, name), f"controller: {name}") for name in "ABCD"
    ]
    labels = {"inputs": controller.input_labels, "outputs": controller.output_labels}
    return ct.StateSpace(*matrices, controller.dt, remove_useless_states=False, **labels)


def _own_labels(labels: list[str], default: str, instead: str) -> list[str]:
    return (
        numbered(instead, len(labels))
        if labels == numbered(default, len(labels))
        else labels
    )


def _sample(C: ct.StateSpace, dt: float) -> tuple[Array, Array, Array, Array]:
    if C.nstates and not C.isdtime(strict=True):
        try:
            C = C.sample(dt, "tustin")
        except LinAlgError:
            raise ValueError(
                f"controller has a pole at 2 / dt = {2 / dt:g}, which Tustin's rule cannot "
                "sample; use a shorter dt"
            ) from None
    elif C.nstates and C.dt is not True and abs(C.dt - dt) > 1e-9 * dt:
        raise ValueError(
            f"controller is discrete with dt={C.dt:g}, and cannot run at dt={dt:g}; pass "
            f"dt={C.dt:g}, or give the continuous controller"
        )
    return C.A.copy(), C.B.copy(), C.C.copy(), C.D.copy()


def _unwinding_gain(A: Array, B: Array, C: Array, D: Array) -> Array:
    """How the state follows a command that was changed: as a Kalman filter of it would.

    For PI that is back-calculation with the integral time. The filter's poles are the
    controller's zeros, mirrored to be stable; noise a little below the controller's
    least gain keeps those of Tustin's rule off the unit circle.
    """
    if not len(A):
        return np.zeros(C.T.shape)
    points = np.exp(1j * np.geomspace(1e-5, np.pi / 2, 30))[:, None, None]
    gains = np.linalg.norm(
        C @ np.linalg.solve(points * np.eye(len(A)) - A, B[None]) + D, axis=2
    )
    size = np.maximum(gains.min(axis=0), 1e-6 * gains[-1])
    size[size == 0] = 1
    C, D = C / size[:, None], D / size[:, None]
    R = D @ D.T + 0.1 * np.eye(len(D))
    try:
        P = solve_discrete_are(A.T, C.T, B @ B.T, R, s=B @ D.T)
    except (LinAlgError, ValueError):
        raise ValueError(
            "controller has an integrator or an unstable pole that a zero cancels, so it "
            "would wind up unseen; pass ct.minreal(controller)"
        ) from None
    return np.linalg.solve(C @ P @ C.T + R, (A @ P @ C.T + B @ D.T).T).T / size
