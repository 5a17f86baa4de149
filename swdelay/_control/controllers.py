"""Sampled controllers: gains scheduled on the predicted mode, or on the present one."""

from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Frozen
from .._base import checks as check
from .._engine import NONE, Halt, loops
from .._model import SwitchedSystem, check_system, signals, signed_gains
from .predictor import METHODS, Predictor


class Controller(Frozen):
    """Feedback of the state that the model predicts `_lookahead` from now."""

    model: SwitchedSystem
    gains: Array
    dt: float
    sign: int
    limits: tuple[Array, Array] | None
    _method: str
    _lookahead: float
    _feedback: loops.Feedback

    def __init__(
        self,
        model: SwitchedSystem,
        gains: ArrayLike,
        dt: float,
        *,
        sign: int = -1,
        limits: Any = None,
    ) -> None:
        check_system(model, "model")
        signed = signed_gains(model, gains, sign)
        low, high = _read_limits(limits, model.ninputs)
        self._set(
            model=model,
            gains=sign * signed,
            dt=check.number(dt, "dt", positive=True),
            sign=int(sign),
            limits=None if limits is None else (low, high),
            _method="exact",
            _lookahead=0.0,
            _feedback=loops.Feedback(signed, low.copy(), high.copy()),
        )
        low.flags.writeable = high.flags.writeable = False

    def _arguments(self) -> dict[str, Any]:
        return {k: getattr(self, k) for k in ("model", "gains", "dt", "sign", "limits")}

    def _predictor(self, history: Array) -> Predictor:
        """A predictor that has been sent these commands."""
        predictor = Predictor(self.model, self._lookahead, self.dt, self._method)
        predictor.push(history)
        return predictor

    def start(self, input_history: Any = 0) -> "RunningController":
        """A running copy, for your own loop or rig: call its ``step`` every `dt`.

        Parameters
        ----------
        input_history : constant, (input, sample) array or function of time
            The commands already in transit, oldest first.

        Examples
        --------
        >>> plant = sd.SwitchedSystem(ct.ss(0, 1, 1, 0), delay=1)
        >>> running = sd.PredictorFeedback(plant, 2, dt=0.25).start()
        >>> running.step(1.0), running.step(1.0)
        (array([-2.]), array([-1.]))
        """
        width = self.model.ninputs
        past = signals.history(
            input_history, width, self.model.delay, self.dt, "input_history"
        )
        return RunningController(self, past)

    def to_iosystem(self) -> ct.NonlinearIOSystem:
        """The controller as a discrete-time system, named to join its plant's.

        Its inputs are the plant's state and ``mode``, and its outputs the plant's
        inputs. Its states are the commands in transit, oldest first.

        Examples
        --------
        >>> system, gains = sd.reference_example()
        >>> sd.PredictorFeedback(system, gains, 0.01).to_iosystem().input_labels
        ['x[0]', 'x[1]', 'mode']
        """
        from .iosystems import controller_iosystem

        return controller_iosystem(self)


class PredictorFeedback(Controller):
    """``U = sign K_i P``, where P is the state one delay ahead and i its mode.

    At every tick, P is predicted afresh from the measured state and mode and from the
    commands in transit.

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
        plus or minus that. The predictor sees the clipped commands.

    Examples
    --------
    >>> system, gains = sd.reference_example()
    >>> controller = sd.PredictorFeedback(system, gains, dt=0.001)
    >>> response = sd.closed_loop_response(system, controller, 10, [2, -1])
    >>> print(response.states[:, -1].round(4))
    [0.0071 0.0095]
    """

    method: str

    def __init__(
        self,
        model: SwitchedSystem,
        gains: ArrayLike,
        dt: float,
        *,
        method: str = "exact",
        sign: int = -1,
        limits: Any = None,
    ) -> None:
        super().__init__(model, gains, dt, sign=sign, limits=limits)
        check.choice(method, METHODS, "method")
        signals.split_delay(model.delay, self.dt)  # refuses a horizon beyond the limit
        self._set(method=method, _method=method, _lookahead=model.delay)

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | {"method": self.method}


class StateFeedback(Controller):
    """``U = sign K_i X`` from the present state and mode, as if there were no delay.

    The arguments are those of `PredictorFeedback`, less `method`.

    Examples
    --------
    >>> system, gains = sd.reference_example()
    >>> sd.StateFeedback(system, gains, dt=0.001).start().step([1, 0])
    array([-5.6238])
    """


class RunningController:
    """A controller with its commands in transit, made by ``controller.start()``."""

    def __init__(self, controller: Controller, history: Array) -> None:
        self._controller = controller
        self._predictor = controller._predictor(history)
        self._mode = NONE

    def step(self, x: ArrayLike, mode: int | None = None) -> Array:
        """The command, shape (input,), for the measured state `x`, shape (state,).

        Give the plant's `mode` if you know it. Otherwise the law tracks it from tick to
        tick, which misses a trip out of a hysteresis band and back between two ticks.
        """
        model, predictor = self._controller.model, self._predictor
        predictor.flow.x[:] = check.vector(x, model.nstates, "x")
        known = self._mode if mode is None else check.mode_index(mode, model.nmodes, "mode")
        u = np.zeros(model.ninputs)
        try:
            self._mode = loops.step(
                predictor.flow, predictor.horizon, self._controller._feedback, known, u
            )
        except Halt as halt:
            raise predictor.explain(halt) from None
        return u

    def __repr__(self) -> str:
        return f"<running {self._controller!r}>"


def _read_limits(limits: Any, ninputs: int) -> tuple[Array, Array]:
    if isinstance(limits, np.ndarray):
        limits = np.asarray(limits).squeeze()
    if np.iterable(limits):
        pair = limits
    else:
        bound = check.array(np.inf if limits is None else limits, "limits", infinite=True)
        pair = [-bound, bound]
    bounds = [check.array(bound, "limits", infinite=True).ravel() for bound in pair]
    if len(bounds) != 2 or any(bound.size not in (1, ninputs) for bound in bounds):
        raise ValueError(
            f"limits must be one number, or (low, high) with 1 or {ninputs} numbers in "
            f"each, got {limits!r}"
        )
    low, high = (np.full(ninputs, bound) for bound in bounds)
    if not (low < high).all():
        raise ValueError(f"limits must have low < high, got {low} and {high}")
    return low, high
