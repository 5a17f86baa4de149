"""A progress bar that appears only once a run has proved to be long."""

from time import monotonic
from typing import Any

PATIENCE = 2.0  # seconds


class Progress:
    """Call it with the fraction done; use it in a `with` block to clear the bar."""

    def __init__(self, description: str) -> None:
        self._description = description
        self._start: float | None = None
        self._bar: Any = None

    def __call__(self, fraction: float) -> None:
        self._start = self._start or monotonic()  # compiling comes before the first call
        if self._bar is None and monotonic() - self._start > PATIENCE:
            from tqdm import tqdm  # most runs end before they need it

            self._bar = tqdm(
                desc=self._description,
                total=1.0,
                initial=fraction,
                leave=False,
                bar_format="{l_bar}{bar}| {remaining} left",
            )
        if self._bar is not None:
            self._bar.update(min(fraction, 1.0) - self._bar.n)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()
