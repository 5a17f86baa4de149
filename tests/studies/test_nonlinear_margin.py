"""`delay_margin` of a nonlinear true plant."""

import control as ct
import numpy as np
import pytest

import swdelay as sd


def plant(rates, delay, states=1, **keywords):
    mode = ct.nlsys(lambda t, x, u, params: rates(x, u), states=states, inputs=1)
    return sd.SwitchedSystem(mode, delay=delay, **keywords)


def test_a_car_has_the_margin_of_its_true_rest_and_not_of_its_model():
    car = plant(lambda x, u: (u - 0.5 * x**2) / 1600, 0.7)
    controller = sd.PredictorFeedback(car.linearize(10, 50), 900, 0.05)
    run = sd.closed_loop_response(car, controller, 200, 20, reference=25)
    tangent = car.linearize(run.x[:, -1], run.u[:, -1])
    found = sd.delay_margin(car, controller, 20, reference=25)
    assert found == pytest.approx(sd.delay_margin(tangent, controller), rel=3e-3)
    assert found.highest > 1.01 * sd.delay_margin(controller.model, controller).highest
    assert "evidence from simulation" in str(found)


def test_a_tank_that_starts_empty_has_the_phase_margin_of_its_set_point():
    tank = plant(lambda x, u: u - 0.4 * np.sqrt(x), 0.5)
    C = ct.tf([0.5, 0.1], [1, 0])
    _, phase, _, crossover = ct.margin(C * ct.tf(1, [1, 0.4 / 2 / np.sqrt(4)]))
    pi = sd.OutputFeedback(C, 0.05, limits=(0, 2))
    highest = sd.delay_margin(tank, pi, reference=4).highest
    assert highest == pytest.approx(np.radians(phase) / crossover - 0.025, rel=5e-3)


def test_a_far_start_ends_the_range_long_before_the_tangent_does():
    # The open plant escapes from 1 at t = 1, and the tangent at rest is an integrator.
    escaping = plant(lambda x, u: x**2 + u, 0.05)
    controller = sd.StateFeedback(escaping.linearize(0), 2, 0.01)
    highest = sd.delay_margin(escaping, controller, 1).highest
    assert 0.05 < highest < 0.5  # and the tangent's is pi / 4
    early, late = (escaping.replace(delay=k * highest) for k in (0.99, 1.01))
    assert abs(sd.closed_loop_response(early, controller, 50, 1).x[0, -1]) < 1e-6
    with pytest.warns(RuntimeWarning, match="response ends"):
        assert not sd.closed_loop_response(late, controller, 50, 1).success


def test_a_sine_of_a_diverging_state_does_not_stall_the_search():
    rotor, C = plant(lambda x, u: u - np.sin(x), 0.3), ct.tf([2, 1], [1, 0])
    _, phase, _, crossover = ct.margin(C * ct.tf(1, [1, np.cos(0.5)]))
    highest = sd.delay_margin(rotor, sd.OutputFeedback(C, 0.1), reference=0.5).highest
    assert 0.816 < highest < np.radians(phase) / crossover - 0.05


def test_a_plant_with_no_slope_near_its_start_is_refused_by_name():
    with pytest.raises(ValueError, match="initial_state must be a point at which"):
        root = plant(lambda x, u: u - np.sqrt(x), 0.5)
        sd.delay_margin(root, sd.OutputFeedback(ct.tf(1, 1), 0.1), -5)
