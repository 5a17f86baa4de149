"""Diagrams on the engine, against closed forms."""

import math
from math import factorial

import control as ct
import numpy as np
import pytest
from diagrams import SIM, chain, changes, run, summed, wire_loop
from independent import mode
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp

import swdelay as sd
from swdelay._engine.runners import forms
from swdelay.blocks import diagram_response


def exact(bd, T, **options):
    return run(bd, T, solver="exact", **options)


def delay_equation(t):
    """dx/dt = -x - 2 x(t - 0.7) from x = 1 and a zero history, by the method of steps."""
    ages = [np.maximum(t - 0.7 * k, 0) for k in range(9)]
    return sum((-2 * age) ** k / factorial(k) * np.exp(-age) for k, age in enumerate(ages))


@pytest.mark.parametrize("unit", [1, 1e-9, 1e6])
@pytest.mark.parametrize("size", [1, 1e-12])
def test_a_delay_equation_in_any_units(unit, size):
    bd = SIM.blockdiagram()
    x, line = bd.INTEGRATOR(x0=size, gain=1 / unit), bd.DELAYLINE(None, 0.7 * unit)
    chain(bd, x, line, twice := bd.GAIN(2))
    bd.connect(summed(bd, "--", x, twice), x)
    out = exact(bd, 5 * unit)
    assert_allclose(out.x[:, 0] / size, delay_equation(out.t / unit), atol=1e-9)
    assert 500 <= len(out.t) < 600


def test_the_tolerance_bounds_a_lines_error():
    for tolerance in (1e-4, 1e-12):
        bd = SIM.blockdiagram()
        line = bd.DELAYLINE(
            None, 0.37, lambda t: np.sin(6 * np.pi * t), tolerance=tolerance
        )
        chain(bd, bd.WAVEFORM("sine", freq=3), line)
        out = diagram_response(bd, 4, [line])
        error = abs(out.outputs[0] - np.sin(6 * np.pi * (out.t - 0.37)))[out.t > 0.37].max()
        assert tolerance * 1e-5 < error < tolerance


def test_a_line_with_no_clock_keeps_jumps_and_kinks_on_time():
    bd = SIM.blockdiagram()
    chain(bd, bd.WAVEFORM("sine"), clip := bd.CLIP(-0.5, 0.8), (mux := bd.MUX(2))[0])
    bd.connect(summed(bd, "++", bd.STEP(T=0.4), bd.RAMP(T=1)), mux[1])
    chain(bd, mux, bd.DELAYLINE(None, 0.3), line := bd.DELAYLINE(None, np.pi / 10))
    out = diagram_response(bd, 3, [line, clip])
    t = np.maximum(out.t - 0.3 - np.pi / 10, 0)
    expected = np.clip(np.sin(2 * np.pi * t), -0.5, 0.8), (t >= 0.4) + np.maximum(t - 1, 0)
    assert_allclose(out.outputs[:2], expected, atol=2e-9)


def test_lines_of_unrelated_delays_in_one_loop_stay_cheap():
    bd = SIM.blockdiagram()
    x, delays = bd.INTEGRATOR(x0=1, gain=0.3), [1, 2**0.5, 3**0.5]
    lines = [bd.DELAYLINE(None, delay, history=1) for delay in delays]
    bd.connect(x, *lines)
    bd.connect(summed(bd, "---", *lines), x)
    out = exact(bd, 100)
    assert len(out.t) < 3000
    # The equation's own integral: x + 0.3 * (what is in the lines) falls at 0.9 x.
    fine = diagram_response(bd, np.linspace(0, 100, 20001), [x])
    area = np.cumsum(np.r_[0, fine.x[0, 1:] + fine.x[0, :-1]]) * 0.0025
    late = sum(delay + np.interp(100 - delay, fine.t, area) for delay in delays)
    assert out.x[-1, 0] == pytest.approx(1 - 0.3 * late, abs=1e-5)


def test_a_stiff_signal_through_a_line():
    bd = SIM.blockdiagram()
    line = bd.DELAYLINE(None, 0.5)
    chain(bd, bd.STEP(T=0), bd.LTI_SISO(1, np.polymul([1e-6, 1], [1, 1])), line)
    out = exact(bd, 5, watch=[line])
    t = np.maximum(out.t - 0.5, 0)
    assert_allclose(
        out.y[:, 0], 1 - (np.exp(-t) - 1e-6 * np.exp(-1e6 * t)) / (1 - 1e-6), atol=1e-9
    )
    assert len(out.t) < 800


def test_a_pwm_plant():
    system = sd.SwitchedSystem([mode(-1), mode(-3)], sd.Threshold(1, 0), offsets=[0, 6])
    bd = SIM.blockdiagram()
    plant = bd.SWITCHEDPLANT(system, external_mode=True)
    bd.connect(bd.CONSTANT(0), plant.u)
    bd.connect(bd.WAVEFORM("square", freq=1000, duty=0.3, min=0, max=1), plant.mode)
    x = 0
    for _ in range(2000):
        x = (2 + (x - 2) * np.exp(-9e-4)) * np.exp(-7e-4)
    assert exact(bd, 2).x[-1, 0] == pytest.approx(x, rel=1e-11)


@pytest.mark.parametrize("places", [4096, 64])
def test_twenty_saturations(places, monkeypatch):
    monkeypatch.setattr(forms, "_MOST_PLACES", places)
    bd, levels, hertz = SIM.blockdiagram(), np.linspace(0.2, 0.9, 20), np.linspace(1, 2, 20)
    for level, f in zip(levels, hertz, strict=True):
        chain(bd, bd.WAVEFORM("sine", freq=f), bd.CLIP(-2, level), bd.INTEGRATOR())

    def area(level, f):
        corners = np.add.outer(
            np.arange(5), [0, 0.5] + np.arcsin(level) / (2 * np.pi) * np.array([1, -1])
        )
        return quad(
            lambda t: min(np.sin(2 * np.pi * f * t), level),
            0,
            2,
            points=corners.ravel() / f,
            epsabs=1e-13,
        )[0]

    assert_allclose(exact(bd, 2).x[-1], list(map(area, levels, hertz)), atol=1e-11)


def test_many_relays_slide_at_once_and_let_go():
    # dv/dt = force - sign(v) sticks at v = 0 until the force, a ramp from t = 4, passes 1.
    bd, start = SIM.blockdiagram(), np.linspace(-3, 3, 20)
    v, friction = bd.INTEGRATOR(x0=start), bd.SIGN()
    bd.connect(v, friction)
    slopes = np.linspace(0.5, 2, 20)
    bd.connect(summed(bd, "+-", bd.RAMP(T=4, off=np.zeros(20), slope=slopes), friction), v)
    out = exact(bd, 7, watch=[friction])
    t = out.t[:, None]
    expected = (
        np.sign(start) * np.maximum(abs(start) - t, 0)
        + slopes * np.maximum(t - 4 - 1 / slopes, 0) ** 2 / 2
    )
    assert_allclose(out.x, expected, atol=1e-11)
    late = out.t > 3.5
    assert_allclose(out.y[late], np.clip(slopes * (t - 4), 0, 1)[late], atol=1e-11)


@pytest.mark.parametrize("clipped", [False, True])
def test_sliding_mode_control_of_a_mass(clipped):
    bd = SIM.blockdiagram()
    mass = bd.LTI_SS(
        np.array([[0, 1.0], [0, 0]]), np.array([0, 1.0]), np.array([1, 1.0]), x0=[1, 0]
    )
    chain(
        bd,
        mass,
        bd.SIGN(),
        *([bd.GAIN(-3), bd.CLIP(-1, 1)] if clipped else [bd.GAIN(-1)]),
        mass,
    )
    reach = 3**0.5 - 1
    assert_allclose(
        exact(bd, 6).x[-1], np.array([1, -1]) * reach * np.exp(reach - 6), rtol=1e-9
    )


def test_a_saturation_switches_while_a_plant_slides():
    system = sd.SwitchedSystem([mode(0)] * 2, sd.Threshold(1, 0), offsets=[1, -1])
    bd = SIM.blockdiagram()
    clip, plant = bd.CLIP(-0.5, 0.5), bd.SWITCHEDPLANT(system)
    chain(bd, bd.WAVEFORM("sine"), clip, plant.u)
    chain(bd, plant.mode, bd.GAIN(1.0), bd.DELAYLINE(None, 0.25), bd.INTEGRATOR())
    out = exact(bd, 3.25)
    assert abs(out.x[:, 0]).max() < 1e-14
    assert out.x[-1, 1] == pytest.approx(1.5, abs=1e-8)  # mode 1 has half of each cycle


def test_a_gain_that_a_held_signal_sets():
    bd = SIM.blockdiagram()
    x, product = bd.INTEGRATOR(x0=1), bd.PROD("**")
    chain(bd, bd.TIME(), bd.ZOH(bd.clock(0.01)), bd.FUNCTION(lambda k: -(k**2)), product[0])
    chain(bd, x, product[1])
    chain(bd, product, x)
    assert exact(bd, 1).x[-1, 0] == pytest.approx(
        np.exp(-((np.arange(100) / 100) ** 2).sum() / 100), rel=1e-13
    )


def test_a_function_that_is_read_at_ticks_stays_on_the_engine():
    bd = SIM.blockdiagram()
    x = bd.INTEGRATOR(x0=1)
    chain(bd, x, bd.FUNCTION(lambda x: -np.sin(x)), bd.ZOH(bd.clock(0.25)), x)
    expected = 1.0
    for _ in range(7):
        expected -= 0.25 * np.sin(expected)
    assert exact(bd, 2).x[-1, 0] == pytest.approx(expected, rel=1e-14)


def test_signals_that_are_not_numbers_pass_between_python_blocks():
    bd = SIM.blockdiagram()
    pack = bd.DICT(["t"])
    chain(bd, bd.TIME(), pack, bd.ITEM("t"), bd.ZOH(bd.clock(0.5)), bd.INTEGRATOR())
    out = exact(bd, 2, watch=[pack])
    assert out.x[-1, 0] == pytest.approx(1.5) and out.y[-1, 0] == {"t": pytest.approx(2)}


def pendulum(bd):
    """Its function keeps a log, which the engine could not let it do."""
    angle, speed, seen = bd.INTEGRATOR(x0=1), bd.INTEGRATOR(), []
    gravity = bd.FUNCTION(lambda x: seen.append(x) or -np.sin(x), name="gravity")
    chain(bd, angle, gravity, speed, angle)
    return angle


def test_a_memory_that_drives_the_flow_falls_back_and_says_so_once():
    bd = SIM.blockdiagram()
    angle = pendulum(bd)
    with pytest.warns(UserWarning, match="gravity.*remembers") as caught:
        assert run(bd, 1).solver == SIM.run(bd, 1).solver == "RK45"
        response = diagram_response(bd, [0, 0.3, 1], [angle])
    assert len(caught) == 1 and response.solver == "RK45"
    truth = solve_ivp(
        lambda t, x: [x[1], -np.sin(x[0])],
        [0, 1],
        [1, 0],
        t_eval=response.t,
        rtol=1e-11,
        atol=1e-12,
    )
    assert_allclose(response.states, truth.y, atol=1e-8)
    assert SIM.run(bd, 1, solver="DOP853").solver == "DOP853"
    with pytest.raises(ValueError, match=r'solver="exact".*gravity'):
        SIM.run(bd, 1, solver="exact")


def test_a_line_with_no_clock_says_that_it_needs_the_engine():
    bd = SIM.blockdiagram()
    chain(bd, pendulum(bd), bd.DELAYLINE(None, 1, name="pipe"))
    with pytest.raises(ValueError, match=r"gravity.*pipe has no clock"):
        run(bd, 1)
    with pytest.raises(RuntimeError) as caught:
        run(bd, 1, solver="RK45")
    assert "pipe has no clock" in str(caught.value.__cause__)


def test_a_ball_bounces_by_an_event():
    bd = SIM.blockdiagram()
    height, speed = bd.INTEGRATOR(x0=0.5), bd.INTEGRATOR()
    chain(bd, bd.CONSTANT(-1), speed, height)

    def bounce(block, states):
        states[speed] *= -0.5

    bd.connect(height, bd.EVENT("-", bounce))
    assert_allclose(exact(bd, 2.25).x[-1], [1 / 32, 0], atol=1e-14)


@pytest.mark.parametrize("power", [pow, math.pow])
def test_stop_behind_a_function_is_located(power):
    bd = SIM.blockdiagram()
    chain(bd, bd.WAVEFORM("sine"), bd.STOP(lambda y: power(y, 3) > 0.125))
    assert exact(bd, 10, dt=2.5).t[-1] == pytest.approx(1 / 12, abs=1e-13)


def test_an_integrator_that_is_disabled_is_reset():
    bd = SIM.blockdiagram()
    x = bd.INTEGRATOR(enable=True, max=0.3)
    bd.connect(bd.CONSTANT(1), x[0])
    bd.connect(bd.WAVEFORM("sine"), x[1])
    out = diagram_response(bd, [0, 0.2, 0.4, 0.6, 1.1], [x])
    assert_allclose(out.outputs[0], [0, 0.2, 0.3, 0, 0.1], atol=1e-14)


def test_the_sign_of_a_state_that_comes_to_rest_at_zero_is_zero():
    bd = SIM.blockdiagram()
    sign = bd.SIGN()
    chain(bd, bd.CONSTANT(-1), bd.INTEGRATOR(x0=1, min=0), sign, bd.ABS(), bd.INTEGRATOR())
    out = exact(bd, 3, watch=[sign])
    assert_allclose(changes(out), [1])
    assert out.x[-1, 1] == pytest.approx(1)


def test_an_input_that_leaves_a_table_is_an_error_that_keeps_the_run():
    bd = SIM.blockdiagram()
    chain(
        bd,
        bd.TIME(),
        bd.INTERPOLATE(x=[0, 1, 2], y=[0, 2, 3], name="curve"),
        bd.INTEGRATOR(),
    )
    with pytest.raises(ValueError, match=r"t = 2 in curve.*leaves the table") as caught:
        exact(bd, 5)
    assert caught.value.response.t[-1] > 1.98


def test_ctrl_c_keeps_the_run():
    def impatient(t):
        if t > 0.55:
            raise KeyboardInterrupt
        return t

    bd = SIM.blockdiagram()
    chain(bd, bd.TIME(), bd.FUNCTION(impatient), bd.ZOH(bd.clock(0.1)), bd.INTEGRATOR())
    with pytest.raises(KeyboardInterrupt) as caught:
        exact(bd, 1)
    assert caught.value.response.x[-1, 0] == pytest.approx(0.15)


@pytest.mark.parametrize("solver", ["exact", "RK45"])
def test_a_variable_line_holds_the_newest_sample_that_has_come(solver):
    bd, jitter = (
        SIM.blockdiagram(),
        [0.1, 0.7, -0.3, 0.25, 0.05, 0.6, 0, 0.33, -0.1, 0.2, 0],
    )
    clock = bd.clock(0.1)
    line = bd.DELAYLINE(clock, 0.3, variable=True)
    bd.connect(bd.TIME(), line.signal)
    bd.connect(
        bd.PIECEWISE(*((k / 10, float(j)) for k, j in enumerate(jitter))), line.jitter
    )
    bd.connect(line, bd.INTEGRATOR())
    lag = sd.SwitchedSystem(mode(0), delay=0.3)
    expected = sd.closed_loop_response(
        lag, sd.StateFeedback(lag, 0, 0.1), 1, feedforward=lambda t: t, jitter=jitter
    )
    assert run(bd, 1, solver=solver).x[-1, 0] == pytest.approx(expected.x[0, -1], abs=1e-12)


@pytest.mark.parametrize("solver", ["exact", "RK45"])
def test_an_infinite_jitter_loses_the_sample(solver):
    bd = SIM.blockdiagram()
    line = bd.DELAYLINE(bd.clock(0.25), 0.1, variable=True)
    bd.connect(time := bd.TIME(), line.signal)
    chain(bd, time, bd.FUNCTION(lambda t: np.inf if 0.4 < t < 0.8 else 0.0), line.jitter)
    bd.connect(line, bd.INTEGRATOR())
    assert run(bd, 1.2, solver=solver).x[-1, 0] == pytest.approx(0.25 * 0.75 + 0.1)


def test_the_reference_loop_in_nanoseconds():
    system, gains = sd.reference_example()
    fast = system.replace(
        modes=[ct.ss(m.A * 1e9, m.B * 1e9, m.C, 0) for m in system.modes], delay=1e-9
    )
    bd = SIM.blockdiagram()
    wire_loop(bd, bd.clock(1e-11), fast, gains, [2, -1])
    expected = sd.closed_loop_response(
        system, sd.PredictorFeedback(system, gains, 0.01), 3, [2, -1]
    )
    assert_allclose(exact(bd, 3e-9).x[-1], expected.x[:, -1], rtol=1e-10)


def test_switches_that_close_in_on_the_origin_end_there():
    # The twisting controller gets there in finite time, after endlessly many switches.
    bd = SIM.blockdiagram()
    x, v, friction = bd.INTEGRATOR(x0=1), bd.INTEGRATOR(), bd.SIGN()
    chain(bd, v, x, bd.SIGN(), spring := bd.GAIN(2))
    bd.connect(v, friction)
    bd.connect(summed(bd, "--", spring, friction), v)
    out = exact(bd, 20)
    arrival = 2**0.5 * (4 / 3) / (1 - 3**-0.5)
    assert (out.x[out.t > arrival + 1e-9] == 0).all() and out.x[out.t < arrival - 1e-3].any(
        1
    ).all()


def test_a_long_table():
    bd, points = SIM.blockdiagram(), np.linspace(-2, 2, 1001)
    table = bd.INTERPOLATE(x=points, y=points**2)
    chain(
        bd,
        summed(bd, "++", bd.RAMP(T=0, off=-2), bd.STEP(T=0.2, on=3.0)),
        table,
        bd.INTEGRATOR(),
    )
    parts = points[:51], points[800:851]
    assert exact(bd, 0.4).x[-1, 0] == pytest.approx(
        sum(np.trapezoid(p**2, p) for p in parts), rel=1e-12
    )


def test_a_line_takes_a_signal_that_is_only_rounding():
    bd = SIM.blockdiagram()
    sine = bd.WAVEFORM("sine")
    lag = bd.LTI_SISO(1, [1, 1])
    twice = bd.LTI_SS(np.array([[-1.0]]), np.array([0.1]), np.array([10.0]))
    bd.connect(sine, lag, twice)
    chain(bd, summed(bd, "+-", lag, twice), bd.INTEGRATOR(), line := bd.DELAYLINE(None, 1))
    out = exact(bd, 20, watch=[line])
    assert abs(out.y).max() < 1e-13 and len(out.t) < 2000


def test_a_mode_can_set_the_jitter():
    bd = SIM.blockdiagram()
    mode, jitter = bd.MODESELECTOR(sd.Threshold(1, 1.1)), bd.GAIN(0.5)
    link = bd.DELAYLINE(bd.clock(0.25), 0.25, variable=True)
    chain(bd, bd.TIME(), mode, jitter, link[1])
    bd.connect(bd.TIME(), link[0])
    response = diagram_response(bd, [1.1, 1.9, 2.1], [link])
    assert response.solver == "exact"
    assert_allclose(response.outputs[0], [0.75, 1, 1.25])
