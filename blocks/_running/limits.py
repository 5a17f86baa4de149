"""The sizes of diagram that the engine takes."""

import numpy as np

from swdelay._base import checks as check

from .._adapter import CompiledDiagram, is_numeric
from .._common.wiring import is_line
from .._lowering import Kind, Net, NotLowerable

MAX_STATES = 2000  # continuous, in the whole diagram; and sampled, in one block
MAX_WIDTH = 2000  # of one signal
MAX_DELAYS = 10**7  # in a run, of a line that follows a signal between events


def check_size(diagram: CompiledDiagram) -> None:
    """Raise NotLowerable before a table of a size squared is made."""
    if diagram.nstates > MAX_STATES:
        raise NotLowerable(
            max(diagram.blocklist, key=lambda block: block.nstates),
            f"brings the continuous states to {diagram.nstates:,}, and the limit is "
            f"{MAX_STATES:,}",
            "use fewer states",
        )
    for block in diagram.blocklist:
        if block.ndstates > MAX_STATES:
            reason = f"has {block.ndstates:,} states, and the limit is {MAX_STATES:,}"
            raise NotLowerable(block, reason, "use fewer states")
        values = (block.outport_slot(port).value for port in range(block.nout))
        width = max(map(np.size, filter(is_numeric, values)), default=0)
        if width > MAX_WIDTH:
            reason = f"puts out {width:,} entries, and a signal's limit is {MAX_WIDTH:,}"
            raise NotLowerable(block, reason, "use a narrower signal")


def check_lines(net: Net) -> None:
    """A line with no clock takes a step for each delay, however smooth its signal is."""
    for line in filter(is_line, net.diagram.blocklist):
        if line._needs_engine and net.kind(net.port(line[0]).slots) == Kind.FLOWING:
            check.at_most(
                net.span / line.delay,
                MAX_DELAYS,
                f"delays of {line.name} ({line.delay:g}) in the run",
                "shorten the run, or set so short a delay to 0",
            )
