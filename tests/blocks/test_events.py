"""An EVENT that moves a state, however few instants the run has."""

import numpy as np
import pytest
from diagrams import SIM, chain, summed
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from swdelay.blocks import diagram_response


def sawtooth(bd, rate, level):
    x = bd.INTEGRATOR()

    def reset(block, states):
        states[x][:] = 0

    bd.connect(bd.CONSTANT(rate), x)
    bd.connect(summed(bd, "+-", x, bd.CONSTANT(level)), bd.EVENT("+", reset))
    return x


def ball(restitution, mirrored):
    bd = SIM.blockdiagram()
    speed, height = bd.INTEGRATOR(), bd.INTEGRATOR(x0=1)

    def bounce(block, states):
        states[speed][:] *= -restitution

    chain(bd, bd.CONSTANT(-2), speed, height)
    sensed = bd.GAIN(-1 if mirrored else 1)
    chain(bd, height, sensed, bd.EVENT("+" if mirrored else "-", bounce))
    return bd, height


@given(st.sampled_from([1, 1.37, 3.3]), st.sampled_from([1, 0.73]), st.integers(2, 9))
def test_every_reset_is_seen(rate, level, count):
    bd = SIM.blockdiagram()
    x, t = sawtooth(bd, rate, level), np.linspace(0.123, 7.2345, count)
    assert_allclose(diagram_response(bd, t, [x]).outputs[0], rate * t % level, atol=1e-10)


def test_a_log_has_every_reset():
    bd = SIM.blockdiagram()
    sawtooth(bd, 100, 1)
    bd.compile()
    log = SIM.run(bd, 20.005)
    assert log.x[-1] == pytest.approx(0.5) and log.x.max() < 1 + 1e-9


def test_a_stop_acts_at_once_on_what_an_event_did():
    bd = SIM.blockdiagram()
    x = bd.INTEGRATOR()

    def kick(block, states):
        states[x][:] = 1

    chain(bd, bd.CONSTANT(-1), x, bd.STOP())
    chain(bd, bd.RAMP(T=0, off=-0.3), bd.EVENT("+", kick))
    assert diagram_response(bd, [0, 5], [x]).time[-1] == pytest.approx(0.3)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_ball_bounces_between_time_points(mirrored):
    # It lands at t = 1, 2, 2.5 and 2.75, and is at a top half way between.
    bd, height = ball(0.5, mirrored)
    found = diagram_response(bd, [0.5, 2.625], [height]).outputs[0]
    assert_allclose(found, [0.75, 0.5**6])


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("restitution", [0.1, 0.5, 0.9])
def test_bounces_that_pile_up_stop_the_run(restitution, mirrored):
    bd, height = ball(restitution, mirrored)
    end = (1 + restitution) / (1 - restitution)
    with pytest.warns(RuntimeWarning, match="pile up") as caught:
        response = diagram_response(bd, np.linspace(0, 2 * end, 8), [height])
    assert not response.success and response.outputs.min() >= 0
    assert float(str(caught[0].message).split()[3]) == pytest.approx(end)
