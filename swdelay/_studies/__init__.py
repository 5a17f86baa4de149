"""Questions that take many runs, or none: sweeps and margins."""

from .margin import delay_margin
from .sweep import sweep

# All that the layers above may use.
__all__ = ["delay_margin", "sweep"]
