"""Compiling a diagram when it has changed, without bdsim's remarks."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from threading import RLock
from typing import Any

from bdsim.block import SampledBlock

_ONE_STDOUT = RLock()  # threads that swap it at once would not put it back


def refresh(diagram: Any) -> None:
    """Take up what was set. A parameter may change what feeds through, so compile again."""
    for block in diagram.blocklist:
        if isinstance(block, SampledBlock):  # bdsim's keep a copy of their clock's period
            block.T = block._clock.T
    if not diagram.compiled or not any(
        getattr(block, "_changed", False) for block in diagram.blocklist
    ):
        return
    _compile_quietly(diagram)


def compile_if_edited(diagram: Any) -> None:
    """Compile a diagram that has not been, or that has gained blocks or wires since."""
    if not diagram.compiled or diagram.edited:
        _compile_quietly(diagram)


def _compile_quietly(diagram: Any) -> None:
    """Compile, and show bdsim's report only if that fails."""
    with filtered_output(lambda report: "" if diagram.compiled else report):
        diagram.compile()


@contextmanager
def filtered_output(keep: Callable[[str], str]) -> Iterator[None]:
    """Print only a part of what is printed inside."""
    printed = io.StringIO()
    with _ONE_STDOUT:
        try:
            with redirect_stdout(printed):
                yield
        finally:
            print(keep(printed.getvalue()), end="")
