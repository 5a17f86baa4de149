"""bdsim's simulator, with our blocks and with defaults that work anywhere."""

import io
import os
import re
import sys
from contextlib import redirect_stderr
from importlib.util import find_spec
from typing import Any

import bdsim
from bdsim.blockdiagram import BlockDiagram
from bdsim.run_sim import Options

from swdelay._base import checks as check

from ._adapter.compiling import refresh
from ._adapter.runs import Request, allow_parameters
from ._building.diagram import Diagram, reserved
from ._building.factories import add_factories
from ._building.mends import mend
from ._common.parameters import OUR_BLOCKS
from ._running import simulate

_TOOLBOXES = ("roboticstoolbox", "machinevisiontoolbox")
# Programs that run a user's code, and whose command line is their own.
_HOSTS = re.compile(
    r"(^|[\\/ ])(py\.?test|unittest|ipython3?|\w*kernel_launcher|ipykernel|marimo|"
    r"sphinx(-build)?)(\.py|\.exe|[\\/]__main__\.py)?$"
)


class BDSim(bdsim.BDSim):
    """bdsim's simulator, with a factory for each of our blocks on every diagram.

    It takes the arguments of ``bdsim.BDSim``, and needs none. It reads bdsim's flags from
    a script's command line, but not from that of a notebook or a test runner.

    Examples
    --------
    >>> from swdelay.blocks import BDSim
    >>> bd = BDSim().blockdiagram()
    >>> bd.DELAYLINE(bd.clock(0.1), 0.55).name
    'delayline.0'
    """

    def __init__(
        self,
        banner: bool = True,
        packages: str | None = None,
        load: bool = True,
        toolboxes: bool | None = None,
        **options: Any,
    ) -> None:
        names = dict.fromkeys([*(packages or "swdelay").split(":"), "swdelay"])
        if toolboxes is None:
            toolboxes = any(map(find_spec, _TOOLBOXES))
        if "sysargs" not in options:
            options["sysargs"] = _command_line_is_for_bdsim()
        if _in_a_test():
            options.setdefault("hold", False)  # nobody is there to close the figures
        super().__init__(banner, ":".join(names), load, toolboxes, **options)

    def blockdiagram(self, name: str | None = None) -> Any:
        """A new, empty diagram."""
        diagram = Diagram(name=name)
        diagram.runtime = self
        add_factories(diagram, OUR_BLOCKS)
        return diagram

    def run(
        self,
        bd: Any,
        T: float = 5,
        dt: float | None = None,
        max_step: float | None = None,
        solver: str | None = None,
        solver_args: dict[str, Any] | None = None,
        *args: Any,
        **options: Any,
    ) -> Any:
        """Run a diagram, and return bdsim's log. Its ``solver`` says what ran.

        With no `solver`, swdelay's engine runs the diagram if it can; if not, a warning
        names the block in the way, and bdsim's solver does. The engine's runs are
        ``"exact"``, or ``"approximate"`` if some Python could only be sampled.
        ``solver="exact"`` refuses anything less, and any other name is bdsim's solver.
        The other arguments are bdsim's. Threads that run one diagram take turns.

        Examples
        --------
        >>> from swdelay.blocks import BDSim
        >>> sim = BDSim(quiet=True)
        >>> bd = sim.blockdiagram()
        >>> lag = bd.LTI_SISO(1, [1, 1])
        >>> bd.connect(bd.STEP(T=0), lag)
        >>> out = sim.run(bd, T=1)
        >>> out.solver, bool(abs(out.x[-1, 0] - (1 - np.exp(-1))) < 1e-14)
        ('exact', True)
        """
        check.instance(bd, BlockDiagram, "bd", "make one with blockdiagram()")
        check.number(T, "T")
        request = Request.of(T, dt, max_step, solver, solver_args, *args, **options)
        with reserved(bd, checked=bool(request.option(self, "check"))) as diagram:
            outcome = simulate(self, diagram, request)
        outcome.log["solver"] = outcome.solver
        return outcome.deliver(diagram, outcome.log)

    def update_parameters(self, bd: Any, values: dict[str, Any] | None = None) -> None:
        """Apply `setparam=` and ``--set``, as `run` does before it starts the blocks."""
        allow_parameters(bd)
        super().update_parameters(bd, values)
        mend(bd.blocklist)
        refresh(bd)


def _in_a_test() -> bool:
    return "_pytest" in sys.modules and "PYTEST_VERSION" in os.environ


def _command_line_is_for_bdsim() -> bool:
    if len(sys.argv) < 2 or _in_a_test() or _HOSTS.search(sys.argv[0]):
        return False
    argv, complaint = sys.argv, io.StringIO()
    try:
        with redirect_stderr(complaint):
            settings = Options().setparam
        trouble = next((f"--set {s}" for s in settings if not re.match(r".+:\w+=", s)), "")
    except SystemExit as stop:
        if not stop.code:  # --help
            raise
        trouble = complaint.getvalue().rpartition("error: ")[2].strip()
    finally:
        sys.argv = argv  # bdsim removes the flags that it has read
    if trouble:
        check.warn(
            f"bdsim cannot read the command line ({trouble}), and ignores all of it; "
            "if the flags are your script's own, say BDSim(sysargs=False)"
        )
    return not trouble
