"""Every use of bdsim's private parts, and protocols for its public ones.

If a new bdsim breaks swdelay, the mend belongs here. No other folder reads, sets or
overrides a name of bdsim's that starts with an underscore.
"""

from .attributes import (
    blocks_read_by,
    clock_of,
    diagram_of,
    event_direction,
    has_automatic_name,
    has_term,
    input_names,
    is_shown,
    name_states,
    output_names,
    parameter_names,
    parameter_value,
    parameters_of,
    present_states,
    run_under_way,
    set_present_states,
    state_names,
    stock_class,
    stock_library,
    stop_metric,
    wires_from,
    wires_into,
)
from .diagram import is_numeric
from .protocols import Block, Clock, CompiledDiagram, Plug, RunState, Wire

__all__ = [
    "Block",
    "Clock",
    "CompiledDiagram",
    "Plug",
    "RunState",
    "Wire",
    "blocks_read_by",
    "clock_of",
    "diagram_of",
    "event_direction",
    "has_automatic_name",
    "has_term",
    "input_names",
    "is_numeric",
    "is_shown",
    "name_states",
    "output_names",
    "parameter_names",
    "parameter_value",
    "parameters_of",
    "present_states",
    "run_under_way",
    "set_present_states",
    "state_names",
    "stock_class",
    "stock_library",
    "stop_metric",
    "wires_from",
    "wires_into",
]
