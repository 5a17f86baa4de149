"""BDSim() with no arguments, wherever it is called."""

import os
import subprocess
import sys

import pytest
from diagrams import chain, run

from swdelay.blocks import BDSim

SCRIPT = """
from swdelay.blocks import BDSim
sim = BDSim()
bd = sim.blockdiagram()
line, area = bd.DELAYLINE(bd.clock(0.1), 0.5), bd.INTEGRATOR()
bd.connect(bd.CONSTANT(1), line)
bd.connect(line, area)
bd.connect(area, bd.SCOPE())
bd.compile()
print("area", sim.run(bd, T=1, solver={solver!r}).x[-1, 0].round(9))
"""


@pytest.fixture
def command_line(monkeypatch):
    monkeypatch.delenv("PYTEST_VERSION")
    return lambda line: monkeypatch.setattr(sys, "argv", line.split())


def test_a_script_with_flags_and_no_display(solver, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT.format(solver=solver))
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND")
    done = subprocess.run(
        [sys.executable, script, "--set", "delayline.0:delay=0.25", "--users", "3", "-q"],
        env={name: value for name, value in os.environ.items() if name not in hidden},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.stdout.strip(), done.stderr) == ("area 0.75", "")


def test_in_a_test(solver, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["run_tests.py", "-s", "-p", "no:cacheprovider"])
    sim = BDSim()
    bd = sim.blockdiagram()
    chain(bd, bd.CONSTANT(1), bd.DELAYLINE(bd.clock(0.1), 0.5), bd.INTEGRATOR(), bd.SCOPE())
    assert run(bd, 1, sim=sim).x[-1, 0] == pytest.approx(0.5)
    assert sim.options.outfile is None


@pytest.mark.parametrize(
    "program", ["lib/ipykernel_launcher.py", "lib/pytest/__main__.py", "bin/sphinx-build"]
)
def test_the_flags_of_a_host_are_left_alone(command_line, program):
    command_line(f"{program} -q -s --f=kernel.json")
    assert not BDSim().options.quiet
    assert len(sys.argv) == 4


@pytest.mark.parametrize("flags", ["--dt fast", "-s 3", "--m 1"])
def test_flags_that_bdsim_cannot_read(command_line, flags):
    command_line(f"script.py {flags}")
    with pytest.warns(UserWarning, match="sysargs=False"):
        assert BDSim().options.setparam == []
    assert sys.argv[1:] == flags.split()
