"""What every layer needs: checks of arguments, immutability and progress."""

from . import checks
from .checks import Array, Indices, fits_memory
from .immutable import Frozen
from .progress import Progress, interrupted

# All that the layers above may use.
__all__ = ["Array", "Frozen", "Indices", "Progress", "checks", "fits_memory", "interrupted"]
