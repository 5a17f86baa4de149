"""Delays of any length, and loops that are not perfect."""

import control as ct
import numpy as np
import pytest
from independent import mode, plain_prediction, plain_sample
from numpy.testing import assert_allclose

import swdelay as sd


@pytest.mark.parametrize("delay", [0, 0.03, 0.1, 0.3, 0.1 + 0.2, 0.55, 0.3 + 1e-10, 7])
def test_dead_time_is_exact(delay):
    lag = sd.SwitchedSystem(ct.tf(1, [1, 1]), delay=delay)
    idle = sd.StateFeedback(lag, 0, 0.1)
    closed = sd.closed_loop_response(lag, idle, 2, 0, feedforward=1)
    opened = sd.open_loop_response(lag, closed.t, 1, 0)
    expected = -np.expm1(-np.maximum(closed.t - delay, 0))
    assert_allclose([closed.outputs, opened.outputs], [expected] * 2, atol=1e-14)


def test_three_tenths_is_three_samples():
    system = sd.SwitchedSystem(mode(0), delay=0.3)
    assert sd.predict(system, 0, [1, 2, 3], 0.1).state == pytest.approx(0.6)


def test_imperfect_loop_against_a_plain_one():
    system, gains = sd.reference_example(delay=0.125)
    model = system.replace(modes=[mode(1.1 * m.A, m.B) for m in system.modes], delay=0.1)
    rng, dt = np.random.default_rng(0), 0.01
    feedforward, disturbance, *noise = rng.normal(size=(4, 151)) / 50
    history = rng.normal(size=13)
    response = sd.closed_loop_response(
        system,
        sd.PredictorFeedback(model, gains, dt, limits=(-5, 7)),
        1.5,
        [1, -0.5],
        input_history=history,
        feedforward=feedforward,
        disturbance=disturbance,
        noise=noise,
    )
    x, i, sent = np.array([1, -0.5]), 0, list(history[:, None])
    for k in range(151):
        assert_allclose(response.x[:, k], x, atol=1e-10)
        measured = x + np.array(noise)[:, k]
        ahead, j = plain_prediction(model, measured, model.law(measured, i), sent[-10:], dt)
        sent.append(np.clip(feedforward[k] - gains[j] @ ahead, -5, 7))
        for u in sent[-14:-12]:
            x, i = plain_sample(system, x, i, u + disturbance[k], dt / 2)
    assert_allclose(response.u.T, sent[13:], atol=1e-9)
    assert response.u.min() == -5


def test_signals_as_constants_arrays_and_functions():
    system = sd.SwitchedSystem(mode(-np.eye(2), np.eye(2)), delay=0.3)
    controller = sd.PredictorFeedback(system, np.eye(2), 0.1)

    def run(**signals):
        return sd.closed_loop_response(system, controller, 1, [1, 2], **signals).x

    for name in ("feedforward", "disturbance", "noise", "input_history"):
        times = np.arange(-3, 0) / 10 if name == "input_history" else np.arange(11) / 10
        assert_allclose(run(**{name: lambda t: [t, 1]}), run(**{name: [times, times**0]}))
        assert_allclose(run(**{name: [3, 1]}), run(**{name: lambda t: [3, 1]}))
        assert not np.allclose(run(**{name: 1}), run())


def test_history_function_in_the_open_loop():
    system = sd.SwitchedSystem(mode(0), delay=2)
    response = sd.open_loop_response(system, [0, 1, 2], 0, 0, input_history=np.exp)
    assert_allclose(response.x[0], np.exp([-2, -1, 0]) - np.exp(-2), rtol=1e-8)


def test_time_points_between_ticks_and_a_late_start():
    system, gains = sd.reference_example()
    controller = sd.PredictorFeedback(system, gains, 0.01)
    every = sd.closed_loop_response(system, controller, 3, [2, -1])
    few = sd.closed_loop_response(system, controller, [5, 6.5, 7.004, 8], [2, -1])
    assert_allclose(few.x[:, [0, 1, 3]], every.x[:, [0, 150, 300]], rtol=1e-11)
    assert_allclose(few.u, every.u[:, [0, 150, 200, 300]], rtol=1e-11)
    assert_allclose(few.switch_times, every.switch_times + 5)
    between, _ = plain_sample(
        system, every.x[:, 200], every.modes[200], every.u[:, 100], 0.004
    )
    assert_allclose(few.x[:, 2], between, rtol=1e-11)


def test_outputs_use_each_modes_matrices_and_the_delayed_input():
    modes = [ct.ss(0, 1, 2, 10), ct.ss(0, 1, 3, 20)]
    system = sd.SwitchedSystem(modes, sd.Threshold(1, 1.5), delay=1)
    opened = sd.open_loop_response(system, [0, 1, 2, 3], 1, 0)
    closed = sd.closed_loop_response(
        system, sd.StateFeedback(system, 0, 1), 3, 0, feedforward=1
    )
    assert opened.outputs.tolist() == closed.outputs.tolist() == [0, 10, 12, 26]


def test_a_model_with_one_frozen_mode():
    system, gains = sd.reference_example(0.2)
    frozen = sd.SwitchedSystem(system.modes[1], delay=0.2)
    controller = sd.PredictorFeedback(frozen, gains[1], 0.01)
    response = sd.closed_loop_response(system, controller, 1, [2, -1])
    expected, _ = plain_prediction(frozen, response.x[:, 50], 0, response.u.T[30:50], 0.01)
    assert_allclose(response.predicted_states[:, 50], expected, rtol=1e-11)


@pytest.mark.parametrize("kind", [sd.StateFeedback, sd.PredictorFeedback, None])
def test_overflow_warns_once_and_keeps_the_run(kind):
    system = sd.SwitchedSystem(mode(10), delay=1)
    with pytest.warns(RuntimeWarning, match="diverged") as caught:
        if kind:
            response = sd.closed_loop_response(system, kind(system, 0, 0.1), 100, 1)
        else:
            response = sd.ideal_response(system, 0, 100, 1)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert not response.success and response.t[-1] > 30
    assert_allclose(response.x[0], np.exp(10 * response.t), rtol=1e-10)


def test_a_settled_loop_runs_on_through_underflow():
    system, gains = sd.reference_example()
    response = sd.closed_loop_response(
        system, sd.PredictorFeedback(system, gains, 0.01), 1500, [2, -1]
    )
    assert response.success and abs(response.x[:, -1]).max() < 1e-100
