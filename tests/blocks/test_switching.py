"""The plant, the selector and the scheduler, each among stock blocks."""

import control as ct
import numpy as np
import pytest
from diagrams import SIM, changes, run
from independent import mode, relay
from numpy.testing import assert_allclose

import swdelay as sd

pytestmark = pytest.mark.usefixtures("solver")

SPIN = mode([[0, -1], [1, 0]])
TIGHT = {"solver_args": {"rtol": 1e-11, "atol": 1e-12}}


def driven(system, x0, T, source=lambda bd: bd.CONSTANT(0), **options):
    bd = SIM.blockdiagram()
    plant = bd.SWITCHEDPLANT(system, x0=x0)
    bd.connect(source(bd), plant.u)
    return run(bd, T, watch=[plant.mode, plant.y], **options)


def test_outputs_with_feedthrough():
    system = sd.SwitchedSystem(
        [ct.ss(0, 1, 2, 10), ct.ss(0, 1, 3, 20)], sd.Threshold(1, 1.5)
    )
    out = driven(system, 0, 2, lambda bd: bd.CONSTANT(1))
    assert_allclose(changes(out), [1.5])
    assert_allclose(out.y[:, 1], np.where(out.y[:, 0], 3 * out.t + 20, 2 * out.t + 10))


def test_brief_visit_inside_a_solver_step():
    system = sd.SwitchedSystem([SPIN] * 2, sd.Threshold([0, 1], 1 - 1e-6))
    half = np.arccos(1 - 1e-6)
    assert_allclose(
        changes(driven(system, [1, 0], 3)) - np.pi / 2, [-half, half], rtol=1e-2
    )


def test_slide_under_a_rising_input():
    # x = 0.375 - t + t^2 / 2 meets the surface at 0.5, and the input frees it at 1.
    out = driven(relay(), 0.375, 3, lambda bd: bd.TIME())
    assert abs(out.x[(out.t > 0.5) & (out.t < 1)]).max() < 1e-8
    assert out.x[-1, 0] == pytest.approx(2, abs=1e-7)


def test_sliding_on_a_circle():
    modes = [mode([[1, -2], [2, 1]]), mode([[-3, -6], [6, -3]])]
    system = sd.SwitchedSystem(modes, sd.Ellipsoidal(np.eye(2), 1))
    out = driven(system, [np.exp(-1), 0], 3, **TIGHT)
    assert_allclose(out.x[-1], [np.cos(8), np.sin(8)], atol=1e-7)


@pytest.mark.parametrize("push", [0, 1, -1])
def test_start_at_the_origin(push):
    system = sd.reference_example(delay=0)[0]
    out = driven(system, 0, 1, lambda bd: bd.CONSTANT(push), **TIGHT)
    assert_allclose(out.x.T, sd.open_loop_response(system, out.t, push, 0).x, atol=1e-7)


def test_function_law():
    system = sd.SwitchedSystem([SPIN] * 2, sd.FunctionLaw(lambda x: x[1] > 0.5, 2))
    assert_allclose(
        changes(driven(system, [1, 0], 3)), [np.pi / 6, 5 * np.pi / 6], atol=1e-7
    )


@pytest.mark.parametrize(
    "law", [sd.Threshold(1, 0, 1e-7), sd.FunctionLaw(lambda x: x[0] > 0, 2)]
)
def test_chatter_stops_the_run_with_advice(law, solver):
    with pytest.warns(RuntimeWarning, match=r"t = 1.*pile up.*\[0, 1\].*hysteresis"):
        out = driven(relay().replace(law=law), 1, 5)
    # The engine gives up after 50,000 switches, and bdsim's solver after 500.
    assert out.t[-1] == pytest.approx(1, abs=0.03 if solver == "exact" else 1e-3)


def test_a_stock_relay_loop_with_no_band_slides_or_stops(solver):
    bd = SIM.blockdiagram()
    x, selector = bd.INTEGRATOR(x0=1), bd.MODESELECTOR(sd.Threshold(1, 0))
    push = bd.FUNCTION(lambda mode: 1.0 - 2 * mode)
    for source, target in ((x, selector), (selector, push), (push, x)):
        bd.connect(source, target)
    if solver == "exact":
        out = run(bd, 5)
        assert out.t[-1] == 5
        assert_allclose(out.x[:, 0], np.maximum(1 - out.t, 0), atol=1e-13)
        return
    with pytest.warns(RuntimeWarning, match="pile up.*hysteresis"):
        assert run(bd, 5).t[-1] == pytest.approx(1, abs=1e-4)


def test_divergence_stops_the_run():
    with pytest.warns(RuntimeWarning, match="diverged"):
        out = driven(sd.SwitchedSystem(mode(100)), 1, 10)
    assert out.t[-1] == pytest.approx(np.log(1e150) / 100, rel=1e-2)


def test_gap_gives_the_state():
    system = sd.SwitchedSystem([mode(0)] * 2, sd.Polyhedral([(1, 2), (-1, -3)]))
    with pytest.raises(ValueError, match=r"gap.*\[(2\.0|1\.9999)"):
        driven(system, 0, 5, lambda bd: bd.CONSTANT(1))


def test_a_delayed_plant_with_no_line_gets_a_warning():
    with pytest.warns(UserWarning, match="DELAYLINE") as caught:
        driven(relay(0.1, delay=1), 1, 0.5)
    assert len(caught) == 1


def test_mode_from_any_signal():
    bd = SIM.blockdiagram()
    plant = bd.SWITCHEDPLANT(relay(), external_mode=True)
    hold = bd.ZOH(bd.clock(1))
    bd.connect(bd.CONSTANT(0), plant.u)
    bd.connect(bd.CONSTANT(1), hold)
    bd.connect(hold, plant.mode)
    assert run(bd, 3).x[-1, 0] == pytest.approx(1 - 2)


def sine_through_selector(clock_period):
    bd = SIM.blockdiagram()
    clock = bd.clock(clock_period) if clock_period else None
    selector = bd.MODESELECTOR(sd.Threshold([0, 1], 0, hysteresis=0.5), clock)
    wave = bd.LTI_SS(A=SPIN.A, B=SPIN.B, C=SPIN.C, x0=[np.cos(0.1), -np.sin(0.1)])
    bd.connect(bd.CONSTANT(0), wave)
    bd.connect(wave, selector)
    return run(bd, 6, watch=[selector])


def test_selector_switches_at_the_edges_of_its_band():
    expected = np.array([1, 7]) * np.pi / 6 + 0.1
    assert_allclose(changes(sine_through_selector(None)), expected, atol=1e-7)


def test_clocked_selector_has_no_lag_but_remembers_only_at_ticks():
    out = sine_through_selector(3)  # the state is inside the band at both ticks
    clear = abs(out.x[:, 1] - 0.5) > 1e-12
    assert (out.y[:, 0] == (out.x[:, 1] > 0.5))[clear].all()
    out = sine_through_selector(1)
    assert out.y[(out.t > 0.7) & (out.t < 3.7), 0].all()


def test_selector_passes_a_held_signal_on_within_the_tick():
    bd = SIM.blockdiagram()
    clock = bd.clock(0.1)
    hold, selector = bd.ZOH(clock), bd.MODESELECTOR(sd.Threshold(1, 0.45, 0.01))
    line = bd.DELAYLINE(clock, 0.2)
    for source, target in ((bd.TIME(), hold), (hold, selector), (selector, line)):
        bd.connect(source, target)
    bd.connect(line, bd.INTEGRATOR())
    assert run(bd, 1).x[-1, 0] == pytest.approx(0.3)


def scheduled(gains, x, mode, **options):
    bd = SIM.blockdiagram()
    scheduler = bd.GAINSCHEDULER(gains, **options)
    bd.connect(bd.CONSTANT(x), scheduler.x)
    bd.connect(bd.CONSTANT(mode), scheduler.mode)
    return run(bd, 1, watch=[scheduler]).y[-1].tolist()


def test_scheduler_reads_gains_as_typed():
    assert scheduled([[1, 2], [3, 4]], [1, 10], 1) == [-43]
    assert scheduled([1, 2], [1, 10], 1, sign=1) == [21]
    assert scheduled([1, 2], 5, 1) == [-10]
    assert scheduled(3, 5, 1) == [-15]
    assert scheduled([np.eye(2), 2 * np.eye(2)], [1, 10], 1.0) == [-2, -20]


@pytest.mark.parametrize("bad", [2, -1, 0.5])
def test_scheduler_refuses_a_mode_it_has_no_gain_for(bad):
    with pytest.raises(RuntimeError) as caught:
        scheduled([1, 2], 5, bad)
    assert "mode must be a whole number from 0 to 1" in str(caught.value.__cause__)


def test_scheduler_takes_its_shape_and_its_warning_from_the_plant():
    system = sd.SwitchedSystem([mode(np.eye(2), np.eye(2))] * 2, sd.Threshold([1, 0], 0))
    bd = SIM.blockdiagram()
    plant, scheduler = bd.SWITCHEDPLANT(system, x0=1), bd.GAINSCHEDULER(-np.diag([2, 3]))
    bd.connect(plant.x, scheduler.x)
    bd.connect(plant.mode, scheduler.mode)
    bd.connect(scheduler, plant.u)
    with pytest.warns(UserWarning, match="sign=1"):
        out = run(bd, 1)
    assert_allclose(out.x[-1], np.exp([3, 4]), rtol=1e-7)


def test_predictor_refuses_a_clock_with_an_offset():
    bd = SIM.blockdiagram()
    with pytest.raises(ValueError, match="clock must have no offset"):
        bd.PREDICTOR(bd.clock(0.1, offset=0.05), relay())
