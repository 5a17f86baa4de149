"""Questions that take many runs, or none: sweeps, margins and frequency responses."""

from .frequency import frequency_response
from .margin import delay_margin
from .sweep import sweep

# All that the layers above may use.
__all__ = ["delay_margin", "frequency_response", "sweep"]
