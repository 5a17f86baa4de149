import control as ct
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from interconnections import tree
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar
from scipy.special import lambertw

import swdelay as sd

s = ct.tf("s")
seeded = settings(max_examples=40, deadline=None, derandomize=True)


def lambert(a, b, tau, branches):
    """The roots of s + a + b exp(-s tau), from the right."""
    roots = lambertw(-b * tau * np.exp(a * tau), np.arange(-branches, branches + 1))
    roots = roots / tau - a
    return roots[np.lexsort((-roots.imag, -(roots.real * tau).round(10)))]


@seeded
@given(
    st.floats(-2, 5), st.floats(-2, 2), st.booleans(), st.floats(-3, 1), st.integers(1, 30)
)
def test_poles_against_lamberts_w(a, size, negative, lag, count):
    b, tau = (-1) ** negative * 10**size, 10**lag
    assume(abs(b * tau * np.exp(a * tau + 1) - 1) > 1e-6)  # where W itself loses digits
    found = sd.feedback(b / (s + a) * sd.delay(tau)).poles(count)
    assert_allclose(found, lambert(a, b, tau, 40)[:count], rtol=1e-9, atol=1e-12)


def test_by_default_every_unstable_pole_is_there():
    found, exact = sd.feedback(300 / s * sd.delay(1)).poles(), lambert(0, 300, 1, 99)
    assert len(found) == (exact.real > 0).sum() + 2 == 98
    assert_allclose(found, exact[:98], rtol=1e-9)


def test_a_double_pole_counts_twice():
    assert_allclose(sd.feedback(np.exp(-1) / s * sd.delay(1)).poles(2), -1, atol=1e-7)
    follower = sd.feedback(1 / s * sd.delay(1))
    assert_allclose((follower**3).poles(6).real, lambertw(-1).real, rtol=1e-12)


def test_a_fast_resonance_behind_a_long_delay_is_not_missed():
    L = (0.1 / (s + 1) + 5 / (s**2 + 0.04 * s + 2500)) * sd.delay(200)
    pole = sd.feedback(L).poles(1)[0]
    assert pole.real > 0 and abs(pole.imag - 50) < 0.1 and abs(1 + L(pole)) < 1e-8
    assert not L.margins().stable


def test_an_exact_smith_predictor_has_finitely_many_poles():
    lag, C = 2 / (10 * s + 1), 2 + 0.3 / s
    loop = sd.feedback(lag * sd.delay(3) * sd.feedback(C, lag * (1 - sd.delay(3))))
    expected = np.r_[
        ct.feedback(C * lag).poles(), -0.1
    ]  # and the lag that the model cancels
    assert_allclose(np.sort(loop.poles(20).real), np.sort(expected.real), atol=1e-7)


def test_a_cancelled_pole_is_reported_as_such():
    smith = sd.feedback(2 + 0.2 / s, (1 - sd.delay(1.1)) / s)
    assert "pole at 0, which a zero cancels" in str((smith / s * sd.delay(1)).margins())


@pytest.mark.parametrize(
    "gain", [np.pi / 2 * (1 - 1e-9), np.pi / 2, np.pi / 2 * (1 + 1e-9)]
)
def test_the_edge_of_stability(gain):
    assert sd.feedback(gain / s * sd.delay(1)).is_stable() == (gain < np.pi / 2)


@settings(seeded, max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 2))
def test_the_rightmost_pole_is_the_rate_of_a_simulation(seed, size):
    rng = np.random.default_rng(seed)
    loop = sd.feedback(rng.uniform(0.5, 4) * tree(rng, size, size, 2, direct=0)[0])
    rate = loop.poles(1)[0].real
    assume(abs(rate) > 0.02 and loop.pade(1).nstates - loop.nstates < 5)  # few delays
    assert loop.is_stable() == (rate < 0)
    times = np.linspace(0, 40 + 12 / abs(rate), 801)
    swing = abs(loop.impulse_response(times).states).reshape(-1, 801).max(axis=0)
    assert (swing[-100:].max() < swing[:400].max()) == (rate < 0)
    if rate > 0:
        growth = np.log(swing[-200:].max() / swing[400:601].max()) / times[200]
        assert growth == pytest.approx(rate, rel=0.4)


@pytest.mark.parametrize("gain", [0.5, -0.99, 1, 1.01])
def test_a_neutral_loop(gain):
    loop = sd.feedback(gain * sd.delay(2))
    assert loop.is_stable() == (abs(gain) < 1)
    with pytest.warns(UserWarning, match="neutral"):
        assert_allclose(loop.poles().real, np.log(abs(gain)) / 2, atol=1e-12)


def test_a_neutral_loop_must_be_stable_for_all_nearby_delays():
    # With these very delays its poles lie on the left, as the roots of z^2 + 0.75 z + 0.5.
    assert not sd.feedback(0.75 * sd.delay(1) + 0.5 * sd.delay(2)).is_stable()
    assert sd.feedback(0.45 * sd.delay(1) + 0.5 * sd.delay(2)).is_stable()
    rotation = 0.6 * np.array([[1, 1], [-1, 1]])
    with pytest.raises(NotImplementedError, match=r"neutral.*fast lag"):
        sd.feedback(rotation * sd.delay([1, 2])).is_stable()
    assert sd.feedback(rotation * sd.delay([1, 2]) / (0.01 * s + 1)).is_stable()


def test_margins_of_an_integrator_in_closed_form():
    margins = (0.5 / s * sd.delay(1)).margins()
    assert margins.stable and margins.gain == pytest.approx((0, np.pi), rel=1e-12)
    assert margins.phase == pytest.approx(90 - np.degrees(0.5), rel=1e-12)
    assert margins.delay == pytest.approx(np.pi - 1, rel=1e-12)
    nearest = minimize_scalar(
        lambda w: abs(1 + 0.5 * np.exp(-1j * w) / (1j * w)), (0.5, 1, 2)
    )
    assert margins.peak_sensitivity == pytest.approx(1 / nearest.fun, rel=1e-10)


def test_an_unstable_plant_has_a_gain_margin_on_both_sides():
    crossover = brentq(lambda w: np.arctan(w) - 0.2 * w, 1, 20, xtol=1e-14)
    gain = (2 / (s - 1) * sd.delay(0.2)).margins().gain
    assert gain == pytest.approx((0.5, np.hypot(1, crossover) / 2), rel=1e-12)


def test_a_far_resonance_or_a_derivative_can_set_the_gain_margin():
    L = (0.01 / (s + 1) + 200 / (s**2 + 2 * s + 1e6)) * sd.delay(30)
    assert L.margins().gain[1] == pytest.approx(10, rel=0.01)
    assert ((0.1 + 4 * s) * (1 / (5 * s + 1) * sd.delay(1))).margins().gain[1] == 1.25


@settings(seeded, max_examples=15)
@given(st.integers(0, 10**6))
def test_each_margin_is_where_the_poles_cross(seed):
    rng = np.random.default_rng(seed)
    L = (
        rng.uniform(0.5, 3)
        * tree(rng, 1, 1, 2, direct=0)[0]
        * (s + 0.1 * (seed % 2))
        / (s + 1e-3)
    )
    margins = L.margins()
    assume(margins.stable)
    for edge in (factor for factor in margins.gain if 0 < factor < 1e4):
        inside, outside = (sd.feedback(edge**power * L) for power in (0.999, 1.001))
        assert inside.is_stable() and not outside.is_stable()
    if margins.delay < np.inf:
        inside, outside = (L * sd.delay(margins.delay * k) for k in (0.999, 1.001))
        assert sd.feedback(inside).is_stable() and not sd.feedback(outside).is_stable()
    dense = abs(1 / (1 + L(1j * np.geomspace(1e-4, 100, 3000)))).max()
    assert dense <= margins.peak_sensitivity * (1 + 1e-9)


def test_several_inputs_have_a_peak_sensitivity():
    L = ct.ss(-np.eye(2), [[1, 0.5], [-0.3, 1]], np.eye(2), 0) * sd.delay([0.5, 1])
    margins, gains = L.margins(), np.moveaxis(L(1j * np.linspace(0, 10, 5001)), 2, 0)
    least = np.linalg.svd(np.eye(2) + gains, compute_uv=False).min()
    assert margins.stable and np.isnan(margins.phase)
    assert margins.peak_sensitivity == pytest.approx(1 / least, rel=1e-6)


def test_a_diverging_loop_with_healthy_crossovers_is_called_unstable():
    heater = sd.SwitchedSystem(0.698 / (146.6 * s + 1), delay=16.6)
    C = 63.2 * (1 + 1 / (133 * s))
    for L in (
        C * heater,
        sd.frequency_response(heater, controller=sd.OutputFeedback(C, 1)),
    ):
        margins = L.margins()
        assert str(margins).startswith("Unstable") and not margins.stable
        assert np.isnan([*margins.gain, margins.phase, margins.delay]).all()
        with pytest.warns(UserWarning, match="closed loop is unstable"):
            ct.margin(L)


def test_the_margins_of_a_sampled_loop():
    plant = sd.SwitchedSystem(1 / (10 * s + 1), delay=0.2)
    controller = sd.OutputFeedback(ct.tf(5, 1), 1)
    L = sd.frequency_response(plant, controller=controller)
    margins = L.margins()
    at_end = 5 * (1 - 2 * np.exp(-0.08) + np.exp(-0.1)) / (1 + np.exp(-0.1))
    assert margins.stable and margins.gain == pytest.approx((0, 1 / at_end))
    for factor in (0.999, 1.001):
        late = plant.replace(delay=0.2 + factor * margins.delay).sample(1)
        assert (abs(ct.feedback(5 * late).poles()).max() < 1) == (factor < 1)
    with pytest.raises(NotImplementedError, match="into the controller"):
        (2 * L).margins()
