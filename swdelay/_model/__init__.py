"""What users describe: systems, switching laws, gains and signals."""

from . import signals
from .frequency import ExactResponse, Resolvent
from .frequency_grid import log_grid, refine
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
from .realisation import realise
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
    "ExactResponse",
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
    "Resolvent",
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
    "log_grid",
    "lone_gains",
    "nearest_mode",
    "numbered",
    "plainly_covers",
    "realise",
    "reference_example",
    "refine",
    "signals",
    "signed_gains",
    "split",
    "split_delay",
    "starting_point",
    "state_spaces",
    "system_parts",
]
