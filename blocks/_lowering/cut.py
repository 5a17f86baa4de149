"""A diagram lowered with its delays cut out, and its slopes as a linear system.

Every signal from outside or out of a delay becomes a state that stands still. The
derivatives of the flow's equations by all the states are then the matrix of a realisation.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from inspect import isgeneratorfunction
from typing import Any

import numpy as np
from bdsim.block import SinkBlock
from bdsim.blocks.sources import State
from numpy.typing import ArrayLike

from swdelay._base import Array
from swdelay._engine import Choice, Equations, Slots, slopes
from swdelay._linear import Realisation

from .._adapter import Block, CompiledDiagram, Plug, RunState, clock_of
from ..backlash import Backlash
from ..delayline import DelayLine
from ..delaysystem import DelaySystem
from ..quantizer import Quantizer
from ..ratelimit import RateLimit
from ..relay import Relay
from ..variabledelay import VariableDelay
from .net import Net
from .nodes import Kind
from .ports import Port
from .rules import Rule, lower
from .signals import NotLowerable

_NUDGE = 1e-9  # of each state, to see whether the start lies on a corner


def linear_model(
    diagram: CompiledDiagram, run: RunState, inputs: Sequence[Plug], outputs: Sequence[Plug]
) -> Realisation:
    """From what adds to the ports `inputs`, to the ports `outputs`. Raises NotLowerable."""
    cutter = _Cutter({(plug.block, plug.port) for plug in inputs})
    net = lower(diagram, run, restate=cutter.restate)
    x = sum(net.states.values(), ())
    lines = cutter.lines.get(net, [])
    u = sum((cutter.added[plug.block, plug.port] for plug in inputs), ())
    y = sum((net.port(plug).slots for plug in outputs), ())
    wanted = (*(net.rates[slot] for slot in x), *(sent for _, _, sent in lines), *y)
    net.demand_flow(wanted, "lies before an output")
    equations = net.equations(wanted)
    found = _checked_slopes(net, equations, wanted)
    sources = (*x, *(out for _, out, _ in lines), *u)
    matrix = found[:, [equations.states.index(slot) for slot in sources]]
    delays = np.array([delay for delay, _, _ in lines], float)
    return Realisation(matrix, len(x), delays).connected()


def _checked_slopes(net: Net, equations: Equations, wanted: Slots) -> Array:
    """The slopes at the start, unless a block has none there."""
    x = net.initial(equations.states)
    found = slopes(equations, x, wanted)
    if not np.isfinite(found).all():
        owner = next(
            net.owners[node]
            for node in equations.nodes
            if not np.isfinite(slopes(equations, x, node.outs)).all()
        )
        raise NotLowerable(owner, "has no finite slope at the start", "start elsewhere")
    parts = [node for node in equations.nodes if isinstance(node, Choice)]
    choices = tuple(node.outs[0] for node in parts)
    step = _NUDGE * (abs(x) + 1) * np.random.default_rng(0).uniform(0.5, 1, len(x))
    above, below = (slopes(equations, x + k * step, wanted + choices) for k in (1, -1))
    flipped = np.flatnonzero(above[len(wanted) :, -1] != below[len(wanted) :, -1])
    change = abs(above - below)[: len(wanted)]
    if flipped.size and (change > 1e-5 * abs(found).max(initial=1e-2)).any():
        raise NotLowerable(
            net.owners[parts[flipped[0]]],
            "starts on a corner or a jump, where its slope depends on the side",
            "move x0 or a source a little, to the side that you mean",
        )
    return found


class _Cutter:
    """Changes the blocks' rules, and notes where it has cut and where it has added."""

    def __init__(self, ports: set[tuple[Block, int]]) -> None:
        self._ports = ports
        self.added: dict[tuple[Block, int], Slots] = {}
        self.lines: dict[Net, list[tuple[float, int, int]]] = {}  # delay, output, input

    def restate(self, block: Block, rule: Rule) -> Rule:
        rule = self._continuous(block, rule)
        if not any(owner is block for owner, _ in self._ports):
            return rule

        def at_once(net: Net, block: Block) -> None:
            rule(net, block)
            self._add_inputs(net, {})

        def in_two_steps(net: Net, block: Block) -> Iterator[None]:
            steps: Any = rule(net, block)
            done: dict[int, Port] = {}
            next(steps)
            self._add_inputs(net, done)
            yield
            next(steps, None)
            self._add_inputs(net, done)

        return in_two_steps if isgeneratorfunction(rule) else at_once

    def _continuous(self, block: Block, rule: Rule) -> Rule:
        clock = clock_of(block)
        if clock is not None and clock.T:
            mend = "use its continuous form, or sd.frequency_response(system, controller=)"
            raise NotLowerable(block, "has a clock", mend)
        if isinstance(block, Backlash | Quantizer | Relay):
            mend = "replace it by the gain that you mean, such as GAIN(1)"
            raise NotLowerable(block, "passes no small signal", mend)
        if isinstance(block, SinkBlock):
            return lambda net, block: None
        if isinstance(block, DelaySystem):
            return partial(rule, make_line=self._cut)  # type: ignore[call-arg]
        if isinstance(block, VariableDelay) or (
            isinstance(block, DelayLine) and block.delay
        ):
            return self._line
        if isinstance(block, RateLimit):
            return _wire
        return (
            _source
            if not block.nin and not block.hasstate and not isinstance(block, State)
            else rule
        )

    def _add_inputs(self, net: Net, done: dict[int, Port]) -> None:
        """To the present block's ports that its rule has put out since the last time."""
        for key in self._ports:
            port = net.ports.get(key)
            if key[0] is net.block and port is not None and done.get(key[1]) is not port:
                size = len(port.slots)
                self.added[key] = _still(net, np.zeros(size))
                total = net.affine(np.tile(np.eye(size), 2), port.slots + self.added[key])
                done[key[1]] = net.ports[key] = Port(total, port.form)

    def _line(self, net: Net, block: Any) -> Iterator[None]:
        """One whose delay varies keeps the delay that it has at the start."""
        delay = block.delay if isinstance(block, DelayLine) else block.inport_values[1]
        if not np.all(np.greater(delay, 0)):
            raise NotLowerable(block, f"starts with a delay of {delay}", "make it positive")
        first = np.ravel(net.form(0).example)
        out, send = self._cut(net, np.asarray(delay).item(), first)
        net.put(0, out)
        yield
        send(net.input(0, len(out)))

    def _cut(
        self, net: Net, delay: float, first: ArrayLike = 0
    ) -> tuple[Slots, Callable[[Slots], None]]:
        out = _still(net, first)

        def send(signal: Slots) -> None:
            pairs = zip(out, signal, strict=True)
            self.lines.setdefault(net, []).extend((delay, *pair) for pair in pairs)

        return out, send


def _still(net: Net, values: ArrayLike) -> Slots:
    """States that keep these values."""
    slots = net.signal(np.ravel(values), Kind.FLOWING)
    net.flows(slots, net.constant(np.zeros(len(slots))))
    return slots


def _source(net: Net, block: Block) -> None:
    for k in range(block.nout):
        net.put(k, _still(net, net.form(k).flat(net.form(k).example)))


def _wire(net: Net, block: Block) -> None:
    """A rate limit passes a small signal, once it has caught up."""
    if not np.allclose(net.form(0).example, block.inport_values[0]):
        raise NotLowerable(block, "starts away from its input", "leave its x0 out")
    net.put(0, net.input(0))
