"""Reading ports, and following wires."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, Protocol, TypeGuard

import numpy as np

from swdelay._base import Array
from swdelay._base import checks as check

from .._adapter import Block, Clock, CompiledDiagram, Plug, output_names, wires_from
from .._adapter import is_numeric as is_numeric
from .parameters import Parametrised


class DiagramError(RuntimeError, ValueError):
    """A wire or a signal is wrong. bdsim raises either of these classes for that."""


def warn_once(diagram: CompiledDiagram, trouble: str, mend: str) -> None:
    """Warn, unless an earlier run of the diagram has."""
    told = vars(diagram).setdefault("_told", set())
    if trouble not in told:
        check.warn(f"{trouble}; {mend}")
        told.add(trouble)


def read_vector(value: Any, size: int | None, name: str) -> Array:
    """A port's value as a vector; bdsim sends one of length 1 as a scalar."""
    if type(value) is np.ndarray and value.shape == (size,):
        return value
    if size == 1 and isinstance(value, float):
        return np.array([value])
    return check.vector(value, size, name)


def read_mode(value: Any, nmodes: int) -> int:
    """A port's value as a mode. A block with one mode takes any."""
    if nmodes == 1:
        return 0
    if type(value) is int and 0 <= value < nmodes:
        return value
    return check.mode_index(value, nmodes, "the input mode")


def feeds_through(plug: Plug) -> bool:
    """Whether an output depends on its block's present inputs."""
    block = plug.block
    if hasattr(block, "_feeds_through"):
        return bool(block._feeds_through(plug.port))
    return block.blockclass != "source" and (not block.hasstate or bool(block.feedthrough))


def signal_names(plug: Plug, name: str | None = None) -> list[str]:
    """Such as "gain.0", "plant.mode" or "plant.x[1]", for each entry of an output."""
    block = plug.block
    if name is None:
        outer = (  # a subsystem, such as a PID, lends its name to what it puts out
            (subsystem, k)
            for subsystem in block.bd.subsystems.values()
            for k, inner in enumerate(subsystem.outports)
            if inner
            and (inner.block, inner.port) == (block, plug.port)
            and block.name.startswith(f"{subsystem.name}/")
        )
        owner, k = next(outer, (block, plug.port))
        port = (output_names(owner) or range(owner.nout))[k]
        name = f"{owner.name}.{port}" if owner.nout > 1 else str(owner.name)
    value = block.outport_slot(plug.port).value
    size = value.size if isinstance(value, np.ndarray) else 1
    return [name] if size == 1 else [f"{name}[{k}]" for k in range(size)]


def primed(names: Iterable[str]) -> list[str]:
    """Each repeat of a name gets one more prime, since python-control wants each once."""
    seen, distinct = Counter[str](), []
    for name in names:
        distinct.append(name + "'" * seen[name])
        seen[name] += 1
    return distinct


def pull(plug: Plug, t: float, state_of: Callable[[Block], Any]) -> Any:
    """An output computed afresh, from only the blocks that feed through to it."""
    source = plug.block
    if feeds_through(plug):
        inputs = [pull(each, t, state_of) for each in source.inports]
    else:
        inputs = source.inport_values
    value = source.output(t, inputs, state_of(source))[plug.port]
    is_scalar = isinstance(value, np.ndarray | np.generic) and value.shape in ((), (1,))
    return value.item() if is_scalar else value


class Anticipating:
    """Mixin for a block whose output has the shape of an input that is computed later."""

    inports: list[Plug]
    _shape: tuple[int, ...] | None = None

    def compile(self) -> None:
        super().compile()  # type: ignore[misc]
        self._shape = None

    def _coming_shape(self, guess: tuple[int, ...]) -> tuple[int, ...]:
        """The first input's shape. A loop back to here gets `guess`, and may fail on it."""
        if self._shape is None:
            self._shape = guess
            with suppress(Exception):
                self._shape = np.shape(pull(self.inports[0], 0.0, _initial_state))
        return self._shape


def _initial_state(block: Block) -> Any:
    return block.getstate0() if block.hasstate else None


def waits_for(block: Block) -> list[int]:
    """The inputs that come before a block in the order of evaluation."""
    own = getattr(block, "_waits_for", None)
    return own() if own else list(range(block.nin))


def comes_late(plug: Plug) -> bool:
    """Whether an output has to wait for some of its block's inputs."""
    if hasattr(plug.block, "_waits_for"):
        return bool(waits_for(plug.block))
    return feeds_through(plug)


def readers(block: Block, port: int) -> list[Block]:
    """The blocks that one output is wired to."""
    return [wire.end.block for wire in wires_from(block[port])]


def is_static(block: Block) -> bool:
    """Whether a block is a function of its inputs alone."""
    return bool(block.blockclass == "function")


def downstream(plug: Plug, passes: Callable[[Block], bool]) -> list[Block]:
    """The blocks that read an output, directly or through blocks that it `passes`."""
    found = list(dict.fromkeys(readers(plug.block, plug.port)))
    for block in found:
        for port in range(block.nout if passes(block) else 0):
            found += [b for b in dict.fromkeys(readers(block, port)) if b not in found]
    return found


def upstream(plug: Plug, passes: Callable[[Plug], bool]) -> list[Plug]:
    """An output, and those that lead to it through outputs for which `passes` holds."""
    found, entered = [plug], set()
    for each in found:
        if each.block not in entered and passes(each):
            entered.add(each.block)
            found += each.block.inports
    return found


def feeds_only_jitter(block: Block) -> bool:
    """Whether a block's signals end as a line's jitter, where inf means a lost sample."""
    if isinstance(block, Parametrised):  # our own blocks take and give finite numbers
        return False
    wires = (wire for port in range(block.nout) for wire in wires_from(block[port]))
    ends = [wire.end for wire in wires if wire.end.block.nout]
    return bool(ends) and all(
        (end.port == 1 and is_line(end.block))
        or (is_static(end.block) and feeds_only_jitter(end.block))
        for end in ends
    )


def may_be_infinite(block: Block) -> bool:
    """Whether a NaN or an inf from a block is allowed: as a jitter, or by check=False."""
    return not block.bd.check or is_jitter(block)


def is_jitter(block: Block) -> bool:
    """`feeds_only_jitter`, as found when the diagram was compiled."""
    return block in getattr(block.bd, "jitter_sources", ())


def connected(block: Block) -> Iterator[Block]:
    """The block and all that wires join it to, nearest first and across subsystems."""
    found, seen = [block], {block}
    for each in found:
        yield each
        fed = (b for port in range(each.nout) for b in readers(each, port))
        new = [b for b in dict.fromkeys([*each.sources, *fed]) if b not in seen]
        found += new
        seen.update(new)


class Line(Block, Protocol):
    """What other blocks may ask of a DELAYLINE."""

    clock: Clock | None
    delay: float
    history: Any
    variable: bool
    _needs_engine: bool


def is_line(block: Block) -> TypeGuard[Line]:
    """Whether a block is a DELAYLINE."""
    return getattr(block, "_delays_its_input", False)
