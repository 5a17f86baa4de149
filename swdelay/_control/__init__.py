"""Controllers, their observer, and the prediction that they feed back."""

from .controller import (
    Controller,
    check_controller,
    check_reference,
    holds_any_reference,
    interface_of,
    statement_of,
)
from .linear import LinearController, held
from .observer import Observer, SampledObserver, design_observer, with_loads
from .output_feedback import OutputFeedback, SmithPredictor
from .prediction import METHODS, Prediction, predict
from .setpoint import Equilibria, read_tracked
from .state_feedback import PredictorFeedback, StateFeedback
from .statement import Interface, Statement
from .transit import Transit

# All that the layers above may use.
__all__ = [
    "METHODS",
    "Controller",
    "Equilibria",
    "Interface",
    "LinearController",
    "Observer",
    "OutputFeedback",
    "Prediction",
    "PredictorFeedback",
    "SampledObserver",
    "SmithPredictor",
    "StateFeedback",
    "Statement",
    "Transit",
    "check_controller",
    "check_reference",
    "design_observer",
    "held",
    "holds_any_reference",
    "interface_of",
    "predict",
    "read_tracked",
    "statement_of",
    "with_loads",
]
