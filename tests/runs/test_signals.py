"""Signals between the time points, plants with no states, and the memory of a run."""

import tracemalloc

import control as ct
import numpy as np
import pytest
from independent import mode, relay
from numpy.testing import assert_allclose

import swdelay as sd

P = sd.SwitchedSystem(ct.ss(-1, 1, 1, 0), delay=2)


def test_a_sine_that_the_time_points_alias_is_followed():
    w = 2 * np.pi
    run = sd.open_loop_response(P, 1000, lambda t: np.sin(w * t), 0)
    t = np.maximum(run.t - 2, 0)
    expected = (np.sin(w * t) - w * np.cos(w * t) + w * np.exp(-t)) / (1 + w * w)
    assert_allclose(run.outputs, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("function", "area"),
    [
        (lambda t: t >= 1, 9),
        (lambda t: t > np.pi, 10 - np.pi),
        (lambda t: abs(t - np.e), (np.e**2 + (10 - np.e) ** 2) / 2),
        (lambda t: t % 0.7, 14 * 0.245 + 0.02),
        (np.sqrt, 10**1.5 / 1.5),
        (lambda t: 1e6 * (abs(t - 3.3333) < 5e-7), 1),
    ],
)
def test_jumps_kinks_and_pulses_between_the_time_points(function, area):
    run = sd.open_loop_response(
        sd.SwitchedSystem(mode(0), delay=1), [0, 3.3333, 11], function
    )
    assert run.outputs[-1] == pytest.approx(area, rel=1e-8)


def test_a_slide_under_a_followed_input():
    # x = 0.375 - t + t^2 / 2 meets the surface at 0.5, and the input frees it at 1.
    run = sd.open_loop_response(relay(), [0, 3], lambda t: t, 0.375)
    assert_allclose(run.sliding_intervals, [[0.5, 1]])
    assert run.outputs[-1] == pytest.approx(2, abs=1e-12)


def test_a_random_function_is_held_at_the_time_points():
    rng, integrator = np.random.default_rng(0), sd.SwitchedSystem(mode(0))
    run = sd.open_loop_response(integrator, [0, 1, 2], lambda t: rng.normal())
    assert run.outputs[-1] == pytest.approx(np.random.default_rng(0).normal(size=2).sum())


@pytest.mark.parametrize(
    "name", ["disturbance", "feedforward", "reference", "input_history"]
)
def test_a_signal_that_the_ticks_miss_warns(name):
    controller = sd.PredictorFeedback(P, 1, 0.1)
    with pytest.warns(UserWarning, match=f"{name} is read at the ticks.*shorter dt"):
        sd.closed_loop_response(
            P, controller, 5, **{name: lambda t: np.sin(20 * np.pi * t)}
        )
    sd.closed_loop_response(
        P, controller, 5, **{name: lambda t: np.sin(4 * t) + (t > 1.23)}
    )


def test_an_array_that_the_ticks_miss_warns():
    times = np.arange(100) / 100
    with pytest.warns(UserWarning, match="disturbance is read at the ticks"):
        sd.closed_loop_response(
            P, sd.StateFeedback(P, 1, 0.1), times, disturbance=times == 0.25
        )


def test_a_pure_delay():
    line = sd.SwitchedSystem(ct.tf(2, 1), delay=0.25)
    run = sd.open_loop_response(line, 1, np.cos)
    assert_allclose(run.outputs, 2 * np.cos(run.t - 0.25) * (run.t >= 0.25), atol=1e-10)
    assert len(run.plot()) == 2
    sampled = ct.input_output_response(
        line.to_iosystem(0.125), np.arange(4) / 8, [1, 2, 3, 4]
    )
    assert sampled.outputs[0].tolist() == [0, 0, 2, 4]
    smith = sd.SmithPredictor(line, ct.tf(2, [1, 0]), 0.05)
    assert sd.closed_loop_response(line, smith, 9, reference=3).outputs[
        -1
    ] == pytest.approx(3)


def test_a_run_takes_little_more_memory_than_it_returns():
    system, gains = sd.reference_example(0.01)
    controller = sd.PredictorFeedback(system, gains, 1e-4)
    sd.closed_loop_response(system, controller, 0.1, [2, -1])
    tracemalloc.start()
    run = sd.closed_loop_response(system, controller, 30, [2, -1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    arrays = run.t, run.x, run.y, run.u, run.modes, run.predicted_states
    assert peak < 1.3 * sum(array.nbytes for array in arrays)


def test_a_run_that_cannot_be_allocated_is_refused_before_it_starts(monkeypatch):
    def empty(shape, *arguments, real=np.empty, **options):
        if np.prod(shape) > 10**6:
            raise MemoryError
        return real(shape, *arguments, **options)

    monkeypatch.setattr(np, "empty", empty)
    with pytest.raises(ValueError, match=r"not enough memory.*fewer timepts"):
        sd.closed_loop_response(P, sd.PredictorFeedback(P, 1, 1e-3), 1000)


@pytest.mark.parametrize("dt", [0.1, np.float32(0.1), 0.7, 1 / 3])
def test_single_precision_times_keep_each_column_at_its_tick(dt):
    times = np.arange(400, dtype=np.float32) * np.float32(dt)
    columns = 20.0 * np.arange(400)
    run = sd.closed_loop_response(P, sd.StateFeedback(P, 0, dt), times, reference=columns)
    assert run.references.tolist() == columns.tolist()


def test_single_precision_times_keep_each_column_through_a_delay():
    line, times = sd.SwitchedSystem(ct.tf(1, 1), delay=0.3), np.float32(np.arange(50) / 10)
    run = sd.open_loop_response(line, times, np.arange(50))
    assert run.outputs[3:].tolist() == list(range(47))


@pytest.mark.parametrize("seed", range(5))
def test_a_function_that_is_seldom_random_is_held_too(seed):
    rng, integrator = np.random.default_rng(seed), sd.SwitchedSystem(mode(0))
    run = sd.open_loop_response(integrator, 10, lambda t: rng.random() < 0.01)
    assert run.outputs[-1] == pytest.approx(0.01 * run.inputs[:-1].sum())
    assert run.inputs.any()
    sd.closed_loop_response(  # and is not taken for a course that the ticks miss
        P, sd.StateFeedback(P, 1, 0.1), 50, disturbance=lambda t: rng.random() < 0.01
    )
