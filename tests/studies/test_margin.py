import pickle

import control as ct
import numpy as np
import pytest
from scipy.linalg import expm

import swdelay as sd


def first_order(a, delay=0, **keywords):
    return sd.SwitchedSystem(ct.ss(a, 1, 1, 0), delay=delay, **keywords)


@pytest.mark.parametrize(("k", "x0"), [(1, 1), (2e6, -1e-9), (1e-4, 1e9)])
def test_an_integrator_stands_a_quarter_turn(k, x0):
    plant = first_order(0, delay=0.5 / k)
    lowest, highest = sd.delay_margin(plant, sd.StateFeedback(plant, k, 0.002 / k), x0)
    assert lowest == 0
    assert 0.995 < highest * k / (np.pi / 2) < 1  # close, and on the safe side


@pytest.mark.parametrize(("a", "k"), [(1, 2), (-1, 2), (-1, 1.2)])
def test_a_first_order_loop_matches_its_closed_form(a, k):
    plant = first_order(a)
    margin = sd.delay_margin(plant, sd.StateFeedback(plant, k, 0.002), 1, max_delay=9)
    assert margin.highest == pytest.approx(np.arccos(a / k) / np.sqrt(k**2 - a**2), 0.01)


def test_a_second_order_loop_matches_its_phase_margin():
    mode = ct.ss([[0, 1], [2, -1]], [[0], [1]], np.eye(2), 0)
    gain = ct.lqr(mode, np.eye(2), 1)[0]
    _, phase, _, crossover = ct.margin(ct.ss(mode.A, mode.B, gain, 0))
    plant = sd.SwitchedSystem(mode)
    margin = sd.delay_margin(plant, sd.StateFeedback(plant, gain, 0.001), [1, 0])
    assert margin.highest == pytest.approx(np.radians(phase) / crossover, rel=0.01)


def spectral_radius(a, k, dt, assumed, true):
    """Of the sampled predictor loop, on the state and the commands, newest first."""

    def held(time):
        return expm(np.array([[a, 1], [0, 0]]) * time)[0]

    count, (whole, part) = round(assumed / dt), divmod(true, dt)
    whole = int(whole)
    step = np.eye(max(count, whole + 1) + 1, k=-1)
    step[1] = 0
    step[1, 0] = -k * np.exp(a * assumed)
    step[1, 1 : count + 1] = -k * held(dt)[1] * np.exp(a * dt * np.arange(count))
    step[0, 0] = held(dt)[0]
    step[0, whole] += held(dt - part)[1]
    step[0, whole + 1] += held(dt - part)[0] * held(part)[1]
    return abs(np.linalg.eigvals(step)).max()


def test_a_predictor_has_two_ends_where_the_eigenvalues_cross_the_circle():
    plant = first_order(1, delay=1)
    lowest, highest = sd.delay_margin(plant, sd.PredictorFeedback(plant, 2, 0.02), 1)
    delays = [0.99 * lowest, lowest, highest, 1.01 * highest]
    stable = [spectral_radius(1, 2, 0.02, 1, delay) < 1 for delay in delays]
    assert stable == [False, True, True, False]


def test_the_reference_loop_stands_one_percent_but_not_two():
    system, gains = sd.reference_example()
    controller = sd.PredictorFeedback(system, gains, 0.005)
    margin = sd.delay_margin(system, controller, [2, -1], duration=30)
    assert 0.95 < margin.lowest < 0.99 and 1.005 < margin.highest < 1.02


def test_the_report_says_what_it_rests_on():
    plant = first_order(0, delay=2)
    margin = sd.delay_margin(plant, sd.StateFeedback(plant, 1, 0.01), 1)
    assert margin == pytest.approx((0, np.pi / 2), rel=0.01)
    assert "does not settle with the plant's own delay of 2" in str(margin)
    assert "evidence from simulation" in repr(margin)
    copy = pickle.loads(pickle.dumps(margin))
    assert (copy, str(copy)) == (margin, str(margin))


def test_a_loop_that_never_settles_has_no_margin():
    plant = first_order(30, delay=1)  # it overflows, which is no cause for more warnings
    with pytest.warns(RuntimeWarning, match="not settle with a delay of 1 or 0") as caught:
        margin = sd.delay_margin(plant, sd.StateFeedback(plant, 0.5, 0.01), 1)
    assert np.isnan(margin).all() and len(caught) == 1


def test_a_small_gain_settles_at_every_delay_tried():
    plant = first_order(-2, delay=1)
    margin = sd.delay_margin(plant, sd.StateFeedback(plant, 1, 0.05), 1, max_delay=20)
    assert margin == (0, np.inf)
    assert "every delay tried from 0 to 20" in str(margin)


@pytest.mark.parametrize(("offset", "limits"), [(3, None), (0, 0.2)])
def test_rest_away_from_zero_settles_and_a_limit_cycle_does_not(offset, limits):
    plant = first_order(-1, offsets=[offset])
    controller = sd.StateFeedback(plant, 2, 0.002, limits=limits)
    expected = np.arccos(-1 / 2) / np.sqrt(3)
    assert sd.delay_margin(plant, controller, 5).highest == pytest.approx(expected, 0.02)


def test_runs_without_a_verdict_are_reported():
    box = sd.Polyhedral([([[1], [-1]], [1.5, 1.5])])
    plant = sd.SwitchedSystem([ct.ss(1, 1, 1, 0)], box)
    with pytest.warns(RuntimeWarning, match="ended early and count as not settling"):
        margin = sd.delay_margin(plant, sd.StateFeedback(plant, 2, 0.002), 1)
    assert 0.2 < margin.highest < np.log(1.5)  # the open loop reaches the wall by then


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"system": ct.ss(0, 1, 1, 0)}, TypeError, "system must be a SwitchedSystem"),
        ({"controller": [[1]]}, TypeError, "controller must be"),
        ({"initial_state": [1, 2]}, ValueError, "initial_state must be a vector of"),
        ({"initial_state": 0}, ValueError, "initial_state must set the loop in motion"),
        ({"duration": -1}, ValueError, "duration must be positive"),
        ({"duration": 2}, ValueError, "duration must be at least four delays"),
        ({"duration": 1e9}, ValueError, "give a shorter duration"),
        ({"max_delay": 0.5}, ValueError, "max_delay must be above the nominal delay 1"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    plant = first_order(0, delay=1)
    controller = sd.StateFeedback(plant, 1, 0.01)
    arguments = {"system": plant, "controller": controller, "initial_state": 1}
    with pytest.raises(error, match=message):
        sd.delay_margin(**arguments | changes)
