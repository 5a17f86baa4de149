"""A lowered diagram's run, inside bdsim's own `run`, and what is recorded of it."""

from .attempt import Attempt
from .response import diagram_response

__all__ = ["Attempt", "diagram_response"]
