"""The paper's example, against values from matrix exponentials and from DOP853."""

import numpy as np
import pytest
from independent import integrate
from numpy.linalg import norm
from numpy.testing import assert_allclose

import swdelay as sd

X0 = [2, -1]


def run(final=10, delay=1.0, band=0.01, true_delay=None, **options):
    system, gains = sd.reference_example(delay, band)
    controller = sd.PredictorFeedback(system, gains, 1e-3, **options)
    plant = system.replace(delay=true_delay or delay)
    return sd.closed_loop_response(plant, controller, final, X0)


def test_sampled_loop_with_a_band():
    response = run()
    expected = [
        [0.486973408749, 6.558840758167],
        [-0.623098059327, 0.017979431943],
        [0.007087005135, 0.009504455696],
    ]
    assert_allclose(response.x[:, [1000, 5000, 10000]].T, expected, rtol=1e-9)
    assert len(response.switch_times) == 13
    ends = response.switch_times[[0, -1]]
    assert_allclose(ends, [0.518065191615, 9.775656014014], rtol=0, atol=1e-10)
    assert response.sliding_intervals.shape == (0, 2)


def test_sampled_loop_with_no_band_slides_until_the_next_tick():
    response = run(band=0)
    assert_allclose(response.x[:, -1], [0.007109743614, 0.009931163506], rtol=1e-8)
    start, stop = response.sliding_intervals.T
    assert len(start) == 6
    assert_allclose(stop, np.ceil(start * 1000) / 1000, rtol=1e-12)
    assert np.isin(start, response.switch_times).all()


def test_ideal_loop():
    response = sd.ideal_response(*sd.reference_example(hysteresis=0), [0, 1, 10], X0)
    expected = [[0.4491577603, 6.4897289220], [0.0073164623, 0.0099365454]]
    assert_allclose(response.x[:, 1:].T, expected, rtol=0, atol=1e-10)
    assert len(response.switch_times) == 13
    assert response.switch_times[0] == pytest.approx(0.5139559369, abs=1e-10)


def test_ideal_loop_commands_the_feedback_of_the_later_state():
    system, gains = sd.reference_example()
    response = sd.ideal_response(system, gains, np.arange(31) / 10, X0, input_history=0.5)
    later, modes = response.x[:, 10:], response.modes[10:]
    assert_allclose(response.predicted_states[:, :21], later, rtol=1e-11)
    assert_allclose(response.u[0, :21], -(gains[modes, 0] * later.T).sum(1), rtol=1e-11)
    assert_allclose(later[:, 0], integrate(system, X0, 0, [0.5], 1)[0], rtol=1e-9)


def test_sampled_loop_tends_to_the_ideal_one():
    system, gains = sd.reference_example()
    ideal = sd.ideal_response(system, gains, 3, X0).x[:, -1]
    errors = [
        norm(sd.closed_loop_response(system, c, [0, 3], X0).x[:, -1] - ideal)
        for c in (sd.PredictorFeedback(system, gains, dt) for dt in (1e-3, 1e-5))
    ]
    assert errors[1] < errors[0] / 20


def test_papers_sign_convention():
    system, gains = sd.reference_example()
    printed = sd.PredictorFeedback(system, -gains, 1e-3, sign=1)
    assert (sd.closed_loop_response(system, printed, 10, X0).x == run().x).all()


def test_no_predictor_diverges():
    system, gains = sd.reference_example()
    response = sd.closed_loop_response(
        system, sd.StateFeedback(system, gains, 1e-3), 10, X0
    )
    assert norm(response.x[:, -1]) == pytest.approx(2.5e7, rel=0.03)
    assert response.success


def test_euler_settles_only_for_the_short_delay():
    assert norm(run(method="euler").x[:, -1]) < 0.05
    assert norm(run(25, delay=5).x[:, -1]) == pytest.approx(5.1e-4, rel=0.02)
    euler = run(25, delay=5, method="euler")
    assert norm(euler.x[:, -1]) > norm(euler.x[:, 5000]) > 100


def test_a_two_percent_error_in_the_delay_is_too_much():
    assert norm(run(40, true_delay=0.99).x[:, -1]) < 1e-3
    assert norm(run(40, true_delay=1.02).x[:, -1]) > 10


def test_a_mistuned_prediction_passes_through_the_origin():
    # At t = 1.083 it chatters down a surface into the apex, where the band has no width.
    response = run(3, true_delay=0.97)
    assert response.success
    jumps = norm(np.diff(response.predicted_states[:, 1075:1090]), axis=0)
    assert jumps.max() < 1


def test_a_plant_that_chatters_into_the_origin_warns_that_its_way_out_is_a_choice():
    system, gains = sd.reference_example()
    controller = sd.PredictorFeedback(system, gains, dt=0.3)
    sd.closed_loop_response(system, controller, 2.1, [2, -1])  # it arrives near t = 2.11
    with pytest.warns(UserWarning, match="more than one way"):
        assert sd.closed_loop_response(system, controller, 2.4, [2, -1]).success
