"""An observer: the model, run on the commands as they arrive and corrected at each tick."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from .._base import Array, Frozen
from .._base import checks as check
from .._engine import NONE, Dynamics, Model, Op, Slots, ops
from .._model import SwitchedSystem, check_gain_entries, check_system
from .observer_gains import gain_for_rate, hidden_pole
from .transit import Transit


class Observer(Frozen):
    """Estimates the state from the outputs, so that a controller needs no other sensor.

    It runs the controller's model, law included, and adds ``L (Y - its own output)``.

    Parameters
    ----------
    gains : list of (state, output) arrays
        The continuous-time L, as ``ct.lqe`` gives it: one for each mode, or one for all.
    load : bool
        Also estimate a constant load on each input, so that the loop has no steady
        error. The gains then have one more row for each input, after the states'.
    initial_state : (state,) array
        The first estimate. Estimated loads start at zero, unless they follow here.

    Examples
    --------
    >>> tank = sd.SwitchedSystem(ct.ss(-0.1, 1, 1, 0), delay=2)
    >>> observer = sd.Observer([[1.0], [0.25]], load=True)
    >>> controller = sd.PredictorFeedback(tank, 1, dt=0.1, observer=observer)
    >>> run = sd.closed_loop_response(tank, controller, 60, reference=2, disturbance=-0.3)
    >>> print(run.outputs[-1].round(6))
    2.0
    """

    gains: Any
    load: bool
    initial_state: Array

    def __init__(
        self, gains: ArrayLike, *, load: bool = False, initial_state: ArrayLike = 0
    ) -> None:
        check.choice(load, (False, True), "load")
        entries = check_gain_entries(gains, "lqe")
        alike = isinstance(entries, np.ndarray) or len({L.shape for L in entries}) == 1
        self._set(
            gains=np.array(entries) if alike else tuple(entries),
            load=bool(load),
            initial_state=check.array(initial_state, "initial_state"),
        )

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("gains", "load", "initial_state")}


def design_observer(
    model: SwitchedSystem,
    decay_rate: float,
    *,
    load: bool = False,
    initial_state: ArrayLike = 0,
) -> Observer:
    """An observer whose error falls as ``exp(-decay_rate t)`` or faster, in each mode.

    Only the poles that are slower than that are moved, so the gains are gentle.

    Parameters
    ----------
    model : SwitchedSystem
    decay_rate : float
    load, initial_state
        As for `Observer`.

    Returns
    -------
    Observer

    Examples
    --------
    >>> mass = sd.SwitchedSystem(ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0))
    >>> sd.design_observer(mass, decay_rate=2, load=True).gains.shape
    (1, 3, 1)
    """
    check_system(model, "model")
    rate = check.number(decay_rate, "decay_rate", positive=True)
    check.choice(load, (False, True), "load")
    _first_estimate(initial_state, model, load)
    gains = []
    for mode, (A, C) in enumerate(zip(*_observed(model, load), strict=True)):
        own = hidden_pole(model._A[mode], model._C[mode], rate)
        if own is not None:
            raise ValueError(
                f"model: the outputs cannot see mode {mode}: its pole at {own:.4g} is "
                f"unobservable and slower than decay_rate={rate:g}; add a sensor"
                + (
                    f", or ask for a decay_rate below {-own.real:.4g}"
                    if own.real < 0
                    else ""
                )
            )
        if hidden_pole(A, C, rate) is not None:
            raise ValueError(
                f"model: in mode {mode} the outputs cannot see a steady load on each "
                "input; add a sensor for each that its load moves, or use load=False"
            )
        gains.append(gain_for_rate(A, C, rate))
    return Observer(gains, load=load, initial_state=initial_state)


class Estimator(NamedTuple):
    """An observer's share of a statement."""

    estimate: Slots  # the mode, the state and the loads
    labels: list[str]
    correct: list[Op]  # by the present reading
    advance: list[Op]  # to the next tick, once the command is taken in


class SampledObserver:
    """An observer fitted to a model and a sample time."""

    def __init__(self, observer: Observer, model: SwitchedSystem, dt: float) -> None:
        mend = "make one with design_observer(model, decay_rate) or Observer(gains)"
        check.instance(observer, Observer, "observer", mend)
        self.model, self.dt, self.load = model, dt, observer.load
        self.dynamics = with_loads(model) if self.load else model._dynamics
        self.start = _first_estimate(observer.initial_state, model, self.load)
        A, self._C = _observed(model, self.load)
        shape = model.nmodes, A.shape[1], model.noutputs
        rows = "a row for each state" + " and then for each load" * self.load
        gains = check.per_mode(observer.gains, shape, f"the observer's gains ({rows})")
        triples = enumerate(zip(A, self._C, gains, strict=True))
        self._corrections = np.array(
            [_correction(*each, dt, mode) for mode, each in triples]
        )

    def state(
        self, transit: Transit, measured: Slots, kept: int | None = None
    ) -> Estimator:
        """Its operations; with a mode to be `kept`, as if the law always gave that."""
        plan, M, labels = transit.plan, self._corrections, self.model._labels
        flow = Model(self.dynamics.kept_in(kept), self.dt)
        mode, x = plan.constant(NONE), plan.constant(self.start)
        terms = [(np.eye(len(x)) - M @ self._C, x), (M, measured)]
        correct = [ops.select(flow, mode, x)]
        if self.model._D.any():
            u = plan.signal(self.model.ninputs)
            correct.append(transit.acting(u))
            terms.append((-M @ self.model._D, u))
        correct += [ops.affine(x, *terms, mode=mode), ops.select(flow, mode, x)]
        names = ["mode_code", *labels["states"]]
        names += [f"load_{name}" for name in labels["inputs"]] * self.load
        return Estimator(
            mode + x,
            [f"estimated_{name}" for name in names],
            ops.blame("the observer", correct),
            ops.blame("the observer", transit.follow(flow, mode + x)),
        )


def with_loads(model: SwitchedSystem) -> Dynamics:
    """The model with more states: a constant load on each input."""
    return model._dynamics.driven_by(np.zeros((model.ninputs, model.ninputs)))


def _observed(model: SwitchedSystem, load: bool) -> tuple[Array, Array]:
    """Each mode's A and C, for all that is estimated."""
    if not load:
        return model._A, model._C
    return with_loads(model).A, np.concatenate([model._C, model._D], axis=2)


def _first_estimate(given: ArrayLike, model: SwitchedSystem, load: bool) -> Array:
    size = model.nstates + model.ninputs * load
    known = size if np.size(given) == size else model.nstates
    return np.pad(
        check.vector(given, known, "the observer's initial_state"), (0, size - known)
    )


def _correction(A: Array, C: Array, L: Array, dt: float, mode: int) -> Array:
    """The gain of one tick: dx/dt = L (y - C x), run for dt with y held."""
    n, p = L.shape
    M = expm(dt * np.block([[-L @ C, L], [np.zeros((p, n + p))]]))[:n, n:]
    rate, Phi = -np.linalg.eigvals(A - L @ C).real.max(initial=-np.inf), expm(A * dt)
    if rate <= 0:
        check.warn(
            f"observer: its error does not decay in mode {mode}, where A - L C has a pole "
            f"with the real part {-rate + 0.0:.3g}; use design_observer or ct.lqe"
        )
    elif abs(np.linalg.eigvals(Phi - M @ C @ Phi)).max(initial=0) > np.exp(-rate * dt / 2):
        check.warn(
            f"observer: dt={dt:g} is too long for its gains in mode {mode}, so they are "
            "replaced by sampled ones of the same decay rate; use a shorter dt or a slower "
            "observer"
        )
        M = gain_for_rate(Phi, C @ Phi, min(rate, 3 / dt), dt)
    return M
