"""A diagram's blocks and wires as the user made them, whether or not it is compiled."""

from typing import Any

from .._adapter import Block, has_automatic_name
from .._adapter.subsystems import contents
from .faces import face_of, port_names
from .graph import Box, Terminal, WireTree

End = tuple[Any, int]  # a block and the number of a port


def read(diagram: Any) -> tuple[list[Box], list[WireTree]]:
    blocks, wires = _with_subsystems_closed(diagram)
    nodes = {block: _node(block) for block in blocks}
    place = {block: k for k, block in enumerate(nodes)}
    # Sorted, so that neither compiling nor the order of wiring changes the picture.
    wires.sort(key=lambda wire: [(place[block], port) for block, port in wire])
    nets: dict[Terminal, WireTree] = {}
    for (start, output), (end, input_) in wires:
        source = _plug_in(nodes[start], output, is_input=False)
        target = _plug_in(nodes[end], input_, is_input=True)
        nets.setdefault(source, WireTree(source)).targets.append(target)
    return list(nodes.values()), list(nets.values())


def _with_subsystems_closed(diagram: Any) -> tuple[list[Block], list[tuple[End, End]]]:
    """Compiling replaces each subsystem by its contents; this puts it back."""
    opened = list(diagram.subsystems.values())
    nested = {block for each in opened for block in contents(each.subsystem)}
    opened = [
        each for each in opened if each not in nested and each not in diagram.blocklist
    ]
    owner = {block: each for each in opened for block in contents(each.subsystem)}
    exits = {
        (plug.block, plug.port): (subsystem, port)
        for subsystem in opened
        for port, plug in reversed(list(enumerate(subsystem.outports)))
        if plug is not None and owner.get(plug.block) is subsystem
    }
    plugs = [
        (wire.start, (wire.end.block, wire.end.port))
        for wire in diagram.wirelist
        if wire.end.block not in owner
    ]
    for subsystem in opened:
        plugs += [
            (plug, (subsystem, k))
            for k, plug in enumerate(subsystem.inports)
            if plug is not None
        ]
    wires = [
        (exits.get((plug.block, plug.port), (plug.block, plug.port)), end)
        for plug, end in plugs
    ]
    blocks = [owner.get(block, block) for block in diagram.blocklist]
    strays = [block for wire in wires for block, _ in wire]  # wired in from another diagram
    return list(dict.fromkeys(blocks + opened + strays)), wires


def _node(block: Block) -> Box:
    # A block that bdsim makes for an operator, as in `2 * a - b`, is implicit.
    unnamed = block.implicit or has_automatic_name(block)
    node = Box("" if unnamed else " ".join(block.name.split()), face_of(block))
    inputs, outputs = port_names(block)
    node.inputs = [Terminal(node, k, True, name) for k, name in enumerate(inputs)]
    node.outputs = [Terminal(node, k, False, name) for k, name in enumerate(outputs)]
    if inputs == ["measurement", "reference"]:
        node.inputs.reverse()  # feedback comes from below, and need not cross the reference
    return node


def _plug_in(node: Box, number: int, is_input: bool) -> Terminal:
    """The port for a wire. A mistake gets a port of its own, so that it can be seen."""
    ports = node.inputs if is_input else node.outputs
    port = next((each for each in ports if each.number == number), None)
    if port is None:
        port = Terminal(node, number, is_input, "?", faulty=True)
        ports.append(port)
    elif port.wired and is_input:
        port.faulty = True
        twin = Terminal(node, number, True, port.name, faulty=True)
        ports.insert(ports.index(port) + 1, twin)
        port = twin
    port.wired = True
    return port
