"""bdsim's subsystems, with attributes and named ports that reach what is inside."""

from collections.abc import Iterator
from typing import Any
from weakref import ref

from bdsim.block import Block, SubsystemBlock
from bdsim.blockdiagram import BlockDiagram
from bdsim.blocks import connections, continuous, sampled

from .attributes import parameters_of


class _Tunable:
    """bdsim takes `pid.P = 5` for a new attribute, and leaves the gain inside alone."""

    def __getattr__(self: Any, name: str) -> Any:
        parameter = vars(self).get("_parameters", {}).get(name)
        if parameter and parameter.forward:
            return self._param_value(name)
        if parameter and parameter.unavailable:
            return 0.0 if name in ("I", "D") else None
        return Block.__getattr__(self, name)

    def __setattr__(self: Any, name: str, value: Any) -> None:
        parameter = vars(self).get("_parameters", {}).get(name)
        if parameter and parameter.unavailable:
            if value:
                raise ValueError(
                    f"{self.name} was made with {name[0]}=0, so it has no such term and "
                    f'{name} cannot be set; make it with terms="PID"'
                )
        elif parameter and (parameter.forward or parameter.when == "never"):
            self.set_param(name, value)
        else:
            Block.__setattr__(self, name, value)


class Deriv(_Tunable, continuous.Deriv):
    pass


class PID(_Tunable, continuous.PID):
    inlabels, outlabels = ("measurement", "reference"), ("u",)


class PID_S(_Tunable, sampled.PID_S):
    inlabels, outlabels = PID.inlabels, PID.outlabels

    def __init__(self, clock: Any, *args: Any, **options: Any) -> None:
        super().__init__(clock, *args, **options)
        self._ticks = clock  # with only P, bdsim forgets it


class SubSystem(connections.SubSystem):
    """It holds copies of a diagram's blocks, and each copy knows its original."""

    def __init__(self: Any, subsys: Any, *args: Any, **options: Any) -> None:
        super().__init__(subsys, *args, **options)
        self._inport_names = self._inport_names or self.inport._outport_names
        self._outport_names = self._outport_names or self.outport._inport_names
        if isinstance(subsys, BlockDiagram):
            for old, new in zip(contents(subsys), contents(self.subsystem), strict=True):
                vars(new).setdefault("_original", ref(old))
                old.as_copied = parameters_of([old])


MENDED = {kind.__bases__[-1]: kind for kind in (Deriv, PID, PID_S, SubSystem)}


def contents(diagram: Any) -> Iterator[Any]:
    """The blocks of a diagram that is not compiled, and those in its subsystems."""
    for block in diagram.blocklist:
        yield block
        if isinstance(block, SubsystemBlock):
            yield from contents(block.subsystem)


def originals(diagram: Any) -> dict[Any, Any]:
    """Each block of a compiled diagram, and its original if it is a copy."""
    blocks = [*diagram.blocklist, *diagram.subsystems.values()]
    return {b: b._original() if "_original" in vars(b) else None for b in blocks}


def own_plug(diagram: Any, watched: Any) -> Any:
    """A watched block or port as one of this diagram, where it may stand for its copy."""
    block = watched if isinstance(watched, Block) else getattr(watched, "block", None)
    blocks = originals(diagram)
    if block is None or block in blocks:
        return watched
    copies = [copy for copy, original in blocks.items() if original is block]
    if len(copies) != 1:
        message = f"watch must be blocks of this diagram, got {block.name}"
        if copies:
            message += f"; name one of its copies, {[b.name for b in copies]}"
        raise ValueError(message)
    return copies[0] if watched is block else copies[0][watched.port]
