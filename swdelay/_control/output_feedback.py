"""The classical controller: any transfer function of the error."""

from functools import partial
from typing import Any

import control as ct
import numpy as np
from scipy.linalg import LinAlgError, solve_discrete_are

from .._base import Array
from .._base import checks as check
from .._engine import Slots, ops
from .._linear import DelaySystem, realise
from .._model import numbered
from .controller import Controller
from .limits import Bounds
from .setpoint import least_solution
from .statement import Interface, Statement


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
    limits, rate_limits : float or (low, high), optional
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

    def __init__(
        self, controller: ct.LTI, dt: float, *, limits: Any = None, rate_limits: Any = None
    ) -> None:
        given = _read_controller(controller)
        super().__init__(dt, limits, rate_limits, given.noutputs)
        sampled = _sample(given, self.dt)
        outputs = _own_labels(given.input_labels, "u", "y")
        inputs = _own_labels(given.output_labels, "y", "u")
        self._set(
            controller=given,
            _sampled=sampled,
            _unwinding=_unwinding_gain(*sampled),
            _interface=Interface(
                measured=outputs,
                commands=inputs,
                tracked=list(range(len(outputs))),
                reads_state=False,
                nmodes=1,
                lookback=0.0,
                depth=1 if self.rate_limits else 0,
            ),
        )

    def _arguments(self) -> dict[str, Any]:
        names = "controller", "dt", "limits", "rate_limits"
        return {name: getattr(self, name) for name in names}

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
        model, measured = self._interface.model, self._interface.disturbances
        shown = [f"model={model!r}"] if model else []
        shown.append(f"controller=<StateSpace with {self.controller.nstates} states>")
        shown += [f"dt={self.dt:g}", f"limits={_listed(self.limits)}"]
        if self.rate_limits:
            shown.append(f"rate_limits={_listed(self.rate_limits)}")
        if measured:
            shown.append(f"measured={list(measured)}")
        return f"{type(self).__name__}({', '.join(shown)})"

    def _write(self, statement: Statement) -> None:
        self._feed_back(statement, statement.ports.measured, statement.ports.feedforward)

    def _feed_back(self, statement: Statement, y: Slots, added: Slots) -> None:
        """command = C (reference - y) + added"""
        ports, plan = statement.ports, statement.transit.plan
        (A, B, C, D), L = self._sampled, self._unwinding
        z, error, wanted, excess = map(plan.signal, (len(A), len(y), len(D), len(D)))

        def come_to_rest(values: Array, command: Array) -> None:
            """With the least error that holds the command: none, if C integrates."""
            equations = np.block([[A - np.eye(len(A)), B], [C, D]])
            own = np.r_[np.zeros(len(A)), command - values.take(added)]
            values.put(z, least_solution(equations, own[:, None], len(A))[0][: len(A)])

        decide = [
            *statement.at_bumpless_start(come_to_rest),
            ops.affine(error, (1, ports.reference), (-1, y)),
            ops.affine(wanted, (C, z), (D, error), (1, added)),
            *self._limited(statement.transit, ports.command, wanted),
        ]
        advance = [
            ops.affine(excess, (1, wanted), (-1, ports.command)),
            ops.affine(z, (A, z), (B, error), (-L, excess)),
        ]
        statement.decide += ops.blame("the controller", decide)
        statement.advance += ops.blame("the controller", advance)
        statement.remember(numbered("z", len(z)), z)


def _listed(bounds: Bounds | None) -> tuple[list[float], ...] | None:
    return None if bounds is None else tuple(side.tolist() for side in bounds)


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
    if isinstance(controller, DelaySystem):
        mend = "use C.sample(dt) or C.pade(order)"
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
