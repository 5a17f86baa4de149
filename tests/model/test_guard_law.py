import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given
from independent import seeds
from numpy.testing import assert_allclose

import swdelay as sd

BOWL = (np.diag([1, 0]), np.array([0, -1]), 0)  # at most zero above x[1] = x[0]^2
DISC = (np.eye(2), 0, -1)


def two_sides(guard, hysteresis=0):
    return sd.GuardLaw([[tuple(-np.asarray(term) for term in guard)], [guard]], hysteresis)


def plant(matrices, law, **options):
    modes = [ct.ss(A, [[1], [0]], np.eye(2), 0) for A in matrices]
    return sd.SwitchedSystem(modes, law, **options)


@pytest.mark.parametrize("band", [0, 0.44])
def test_a_line_cuts_a_parabola_where_it_should(band):
    law = pickle.loads(pickle.dumps(two_sides(BOWL, band)))
    run = sd.open_loop_response(plant(np.zeros((2, 2, 2)), law), 5, 1, [-2, 1])
    assert_allclose(run.switch_times, [2 - np.sqrt(1 - band), 2 + np.sqrt(1 + band)])
    cells = run.plot_phase().images[0].get_array()
    assert set(np.unique(cells)) == ({0, 1, 2} if band else {0, 1})


def test_the_state_slides_along_a_parabola():
    system = plant(np.zeros((2, 2, 2)), two_sides(BOWL), offsets=[[1, 9], [1, -9]])
    x = sd.open_loop_response(system, 2, 0, [-1, 1]).states
    assert_allclose(x[1], x[0] ** 2, atol=1e-9)


@given(seeds)
def test_modes_follow_the_guards(seed):
    rng = np.random.default_rng(seed)
    S, c, d = rng.normal(size=(3, 3)), rng.normal(size=3), rng.normal()
    law = two_sides((S, c, d), 0.5)
    for x in rng.normal(size=(20, 3)):
        value = x @ S @ x + c @ x + d
        assert (law(x), law(x, 0), law(x, 1)) == (value <= 0, value < -0.5, value <= 0.5)


# Each is stable alone, and they share no quadratic Lyapunov function.
SPIRALS = np.array([[[-0.1, 1], [-4, -0.1]], [[-0.1, 4], [-1, -0.1]]])


@pytest.mark.parametrize("band", [0, 0.1])
@pytest.mark.parametrize("matrices", [SPIRALS, [-np.eye(2), -2 * np.eye(2)]])
@pytest.mark.parametrize("flat", [True, False])
def test_proofs_agree_with_those_of_the_built_in_laws(matrices, band, flat):
    if flat:
        own, built_in = two_sides((0, [-1, 0], 1), band), sd.Threshold([1, 0], 1, band)
    else:
        own = two_sides((-np.eye(2), 0, 1), band)
        built_in = sd.Ellipsoidal(np.eye(2), 1, band)
    found, expected = (sd.certify(plant(matrices, law), [0, 0]) for law in (own, built_in))
    assert found.holds == expected.holds
    assert (found.decay_rate or 0) == pytest.approx(expected.decay_rate or 0, rel=0.05)


def test_quadrants_are_proved_only_the_stable_way_round():
    law = two_sides(([[0, 1], [0, 0]], 0, 0))
    for matrices in (SPIRALS, SPIRALS[::-1]):
        system = plant(matrices, law)
        settles = abs(sd.open_loop_response(system, 10, 0, [1, 1]).states[:, -1]).max() < 1
        assert sd.certify(system, [0, 0]).holds == settles


def test_a_parabola_is_proved_only_by_a_common_function():
    law = two_sides(BOWL)
    assert sd.certify(plant([-np.eye(2), -2 * np.eye(2)], law), [0, 0])
    # The second mode runs away up the axis of the parabola.
    refused = sd.certify(plant([-np.eye(2), np.diag([-1, 1])], law), [0, 0])
    assert not refused and "quadratic and linear" in refused.reason


@pytest.mark.parametrize(
    "regions", [[[DISC], [(-np.eye(2), 0, 4)]], [[(0, [1, 0], -1)], [(0, [-1, 0], 2)]]]
)
def test_a_gap_is_never_certified(regions):
    refused = sd.certify(plant([-np.eye(2)] * 2, sd.GuardLaw(regions)), [0, 0])
    assert not refused and "gap" in refused.reason


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        ([BOWL, BOWL], r"lone guard as \[\(S, c, d\)\]"),
        ([[BOWL], []], "mode 1 must have a guard"),
        ([[BOWL], [(0, [1, 2, 3], 0)]], "mode 1, guard 0: c must be a vector of length 2"),
        ([[BOWL, (1, 0, 0)]], r"guard 1: S must have shape \(2, 2\)"),
        ([[(0, 1, [1, 2])]], "d must be one number"),
        ([[(0, 1, np.nan)]], "d must be finite"),
        ([[(0, 0, 1)]], "must depend on the state"),
    ],
)
def test_bad_guards_are_named(regions, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sd.GuardLaw(regions)
