"""RATELIMIT, BACKLASH, QUANTIZER, RELAY and the sawtooth, against closed forms."""

import numpy as np
import pytest
from diagrams import SIM, chain, rerun, summed
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.signal import sawtooth

from swdelay.blocks import diagram_response

TIMES = np.linspace(0, 8, 81) + 0.0123


def outputs(bd, times, *watch):
    response = diagram_response(bd, times, watch=list(watch))
    assert response.solver == "exact"
    return response.outputs


def sine(bd, amplitude=1.0, speed=1.0, **options):
    return bd.WAVEFORM("sine", speed, "rad/s", amplitude=amplitude, **options)


def through(name, *args, source=sine, times=TIMES, **options):
    bd = SIM.blockdiagram()
    block = getattr(bd, name)(*args, **options)
    chain(bd, source(bd), block)
    return outputs(bd, times, block).squeeze()


def test_a_sawtooth(solver):
    bd = SIM.blockdiagram()
    wave, area = bd.WAVEFORM("sawtooth", 0.8, phase=0.25, min=0, max=2), bd.INTEGRATOR()
    chain(bd, wave, area)
    out = rerun(bd, 5, dt=0.1, watch=[wave], solver_args={"rtol": 1e-9, "atol": 1e-11})
    angle = 0.8 * out.t - 0.25
    smooth = abs(angle - angle.round()) > 1e-6
    assert_allclose(out.y[smooth, 0], 1 + sawtooth(2 * np.pi * angle[smooth]), atol=1e-9)
    assert out.x[-1, 0] == pytest.approx(5, abs=1e-6)


def test_a_rate_limit_leaves_a_sine_and_meets_it_again():
    leaves = np.arccos(-0.5)
    meets = brentq(lambda t: np.sin(leaves) - 0.5 * (t - leaves) - np.sin(t), 3, 6)
    t = np.linspace(0, 7, 71)
    lagging = (leaves < t) & (t < meets)
    expected = np.where(lagging, np.sin(leaves) - 0.5 * (t - leaves), np.sin(t))
    assert_allclose(through("RATELIMIT", 2, -0.5, times=t), expected, atol=1e-12)


def test_rate_limits_start_at_their_first_input_or_at_x0():
    bd = SIM.blockdiagram()
    first, second = bd.RATELIMIT([1, 2]), bd.RATELIMIT(0.5)
    third = bd.RATELIMIT(1, x0=[0, 9])
    levels = bd.MUX(2)
    bd.connect(bd.STEP(T=1, off=3.0, on=5.0), levels[0], levels[1])
    chain(bd, levels, first, second)
    chain(bd, levels, third)
    after = np.maximum(TIMES - 1, 0)
    expected = [np.minimum(3 + rate * after, 5) for rate in (1, 2, 0.5, 0.5)]
    expected += [np.minimum(TIMES, 5), np.maximum(9 - TIMES, 5)]
    assert_allclose(outputs(bd, TIMES, first, second, third), expected, atol=1e-12)


def test_a_rate_limit_with_x0_breaks_an_algebraic_loop():
    bd = SIM.blockdiagram()
    valve = bd.RATELIMIT(1)
    chain(bd, summed(bd, "+-", bd.CONSTANT(3.0), valve), bd.GAIN(2), valve)
    with pytest.raises(ValueError, match="give the RATELIMIT an x0"):
        outputs(bd, TIMES, valve)
    valve.x0 = 0
    assert_allclose(outputs(bd, TIMES, valve)[0], np.minimum(TIMES, 2), atol=1e-12)


def test_an_infinite_rate_follows_a_jump():
    def pulse(bd):
        return bd.PIECEWISE((0, 0.0), (1, 2.0), (3, 0.0))

    expected = np.where(TIMES < 1, 0, np.clip(2 - (TIMES - 3), 0, 2))
    assert_allclose(through("RATELIMIT", np.inf, -1, source=pulse), expected, atol=1e-12)
    peak = np.sin(np.minimum(TIMES, np.pi / 2))  # which no reported time falls on
    assert_allclose(through("RATELIMIT", np.inf, 0), peak, atol=1e-12)


def play(u, width, y):
    """Exact for an input that is monotone between its samples."""
    return np.array([y := np.clip(y, each - width / 2, each + width / 2) for each in u])


@pytest.mark.parametrize("width", [0, 0.6, 3])
def test_backlash_on_a_sine(width):
    """No time that is reported falls on a peak, where the output is let go."""
    t = np.union1d(TIMES[::9], np.pi * np.array([0, 0.5, 1.5, 2.5]))
    expected = play(np.sin(t), width, 0.1)[np.isin(t, TIMES)]
    assert_allclose(
        through("BACKLASH", width, x0=0.1, times=TIMES[::9]), expected, atol=1e-12
    )


def test_a_chain_of_followers_against_small_steps():
    bd = SIM.blockdiagram()
    blocks = bd.BACKLASH(0.2), bd.BACKLASH(0.2), bd.RATELIMIT(0.8), bd.BACKLASH(0.2)
    chain(bd, sine(bd), *blocks)
    t = np.arange(10_001) / 1000
    y, before = 0, play(play(np.sin(t), 0.2, 0), 0.2, 0)
    limited = [y := min(max(each, y - 0.0008), y + 0.0008) for each in before]
    found = outputs(bd, t[::500], blocks[-1])[0]
    assert_allclose(found, play(limited, 0.2, 0)[::500], atol=1e-3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(-12, 12), min_size=8, max_size=8), st.integers(-3, 3))
def test_all_four_on_ramps_and_jumps(quarters, slope):
    """The input jumps at whole times, and a fine Euler run is the reference."""
    bd = SIM.blockdiagram()
    levels = np.array(quarters) / 4 + 0.01
    u = bd.PIECEWISE(*enumerate(levels)) + bd.RAMP(T=0, slope=slope / 4)
    blocks = bd.RATELIMIT(1.5, -0.5), bd.BACKLASH(1), bd.QUANTIZER(0.17), bd.RELAY(-0.5, 1)
    bd.connect(u, *blocks)
    t = np.arange(8000) / 1000
    signal = levels[t.astype(int)] + slope / 4 * t
    y, on, limited, switched = signal[0], False, [], []
    for each in signal.tolist():
        limited.append(y := min(max(each, y - 0.0005), y + 0.0015))
        switched.append(on := each > 1 or (on and each >= -0.5))
    found = outputs(bd, t[::250], *blocks)
    assert_allclose(found[0], limited[::250], atol=5e-3)
    assert_allclose(found[1], play(signal, 1, 0)[::250], atol=1e-3)
    halfway = abs(signal[::250] / 0.17 % 1 - 0.5) < 1e-9
    assert_allclose(found[2, ~halfway], 0.17 * (signal[::250] / 0.17).round()[~halfway])
    assert_allclose(found[3], switched[::250])


def test_jumps_that_cancel_within_an_instant_drag_nothing():
    bd = SIM.blockdiagram()
    line, gear = bd.DELAYLINE(None, 1), bd.BACKLASH(1)
    chain(bd, bd.CONSTANT(5.0), line)
    chain(bd, bd.STEP(T=1, on=5.0) - line, gear)
    assert outputs(bd, [0, 2], gear).tolist() == [[0, 0]]


def test_the_area_under_a_thousand_levels():
    bd = SIM.blockdiagram()
    encoder, area = bd.QUANTIZER([0.01, 0.5]), bd.INTEGRATOR(x0=[0, 0])
    chain(bd, bd.TIME(), bd.GAIN(np.array([1.0, -1])), encoder, area)
    whole = 10**2 / 2
    expected = [10, -10, whole + 0.003 * 10, -whole - 0.003 * 10]
    assert_allclose(outputs(bd, [0, 10.003], encoder, area)[:, -1], expected, rtol=1e-12)


def test_a_fine_quantizer_that_is_only_sampled_costs_nothing():
    bd = SIM.blockdiagram()
    converter, hold = bd.QUANTIZER(2.0**-30), bd.ZOH(bd.clock(0.5))
    chain(bd, sine(bd), converter, hold)
    t = np.arange(1, 9) / 2
    assert_allclose(outputs(bd, t, hold)[0] * 2**30, (np.sin(t) * 2**30).round(), atol=0)


def test_a_loop_slides_between_two_levels():
    bd = SIM.blockdiagram()
    x, encoder = bd.INTEGRATOR(), bd.QUANTIZER(1)
    chain(bd, summed(bd, "+-", bd.CONSTANT(7.3), encoder), x, encoder)
    arrives = 0.5 / 7.3 + sum(1 / (7.3 - k) for k in range(1, 8))
    found = outputs(bd, [arrives - 1, 20], x, encoder)
    assert_allclose(found, [[7.2, 7.5], [7, 7.3]], rtol=1e-12)


def test_a_thermostats_cycle():
    bd = SIM.blockdiagram()
    room, heater = bd.LTI_SISO(1, [1, 1]), bd.RELAY(0.4, 0.6, off=1, on=0)
    chain(bd, room, heater, room)
    first, half = np.log(1 / 0.4), np.log(0.6 / 0.4)
    assert_allclose(outputs(bd, first + half * np.arange(20), room)[0], [0.6, 0.4] * 10)


def test_relays_start_off_within_their_band():
    def levels(bd):
        return bd.CONSTANT([-2, 0.9, 1, 2])

    found = through("RELAY", -1, 1, on=[1, 2, 3, 4], source=levels, times=[0, 1])
    assert found.T.tolist() == [[0, 0, 0, 4]] * 2


def test_a_servo_with_all_three_against_small_steps():
    bd = SIM.blockdiagram()
    drive, gear, encoder = bd.RATELIMIT(4, x0=0), bd.BACKLASH(0.1), bd.QUANTIZER(0.02)
    motor = bd.LTI_SISO(1, [0.3, 1, 0])
    error = summed(bd, "+-", bd.CONSTANT(1.0), encoder)
    chain(bd, error, bd.GAIN(3), drive, motor, gear, encoder)
    h, u, speed, angle, load, loads = 2e-5, 0.0, 0.0, 0.0, 0.0, []
    for _ in range(200_000):
        loads.append(load := min(max(load, angle - 0.05), angle + 0.05))
        u = min(max(3 * (1 - 0.02 * round(load / 0.02)), u - 4 * h), u + 4 * h)
        angle, speed = angle + h * speed, speed + h * (u - speed) / 0.3
    assert_allclose(outputs(bd, np.arange(40) / 10, gear)[0], loads[::5000], atol=1e-3)


ARGUMENTS = {
    "RATELIMIT": [1],
    "BACKLASH": [1],
    "QUANTIZER": [1],
    "RELAY": [0, 1],
    "FRICTION": [1],
    "VARIABLEDELAY": [2],
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_bdsims_solver_is_refused(name):
    bd = SIM.blockdiagram()
    block = getattr(bd, name)(*ARGUMENTS[name], name="mine")
    bd.connect(bd.CONSTANT(1.0), *(block[k] for k in range(block.nin)))
    chain(bd, block, bd.INTEGRATOR())
    with pytest.raises(RuntimeError, match="mine runs only on the exact engine"):
        SIM.run(bd, 1, solver="RK45")
    with pytest.raises(ValueError, match="mine runs only on the exact engine"):
        bd.linearize()
    assert SIM.run(bd, 1).solver == "exact"


@pytest.mark.parametrize(
    ("name", "args", "message"),
    [
        ("RATELIMIT", [-1], "rising must be zero or positive"),
        ("RATELIMIT", [1, 1], "falling must be zero or negative"),
        ("BACKLASH", [-1], "width must be zero or positive"),
        ("BACKLASH", [1, np.nan], "x0 must be finite"),
        ("QUANTIZER", [0], "step must be positive"),
        ("RELAY", [1, 0], "high must be at least low"),
        ("RELAY", [[0, 0], [1, 1, 1]], "the same length"),
        ("FRICTION", [2, 1], "static must be at least kinetic"),
        ("VARIABLEDELAY", [0], "longest must be positive"),
        ("VARIABLEDELAY", [1, 0, "pipe"], "kind must be"),
    ],
)
def test_bad_parameters(name, args, message):
    with pytest.raises(ValueError, match=message):
        getattr(SIM.blockdiagram(), name)(*args)


def test_parameters_must_fit_the_signal():
    with pytest.raises(RuntimeError, match=r"width of .* each of the input's 1 entries"):
        through("BACKLASH", [1, 2])
