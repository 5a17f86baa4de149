"""Functions at the edges of their domains, and sampled ones that stick or pulse."""

import math

import control as ct
import numpy as np
import pytest
from diagrams import SIM, chain
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import swdelay as sd
from swdelay.blocks import diagram_response


def solved(rate, end):
    bd = SIM.blockdiagram()
    x, function = bd.INTEGRATOR(), bd.FUNCTION(rate, nin=2)
    bd.connect(bd.TIME(), function[0])
    chain(bd, function, x, function[1])
    return diagram_response(bd, [0, end], [x]).outputs[0, -1]


@pytest.mark.parametrize(
    ("rate", "end", "expected"),
    [
        (lambda t, x: np.arcsin(np.clip(t, -1, 1)), 2, np.pi - 1),
        (lambda t, x: np.arccos(np.clip(t - 2, -1, 1)), 4, 2 * np.pi),
        (lambda t, x: 1 / (1 + np.exp(-100 * (t - 10))), 20, 10),
        (lambda t, x: 1 / (1 + np.exp(100 * (t - 10))), 30, 10),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow encountered in exp")
def test_a_bounded_function_is_followed_to_its_ends(rate, end, expected):
    assert solved(rate, end) == pytest.approx(expected, abs=1e-11)


def test_a_tank_runs_dry_and_fills_again_and_again():
    def rate(t, x):
        return np.maximum(np.sin(t), 0) - np.sqrt(np.maximum(x, 0))

    one_fill = solve_ivp(rate, (0, 1), [0], "DOP853", rtol=1e-12, atol=1e-14).y[0, -1]
    assert solved(rate, 40 * np.pi + 1) == pytest.approx(one_fill, abs=1e-10)


@pytest.mark.parametrize(
    ("function", "make", "expected"),
    [
        (lambda t: math.pow(t, 2), lambda bd: bd.RATELIMIT(1), [0.09, 0.75, 2.75]),
        (math.exp, lambda bd: bd.RATELIMIT(1), [1.3, 2, 4]),
        (
            lambda t: 3 * math.sin(t),
            lambda bd: bd.BACKLASH(1),
            3 * np.sin([0.3, 1, 3]) + [-0.5, -0.5, 0.5],
        ),
    ],
)
def test_a_block_that_sticks_follows_a_sampled_function(function, make, expected):
    bd = SIM.blockdiagram()
    block = make(bd)
    chain(bd, bd.TIME(), bd.FUNCTION(lambda t: function(t)), block)
    response = diagram_response(bd, [0.3, 1, 3], [block])
    assert response.solver == "approximate"
    assert_allclose(response.outputs[0], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("remainder", "solver", "end"),
    [(np.mod, "exact", 1000), (math.fmod, "approximate", 50)],
)
def test_a_plant_feels_every_pulse_of_a_train(remainder, solver, end):
    def pulses(t, x, u, params):
        return [1.0 if remainder(t, end / 50) < end / 1000 else 0.0]

    plant = sd.SwitchedSystem(ct.nlsys(pulses, states=1, inputs=1))
    response = sd.open_loop_response(plant, [0, end], 0, 0)
    assert response.solver == solver
    assert response.outputs[-1] == pytest.approx(end / 20, abs=1e-7)


def test_a_ball_with_sampled_drag_does_not_fall_through_the_floor():
    bd = SIM.blockdiagram()
    v, height = bd.INTEGRATOR(), bd.INTEGRATOR(x0=10)
    chain(bd, v, bd.FUNCTION(lambda v: -9.81 - 0.1 * v * math.fabs(v)), v, height)

    def bounce(event, states):
        states[v][:] *= -0.8

    bd.connect(height, bd.EVENT("-", bounce))
    with pytest.warns(RuntimeWarning, match=r"At t = 7.0897.* pile up"):
        assert SIM.run(bd, 30).x[:, 1].min() > -1e-9
