"""The rules of swdelay's own blocks."""

from . import controllers, lines, switching

__all__ = ["controllers", "lines", "switching"]
