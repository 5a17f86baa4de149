"""Transfer-function controllers and Smith's predictor, against python-control."""

import control as ct
import numpy as np
import pytest
from independent import heater
from numpy.testing import assert_allclose

import swdelay as sd

PLANT, PID = ct.tf(2, [3, 4, 1]), ct.tf([0.2, 0.5, 0.1], [0.1, 1, 0])


@pytest.mark.parametrize("plant", [PLANT, ct.tf([0.2, 1], [3, 1]), ct.tf(0.1, 1)])
@pytest.mark.parametrize("discrete", [False, True])
def test_against_python_controls_sampled_loop(plant, discrete):
    sampled, dt = PID.sample(0.1, "tustin"), 0.1
    held = plant.sample(dt) if plant.poles().size else ct.tf(0.1, 1, dt)
    loop = ct.feedback(ct.ss(sampled) * ct.ss(held) * ct.ss(ct.tf(1, [1, 0, 0, 0], dt)))
    controller = sd.OutputFeedback(sampled if discrete else PID, dt)
    run = sd.closed_loop_response(
        sd.SwitchedSystem(plant, delay=0.3), controller, 20, reference=1
    )
    assert_allclose(run.outputs, ct.step_response(loop, run.t).outputs, atol=1e-11)


def test_a_transfer_matrix():
    plant = ct.ss(-np.eye(2), [[1, 0.3], [0.2, 1]], np.eye(2), 0)
    C = ct.tf([[[1, 1], [0]], [[0], [1, 2]]], [[[1, 0], [1]], [[1], [1, 0]]])
    controller = sd.OutputFeedback(C, 0.05, limits=3)
    run = sd.closed_loop_response(
        sd.SwitchedSystem(plant, delay=[0.1, 0.2]), controller, 60, reference=[1, -1]
    )
    assert_allclose(run.outputs[:, -1], [1, -1], atol=1e-9)


@pytest.mark.parametrize(
    "C", [ct.tf([2, 1], [1, 0]), ct.tf(0.3, [1, 0]), PID, ct.tf(0.2, [0.5, 1, 0])]
)
def test_no_windup(C):
    plant = sd.SwitchedSystem(ct.tf(1, [1, 1]), delay=0.2)
    brief, long = (
        sd.closed_loop_response(
            plant,
            sd.OutputFeedback(C, 0.05, limits=1),
            T + 5,
            reference=lambda t, T=T: 5 if t < T else 0.5,
        )
        for T in (200, 600)
    )
    assert (brief.inputs[-200:-110] == 1).all() and brief.inputs[-1] < 0.9
    assert_allclose(long.outputs[-100:], brief.outputs[-100:], atol=1e-9)


@pytest.mark.parametrize("delay", [8, 7.3])
@pytest.mark.parametrize("x0", [[20, 20], [36, 25]])
def test_smiths_response_is_the_delay_free_one_shifted(delay, x0):
    plant, PI = heater(delay), ct.tf([0.3, 0.01], [1, 0])
    smith = sd.SmithPredictor(plant, PI, 0.5, limits=(0, 5), initial_state=x0)
    times = np.arange(600) * 0.5
    late = sd.closed_loop_response(plant, smith, np.r_[0, times + delay], x0, reference=40)
    prompt = sd.closed_loop_response(
        heater(0),
        sd.OutputFeedback(PI, 0.5, limits=(0, 5)),
        times,
        late.x[:, 1],
        reference=40,
    )
    assert_allclose(late.x[:, 1:], prompt.x, rtol=1e-10)
    assert set(late.modes) == {0, 1}


def test_smith_on_an_unstable_model_warns():
    with pytest.warns(UserWarning, match="unstable.*PredictorFeedback"):
        sd.SmithPredictor(sd.SwitchedSystem(ct.tf(1, [1, -1]), delay=1), PID, 0.1)


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (ct.tf([1, 1], 1), "proper.*filter the derivative"),
        (PID.sample(0.2), "dt=0.2.*dt=0.1"),
        (3, r"ct\.tf"),
        (ct.ss(-np.eye(2), np.eye(2), [[1, 1]], 0), r"plant's \(outputs, inputs\)"),
    ],
)
def test_bad_controllers(controller, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sd.closed_loop_response(
            sd.SwitchedSystem(PLANT), sd.OutputFeedback(controller, 0.1), 1
        )


@pytest.mark.parametrize(
    "start", [{"history": 0.5, "offsets": 0}, {"history": 0, "offsets": [0.1, -0.2]}]
)
def test_smith_leaves_no_offset_on_integrators_with_a_delay_each(start):
    eye = np.eye(2)
    tanks = sd.SwitchedSystem(
        ct.ss(0 * eye, eye, eye, 0), delay=[0.53, 1], offsets=start["offsets"]
    )
    with pytest.warns(UserWarning, match="integrator"):
        smith = sd.SmithPredictor(tanks, ct.ss(0 * eye, eye, 0.3 * eye, eye), 0.1)
    run = sd.closed_loop_response(
        tanks, smith, 80, reference=1, input_history=start["history"]
    )
    np.testing.assert_allclose(run.outputs[:, -1], 1, atol=1e-9)


def test_smith_takes_a_first_applied_command_as_history():
    lag = sd.SwitchedSystem(ct.tf(1, [1, 1]), delay=0.3)
    smith = sd.SmithPredictor(lag, ct.tf([1, 1], [1, 0]), 0.1)
    told, started = smith.start().step(0, applied=0.7), smith.start([0, 0, 0.7]).step(0)
    assert told == started != 0


def test_a_smith_predictor_warns_of_an_integrator_and_its_mend_works():
    tank, pi = sd.SwitchedSystem(ct.tf(0.02, [1, 0]), delay=20), ct.tf([2, 0.02], [1, 0])
    with pytest.warns(UserWarning, match="integrator.*load=True"):
        smith = sd.SmithPredictor(tank, pi, 1)
    observer = sd.design_observer(tank, 0.05, load=True)
    mended = sd.PredictorFeedback(tank, 0.05, 1, observer=observer)
    for controller, level in ((smith, 1 - 0.5 * 0.02 * 20), (mended, 1)):
        run = sd.closed_loop_response(tank, controller, 5000, reference=1, disturbance=-0.5)
        assert run.outputs[-1] == pytest.approx(level)
    sd.SmithPredictor(sd.SwitchedSystem(ct.tf(1, [1, 1e4, 1])), pi, 1)  # only stiff
