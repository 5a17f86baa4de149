"""Controllers, and the prediction that they feed back."""

from . import predictor
from .controllers import Controller, PredictorFeedback, StateFeedback
from .iosystems import plant_iosystem
from .predictor import Prediction, predict

# All that the layers above may use.
__all__ = [
    "Controller",
    "Prediction",
    "PredictorFeedback",
    "StateFeedback",
    "plant_iosystem",
    "predict",
    "predictor",
]
