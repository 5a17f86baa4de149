"""DELAYSYSTEM: one affine map, with a line for each of its delays."""

from collections.abc import Callable, Iterator

from swdelay._engine import Slots

from ...delaysystem import DelaySystem
from ..net import Net
from ..nodes import Kind
from ..rules import lowers
from .lines import clockless_line

MakeLine = Callable[[Net, float], tuple[Slots, Callable[[Slots], None]]]


@lowers(DelaySystem)
def delay_system(
    net: Net, block: DelaySystem, make_line: MakeLine = clockless_line
) -> Iterator[None]:
    system, x = block.realisation, net.state(Kind.FLOWING)
    lines = [make_line(net, delay) for delay in system.delays.tolist()]
    inner = sum((out for out, _ in lines), x)
    if not block.feedthrough:
        net.put(0, net.affine(system.matrix[len(inner) :, : len(inner)], inner))
    yield
    point = inner + net.input(0, system.shape[1], "u")
    if block.feedthrough:
        net.put(0, net.affine(system.matrix[len(inner) :], point))
    results = net.affine(system.matrix[: len(inner)], point)
    net.flows(x, results[: len(x)])
    for (_, send), signal in zip(lines, results[len(x) :], strict=True):
        send((signal,))
