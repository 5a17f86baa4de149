from math import factorial

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from interconnections import leaf, tree
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import gammainc

import swdelay as sd

s = ct.tf("s")
G = 2 / (10 * s + 1) * sd.delay(3)


def by_steps(times, gain, tau, order):
    """Under feedback round gain exp(-s tau) / s: order 0 is a step, and 1 is a ramp."""
    return sum(
        -((-gain) ** k)
        * np.maximum(times - k * tau, 0) ** (k + order)
        / factorial(k + order)
        for k in range(1, 60)
    )


@pytest.mark.parametrize(("gain", "tau"), [(1, 1), (0.4, 0.37), (2, 1), (0.5, 1e-6)])
def test_a_loop_against_the_method_of_steps(gain, tau):
    loop, times = sd.feedback(gain / s * sd.delay(tau)), np.linspace(0, 12, 97)
    step = by_steps(times, gain, tau, 0)
    assert_allclose(loop.step_response(times).outputs, step, atol=1e-9)
    assert_allclose((loop / s).impulse_response(times).outputs, step, atol=1e-9)
    ramp = by_steps(times, gain, tau, 1) - by_steps(times - 5, gain, tau, 1)
    found = loop.forced_response(times + 7, np.minimum(times, 5))
    assert_allclose(found.outputs, ramp, atol=1e-9)


def test_a_long_chain_of_lags_and_delays():
    response = (G**16).step_response()
    expected = gammainc(16, np.maximum(response.time - 48, 0) / 10)
    assert_allclose(response.outputs / 2**16, expected, atol=1e-9)
    assert expected[-1] > 0.99


def test_a_neutral_loop_keeps_its_jumps():
    times = np.arange(0, 10, 0.25)
    found = sd.feedback(0.8 * sd.delay(1)).step_response(times).outputs
    assert_allclose(found, 0.8 * (1 - (-0.8) ** np.floor(times)) / 1.8, atol=1e-12)
    with pytest.warns(UserWarning, match="impulses reach its output"):
        sd.feedback(0.8 * sd.delay(1)).impulse_response(times)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_a_step_has_the_laplace_transform_of_its_system(seed):
    system = tree(np.random.default_rng(seed), 1, 1, 3)[0]
    # Every delay is a whole number of hundredths, so each of those is smooth inside.
    nodes, weights = np.polynomial.legendre.leggauss(4)
    times = np.r_[0, np.add.outer(np.arange(1200), (nodes + 1) / 2).ravel() / 100]
    y = system.step_response(times).outputs[1:]
    transform = (y * np.exp(-4 * times[1:])).reshape(-1, 4).sum(axis=0) @ weights / 200
    assert transform == pytest.approx(system(4).real / 4, abs=1e-11)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([0.1, 0.37]))
def test_sampling_is_exact_for_any_delays_outside_loops(seed, dt):
    rng = np.random.default_rng(seed)
    system = leaf(rng, 2, 2)[0] * leaf(rng, 2, 1)[0] + leaf(rng, 2, 1)[0]
    times = dt * np.arange(60)
    sampled = ct.step_response(ct.c2d(system, dt), times).outputs
    assert_allclose(sampled, system.step_response(times).outputs, atol=1e-9)


def test_sampling_a_lag_gives_the_modified_z_transform():
    a, b, z = np.exp(-0.07), np.exp(-0.05), np.exp(0.3j)
    expected = 2 * ((1 - b) + (b - a) / z) / (z - a) / z**4
    assert G.sample(0.7)(z) == pytest.approx(expected) and G.sample(0.1).nstates == 31
    assert ct.c2d(sd.SwitchedSystem(G), 0.7)(z) == pytest.approx(expected)


@pytest.mark.parametrize("order", [1, 2, 5, 10])
def test_pade_is_python_controls(order):
    expected = ct.feedback(2 / (10 * s + 1) * ct.tf(*ct.pade(3, order)))
    assert sd.feedback(G).pade(order)(2j) == pytest.approx(expected(2j), rel=1e-11)


def test_a_noisy_input_is_joined_by_straight_lines():
    times, u = np.linspace(0, 8, 41), np.random.default_rng(0).normal(size=41)

    def integrand(t):
        return 0.2 * np.exp((t - 8 + 3.13) / 10) * np.interp(t, times, u)

    expected = quad(integrand, 0, 8 - 3.13, points=times[times < 4.87], limit=99)[0]
    found = ct.forced_response(sd.delay(0.13) * G, T=times, U=u).outputs[-1]
    assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("function", [ct.step_response, ct.impulse_response])
@pytest.mark.parametrize(
    "options",
    [{}, {"input": 1}, {"input": 1, "output": 0}, {"squeeze": False}, {"transpose": True}],
)
def test_arguments_and_results_are_python_controls(function, options):
    plant = ct.ss([[-1, 1], [0, -2]], np.eye(2), [[1, 0], [1, 1]], 0, inputs=["a", "b"])
    times = np.linspace(0, 3, 31)
    found, expected = (
        function(x, times, **options) for x in (sd.DelaySystem(plant), plant)
    )
    assert_allclose(found.outputs, expected.outputs, atol=1e-12, strict=True)
    assert_allclose(found.states, expected.states, atol=1e-12, strict=True)
    assert found.trace_labels == expected.trace_labels


def test_step_info_and_the_default_times():
    info = ct.step_info(G)
    assert info["RiseTime"] == pytest.approx(10 * np.log(9), abs=0.02)
    assert info["SettlingTime"] == pytest.approx(3 + 10 * np.log(50), abs=0.02)
    assert G.step_response().outputs[-1] == pytest.approx(2, abs=0.01)
    assert np.isnan(sd.feedback(5 * G).step_info()["SteadyStateValue"])
    assert len(ct.step_response([G, 1 / (s + 1)], 5)) == 2


def test_a_run_that_overflows_keeps_what_it_had():
    with pytest.warns(UserWarning, match="diverged"):
        response = (1 / (s - 1) * sd.delay(1)).step_response(np.arange(1000))
    assert not response.success and response.outputs[3] == pytest.approx(np.e**2 - 1)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ct.c2d(sd.feedback(G), 1), ValueError, "sample the plant and then close"),
        (lambda: ct.c2d(G, 1, "tustin"), ValueError, r"pade\(order\).sample"),
        (lambda: G.sample(1e-6), ValueError, "longer dt"),
        (lambda: G.step_response(5, 1), ValueError, "initial_state must be zero"),
        (lambda: G.step_response([2, 1]), ValueError, "timepts must be"),
        (lambda: G.step_response(input=3), IndexError, "input_indices must be"),
        (lambda: G.step_response(end=3), TypeError, "unrecognized keyword"),
        (lambda: G.forced_response([0, 1], [1, 2, 3]), ValueError, "inputs must have"),
        (lambda: G.step_info(4), ValueError, "longer timepts"),
        (
            lambda: G.frequency_response().step_response(),
            NotImplementedError,
            "DelaySystem",
        ),
        (lambda: sd.SwitchedSystem(G, offsets=[1]).step_response(), ValueError, "offsets"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("delay", [0.01, 100])
def test_step_info_resolves_a_quick_motion_after_any_delay(delay):
    lag = ct.step_info(ct.tf(1, [1e-3, 1]) * sd.delay(delay))
    assert lag["RiseTime"] == pytest.approx(1e-3 * np.log(9), rel=0.01)
    ringing = ct.step_info(ct.tf(1, [1e-4, 0.004, 1]) * sd.delay(delay))
    peak = 100 * np.exp(-0.2 * np.pi / np.sqrt(0.96))
    assert ringing["Overshoot"] == pytest.approx(peak, abs=0.01)
