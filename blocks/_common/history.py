"""What was sent before time 0: a line's history, and the blocks that must know it."""

from typing import Any

import numpy as np

from swdelay._base import Array
from swdelay._base import checks as check
from swdelay._model import TIME_ROUNDING, signals

from .._adapter import Plug
from .wiring import Line, connected, is_line, readers


def check_history(value: Any) -> Any:
    """A line's history: a function of time, or numbers."""
    return (
        value if callable(value) else check.array(0 if value is None else value, "history")
    )


def oldest_value(history: Any, delay: float) -> Array:
    """The start of a history. A flat array may be several signals, or one's samples."""
    if callable(history):
        return check.array(history(-delay), "history")
    return history[:, 0] if history.ndim == 2 else history


def sampled_history(
    history: Any, width: int, delay: float, dt: float, linear: bool
) -> tuple[Array, Array, Array]:
    """The history of a line with a clock, as pieces: their times, values and slopes."""
    past = signals.history(history, width, delay, dt, "history")
    times = np.maximum(np.arange(-len(past), 0) * dt, -delay)
    if not callable(history) and (past == past[0]).all():
        past, times = past[:1], times[:1]
    times[0], slopes = -delay, np.zeros_like(past)
    if linear and callable(history):
        # Each chord runs from just after one instant to just before the next.
        ends, slack = np.r_[times[1:], 0], TIME_ROUNDING * delay
        past, last = (
            signals.sample(history, width, at, "history", "sample")
            for at in (times + slack, ends - slack)
        )
        slopes = (last - past) / (ends - times)[:, None]
    elif linear and len(past) > 1:
        slopes[:-1] = np.diff(past, axis=0) / np.diff(times)[:, None]
        slopes[-1] = slopes[-2]
    return times, past, slopes


class KnowsHistory:
    """Mixin for a block that must know the commands in transit at time 0."""

    name: str
    history: Any  # None to take it from the diagram

    def _transit(self) -> tuple[int, float, float]:
        """The number of commands, how long they matter, and their sample time."""
        raise NotImplementedError

    def _command_plug(self) -> Plug:
        """The output that carries the commands."""
        raise NotImplementedError

    def _reads_direct_term(self) -> bool:
        """Whether it expects its last command in a reading, even with no delay."""
        return False

    def _checked_history(self, value: Any) -> Any:
        if value is None:
            return None
        self._commands(value)
        return value if callable(value) else check.array(value, "history")

    def _commands(self, history: Any) -> Array:
        return signals.history(history, *self._transit(), "history")

    def _commands_in_transit(self) -> Array:
        """The commands from before time 0, shape (sample, input), oldest first.

        With no `history` of its own, the block looks in its compiled diagram.
        """
        if self.history is not None:
            return self._commands(self.history)
        command, none, delay = self._command_plug(), self._commands(0), self._transit()[1]
        if delay == 0 and not self._reads_direct_term():
            return none
        fed = [b for b in readers(command.block, command.port) if is_line(b)]
        fed = [line for line in fed if line.delay == delay] or fed
        if not fed:  # a line that this block reads is a sensor's
            block: Any = self
            lines = [b for b in connected(block) if is_line(b) and b not in block.sources]
        if not any(callable(line.history) or line.history.any() for line in fed or lines):
            return none
        if not fed:
            trouble = "its command u feeds no delay line directly"
        else:
            try:
                first, *others = (self._commands_of(line) for line in fed)
            except ValueError:
                trouble = "the line's samples do not fit its own clock and delay"
            else:
                if all(np.array_equal(first, other) for other in others):
                    return first
                trouble = "its command u feeds lines with different histories"
        check.warn(
            f"{self.name} cannot take its history from "
            f"{', '.join(line.name for line in fed or lines)}, since {trouble}. It assumes "
            "that the commands before time 0 were zero; give it history="
        )
        return none

    def _commands_of(self, line: Line) -> Array:
        commands = self._commands(line.history)
        table = not callable(line.history) and (commands != commands[0]).any()
        if table and line.clock is not None and self._transit()[2] != line.clock.T:
            raise ValueError("the samples belong to another clock")
        return commands
