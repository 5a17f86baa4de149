"""A controller in the user's own loop, and as an I/O system."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import control as ct
import numpy as np
import pytest
from independent import heater, mode
from numpy.testing import assert_allclose

import swdelay as sd

P = sd.SwitchedSystem(ct.ss(-1, 1, 1, 0), delay=2)


def test_the_prediction_knows_of_feedforward_and_of_what_was_applied():
    told, corrected = (sd.PredictorFeedback(P, 3, dt=0.1).start(0.7) for _ in range(2))
    for _ in range(30):
        assert told.step(0.7, feedforward=2.8) == pytest.approx(0.7)
        assert corrected.step(0.7, applied=0.7) + 2.8 == pytest.approx(0.7)


def test_applied_at_the_first_step_replaces_the_end_of_the_history():
    controller = sd.PredictorFeedback(P, 3, dt=1)
    assert controller.start([5, 0]).step(1, applied=2) == controller.start([5, 2]).step(1)


@pytest.mark.parametrize("delay", [0, 0.3, 7.3])
@pytest.mark.parametrize("kind", ["state", "observer", "smith"])
def test_an_exact_model_bridges_lost_readings(delay, kind):
    plant, x0 = heater(delay), [20, 20]
    observer = sd.design_observer(plant, 0.1, load=True, initial_state=x0)
    controller = {
        "state": sd.PredictorFeedback(plant, [0.3, 0.3], 0.5),
        "observer": sd.PredictorFeedback(plant, [0.3, 0.3], 0.5, observer=observer),
        "smith": sd.SmithPredictor(
            plant, ct.tf([0.3, 0.01], [1, 0]), 0.5, initial_state=x0
        ),
    }[kind]
    run, running = (
        sd.closed_loop_response(plant, controller, 90, x0, reference=40),
        controller.start(),
    )
    readings = run.x.T if kind == "state" else run.y.T
    commands = [
        running.step(None if k % 7 > 1 else y, reference=40) for k, y in enumerate(readings)
    ]
    assert_allclose(commands, run.u.T, rtol=1e-9)


def test_with_no_model_the_last_reading_is_kept_and_the_first_is_needed():
    running = sd.OutputFeedback(ct.tf(2, 1), 0.1).start()
    with pytest.raises(ValueError, match="first step"):
        running.step(None)
    assert [running.step(y).item() for y in (3, None, 1)] == [-6, -6, -2]


@pytest.mark.parametrize(
    "duplicate", [deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]
)
def test_a_running_controller_copies_with_its_memory(duplicate):
    observer = sd.design_observer(P, 2, load=True)
    for controller in (
        sd.PredictorFeedback(P, 3, 0.3, observer=observer),
        sd.SmithPredictor(P, ct.tf(1, [1, 0]), 0.3),
    ):
        running = controller.start(0.2)
        for k in range(11):
            running.step(np.sin(k))
        twin = duplicate(running)
        assert_allclose(
            [twin.step(1) for _ in range(9)], [running.step(1) for _ in range(9)]
        )


def test_a_saturation_after_the_controller_is_wired_to_applied():
    inner = sd.PredictorFeedback(P, 3, 0.1).to_iosystem(
        extra_inputs=["feedforward", "applied"], name="c"
    )
    clip = ct.nlsys(
        None, lambda t, x, u, p: np.clip(u, -1, 1), inputs=1, outputs=1, dt=0.1, name="s"
    )
    loop = ct.interconnect(
        [P.to_iosystem(0.1, name="p"), inner, clip],
        connections=[
            ["s.u[0]", "c.u[0]"],
            ["p.u[0]", "s.y[0]"],
            ["c.applied[0]", "s.y[0]"],
            ["c.x[0]", "p.x[0]"],
            ["c.mode", "p.mode"],
        ],
        inplist="c.feedforward[0]",
        outlist="p.y[0]",
    )
    expected = sd.closed_loop_response(
        P, sd.PredictorFeedback(P, 3, 0.1, limits=1), 6, feedforward=2.8
    )
    assert_allclose(
        ct.input_output_response(loop, expected.t, 2.8).outputs,
        expected.outputs,
        atol=1e-12,
    )


def test_io_systems_share_nothing_between_threads_or_copies():
    system, gains = sd.reference_example(0.1)
    times = np.arange(150) * 0.01
    for one in (
        system.to_iosystem(0.01),
        sd.PredictorFeedback(system, gains, 0.01).to_iosystem(),
    ):

        def run(part, k):
            inputs = np.outer([k + 1, -2, 0][: part.ninputs], np.cos(9 * times))
            return ct.input_output_response(part, times, inputs).outputs

        parts = [one, one, deepcopy(one), pickle.loads(pickle.dumps(one))]
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(run, parts, range(4)))
        assert_allclose(together, [run(one, k) for k in range(4)], rtol=1e-12)


@pytest.mark.parametrize("sensor", [0, 0.2])
@pytest.mark.parametrize(("x", "present"), [([0, 0], 1), ([1, -1], 0)])
def test_linearize_gives_the_present_mode_with_its_delays(x, present, sensor):
    system = sd.reference_example(0.3)[0].replace(output_delay=sensor)
    plant, z = system.to_iosystem(0.1), np.exp(0.7j)
    linear = ct.linearize(plant, np.r_[x, np.zeros(plant.nstates - 2)], 0)
    expected = system.modes[present].sample(0.1)(z) / z ** round(3 + 10 * sensor)
    assert_allclose(linear(z)[:2], expected, rtol=1e-7)


def test_operating_points_and_the_linear_model_of_a_whole_loop():
    plant, controller = P.to_iosystem(0.5), sd.PredictorFeedback(P, 1, 0.5)
    point = ct.find_operating_point(plant, np.zeros(plant.nstates), 2)
    assert_allclose(point.states, [2, 1, 2, 2, 2, 2], atol=1e-7)
    assert ct.linearize(plant, point).dcgain()[0, 0] == pytest.approx(1)
    assert ct.linearize(controller.to_iosystem(), 0, 0).D[0, 0] == pytest.approx(
        -np.exp(-2)
    )
    parts = [plant, controller.to_iosystem(extra_inputs="reference")]
    loop = ct.interconnect(parts, inputs="reference[0]", outputs="y[0]")
    poles = np.linalg.eigvals(ct.linearize(loop, np.zeros(loop.nstates), 0).A)
    assert poles.real.max() == pytest.approx(2 * np.exp(-0.5) - 1, abs=1e-3)


def test_limits_that_could_be_one_for_each_input():
    two = sd.SwitchedSystem(mode(-np.eye(2), np.eye(2)))

    def command(limits, x):
        return (
            pickle.loads(pickle.dumps(sd.StateFeedback(two, np.eye(2), 1, limits=limits)))
            .start()
            .step(x)
            .tolist()
        )

    with pytest.warns(UserWarning, match=r"read as \(low, high\)") as caught:
        assert command([1, 5], [9, 9]) == [1, 1]
    assert len(caught) == 1
    assert command((0, None), [9, -9]) == [0, 9]
    assert command(([None, -1], 5), [9, 9]) == [-9, -1]
    with pytest.raises(ValueError, match="bound on each input"):
        command([5, 1], [0, 0])


@pytest.mark.parametrize(
    ("limits", "expectation", "mend"),
    [
        ([(0, 10), (0, 100)], pytest.raises, "([0.0, 0.0], [10.0, 100.0])"),
        (
            [(0, 1), (0, 2), (-3, None)],
            pytest.raises,
            "([0.0, 0.0, -3.0], [1.0, 2.0, None])",
        ),
        ([(0, 10), (20, 100)], pytest.warns, "([0.0, 20.0], [10.0, 100.0])"),
        ([[-1, 1], [0, 5]], pytest.warns, "([-1.0, 0.0], [1.0, 5.0])"),
    ],
)
def test_limits_given_as_a_range_on_each_input(limits, expectation, mend):
    identity = np.eye(len(limits))
    plant = sd.SwitchedSystem(mode(-identity, identity))
    kind = ValueError if expectation is pytest.raises else UserWarning
    with expectation(kind, match=re.escape(f"range on each input, write {mend}")):
        sd.StateFeedback(plant, identity, 1, limits=limits)


@pytest.mark.parametrize(
    "limits",
    [([0, 10], [20, 100]), [[-2, -1], [1, 2]], [(-9, 0), (0, 9)], ((0, 0), (1, 2))],
)
def test_lows_and_highs_for_two_inputs_pass_in_silence(limits):
    two = sd.SwitchedSystem(mode(-np.eye(2), np.eye(2)))
    assert_allclose(sd.StateFeedback(two, np.eye(2), 1, limits=limits).limits, limits)


@pytest.mark.parametrize(
    ("controller", "second"),
    [
        (sd.OutputFeedback(ct.tf(2, 1), 1), 0),
        (sd.SmithPredictor(P, ct.tf(2, 1), 1), 473),
        (sd.PredictorFeedback(P, 1, 0.1, observer=sd.Observer(1)), 0),
        (sd.PredictorFeedback(P, 1, 1), 473),
    ],
)
def test_mistakes_in_a_step_name_their_mends(controller, second):
    with pytest.raises(ValueError, match=r"mode must.*reference="):
        controller.start().step(300, second)
    with pytest.raises(ValueError, match="None for a lost reading"):
        controller.start().step(np.array([np.nan]))


def test_a_named_controller_joins_a_named_plant():
    oven = sd.SwitchedSystem(ct.tf(2, [9, 1], inputs="power", outputs="temp"), delay=1.5)
    pi = sd.OutputFeedback(ct.tf([1, 0.1], [1, 0], inputs="temp", outputs="power"), 1)
    parts = [oven.to_iosystem(1), pi.to_iosystem(extra_inputs="reference")]
    loop = ct.interconnect(parts, inputs="reference[0]", outputs="temp", check_unused=False)
    run = sd.closed_loop_response(oven, pi, 30, reference=5)
    assert_allclose(
        ct.input_output_response(loop, run.t, 5).outputs, run.outputs, atol=1e-9
    )
