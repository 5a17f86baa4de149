"""Linear blocks. Their matrices are read off their own methods, by unit inputs."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from bdsim.blocks.connections import DeMux, Index, Mux
from bdsim.blocks.continuous import LTI_SS
from bdsim.blocks.functions import Gain, Sum
from bdsim.blocks.linalg import Flatten, Slice1, Slice2, Transpose
from bdsim.blocks.sources import State, State_S

from swdelay._base import Array
from swdelay._engine import Slots

from ..._adapter import Block, blocks_read_by
from ..net import Net
from ..nodes import Kind
from ..ports import Form, joined, parted
from ..python import put_outputs
from ..rules import has_numeric_ports, lowers

STATIC = Gain, Sum, Mux, DeMux, Index, Slice1, Slice2, Flatten, Transpose


def linear_map(
    net: Net, method: Callable[..., Any], state: Slots = (), *, fed: bool = True
) -> Slots:
    """The signals that a block's linear `output`, `deriv` or `next` gives."""
    ports = net.inputs() if fed else []
    unread = [
        Form(value).floats(np.zeros(np.size(value))) for value in net.block.inport_values
    ]
    ins = joined(ports) + state

    def matrix() -> Array:
        columns = []
        for unit in np.eye(max(len(ins), 1), len(ins)):
            parts = zip(ports, parted(ports, unit), strict=True)
            values = [port.form.floats(part) for port, part in parts]
            result = method(0.0, values or unread, unit[len(ins) - len(state) :])
            columns.append(np.concatenate([np.zeros(0), *map(np.ravel, result)]))
        return np.transpose(columns)[:, : len(ins)]

    if net.block not in net.border.live:
        return net.affine(matrix(), ins)
    rows = len(matrix())
    entries = net.call(
        lambda t, epoch: matrix().ravel(), net.border.epoch, rows * len(ins), pure=True
    )
    pairs = zip(entries, ins * rows, strict=True)
    products = tuple(net.apply("multiply", entry, signal) for entry, signal in pairs)
    return net.affine(np.kron(np.eye(rows), np.ones(len(ins))), products)


def put_linear_outputs(
    net: Net, block: Block, state: Slots = (), *, fed: bool = True
) -> None:
    slots = linear_map(net, block.output_safe, state, fed=fed)
    if isinstance(block, Gain | Sum):  # a mode times 1 is a number, which a slide averages
        slots = tuple(
            net.copy((s,), Kind.STEPWISE)[0]
            if s in net.modes and net.kinds[s] == Kind.STEPWISE
            else s
            for s in slots
        )
    for k in range(block.nout):
        size = net.form(k).size
        net.put(k, slots[:size])
        slots = slots[size:]


def is_linear(block: Block) -> bool:
    """A SUM with a mode wraps angles."""
    return has_numeric_ports(block) and getattr(block, "mode", None) is None


lowers(*STATIC)(put_linear_outputs)


@lowers(Gain, follows_changes=True)
def gain(net: Net, block: Gain) -> None:
    """One that changes joins the flow only if the flow needs it."""
    if block in net.border.live and block not in net.promoted:
        put_outputs(net, block)
    else:
        put_linear_outputs(net, block)


_WRAPS: dict[str, Callable[[Any], Any]] = {
    "r": lambda angle: angle,
    "c": lambda angle: (angle + np.pi) % (2 * np.pi) - np.pi,
    "C": lambda angle: angle % (2 * np.pi),
    **dict.fromkeys("Ll", lambda angle: abs(_WRAPS["c"](angle))),
}


@lowers(Sum)
def total(net: Net, block: Sum) -> None:
    """A mode wraps each row as an angle, which bdsim's own code does only for floats."""

    def output(t: float, inputs: list[Any], x: None) -> list[Any]:
        pairs = zip(block.signs, inputs, strict=True)
        angles: Any = sum(-each if sign == "-" else each for sign, each in pairs)
        if not np.ndim(angles):
            return [_WRAPS[block.mode[0]](angles)]
        return [[_WRAPS[mode](row) for mode, row in zip(block.mode, angles, strict=True)]]

    if block.mode is None:
        put_linear_outputs(net, block)
    else:
        put_outputs(net, block, output=output)


@lowers(LTI_SS, follows_changes=True)
def state_space(net: Net, block: Block) -> Iterator[None]:
    x = net.state(Kind.FLOWING)
    if not block.feedthrough:
        put_linear_outputs(net, block, x, fed=False)
    yield
    if block.feedthrough:
        put_linear_outputs(net, block, x)
    net.flows(x, linear_map(net, block.deriv_safe, x))


@lowers(State, State_S)
def states(net: Net, block: Block) -> None:
    net.put(0, sum((net.states[each] for each in blocks_read_by(block)), ()))
