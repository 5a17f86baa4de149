"""The examples do what they claim, and obey the equations that they state."""

import runpy
from pathlib import Path

import control as ct
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import swdelay as sd

EXAMPLES = Path(__file__).parents[1] / "examples"


def run_example(name):
    """The script's variables and its two runs, once they match the native loop."""
    names = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    runs = names["runs"]["with the predictor"], names["runs"]["without"]
    for kind, (time, state, _, _) in zip(
        (sd.PredictorFeedback, sd.StateFeedback), runs, strict=True
    ):
        controller = kind(names["system"], names["gains"], names["DT"])
        native = sd.closed_loop_response(
            names["system"], controller, [0, time[-1] / 2, time[-1]], names["START"]
        )
        reached = [np.interp(native.time, time, column) for column in state.T]
        np.testing.assert_allclose(reached, native.states, atol=1e-4 * abs(state).max())
    return names, *runs


def assert_follows(names, equation, command, state):
    """Under a constant command, the system with no band obeys the stated equation."""
    system, span = names["system"], 2 * names["DELAY"]
    system = system.replace(law=sd.Threshold(system.law.direction, system.law.levels))
    expected = solve_ivp(
        lambda t, x: equation(*x), (0, span), state, rtol=1e-10, atol=1e-10
    )
    run = sd.open_loop_response(system, span, command, state, input_history=command)
    assert len(run.switch_times) > 0
    np.testing.assert_allclose(run.states[:, -1], expected.y[:, -1], rtol=1e-6)


def test_the_car_brakes_once_with_the_predictor_and_surges_without():
    names, (time, state, mode, _), (late_time, late, late_mode, _) = run_example(
        "car_following"
    )
    assert abs(state[time > 10, 0]).max() < 1e-3 and abs(late[late_time > 10, 0]).max() > 1
    assert np.count_nonzero(np.diff(mode)) == 2  # onto the brake and off it
    assert np.count_nonzero(np.diff(late_mode)) > 8

    def car(e, w, a):
        return [w - 1.2 * a, -a, (-2 - a) / (0.2 if a < 0 else 0.5)]

    assert_follows(names, car, -2, [0, 0, 1])


def test_predicted_measures_start_before_the_threshold_and_end_early():
    names, (time, state, _, cut), (late_time, late, _, late_cut) = run_example("epidemic")
    ordered, late_ordered = time[cut.ravel() > 0], late_time[late_cut.ravel() > 0]
    crossing = time[state[:, 1] > names["THRESHOLD"]][0]
    assert ordered[0] < crossing <= late_ordered[0] + 1e-6
    assert np.ptp(late_ordered) > np.ptp(ordered) + 0.9 * names["DELAY"]
    # The linear model makes sense throughout: cuts are fractions, and counts positive.
    assert min(cut.min(), late_cut.min()) >= 0 and max(cut.max(), late_cut.max()) < 1
    steady = names["LEVEL"] * np.array([names["LATENT"] / names["INFECTIOUS"], 1])
    assert (steady + np.r_[state, late]).min() > 0

    def epidemic(exposed, infectious):
        new = 0.8 * (infectious - 200 * 0.05) + (1.6 - 0.8) * max(infectious - 40, 0)
        return [new / 6 - exposed / 4, exposed / 4 - infectious / 6]

    assert_follows(names, epidemic, 0.05, [100, 0])


def test_the_network_settles_only_if_commands_are_for_the_reactor_that_is_served():
    names, *runs = run_example("networked_loop")
    (time, state, _, _), (late_time, late, _, _) = runs
    assert abs(state[time > 8]).max() < 0.01
    assert abs(late[late_time > 8]).max() > 1.5 * abs(late[late_time < 3]).max()

    def share_misaddressed(time, _, mode, command):
        sent = np.linspace(0.011, 8, 997)
        addressee = abs(command).argmax(axis=1)[np.searchsorted(time, sent)]
        return np.mean(addressee != mode[np.searchsorted(time, sent + names["DELAY"])])

    with_predictor, without = (share_misaddressed(*run) for run in runs)
    assert with_predictor < 0.1 and without > 0.5


def test_first_order_pade_misses_an_instability_that_the_exact_delay_shows():
    names = runpy.run_path(str(EXAMPLES / "pade_or_exact.py"))
    motor, times, angles = names["motor"], names["times"], names["angles"]
    _, phase, _, crossover = ct.margin(ct.ss(motor.A, motor.B, names["gain"], 0))
    assert names["DELAY"] > np.radians(phase) / crossover  # so it is truly unstable

    late = {name: abs(angle[times > 7]).max() for name, angle in angles.items()}
    assert late["Padé, order 1"] < 0.5 and late["exact delay"] > 2
    assert late["exact delay, with the predictor"] < 1e-6
    assert angles["Padé, order 3"] == pytest.approx(angles["exact delay"], abs=0.02)
