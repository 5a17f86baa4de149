"""The plant's motion through switches."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from independent import (
    exponential_step,
    integrate,
    law_kinds,
    mode,
    mode_of,
    random_system,
    seeds,
)
from numpy.testing import assert_allclose

import swdelay as sd

SPIN = np.array([[0, -1], [1, 0]])


@given(seeds, law_kinds)
def test_flow_agrees_with_event_located_integration(seed, kind):
    rng = np.random.default_rng(seed)
    system = random_system(rng, kind, delay=rng.uniform(0.1, 0.5))
    x0, (past, u) = rng.normal(size=system.nstates), rng.normal(size=(2, system.ninputs))
    response = sd.open_loop_response(system, [0, 1.5], u, x0, input_history=past)
    x, i, early = integrate(system, x0, mode_of(system.law, x0), past, system.delay)
    x, i, late = integrate(system, x, i, u, 1.5 - system.delay)
    assert_allclose(response.x[:, -1], x, rtol=1e-7, atol=1e-8)
    assert_allclose(response.switch_times, [*early, *np.add(late, system.delay)], atol=1e-8)
    assert response.modes[-1] == i


@given(seeds, law_kinds)
def test_output_grid_does_not_matter(seed, kind):
    rng = np.random.default_rng(seed)
    system = random_system(rng, kind, delay=0.3, hysteresis=rng.choice([0, 0.1]))
    x0 = rng.normal(size=system.nstates)
    coarse = sd.open_loop_response(system, [0, 1], 0.5, x0)
    fine = sd.open_loop_response(system, np.r_[0, np.sort(rng.random(300)), 1], 0.5, x0)
    assert_allclose(coarse.x[:, -1], fine.x[:, -1], rtol=1e-8, atol=1e-9)
    assert_allclose(coarse.switch_times, fine.switch_times, atol=1e-9)


@pytest.mark.parametrize("depth", [1e-3, 1e-7, 1e-11])
def test_brief_visit_between_two_time_points(depth):
    system = sd.SwitchedSystem([mode(SPIN)] * 2, sd.Threshold([0, 1], 1 - depth))
    response = sd.open_loop_response(system, [0, 3], 0, [1, 0])
    half = np.arccos(1 - depth)
    assert_allclose(response.switch_times - np.pi / 2, [-half, half], rtol=1e-4)


@given(st.floats(0.01, 3), st.floats(0.001, 0.5), st.booleans())
def test_a_switch_is_found_to_rounding_wherever_it_falls_in_a_step(angle, dt, curved):
    ray = np.array([-np.sin(angle), np.cos(angle)])  # across the circle at that angle
    law = sd.Threshold(ray, 0)
    if curved:  # two cones, one of whose borders is that line
        near = np.array([np.cos(angle), np.sin(angle)])
        law = sd.MaxQuadratic([np.outer(v, v) for v in (near - ray, near + ray)])
    system = sd.SwitchedSystem([mode(SPIN)] * 2, law)
    response = sd.open_loop_response(system, np.arange(0, 3.6, dt), 0, [1, 0])
    assert abs(response.switch_times - angle).min() < 1e-13


def test_near_miss_is_no_switch():
    system = sd.SwitchedSystem([mode(SPIN)] * 2, sd.Threshold([0, 1], 1 + 1e-11))
    assert not len(sd.open_loop_response(system, [0, 30], 0, [1, 0]).switch_times)


def test_many_turns_inside_one_sample():
    system = sd.SwitchedSystem([mode(1000 * SPIN)] * 2, sd.Threshold([1, 0], 0))
    response = sd.closed_loop_response(
        system, sd.StateFeedback(system, [0, 0], 5), 5, [1, 0]
    )
    expected = np.arange(np.pi / 2, 5000, np.pi) / 1000  # more than the log holds at once
    assert_allclose(response.switch_times, expected, rtol=1e-11)


def test_thin_region_is_crossed_not_skipped():
    law = sd.Threshold(1, [1, 1 + 1e-9])
    system = sd.SwitchedSystem([mode(0)] * 3, law, offsets=[1, 1e-9, 2])
    assert sd.open_loop_response(system, [0, 3], 0, 0).x[0, -1] == pytest.approx(3)


@pytest.mark.parametrize(("push", "rate"), [(1, -2), (-1, -1)])
def test_start_on_a_surface(push, rate):
    system = sd.SwitchedSystem([mode(-1), mode(-2)], sd.Threshold(1, 0))
    response = sd.open_loop_response(system, [0, 1], push, 0)
    assert response.x[0, -1] == pytest.approx(push * np.expm1(rate) / rate, rel=1e-13)


def test_start_at_the_origin():
    system, gains = sd.reference_example()
    controller = sd.PredictorFeedback(system, gains, 0.01)
    rest = sd.closed_loop_response(system, controller, 5, [0, 0])
    assert not rest.x.any() and not len(rest.switch_times)
    pushed = sd.open_loop_response(system.replace(delay=0), [0, 0.1], 1, [0, 0])
    expected = exponential_step(system, np.zeros(2), 1, [1], 0.1)
    assert_allclose(pushed.x[:, -1], expected, rtol=1e-12)


def test_initial_mode_decides_inside_the_band():
    system = sd.SwitchedSystem([mode(0)] * 2, sd.Threshold(1, 0, 1), offsets=[0.1, -0.1])
    ends = [
        sd.open_loop_response(system, 1, 0, 0.5, initial_mode=i).x[0, -1] for i in (0, 1)
    ]
    assert_allclose(ends, [0.6, 0.4])


@pytest.mark.parametrize("band", [0.01, 0])
@pytest.mark.parametrize(
    ("second", "units"),
    [
        (1e-9, [1, 1]),
        (86400, [1, 1]),
        (1, [1e-30, 1e-30]),
        (1, [1e9, 1e9]),
        (1e3, [1e-8, 1e7]),
    ],
)
def test_units_do_not_matter(second, units, band):
    system, gains = sd.reference_example(hysteresis=band)
    plain = sd.closed_loop_response(
        system, sd.PredictorFeedback(system, gains, 0.01), 4, [2, -1]
    )
    T, back = np.diag(units), np.diag(1 / np.array(units))
    modes = [mode(T @ m.A @ back / second, T @ m.B / second) for m in system.modes]
    law = sd.MaxQuadratic([back @ P @ back for P in system.law.matrices], band)
    scaled = sd.SwitchedSystem(modes, law, second)
    controller = sd.PredictorFeedback(scaled, gains @ back, 0.01 * second)
    response = sd.closed_loop_response(scaled, controller, 4 * second, T @ [2, -1])
    assert_allclose(back @ response.x, plain.x, rtol=0, atol=1e-9)
    assert_allclose(response.switch_times / second, plain.switch_times, rtol=1e-9)


def test_singular_and_defective_modes():
    # A triple integrator whose push reverses at x = 1/6, which it reaches at t = 1.
    chain = np.eye(3, k=1)
    modes = [mode(chain, [[0], [0], [push]]) for push in (1, -1)]
    system = sd.SwitchedSystem(modes, sd.Threshold([1, 0, 0], 1 / 6))
    response = sd.open_loop_response(system, [0, 2], 1, 0)
    assert_allclose(response.switch_times, [1], rtol=1e-14)
    assert_allclose(response.x[:, -1], [1, 1, 0], atol=1e-14)


@pytest.mark.parametrize("fast", [1e4, 1e9, 1e13])
def test_stiff_modes_keep_their_slow_part(fast):
    modes = [mode([[-fast, fast], [0, -slow]]) for slow in (2, 1)]
    system = sd.SwitchedSystem(modes, sd.Threshold([0, 1], 0.5))
    response = sd.open_loop_response(system, [0, 3], 0, [0, 1])
    slow = 0.5 * np.exp(-2 * (3 - np.log(2)))
    assert_allclose(response.switch_times, [np.log(2)], rtol=1e-12)
    assert_allclose(response.x[:, -1], [slow * fast / (fast - 2), slow], rtol=1e-11)


def test_function_law_matches_the_built_in_one():
    system, gains = sd.reference_example(hysteresis=0)
    P0, P1 = system.law.matrices
    opaque = system.replace(law=sd.FunctionLaw(lambda x: x @ P1 @ x >= x @ P0 @ x, 2))
    ours, theirs = (sd.ideal_response(s, gains, 4, [2, -1]) for s in (opaque, system))
    assert_allclose(ours.x, theirs.x, atol=1e-10)
    assert_allclose(ours.switch_times, theirs.switch_times, atol=1e-11)


def test_function_law_with_a_curved_surface():
    law = sd.FunctionLaw(lambda x: x[1] < np.sin(x[0]), 2)
    system = sd.SwitchedSystem([mode(np.zeros((2, 2)), [[1], [0]])] * 2, law)
    response = sd.open_loop_response(system, [0, 7], 1, [0, 0.5])
    assert_allclose(response.switch_times, np.array([1, 5, 13]) * np.pi / 6, rtol=1e-12)


def test_gap_is_an_error_that_keeps_the_run():
    system = sd.SwitchedSystem([mode(0)] * 2, sd.Polyhedral([(1, 2), (-1, -3)]))
    with pytest.raises(ValueError, match=r"t = 2 .*gap.*\[2.0\]") as caught:
        sd.open_loop_response(system, 5, 1, 0)
    assert caught.value.response.x[0, -1] == pytest.approx(2, abs=0.01)


def test_a_hundred_states_and_sixty_four_modes():
    rates = np.linspace(1, 2, 64)
    levels = np.linspace(0.1, 0.9, 63)
    modes = [mode(-rate * np.eye(100)) for rate in rates]
    system = sd.SwitchedSystem(modes, sd.Threshold(np.eye(100)[0], levels))
    response = sd.open_loop_response(system, [0, 3], 0, np.ones(100))
    stays = np.log(np.r_[levels[1:], 1] / levels) / rates[1:]
    assert_allclose(response.switch_times, np.cumsum(stays[::-1]), rtol=1e-11)


def test_rounding_does_not_add_up_over_a_million_ticks():
    growth = sd.SwitchedSystem(mode(0.7))
    response = sd.closed_loop_response(growth, sd.StateFeedback(growth, 0, 1e-6), [0, 1], 1)
    assert_allclose(response.states[0, -1], np.exp(0.7), rtol=1e-12)
