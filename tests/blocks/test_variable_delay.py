"""VARIABLEDELAY, against closed forms."""

import numpy as np
import pytest
from diagrams import SIM, chain
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq

from swdelay.blocks import diagram_response

TIMES = np.linspace(0, 12, 121) + 0.0123


def sine(bd, speed, amplitude=1.0, offset=0.0):
    return bd.WAVEFORM("sine", speed, "rad/s", amplitude=amplitude, offset=offset)


def delayed(bd, signal, delay, times=TIMES, **options):
    line = bd.VARIABLEDELAY(3, name="pipe", **options)
    bd.connect(signal, line.signal)
    bd.connect(delay, line.delay)
    response = diagram_response(bd, times, watch=[line])
    assert response.solver == "exact"
    return response.outputs.squeeze()


@pytest.mark.parametrize("speed", [0.5, 3])  # at 3, t - delay(t) runs backwards at times
def test_a_sine_through_a_swinging_delay(speed):
    bd = SIM.blockdiagram()
    found = delayed(bd, sine(bd, 2), sine(bd, speed, 1, 1.001), history=np.cos)
    then = TIMES - 1.001 - np.sin(speed * TIMES)
    assert_allclose(found, np.where(then < 0, np.cos(then), np.sin(2 * then)), atol=1e-8)


def test_jumps_of_a_vector_and_of_its_delay():
    bd = SIM.blockdiagram()
    both = bd.MUX(2)
    bd.connect(bd.WAVEFORM("square", 0.7), both[0])
    bd.connect(bd.TIME(), both[1])
    delay = bd.PIECEWISE((0, 1.0), (4, 3.0), (7, 0.25))
    then = TIMES - np.select([TIMES < 4, TIMES < 7], [1, 3], 0.25)
    expected = np.where(then < 0, [[5], [6]], [np.where(0.7 * then % 1 < 0.5, 1, -1), then])
    assert_allclose(delayed(bd, both, delay, history=[5, 6]), expected, atol=1e-9)


def test_a_pipe_whose_flow_swings():
    bd = SIM.blockdiagram()
    delay = sine(bd, 1, 0.5, 1)

    def volume(t):
        return t if t < 0 else quad(lambda s: 1 / (1 + 0.5 * np.sin(s)), 0, t)[0]

    then = np.array(
        [brentq(lambda s, t=t: volume(t) - volume(s) - 1, -2, t) for t in TIMES]
    )
    found = delayed(bd, sine(bd, 2), delay, kind="transport", history=np.cos)
    assert_allclose(found, np.where(then < 0, np.cos(then), np.sin(2 * then)), atol=1e-7)


def test_a_pipe_whose_flow_steps_keeps_its_order():
    bd = SIM.blockdiagram()
    found = delayed(bd, bd.TIME(), bd.STEP(T=3, off=0.5, on=2.0), kind="transport")
    expected = np.interp(TIMES, [0.5, 3, 5, 15], [0, 2.5, 3, 13])
    assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("kind", ["time", "transport"])
def test_a_constant_delay_in_a_loop(kind):
    bd = SIM.blockdiagram()
    x, line = bd.INTEGRATOR(x0=1, gain=-1), bd.VARIABLEDELAY(2, history=1, kind=kind)
    chain(bd, x, line.signal)
    chain(bd, line, x)
    bd.connect(bd.CONSTANT(1), line.delay)
    found = diagram_response(bd, [0.5, 2, 3], watch=[x]).outputs[0]
    assert_allclose(found, [0.5, -0.5, -1 / 6], atol=1e-9)


def test_a_delay_that_is_the_state():
    """x' = -x(t - x) from x = 1 + t / 2 before 0, which is linear until t = x."""
    bd = SIM.blockdiagram()
    x, line = bd.INTEGRATOR(x0=1, gain=-1), bd.VARIABLEDELAY(2, history=lambda t: 1 + t / 2)
    bd.connect(x, line.signal, line.delay)
    bd.connect(line, x)
    t = np.linspace(0, 0.5, 6)
    found = diagram_response(bd, t, watch=[x]).outputs[0]
    assert_allclose(found, 4 + t - 3 * np.exp(t / 2), atol=1e-9)


def test_a_loop_of_no_other_state():
    bd = SIM.blockdiagram()
    line = bd.VARIABLEDELAY(1)
    bd.connect(line + bd.CONSTANT(1.0), line.signal)
    bd.connect(bd.CONSTANT(0.7), line.delay)
    assert_allclose(diagram_response(bd, TIMES, watch=[line]).outputs[0], TIMES // 0.7)


def test_its_output_cannot_be_its_own_delay_at_once():
    bd = SIM.blockdiagram()
    line = bd.VARIABLEDELAY(1, history=0.5)
    bd.connect(bd.CONSTANT(0.5), line.signal)
    bd.connect(line, line.delay)
    with pytest.raises(ValueError, match="algebraic loop"):
        diagram_response(bd, 1, watch=[line])
    line.kind = "transport"
    assert_allclose(diagram_response(bd, 2, watch=[line]).outputs, 0.5)


@pytest.mark.parametrize("kind", ["time", "transport"])
@pytest.mark.parametrize(
    ("slope", "end", "message"), [(1, 2, "passes longest = 3"), (-2, 0.5, "not positive")]
)
def test_a_delay_out_of_range_stops_the_run(kind, slope, end, message):
    bd = SIM.blockdiagram()
    with pytest.raises(ValueError, match=f"delay of pipe .*{message}") as caught:
        delayed(bd, bd.TIME(), bd.RAMP(T=0, off=1.0, slope=slope), kind=kind)
    assert caught.value.response.t[-1] == pytest.approx(end, abs=0.1)
