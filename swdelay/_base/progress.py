"""A progress bar that appears once a job has proved long, if anyone can see it."""

import sys
from contextvars import ContextVar
from importlib import import_module
from threading import Event
from time import monotonic
from typing import Any

PATIENCE = 2.0  # seconds

# Ctrl-C reaches only the main thread. It sets this event, and the others stop at their
# next report of progress.
interrupted: ContextVar[Event | None] = ContextVar("interrupted", default=None)


class _NotebookLine:
    """A stream that shows its latest line in a notebook, and leaves nothing once blank.

    A bar on a notebook's stderr would leave an empty red box.
    """

    def __init__(self) -> None:
        self._output = import_module("IPython.display").display(
            {}, raw=True, display_id=True
        )

    def write(self, text: str) -> None:
        if text.strip("\r"):
            self._output.update(
                {"text/plain": text.strip()} if text.strip() else {}, raw=True
            )

    def flush(self) -> None:
        """Each line has been sent already."""


def _is_notebook(stream: Any) -> bool:
    return any(kind.__module__.startswith("ipykernel.") for kind in type(stream).__mro__)


def _is_watched(stream: Any) -> bool:
    """Whether a stream is a terminal or a notebook's, where a bar redraws in place."""
    if _is_notebook(stream):
        return True
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False


class Progress:
    """Call it with how much is done; use it in a `with` block to clear the bar.

    That is a fraction by default. With a `unit` it is a count, out of `total` unless
    that is None. The wait starts at the first call, which leaves out compiling.
    """

    def __init__(
        self, description: str, total: float | None = 1.0, unit: str | None = None
    ) -> None:
        self._options: dict[str, Any] = {"desc": description, "total": total}
        if unit is None:
            self._options["bar_format"] = "{l_bar}{bar}| {remaining} left"
        else:
            self._options["unit"] = f" {unit}"
        self._total = total
        self._watched = _is_watched(sys.stderr)
        self._start: float | None = None
        self._bar: Any = None

    def __call__(self, done: float) -> None:
        if (event := interrupted.get()) and event.is_set():
            raise KeyboardInterrupt
        if not self._watched:
            return
        done = done if self._total is None else min(done, self._total)
        self._start = self._start or monotonic()
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif monotonic() - self._start >= PATIENCE:
            from tqdm import tqdm  # most jobs end before they need it

            if _is_notebook(sys.stderr):
                self._options |= {"file": _NotebookLine(), "position": 0, "ncols": 80}
            self._bar = tqdm(initial=done, leave=False, **self._options)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()
