"""Filippov's motion, and what happens where there is none."""

import numpy as np
import pytest
from hypothesis import given, settings
from independent import mode, random_system, relay, seeds
from numpy.testing import assert_allclose

import swdelay as sd

QUADRANTS = [(-np.diag(signs), [0, 0]) for signs in ([1, 1], [1, -1], [-1, -1], [-1, 1])]


def test_relay_slides_until_the_input_overpowers_it():
    response = sd.open_loop_response(relay(), [0, 2, 3], [0.5, 3, 3], 0.5)
    assert_allclose(response.sliding_intervals, [[1, 2]])
    assert_allclose(response.x[0], [0.5, 0, 2])


@pytest.mark.parametrize("start", [1, -1, 0.3, -0.7])
@pytest.mark.parametrize("dt", [1, 0.25, 0.1, 0.03])
def test_a_slide_reports_the_entered_mode_also_if_it_begins_on_a_tick(start, dt):
    system = relay(delay=0.5)
    response = sd.closed_loop_response(
        system, sd.PredictorFeedback(system, 0, dt), 2, start
    )
    assert_allclose(response.switch_times, [abs(start)])
    assert response.modes[-1] == (start < 0)
    assert sd.predict(relay(delay=2), start, 0, dt).mode == (start < 0)


@given(seeds)
@settings(max_examples=60)
def test_time_points_on_the_switches_change_nothing(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng, ["threshold", "ellipsoid"][seed % 2], hysteresis=0)
    x0 = rng.normal(size=system.nstates) / 2
    coarse = sd.open_loop_response(system, [0, 2], 1, x0)
    times = np.unique(np.r_[0, coarse.switch_times, coarse.sliding_intervals.ravel(), 2])
    fine = sd.open_loop_response(system, times, 1, x0)
    assert_allclose(fine.switch_times, coarse.switch_times, atol=1e-9)
    assert_allclose(fine.x[:, -1], coarse.x[:, -1], atol=1e-9)


def test_slide_ends_inside_a_step_where_a_field_turns_tangent():
    # x' = y - sign(x) and y' = 1: the slide ends at y = 1, and then x = (t - 1)^2 / 2.
    ramp = mode([[0, 1], [0, 0]], [[0], [1]])
    system = sd.SwitchedSystem(
        [ramp] * 2, sd.Threshold([1, 0], 0), offsets=[[1, 0], [-1, 0]]
    )
    response = sd.open_loop_response(system, [0, 3], 1, [0, 0])
    assert_allclose(response.sliding_intervals, [[0, 1]], atol=1e-12)
    assert_allclose(response.x[:, -1], [2, 3], rtol=1e-11)


def test_sliding_on_a_circle():
    # Radial rates 1 and -3 share the motion 3:1, so it turns at (3 * 2 + 6) / 4 = 3.
    modes = [mode([[1, -2], [2, 1]]), mode([[-3, -6], [6, -3]])]
    system = sd.SwitchedSystem(modes, sd.Ellipsoidal(np.eye(2), 1))
    response = sd.open_loop_response(system, [0, 20], 0, [np.exp(-1), 0])
    angle = 2 + 3 * 19
    assert_allclose(response.x[:, -1], [np.cos(angle), np.sin(angle)], atol=1e-11)
    assert_allclose(response.sliding_intervals, [[1, 20]])
    assert response.modes.tolist() == [0, 1]  # the mode that was being entered


@given(seeds)
@settings(max_examples=40)
def test_no_band_is_the_limit_of_thin_bands(seed):
    def run(band):
        rng = np.random.default_rng(seed)
        system = random_system(rng, ["threshold", "ellipsoid"][seed % 2], hysteresis=band)
        return sd.open_loop_response(system, 2, 1, rng.normal(size=system.nstates) / 2)

    assert_allclose(run(0).x, run(1e-5).x, atol=2e-3)


def test_ideal_loop_slides_with_its_feedback():
    # u = -K x pushes both ways onto x + v = 0, along which x decays as exp(-t).
    cart = mode([[0, 1], [0, 0]], [[0], [1]])
    system = sd.SwitchedSystem([cart] * 2, sd.Threshold([1, 1], 0), delay=0.5)
    response = sd.ideal_response(system, [[-4, 0], [4, 0]], [0, 2, 4], [1, 0])
    assert_allclose(response.sliding_intervals, [[0.5 + np.arctan(0.5) / 2, 4]])
    assert_allclose(response.x[:, 2], response.x[:, 1] * np.exp(-2), rtol=1e-11)


def test_zeno_stops_with_the_time_the_modes_and_advice():
    # The twisting controller, in the plane: each half turn halves the speed squared.
    cart = mode([[0, 1], [0, 0]])
    pushes = [[0, -3], [0, -1], [0, 3], [0, 1]]
    system = sd.SwitchedSystem([cart] * 4, sd.Polyhedral(QUADRANTS), offsets=pushes)
    with pytest.warns(RuntimeWarning, match=r"t = 4.4614.*\[0, 1, 2, 3\].*hysteresis"):
        response = sd.open_loop_response(system, 20, 0, [1, 0])
    zeno_time = np.sqrt(2) * (4 / 3) / (1 - 3**-0.5)
    assert not response.success
    assert response.switch_times[-1] == pytest.approx(zeno_time, rel=1e-8)
    assert zeno_time - 0.02 <= response.t[-1] <= zeno_time


@pytest.mark.parametrize(
    "law", [sd.Threshold(1, 0, 1e-12), sd.FunctionLaw(lambda x: x[0] >= 0, 2)]
)
def test_endless_chatter_stops(law):
    with pytest.warns(RuntimeWarning, match="pile up.*hysteresis"):
        response = sd.open_loop_response(relay().replace(law=law), 5, 0, 1)
    assert not response.success
    assert_allclose(response.x[0], 1 - response.t, atol=1e-11)


def test_honest_chatter_runs_to_the_end():
    response = sd.open_loop_response(relay(1e-5), 2, 0, 0)
    assert len(response.switch_times) == 100_000
