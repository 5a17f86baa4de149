"""Warnings for the diagrams that bdsim's solver would get wrong in silence."""

from typing import Any

from bdsim.blocks.sinks import Event, Stop
from bdsim.blocks.sources import Constant, State_S

from swdelay._base import checks as check

from .._adapter import CompiledDiagram, Plug
from .._common.wiring import connected, feeds_through, is_line

_SHORTEST_PERIOD = 1e-5  # ten times the gap within which bdsim joins events


def warn_of_limits(diagram: CompiledDiagram, duration: float) -> None:
    """Warn at the start of a run."""
    shortest = min([duration, *_periods(diagram)])
    if 0 < shortest < _SHORTEST_PERIOD:
        warn_of_time_unit(f"this run has a period or a duration of {shortest:g}")
    if diagram.nstates == 0 and (late := [b.name for b in diagram.blocklist if _late(b)]):
        check.warn(
            f"{', '.join(late)} may act late or never: in a diagram with no continuous "
            "state, bdsim's solver looks only at ticks. Add one, such as an INTEGRATOR "
            "fed by a CONSTANT"
        )


def warn_of_time_unit(evidence: str) -> None:
    """Warn that the times of a run are too close for bdsim to tell apart."""
    check.warn(
        f"bdsim's solver takes times within 1e-6 for one instant, and {evidence}, so the "
        "result may be wrong; choose a smaller unit of time"
    )


def shortest_time(diagram: CompiledDiagram, duration: float) -> float:
    """The least of a run's duration, its clocks' periods and its lines' delays."""
    delays = [b.delay for b in diagram.blocklist if is_line(b) and b.delay > 0]
    return float(min([duration, *_periods(diagram), *delays]))


def _periods(diagram: CompiledDiagram) -> list[float]:
    return [clock.T for clock in diagram.clocklist]


def _late(block: Any) -> bool:
    """Whether a block needs a crossing to be located."""
    if block.type == "modeselector":
        return block.clock is None and not _held(block.inports[0])
    if isinstance(block, Stop):
        return any(b.type in ("delayline", "modeselector") for b in connected(block))
    return isinstance(block, Event)


def _held(plug: Plug) -> bool:
    """Whether a signal changes only at ticks and when samples come out of a line."""
    block = plug.block
    if feeds_through(plug):
        return all(map(_held, block.inports))
    if block.blockclass == "sampled":
        return getattr(block, "interpolation", "hold") == "hold"
    return isinstance(block, Constant | State_S)
