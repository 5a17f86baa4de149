"""The commands that a controller has sent, as its models need them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .._base import Array
from .._engine import TIME_ROUNDING, Dynamics, LoopDriver, Model, Op, Plan, Rows, Slots, ops
from .._model import split_delay


class Transit:
    """Past commands, of which input j acts whole[j] * dt + fraction[j] after its tick."""

    def __init__(self, plan: Plan, history: Array, delays: Array, dt: float) -> None:
        self.plan, self.dt = plan, dt
        self.whole, self.fraction = map(
            np.array, zip(*(split_delay(d, dt) for d in delays), strict=True)
        )
        for fraction in self.fraction.tolist():  # make equal what differs only by rounding
            self.fraction[abs(self.fraction - fraction) <= TIME_ROUNDING * delays.max()] = (
                fraction
            )
        self.ring = Rows(self._padded(history))
        self._horizons: list[Model] = []
        self._is_recalled = False

    def _padded(self, history: Array) -> Array:
        """As many rows as the ring has. Before the oldest command, it was held."""
        count = self.whole.max() + 2
        return history[np.maximum(np.arange(len(history) - count, len(history)), 0)]

    def recall(self, outs: Slots, ages: Slots, inputs: Sequence[int]) -> Op:
        """outs[k] = inputs[k] of the command of age ages[k]; the newest has age 1."""
        self._is_recalled = True
        return ops.recall(self.ring, outs, ages, inputs)

    def _aged(self, outs: Slots, ages: Array) -> Op:
        return self.recall(outs, self.plan.constant(ages), range(len(outs)))

    def newest(self, outs: Slots) -> Op:
        """outs = the last command that was taken in."""
        return self._aged(outs, np.ones(len(outs)))

    def acting(self, outs: Slots) -> list[Op]:
        """While deciding: the commands that the present reading has felt."""
        return [self._aged(outs, np.maximum(self.whole + (self.fraction > 0), 1))]

    def follow(self, model: Model, mode_and_state: Slots) -> list[Op]:
        """Run a model over the period of the last command taken in, as commands arrive."""
        u, steps = self.plan.signal(len(self.whole)), []
        for start, stop in pairwise(sorted({0.0, *self.fraction, self.dt})):
            steps.append(self._aged(u, self.whole + 1 + (start < self.fraction)))
            steps.append(ops.hold(model, mode_and_state, u, stop - start))
        return steps

    def horizon(self, dynamics: Dynamics, euler: bool) -> Model:
        """A predictor over the shortest delay. All inputs must share one fraction."""
        shortest, history = int(self.whole.min()), self._staggered(self.ring.first)
        model = Model(dynamics, self.dt, shortest, float(self.fraction[0]), euler, history)
        self._horizons.append(model)
        return model

    def predict(
        self, dynamics: Dynamics, euler: bool, ahead: Slots, now: Slots
    ) -> list[Op]:
        """ahead = the mode and the state when the fastest input's next command arrives."""
        return [ops.predict(self.horizon(dynamics, euler), ahead, now)]

    def take_in(self, command: Slots, *, keep: bool = False) -> list[Op]:
        """Add the newest command. Call this last: it stores only what the other
        operations read, unless told to `keep` the commands."""
        steps, lags = [ops.remember(self.ring, command)], self.whole - self.whole.min()
        if self._horizons and lags.any():
            command = self.plan.signal(len(command))
            steps.append(self._aged(command, lags + 1))
        elif not (keep or self._is_recalled):
            steps = []
        return steps + [ops.push(model, command) for model in self._horizons]

    def _staggered(self, past: Array) -> Array:
        """Rows of commands that act together."""
        lags = self.whole - self.whole.min()
        rows = np.arange(lags.max(), len(past))[:, None] - lags
        return past[rows, np.arange(len(lags))]

    def load(self, driver: LoopDriver, history: Array) -> None:
        """Give a running loop other past commands."""
        ring, past = driver.table(self.ring), self._padded(history)
        ring.rows[:], ring.ends[0] = past, 0
        for model in self._horizons:
            driver.models[model].push(self._staggered(past), afresh=True)


def ring_rows(driver: LoopDriver, ring: Rows) -> Array:
    """What a ring holds in a running loop, oldest first."""
    tape = driver.table(ring)
    return np.roll(tape.rows, -tape.ends[0], axis=0)
