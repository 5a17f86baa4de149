"""A delay for each input, a sensor delay, jitter and lost commands."""

from itertools import pairwise

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from independent import heater, law_kinds, mode, plain_sample, random_system, seeds
from numpy.testing import assert_allclose

import swdelay as sd

pytestmark = pytest.mark.filterwarnings("ignore:gains leave")
INTEGRATOR = sd.SwitchedSystem(mode(0), delay=1)


@given(seeds, law_kinds)
@settings(max_examples=12)
def test_each_input_is_open_until_its_delay_and_free_of_it_afterwards(seed, kind):
    rng, dt = np.random.default_rng(seed), 0.02
    while (system := random_system(rng, kind)).ninputs < 2:
        pass
    delays = (
        rng.uniform(0, 0.2, 2)
        if seed % 2
        else dt * rng.permutation(9)[:2] + 0.007 * (seed % 3)
    )
    system, x = system.replace(delay=delays), rng.normal(size=system.nstates)
    gains, before = rng.normal(size=(system.nmodes, 2, system.nstates)), rng.normal(size=2)
    controller = sd.PredictorFeedback(system, gains, dt, limits=2)
    run = sd.closed_loop_response(system, controller, 0.6, x, input_history=before)

    events = [(d + k * dt, j) for j, d in enumerate(delays) for k in range(31)]
    events = [(0, None), *sorted(e for e in events if e[0] < 0.6), (0.6, None)]
    u, i = before.copy(), system.law(x)
    for (start, j), (stop, _) in pairwise(events):
        if j is not None:
            u[j] = np.clip(-gains[i, j] @ x, -2, 2)
        x, i = plain_sample(system, x, i, u, stop - start)
    assert_allclose(run.x[:, -1], x, atol=1e-9)


@pytest.mark.parametrize("late", [0.2, 3, 3.3])
@pytest.mark.parametrize("observed", [False, True])
def test_a_sensor_delay_from_rest_shifts_only_the_outputs(late, observed):
    def run(plant, times):
        observer = (
            sd.design_observer(plant, 0.1, initial_state=[20, 20]) if observed else None
        )
        controller = sd.PredictorFeedback(plant, [0.3, 0.3], 0.5, observer=observer)
        return sd.closed_loop_response(plant, controller, times, [20, 20], reference=40)

    times = np.arange(200) * 0.5
    prompt, delayed = (
        run(heater(4), times),
        run(heater(4).replace(output_delay=late), times),
    )
    assert_allclose(delayed.x, prompt.x, rtol=1e-10)
    shifted = run(heater(4), np.r_[0, times[times > late] - late]).outputs
    assert_allclose(delayed.outputs[times > late], shifted[1:], rtol=1e-10)
    assert (delayed.outputs[times <= late] == 20).all()


def test_open_loop_with_every_delay():
    system = sd.SwitchedSystem(
        ct.ss(0, [[1, 10]], 1, [[100, 0]]), delay=[0.25, 1], output_delay=0.5
    )
    run = sd.open_loop_response(system, [0, 0.6, 1, 2], 1, 3)
    assert_allclose(run.x[0], [3, 3.35, 3.75, 14.75])
    assert_allclose(run.y[0], [3, 3, 103.25, 109.25])
    times = np.arange(11) * 0.2
    sampled = ct.input_output_response(
        system.to_iosystem(0.2), times, np.ones((2, 11)), [3, 0]
    )
    assert_allclose(sampled.outputs[0], sd.open_loop_response(system, times, 1, 3).y[0])


@given(seeds)
def test_the_plant_holds_the_newest_command_that_has_arrived(seed):
    rng = np.random.default_rng(seed)
    commands = rng.normal(size=41)
    jitter = np.where(
        rng.random(41) < 0.2, np.inf, rng.choice([-1, 0, 0.1, *rng.uniform(-1, 1, 5)], 41)
    )
    idle = sd.StateFeedback(INTEGRATOR, 0, 0.1)
    run = sd.closed_loop_response(INTEGRATOR, idle, 4, feedforward=commands, jitter=jitter)
    arrivals = np.arange(41) * 0.1 + 1 + jitter
    edges = np.unique(np.clip(np.r_[0, arrivals, 4], 0, 4))
    held = [np.r_[0, commands[arrivals <= t]][-1] for t in edges[:-1]]
    assert run.x[0, -1] == pytest.approx(held @ np.diff(edges), abs=1e-12)


def test_constant_jitter_is_a_longer_delay():
    system, gains = sd.reference_example(0.3)
    controller = sd.PredictorFeedback(system, gains, 0.01)
    jittered = sd.closed_loop_response(
        system, controller, 3, [2, -1], jitter=lambda t: 0.004
    )
    longer = sd.closed_loop_response(system.replace(delay=0.304), controller, 3, [2, -1])
    assert_allclose(jittered.x, longer.x, atol=1e-10)


def test_a_negative_total_delay_is_refused():
    with pytest.raises(ValueError, match=r"jitter.*negative.*t = 0.5.*at or above -1"):
        sd.closed_loop_response(
            INTEGRATOR,
            sd.StateFeedback(INTEGRATOR, 1, 0.1),
            1,
            jitter=lambda t: -2 * (t > 0.45),
        )


@pytest.mark.parametrize(
    ("change", "name"),
    [({"delay": [1, 2]}, "delay="), ({"output_delay": 1}, "output_delay")],
)
def test_functions_for_one_delay_refuse_the_others(change, name):
    system = sd.SwitchedSystem(mode(-np.eye(2), np.eye(2))).replace(**change)
    with pytest.raises(ValueError, match=f"predict.*{name}"):
        sd.predict(system, [1, 1], 0, 0.1)
    with pytest.raises(ValueError, match=f"ideal_response.*{name}"):
        sd.ideal_response(system, np.eye(2), 1, [1, 1])


@pytest.mark.parametrize("history", [0, 2, lambda t: 2 + t])
def test_a_late_sensor_shows_no_command_early_through_a_direct_term(history):
    plant = sd.SwitchedSystem(ct.ss(-1, 1, 1, 0.5), output_delay=0.2)
    pi, t = sd.OutputFeedback(ct.tf([0.5, 1], [1, 0]), 0.1), np.arange(4) * 0.1
    closed = sd.closed_loop_response(plant, pi, t, reference=3, input_history=history)
    opened = sd.open_loop_response(plant, t, closed.inputs, input_history=history)
    for run in (closed, opened):
        assert_allclose(run.outputs[:3], [bool(history)] * 2 + [0.5 * closed.inputs[0]])
