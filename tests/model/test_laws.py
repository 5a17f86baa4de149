import numpy as np
import pytest
from hypothesis import given
from independent import law_kinds, mode_of, random_system, seeds

import swdelay as sd

SQUARES = [np.diag([1, 0]), np.diag([0, 1])]


@given(seeds, law_kinds)
def test_laws_follow_their_definitions(seed, kind):
    rng = np.random.default_rng(seed)
    system = random_system(rng, kind, hysteresis=0.3)
    for x in rng.normal(size=(20, system.nstates)):
        for previous in (None, *range(system.nmodes)):
            assert system.law(x, previous) == mode_of(system.law, x, previous)


@pytest.mark.parametrize(
    ("law", "x", "expected"),
    [
        (sd.MaxQuadratic(SQUARES), [1, 1], 1),
        (sd.MaxQuadratic(SQUARES), [0, 0], 1),
        (sd.MinQuadratic(SQUARES), [1, -1], 1),
        (sd.Threshold(1, [0, 1]), 1, 2),
        (sd.Ellipsoidal(np.eye(2), 25), [3, 4], 1),
    ],
)
def test_ties_go_to_the_highest_mode(law, x, expected):
    assert law(x) == expected


@pytest.mark.parametrize("scale", [1e-30, 1, 1e9])
def test_quadratic_band_is_relative(scale):
    law = sd.MaxQuadratic(SQUARES, hysteresis=0.21)
    assert [law(scale * np.array([1, y]), 0) for y in (1.09, 1.11)] == [0, 1]


def test_overlap_keeps_the_mode_or_takes_the_highest():
    law = sd.Polyhedral([(1, 1), (-1, 1)])
    assert (law(0), law(0, 0), law(0, 1), law(1.5, 0)) == (1, 0, 1, 1)


def test_gap_gives_the_state():
    with pytest.raises(ValueError, match=r"gap.*\[0.5\]"):
        sd.Polyhedral([(1, 0), (-1, -1)])(0.5)


@pytest.mark.parametrize("answer", [2, -1, 0.5, None, "a"])
def test_function_must_return_a_mode(answer):
    with pytest.raises((ValueError, TypeError), match=r"function\(\[1.0\]\)"):
        sd.FunctionLaw(lambda x: answer, 2)(1)
