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
    """The script's variables, and its runs with the predictor and without."""
    names = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    return names, names["runs"]["with the predictor"], names["runs"]["without"]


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
    names, run, late = run_example("car_following")
    end = run.time > 25
    assert abs(run.states["e"][end]).max() < 2e-3 and abs(late.states["e"][end]).max() > 0.4
    assert run.inputs[0, -1] == pytest.approx(0.5, abs=1e-3)  # it has found the hill
    assert sum(run.switch_times < 15) == 2  # onto the brake and off it
    assert len(late.switch_times) > 12

    def car(e, w, p):
        a = p - 3e-4 * ((25 - w) ** 2 - 25**2)
        return [w - 1.2 * a, -a, (-2 - p) / (0.2 if p < 0 else 0.5)]

    assert_follows(names, car, -2, [0, 0, 1])


def test_predicted_measures_end_before_their_effect_is_reported():
    names, run, late = run_example("epidemic")
    ordered, late_ordered = (each.time[each.inputs > 1e-3] for each in (run, late))
    assert [ordered[0], ordered[-1], late_ordered[0], late_ordered[-1]] == [5, 15, 5.5, 25]
    assert ordered[-1] < ordered[0] + names["DELAY"] + names["REPORTING"]
    assert 0 < late.states["I"].min() < 150 and run.states["I"].min() > 190
    assert run.states["I"].max() == pytest.approx(late.states["I"].max(), rel=0.01)

    def epidemic(exposed, infectious, susceptible):
        spread = 0.8 * infectious + (1.6 - 0.8) * max(infectious - 240, 0)
        new = (0.95 * spread * susceptible / 1e5 + 40) / 6
        return [new - exposed / 4, exposed / 4 - infectious / 6, -new]

    assert_follows(names, epidemic, 0.05, [250, 200, 9e4])


def test_the_network_settles_only_if_commands_are_for_the_reactor_that_is_served():
    names, run, late = run_example("networked_loop")
    end, start = run.time > 8, run.time < 3
    assert abs(run.states[:, end]).max() < 0.2
    assert abs(late.states[:, end]).max() > 1.5 * abs(late.states[:, start]).max()

    def share_misaddressed(run):
        ticks = round(names["DELAY"] / names["DT"])
        return np.mean(abs(run.inputs).argmax(axis=0)[:-ticks] != run.modes[ticks:])

    assert share_misaddressed(run) < 0.5 < share_misaddressed(late)


def test_first_order_pade_misses_an_instability_that_the_exact_delay_shows():
    names = runpy.run_path(str(EXAMPLES / "pade_or_exact.py"))
    motor, times, angles = names["motor"], names["times"], names["angles"]
    _, phase, _, crossover = ct.margin(ct.ss(motor.A, motor.B, names["gain"], 0))
    assert names["DELAY"] > np.radians(phase) / crossover  # so it is truly unstable

    late = {name: abs(angle[times > 7]).max() for name, angle in angles.items()}
    assert late["Padé, order 1"] < 0.5 and late["exact delay"] > 2
    assert late["exact delay, with the predictor"] < 1e-6
    assert angles["Padé, order 3"] == pytest.approx(angles["exact delay"], abs=0.02)
