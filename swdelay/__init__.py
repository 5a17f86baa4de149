"""Predictor feedback for switched linear systems with input delay.

The names listed here and in `swdelay.blocks` are the whole public API.
"""

from ._control import (
    Observer,
    OutputFeedback,
    Prediction,
    PredictorFeedback,
    SmithPredictor,
    StateFeedback,
    design_observer,
    predict,
)
from ._linear import DelaySystem, delay, feedback
from ._model import (
    Ellipsoidal,
    FunctionLaw,
    GuardLaw,
    MaxQuadratic,
    MinQuadratic,
    Polyhedral,
    SwitchedSystem,
    Threshold,
    reference_example,
)
from ._proofs import (
    Certificate,
    Design,
    certify,
    design_gains,
    design_switching,
    max_sample_time,
)
from ._runs import (
    SwitchedResponse,
    closed_loop_response,
    ideal_response,
    open_loop_response,
)
from ._studies import delay_margin, fit_model, frequency_response, sweep

__all__ = [
    "Certificate",
    "DelaySystem",
    "Design",
    "Ellipsoidal",
    "FunctionLaw",
    "GuardLaw",
    "MaxQuadratic",
    "MinQuadratic",
    "Observer",
    "OutputFeedback",
    "Polyhedral",
    "Prediction",
    "PredictorFeedback",
    "SmithPredictor",
    "StateFeedback",
    "SwitchedResponse",
    "SwitchedSystem",
    "Threshold",
    "certify",
    "closed_loop_response",
    "delay",
    "delay_margin",
    "design_gains",
    "design_observer",
    "design_switching",
    "feedback",
    "fit_model",
    "frequency_response",
    "ideal_response",
    "max_sample_time",
    "open_loop_response",
    "predict",
    "reference_example",
    "sweep",
]
