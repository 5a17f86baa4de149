"""Proofs for the loop that runs: sampled, under a controller, at a set point."""

import json
import re

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from independent import mode

import swdelay as sd

SYSTEM, GAINS = sd.reference_example()
SCALAR = sd.SwitchedSystem(mode(1), delay=0.5)  # under the gain 3, stable for dt < ln 2
# It slides to the origin if each mode has its own gain, and away from it if one is held.
TRAP = sd.SwitchedSystem(
    [mode([[-2, 2], [-1, -1]], [[-1], [1]]), mode([[1, -2], [2, 0]], [[0], [-1]])],
    sd.Threshold([1, 0], 0),
    delay=0.1,
)
TRAP_GAINS = [[0, 2], [3, -3]]
# It drains faster above the level 1, and its flow is continuous there.
TANK = sd.SwitchedSystem(
    [mode(-0.2), mode(-0.6)], sd.Threshold(1, 1), delay=0.4, offsets=[-0.1, 0.3]
)


def local_radius(certificate):
    return float(words(certificate).split("smaller than ")[1].split(",")[0])


def words(certificate):
    return " ".join(str(certificate).split())


def test_a_loop_that_only_sampling_upsets_is_warned_of_and_not_proved():
    run = sd.closed_loop_response(
        TRAP, sd.PredictorFeedback(TRAP, TRAP_GAINS, 0.01), 20, [1, 1]
    )
    assert abs(run.states[:, -1]).max() > 1e5
    continuous = sd.certify(TRAP, TRAP_GAINS)
    assert continuous and "may diverge however fast" in words(continuous)
    assert "between modes 0 and 1" in words(continuous)
    assert not sd.certify(TRAP, TRAP_GAINS, dt=0.001)
    assert not sd.certify(TRAP, TRAP_GAINS, dt=0.01, refine=3)


def test_no_warning_where_a_held_command_changes_nothing():
    assert "diverge" not in words(sd.certify(SYSTEM, GAINS))  # a relative band
    sliders = [mode([[-1, -4], [1, -3]]), mode([[-1, 4], [-1, -3]])]
    system = sd.SwitchedSystem(sliders, sd.Threshold([0, 1], 0))
    agreeing = sd.certify(system, [[0.1, 0], [0.1, 0.2]])  # on the surface, that is
    assert agreeing.sliding and "diverge" not in words(agreeing)
    assert "diverge" in words(sd.certify(system, [[0.1, 0], [0.2, 0]]))


@pytest.mark.parametrize("dt", [0.001, 0.01])
def test_the_reference_loop_is_proved_and_its_run_keeps_every_bound(dt):
    controller = sd.PredictorFeedback(SYSTEM, -GAINS, dt, sign=1)
    certificate = sd.certify(SYSTEM, controller)
    assert 0.2 < certificate.decay_rate < 0.7134 and f"dt={dt}" in certificate.reason
    run = sd.closed_loop_response(SYSTEM, controller, 10, [2, -1])
    trace = certificate.trace(run)
    ratios = trace.functional / trace.functional_bound
    assert (np.diff(ratios) < 0).all() and (trace.norm < trace.norm_bound).all()
    bound = certificate.overshoot * np.sqrt(5) * np.exp(-certificate.decay_rate * run.time)
    assert 0.05 < (np.linalg.norm(run.states, axis=0) / bound).max() < 1
    with pytest.raises(ValueError, match=r"response must be .* sampled at dt="):
        certificate.trace(sd.ideal_response(SYSTEM, GAINS, 3, [2, -1]))


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(1, 5), st.floats(-6, 0.5))
def test_one_mode_is_decided_as_its_sampled_poles_decide(seed, n, decade):
    rng, dt = np.random.default_rng(seed), 10**decade
    plant = mode(rng.normal(size=(n, n)), rng.normal(size=(n, 2)))
    K, step = ct.lqr(plant, np.eye(n), np.eye(2))[0], ct.c2d(plant, dt)
    true = -np.log(abs(np.linalg.eigvals(step.A - step.B @ K)).max()) / dt
    certificate = sd.certify(sd.SwitchedSystem(plant), K, dt=dt)
    if true > 0:
        assert 0.995 < certificate.decay_rate / true < 1
    else:
        assert certificate.reason.startswith("The loop is unstable when sampled")


def test_a_deadbeat_loop_is_proved():
    plant = mode([[0, 1], [0, 0]], [[0], [1]])
    assert sd.certify(sd.SwitchedSystem(plant), [1, 1.5], dt=1).decay_rate > 1.5


def test_the_longest_sample_of_one_mode_is_exact():
    longest = sd.max_sample_time(SCALAR, 3)
    assert longest == pytest.approx(np.log(2), rel=1e-5)
    assert sd.certify(SCALAR, 3, dt=longest) and not sd.certify(SCALAR, 3, dt=0.6932)
    assert sd.max_sample_time(sd.SwitchedSystem(mode(-1)), -0.5, sign=1) == np.inf
    with pytest.warns(UserWarning, match="result is 0. The loop is unstable"):
        assert sd.max_sample_time(SCALAR, 0.5) == 0
    with pytest.warns(UserWarning, match="reference="):
        assert sd.max_sample_time(TANK, [1, 2]) == 0
    with pytest.warns(UserWarning, match="held for dt"):
        assert sd.max_sample_time(TRAP, TRAP_GAINS) == 0


def test_the_longest_sample_is_the_first_loss_though_longer_ones_are_stable_again():
    swing = sd.SwitchedSystem(mode([[0, 1], [-1, -0.02]], [[0], [1]]))
    longest = sd.max_sample_time(swing, [0, 0.3])
    assert sd.certify(swing, [0, 0.3], dt=2 * np.pi + 1) and longest < np.pi + 0.1
    assert "unstable" in sd.certify(swing, [0, 0.3], dt=1.001 * longest).reason


def test_the_longest_sample_of_a_switched_loop_is_proved_and_not_far_off():
    # Mode 0 alone, which may hold near the origin, is stable for dt < ln 2.
    system = sd.SwitchedSystem([mode(1), mode(0.5)], sd.Threshold(1, 1))
    longest = sd.max_sample_time(system, 3)
    assert 0.4 < longest < np.log(2) and sd.certify(system, 3, dt=longest)


@pytest.mark.parametrize(("system", "dt"), [(SYSTEM, 0.01), (SCALAR, 1.0)])
def test_a_design_meets_its_rate_at_its_sample_time(system, dt):
    design = sd.design_gains(system, 1, dt=dt)
    assert design.certificate.decay_rate >= 1 and f"dt={dt:g}" in str(design)
    controller = sd.PredictorFeedback(system, design.gains, dt)
    run = sd.closed_loop_response(system, controller, 20, np.ones(system.nstates))
    bound = design.certificate.overshoot * np.sqrt(system.nstates) * np.exp(-20)
    assert np.linalg.norm(run.states[:, -1]) < bound


def predictor(model=SYSTEM, **options):
    return sd.PredictorFeedback(model, GAINS, 0.01, **options)


@pytest.mark.parametrize(
    ("controller", "reason"),
    [
        (lambda: predictor(SYSTEM.replace(delay=0.9)), "another delay"),
        (lambda: predictor(SYSTEM.replace(output_delay=0.1)), "another output_delay"),
        (lambda: predictor(SYSTEM.replace(modes=SYSTEM.modes[::-1])), "another A"),
        (lambda: predictor(sd.reference_example(hysteresis=0.02)[0]), "another law"),
        (lambda: predictor(method="euler"), "Euler's rule"),
        (lambda: predictor(observer=sd.Observer(9 * np.eye(2))), "an observer"),
        (lambda: predictor(limits=(0, 5)), "not strictly within"),
        (lambda: sd.StateFeedback(SYSTEM, GAINS, 0.01), "does not predict"),
    ],
)
def test_an_inexact_prediction_at_rest_on_a_border_fails_with_the_reason(
    controller, reason
):
    certificate = sd.certify(SYSTEM, controller())
    assert not certificate and reason in certificate.reason


def test_a_wrong_offset_moves_the_rest_off_the_border_and_is_proved_only_there():
    controller = predictor(SYSTEM.replace(offsets=[0, 1e-9]))
    certificate = sd.certify(SYSTEM, controller)
    assert "locally" in certificate.reason and certificate.overshoot is None
    x, u = (np.array(json.loads(v)) for v in re.findall(r"\[.*?\]", words(certificate)))
    run = sd.closed_loop_response(SYSTEM, controller, 20, x, input_history=u)
    assert run.states[:, -1] == pytest.approx(x, rel=1e-3, abs=0)
    assert not len(run.switch_times)


def test_an_equal_model_is_covered_and_so_is_plain_feedback_with_no_delay():
    assert sd.certify(SYSTEM, predictor(sd.reference_example()[0]))
    prompt = SCALAR.replace(delay=0)
    assert sd.certify(prompt, sd.StateFeedback(prompt, 3, 0.1))


@pytest.mark.parametrize("delays", [{"delay": [0.1, 0.2]}, {"output_delay": 0.1}])
def test_other_delays_are_refused_by_name_without_a_controller(delays):
    system, name = sd.SwitchedSystem(mode(1, [[1, 1]]), **delays), next(iter(delays))
    certificate = sd.certify(system, [2, 2])
    assert not certificate and name in certificate.reason
    assert sd.certify(system, sd.PredictorFeedback(system, [2, 2], 0.01))  # as it advises
    with pytest.raises(ValueError, match=f"max_sample_time .*{name}"):
        sd.max_sample_time(system, [2, 2])
    with pytest.raises(ValueError, match=f"design_gains .*{name}"):
        sd.design_gains(system, 1)


def test_limits_make_the_claim_local_and_are_not_reached_within_its_radius():
    controller = sd.PredictorFeedback(SCALAR, 3, 0.05, limits=(-2, 5))
    certificate = sd.certify(SCALAR, controller)
    assert "locally" in certificate.reason
    radius = local_radius(certificate)
    inside, outside = (
        sd.closed_loop_response(SCALAR, controller, 9, x) for x in (radius, 2)
    )
    assert -2 < inside.inputs.min() < -0.5 and outside.states[0, -1] > 100


def test_rate_limits_are_not_reached_within_the_radius_and_ruin_the_loop_outside():
    controller = sd.PredictorFeedback(SCALAR, 3, 0.05, rate_limits=(-4, 9))
    certificate = sd.certify(SCALAR, controller)
    assert "locally" in certificate.reason and "is within 0.1 of" in words(certificate)
    start, history = 0.9 * local_radius(certificate), [[0] * 9 + [0.005]]
    limited, free = (
        sd.closed_loop_response(SCALAR, each, 9, start, input_history=history)
        for each in (controller, controller.replace(rate_limits=None))
    )
    assert limited.inputs == pytest.approx(free.inputs, abs=1e-12)
    assert sd.closed_loop_response(SCALAR, controller, 9, 5).states[0, -1] > 100
    assert "one way" in sd.certify(SCALAR, controller.replace(rate_limits=(0, 1))).reason


def test_the_radius_of_a_motor_in_si_units_is_near_the_true_one():
    A, B = [[0, 1, 0], [0, -0.05, 1500], [0, -60, -2400]], [[0], [0], [2000]]
    motor = sd.SwitchedSystem(mode(A, B), delay=0.0043)
    K = ct.lqr(A, B, np.diag([100, 1e-3, 0]), 1)[0]  # 10 volts for each radian
    controller = sd.PredictorFeedback(motor, K, 1e-3, limits=12)
    assert 0.9 < local_radius(sd.certify(motor, controller)) < 1.2


@pytest.mark.parametrize("seed", range(12))
def test_the_worst_start_within_the_radius_of_one_mode_stays_within_the_limits(seed):
    rng = np.random.default_rng(seed)
    n, m, ticks, dt = rng.integers(1, 4), rng.integers(1, 3), 8 * (seed % 3), 0.02
    units, limits = 10 ** rng.uniform(-2, 2, n), rng.uniform(1, 9, m)
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    K = ct.lqr(A, B, np.eye(n), np.eye(m))[0] * units
    plant = sd.SwitchedSystem(
        mode(A * units / units[:, None], B / units[:, None]), delay=ticks * dt
    )
    limited = sd.PredictorFeedback(plant, K, dt, limits=(-limits, 2 * limits))
    radius = local_radius(sd.certify(plant, limited))

    def gains(starts):
        """The largest command of each input, over the starts of size 1 that these span."""
        free = sd.PredictorFeedback(plant, K, dt)
        runs = [sd.closed_loop_response(plant, free, 9, **start).u for start in starts]
        return np.linalg.norm(runs, axis=0).max(axis=1) if runs else np.zeros(m)

    pulses = np.eye(m * ticks).reshape(m * ticks, m, ticks) / np.sqrt(dt)
    worst = np.maximum(
        gains([{"initial_state": x} for x in np.eye(n)]),
        gains([{"input_history": pulse} for pulse in pulses]),
    )
    assert 0.05 < (radius * worst / limits).max() <= 1


@pytest.mark.parametrize(("reference", "command"), [(0.5, 0.2), (1, 0.3), (2, 0.9)])
def test_a_set_point_is_proved_where_the_run_comes_to_rest(reference, command):
    assert "reference=" in sd.certify(TANK, [1, 2]).reason
    controller = sd.PredictorFeedback(TANK, [1, 2], 0.05, limits=(0, 50))
    certificate = sd.certify(TANK, controller, reference=reference)
    assert f"x = [{reference}], u = [{command}]" in words(certificate)
    assert certificate.value(reference) == pytest.approx(0, abs=1e-20)
    controller = sd.PredictorFeedback(TANK, [1, 2], 0.05)
    for start in (-3, 6):
        run = sd.closed_loop_response(TANK, controller, 8, start, reference=reference)
        trace = certificate.trace(run)
        assert (np.diff(trace.functional / trace.functional_bound) < 0).all()
        assert abs(trace.W[:, trace.theta >= 0]).max() < 1e-9
        assert (trace.norm < trace.norm_bound).all()
    assert 1 < sd.certify(TANK, [1, 2], reference=reference).decay_rate <= 2.6


def test_a_set_point_that_is_no_single_equilibrium_is_not_proved():
    # The second state rests at the offset, whatever the set point of the first.
    lags, law = [mode(-np.eye(2), [[1], [0]])] * 2, sd.Threshold([0, 1], 0)
    for side, reason in ((1, "two equilibria"), (-1, "no equilibrium at this reference")):
        system = sd.SwitchedSystem(lags, law, offsets=side * np.array([[0, -1], [0, 1]]))
        assert reason in sd.certify(system, [1, 0], reference=1).reason
        with pytest.warns(UserWarning, match=reason):
            assert sd.max_sample_time(system, [1, 0], reference=1) == 0
    jumpy = TANK.replace(offsets=[0, 0])  # at the level 1, each mode needs its own input
    assert "may not rest" in sd.certify(jumpy, 1, reference=1).reason


def test_a_set_point_on_a_curved_surface_gets_a_common_function():
    modes = [mode([[-1, 0], [0, a]], [[1], [0]]) for a in (-1, -2, 0.5)]
    law = sd.Ellipsoidal(np.eye(2), 1)
    assert sd.certify(sd.SwitchedSystem(modes[:2], law), [1, 0], reference=1)
    refused = sd.certify(sd.SwitchedSystem(modes[::2], law), [1, 0], reference=1)
    assert not refused and "curved surface" in refused.reason


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: sd.certify(SCALAR, 3, dt=0), ValueError, "dt must be positive"),
        (lambda: sd.certify(SYSTEM, predictor(), dt=0.1), ValueError, "dt must be left"),
        (lambda: sd.certify(SYSTEM, predictor(), sign=1), ValueError, "sign must be left"),
        (lambda: sd.certify(SCALAR, predictor()), ValueError, "controller must have"),
        (lambda: sd.certify(SCALAR, 3, dt=0.1, lyapunov=1), ValueError, "takes no dt"),
        (lambda: sd.certify(SCALAR, 3, refine=2.5), ValueError, "refine must be a whole"),
        (lambda: sd.certify(SCALAR, 3, refine=10**6), ValueError, "refine: the limit"),
        (lambda: sd.certify(SCALAR, 3, reference=[1, 2]), ValueError, "reference must be"),
        (lambda: sd.certify(SCALAR, 3, reference=np.sin), TypeError, "one constant"),
        (lambda: sd.max_sample_time(SYSTEM, predictor()), TypeError, "pass its .gains"),
        (lambda: sd.design_gains(SCALAR, 1, dt=-1), ValueError, "dt must be positive"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_lightly_damped_plant_can_stand_any_sample_time():
    # At long samples the state rests at -A^-1 B u, and that loop's gain is small.
    system = sd.SwitchedSystem(
        ct.ss([[-0.15, 1.3], [-1.3, -0.15]], [[0], [1]], np.eye(2), 0)
    )
    assert sd.max_sample_time(system, [0, 0.01]) == np.inf
