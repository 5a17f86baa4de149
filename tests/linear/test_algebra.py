import copy
import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from interconnections import POINTS, tree
from numpy.testing import assert_allclose

import swdelay as sd

s = ct.tf("s")
G = 2 / (10 * s + 1) * sd.delay(3)
PI, PID = (0.8 * s + 0.1) / s, 2 + 0.2 / s + 1.5 * s
WOOD_BERRY = sd.DelaySystem(
    ct.tf(
        [[[12.8], [-18.9]], [[6.6], [-19.4]]],
        [[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]],
    ),
    [[1, 3], [7, 3]],
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3))
def test_random_interconnections_against_complex_arithmetic(seed, p, m):
    system, expected = tree(np.random.default_rng(seed), p, m, 3)
    found = np.moveaxis(system(POINTS, squeeze=False), 2, 0)
    assert abs(found - expected).max() <= 1e-12 * abs(expected).max()


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
@pytest.mark.parametrize(
    "formula",
    [
        lambda G, C: 2 * G - C,
        lambda G, C: C + G * 0.5,
        lambda G, C: 1 - C * G,
        lambda G, C: C - G / 4,
        lambda G, C: G / C,
        lambda G, C: C / (1 + G * C),
        lambda G, C: C * G / (1 + C * G),
        lambda G, C: (1 + G) ** -2 * G**3 * G**0,
        lambda G, C: G * G / (G + G * G),
        lambda G, C: G / (G / (1 + G)),
        lambda G, C: np.float64(3) * -G,
    ],
)
def test_operators_take_partners_on_either_side(formula, form):
    result = formula(G, form(PI))
    assert isinstance(result, sd.DelaySystem)
    g = 2 * np.exp(-3 * POINTS) / (10 * POINTS + 1)
    assert_allclose(result(POINTS), formula(g, PI(POINTS)), rtol=1e-12)


@pytest.mark.parametrize("close", [sd.feedback, ct.feedback])
@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("ours", [G, sd.SwitchedSystem(G), G.frequency_response()])
def test_feedback_with_ours_in_either_place(close, sign, ours):
    for other in (1, np.array([[0.5]]), PI, ct.ss(PI)):
        g, c = G(POINTS), other(POINTS) if callable(other) else np.squeeze(other)
        assert_allclose(
            close(other, ours, sign)(POINTS), c / (1 - sign * c * g), rtol=1e-12
        )
        assert_allclose(
            close(ours, other, sign)(POINTS), g / (1 - sign * c * g), rtol=1e-12
        )


def test_an_improper_factor_is_fine_in_a_proper_product():
    g, c = G(POINTS), PID(POINTS)
    late_output = sd.delay(1) * (2 / (10 * s + 1)) * sd.delay(2)
    for product in (PID * G, G * PID, PID * late_output, late_output * PID, G / (1 / PID)):
        assert_allclose(product(POINTS), c * g, rtol=1e-12)
    assert_allclose(sd.feedback(G, PID)(POINTS), g / (1 + c * g), rtol=1e-12)
    assert_allclose((G / PID)(POINTS), g / c, rtol=1e-12)
    assert_allclose((s**2 * (G * G))(POINTS), (POINTS * g) ** 2, rtol=1e-12)
    both = ct.combine_tf([[PID, 0], [s, PI]])
    assert_allclose((WOOD_BERRY * both)(0.3j), WOOD_BERRY(0.3j) @ both(0.3j), rtol=1e-12)
    assert_allclose((PID * WOOD_BERRY)(0.3j), PID(0.3j) * WOOD_BERRY(0.3j), rtol=1e-12)


def test_a_decoupler_divides_one_dead_time_by_a_shorter_one():
    decoupler = -WOOD_BERRY[0, 1] / WOOD_BERRY[0, 0]
    rational = 18.9 / 12.8 * (16.7 * s + 1) / (21 * s + 1)
    assert_allclose(decoupler(POINTS), rational(POINTS) * np.exp(-2 * POINTS), rtol=1e-12)
    assert decoupler.poles() == pytest.approx([-1 / 21])


def test_a_quotient_that_shares_its_states_hides_no_integrator():
    L = PI * G
    assert_allclose((L / (1 + L)).poles(5), sd.feedback(L).poles(5))


def test_a_shared_integrator_is_one_state_whatever_the_delays():
    row = sd.DelaySystem(ct.combine_tf([[1 / s, 2 / s]]), [1, 2])
    column = sd.DelaySystem(ct.combine_tf([[1 / s], [2 / s]]), [[1], [2]])
    assert row.nstates == column.nstates == 1
    assert sd.feedback(column, [[0.1, 0.1]]).is_stable()


def test_many_states_take_the_same_values():
    rng = np.random.default_rng(0)
    A = np.diag(np.r_[0, -rng.uniform(0.1, 5, 39)])
    plant = ct.ss(A, rng.normal(size=(40, 1)), rng.normal(size=(1, 40)), 0.2)
    points = np.r_[POINTS, 1e-7j]
    g = plant(points) * np.exp(-points)
    assert_allclose((plant * sd.delay(1))(points), g, rtol=1e-12)
    assert_allclose(sd.feedback(plant * sd.delay(1))(points), g / (1 + g), rtol=1e-12)


def test_a_removable_singularity_gives_its_limit():
    hold, points = (1 - sd.delay(2)) / s, np.array([1e-12j, 1e-7j, 1e-4, 2e-3j, 0.1j])
    assert_allclose(hold(points), -np.expm1(-2 * points) / points, rtol=1e-12)
    assert (hold.dcgain(), (hold**2).dcgain()) == pytest.approx((2, 4), rel=1e-12)
    notch = (1 - sd.delay(2 * np.pi)) / (s**2 + 1)
    assert notch(1j) == pytest.approx(-1j * np.pi, rel=1e-12)
    assert (PI * G).dcgain() == (1 + 1e-9 / s * sd.delay(1e-3)).dcgain() == np.inf
    assert (1 / (1 - sd.delay(1))).dcgain() == np.inf


def test_gain_at_rest_bandwidth_and_zeros():
    assert_allclose(ct.dcgain(WOOD_BERRY), [[12.8, -18.9], [6.6, -19.4]])
    assert ct.bandwidth(G) == pytest.approx(np.sqrt(10**0.3 - 1) / 10, rel=1e-12)
    assert sd.delay(1).bandwidth() == np.inf and np.isnan((G / s).bandwidth())
    assert ct.zeros(PI * G) == pytest.approx([-0.125])
    assert ct.zeros(sd.feedback(PI * G)) == pytest.approx([-0.125])
    with pytest.raises(NotImplementedError, match="pade"):
        (1 + G).zeros()


def test_names_are_kept_and_it_is_immutable():
    plant = ct.ss(-1, [[1, 2]], 1, 0, inputs=["heat", "fan"], outputs="temp", states="T")
    named = sd.DelaySystem(plant, [1, 2], name="oven")
    for each in (
        named,
        2 * named,
        plant * sd.delay([1, 2]),
        pickle.loads(pickle.dumps(named)),
    ):
        assert (each.input_labels, each.output_labels) == (["heat", "fan"], ["temp"])
    assert named["temp", "fan"](1j) == pytest.approx(2 * np.exp(-2j) / (1 + 1j))
    assert named.step_response(1).state_labels == ["T"]
    assert ct.series(PI, G, name="loop").name == "loop"
    assert copy.deepcopy(G)(1j) == G(1j)
    with pytest.raises(AttributeError, match="immutable"):
        named.name = "kiln"


def test_it_prints_as_a_fraction():
    lines = [line.strip() for line in str(sd.feedback(PI * G)).splitlines()]
    assert lines[-3] == "(0.16 s + 0.02) exp(-3 s)"
    assert lines[-1] == "s^2 + 0.1 s + (0.16 s + 0.02) exp(-3 s)"
    assert str(1 - sd.delay(1)).endswith("1 - exp(-s)")
    assert "From u[0] to y[1]:\n  0.6055 exp(-7 s)" in str(WOOD_BERRY)


def test_it_becomes_a_switched_system_and_back():
    plant = ct.ss(-1, [[1, 2]], 1, 0, inputs=["heat", "fan"], states="T")
    system = sd.SwitchedSystem(sd.delay(0.5) * sd.DelaySystem(plant, [1, 2]), delay=0.25)
    assert system.delay.tolist() == [1.75, 2.75]
    assert_allclose(sd.DelaySystem(system)(1j), plant(1j) * np.exp(-1j * system.delay))
    assert (sd.SwitchedSystem(sd.DelaySystem(plant, 1)).modes[0].B == plant.B).all()
    assert isinstance(PI * sd.SwitchedSystem(G), sd.DelaySystem)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: sd.delay(-1), ValueError, "tau must be zero or positive"),
        (lambda: sd.delay(np.nan), ValueError, "tau must be finite"),
        (lambda: sd.delay([[1, 2], [3, 4]]), ValueError, "delay=matrix"),
        (lambda: sd.DelaySystem(PI, [1, 2]), ValueError, "delay must be one number"),
        (lambda: sd.DelaySystem(PID, 1), ValueError, "improper.*fast pole"),
        (lambda: sd.DelaySystem("G"), TypeError, "system must be"),
        (lambda: sd.DelaySystem(PI, inputs=["a", "b"]), ValueError, "must name 1"),
        (lambda: 1 / G, ValueError, "predict its input by 3"),
        (lambda: PI / G, ValueError, "predict its input by 3"),
        (lambda: WOOD_BERRY**-1, ValueError, "predict"),
        (lambda: s**2 * G, ValueError, "improper"),
        (lambda: PID + G, ValueError, "improper"),
        (lambda: G / 0, ZeroDivisionError, "divisor is zero"),
        (lambda: G**0.5, ValueError, "whole number"),
        (lambda: sd.feedback(1 + G, 1, +1), ValueError, "algebraic loop.*put a lag"),
        (lambda: G * ct.tf(1, [1, 1], 0.1), ValueError, r"continuous.*sample\(dt\)"),
        (lambda: ct.tf(1, [1, 1], 0.1) * G, ValueError, r"continuous.*sample\(dt\)"),
        (lambda: WOOD_BERRY * np.ones((3, 1)), ValueError, "2 by 2 and 3 by 1"),
        (lambda: WOOD_BERRY + WOOD_BERRY[0, :], ValueError, "must be equal"),
        (lambda: sd.feedback(WOOD_BERRY[0, :]), ValueError, "do not fit"),
        (lambda: WOOD_BERRY[2, 0], IndexError, "output must be among"),
        (lambda: sd.SwitchedSystem(WOOD_BERRY), ValueError, "DELAYSYSTEM"),
        (lambda: G.poles(0), ValueError, "count must be"),
        (lambda: G.pade(1.5), ValueError, "order must be a whole number"),
        (lambda: ct.root_locus_plot(G), NotImplementedError, "pade"),
    ],
)
def test_bad_input_gets_the_cause_and_the_mend(call, error, message):
    with pytest.raises(error, match=message):
        call()
