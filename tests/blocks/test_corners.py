"""Signals that sit on a corner, change their type, or hide between a line's samples."""

import math

import numpy as np
import pytest
from diagrams import SIM, chain, summed
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import gamma

from swdelay.blocks import diagram_response


@pytest.mark.parametrize(("lag", "delay"), [(1, 1000), (0.01, 10), (1e-4, 10)])
@pytest.mark.parametrize("order", [2, 12])
@pytest.mark.parametrize("nonlinear", [False, True])
def test_a_brief_pulse_comes_out_of_a_long_line(lag, delay, order, nonlinear):
    bd = SIM.blockdiagram()
    step, line = bd.STEP(T=1), bd.DELAYLINE(None, delay)
    lags = [bd.LTI_SISO(1, [lag, 1]) for _ in range(order)]
    chain(bd, step, *lags)
    pulse = summed(bd, "+-", *lags[-2:])
    chain(bd, pulse, *([bd.POW(2)] if nonlinear else []), line)
    ages = np.array([0.5, 1, 2, 4]) * (order - 1)
    seen = diagram_response(bd, [0, *(1 + delay + lag * ages)], [line]).outputs[0, 1:]
    assert_allclose(seen, gamma.pdf(ages, order) ** (1 + nonlinear), atol=1e-9)


@given(st.integers(2, 40), st.integers(0, 100))
def test_many_lines_are_each_as_good_as_one(count, seed):
    delays, bd = (
        np.random.default_rng(seed).uniform(0.8, 1.2, count // 2),
        SIM.blockdiagram(),
    )
    for delay in delays:
        x = bd.INTEGRATOR(x0=1.0)
        chain(bd, x, bd.DELAYLINE(None, delay, history=1.0), bd.GAIN(-1.0), x)
    exact = sum(
        (-np.maximum(5 - (k - 1) * delays, 0)) ** k / math.factorial(k) for k in range(9)
    )
    assert_allclose(SIM.run(bd, 5).x[-1], exact, atol=1e-9)


def when_it_switches(bd, selector):
    """The time for which a SWITCH takes its first input, of four seconds."""
    switch, total = bd.SWITCH(), bd.INTEGRATOR()
    for port, source in enumerate([bd.CONSTANT(1.0), bd.CONSTANT(0.0), selector]):
        bd.connect(source, switch[port])
    bd.connect(switch, total)
    return SIM.run(bd, 4, solver="exact").x[-1, 0]


@pytest.mark.parametrize("number", [int, float])
def test_integer_limits_act_as_floats_do(number):
    bd = SIM.blockdiagram()
    clip = bd.CLIP(number(-1), number(1))
    bd.connect(bd.RAMP(T=0, off=2.0, slope=-1), clip)
    assert when_it_switches(bd, clip) == pytest.approx(2)


@pytest.mark.parametrize(
    ("levels", "time"), [((1, -2.5), 1), ((1, 0.25), 4), ((1, -2), 4), ((1, 0), 1)]
)
def test_a_switch_takes_a_source_for_whole_only_if_all_its_levels_are(levels, time):
    bd = SIM.blockdiagram()
    gain = bd.GAIN(2)
    bd.connect(bd.STEP(T=1, off=levels[0], on=levels[1]), gain)
    assert when_it_switches(bd, gain) == pytest.approx(time)


@pytest.mark.parametrize("start", [0, 1])
def test_a_sign_is_sampled_as_zero_as_its_input_leaves_zero(start):
    bd = SIM.blockdiagram()
    sign, line = bd.SIGN(), bd.DELAYLINE(bd.clock(0.5), 0.5, history=7)
    chain(bd, bd.RAMP(T=1) if start else bd.TIME(), sign, line)
    clockless = bd.DELAYLINE(None, 0.5)
    bd.connect(sign, clockless)
    times = [0, start + 0.7, start + 1.2]
    assert diagram_response(bd, times, [line, clockless]).outputs.tolist() == [
        [7, 0, 1],
        [0, 1, 1],
    ]


@pytest.mark.parametrize("wave", ["triangle", "sine"])
def test_a_tables_ends_are_inside_it(wave):
    bd = SIM.blockdiagram()
    source, table = (
        bd.WAVEFORM(wave, min=0, max=1),
        bd.INTERPOLATE(x=[0, 0.5, 1], y=[0, 0.2, 1]),
    )
    chain(bd, source, table, bd.INTEGRATOR())
    log = SIM.run(bd, 50, watch=[source, table], solver="exact")
    assert log.t[-1] == 50
    assert_allclose(
        log.y[:, 1], np.interp(log.y[:, 0], [0, 0.5, 1], [0, 0.2, 1]), atol=1e-12
    )
