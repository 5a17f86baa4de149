"""Predictor feedback for switched linear systems with input delay.

The names listed here and in `swdelay.blocks` are the whole public API.
"""

from ._controllers import PredictorFeedback, StateFeedback
from ._laws import (
    Ellipsoidal,
    FunctionLaw,
    MaxQuadratic,
    MinQuadratic,
    Polyhedral,
    Threshold,
)
from ._lyapunov.certificate import Certificate
from ._lyapunov.certify import certify
from ._lyapunov.design import Design, design_gains, design_switching
from ._margin import delay_margin
from ._predictor import Prediction, predict
from ._reference import reference_example
from ._response import SwitchedResponse
from ._simulate import closed_loop_response, ideal_response, open_loop_response
from ._sweep import sweep
from ._system import SwitchedSystem

__all__ = [
    "Certificate",
    "Design",
    "Ellipsoidal",
    "FunctionLaw",
    "MaxQuadratic",
    "MinQuadratic",
    "Polyhedral",
    "Prediction",
    "PredictorFeedback",
    "StateFeedback",
    "SwitchedResponse",
    "SwitchedSystem",
    "Threshold",
    "certify",
    "closed_loop_response",
    "delay_margin",
    "design_gains",
    "design_switching",
    "ideal_response",
    "open_loop_response",
    "predict",
    "reference_example",
    "sweep",
]
