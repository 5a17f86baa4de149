"""Sources of time, as held pieces or as more states of the flow. And tables."""

from functools import partial
from typing import Any

import numpy as np
from bdsim.blocks import sources
from bdsim.blocks.functions import Interpolate
from bdsim.blocks.sources import Constant, Piecewise, Ramp, Step, Time

from swdelay._base import Array
from swdelay._engine import ops

from ..._common.waveform import WaveForm, hertz
from ..net import Net
from ..nodes import Kind, Stage
from ..rules import has_numeric_ports, lowers
from .piecewise import ladder


def _put_lines(net: Net, times: Any, values: Any, slopes: Any = None) -> None:
    """From each of the times on, a value and perhaps a slope. The first time is 0."""
    rows = [
        np.reshape(each, (len(times), -1)) for each in (values, slopes) if each is not None
    ]
    pieces = np.stack(np.broadcast_arrays(*rows), axis=1).astype(float)
    net.put(0, net.receives(Stage.SOURCES, np.array(times, dtype=float), pieces, 1.0)[1])


def _values(block: Step | Piecewise | Ramp, times: Any) -> Array:
    return np.array([block.output(t, [], None)[0] for t in times])


@lowers(Constant)
def constant(net: Net, block: Constant) -> None:
    net.put(0, net.constant(block.value))


@lowers(Time)
def time(net: Net, block: Time) -> None:
    _put_lines(net, [0], [0], [1])


@lowers(Step, Piecewise)
def steps(net: Net, block: Step | Piecewise) -> None:
    jumps = [block.T] if isinstance(block, Step) else block.t
    times = sorted({0, *(t for t in jumps if t > 0)})
    _put_lines(net, times, _values(block, times))


@lowers(Ramp)
def ramp(net: Net, block: Ramp) -> None:
    times = sorted({0, max(block.T, 0)})
    _put_lines(
        net,
        times,
        _values(block, times),
        [block.slope if t >= block.T else 0 * block.slope for t in times],
    )


@lowers(
    sources.WaveForm,
    WaveForm,
    when=lambda block: has_numeric_ports(block) and block.wave in _WAVES,
)
def wave(net: Net, block: WaveForm) -> None:
    shape = _WAVES[block.wave](net, block)
    amplitude, offset = np.broadcast_arrays(
        np.ravel(block.amplitude), np.ravel(block.offset)
    )
    net.put(0, net.affine(amplitude[:, None], shape, offset))


def _sine(net: Net, block: WaveForm) -> tuple[int, ...]:
    angle, speed = -2 * np.pi * block.phase, 2 * np.pi * hertz(block)
    pair = net.signal([np.sin(angle), np.cos(angle)], Kind.FLOWING)
    net.flows(pair, net.affine([[0, speed], [-speed, 0]], pair))
    return pair[:1]


def _cycle(net: Net, block: WaveForm, corners: dict[float, list[float]]) -> tuple[int, ...]:
    """A wave that starts a piece at each corner, given as a part of its cycle."""
    period = 1 / hertz(block)
    ages = {corner: (-block.phase - corner) % 1 for corner in corners}  # at time 0
    last = min(corners, key=ages.__getitem__)
    terms = np.array(corners[last], dtype=float)
    terms[0] += terms[1:].sum() * ages[last]
    slots = net.polynomial(terms[:, None], period)
    for corner, piece in corners.items():
        when = partial(net.plan.every, period, origin=(1 - ages[corner]) * period)
        net.act(Stage.SOURCES, when, [ops.copy(slots, net.constant(piece))], writes=slots)
    return slots[:1]


_WAVES: dict[str, Any] = {
    "sine": _sine,
    "square": lambda net, block: _cycle(net, block, {0: [1], block.duty: [-1]}),
    "triangle": lambda net, block: _cycle(net, block, {0.25: [1, -4], 0.75: [-1, 4]}),
    "sawtooth": lambda net, block: _cycle(net, block, {0: [-1, 2]}),
}


def _is_linear_table(block: Interpolate) -> bool:
    return (
        has_numeric_ports(block)
        and block.kind == "linear"
        and bool(np.diff(block.f.x).all())
    )


@lowers(Interpolate, when=_is_linear_table)
def table(net: Net, block: Interpolate) -> None:
    x = np.asarray(block.f.x, dtype=float)
    y = np.reshape(block.f.y, (len(x), -1)).astype(float)
    if len(x) == 2:  # one piece would need no choice, and so have no ends
        x, y = np.linspace(x[0], x[1], 3), np.linspace(y[0], y[1], 3)
    slopes = np.diff(y, axis=0) / np.diff(x)[:, None]
    if block.time:
        if x[-1] < net.span:
            raise ValueError(
                f"{block.name}: the table ends at t = {x[-1]:g}, before the run does at "
                f"{net.span:g}; add a point, or shorten the run"
            )
        first = max(int(np.searchsorted(x[:-1], 0, "right")) - 1, 0)
        y[first] -= slopes[first] * x[first]
        _put_lines(net, [0, *x[first + 1 : -1]], y[first:-1], slopes[first:])
        return

    def gap(u: Array) -> str:
        return f"the input {u[0]:g} leaves the table, from {x[0]:g} to {x[-1]:g}; extend it"

    offsets = y[:-1] - slopes * x[:-1, None]
    net.put(
        0,
        sum(
            (ladder(net, u, x.tolist(), slopes, offsets, gap=gap) for u in net.input(0)), ()
        ),
    )
