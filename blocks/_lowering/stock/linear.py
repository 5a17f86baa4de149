"""Linear blocks. Their matrices are read off their own methods, by unit inputs."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from bdsim.blocks.connections import DeMux, Index, Mux
from bdsim.blocks.continuous import LTI_SS
from bdsim.blocks.functions import Gain, Prod, Sum
from bdsim.blocks.linalg import Flatten, Slice1, Slice2, Transpose
from bdsim.blocks.sources import State, State_S

from swdelay._engine import Slots

from ..net import Net
from ..nodes import Kind
from ..ports import Form, Port, joined, parted
from ..python import outputs_by_call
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
    ins, columns = joined(ports) + state, []
    for unit in np.eye(max(len(ins), 1), len(ins)):
        values = [
            p.form.floats(part) for p, part in zip(ports, parted(ports, unit), strict=True)
        ]
        result = method(0.0, values or unread, unit[len(ins) - len(state) :])
        columns.append(np.concatenate([np.zeros(0), *map(np.ravel, result)]))
    return net.affine(np.transpose(columns)[:, : len(ins)], ins)


def put_linear_outputs(
    net: Net, block: Any, state: Slots = (), *, fed: bool = True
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


def is_linear(block: Any) -> bool:
    """A SUM with a mode wraps angles."""
    return has_numeric_ports(block) and getattr(block, "mode", None) is None


lowers(*STATIC, when=is_linear)(put_linear_outputs)


@lowers(LTI_SS)
def state_space(net: Net, block: Any) -> Iterator[None]:
    x = net.state(Kind.FLOWING)
    if not block.feedthrough:
        put_linear_outputs(net, block, x, fed=False)
    yield
    if block.feedthrough:
        put_linear_outputs(net, block, x)
    net.flows(x, linear_map(net, block.deriv_safe, x))


@lowers(State, State_S)
def states(net: Net, block: Any) -> None:
    net.put(0, sum((net.states[each] for each in block._blocks()), ()))


@lowers(Prod)
def product(net: Net, block: Any) -> None:
    """Linear in the factor that moves most, for as long as the others stay put."""
    ports: list[Port] = net.inputs()
    k = int(np.argmax([net.kind(port.slots) for port in ports]))
    start = len(joined(ports[:k]))
    linear = range(start, start + len(ports[k].slots)) if block.ops[k] == "*" else ()
    outputs_by_call(net, block, linear=linear)
