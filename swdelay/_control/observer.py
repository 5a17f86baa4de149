"""An observer: the model, run on the commands as they arrive and corrected at each tick."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from .._base import Array, Frozen
from .._base import checks as check
from .._engine import NONE, Model, Op, Slots, ops
from .._model import (
    SwitchedSystem,
    SystemParts,
    check_gain_entries,
    check_system,
    system_parts,
)
from . import linear
from .observer_gains import gain_for_rate, hidden_pole
from .rest import resting_mode
from .setpoint import least_solution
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
    gains, parts = [], system_parts(model)
    for mode, (A, C) in enumerate(zip(*_observed(parts, load), strict=True)):
        own = hidden_pole(parts.A[mode], parts.C[mode], rate)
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

    mode: Slots
    estimate: Slots  # the state, and then the loads
    held: Slots  # the measured disturbances, which follow those in the model's state
    labels: list[str]  # of the estimate
    prepare: list[Op]  # at every tick
    correct: list[Op]  # by the present reading
    advance: list[Op]  # to the next tick, once the command is taken in


class SampledObserver:
    """An observer fitted to a model and a sample time."""

    def __init__(
        self,
        observer: Observer,
        model: SwitchedSystem,
        dt: float,
        measured: Sequence[str] = (),
    ) -> None:
        mend = "make one with design_observer(model, decay_rate) or Observer(gains)"
        check.instance(observer, Observer, "observer", mend)
        self._parts = parts = system_parts(model)
        self.dt, self.load = dt, observer.load
        self._read = [parts.all_inputs.index(name) for name in measured]
        loaded = list(range(model.ninputs)) if self.load else []
        self.dynamics = parts.with_constants(loaded + self._read)
        self.start = _first_estimate(observer.initial_state, model, self.load)
        A, self._C = _observed(parts, self.load)
        shape = model.nmodes, A.shape[1], model.noutputs
        rows = "a row for each state" + (" and then for each load" if self.load else "")
        gains = check.per_mode(observer.gains, shape, f"the observer's gains ({rows})")
        triples = enumerate(zip(A, self._C, gains, strict=True))
        self._corrections = np.array(
            [_correction(*each, dt, mode) for mode, each in triples]
        )

    def state(
        self, transit: Transit, y: Slots, w: Slots = (), kept: int | None = None
    ) -> Estimator:
        """Its operations; with a mode to be `kept`, as if the law always gave that."""
        plan, M, parts = transit.plan, self._corrections, self._parts
        flow = Model(self.dynamics.kept_in(kept), self.dt)
        mode, x, held = plan.constant(NONE), plan.constant(self.start), plan.signal(len(w))
        terms = [(np.eye(len(x)) - M @ self._C, x), (M, y)]
        select, correct = ops.select(flow, mode, x + held), []
        if parts.feeds_through:
            u = plan.signal(len(parts.delays))
            correct += transit.acting(u)
            terms += [(-M @ parts.D, u), (-M @ parts.linear.D[..., self._read], w)]
        offset = -np.einsum("ijk,ik->ij", M, parts.output_offsets)
        correct += [ops.affine(x, *terms, offset=offset, mode=mode), select]
        names = list(parts.labels["states"])
        if self.load:
            names += [f"load_{name}" for name in parts.labels["inputs"]]
        prepare = [ops.copy(held, w), select] if w else [select]
        advance = transit.follow(flow, mode + x + held)
        return Estimator(
            mode,
            x,
            held,
            [f"estimated_{name}" for name in names],
            *(ops.blame("the observer", each) for each in (prepare, correct, advance)),
        )

    def rest(self, y: Array, u: Array, w: Array) -> Array:
        """The mode and the estimate that it settles at, if these signals never change."""
        parts, size = self._parts, len(self.start)
        n, estimates, misfits = parts.offsets.shape[1], [], []
        for i, (M, C) in enumerate(zip(self._corrections, self._C, strict=True)):
            A, B = self.dynamics.A[i, :size], self.dynamics.B[i, :size]
            drive = A[:, size:] @ w + B @ u + self.dynamics.offsets[i, :size]
            step = linear.held(A[:, :size], drive[:, None], self.dt)
            Phi, moved = step[:, :size], step[:, size]
            known = parts.D[i] @ u + parts.linear.D[i][:, self._read] @ w
            seen = y - known - parts.output_offsets[i]
            change = np.eye(size) - Phi + Phi @ M @ C
            x = least_solution(change, (Phi @ M @ seen + moved)[:, None], size)[0][:, 0]
            estimates.append(x)
            misfits.append(np.r_[seen - C @ x, x[n:]])
        mode, _ = resting_mode(parts, np.array(estimates)[:, :n], np.array(misfits))
        return np.r_[mode, estimates[mode]]


def _observed(model: SystemParts, load: bool) -> tuple[Array, Array]:
    """Each mode's A and C, for all that is estimated."""
    if not load:
        return model.A, model.C
    A = np.concatenate([model.A, model.B], axis=2)
    constant_loads = (0, 0), (0, len(model.delays)), (0, 0)
    return np.pad(A, constant_loads), np.concatenate([model.C, model.D], axis=2)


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
