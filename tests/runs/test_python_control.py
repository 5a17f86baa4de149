import pickle

import control as ct
import numpy as np
import pytest
from independent import mode
from numpy.testing import assert_allclose

import swdelay as sd


@pytest.fixture
def named():
    names = {"states": ["gap", "speed"], "inputs": "force", "outputs": ["y", "speed"]}
    modes = [
        ct.ss([[0, 1], [-k, -1]], [[0], [1]], [[2, 0], [0, 1]], 0, **names) for k in (1, 4)
    ]
    return sd.SwitchedSystem(modes, sd.Threshold([1, 0], 0, 0.05), delay=0.25, name="car")


@pytest.mark.filterwarnings("ignore:the state ran into")  # with no predictor, it does
@pytest.mark.parametrize("delay", [0, 0.004, 0.3, 0.255])
@pytest.mark.parametrize("kind", [sd.PredictorFeedback, sd.StateFeedback])
@pytest.mark.parametrize("band", [0, 0.01])
def test_interconnect_matches_the_closed_loop(delay, kind, band):
    system, gains = sd.reference_example(delay, band)
    controller = kind(system, gains, 0.01, limits=40)
    parts = [system.to_iosystem(0.01), controller.to_iosystem()]
    loop = ct.interconnect(parts, inputs=[], outputs=["y[0]", "y[1]", "u[0]"])
    expected = sd.closed_loop_response(system, controller, 1.5, [2, -1])
    result = ct.input_output_response(loop, expected.t, 0, [2, -1, 0])
    assert_allclose(result.outputs, np.r_[expected.x, expected.u], atol=1e-9)


def test_named_signals_join(named):
    controller = sd.PredictorFeedback(named, [1, 1], 0.1)
    parts = [named.to_iosystem(0.1), controller.to_iosystem()]
    loop = ct.interconnect(parts, inputs=[], outputs=["y", "speed"])
    expected = sd.closed_loop_response(named, controller, 5, [1, 0])
    assert_allclose(
        ct.input_output_response(loop, expected.t, 0, [1, 0]).y, expected.y, atol=1e-12
    )


def test_one_mode_matches_python_controls_own_sampling():
    plant = ct.ss([[0, 1], [-2, -1]], [[0], [1]], [[1, 0]], 0.5)
    times, u = np.arange(30) / 10, np.sin(np.arange(30.0))
    expected = ct.forced_response(plant.sample(0.1), times, np.r_[0, 0, 0, u[:-3]]).outputs
    system = sd.SwitchedSystem(plant, delay=0.3)
    assert_allclose(
        sd.open_loop_response(system, times, u, 0).outputs, expected, atol=1e-13
    )
    result = ct.input_output_response(system.to_iosystem(0.1), times, u)
    assert_allclose(result.outputs[0], expected, atol=1e-13)


def test_response_is_a_python_control_response(named):
    response = sd.closed_loop_response(
        named, sd.PredictorFeedback(named, [1, 1], 0.1), 5, [1, 0]
    )
    assert isinstance(response, ct.TimeResponseData)
    assert_allclose(response.outputs["y"], 2 * response.states["gap"])
    assert_allclose(response.to_pandas()["force"], response.inputs[0])
    time, outputs = response
    assert outputs.shape == (2, len(time))
    plot = ct.time_response_plot(response, plot_inputs=True)
    assert [ax.get_ylabel() for ax in plot.axes.ravel()] == ["y", "speed", "force"]


def test_response_pickles_with_its_modes(named):
    response = sd.open_loop_response(named, 9, 0, [1, 0])
    copy = pickle.loads(pickle.dumps(response))
    assert len(copy.switch_times) > 1
    assert_allclose(copy.switch_times, response.switch_times)
    assert copy.state_labels == ["gap", "speed"]


def test_lqr_gains_work_as_they_are():
    system = sd.SwitchedSystem(mode([[0, 1], [2, 0]], [[0], [1]]), delay=0.5)
    K = ct.lqr(system.modes[0], np.eye(2), 1)[0]
    response = sd.ideal_response(system, K, np.arange(41) / 10, [1, 0])
    free = ct.initial_response(
        ct.feedback(system.modes[0], K), response.t[:-5], response.x[:, 5]
    )
    assert_allclose(response.x[:, 5:], free.x, atol=1e-11)


@pytest.mark.parametrize(
    ("modes", "reason"),
    [
        ([ct.tf(1, [1, 1])] * 2, "share no coordinates"),
        ([ct.ss(0.5, 1, 1, 0, 0.1)] * 2, "mode 0 must be continuous-time"),
        ([ct.ss(0, 1, 1, 0, states=name) for name in "ab"], "mode 1 must name its states"),
    ],
)
def test_unsuitable_modes_are_refused_with_the_reason(modes, reason):
    with pytest.raises((TypeError, ValueError), match=reason):
        sd.SwitchedSystem(modes, sd.Threshold(1, 0))


@pytest.mark.parametrize("levels", [[], [1, 1.2]])
def test_an_iosystem_can_follow_its_own_law(levels):
    lag = ct.ss(-0.1, 1, 1, 0)
    law = sd.Threshold(1, levels) if levels else None
    plant = sd.SwitchedSystem([lag] * (1 + len(levels)), law, delay=0.1)
    model = sd.SwitchedSystem([lag, lag], sd.Threshold(1, 1, hysteresis=0.3), delay=0.1)
    controller = sd.StateFeedback(model, [0.1, 1], 0.1)
    run = sd.closed_loop_response(plant, controller, 2, 1.5)

    def commands(**options):
        parts = [plant.to_iosystem(0.1), controller.to_iosystem(**options)]
        loop = ct.interconnect(parts, inputs=[], outputs=["u[0]"], check_unused=False)
        return ct.input_output_response(loop, run.time, 0, [1.5, 0]).outputs[0]

    assert_allclose(commands(reads_mode=False), run.inputs)
    if levels:
        with pytest.raises(ValueError, match="reads_mode=False"):
            commands()
