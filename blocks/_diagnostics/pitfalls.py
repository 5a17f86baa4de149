"""Warnings for diagrams that run, but not as their author is likely to think."""

from typing import Any

import numpy as np
from bdsim.blocks import sampled
from bdsim.blocks.functions import Clip, Gain, Switch

from swdelay._base import checks as check
from swdelay._model import SwitchedSystem, system_parts

from .._adapter import Block, CompiledDiagram, Plug, output_names, parameters_of
from .._adapter.subsystems import SubSystem, contents, originals
from .._common.parameters import Parametrised
from .._common.wiring import downstream, is_line, is_static, upstream, warn_once
from .holding import needs_a_hold


def check_sensor(block: Block, wants_state: bool) -> None:
    """Warn if a block's first input is a plant's y where it needs x, or the reverse."""
    plug = block.inports[0]
    if is_line(plug.block):
        plug = plug.block.inports[0]
    plant: Any = plug.block
    if getattr(plant, "external_mode", None) is None or plug.port != (
        2 if wants_state else 0
    ):
        return
    parts, size = system_parts(plant.system), plant.system.nstates
    if plant.system.noutputs == size and all(
        parts.puts_out_state(k, k) for k in range(size)
    ):
        return
    got, wanted = ("y", "state x") if wants_state else ("x", "outputs y")
    also = ", or use an observer" if wants_state else ""
    check.warn(
        f"{block.name} takes {plant.name}.{got} for the plant's {wanted}, and they differ; "
        f"wire {plant.name}.{wanted[-1]}{also}"
    )


def check_commands(block: Any, system: SwitchedSystem | None, mend: str = "") -> None:
    """Warn if a block that must know the commands gets them from the wrong place."""
    command = block._command_plug()
    source = upstream(command, _repeats)[-1].block
    limits = source.controller.limits if hasattr(source, "controller") else None
    low, high = (
        (source.min, source.max)
        if isinstance(source, Clip)
        else limits or (-np.inf, np.inf)
    )
    for clip in downstream(command, is_line):
        narrower = isinstance(clip, Clip) and np.any((clip.min > low) | (clip.max < high))
        if narrower and any(b.hasstate for b in downstream(clip[0], is_static)):
            check.warn(
                f"{block.name} does not know that {clip.name} clips its command, so it may "
                f"predict wrongly or wind up; "
                + (mend or "clip the command before the delay line, and wire that to it")
            )
    if system is None or any(map(is_line, downstream(command, is_static))):
        return
    for plug in upstream(command, lambda plug: isinstance(plug.block, Clip)):
        line = plug.block
        if (
            is_line(line)
            and line.delay
            and np.isclose(line.delay, system_parts(system).delays, atol=0).any()
        ):
            check.warn(
                f"{block.name} takes its command from after {line.name}, and then delays "
                f"it again as its system says; wire it to what enters {line.name}"
            )


def check_stock_blocks(diagram: CompiledDiagram, seen_between_ticks: bool) -> None:
    """Warn, before a run, where a block of bdsim's does not do what it seems to."""
    _check_copies(diagram)
    closed = [b for b in diagram.subsystems.values() if not isinstance(b, SubSystem)]
    inner = {part for block in closed for part in contents(block.subsystem)}
    for block in (*diagram.blocklist, *closed):
        if block in inner:
            continue
        if type(block) is Gain:
            _check_gain(diagram, block)
        elif type(block) is Switch:
            _check_switch(diagram, block)
        elif needs_a_hold(block, seen_between_ticks):
            warn_once(
                diagram,
                f"{block.name} does not hold its input, which changes between its ticks, "
                "so it does not act as a sampled block",
                "put a ZOH on the same clock before each such input",
            )


def _check_copies(diagram: CompiledDiagram) -> None:
    """Warn of a parameter that was set on an original, after its last copy was made."""
    for copy, original in originals(diagram).items():
        for (_, key), now in parameters_of([original] if original else []).items():
            then, name = original.as_copied.get((original, key)), key.lstrip("_")
            if not any(now is v or np.array_equal(now, v) for v in (then, vars(copy)[key])):
                warn_once(
                    diagram,
                    f"{name} of {original.name} was set after SUBSYSTEM copied that block, "
                    f"so {copy.name} keeps its own value",
                    f'set it before, or set bd["{copy.name}"].{name} after bd.compile()',
                )


def _check_gain(diagram: CompiledDiagram, gain: Gain) -> None:
    K, shape = gain.K, gain.insig[0] and gain.insig[0].shape
    if np.ndim(K) != 2 or np.shape(K)[1:] != shape or gain.implicit:
        return
    if not isinstance(K, np.ndarray):
        trouble = f"{gain.name} multiplies entry by entry, since its K is a list"
        warn_once(diagram, trouble, "for K @ x, give np.array(K) and premul=True")
    elif vars(gain).get("_side_unsaid") and not gain.premul and not np.array_equal(K, K.T):
        mend = "give premul=True for K @ x, or premul=False to keep this"
        warn_once(diagram, f"{gain.name} computes x @ K", mend)


def _check_switch(diagram: CompiledDiagram, switch: Switch) -> None:
    """A whole number is tested against 0, but a float for being 0 or more."""
    if switch.threshold is not None or not _carries(switch.inports[2], float):
        return

    def keeps_sign(plug: Plug) -> bool:
        scales = isinstance(plug.block, Gain) and np.all(np.greater(plug.block.K, 0))
        return bool(scales) or _repeats(plug)

    for plug in upstream(switch.inports[2], keeps_sign):
        block = plug.block
        ours = isinstance(block, Parametrised)
        is_mode = ours and "mode" in output_names(block)[plug.port]
        if is_mode or _carries(plug, bool | np.bool_):
            warn_once(
                diagram,
                f"{switch.name} never takes its input Y: what {block.name} puts out "
                "reaches it as a float, for which it tests S >= 0",
                "give it threshold=0.5",
            )


def _repeats(plug: Plug) -> bool:
    """Whether an output is its block's input at some earlier time."""
    return is_line(plug.block) or isinstance(plug.block, sampled.ZOH)


def _carries(plug: Plug, kind: Any) -> bool:
    signature = plug.block.outport_slot(plug.port).signature
    return signature is not None and issubclass(signature.type, kind)
