"""Sampled controllers: gains scheduled on the predicted mode, or on the present one."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._base import checks as check
from .._engine import NONE, Dynamics, Model, Op, Plan, Slots, ops
from .._model import SwitchedSystem, check_system, signals, signed_gains
from .controller import Controller
from .lookahead import look_ahead
from .observer import Observer, SampledObserver
from .prediction import METHODS
from .setpoint import Equilibria, read_tracked
from .statement import Interface, Statement
from .transit import Transit

_MOST_FOLDS = 30  # exp(30) times a double's rounding is 0.2%


class ScheduledFeedback(Controller):
    """Feedback of a state, measured or estimated, by the gain of its mode."""

    model: SwitchedSystem
    gains: Array
    sign: int
    observer: Observer | None
    tracked: tuple[int, ...]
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
    ) -> None:
        check_system(model, "model")
        signed = signed_gains(model, gains, sign)
        super().__init__(dt, limits, model.ninputs)
        outputs, lookback = read_tracked(tracked, model), float(model._round_trips.max())
        remembers = observer is not None or self._compensates
        self._set(
            model=model,
            gains=sign * signed,
            sign=int(sign),
            observer=observer,
            tracked=tuple(outputs),
            _observer=None
            if observer is None
            else SampledObserver(observer, model, self.dt),
            _interface=Interface(
                measured=model._labels["states" if observer is None else "outputs"],
                commands=model._labels["inputs"],
                tracked=outputs,
                reads_state=observer is None,
                nmodes=model.nmodes,
                lookback=lookback,
                depth=max(signals.samples_in(lookback * remembers, self.dt), 1),
                model=model,
                compensates=self._compensates,
            ),
        )

    def _arguments(self) -> dict[str, Any]:
        names = "model", "gains", "dt", "sign", "limits", "observer", "tracked"
        return {name: getattr(self, name) for name in names}

    @cached_property
    def _equilibria(self) -> Equilibria:
        return Equilibria(self.model, list(self.tracked), self.limits)

    @property
    def _holds_any_reference(self) -> bool:
        return self._equilibria.holds_all

    def _check_reference(self, references: Array, *, final: bool = False) -> None:
        if final or not self._equilibria.holds_all:
            self._equilibria.check(references, final=final)
        # A load that the controller expects may supply what the limits deny.
        if final and self.limits and not (self.observer and self.observer.load):
            self._equilibria.check_limits(references[-1])

    def _state(self, plan: Plan, history: Array, mode: int | None = None) -> Statement:
        ports = self._ports(plan)
        transit = Transit(plan, history, self.model._round_trips, self.dt)
        statement, advance = Statement(ports, transit), list[Op]()
        if self._observer is None:
            dynamics = self.model._dynamics.kept_in(mode)
            statement.mode = plan.constant(NONE)
            now, flow = statement.mode + ports.measured, Model(dynamics, self.dt)
            # A lost reading leaves the last one in place, for the model to carry on.
            bridge = ops.if_different(ports.missing, ops.ZERO, transit.follow(flow, now))
            measure = [bridge, ops.select(flow, statement.mode, ports.measured)]
            statement.decide += ops.blame("the measurement", measure)
        else:
            dynamics = self._observer.dynamics.kept_in(mode)
            now, labels, correct, advance = self._observer.state(
                transit, ports.measured, mode
            )
            statement.decide.append(
                ops.if_different(ports.missing, plan.constant(1), correct)
            )
            statement.decide += correct[:1]  # the mode, if the first reading is lost
            statement.remember(labels, now)
            statement.estimate, statement.needs_first_reading = (
                plan.signal(len(now) - 1),
                False,
            )
            statement.decide.append(ops.copy(statement.estimate, now[1:]))
        ahead = self._look_ahead(statement, dynamics, now)
        statement.scheduled, statement.prediction = (
            ahead[:1],
            ahead[1 : 1 + self.model.nstates],
        )
        statement.advance += transit.take_in(ports.command) + advance
        return statement

    def _look_ahead(self, statement: Statement, dynamics: Dynamics, now: Slots) -> Slots:
        """Add what finds the command. Returns the mode and the state that it is for."""
        ahead = statement.transit.plan.signal(len(now))
        statement.decide += [ops.copy(ahead, now)]
        statement.decide += self._feedback(statement, ahead, statement.ports.command)
        return ahead

    def _feedback(self, statement: Statement, point: Slots, command: Slots) -> list[Op]:
        """command = u_i + F_i (x - x_i) - load + feedforward, for the mode i of a point."""
        F, rest, n = self.sign * self.gains, self._equilibria, self.model.nstates
        mode, x, load = point[:1], point[1 : 1 + n], point[1 + n :]
        ports = statement.ports
        aim = ports.reference + ports.tracking
        added: list[tuple[Any, Slots]] = [(1, ports.feedforward)] + [(-1, load)] * bool(
            load
        )
        move, steps = rest.move(statement.transit.plan, mode, aim, added)
        terms = [(F, x), *added, (rest.inputs - F @ rest.states, aim)]
        terms += [(rest.shifts[:, n:] - F @ rest.shifts[:, :n], move)] * bool(move)
        steps += [ops.affine(command, *terms, mode=mode), *self._clipped(command, command)]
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
    ) -> None:
        options = {"limits": limits, "observer": observer, "tracked": tracked}
        super().__init__(model, gains, dt, sign=sign, **options)
        check.choice(method, METHODS, "method")
        if method == "euler" and np.ndim(model.delay):
            raise ValueError(
                f'method="euler" needs one delay for all inputs, got delay='
                f'{model.delay.tolist()}; use method="exact"'
            )
        growth = np.linalg.eigvals(model._A).real.max(axis=1, initial=-np.inf)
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
