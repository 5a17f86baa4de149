"""The signals that users give a closed loop, each read at the ticks and held."""

from typing import Any

import numpy as np

from .._base import Array
from .._base import checks as check
from .._engine import Op, Plan, Rows, Slots, ops
from .._model import SystemParts, disturbance_signals, signals


class Outside:
    """Turns signals into rows, one for each tick or one for all, and plays those."""

    def __init__(self, plan: Plan, times: Array, dt: float) -> None:
        self._plan, self._times, self._dt = plan, times, dt
        self._count = int(signals.split(times[-1:], dt, times[0])[0][0]) + 1
        self.plays: list[Op] = []

    def play(self, rows: Array, slots: Slots) -> None:
        """Put a row in some signals at each tick."""
        for slot, first in zip(slots, rows[0].tolist(), strict=True):
            self._plan.initial[slot] = first
        if len(rows) > 1 and rows.any():
            self.plays.append(ops.play(Rows(rows), slots))

    def played(self, rows: Array) -> Slots:
        """New signals that get these rows, or none if all are zero."""
        if not rows.any():
            return ()
        slots = self._plan.signal(rows.shape[1])
        self.play(rows, slots)
        return slots

    def disturbances(self, given: Any, plant: SystemParts) -> tuple[Slots, Slots]:
        """The loads on the commands, if there are any, and the plant's disturbances."""
        slots, m, loaded = (
            self._plan.signal(len(plant.all_inputs)),
            len(plant.delays),
            False,
        )
        for own, signal, name in disturbance_signals(given, plant):
            rows = self.rows(signal, len(slots[own]), name)
            self.play(rows, slots[own])
            loaded |= own.start < m and bool(rows.any())
        return slots[:m] if loaded else (), slots[m:]

    def noise(self, given: Any, width: int) -> tuple[Array, Array]:
        """Rows of errors, and a column that is 1 where the reading is lost."""
        rows = self.rows(given, width, "noise", per_tick=True, gaps=True)
        lost = np.isnan(rows).any(axis=1, keepdims=True)
        return np.where(lost, 0, rows) if lost.any() else rows, lost.astype(float)

    def lateness(self, jitter: Any, extra_delay: Any, delays: Array) -> tuple[Array, Array]:
        """Rows of what adds to each input's delay, and a column of the known part."""
        m = len(delays)
        if not callable(jitter):
            jitter = check.array(jitter, "jitter", infinite=True)
            if jitter.ndim and jitter.size != m and check.is_flat(jitter):  # one for all
                jitter = np.broadcast_to(jitter.ravel(), (m, jitter.size))
        unknown = self.rows(jitter, m, "jitter", per_tick=True, infinite=True)
        told = self.rows(extra_delay, 1, "extra_delay", per_tick=True, infinite=True)
        with np.errstate(invalid="ignore"):  # inf - inf is refused below
            rows = unknown + told
        tick, j = np.unravel_index(np.argmin(rows + delays), rows.shape)
        if not rows[tick, j] >= -delays[j] * (1 + signals.TIME_ROUNDING):
            given = {"jitter": unknown, "extra_delay": told}
            names = " + ".join(name for name, part in given.items() if part.any())
            raise ValueError(
                f"{names} must not make the total delay negative, got {rows[tick, j]:g} at "
                f"t = {self._times[0] + tick * self._dt:g} for a delay of "
                f"{delays[j]:g}; keep it at or above {-delays[j] + 0.0:g}"
            )
        return rows, told

    def rows(
        self, value: Any, width: int, name: str, *, per_tick: bool = False, **allowed: bool
    ) -> Array:
        """One that exists only `per_tick` cannot do anything that the ticks miss."""
        times = self._times
        if callable(value):
            check.fits_memory(self._count * (width + 1), name, "shorten the run")
            with check.allocating(name, "shorten the run"):
                ticks = times[0] + self._dt * np.arange(self._count)
                rows = signals.sample(value, width, ticks, name, "tick", **allowed)
            if not per_tick:
                signals.warn_if_missed(value, ticks, rows, name)
            return rows
        counts = [len(times), self._count]
        rows = signals.rows(value, width, counts, name, "time point or tick", **allowed)
        if len(rows) != len(times):
            return rows
        used = signals.held(times[0] + self._dt * np.arange(self._count), times)
        if not per_tick:
            signals.warn_if_skipped(rows, used, times, name)
        return rows[used]
