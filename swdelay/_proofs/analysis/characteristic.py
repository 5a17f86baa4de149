"""The characteristic matrix of a linear sampled loop, and bounds on how fast it changes.

A motion z^k v of the plant's state, the controller's memory and the command solves the
loop's equations if Delta(z) v = 0. So the poles are the zeros of det Delta, hidden ones
included. The commands in transit are no unknowns: they enter as powers of 1 / z.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm

from ..._base import Array, Indices
from ..._base import checks as check
from ..._control import LinearLoop
from ..._model import split
from .enclosures import impulse_bounds


class Enclosure(NamedTuple):
    """A vector, and how far off each of its entries may be."""

    centre: Array
    radius: Array

    def tidy(self) -> Array:
        """The centre, with zero for each entry that may be only rounding."""
        return np.where(abs(self.centre) > self.radius, self.centre, 0.0)


class RestingPoint(NamedTuple):
    """Where the loop stands still."""

    state: Enclosure
    command: Enclosure
    estimate: Enclosure  # an observer's states and loads, just after a reading
    prediction: Enclosure


class Arrivals(NamedTuple):
    """How the commands reach the plant, for each of several delays."""

    whole: Indices  # (delay, 1, input): samples in the delay
    ages: Indices  # likewise, of the command that a reading feels through D
    late: Array  # (delay, state, input): what the newer command of a tick does
    early: Array  # and the older


class CharacteristicMatrix:
    """Delta = diag(z, ..., z, 1, ..., 1) - present - past(z), for any input delay."""

    def __init__(self, loop: LinearLoop, offset: Array) -> None:
        """The `offset` is the constant term of the plant's mode."""
        self.loop, own = loop, loop.controller
        (n, m), self._rows = loop.B.shape, np.r_[own.update, own.command]
        self.order = n + len(own.update)  # how many unknowns are states
        self.size = self.order + m
        self._generator = np.pad(np.c_[loop.A, loop.B, offset], [(0, m + 1), (0, 0)])
        self._tick = expm(self._generator * loop.dt)[:n]
        self._present = np.zeros((self.size, self.size))
        self._present[:n, :n] = self._tick[:, :n]
        self._present[n:, :n] = self._rows[:, own.measured] @ loop.C
        self._present[n:, n : self.order] = self._rows[:, own.memory]
        self._through = self._rows[:, own.measured] @ loop.D
        self._peak, self._area = impulse_bounds(loop.A, loop.B, loop.dt)
        self._taps = self._controller_taps()

    @property
    def jumps_with_delay(self) -> bool:
        """Whether a reading feels the input directly, and so changes at whole samples."""
        return bool(self._through.any())

    def _controller_taps(self) -> Array:
        """(age, row, input): the weight of each past command in the controller's rows."""
        count = 2 * (self.loop.controller.depth + 2)
        check.fits_memory(
            4 * count * self._rows.shape[1] * self.size, "certify", "use a longer dt"
        )
        gains = self._controller_gains(2j * np.pi * np.fft.rfftfreq(count))
        return np.fft.irfft(gains, count, axis=0)[: count // 2]

    def _controller_gains(self, p: Any) -> Any:
        own = self.loop.controller
        return self._rows[:, own.past] @ own.past_gains(p)

    def arrivals(self, delays: Array) -> Arrivals:
        """For these delays of the plant's fastest input."""
        loop, (n, m) = self.loop, self.loop.B.shape
        whole, fraction = split(delays[:, None] + loop.beyond, loop.dt)
        distinct, which = np.unique(fraction, return_inverse=True)
        held = expm(self._generator * (loop.dt - distinct)[:, None, None])[:, :n, n:-1]
        late = held[which.reshape(whole.shape), :, np.arange(m)].swapaxes(1, 2)
        ages = np.maximum(whole + (fraction > 0), 1)
        whole, ages = whole[:, None], ages[:, None]
        return Arrivals(whole, ages, late, self._tick[:, n:-1] - late)

    def at(self, p: Any, arrivals: Arrivals) -> Any:
        """(point, size, size): Delta at each z = exp(p), with that point's delay."""
        (whole, ages, late, early), gains = arrivals, self._controller_gains(p)
        p = p[:, None, None]
        plant = (late + early * np.exp(-p)) * np.exp(-p * whole)
        past = self._in_place(plant, gains + self._through * np.exp(-p * ages))
        return np.exp(p) * self._states + self._commands - self._present - past

    @property
    def _states(self) -> Array:
        return np.diag(1.0 * (np.arange(self.size) < self.order))

    @property
    def _commands(self) -> Array:
        return np.eye(self.size) - self._states

    def _in_place(self, plant: Any, controller: Any) -> Any:
        """The plant's and the controller's rows, as the columns of the command."""
        columns = np.concatenate([plant, controller], axis=1)
        return np.pad(columns, [(0, 0), (0, 0), (self.order, 0)])

    def on_circle(self, growth: float) -> "CircleBounds":
        """The bounds that hold where |z| = exp(growth)."""
        return CircleBounds(self, growth)

    def resting_point(self) -> RestingPoint:
        """For a loop with no pole at 1. No delay changes it."""
        loop, own, n = self.loop, self.loop.controller, len(self.loop.A)
        arrivals = self.arrivals(np.zeros(1))
        matrix = self.at(np.zeros(1), arrivals)[0].real
        read = self._rows[:, own.measured] @ loop.output_offset
        constant = np.r_[self._tick[:, -1], self._rows[:, 0] + read]
        inverse = np.linalg.inv(matrix)
        point = inverse @ constant
        rounding = self.on_circle(0).rounding(arrivals)[0] @ abs(point)
        rounding += 1e-13 * (abs(constant) + np.pad(abs(read), (n, 0)))
        error = 100 * abs(inverse) @ (abs(matrix @ point - constant) + rounding)
        x, memory, u, one = np.split(np.eye(self.size + 1), [n, self.order, self.size])
        past = own.past_gains(np.zeros(1))[0] @ u
        reading = loop.C @ x + loop.D @ u + loop.output_offset[:, None] * one
        columns = np.r_[one, memory, reading, past]
        point, error = np.r_[point, 1], np.r_[error, 0]
        return RestingPoint(
            *(
                Enclosure(rows @ point, abs(rows) @ error)
                for rows in (x, u, own.estimate @ columns, own.prediction @ columns)
            )
        )


class CircleBounds:
    """Bounds on each entry's change, as z moves along a circle or the delay moves."""

    def __init__(self, matrix: CharacteristicMatrix, growth: float) -> None:
        self._matrix, self._growth = matrix, growth
        ages = np.arange(len(matrix._taps) + 1)[:, None, None]
        taps = matrix._taps * np.exp(-growth * ages[:-1])
        steps = np.diff(taps, axis=0, prepend=0, append=0)
        # For the taps and for their steps, bounds on the sum and on its slope.
        self._taps = abs(taps).sum(axis=0), (ages[:-1] * abs(taps)).sum(axis=0)
        self._steps = abs(steps).sum(axis=0), (ages * abs(steps)).sum(axis=0)

    def _weight(self, ages: Array | Indices) -> Array:
        """A bound on |z^-k| for every k up to these ages."""
        return np.exp(max(-self._growth, 0) * ages)

    def _sizes(self, arrivals: Arrivals) -> tuple[Array, Array]:
        """Of the terms by which a command reaches the state, and reaches a reading."""
        whole, ages, late, early = arrivals
        plant = (abs(late) + abs(early)) * self._weight(whole + 1)
        return plant, abs(self._matrix._through) * self._weight(ages)

    def rounding(self, arrivals: Arrivals) -> Array:
        """What floating point may have done to each entry."""
        matrix, (plant, through) = self._matrix, self._sizes(arrivals)
        past = matrix._in_place(plant, through + self._taps[0])
        samples = max(arrivals.whole.max(), len(matrix._taps))
        present = np.eye(matrix.size) * self._weight(np.ones(1)) + abs(matrix._present)
        return 1e-13 * present + (1e-13 + 1e-15 * samples) * past

    def along_arc(self, angles: Array, reach: Array, arrivals: Arrivals) -> Array:
        """As the angle of z moves by up to `reach`, between 0 and pi."""
        angles, reach = angles[:, None, None], reach[:, None, None]
        plant, through = self._sizes(arrivals)
        plant = plant * np.minimum(reach * (arrivals.whole + 1), 2)
        through = through * np.minimum(reach * arrivals.ages, 2)
        (size, slope), (step_size, step_slope) = self._taps, self._steps
        # Summed by parts, smooth taps are their few steps over 1 - exp(-i angle).
        gap = np.maximum(2 * np.sin((angles - reach) / 2), 1e-30)
        by_parts = np.minimum(2 * step_size, reach * (step_slope + step_size / gap)) / gap
        taps = np.minimum(np.minimum(2 * size, reach * slope), by_parts)
        own = np.exp(self._growth) * reach * self._matrix._states
        return own + self._matrix._in_place(plant, taps + through)

    def across_delays(self, highest_angle: Array, delays: Array, reach: Array) -> Array:
        """As the delay moves by up to `reach`, while no reading jumps.

        The delay moves the instant at which one command gives way to the next. So the
        state changes by their difference, times the integral of exp(A t) B over the move.
        """
        matrix, loop, reach = self._matrix, self._matrix.loop, reach[:, None, None]
        inward = np.exp(-self._growth)
        difference = abs(1 - inward * np.exp(-1j * highest_angle))[:, None, None]
        swept = np.minimum(reach * matrix._peak, np.ceil(reach / loop.dt) * matrix._area)
        ages = (delays[:, None, None] + reach + loop.beyond) / loop.dt
        # However far it moves, a command's whole effect can do no more than turn round.
        plant = np.minimum(difference * swept, 2 * matrix._area) * self._weight(ages + 1)
        return matrix._in_place(plant, np.zeros((len(plant), *matrix._through.shape)))
