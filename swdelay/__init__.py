"""Predictor feedback for switched linear systems with input delay.

The names listed here and in `swdelay.blocks` are the whole public API.
"""

from ._laws import (
    Ellipsoidal,
    FunctionLaw,
    MaxQuadratic,
    MinQuadratic,
    Polyhedral,
    Threshold,
)
from ._reference import reference_example
from ._system import SwitchedSystem

__all__ = [
    "Ellipsoidal",
    "FunctionLaw",
    "MaxQuadratic",
    "MinQuadratic",
    "Polyhedral",
    "SwitchedSystem",
    "Threshold",
    "reference_example",
]
