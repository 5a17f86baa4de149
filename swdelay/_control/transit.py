"""The commands that a controller has sent, as its models need them."""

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

    def _padded(self, history: Array) -> Array:
        """As many rows as the ring has. Before the oldest command, it was held."""
        count = self.whole.max() + 2
        return history[np.maximum(np.arange(len(history) - count, len(history)), 0)]

    def recall(self, outs: Slots, ages: Array) -> Op:
        """outs[j] = input j of the command of that age; the last one taken in has age 1."""
        return ops.recall(self.ring, outs, self.plan.constant(ages), range(len(outs)))

    def acting(self, outs: Slots) -> Op:
        """While deciding: the commands that the present reading has felt."""
        return self.recall(outs, np.maximum(self.whole + (self.fraction > 0), 1))

    def follow(self, model: Model, mode_and_state: Slots) -> list[Op]:
        """Run a model over the period of the last command taken in, as commands arrive."""
        u, steps = self.plan.signal(len(self.whole)), []
        for start, stop in pairwise(sorted({0.0, *self.fraction, self.dt})):
            steps.append(self.recall(u, self.whole + 1 + (start < self.fraction)))
            steps.append(ops.hold(model, mode_and_state, u, stop - start))
        return steps

    def horizon(self, dynamics: Dynamics, euler: bool) -> Model:
        """A predictor over the shortest delay. All inputs must share one fraction."""
        shortest, history = int(self.whole.min()), self._staggered(self.ring.first)
        model = Model(dynamics, self.dt, shortest, float(self.fraction[0]), euler, history)
        self._horizons.append(model)
        return model

    def take_in(self, command: Slots) -> list[Op]:
        """Add the newest command. Call this after making any horizon."""
        steps, lags = [ops.remember(self.ring, command)], self.whole - self.whole.min()
        if self._horizons and lags.any():
            command = self.plan.signal(len(command))
            steps.append(self.recall(command, lags + 1))
        return steps + [ops.push(model, command) for model in self._horizons]

    def _staggered(self, past: Array) -> Array:
        """Rows of commands that act together."""
        lags = self.whole - self.whole.min()
        rows = np.arange(lags.max(), len(past))[:, None] - lags
        return past[rows, np.arange(len(lags))]

    def saved(self, driver: LoopDriver) -> Array:
        """The past commands of a running loop, oldest first."""
        ring = driver.tape(self.ring)
        return np.roll(ring.rows, -ring.ends[0], axis=0)

    def load(self, driver: LoopDriver, history: Array) -> None:
        """Give a running loop other past commands."""
        ring, past = driver.tape(self.ring), self._padded(history)
        ring.rows[:], ring.ends[0] = past, 0
        for model in self._horizons:
            driver.models[model].push(self._staggered(past), afresh=True)
