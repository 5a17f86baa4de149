"""Moved to `_diagnostics`."""

from ._diagnostics import check_commands, check_sensor

__all__ = ["check_commands", "check_sensor"]
