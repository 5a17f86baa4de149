"""The rules of swdelay's own blocks."""

from . import controllers, delay_system, followers, levels, lines, switching, variable_delay

__all__ = [
    "controllers",
    "delay_system",
    "followers",
    "levels",
    "lines",
    "switching",
    "variable_delay",
]
