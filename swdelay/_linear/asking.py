"""Which function of python-control is calling."""

import sys
from typing import Any

_PASSED_THROUGH = "control.", "swdelay._model.", "swdelay._linear."


def _asking() -> tuple[list[str], int]:
    """The functions of python-control that led here, outermost last, and the stack level
    of their caller."""
    frame: Any = sys._getframe(1)
    names, level = [], 1
    while frame and (module := frame.f_globals.get("__name__", "")).startswith(
        _PASSED_THROUGH
    ):
        names += [frame.f_code.co_name] * module.startswith("control.")
        frame, level = frame.f_back, level + 1
    return names, level


def asking_function() -> str | None:
    """The function of python-control that the user called, if the call came through one."""
    return next(reversed(_asking()[0]), None)


def asked_for_margins() -> bool:
    """Whether python-control is finding margins, be it for the user or for a plot."""
    return "stability_margins" in _asking()[0]
