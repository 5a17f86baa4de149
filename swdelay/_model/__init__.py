"""What users describe: systems, switching laws, gains and signals."""

from .._linear import realise
from . import signals
from .gains import check_gain_entries, lone_gains, signed_gains
from .guard_law import GuardLaw, has_flat_guards, plainly_covers
from .iosystem import PerThread, SwitchingIOSystem, nearest_mode, numbered
from .laws import (
    Contest,
    Ellipsoidal,
    FunctionLaw,
    Ladder,
    Law,
    LawParts,
    MaxQuadratic,
    MinQuadratic,
    OneMode,
    Polyhedral,
    Threshold,
    law_parts,
)
from .parts import Labels, SystemParts
from .pieces import Pieces, follow_samples, history_pieces
from .python_control import mode_frequency_response
from .reference import reference_example
from .signals import TIME_ROUNDING, split, split_delay
from .system import (
    SwitchedSystem,
    check_law,
    check_one_delay,
    check_system,
    starting_point,
    state_spaces,
    system_parts,
)

# All that the layers above may use.
__all__ = [
    "TIME_ROUNDING",
    "Contest",
    "Ellipsoidal",
    "FunctionLaw",
    "GuardLaw",
    "Labels",
    "Ladder",
    "Law",
    "LawParts",
    "MaxQuadratic",
    "MinQuadratic",
    "OneMode",
    "PerThread",
    "Pieces",
    "Polyhedral",
    "SwitchedSystem",
    "SwitchingIOSystem",
    "SystemParts",
    "Threshold",
    "check_gain_entries",
    "check_law",
    "check_one_delay",
    "check_system",
    "follow_samples",
    "has_flat_guards",
    "history_pieces",
    "law_parts",
    "lone_gains",
    "mode_frequency_response",
    "nearest_mode",
    "numbered",
    "plainly_covers",
    "realise",
    "reference_example",
    "signals",
    "signed_gains",
    "split",
    "split_delay",
    "starting_point",
    "state_spaces",
    "system_parts",
]
