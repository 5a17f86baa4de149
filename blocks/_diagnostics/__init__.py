"""Errors for diagrams that cannot run, and warnings for those that may mislead."""

from .pitfalls import check_commands, check_sensor, check_stock_blocks

__all__ = ["check_commands", "check_sensor", "check_stock_blocks"]
