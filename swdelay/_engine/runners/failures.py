"""What to say when a flow cannot go on."""

from ..arrays.flow import LARGEST
from ..numba_internals import compiled


class Stopped(RuntimeError):
    """A flow overflowed, or its motion is undefined: an outcome, not a wrong argument."""


def diverged(when: str) -> Stopped:
    return Stopped(f"{when} the state diverged past {LARGEST:g}")


def stuck(when: str, reason: int, where: str) -> Stopped:
    undefined = reason == compiled.UNDEFINED
    what = "no motion is defined" if undefined else "switches pile up without end"
    return Stopped(f"{when} {what} {where}")
