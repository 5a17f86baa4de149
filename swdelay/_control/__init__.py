"""Controllers, their observer, and the prediction that they feed back."""

from .controller import Controller, check_controller
from .linear import LinearController, held
from .observer import Observer, design_observer
from .output_feedback import OutputFeedback, SmithPredictor
from .prediction import METHODS, Prediction, new_predictor, predict
from .setpoint import Equilibria, read_tracked
from .state_feedback import PredictorFeedback, StateFeedback
from .statement import Statement

# All that the layers above may use.
__all__ = [
    "METHODS",
    "Controller",
    "Equilibria",
    "LinearController",
    "Observer",
    "OutputFeedback",
    "Prediction",
    "PredictorFeedback",
    "SmithPredictor",
    "StateFeedback",
    "Statement",
    "check_controller",
    "design_observer",
    "held",
    "new_predictor",
    "predict",
    "read_tracked",
]
