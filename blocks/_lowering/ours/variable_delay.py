"""VARIABLEDELAY: a clockless line that is read at a moving place.

The line keeps the signal's past as polynomial pieces, each under the time at which it
began plus `longest`. The *place* is that same time for the sample that is now due. The flow
evaluates the piece that holds the place, and a guard on the place calls for another piece.

In a pipe, the sample that entered at s leaves at t, and ds/dt = delay(s) / delay(t). So the
line carries the delay too.
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from swdelay._base import Array
from swdelay._engine import Cells, Op, Slots, ops, polynomials
from swdelay._model import history_pieces

from ...variabledelay import VariableDelay
from ..net import Net
from ..nodes import Kind
from ..rules import lowers
from .guarding import copy_at_time_zero, refuse_cells
from .lines import send_pieces

_TOLERANCE = 1e-9
_OVERLAP = 2e-13  # of the latest time: a piece is left only once its end is surely past


@lowers(VariableDelay)
def variable_delay(net: Net, block: VariableDelay) -> Iterator[None]:
    longest, width = block.longest, net.form(0).size
    past = history_pieces(block.history, width, longest, "history")
    terms = past.terms_for(polynomials.DEGREE, longest)
    if block.kind == "time":
        yield from _by_time(net, _Line(net, longest, past.starts, terms))
    else:
        with_delay = np.pad(terms, [(0, 0), (0, 0), (0, 1)])
        yield from _by_transport(net, _Line(net, longest, past.starts, with_delay))


def _by_time(net: Net, line: "_Line") -> Iterator[None]:
    yield
    time = net.signal(0, Kind.FLOWING)
    net.flows(time, net.constant(1))
    net.on_settle([ops.copy(time, ops.TIME)], (), time)  # so that no rounding builds up
    place = net.affine([[1, -1]], time + _checked_delay(net, line), line.longest)
    net.put(0, line.read_at(place))
    yield  # the signal may depend on this output
    line.send(_signal(net))


def _by_transport(net: Net, line: "_Line") -> Iterator[None]:
    place, first_delay = (
        net.signal(line.longest, Kind.FLOWING),
        net.signal(0, Kind.STEPWISE),
    )
    *out, change_then = line.read_at(place)
    net.put(0, tuple(out))
    yield
    delay = _checked_delay(net, line)
    (delay_then,) = net.affine([[1, 1]], (*first_delay, change_then))
    net.flows(place, (net.apply("divide", delay_then, *delay),))
    firsts = net.affine([[-1]], delay, line.longest) + delay
    starting = copy_at_time_zero(net, place + first_delay, firsts)
    net.on_settle(starting, firsts, place + first_delay)
    # As a change since time 0, the delay has a history that is known: zero.
    line.send(_signal(net) + net.affine([[1, -1]], delay + first_delay))


def _signal(net: Net) -> Slots:
    signal, width = net.input(0), net.form(0).size
    if len(signal) != width:
        raise ValueError(
            f"{net.block.name}: history must have the signal's {len(signal)} entries, got "
            f"{width}; in a loop, give history=np.zeros({len(signal)})"
        )
    return signal


def _checked_delay(net: Net, line: "_Line") -> Slots:
    """The input `delay`. It is kept in range until the run stops for its leaving that."""
    delay, name = net.input(1, 1, "delay"), net.block.name
    net.demand_flow(delay, "is the delay of a VARIABLEDELAY")
    low = max(_TOLERANCE * line.longest, 10 * line.overlap)
    high = line.longest * (1 + _TOLERANCE)
    ranges = Cells.of_boxes((-inf, low), (high, inf), (low, high), jumps=False)
    choice = net.choice(ranges, delay)
    troubles = {
        0: f"the delay of {name} is not positive; put a CLIP with a positive min before it",
        1: f"the delay of {name} passes longest = {line.longest:g}; raise longest",
    }
    refuse_cells(net, choice, 2, troubles)
    slopes, offsets = np.reshape([0, 0, 1], (3, 1, 1)), np.c_[[low, high, 0]]
    return net.affine(slopes, delay, offsets, choice)


class _Line:
    """The pieces of a signal, starting with `terms` of shape (piece, degree + 1, entry)."""

    def __init__(self, net: Net, longest: float, starts: Array, terms: Array) -> None:
        self._net, self.longest, self._width = net, longest, terms.shape[2]
        self.overlap = _OVERLAP * (net.span + longest)
        self._rows = net.plan.line(starts + longest, terms.reshape(len(terms), -1), 1)
        newest = np.r_[starts[-1] + longest, longest, terms[-1].ravel()]
        self._piece = net.signal(newest, Kind.STEPWISE)  # its start, its end and its terms

    def send(self, signal: Slots) -> None:
        self._net.demand_flow(signal, "feeds a delay line that has no clock")
        send_pieces(self._net, self._rows, signal, self.longest, _TOLERANCE)

    def read_at(self, place: Slots) -> Slots:
        """The signal at a place, by Horner's rule."""
        net, (start, end, *terms) = self._net, self._piece
        # A little early, so that a sample taken at a jump's own time comes after it.
        early = net.affine([[1]], place, 2 * self.overlap)
        inside = [(-self.overlap, inf), (-inf, self.overlap)]
        before, beyond = (
            [(-inf, -self.overlap), (-inf, inf)],
            [(-inf, inf), (self.overlap, inf)],
        )
        sides = net.affine([[1, -1, 0], [1, 0, -1]], (*early, start, end))
        advice = "if the delay is far shorter than the run, leave the block out"
        cells = Cells.of_boxes(before, beyond, inside, jumps=False, advice=advice)
        guard = net.choice(cells, sides)
        net.on_settle(self._load(early), early + guard, self._piece)

        (age,) = net.affine(np.array([[1, -1]]) / self.longest, (*place, start))
        values = []
        for entry in range(self._width):
            value, *lower = terms[entry :: self._width][::-1]
            for term in lower:
                (value,) = net.affine([[1, 1]], (net.apply("multiply", value, age), term))
            values.append(value)
        return tuple(values)

    def _load(self, place: Slots) -> list[Op]:
        """Take the piece at a place. The newest is known to hold only until now."""
        end, never = self._piece[1:2], self._net.constant(inf)
        known = self._net.plan.signal(1)
        return [
            ops.seek(self._rows, place, self._piece, -0.01 * self.longest),
            ops.affine(known, (1, ops.TIME), offset=self.longest),
            ops.if_different(end, never, [ops.copy(known, end)]),
            ops.copy(end, known),
        ]
