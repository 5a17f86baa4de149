"""What users describe: systems, switching laws, gains and signals."""

from . import signals
from .gains import check_gain_entries, lone_gains, signed_gains
from .laws import (
    Contest,
    Ellipsoidal,
    FunctionLaw,
    Ladder,
    Law,
    MaxQuadratic,
    MinQuadratic,
    OneMode,
    Polyhedral,
    Threshold,
)
from .reference import reference_example
from .signals import TIME_ROUNDING, split, split_delay
from .system import SwitchedSystem, check_law, check_system, starting_point, state_spaces

# All that the layers above may use.
__all__ = [
    "TIME_ROUNDING",
    "Contest",
    "Ellipsoidal",
    "FunctionLaw",
    "Ladder",
    "Law",
    "MaxQuadratic",
    "MinQuadratic",
    "OneMode",
    "Polyhedral",
    "SwitchedSystem",
    "Threshold",
    "check_gain_entries",
    "check_law",
    "check_system",
    "lone_gains",
    "reference_example",
    "signals",
    "signed_gains",
    "split",
    "split_delay",
    "starting_point",
    "state_spaces",
]
