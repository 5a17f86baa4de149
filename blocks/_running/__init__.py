"""A diagram's run: the choice of solver, the run on the engine, and what is recorded."""

from .choice import simulate
from .response import diagram_response

__all__ = ["diagram_response", "simulate"]
