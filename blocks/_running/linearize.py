"""A diagram as a linear system with exact delays."""

from typing import Any

import bdsim
from bdsim.blockdiagram import BlockDiagram
from bdsim.exceptions import BlockRuntimeError

from swdelay._base import checks as check
from swdelay._linear import DelaySystem

from .._adapter import Plug
from .._adapter.runs import Request, open_run
from .._adapter.subsystems import own_plug
from .._building.diagram import reserved
from .._common.wiring import primed, signal_names
from .._diagnostics import check_stock_blocks
from .._lowering import NotLowerable, linear_model
from .limits import check_size
from .response import named_port


def linearize(bd: Any, inputs: Any, outputs: Any) -> DelaySystem:
    """A diagram of continuous blocks as a `DelaySystem`, for small changes at its start.

    Each block is taken at its initial state, each source at its first value, and each
    delay line at the start of its history. The delays stay exact. States that lie on no
    path from an input to an output are left out.

    Parameters
    ----------
    bd : block diagram
    inputs : list of blocks, ports or their names
        Each is a source, or an output port to whose signal the input adds.
    outputs : list of blocks, ports or their names
        A port that is an input too is read after the sum.

    Returns
    -------
    DelaySystem
        Its signals are named after the blocks and ports.

    Examples
    --------
    >>> from swdelay.blocks import BDSim, linearize
    >>> bd = BDSim().blockdiagram()
    >>> level, line = bd.CONSTANT(3), bd.DELAYLINE(None, 0.5, history=3)
    >>> square = bd.POW(2)
    >>> bd.connect(level, line)
    >>> bd.connect(line, square)
    >>> print(str(linearize(bd, level, square)).splitlines()[-1])
      6 exp(-0.5 s)
    """
    check.instance(bd, BlockDiagram, "bd", "make one with BDSim().blockdiagram()")
    with reserved(bd) as diagram:
        ins, outs = _ports(diagram, inputs, "inputs"), _ports(diagram, outputs, "outputs")
        request = Request(1.0, watch=ins + outs, options={"quiet": True, "graphics": False})
        try:
            with open_run(diagram.runtime, diagram, request) as run:
                ins, outs = run.watchlist[: len(ins)], run.watchlist[len(ins) :]
                check_stock_blocks(diagram, True)
                check_size(diagram)
                model = linear_model(diagram, run, ins, outs)
        except NotLowerable as obstacle:
            raise ValueError(
                f"the diagram has no linear model, because {obstacle}; {obstacle.mend}"
            ) from None
        except BlockRuntimeError as error:
            diagram.raise_failure(error)
        return DelaySystem(model, inputs=_names(ins), outputs=_names(outs))


def _ports(diagram: Any, given: Any, name: str) -> list[Any]:
    listed = list(given) if isinstance(given, list | tuple) else [given]
    if not listed or not all(
        isinstance(each, str | bdsim.Block | bdsim.Plug) for each in listed
    ):
        raise TypeError(f"{name} must be blocks, ports or their names, got {given!r:.80}")
    try:
        return [own_plug(diagram, named_port(diagram, each)) for each in listed]
    except (TypeError, ValueError) as error:
        raise type(error)(str(error).replace("watch", name)) from None


def _names(plugs: list[Plug]) -> list[str]:
    """python-control keeps dots for itself."""
    return primed(name.replace(".", "_") for plug in plugs for name in signal_names(plug))
