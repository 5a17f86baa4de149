"""The prediction is the later state, and the fast one is the plain one."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from independent import (
    integrate,
    law_kinds,
    mode,
    mode_of,
    plain_prediction,
    random_system,
    relay,
    seeds,
)
from numpy.testing import assert_allclose
from scipy.linalg import expm

import swdelay as sd

# Random gains sometimes look like gains of the wrong sign.
pytestmark = pytest.mark.filterwarnings("ignore:gains leave")


def small_gains(rng, system):
    return rng.normal(size=(system.nmodes, system.ninputs, system.nstates)) / 2


@given(seeds, law_kinds, strategies.sampled_from([0, 0.004, 0.01, 0.3, 0.4567, 1.28]))
@settings(max_examples=60)
def test_prediction_equals_the_later_state(seed, kind, delay):
    rng = np.random.default_rng(seed)
    system = random_system(
        rng, kind, delay, hysteresis=0.1 * (seed % 3 or kind == "polyhedra")
    )
    controller = sd.PredictorFeedback(system, small_gains(rng, system), 0.01, limits=2)
    ticks, x0 = np.arange(100) * 0.01, rng.normal(size=system.nstates)
    options = {"input_history": lambda t: np.cos(9 * t), "feedforward": np.sin}
    now = sd.closed_loop_response(system, controller, ticks, x0, **options)
    later = sd.closed_loop_response(
        system, controller, [0, *ticks[1:] + delay], x0, **options
    )
    assert_allclose(now.predicted_states[:, 1:], later.x[:, 1:], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("delay", [0.3, 1, 2.5])
@pytest.mark.parametrize("x0", [[2, -1], [-0.3, 4]])
def test_prediction_equals_the_later_state_in_the_papers_loop(delay, x0):
    system, gains = sd.reference_example(delay)
    lag = round(delay * 1000)
    history = np.random.default_rng(0).normal(size=lag)
    controller = sd.PredictorFeedback(system, gains, 1e-3)
    response = sd.closed_loop_response(system, controller, 8, x0, input_history=history)
    assert_allclose(response.predicted_states[:, :-lag], response.x[:, lag:], atol=1e-9)


@given(seeds, law_kinds)
def test_fast_predictor_is_the_plain_one_with_noise_and_a_wrong_model(seed, kind):
    rng, dt = np.random.default_rng(seed), 0.004
    model = random_system(rng, kind, delay=rng.uniform(0.2, 0.8))
    plant = model.replace(
        modes=[mode(1.05 * m.A, 0.9 * m.B) for m in model.modes], delay=0.3
    )
    noise = 0.05 * rng.normal(size=(model.nstates, 501))
    controller = sd.PredictorFeedback(model, small_gains(rng, model), dt)
    x0 = rng.normal(size=model.nstates)
    response = sd.closed_loop_response(plant, controller, 2, x0, noise=noise)
    count = int(np.ceil(model.delay / dt))
    sent = np.r_[np.zeros((count, model.ninputs)), response.u.T]
    for k in rng.integers(0, 500, 3):
        measured = response.x[:, k] + noise[:, k]
        start = mode_of(model.law, measured, response.modes[k])
        x, i = plain_prediction(model, measured, start, sent[k : k + count], dt)
        assert_allclose(response.predicted_states[:, k], x, rtol=1e-8, atol=1e-8)
        assert_allclose(response.u[:, k], -controller.gains[i] @ x, rtol=1e-8, atol=1e-8)


def test_one_mode_gives_the_textbook_formula():
    rng, dt = np.random.default_rng(1), 0.02
    A, B, x, u = (rng.normal(size=shape) for shape in ((3, 3), (3, 2), 3, (2, 50)))
    held = np.linalg.solve(A, expm(A * dt) - np.eye(3)) @ B
    forced = sum(expm(A * dt * (49 - k)) @ held @ u[:, k] for k in range(50))
    prediction = sd.predict(sd.SwitchedSystem(mode(A, B), delay=1), x, u, dt)
    assert_allclose(prediction.state, expm(A) @ x + forced, rtol=1e-12)
    assert (prediction.mode, prediction.modes.tolist()) == (0, [0])


def test_switching_sequence_is_reported():
    system, _ = sd.reference_example(delay=4)
    prediction = sd.predict(system, [2, -1], 0.5, 0.01)
    x, last, switches = integrate(system, [2, -1], 0, [0.5], 4)
    assert_allclose(prediction.switch_times, switches, atol=1e-9)
    assert_allclose(prediction.state, x, rtol=1e-9)
    assert prediction.modes.tolist() == [k % 2 for k in range(len(switches) + 1)]
    assert prediction.mode == last


def test_one_spike_among_a_million_commands_is_not_jumped_over():
    # A pulse and its opposite leave no trace but the switch that the band remembers.
    system = sd.SwitchedSystem([mode(0)] * 2, sd.Threshold(1, 0, 1), delay=1e6)
    commands = np.zeros(10**6)
    commands[654_320:654_322] = 2, -2
    prediction = sd.predict(system, 0, commands, 1, mode=0)
    assert (prediction.mode, prediction.switch_times.tolist()) == (1, [654_320.5])


def test_prediction_slides():
    prediction = sd.predict(relay(delay=3), 0.5, [0.5, 0.5, 3], 1)
    assert_allclose(prediction.state, [2])


def test_euler_is_the_left_endpoint_rule():
    system, _ = sd.reference_example()
    commands = np.sin(np.arange(100))
    x, i = np.array([2.0, -1]), 0
    for u in commands:
        x = x + 0.01 * (system.modes[i].A @ x + system.modes[i].B[:, 0] * u)
        i = mode_of(system.law, x, i)
    prediction = sd.predict(system, [2, -1], commands, 0.01, method="euler")
    assert_allclose(prediction.state, x, rtol=1e-12)
    assert prediction.mode == i


@pytest.mark.parametrize("method", ["exact", "euler"])
def test_stepping_by_hand_gives_the_same_commands(method):
    system, gains = sd.reference_example(0.255)
    controller = sd.PredictorFeedback(system, gains, 0.01, method=method)
    response = sd.closed_loop_response(system, controller, 2, [2, -1], input_history=1)
    running = controller.start(input_history=1)
    commands = [
        running.step(x, i) for x, i in zip(response.x.T, response.modes, strict=True)
    ]
    assert_allclose(commands, response.u.T, rtol=1e-12)


def test_stepping_remembers_the_mode_inside_a_band():
    running = sd.StateFeedback(relay(hysteresis=1), [1, 2], 0.1).start()
    assert [running.step(x)[0] for x in (-2, 0.5, 2, -0.5)] == [2, -0.5, -4, 1]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_of_a_running_controller_runs_on_its_own(clone):
    running = sd.PredictorFeedback(*sd.reference_example(0.255), 0.01).start(1)
    for k in range(40):
        running.step([1, k / 10])
    twin = clone(running)
    ours = [running.step([2, -1]) for _ in range(3)]
    assert_allclose([twin.step([2, -1]) for _ in range(3)], ours, rtol=1e-12)


def test_a_delay_that_rounding_cannot_bridge_warns():
    with pytest.warns(UserWarning, match=r"exp\(38\).*rounding"):
        sd.PredictorFeedback(*sd.reference_example(20), 0.01)
