"""bdsim's block diagram, with mends to how it is compiled, started and linearised."""

import re
from dataclasses import astuple
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np
from bdsim.blockdiagram import BlockDiagram
from bdsim.signature import Signature

from swdelay._base import checks as check

from .._adapter.compiling import filtered_output, refresh
from .._bdsim_solver.sinks import mend_sinks
from .._bdsim_solver.timeline import OnTimeline
from .._common.parameters import Parametrised
from .._common.wiring import feeds_only_jitter, feeds_through, is_numeric
from .._diagnostics.miswiring import check_wires, explain_gain, explain_widths
from .._drawing import notebook_picture

# Few diagrams use every output of these blocks, so bdsim need not remark on it.
_SPARE_OUTPUT = re.compile(
    r"^ *INFORMATION: .*type=(switchedplant|predictor|observer)\b.* not connected\n", re.M
)


class Diagram(BlockDiagram):
    """What `BDSim.blockdiagram` returns."""

    _asks_ports = False  # hides a plant's D from bdsim's search for loops among blocks
    _probes: dict[Any, set[int]] = {}  # noqa: RUF012  the modes that `linearize` meets

    _on_engine = False  # from when the engine is ready until the run ends
    _unbounded: Any = ()  # the blocks that may put out inf
    _edited = False  # since it was compiled

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return notebook_picture(self)

    def compile(self, *args: Any, **options: Any) -> bool:
        self._asks_ports = True
        try:
            with filtered_output(partial(_SPARE_OUTPUT.sub, "")):
                return bool(super().compile(*args, **options))
        finally:
            self._asks_ports, self._edited = False, False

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

    def clock(self, *args: Any, **options: Any) -> Any:
        clock = super().clock(*args, **options)
        clock._identity = uuid4()
        return clock

    def add_block(self, block: Any) -> Any:
        self._edited = True
        return super().add_block(block)

    def add_wire(self, *args: Any, **options: Any) -> Any:
        self._edited = True
        return super().add_wire(*args, **options)

    def _elide_subsystem_ports(self) -> list[str]:
        """The step of `compile` after which the diagram is flat."""
        problems = super()._elide_subsystem_ports()
        for block in self.blocklist:
            block.bd = self
        self._gather_clocks()
        if not problems:
            check_wires(self)
        return list(problems)

    def _gather_clocks(self) -> None:
        """List the clocks of subsystems too, each with the blocks that it drives here."""
        own = {_identity(c): c for c in self.clocklist if c.bd is self}
        for block in self.blocklist:
            for attribute in ("_clock", "clock"):
                clock = vars(block).get(attribute)
                if not hasattr(clock, "blocklist") or clock in self.clocklist:
                    continue
                # A SUBSYSTEM copies its blocks, and with them a clock of this diagram.
                clock = vars(block)[attribute] = own.get(_identity(clock), clock)
                if clock not in self.clocklist:
                    if any(other.name == clock.name for other in self.clocklist):
                        clock.name += (
                            f"_{len(self.clocklist)}"  # it names a field of the log
                        )
                    self.clocklist.append(clock)
        for clock in self.clocklist:
            driven = [
                b
                for b in self.blocklist
                if b._clock is clock and b.ndstates and not isinstance(b, Parametrised)
            ]
            kept = [b for b in clock.blocklist if b in driven]
            clock.blocklist = kept + [b for b in driven if b not in kept]

    def schedule_generate(self) -> None:
        """Order the blocks by what each port needs.

        A plant whose y depends on u comes twice: first for its state, then for y.
        """
        first, waiting = [], []
        for block in self.blocklist:
            through = [feeds_through(block[port]) for port in range(block.nout)]
            block._sequence = 0
            if not all(through):
                first.append(block)
            if any(through) or not through:
                waiting.append(block)
        self.plan = [first]
        while waiting:
            unknown = set(waiting)
            ready = [
                b
                for b in waiting
                if not any(p.block in unknown and feeds_through(p) for p in b.inports)
            ]
            assert ready  # `check_wires` has refused a loop
            for block in ready:
                block._sequence = len(self.plan)
                unknown.remove(block)
            waiting = [b for b in waiting if b in unknown]
            if group := [b for b in ready if b.blockclass not in ("sink", "graphics")]:
                self.plan.append(group)
        self._unbounded = set(
            filter(
                feeds_only_jitter,
                self.blocklist
                if any(getattr(b, "variable", None) for b in self.blocklist)
                else (),
            )
        )

    def _record_signatures(self) -> None:
        super()._record_signatures()
        for block in self.blocklist:
            for slot in block._outport_slots:
                if is_numeric(slot.value):
                    slot.signature = _AnyReal(*astuple(slot.signature))

    def start(self, simstate: Any) -> None:
        if self._on_engine:
            simstate.swdelay_attempt.open_figures()
            return
        super().start(simstate)
        mend_sinks(self, simstate)
        if hasattr(simstate, "swdelay_timeline"):
            simstate.swdelay_timeline.begin()  # it also warns, if no block of ours is here

    def evaluate(self, *args: Any, **options: Any) -> None:
        if not self._on_engine:
            super().evaluate(*args, **options)

    def _handle_block_runtime_error(self, error: Any) -> None:
        """bdsim prints what went wrong, and then raises only "Fatal failure"."""
        try:
            super()._handle_block_runtime_error(error)
        except RuntimeError as fatal:
            cause = explain_gain(error) or fatal.__cause__
            fatal.args = (f"{fatal} in {error.block.name}: {cause}",)
            raise

    def _check_published(self, block: Any, *context: Any) -> None:
        if block not in self._unbounded:
            super()._check_published(block, *context)

    def functions(self, *args: Any, **options: Any) -> Any:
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


class _AnyReal(Signature):
    """Lets a signal pass between integers and floats, as that of CLIP(0, 1) does."""

    def matches_value(self, value: Any) -> bool:
        return is_numeric(value) and np.shape(value) == (self.shape or ())


def _identity(clock: Any) -> Any:
    """What a clock shares with its copies. One of ours keeps it if its period is set."""
    return getattr(clock, "_identity", (clock.name, clock.T, clock.offset))
