"""Diagrams that bdsim alone gets wrong. Each is right here, or gets a warning."""

from contextlib import nullcontext

import control as ct
import numpy as np
import pytest
from diagrams import SIM, chain, changes, rerun, run, wire_loop
from independent import mode
from numpy.testing import assert_allclose

import swdelay as sd
from swdelay.blocks import BDSim

pytestmark = pytest.mark.usefixtures("solver")

TIGHT = {"solver_args": {"rtol": 1e-10, "atol": 1e-12}}


def warns_unless_exact(solver, match):
    return nullcontext() if solver == "exact" else pytest.warns(UserWarning, match=match)


def rising_plant(bd):
    """x = t, which enters mode 1 at t = 0.5."""
    plant = bd.SWITCHEDPLANT(sd.SwitchedSystem([mode(0)] * 2, sd.Threshold(1, 0.5)))
    bd.connect(bd.CONSTANT(1), plant.u)
    return plant


def subsystem(bd, build):
    inner = SIM.blockdiagram()
    chain(inner, inner.INPORT(1), build(inner), inner.OUTPORT(1))
    return bd.SUBSYSTEM(inner)


@pytest.mark.parametrize(
    ("dt", "delay", "T"),
    [(1e-13, 5.5e-13, 3e-12), (1e-9, 5.5e-9, 3e-8)],
)
def test_times_too_close_for_bdsim(solver, dt, delay, T):
    bd = SIM.blockdiagram()
    chain(bd, bd.CONSTANT(1 / T), bd.DELAYLINE(bd.clock(dt), delay), bd.INTEGRATOR())
    with warns_unless_exact(solver, "unit of time"):
        out = run(bd, T)
    if solver == "exact":
        assert out.x[-1, 0] == pytest.approx(1 - delay / T)


@pytest.mark.parametrize("offset", [-5e-7, 5e-7])
def test_events_too_close_for_bdsim(solver, offset):
    bd = SIM.blockdiagram()
    chain(bd, bd.CONSTANT(1e4), bd.DELAYLINE(bd.clock(2e-5), 5e-5), bd.INTEGRATOR())
    chain(bd, bd.TIME(), bd.ZOH(bd.clock(5e-5, offset=offset)))
    with warns_unless_exact(solver, "moved the event.*unit of time"):
        assert run(bd, 2e-4).x[-1, 0] == pytest.approx(1.5, rel=1e-2)


def test_a_fast_clock_that_bdsim_resolves_gets_no_warning():
    bd = SIM.blockdiagram()
    chain(bd, bd.CONSTANT(1e4), bd.DELAYLINE(bd.clock(2e-5), 5e-5), bd.INTEGRATOR())
    assert run(bd, 2e-4).x[-1, 0] == pytest.approx(1.5)


@pytest.mark.parametrize("delay", [0.001, 0.1, 0.3, 0.55])
@pytest.mark.parametrize("held", [False, True])
def test_linear_keeps_a_jump_sharp_and_on_time(delay, held):
    bd = SIM.blockdiagram()
    clock = bd.clock(0.1)
    line = bd.DELAYLINE(clock, delay, interpolation="linear")
    source = [bd.STEP(T=0.95), bd.ZOH(clock)] if held else [bd.STEP(T=1)]
    chain(bd, *source, line, bd.INTEGRATOR())
    out = run(bd, 2, watch=[line], dt=0.013)
    assert set(out.y[:, 0].round(9)) == {0, 1}
    assert_allclose(out.x[:, 0], np.maximum(out.t - 1 - delay, 0), atol=1e-12)


@pytest.mark.parametrize("delays", [(0.03, 0.07), (0.2, 0.35), (0.1, 0.04)])
def test_linear_lines_carry_a_ramp_with_a_jump(delays):
    for series in ([delays[0]], [0.2, delays[1]]):
        bd = SIM.blockdiagram()
        clock, total = bd.clock(0.1), bd.SUM("++")
        bd.connect(bd.RAMP(T=0), total[0])
        bd.connect(bd.STEP(T=1), total[1])
        lines = [bd.DELAYLINE(clock, d, interpolation="linear") for d in series]
        chain(bd, total, *lines, bd.INTEGRATOR())
        out = run(bd, 2, watch=[lines[-1]], dt=0.0137)
        late = out.t - sum(series)
        smooth = (late > 0.11) & (abs(late - 1) > 1e-9)
        assert_allclose(out.y[smooth, 0], (late + (late > 1))[smooth], atol=1e-12)


def test_linear_keeps_a_jump_in_the_history_sharp():
    bd = SIM.blockdiagram()
    line = bd.DELAYLINE(bd.clock(0.1), 0.55, lambda t: float(t >= -0.3), "linear")
    chain(bd, bd.CONSTANT(0), line, bd.INTEGRATOR())
    assert run(bd, 1).x[-1, 0] == pytest.approx(0.3)


def test_feedback_of_x_round_a_plant_with_feedthrough():
    bd = SIM.blockdiagram()
    plant = bd.SWITCHEDPLANT(sd.SwitchedSystem(ct.ss(0, 1, 1, 3)), x0=1)
    line = bd.DELAYLINE(bd.clock(0.5), 0.5)
    chain(bd, plant.x, bd.GAIN(-2), plant.u)
    chain(bd, plant.y, bd.GAIN(2), line, bd.INTEGRATOR())
    out = run(bd, 1, watch=[plant.y], **TIGHT)
    assert_allclose(out.y[:, 0], -5 * np.exp(-2 * out.t), rtol=1e-8)
    assert out.x[-1, 1] == pytest.approx(-5)


@pytest.mark.parametrize("wire", [False, True])
def test_a_loop_through_y_is_algebraic(wire):
    bd = SIM.blockdiagram()
    plant = bd.SWITCHEDPLANT(sd.SwitchedSystem(ct.ss(0, 1, 1, 3)))
    chain(bd, plant.y, bd.DELAYLINE(bd.clock(1), 0) if wire else bd.GAIN(-2), plant.u)
    with pytest.raises(RuntimeError, match=r"switchedplant.*algebraic loop.*feed back x"):
        bd.compile()


def test_a_line_reads_the_present_state():
    bd = SIM.blockdiagram()
    line = bd.DELAYLINE(bd.clock(0.5), 0.5)
    chain(bd, bd.STATE(), bd.GAIN(-1), line, bd.INTEGRATOR(x0=1))
    ends = [out.x[-1, 0] for out in (run(bd, 2), rerun(bd, 2), rerun(bd, 2))]
    assert_allclose(ends, -0.25)


def test_a_line_reads_the_present_sampled_state():
    bd = SIM.blockdiagram()
    clock = bd.clock(0.5)
    line = bd.DELAYLINE(clock, 0.2)
    chain(bd, bd.CONSTANT(1), bd.ZOH(clock))
    chain(bd, bd.STATE_S(clock), line, bd.INTEGRATOR())
    assert_allclose(changes(run(bd, 2, watch=[line])), [0.7])


@pytest.mark.parametrize("dt", [None, 0.3])
@pytest.mark.parametrize("func", [None, lambda mode: mode == 1, lambda mode: mode - 0.5])
def test_stop_on_a_mode(func, dt):
    bd = SIM.blockdiagram()
    bd.connect(rising_plant(bd).mode, bd.STOP(func))
    assert run(bd, 1000, dt=dt).t[-1] == pytest.approx(0.5, abs=1e-8)


def test_stop_on_what_leaves_a_line():
    bd = SIM.blockdiagram()
    line = bd.DELAYLINE(bd.clock(0.1), 0.55)
    chain(bd, bd.STEP(T=1), line, bd.INTEGRATOR())
    bd.connect(line, bd.STOP())
    assert run(bd, 1000).t[-1] == pytest.approx(1.55, abs=1e-8)


@pytest.mark.parametrize("smooth", [False, True])
def test_events_fire_once_at_each_crossing(smooth):
    bd = SIM.blockdiagram()
    system = sd.SwitchedSystem([mode([[0, -1], [1, 0]])] * 2, sd.Threshold([0, 1], 0.5))
    plant, phases = bd.SWITCHEDPLANT(system, x0=[1, 0]), {"+": [], "-": []}
    bd.connect(bd.CONSTANT(0), plant.u)
    signal = plant.mode
    if smooth:
        signal = bd.FUNCTION(lambda x: x[1] - 0.25)
        bd.connect(plant.x, signal)
    for direction, found in phases.items():
        note = lambda _, states, found=found: found.append(np.arctan2(*states[plant][::-1]))  # noqa: E731
        bd.connect(signal, bd.EVENT(direction, note))
    run(bd, 8, **TIGHT)
    up = np.arcsin(0.25 if smooth else 0.5)
    assert_allclose(phases["+"], [up, up], atol=1e-7)
    assert_allclose(phases["-"], [np.pi - up], atol=1e-7)


def test_a_selector_with_nothing_to_integrate(solver):
    bd = SIM.blockdiagram()
    selector = bd.MODESELECTOR(sd.Threshold(1, 0.5))
    bd.connect(bd.WAVEFORM("sine"), selector)
    with warns_unless_exact(solver, r"modeselector\.0 may act late.*INTEGRATOR"):
        out = run(bd, 1, watch=[selector])
    if solver == "exact":
        assert_allclose(changes(out), [1 / 12, 5 / 12])


@pytest.mark.parametrize("external", [False, True])
def test_linearize_uses_the_mode_of_its_point(external):
    system = sd.SwitchedSystem([mode(-1), mode(-5)], sd.Threshold(1, 1))
    bd = SIM.blockdiagram()
    plant = bd.SWITCHEDPLANT(system, x0=2, external_mode=external)
    bd.connect(bd.CONSTANT(0), plant.u)
    if external:
        chain(bd, plant.x, bd.MODESELECTOR(system.law), plant.mode)
    bd.compile()
    for _ in ("before a run", "after one"):
        slopes = [bd.linearize(x, outputs=[plant.x])[0].item() for x in ([3], [0], None)]
        assert_allclose(slopes, [-5, -1, -5])
        rerun(bd, 1)
    with pytest.warns(UserWarning, match=r"border of modes \[0, 1\]"):
        bd.linearize([1], outputs=[plant.x])


def test_a_table_that_ends_with_the_run():
    bd = SIM.blockdiagram()
    line = bd.DELAYLINE(bd.clock(0.1), 0.5, interpolation="linear")
    chain(bd, bd.INTERPOLATE(x=[0, 2], y=[0, 2], time=True), line, bd.INTEGRATOR())
    assert run(bd, 2).x[-1, 0] == pytest.approx(1.5**2 / 2)


def test_a_second_simulator_runs_the_diagram():
    bd = SIM.blockdiagram()
    chain(bd, bd.CONSTANT(1), bd.DELAYLINE(bd.clock(0.1), 0.55), bd.INTEGRATOR())
    assert run(bd, 1, sim=BDSim(quiet=True)).x[-1, 0] == pytest.approx(0.45)


def test_states_get_their_blocks_name_only_where_they_clash():
    system, gains = sd.reference_example(0.1)
    bd = SIM.blockdiagram()
    wire_loop(bd, bd.clock(0.1), system, gains, 1)
    alone = list(run(bd, 0.2).xnames)
    assert alone == ["x[0]", "x[1]"]
    wire_loop(bd, bd.clock(0.1), system, gains, 1)
    both = [f"switchedplant.{k}:{name}" for k in (0, 1) for name in alone]
    assert run(bd, 0.2).xnames == both


@pytest.mark.parametrize("inside", [False, True])
def test_clip_with_integer_bounds(inside):
    bd = SIM.blockdiagram()
    clip = subsystem(bd, lambda inner: inner.CLIP(1, 2)) if inside else bd.CLIP(1, 2)
    chain(bd, bd.TIME(), clip, bd.INTEGRATOR())
    assert run(bd, 3).x[-1, 0] == pytest.approx(1 + 1.5 + 2)


def test_a_signal_may_not_change_its_shape():
    bd = SIM.blockdiagram()
    chain(bd, bd.TIME(), bd.FUNCTION(lambda t: np.ones(2 + (t > 0.5))), bd.NULL())
    chain(bd, bd.CONSTANT(0), bd.INTEGRATOR())
    with pytest.raises(RuntimeError):
        run(bd, 1, solver="RK45")


def test_pid_with_a_limit():
    bd = SIM.blockdiagram()
    pid = bd.PID(P=1, I=1, I_limit=0.5)
    bd.connect(bd.CONSTANT(0), pid[0])
    bd.connect(bd.CONSTANT(1), pid[1])
    bd.connect(pid, bd.NULL())
    out = run(bd, 2, watch=[pid])
    assert_allclose(out.y[:, 0], 1 + np.minimum(out.t, 0.5), atol=1e-8)


@pytest.mark.parametrize("own_clock", [False, True])
def test_holds_in_subsystems(own_clock):
    bd, inner = SIM.blockdiagram(), SIM.blockdiagram()
    clock = (inner if own_clock else bd).clock(0.5)
    chain(inner, inner.INPORT(1), inner.ZOH(clock), inner.OUTPORT(1))
    for _ in range(2):
        chain(bd, bd.TIME(), bd.SUBSYSTEM(inner), bd.INTEGRATOR())
    for _ in ("compiled", "compiled again"):
        assert_allclose(run(bd, 2).x[-1], [1.5, 1.5])
        assert len({c.name for c in bd.clocklist}) == len(bd.clocklist) == 1 + own_clock


def test_watch_block():
    bd = SIM.blockdiagram()
    plant = rising_plant(bd)
    bd.connect(plant.mode, bd.WATCH())
    out = run(bd, 1, watch=[plant.x])
    assert_allclose(out.y[:, 0], out.t, atol=1e-8)
    assert_allclose(changes(out, 1), [0.5])
    assert len(out.ynames) == 2
