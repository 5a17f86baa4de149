"""The five blocks together."""

import subprocess
import sys
import tracemalloc

import bdsim
import numpy as np
import pytest
from diagrams import SIM, rerun, run, wire_controller, wire_loop
from hypothesis import example, given, settings
from independent import law_kinds, mode, random_system, seeds
from numpy.testing import assert_allclose

import swdelay as sd
from swdelay import blocks

# Random gains sometimes look like gains of the wrong sign.
pytestmark = [
    pytest.mark.filterwarnings("ignore:gains leave"),
    pytest.mark.usefixtures("solver"),
]

X0 = [2, -1]


def expected(system, gains, dt, times, x0=X0, history=0, method="exact"):
    controller = sd.PredictorFeedback(system, gains, dt, method=method)
    return sd.closed_loop_response(system, controller, times, x0, input_history=history).x.T


def test_the_papers_diagram_matches_the_function_twice():
    system, gains = sd.reference_example()
    bd = SIM.blockdiagram()
    wire_loop(bd, bd.clock(1e-3), system, gains, X0)
    first, second = run(bd, 2.2), rerun(bd, 2.2)
    assert_allclose(first.x, expected(system, gains, 1e-3, first.t), atol=1e-9)
    assert (second.x == first.x).all()


@pytest.mark.parametrize("external", [True, False])
@pytest.mark.parametrize(
    ("delay", "band", "options"),
    [
        (1, 0, {}),  # slides
        (0, 0.01, {}),
        (0.004, 0.01, {}),
        (0.255, 0.01, {"history": np.cos}),
        (0.3, 0.01, {"history": np.arange(30) / 10, "method": "euler"}),
    ],
)
def test_other_delays_bands_and_histories(external, delay, band, options):
    system, gains = sd.reference_example(delay, band)
    bd = SIM.blockdiagram()
    wire_loop(bd, bd.clock(0.01), system, gains, X0, external, **options)
    out = run(bd, 2.2)
    assert_allclose(out.x, expected(system, gains, 0.01, out.t, **options), atol=1e-7)


@given(seeds, law_kinds)
@settings(max_examples=15)
@example(0, "max")  # a slide ends on a surface that repels
@example(60, "threshold")  # a slide begins on a logged time
def test_random_plants(seed, kind):
    rng = np.random.default_rng(seed)
    band = 0.1 * (seed % 3 or kind == "polyhedra")
    system = random_system(rng, kind, rng.uniform(0, 0.3), band)
    gains = rng.normal(size=(system.nmodes, system.ninputs, system.nstates))
    x0 = rng.normal(size=system.nstates)
    bd = SIM.blockdiagram()
    wire_loop(bd, bd.clock(0.01), system, gains, x0, external=bool(seed % 2))
    out = run(bd, 1)
    assert_allclose(out.x, expected(system, gains, 0.01, out.t, x0), atol=1e-6)


def test_two_loops_on_two_clocks_beside_a_stock_hold():
    system, gains = sd.reference_example(0.3)
    bd = SIM.blockdiagram()
    slow = bd.clock(0.02)
    plant = wire_loop(bd, bd.clock(0.01), system, gains, X0)
    wire_loop(bd, slow, system, gains, [1, 1])
    for clock in (slow, bd.clock(0.013)):
        bd.connect(plant, bd.ZOH(clock, x0=X0))
    out = run(bd, 1.5)
    assert_allclose(out.x[:, :2], expected(system, gains, 0.01, out.t), atol=1e-7)
    assert_allclose(out.x[:, 2:], expected(system, gains, 0.02, out.t, [1, 1]), atol=1e-7)


@pytest.mark.parametrize("own_clock", [True, False])
def test_controller_in_a_subsystem(own_clock):
    system, gains = sd.reference_example(0.3)
    bd, inner = SIM.blockdiagram(), SIM.blockdiagram()
    clock = (inner if own_clock else bd).clock(0.01)
    ports = inner.INPORT(2)
    line = wire_controller(inner, clock, system, gains, X0, ports[0], ports[1])
    inner.connect(line, inner.OUTPORT(1))
    plant, controller = bd.SWITCHEDPLANT(system, x0=X0), bd.SUBSYSTEM(inner)
    bd.connect(plant[0], controller[0])
    bd.connect(plant[1], controller[1])
    bd.connect(controller, plant)
    out = run(bd, 1.5)
    assert_allclose(out.x, expected(system, gains, 0.01, out.t), atol=1e-7)


def test_whole_loop_in_a_subsystem_used_twice():
    system, gains = sd.reference_example(0.3)
    bd, inner = SIM.blockdiagram(), SIM.blockdiagram()
    plant = wire_loop(inner, inner.clock(0.01), system, gains, X0)
    inner.connect(plant, inner.OUTPORT(1))
    inner.connect(inner.INPORT(1), inner.NULL())
    copies = [bd.SUBSYSTEM(inner) for _ in range(2)]
    bd.connect(bd.CONSTANT(0), *copies)
    for copy in copies:
        bd.connect(copy, bd.NULL())
    out = run(bd, 1.5)
    assert_allclose(out.x, np.tile(expected(system, gains, 0.01, out.t), 2), atol=1e-7)


def test_a_hold_before_the_predictor_adds_no_lag():
    system, gains = sd.reference_example(0.3)
    bd = SIM.blockdiagram()
    clock = bd.clock(0.01)
    plant, sensor = bd.SWITCHEDPLANT(system, x0=X0), bd.ZOH(clock, x0=X0)
    bd.connect(plant.x, sensor)
    bd.connect(wire_controller(bd, clock, system, gains, X0, sensor, plant.mode), plant.u)
    out = run(bd, 1)
    assert_allclose(out.x, expected(system, gains, 0.01, out.t), atol=1e-7)


def test_scope_and_watch():
    system, gains = sd.reference_example(0.3)
    sim = blocks.BDSim(sysargs=False, quiet=True, progress=False, hold=False, backend="Agg")
    bd = sim.blockdiagram()
    plant = wire_loop(bd, bd.clock(0.05), system, gains, X0, external=False)
    scope = bd.SCOPE(vector=2)
    bd.connect(plant.y, scope)
    bd.compile()
    out = rerun(bd, 1, sim, watch=[plant.y, "predictor.0[1]"])
    assert_allclose(out.y[:, :2], out.x)
    assert set(out.y[:, 2]) == {0, 1}
    assert_allclose(scope.ax.lines[0].get_ydata()[-1], out.x[-1, 0])


def test_memory_does_not_grow_as_delay_times_duration():
    def peak(delay):
        system = sd.SwitchedSystem(mode(-1), delay=delay)
        bd = SIM.blockdiagram()
        wire_loop(bd, bd.clock(0.01), system, 1, 1, external=False)
        tracemalloc.start()
        run(bd, 2)
        with_delay = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return with_delay

    logged_buffer = 8 * 10_000 * 200
    assert peak(100) - peak(0.01) < logged_buffer / 5


def test_a_diverging_prediction_stops_the_run_and_keeps_it():
    system = sd.SwitchedSystem(mode(50), delay=2)
    bd = SIM.blockdiagram()
    wire_loop(bd, bd.clock(0.1), system, 0, 1, external=False)
    with pytest.warns(RuntimeWarning, match="prediction.*diverged"):
        out = run(bd, 20)
    assert 4.5 < out.t[-1] < 5.5


def test_blocks_as_classes_and_after_a_plain_simulator():
    bd = bdsim.BDSim(sysargs=False, quiet=True).blockdiagram()
    line = blocks.DelayLine(bd.clock(0.1), 0.2, bd=bd)
    assert type(SIM.blockdiagram().DELAYLINE(bd.clock(0.1), 0.2)) is type(line)


def test_bdsim_finds_the_blocks_by_package_name(tmp_path):
    script = (
        "import bdsim\n"
        "bd = bdsim.BDSim(sysargs=False, packages='swdelay').blockdiagram()\n"
        "import swdelay as sd\n"
        "system, gains = sd.reference_example()\n"
        "clock = bd.clock(0.1)\n"
        "bd.SWITCHEDPLANT(system), bd.MODESELECTOR(system.law), bd.DELAYLINE(clock, 1)\n"
        "bd.PREDICTOR(clock, system), bd.GAINSCHEDULER(gains)\n"
        "print(len(bd), 'blocks')\n"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, text=True
    )
    assert "5 blocks" in printed
