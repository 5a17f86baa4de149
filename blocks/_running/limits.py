"""The sizes of diagram that the engine takes."""

import numpy as np

from swdelay._base import checks as check

from .._adapter import CompiledDiagram, Plug, is_numeric
from .._common.wiring import feeds_through, is_line, upstream
from .._lowering import NotLowerable

MAX_STATES = 2000  # continuous, in the whole diagram; and sampled, in one block
MAX_WIDTH = 2000  # of one signal
MAX_LINE_WIDTH = 200  # with no clock, where each entry is a polynomial
MAX_ECHOES = 10**7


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
        clockless = is_line(block) and block._needs_engine
        most = MAX_LINE_WIDTH if clockless or block.type == "variabledelay" else MAX_WIDTH
        if width > most:
            reason = f"puts out {width:,} entries, and its limit is {most:,}"
            raise NotLowerable(block, reason, "use several narrower signals")


def check_echoes(diagram: CompiledDiagram, span: float) -> None:
    """In a loop with no state, a jump goes round for ever and takes a step each time."""

    def passes_jumps(plug: Plug) -> bool:
        return feeds_through(plug) or (is_line(plug.block) and plug.block.clock is None)

    for line in filter(is_line, diagram.blocklist):
        if line._needs_engine and span / line.delay > MAX_ECHOES:
            loop = [plug.block for plug in upstream(line.inports[0], passes_jumps)]
            if line in loop:
                check.at_most(
                    span / max(b.delay for b in loop if is_line(b)),
                    MAX_ECHOES,
                    f"delays of {line.name} ({line.delay:g}), in a loop with no state",
                    "shorten the run, or put a lag in that loop",
                )
