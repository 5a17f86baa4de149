"""What bdsim keeps in private attributes of its blocks and diagrams."""

from collections.abc import Callable, Iterable
from typing import Any

from .protocols import Block, Clock, CompiledDiagram, Plug, RunState, Wire


def _private(owner: object, name: str) -> Any:
    return getattr(owner, f"_{name}")


def clock_of(block: Block) -> Clock:
    """The clock of a sampled block."""
    return _private(block, "clock")


def has_automatic_name(block: Block) -> bool:
    """Whether bdsim chose the name, such as "sum.0"."""
    stem, _, number = block.name.rpartition(".")
    return number.isdigit() and stem == _private(block, "default_name_stem")()


def input_names(block: Block) -> list[str]:
    """The names that a block's inputs were given, if any."""
    return list(vars(block).get("_inport_names") or ())


def output_names(block: Block) -> list[str]:
    """The names that a block's outputs were given, if any."""
    return list(vars(block).get("_outport_names") or ())


def state_names(block: Block) -> list[str]:
    """The names that a block's states were given, if any."""
    return list(_private(block, "state_names") or ())


def name_states(block: Block, names: list[str]) -> None:
    """Rename a block's states in the log."""
    vars(block)["_state_names"] = names


def wires_into(block: Block) -> list[Wire]:
    """The wire at each input, or none before the diagram is compiled."""
    return getattr(block, "_input_wires", [])


def wires_from(plug: Plug) -> list[Wire]:
    """The wires that leave an output."""
    return _private(plug.block, "output_wires")[plug.port]


def parameter_names(block: Block) -> list[str]:
    """What `set_param` takes."""
    return list(_private(block, "parameters"))


def parameter_value(block: Block, name: str) -> Any:
    """A parameter, even if a block inside this one holds it."""
    return _private(block, "param_value")(name)


def has_term(controller: Block, term: str) -> bool:
    """Whether a PID was made with its "P", "I" or "D"."""
    return bool(_private(controller, "parameters")[term].forward)


def parameters_of(blocks: Iterable[Block]) -> dict[tuple[Block, str], Any]:
    """The attributes behind the blocks' parameters."""
    return {
        (block, key): vars(block)[key]
        for block in blocks
        for name in parameter_names(block)
        for key in (name, f"_{name}")
        if key in vars(block)
    }


def stop_metric(stop: Block) -> Callable[[Any], float]:
    """The function of a STOP's input that is positive when it is to act."""
    return _private(stop, "stop_metric")


def event_direction(event: Block) -> float:
    """Positive if an EVENT acts when its input rises."""
    return _private(event, "direction")


def blocks_read_by(source: Block) -> list[Block]:
    """The blocks whose states a STATE or a STATE_S puts out."""
    return _private(source, "blocks")()


def is_shown(scope: Block) -> bool:
    """Whether a scope has opened a figure."""
    return bool(_private(scope, "enabled"))


def present_states(diagram: CompiledDiagram) -> dict[Block, Any]:
    """The states at which bdsim last evaluated a diagram."""
    return _private(diagram, "state_map")


def set_present_states(diagram: CompiledDiagram, states: dict[Block, Any]) -> None:
    """Change the states that STATE and STATE_S read."""
    vars(diagram)["_state_map"] = states


def diagram_of(block: Block) -> CompiledDiagram | None:
    """The diagram that a block is in, even while the block is being made."""
    return _private(block, "bd")


def run_under_way(simulator: Any) -> tuple[CompiledDiagram, RunState] | None:
    """What a simulator is running in this thread."""
    context = simulator and _private(simulator, "get_context")()
    return (context.bd, context.simstate) if context else None


def stock_library(simulator: Any) -> dict[str, str | None]:
    """The docstring of each block that a simulator has found, by its name in capitals."""
    library = _private(simulator, "blocklibrary") or {}
    return {name: info.get("doc") for name, info in library.items()}


def stock_class(simulator: Any, name: str) -> Any:
    """The class of such a block."""
    return _private(simulator, "resolve_block_class")(name)
