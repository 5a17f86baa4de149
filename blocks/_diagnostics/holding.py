"""Whether one of bdsim's sampled blocks with feedthrough lacks a ZOH before it.

Such a block passes its input on at all times. On an input that it does not find held, its
output is that of its difference equation only just before a tick, when bdsim's blocks read.
"""

from typing import Any

import numpy as np
from bdsim.blocks.sampled import LTI_SS_S, Deriv_S
from bdsim.blocks.sources import Constant, Piecewise, State_S, Step

from .._adapter import Block, Clock, Plug, clock_of
from .._adapter.subsystems import PID_S
from .._common.parameters import Parametrised
from .._common.wiring import downstream, feeds_through, is_line, upstream


def needs_a_hold(block: Block, seen_between_ticks: bool) -> bool:
    """Whether the lack shows, to the blocks that read it or else to the user."""
    if isinstance(block, PID_S):  # its P and I terms are right just after a tick too
        clock, output, after = block._ticks, block.outports[0], not np.any(block.D)
    elif isinstance(block, Deriv_S | LTI_SS_S) and block.feedthrough:
        clock, output, after = clock_of(block), block[0], False
    else:
        return False

    def passes(plug: Plug) -> bool:
        return feeds_through(plug) or (is_line(plug.block) and plug.block.clock is None)

    sources = [plug.block for each in block.inports for plug in upstream(each, passes)]
    if all(_is_held(source, clock, after) for source in sources):
        return False
    reached = downstream(output, lambda b: bool(b.nout) and feeds_through(b[0]))
    readers = [b for b in reached if b.hasstate and b is not block]
    if not readers:
        return seen_between_ticks
    return not all(
        _in_step(reader, clock) and (after or not isinstance(reader, Parametrised))
        for reader in readers
    )


def _is_held(source: Any, clock: Clock, after: bool) -> bool:
    """Whether a block adds no change but at ticks. A source steps before its tick."""
    if isinstance(source, Step | Piecewise):
        jumps = [t for t in ([source.T] if isinstance(source, Step) else source.t) if t > 0]
        return not jumps or (after and _are_ticks(jumps, clock))
    if is_line(source):
        whole = not source.variable and _are_ticks([clock.offset + source.delay], clock)
        return whole and (source.clock is None or _in_step(source, clock))
    static = source.blockclass == "function"
    return static or isinstance(source, Constant | State_S) or _in_step(source, clock)


def _in_step(block: Block, clock: Clock) -> bool:
    """Whether a block samples and holds, and only at this clock's ticks."""
    if block.blockclass != "sampled" or getattr(block, "interpolation", "hold") != "hold":
        return False
    own = getattr(block, "_ticks", clock_of(block))
    return own.T > 0 and _are_ticks([own.time(1), own.time(2)], clock)


def _are_ticks(times: list[float], clock: Clock) -> bool:
    counts = (np.array(times) - clock.offset) / clock.T
    return bool(np.allclose(counts, counts.round(), rtol=1e-12, atol=1e-9))
