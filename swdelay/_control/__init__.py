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
from .linear_loop import LinearLoop
from .observer import Observer, SampledObserver, design_observer
from .output_feedback import OutputFeedback
from .prediction import METHODS, Prediction, check_method, predict
from .running import check_extra_delay
from .setpoint import Equilibria, read_tracked
from .smith import SmithPredictor
from .state_feedback import PredictorFeedback, StateFeedback
from .statement import Interface, Setting, Statement
from .transit import Transit
from .varying_transit import Variation

# All that the layers above may use.
__all__ = [
    "METHODS",
    "Controller",
    "Equilibria",
    "Interface",
    "LinearController",
    "LinearLoop",
    "Observer",
    "OutputFeedback",
    "Prediction",
    "PredictorFeedback",
    "SampledObserver",
    "Setting",
    "SmithPredictor",
    "StateFeedback",
    "Statement",
    "Transit",
    "Variation",
    "check_controller",
    "check_extra_delay",
    "check_method",
    "check_reference",
    "design_observer",
    "held",
    "holds_any_reference",
    "interface_of",
    "predict",
    "read_tracked",
    "statement_of",
]
