"""The rules of swdelay's own blocks."""

from . import controllers, followers, levels, lines, switching, variable_delay

__all__ = ["controllers", "followers", "levels", "lines", "switching", "variable_delay"]
