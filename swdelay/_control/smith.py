"""Smith's predictor: output feedback, corrected by two copies of a model."""

from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._base import checks as check
from .._engine import NONE, Dynamics, Model, Op, Predictor, Slots, ops
from .._model import SwitchedSystem, check_system, signals, system_parts
from .output_feedback import OutputFeedback
from .rest import resting_mode
from .setpoint import Equilibria, least_solution, read_measured, read_tracked
from .statement import Statement
from .transit import Transit

_SETTLING = 30  # time constants
_LABEL = "the Smith predictor's model"


class SmithPredictor(OutputFeedback):
    """`OutputFeedback` of the output, corrected by a model for what is still in transit.

    It feeds back Y plus the output of the model with no delay, less that of the model
    with its delays. With an exact model, C can be tuned as if there were no delay.

    Parameters
    ----------
    model : SwitchedSystem
        It may switch. It runs open-loop, so it must be stable, with no integrator.
    controller, dt, limits, rate_limits
        As for `OutputFeedback`.
    initial_state : (state,) array
        Where the model starts, unless the start is bumpless.
    measured : list of str or int
        The model's disturbances that the controller reads. It takes them to stay as they
        are, and adds the steady command that cancels them at the outputs.

    Examples
    --------
    >>> lag = sd.SwitchedSystem(ct.tf(2, [10, 1]), delay=20)
    >>> smith = sd.SmithPredictor(lag, ct.tf([10, 1], [4, 0]), dt=0.1)
    >>> print(sd.closed_loop_response(lag, smith, 45, reference=1).outputs[-1].round(4))
    1.0
    """

    model: SwitchedSystem
    initial_state: Array
    measured: tuple[str, ...]
    _read: list[int]  # their numbers among all the inputs
    _dynamics: Dynamics  # the model, with them as more states
    _cancelling: Array  # (mode, input, disturbance)
    _compensates = True

    def __init__(
        self,
        model: SwitchedSystem,
        controller: ct.LTI,
        dt: float,
        *,
        limits: Any = None,
        initial_state: ArrayLike = 0,
        rate_limits: Any = None,
        measured: Any = (),
    ) -> None:
        check_system(model, "model")
        super().__init__(controller, dt, limits=limits, rate_limits=rate_limits)
        sizes = self.controller.ninputs, self.controller.noutputs
        if sizes != (model.noutputs, model.ninputs):
            raise ValueError(
                "controller must have the model's (outputs, inputs) = "
                f"{model.noutputs, model.ninputs} as its (inputs, outputs), got {sizes}"
            )
        parts, read = system_parts(model), read_measured(measured, model)
        poles = np.linalg.eigvals(parts.A)
        growth = poles.real.max(axis=1, initial=-np.inf)
        if (growth > 1e-7 * abs(parts.A).max(initial=0)).all():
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
        lookback = float(parts.round_trips.max())
        self._set(
            model=model,
            measured=read,
            _read=[parts.all_inputs.index(name) for name in read],
            initial_state=check.vector(initial_state, model.nstates, "initial_state"),
            _interface=self._interface._replace(
                measured=parts.labels["outputs"],
                commands=parts.labels["inputs"],
                nmodes=model.nmodes,
                lookback=lookback,
                depth=max(signals.samples_in(lookback, self.dt), 1),
                model=model,
                compensates=True,
                disturbances=read,
            ),
        )
        self._set(_dynamics=parts.with_constants(self._read))
        if read:
            rest = Equilibria(model, read_tracked(None, model), measured=read)
            self._set(_cancelling=rest.cancelling[:, model.nstates :])

    def _arguments(self) -> dict[str, Any]:
        own = {"model": self.model, "initial_state": self.initial_state}
        return super()._arguments() | own | {"measured": self.measured}

    def _write(self, statement: Statement) -> None:
        """The `late` copy gets the commands as the plant does, the `prompt` one at once."""
        model, ports, transit = system_parts(self.model), statement.ports, statement.transit
        plan, w, dynamics = transit.plan, ports.disturbance, self._dynamics
        flow = Model(dynamics.kept_in(statement.setting.mode), self.dt)
        # News of a disturbance or of a delay changes the future: it is then found afresh.
        has_news = bool(w) or statement.setting.variation is not None
        afresh = has_news and not np.ptp(model.delays)
        late = plan.constant(np.r_[NONE, self.initial_state])
        start = self.initial_state if afresh else self._head_start(transit)
        prompt = plan.constant(np.r_[NONE, start])
        sizes = len(w), self.model.ninputs, len(ports.measured), len(ports.measured)
        held, u, mismatch, corrected = map(plan.signal, sizes)

        def plus_output(outs: Slots, base: Slots, sign: int, copy: Slots) -> Op:
            terms = [(1, base), (sign * model.C, copy[1:])]
            if model.feeds_through:
                terms += [(sign * model.D, u), (sign * model.linear.D[..., self._read], w)]
            return ops.affine(
                outs, *terms, offset=sign * model.output_offsets, mode=copy[:1]
            )

        settling = plan.signal(1)

        def come_to_rest(values: Array, command: Array) -> None:
            rest, time = self._rest(values.take(ports.measured), command, values.take(w))
            values.put(late + settling + u, np.r_[rest, time, command])

        decide = [ops.copy(held, w)] if w else []
        decide += statement.at_bumpless_start(
            come_to_rest,
            ops.select(flow, late[:1], late[1:] + held),
            ops.hold(flow, late + held, u, settling),
            ops.copy(prompt, late),
            ops.hold(flow, prompt + held, u, model.round_trips.min()),
        )
        decide.append(ops.select(flow, late[:1], late[1:] + held))
        advance = transit.follow(flow, late + held)
        if afresh:
            decide += transit.predict(flow.dynamics, False, prompt + held, late + held)
        else:
            decide.append(ops.select(flow, prompt[:1], prompt[1:] + held))
            advance.append(ops.hold(flow, prompt + held, ports.command, self.dt))
        compare = [plus_output(mismatch, ports.measured, -1, late)]
        correct = [plus_output(corrected, mismatch, 1, prompt)]
        if model.feeds_through:
            compare[:0], correct[:0] = transit.acting(u), [transit.newest(u)]
        decide += statement.unless_lost(compare) + correct
        added = ports.feedforward
        if w:
            added, terms = plan.signal(len(u)), ((1, added), (self._cancelling, w))
            decide.append(ops.affine(added, *terms, mode=prompt[:1]))

        statement.decide += ops.blame(_LABEL, decide)
        statement.advance += ops.blame(_LABEL, advance)
        copies = {"late_": late} if afresh else {"late_": late, "prompt_": prompt}
        for prefix, copy in copies.items():
            statement.remember_mode(prefix, copy[:1])
            statement.remember([prefix + x for x in model.labels["states"]], copy[1:])
        statement.scheduled, statement.prediction = prompt[:1], prompt[1:]
        statement.last_known, statement.needs_first_reading = mismatch, False
        self._feed_back(statement, corrected, added)

    def _rest(self, y: Array, u: Array, w: Array) -> tuple[Array, float]:
        """The model's mode and state at rest. Only its integrators go by the reading.

        If no mode rests in its own region, the model must still run for the time that is
        returned too, to reach the border on which it stays.
        """
        model, n = system_parts(self.model), self.model.nstates
        inputs = np.pad(u, (0, len(model.disturbances)))
        inputs[self._read] = w
        states, misfits = [], []
        for i, (A, B, C, D) in enumerate(zip(*model.linear, strict=True)):
            equations = np.block([[A, np.zeros((n, len(y)))], [C, np.eye(len(y))]])
            known = np.r_[B, D] @ inputs + np.r_[model.offsets[i], model.output_offsets[i]]
            wanted = np.r_[np.zeros(n), y] - known
            solution = least_solution(equations, wanted[:, None], n)[0][:, 0]
            states.append(solution[:n])
            misfits.append(np.r_[solution[n:], equations @ solution - wanted])
        mode, rests = resting_mode(model, np.array(states), np.array(misfits))
        rates = -np.linalg.eigvals(model.A).real
        slowest = rates[rates > 1e-6 * rates.max(initial=0)].min(initial=np.inf)
        return np.r_[mode, states[mode]], 0.0 if rests else _SETTLING / slowest

    def _head_start(self, transit: Transit) -> Array:
        """The model's state once the commands in transit have acted."""
        model, x, past = system_parts(self.model), self.initial_state, transit.ring.first
        mode = model.switching.select(x, None)
        whole, fraction = int(transit.whole[0]), transit.fraction[0]
        if np.ptp(model.delays):
            # A faster input has fewer in transit. Before them, it holds the model still.
            drift = model.A[mode] @ x + model.offsets[mode]
            still = np.linalg.lstsq(model.B[mode], -drift)[0]
            younger = np.arange(len(past))[::-1, None]
            share = (transit.whole + transit.fraction / self.dt - younger).clip(0, 1)
            past = still + share * (past - still)
            whole, fraction = int(share.any(axis=1).sum()), 0.0
        ahead = Predictor(model.dynamics, self.dt, whole, fraction)
        ahead.push(past)
        ahead.predict(x, mode)
        return np.array(ahead.flow.x)
