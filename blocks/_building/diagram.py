"""bdsim's block diagram, with mends to how it is compiled, started and linearised."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from threading import RLock
from typing import Any
from weakref import WeakKeyDictionary

from bdsim.blockdiagram import BlockDiagram
from bdsim.exceptions import BlockRuntimeError

from swdelay._base import checks as check

from .._adapter import Block, RunState
from .._adapter.compiling import compile_if_edited, filtered_output, refresh
from .._adapter.diagram import HookedDiagram
from .._bdsim_solver.sinks import mend_sinks
from .._bdsim_solver.timeline import OnTimeline, timeline_of
from .._common.engine_only import EngineOnly
from .._common.parameters import Parametrised
from .._common.wiring import comes_late, feeds_only_jitter, waits_for
from .._diagnostics.miswiring import check_wires, explain_gain, explain_widths
from .._drawing import notebook_picture
from .mends import mend

# Few diagrams use every output of these blocks, so bdsim need not remark on it.
_SPARE_OUTPUT = re.compile(
    r"^ *INFORMATION: .*type=(switchedplant|predictor|observer)\b.* not connected\n", re.M
)
_LOCKS: WeakKeyDictionary[Any, RLock] = WeakKeyDictionary()  # a diagram is copied whole


@contextmanager
def reserved(bd: BlockDiagram, *, checked: bool | None = None) -> Iterator["Diagram"]:
    """A diagram, compiled and for this thread alone, since its blocks hold a run's values.

    One from bdsim's own simulator is seen through a `Diagram` that shares its attributes.
    """
    with _LOCKS.setdefault(bd, RLock()):
        diagram = bd
        if not isinstance(bd, Diagram):
            diagram = Diagram()
            diagram.__dict__ = vars(bd)
            diagram.edited = True  # since it keeps no note of that
        if checked is not None:
            diagram.check = checked
        compile_if_edited(diagram)
        yield diagram


class Diagram(HookedDiagram):
    """What `BDSim.blockdiagram` returns."""

    edited = False  # since it was compiled
    jitter_sources: frozenset[Block] = frozenset()  # they may put out inf

    _asks_ports = False  # hides a plant's D from bdsim's search for loops among blocks
    _probes: dict[Any, set[int]] = {}  # noqa: RUF012  the modes that `linearize` meets
    _before_start: Callable[[RunState], None] | None = None

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return notebook_picture(self)

    def compile(self, *args: Any, **options: Any) -> bool:
        self._asks_ports = True
        try:
            with filtered_output(partial(_SPARE_OUTPUT.sub, "")):
                return bool(super().compile(*args, **options))
        finally:
            self._asks_ports, self.edited = False, False

    def connect(self, start: Any, *ends: Any, **options: Any) -> None:
        for plug, wanted in ((start, True), *((end, False) for end in ends)):
            name, is_output = getattr(plug, "__dict__", {}).get("named", ("", wanted))
            if is_output != wanted:
                side, other = (
                    ("an output", "input") if is_output else ("an input", "output")
                )
                check.warn(
                    f"{plug.block.name}.{name} is {side}, so its {other} {plug.port} is "
                    "wired instead; connect takes an output first, and then inputs"
                )
        for end in ends:
            try:
                super().connect(start, end, **options)
            except ValueError as error:
                if str(error).startswith("can only connect"):
                    raise explain_widths(start, end) from None
                raise

    def add_block(self, block: Block) -> Any:
        self.edited = True
        return super().add_block(block)

    def add_wire(self, *args: Any, **options: Any) -> Any:
        self.edited = True
        return super().add_wire(*args, **options)

    def check_flat(self) -> None:
        check_wires(self)
        mend(self.blocklist)

    def keeps_own_time(self, block: Block) -> bool:
        return isinstance(block, Parametrised)

    def allows_infinity(self, block: Block) -> bool:
        return block in self.jitter_sources

    def explain(self, error: BlockRuntimeError) -> str:
        return explain_gain(error)

    def schedule_generate(self) -> None:
        """Order the blocks by what each port needs.

        A plant whose y depends on u comes twice: first for its state, then for y.
        """
        first, waiting, steps = [], [], {}
        for block in self.blocklist:
            through = [comes_late(block[port]) for port in range(block.nout)]
            if not all(through):
                first.append(block)
            if any(through) or not through:
                waiting.append(block)
        plan = [first]
        needs = {
            b: {b.sources[k] for k in waits_for(b) if comes_late(b.inports[k])}
            for b in waiting
        }
        while waiting:
            unknown = set(waiting)
            ready = [b for b in waiting if needs[b].isdisjoint(unknown)]
            assert ready  # `check_wires` has refused a loop
            steps.update(dict.fromkeys(ready, len(plan)))
            waiting = [b for b in waiting if b not in steps]
            if group := [b for b in ready if b.blockclass not in ("sink", "graphics")]:
                plan.append(group)
        self.set_plan(plan, steps)
        jitters = any(getattr(block, "variable", None) for block in self.blocklist)
        sources = filter(feeds_only_jitter, self.blocklist if jitters else ())
        self.jitter_sources = frozenset(sources)

    @contextmanager
    def starting_with(self, first_step: Callable[[RunState], None]) -> Iterator[None]:
        """Have bdsim's solver call a function before it starts the blocks."""
        self._before_start = first_step
        try:
            yield
        finally:
            self._before_start = None

    def start(self, simstate: RunState) -> None:
        """bdsim's solver calls this, and the engine does not."""
        if self._before_start is not None:
            self._before_start(simstate)
        super().start(simstate)
        mend_sinks(self, simstate)
        if timeline := timeline_of(simstate):
            timeline.begin()  # it also warns, if no block of ours is here

    def functions(self, *args: Any, **options: Any) -> Any:
        for block in self.blocklist:
            if isinstance(block, EngineOnly):
                raise ValueError(
                    f"{block.name} runs only on the exact engine, so bdsim cannot analyse "
                    "this diagram; for a linear model, use swdelay.blocks.linearize"
                )
        refresh(self)
        functions = super().functions(*args, **options)
        # Only now, since bdsim has just tried the initial state, whatever the point.
        for block, modes in self._probes.items():
            block._modes_probed = modes
        return functions

    def linearize(self, *args: Any, **options: Any) -> Any:
        """bdsim's `linearize`, in the modes of the operating point."""
        blocks = [b for b in self.blocklist if isinstance(b, OnTimeline)]
        seen: dict[Any, set[int]] = {block: set() for block in blocks}
        self._probes = seen
        try:
            result = super().linearize(*args, **options)
        finally:
            self._probes = {}
            for block in blocks:
                block._modes_probed = None
        for block, modes in seen.items():
            if len(modes) > 1:
                check.warn(
                    f"{block.name}: the operating point is on the border of modes "
                    f"{sorted(modes)}, so the result mixes them; move x into one"
                )
        return result
