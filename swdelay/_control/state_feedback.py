"""Sampled controllers: gains scheduled on the predicted mode, or on the present one."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._base import checks as check
from .._engine import NONE, Dynamics, Model, Op, Slots, ops
from .._model import SwitchedSystem, check_system, signals, signed_gains, system_parts
from .controller import Controller
from .lookahead import look_ahead
from .observer import Observer, SampledObserver
from .prediction import METHODS
from .setpoint import Equilibria, read_measured, read_tracked
from .statement import Interface, Statement

_MOST_FOLDS = 30  # exp(30) times a double's rounding is 0.2%


class ScheduledFeedback(Controller):
    """Feedback of a state, measured or estimated, by the gain of its mode."""

    model: SwitchedSystem
    gains: Array
    sign: int
    observer: Observer | None
    tracked: tuple[int, ...]
    measured: tuple[str, ...]
    _observer: SampledObserver | None

    def __init__(
        self,
        model: SwitchedSystem,
        gains: ArrayLike,
        dt: float,
        *,
        sign: int = -1,
        limits: Any = None,
        observer: Observer | None = None,
        tracked: Any = None,
        rate_limits: Any = None,
        measured: Any = (),
    ) -> None:
        check_system(model, "model")
        signed, parts = signed_gains(model, gains, sign), system_parts(model)
        super().__init__(dt, limits, rate_limits, model.ninputs)
        outputs, lookback = read_tracked(tracked, model), float(parts.round_trips.max())
        read, sampled = read_measured(measured, model), None
        if observer is not None:
            sampled = SampledObserver(observer, model, self.dt, read)
        remembered = lookback if sampled or self._compensates else 0.0
        self._set(
            model=model,
            gains=sign * signed,
            sign=int(sign),
            observer=observer,
            tracked=tuple(outputs),
            measured=read,
            _observer=sampled,
            _interface=Interface(
                measured=parts.labels["outputs"] if sampled else parts.labels["states"],
                commands=parts.labels["inputs"],
                tracked=outputs,
                reads_state=observer is None,
                nmodes=model.nmodes,
                lookback=lookback,
                depth=max(signals.samples_in(remembered, self.dt), 1),
                model=model,
                compensates=self._compensates,
                disturbances=read,
            ),
        )
        if read:
            _ = self._equilibria  # refuses a disturbance that cannot be cancelled

    def _arguments(self) -> dict[str, Any]:
        names = "model", "gains", "dt", "sign", "limits", "observer", "tracked"
        return {name: getattr(self, name) for name in (*names, "rate_limits", "measured")}

    @cached_property
    def _equilibria(self) -> Equilibria:
        return Equilibria(self.model, list(self.tracked), self.limits, self.measured)

    @cached_property
    def _dynamics(self) -> Dynamics:
        """The model, with any loads and then the measured disturbances as more states."""
        if self._observer:
            return self._observer.dynamics
        parts = system_parts(self.model)
        return parts.with_constants([parts.all_inputs.index(w) for w in self.measured])

    @property
    def _holds_any_reference(self) -> bool:
        return self._equilibria.holds_all

    def _check_reference(self, references: Array, *, final: bool = False) -> None:
        final = final and not self.measured  # where it rests then depends on them too
        if final or not self._equilibria.holds_all:
            self._equilibria.check(references, final=final)
        # A load that the controller expects may supply what the limits deny.
        if final and self.limits and not (self.observer and self.observer.load):
            self._equilibria.check_limits(references[-1])

    def _write(self, statement: Statement) -> None:
        dynamics = self._dynamics.kept_in(statement.setting.mode)
        if self._observer:
            now = self._estimate(statement, self._observer)
        else:
            now = self._measure(statement, Model(dynamics, self.dt))
        ahead = self._look_ahead(statement, dynamics, now)
        statement.scheduled = ahead[:1]
        statement.prediction = ahead[1 : 1 + self.model.nstates]

    def _measure(self, statement: Statement, flow: Model) -> Slots:
        """Add what reads the state. Returns the present mode and state of the model."""
        ports, transit, steps = statement.ports, statement.transit, list[Op]()
        statement.mode, w = transit.plan.constant(NONE), ports.disturbance
        held = transit.plan.signal(len(w))
        now, statement.last_known = (
            statement.mode + ports.measured + held,
            statement.mode + held,
        )
        if statement.setting.loses_readings:  # the model carries the last reading on
            steps += statement.if_lost(transit.follow(flow, now))
        if w:
            steps.append(ops.copy(held, w))
        steps.append(ops.select(flow, statement.mode, now[1:]))
        statement.decide += ops.blame("the measurement", steps)
        return now

    def _estimate(self, statement: Statement, observer: SampledObserver) -> Slots:
        """The same with an observer."""
        transit, y, w = (
            statement.transit,
            statement.ports.measured,
            statement.ports.disturbance,
        )
        own = observer.state(transit, y, w, statement.setting.mode)

        def come_to_rest(values: Array, command: Array) -> None:
            rest = observer.rest(values.take(y), command, values.take(w))
            values.put(own.mode + own.estimate, rest)

        statement.remember_mode("estimated_", own.mode)
        statement.remember(own.labels, own.estimate)
        statement.estimate = transit.plan.signal(len(own.estimate))
        statement.needs_first_reading = False
        statement.decide += [
            *statement.at_bumpless_start(come_to_rest),
            *own.prepare,
            *statement.unless_lost(own.correct),
            ops.copy(statement.estimate, own.estimate),
        ]
        statement.advance += own.advance
        return own.mode + own.estimate + own.held

    def _look_ahead(self, statement: Statement, dynamics: Dynamics, now: Slots) -> Slots:
        """Add what finds the command. Returns the mode and the state that it is for."""
        ahead = statement.transit.plan.signal(len(now))
        statement.decide += [ops.copy(ahead, now)]
        statement.decide += self._feedback(statement, ahead, statement.ports.command, ())
        return ahead

    def _feedback(
        self, statement: Statement, point: Slots, command: Slots, previous: Slots
    ) -> list[Op]:
        """command = u_i + F_i (x - x_i) - load + feedforward, for the mode i of a point."""
        F, rest, n = self.sign * self.gains, self._equilibria, self.model.nstates
        ports, w = statement.ports, statement.ports.disturbance
        mode, x, load = point[:1], point[1 : 1 + n], point[1 + n : len(point) - len(w)]
        aim = ports.reference + ports.tracking
        added: list[tuple[Any, Slots]] = [
            (1, ports.feedforward),
            (rest.cancelling[:, n:], w),
        ]
        if load:
            added.append((-1, load))
        move, steps = rest.move(statement.transit.plan, mode, aim, added)
        terms = [(F, x), *added, (rest.inputs - F @ rest.states, aim)]
        terms.append((-F @ rest.cancelling[:, :n], w))
        if move:
            terms.append((rest.shifts[:, n:] - F @ rest.shifts[:, :n], move))
        steps.append(ops.affine(command, *terms, mode=mode))
        steps += self._limited(statement.transit, command, command, previous)
        return ops.blame("the controller", steps)


class PredictorFeedback(ScheduledFeedback):
    """Feedback of the state one delay ahead, by the gain of the mode there.

    The command is ``U = sign K_i P``, for the predicted state P and its mode i.
    At every tick, P is predicted afresh from the measured or estimated state and from
    the commands in transit. Given a set point, each mode aims at its own equilibrium
    with those outputs.

    Parameters
    ----------
    model : SwitchedSystem
        What the controller believes; it may differ from the plant.
    gains : list of (input, state) arrays
        One for each mode, or one for all.
    dt : float
        The sample time.
    method : "exact" or "euler"
        Matrix exponentials between located switches, or the paper's left-endpoint rule.
    sign : -1 or 1
        -1 suits gains from ``ct.lqr`` and ``ct.place``.
    limits : float or (low, high), optional
        Bounds on the command, each one number or one per input; a single number means
        plus or minus that, and None is no bound. The predictor sees the clipped commands.
    observer : Observer, optional
        With one, the controller measures only the outputs.
    tracked : list of str or int, optional
        The outputs that follow the set point; by default the first, one for each input.
    rate_limits : float or (low, high), optional
        Bounds on the command's change per unit of time, in the forms of `limits`. Where
        the two conflict, `limits` win.
    measured : list of str or int
        The model's disturbances that the controller reads, with no delay. It takes them
        to stay as they are, and cancels them at the tracked outputs.

    Examples
    --------
    >>> system, gains = sd.reference_example()
    >>> controller = sd.PredictorFeedback(system, gains, dt=0.001)
    >>> response = sd.closed_loop_response(system, controller, 10, [2, -1])
    >>> print(response.states[:, -1].round(4))
    [0.0071 0.0095]
    """

    method: str
    _compensates = True

    def __init__(
        self,
        model: SwitchedSystem,
        gains: ArrayLike,
        dt: float,
        *,
        method: str = "exact",
        sign: int = -1,
        limits: Any = None,
        observer: Observer | None = None,
        tracked: Any = None,
        rate_limits: Any = None,
        measured: Any = (),
    ) -> None:
        options = {"limits": limits, "observer": observer, "tracked": tracked}
        options |= {"rate_limits": rate_limits, "measured": measured}
        super().__init__(model, gains, dt, sign=sign, **options)
        check.choice(method, METHODS, "method")
        if method == "euler" and np.ndim(model.delay):
            raise ValueError(
                f'method="euler" needs one delay for all inputs, got delay='
                f'{model.delay.tolist()}; use method="exact"'
            )
        growth = np.linalg.eigvals(system_parts(model).A).real.max(axis=1, initial=-np.inf)
        if (
            growth.min() > 0
            and (folds := growth.max() * self._interface.lookback) > _MOST_FOLDS
        ):
            check.warn(
                f"model: every mode is unstable, and over the delay an error can grow by "
                f"exp({folds:.3g}), so rounding alone may ruin the prediction; no "
                "predictor can bridge a delay this long"
            )
        self._set(method=method)

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | {"method": self.method}

    def _look_ahead(self, statement: Statement, dynamics: Dynamics, now: Slots) -> Slots:
        ports, ahead = statement.ports, statement.transit.plan.signal(len(now))
        feedback, euler = partial(self._feedback, statement, ahead), self.method == "euler"
        steps = look_ahead(
            statement.transit, dynamics, euler, now, ahead, feedback, ports.command
        )
        statement.decide += ops.blame("the prediction", steps)
        return ahead


class StateFeedback(ScheduledFeedback):
    """Feedback of the present state, ``U = sign K_i X``, as if there were no delay.

    The arguments are those of `PredictorFeedback`, less `method`.

    Examples
    --------
    >>> system, gains = sd.reference_example()
    >>> sd.StateFeedback(system, gains, dt=0.001).start().step([1, 0])
    array([-5.6238])
    """
