"""One mode of a plant under a sampled controller: a linear loop, exact at the ticks.

With z = exp(p), the command obeys u = (F(z) + K(z) G(z)) u. G is the held and delayed
plant, K takes readings to commands, and F is the controller's use of its own past
commands. The loop's poles are the zeros of a polynomial in 1 / z,

    det(I - Phi / z) det(I - memory / z) det(I - F - K G),

which leaves out no hidden pole. Those outside a circle are counted by how often it turns
round zero along that circle, so a delay of many samples needs no large matrix.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base import Array, Indices
from .._linear import Resolvent, log_grid, refine, solve
from .._model import SwitchedSystem, split, system_parts
from .controller import Controller, interface_of
from .linear import LinearController, held

_HAIR = 1e-12  # a pole that decays by less than this in a tick lies on the unit circle
_STEP = 0.5  # radians between points, for whatever is followed round the circle
_FAR = 1e3  # a gain this many times off 1 is near no crossover
_SMALL_GAIN = 0.4  # below this, a ripple between two points cannot reach 1


class Rest(NamedTuple):
    """Where a loop stands still."""

    state: Array
    command: Array
    prediction: Array
    freedom: int  # integrators that no feedback moves, so that it is not the only place
    estimate: Array  # the state and then the loads; empty with no observer


class Arrivals(NamedTuple):
    """How held inputs, each some way late, act on a plant from one tick to the next."""

    whole: Indices  # samples of each delay
    newer: Array  # (state, input): the Gammas of the two samples that act during a tick
    older: Array
    ages: Indices  # of the sample that an output feels directly

    def gains(self, p: Any, plant: Resolvent, D: Any) -> Any:
        """The (point, output, input) gains at z = exp(p)."""
        z, p = np.exp(p), p[:, None, None]
        drive = (self.newer + self.older * np.exp(-p)) * np.exp(-p * self.whole)
        return plant(z, drive) + D * np.exp(-p * self.ages)


class LinearLoop:
    """The plant kept in `mode` and the controller in `own_mode`, with no limits.

    A `delay` below is that of the plant's fastest input. The other inputs keep their
    distance from it, and the sensors keep their delay.
    """

    def __init__(
        self,
        system: SwitchedSystem,
        controller: Controller,
        mode: int,
        own_mode: int,
        reference: Array | None = None,
        *,
        driven: bool = False,
    ) -> None:
        self.mode, self.own_mode, self.dt = mode, own_mode, controller.dt
        parts = system_parts(system)
        self.A, self.B, self.C, self.D = parts.matrices[mode]
        self.output_offset = parts.output_offsets[mode]
        if interface_of(controller).reads_state:
            self.C, self.D = np.eye(system.nstates), np.zeros(self.B.shape)
            self.output_offset = np.zeros(system.nstates)
        self.beyond = parts.round_trips - parts.delays.min()
        self._tick = held(self.A, np.c_[self.B, system.offsets[mode]], self.dt)
        self.transition = self._tick[:, : system.nstates]
        self.plant = Resolvent(self.transition, self.C)
        self.controller = own = LinearController(controller, own_mode, reference, driven)
        self._memory = Resolvent(own.update[:, own.memory], own.command[:, own.memory])
        self._open_poles = np.r_[self.plant.poles, self._memory.poles]
        self._latest: tuple[float, Arrivals] | None = None

    @property
    def poles(self) -> Any:
        """Of the plant and of the controller's memory, in the s plane."""
        return np.log(self._open_poles[abs(self._open_poles) > 1e-9]) / self.dt

    def lag(self, delay: float) -> float:
        """The age of the oldest command that acts, in ticks."""
        return max((delay + self.beyond.max()) / self.dt + 1, self.controller.depth)

    def gain(self, p: Any, delay: float) -> Any:
        """The (point, input, input) gain L at the plant's input, which closes as 1 + L."""
        F, KG = self._paths(p, delay)
        return _loop_gain(F, KG)

    def commands(self, p: Any, delay: float, readings: Any, outside: Array) -> Any:
        """The closed loop's commands, if this is added to its readings and told to it."""
        own, (F, KG) = self.controller, self._paths(p, delay)
        command, update = (
            rows[:, own.measured] @ readings + rows[:, own.outside] @ outside
            for rows in (own.command, own.update)
        )
        return solve(np.eye(F.shape[1]) - F - KG, command + self._memory(np.exp(p), update))

    def _paths(self, p: Any, delay: float) -> tuple[Any, Any]:
        """F and K G."""
        if self._latest is None or self._latest[0] != delay:
            arrivals = self.arrivals(self.B, delay + self.beyond)
            # A reading is taken before its tick's command is sent.
            self._latest = delay, arrivals._replace(ages=np.maximum(arrivals.ages, 1))
        own, G = self.controller, self._latest[1].gains(p, self.plant, self.D)
        past = own.past_gains(p)
        command, update = (
            np.concatenate([rows[:, own.past] @ past, rows[:, own.measured] @ G], axis=2)
            for rows in (own.command, own.update)
        )
        F, KG = np.split(command + self._memory(np.exp(p), update), 2, axis=2)
        return F, KG

    def arrivals(self, B: Array, delays: Array) -> Arrivals:
        """Of held inputs that drive the plant through B, each so late."""
        whole, fraction = split(delays, self.dt)
        n, newer = len(self.A), np.zeros(B.shape)
        for each in np.unique(fraction):
            columns = fraction == each
            newer[:, columns] = held(self.A, B[:, columns], self.dt - each)[:, n:]
        both = self._tick[:, n:-1] if B is self.B else held(self.A, B, self.dt)[:, n:]
        return Arrivals(whole, newer, both - newer, whole + (fraction > 0))

    @cached_property
    def _angles(self) -> Array:
        # Many poles together could turn the polynomial a whole circle between points.
        density = 12 + 2 * len(self._open_poles)
        return log_grid(_HAIR / 10, np.pi, density, self.poles * self.dt, _HAIR)

    def _log_polynomial(self, p: Any, path: Any) -> Any:
        sign, size = np.linalg.slogdet(np.eye(path.shape[1]) - path)
        factors = np.log(1 - self._open_poles * np.exp(-p)[:, None])
        return factors.sum(axis=1) + size + 1j * np.angle(sign)

    def poles_beyond(self, growth: float, delay: float) -> int:
        """How many of the closed loop's poles grow by more than exp(growth) in a tick."""

        def values(angles: Array) -> Any:
            F, KG = self._paths(p := growth + 1j * angles, delay)
            return np.c_[self._log_polynomial(p, F + KG), _reach(F, KG)]

        def rough(angles: Array, values: Any) -> Any:
            return _unresolved(angles, values, self.lag(delay))

        angles = np.r_[0, self._angles[self._angles > min(abs(growth), 1e-3) / 20]]
        _, found = refine(angles, values, rough, 6, 1e-13)
        return round(-_turns(found[:, 0]).sum() / np.pi)

    def is_stable(self, delay: float) -> bool:
        """Whether it comes to rest from every state."""
        if self.rest is None:
            return False
        # Free integrators have their poles at 1, where rounding is worst: pass wider.
        hair = max(_HAIR, 1e-7 / self.lag(delay)) if self.rest.freedom else _HAIR
        lasting = self.poles_beyond(-hair, delay)
        return not lasting or (
            lasting == self.rest.freedom and not self.poles_beyond(hair, delay)
        )

    def decay_rate(self, delay: float) -> float:
        """Of a stable loop's slowest motion: low by up to half, and below 1 / lag."""
        rate = np.pi / 4 / self.lag(delay)  # not round, or the circle could hit a pole
        free = self.rest.freedom if self.rest else 0
        while rate > _HAIR and self.poles_beyond(-rate, delay) > free:
            rate /= 2
        return rate / self.dt

    def crossovers(self, delay: float) -> tuple[Array, Any]:
        """The angles at which an eigenvalue of the loop gain has size 1, and its values."""

        def values(angles: Array) -> Any:
            F, KG = self._paths(p := 1j * angles, delay)
            gains = _eigenvalues(_loop_gain(F, KG))
            gains = np.take_along_axis(gains, np.argsort(abs(gains), axis=1), axis=1)
            return np.c_[self._log_polynomial(p, F), _reach(F, KG), gains]

        def levels(values: Any) -> Array:  # so that a gain of 1 at rest is no crossover
            return np.log(abs(values[:, 2:]).clip(1 / _FAR, _FAR)) - 1e-9

        def rough(angles: Array, values: Any) -> Any:
            level = levels(values)
            steps = np.diff(level, axis=0)
            # A peak or a dip may pass 1 between points if it is as near as it is steep.
            turning = steps[1:] * steps[:-1] < 0
            near = abs(level[1:-1]) < np.maximum(abs(steps[1:]), abs(steps[:-1]))
            # A gain that high is a controller's integrator, where I - F is only rounding.
            modest = (abs(values[:, -1]) < _FAR) | (angles * self.lag(delay) > 1e-2)
            return (
                (_unresolved(angles, values, self.lag(delay)) & modest[1:])
                | np.diff(level > 0, axis=0).any(axis=1)
                | _beside((turning & near).any(axis=1))
            )

        angles = self._angles[self._angles > 100 * _HAIR]
        # Next to 1, integrators that cancel leave only rounding, which no grid resolves.
        low = angles[angles * self.lag(delay) < 1e-4]
        with np.errstate(divide="ignore", invalid="ignore"):
            one, other = (values(low * k)[:, -1] for k in (1, 1 + 1e-6))
            noisy = (abs(one - other) > 0.01 * abs(one)) & (abs(one) < _FAR)
        angles = angles[angles > 3 * low[noisy].max(initial=0)]
        angles, found = refine(angles, values, rough, 6, 1e-8)
        at, which = np.nonzero(np.diff(levels(found) > 0, axis=0))
        return angles[at], found[at, 2 + which]

    @cached_property
    def rest(self) -> Rest | None:
        """Where it stands still, if it can. No delay changes that."""
        own, (n, m) = self.controller, self.B.shape
        size = n + len(own.update) + m
        x, memory, u, one = np.split(np.eye(size + 1), [n, size - m, size])
        past = own.past_gains(np.zeros(1))[0] @ u
        reading = self.C @ x + self.D @ u + self.output_offset[:, None] * one
        outside = np.zeros((own.outside.stop - own.outside.start, size + 1))
        columns = np.r_[one, memory, reading, outside, past]
        following = np.r_[
            self._tick @ np.r_[x, u, one], np.r_[own.update, own.command] @ columns
        ]
        change = following - np.eye(size, size + 1)
        change[np.diag_indices(size)] *= abs(change.diagonal()) > _HAIR
        matrix, constant = change[:, :-1], change[:, -1]
        rows, scales = np.ones(size), np.ones(size)
        for _ in range(8):  # so that the rank does not depend on the units
            rows /= _typical(rows[:, None] * matrix * scales, 1)
            scales /= _typical(rows[:, None] * matrix * scales, 0)
        matrix, constant = rows[:, None] * matrix * scales, rows * constant
        solution, _, rank, _ = np.linalg.lstsq(matrix, -constant, 1e-12)
        misfit = abs(matrix @ solution + constant).max()
        if rank < size and misfit > 1e-6 * abs(constant).max():
            return None
        point = np.r_[scales * solution, 1]
        prediction, estimate = (
            rows @ columns @ point for rows in (own.prediction, own.estimate)
        )
        return Rest(x @ point, u @ point, prediction, size - int(rank), estimate)


def _typical(matrix: Array, axis: int) -> Array:
    sizes = abs(matrix).max(axis=axis)
    return np.sqrt(np.where(sizes > 0, sizes, 1))


def _loop_gain(F: Any, KG: Any) -> Any:
    inner = np.eye(F.shape[1]) - F
    return -KG / inner if F.shape[1] == 1 else -np.linalg.solve(inner, KG)


def _eigenvalues(stack: Any) -> Any:
    return stack[:, 0] if stack.shape[1] == 1 else np.linalg.eigvals(np.nan_to_num(stack))


def _reach(F: Any, KG: Any) -> Array:
    """A bound on the eigenvalues of F + K G, whatever the delays do to their phases."""
    return abs(_eigenvalues(abs(F) + abs(KG))).max(axis=1)


def _turns(logarithms: Any) -> Array:
    return (np.diff(logarithms.imag) + np.pi) % (2 * np.pi) - np.pi


def _beside(inner_points: Any) -> Any:
    """The intervals on both sides of the marked points, which leave out the two ends."""
    return np.r_[inner_points, False] | np.r_[False, inner_points]


def _unresolved(angles: Array, values: Any, lag: float) -> Any:
    """The intervals in which a polynomial could turn round zero unseen."""
    logarithm, strong = values[:, 0], values[:, 1].real > _SMALL_GAIN
    rippling = _beside(strong[:-2] | strong[1:-1] | strong[2:])
    # Two zeros together turn it by a whole circle, and show only as a dip in its size.
    slopes = np.diff(logarithm.real)
    dip = (slopes[:-1] < 0) & (slopes[1:] > 0) & (np.diff(slopes) > _STEP)
    return (
        (abs(_turns(logarithm)) > _STEP)
        | (rippling & (lag * np.diff(angles) > _STEP))
        | _beside(dip)
    )
