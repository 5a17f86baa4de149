"""What users describe: systems, switching laws, gains and signals."""

from . import signals
from .disturbances import disturbance_signals
from .function_law import FunctionLaw
from .gains import check_gain_entries, lone_gains, signed_gains
from .guard_law import GuardLaw, has_flat_guards, plainly_covers
from .iosystem import PerThread, SwitchingIOSystem, has_other_modes, nearest_mode, numbered
from .laws import (
    Contest,
    Ellipsoidal,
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
from .modes import state_spaces
from .nonlinear import ModeFunction, NonlinearModes
from .parts import Labels, SystemParts, per_mode_product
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
    "ModeFunction",
    "NonlinearModes",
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
    "disturbance_signals",
    "follow_samples",
    "has_flat_guards",
    "has_other_modes",
    "history_pieces",
    "law_parts",
    "lone_gains",
    "mode_frequency_response",
    "nearest_mode",
    "numbered",
    "per_mode_product",
    "plainly_covers",
    "reference_example",
    "signals",
    "signed_gains",
    "split",
    "split_delay",
    "starting_point",
    "state_spaces",
    "system_parts",
]
