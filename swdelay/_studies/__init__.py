"""Questions that take many runs, or none: fits, sweeps, margins and frequency responses."""

from .fitting import fit_model
from .frequency import frequency_response
from .margin import delay_margin
from .sweep import sweep

# All that the layers above may use.
__all__ = ["delay_margin", "fit_model", "frequency_response", "sweep"]
