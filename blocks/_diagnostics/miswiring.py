"""Wiring that cannot run, in errors that name the blocks and the mend."""

from collections import Counter, defaultdict
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from bdsim.blocks.functions import Gain
from bdsim.connect import Plug

from .._adapter import Block, CompiledDiagram, input_names, output_names
from .._common.wiring import DiagramError, comes_late, waits_for


def explain_gain(error: Any) -> str:
    """What is wrong with a GAIN that failed, if its matrix fits only on the left."""
    gain = error.block
    if not isinstance(gain, Gain) or gain.premul or not error.inputs:
        return ""
    K, x = np.shape(gain.K), np.shape(error.inputs[0])
    fits = isinstance(gain.K, np.ndarray) and len(K) == 2 and K[1:] == x[:1]
    return f"x @ K does not fit x {x} and K {K}; give premul=True for K @ x" if fits else ""


def explain_widths(start: Any, end: Any) -> DiagramError:
    """The error for a `connect` whose ends have different numbers of ports."""
    return DiagramError(
        f"cannot connect {_ports(start, 'out')} to {_ports(end, 'in')}; pick as many ports "
        "on each side, as in block[0]"
    )


def _ports(end: Any, side: str) -> str:
    block = end.block if isinstance(end, Plug) else end
    ports = range(getattr(block, f"n{side}")) if end is block else end.portlist
    listed = ", ".join(_label(block, k, side) for k in ports)
    noun = f"{side}put" if len(ports) == 1 else f"{side}puts"
    return f"{noun} {listed or '(none)'} of {block.name}"


def _label(block: Block, port: int, side: str) -> str:
    names = input_names(block) if side == "in" else output_names(block)
    return f"{port} ({names[port]})" if port in range(len(names)) else str(port)


def check_wires(diagram: CompiledDiagram) -> None:
    """Each input of a flat diagram has one wire, and no loop is without a state."""
    wired = Counter((wire.end.block, wire.end.port) for wire in diagram.wirelist)
    for count, trouble, mend in (
        (
            0,
            "nothing",
            "use bd.connect, with a bd.CONSTANT(0) for an input that you do not need",
        ),
        (2, "more than one signal", "add them with a SUM"),
    ):
        if inputs := [
            f"input {_label(block, k, 'in')} of {block.name}"
            for block in diagram.blocklist
            for k in range(block.nin)
            if min(wired[block, k], 2) == count
        ]:
            raise DiagramError(
                f"could not compile system: {trouble} is wired to {', '.join(inputs)}; "
                + mend
            )
    needs = defaultdict(list)
    for wire in diagram.wirelist:
        if comes_late(wire.start) and wire.end.port in waits_for(wire.end.block):
            needs[wire.end.block].append(wire.start.block)
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        cycle = error.args[1]
        mend = "put a lag, a ZOH or a DELAYLINE in it"
        if any(block.type == "ratelimit" for block in cycle):
            mend += ", or give the RATELIMIT an x0"
        if any(hasattr(block, "external_mode") for block in cycle):
            mend += ", or feed back x, since D makes y depend on u"
        raise DiagramError(
            f"could not compile system: {' -> '.join(b.name for b in cycle)} is an "
            f"algebraic loop, in which each output needs its input at once; {mend}"
        ) from None
