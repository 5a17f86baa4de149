"""Input as people type it: the same result, or an error that says what to mend."""

import pickle
import warnings

import control as ct
import numpy as np
import pytest
from independent import mode, relay

import swdelay as sd

SYSTEM, GAINS = sd.reference_example(0.2)
CONTROLLER = sd.PredictorFeedback(SYSTEM, GAINS, 0.1)
MODES, LAW = SYSTEM.modes, SYSTEM.law
LQR = ct.lqr(MODES[0], np.eye(2), 1)


def matrix(value):
    with warnings.catch_warnings(action="ignore"):
        return np.matrix(value)


def run(gains=GAINS, x0=(2.0, -1.0), timepts=1.0, system=SYSTEM, **options):
    controller = sd.PredictorFeedback(system, gains, 0.1)
    return sd.closed_loop_response(system, controller, timepts, x0, **options).x


@pytest.mark.parametrize(
    "typed",
    [
        {"x0": [2, -1]},
        {"x0": [[2], [-1]]},
        {"x0": matrix([2, -1])},
        {"x0": np.array([2, 0, -1], dtype=np.float32)[::2]},
        {"gains": GAINS.tolist()},
        {"gains": tuple(GAINS[:, 0])},
        {"gains": GAINS[:, 0]},
        {"gains": [matrix(K) for K in GAINS]},
        {"gains": [GAINS[0].T, GAINS[1, 0]]},
        {"gains": np.asfortranarray(GAINS)},
        {"timepts": 1},
        {"timepts": (np.arange(11) * 0.1)[:, None]},
        {"initial_mode": np.float64(0), "input_history": [[0, 0]], "noise": (0, 0)},
        {"system": SYSTEM.replace(law=sd.MaxQuadratic([*map(matrix, LAW.matrices)], 0.01))},
    ],
)
def test_every_spelling_gives_the_same_result(typed):
    assert (run(**typed) == run()).all()


def test_one_gain_serves_all_modes_and_scalars_serve_one_state():
    assert (run([3, 1]) == run([[[3, 1]], [[3, 1]]])).all()
    system = relay(0.1, delay=0.2)
    assert (run([1, 2], 3, system=system) == run([[[1]], [[2]]], [3], system=system)).all()


def test_only_the_symmetric_part_of_a_form_counts():
    assert sd.Ellipsoidal([[1, 2], [0, 1]], 3.9)([1, 1]) == 1


def controller(**changes):
    return sd.PredictorFeedback(**{"model": SYSTEM, "gains": GAINS, "dt": 0.1} | changes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SYSTEM.replace(delay=-1), "delay must be zero or positive, got -1"),
        (lambda: SYSTEM.replace(delay=np.inf), "delay must be finite"),
        (lambda: SYSTEM.replace(delay="1"), "delay must be numbers"),
        (lambda: SYSTEM.replace(law=None), "law is needed"),
        (lambda: SYSTEM.replace(law=len), "law must be.*FunctionLaw"),
        (lambda: SYSTEM.replace(law=sd.Threshold(1, 0)), "law must take 2 states, got.* 1"),
        (lambda: SYSTEM.replace(modes=MODES * 2), "law must choose among 4"),
        (lambda: SYSTEM.replace(modes=[]), "modes must be a list"),
        (lambda: SYSTEM.replace(modes=[MODES[0], mode(1)]), "mode 1 must have 2 states"),
        (
            lambda: SYSTEM.replace(modes=[MODES[0], np.eye(2)]),
            "mode 1 must be a StateSpace",
        ),
        (lambda: sd.SwitchedSystem(mode(np.nan)), "A of mode 0 must be finite"),
        (lambda: SYSTEM.replace(offsets=[[1, 2], [1]]), r"offsets of mode 1.*got \(1,\)"),
        (
            lambda: sd.MaxQuadratic([np.eye(2), np.eye(3)]),
            r"mode 1.*\(2, 2\), got \(3, 3\)",
        ),
        (lambda: sd.MaxQuadratic([np.eye(2), -np.eye(2)], 0.1), "mode 1.*semidefinite"),
        (lambda: sd.Threshold([0, 0], 1), "direction"),
        (lambda: sd.Threshold(1, [2, 1]), "levels must be strictly increasing"),
        (lambda: sd.Threshold(1, 0, -0.1), "hysteresis must be zero or positive"),
        (lambda: sd.Polyhedral([(np.eye(2), [1, 2, 3])]), "g of mode 0.*length 2"),
        (lambda: sd.FunctionLaw(3, 2), "function must be callable"),
        (lambda: LAW([1, 2], 2), "mode must be a whole number from 0 to 1"),
        (lambda: controller(gains=LQR), "gains must be matrices.*only K"),
        (lambda: controller(gains=[LQR, LQR]), "gains must be matrices.*only K"),
        (lambda: controller(gains=[[1, 2]] * 3), "gains must be.*list of 2"),
        (lambda: controller(gains=[[1, 2], [1, 2, 3]]), r"gains of mode 1.*got \(3,\)"),
        (lambda: controller(gains=[[1, 2], [1, np.nan]]), "gains of mode 1 must be finite"),
        (lambda: controller(gains=[[1, 2], [1, 1j]]), "gains of mode 1 must be real"),
        (lambda: controller(gains=ct.lqr(MODES[0], np.eye(2), 1)), "gains must be"),
        (lambda: controller(dt=0), "dt must be positive"),
        (lambda: controller(sign=2), "sign must be -1 or 1"),
        (lambda: controller(method="rk4"), "method must be 'exact' or 'euler'"),
        (lambda: sd.SwitchedSystem(ct.tf(2, [50, 1]), 10), "delay=10"),
        (lambda: controller(limits=(1, -1)), "limits must have low < high"),
        (lambda: controller(limits=(1, 2, 3)), "limits must be one number"),
        (lambda: controller(model=MODES[0]), "model must be a SwitchedSystem"),
        (lambda: run(x0=[1, 2, 3]), r"initial_state.*length 2, got shape \(3,\)"),
        (lambda: run(x0=[1, None]), "initial_state must be finite"),
        (lambda: run(timepts=[0, 2, 1]), "timepts must be strictly increasing"),
        (lambda: run(timepts=-1), "timepts.*positive"),
        (lambda: run(initial_mode=0.5), "initial_mode must be a whole number"),
        (
            lambda: run(input_history=[1, 2, 3]),
            r"input_history.*\(1, 2\).*got shape \(3,\)",
        ),
        (lambda: run(noise=np.zeros((11, 2))), r"noise.*\(2, 11\)"),
        (lambda: run(disturbance=lambda t: np.nan), r"disturbance\(0\) must be finite"),
        (lambda: sd.closed_loop_response(SYSTEM, GAINS, 1, 0), "controller must be"),
        (
            lambda: sd.closed_loop_response(relay(), CONTROLLER, 1, 0),
            "controller must have",
        ),
        (lambda: sd.open_loop_response(SYSTEM, [0, 1], [1, 2, 3], 0), "inputs must be"),
        (lambda: sd.predict(SYSTEM, [1, 2], [1, 2, 3], 0.1), r"inputs.*\(1, 2\)"),
        (lambda: CONTROLLER.start().step([1, np.inf]), "x must be finite"),
        (lambda: controller(dt=1e-12), "samples in the delay: the limit is 10,000,000"),
        (lambda: run(timepts=1e12), "ticks in timepts: the limit is 100,000,000"),
        (lambda: sd.Threshold(1, np.arange(300)), "modes in the law: the limit is 256"),
        (lambda: sd.SwitchedSystem(mode(np.eye(501))), "states: the limit is 500"),
    ],
)
def test_errors_name_the_argument(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_gains_of_the_wrong_sign_get_a_warning():
    with pytest.warns(UserWarning, match="sign=1"):
        controller(gains=-GAINS)


@pytest.mark.parametrize("thing", [SYSTEM, LAW, CONTROLLER, sd.Polyhedral([(1, 0)])])
def test_objects_are_immutable_and_pickle(thing):
    with pytest.raises(AttributeError, match="immutable"):
        thing.delay = 2
    assert repr(pickle.loads(pickle.dumps(thing))) == repr(thing)
    assert type(thing).__name__ in repr(thing)


def test_later_changes_to_the_arguments_do_not_reach_in():
    gains, plant = GAINS.copy(), mode(-1.0)
    made, system = controller(gains=gains), sd.SwitchedSystem(plant)
    gains[:], plant.A[:] = 0, 5
    assert (made.gains == GAINS).all() and system.modes[0].A == -1
    with pytest.raises(ValueError, match="read-only"):
        made.gains[0] = 0
