"""Designs, against closed forms and simulation."""

import re

import numpy as np
import pytest
from independent import mode
from test_random import check_along_trajectories

import swdelay as sd

SYSTEM = sd.reference_example()[0]


def best_rate(error):
    return float(re.search(r"best rate reached is (\d+\.?\d*)", str(error.value))[1])


def test_the_reference_design_meets_its_rate_under_the_delay_without_chatter():
    design = sd.design_gains(SYSTEM, decay_rate=2)
    assert design.law is SYSTEM.law and design.certificate.sliding == ()
    assert 2 <= design.certificate.decay_rate < 2.1 and abs(design.gains).max() < 10
    check_along_trajectories(SYSTEM, design.gains, design.certificate, 0)
    controller = sd.PredictorFeedback(SYSTEM, design.gains, 0.001)
    response = sd.closed_loop_response(SYSTEM, controller, 9, [2, -1])
    seconds = zip(response.states.T[1000::1000], response.modes[1000::1000], strict=True)
    V = [design.certificate.value(x, i) for x, i in seconds]
    assert np.diff(np.log(V)).max() < -2 * 2
    assert np.linalg.norm(response.states[:, -1]) < 1e-5 and len(response.switch_times) < 10


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_scalar_design_has_about_the_least_gain(sign):
    design = sd.design_gains(sd.SwitchedSystem(mode(1, 2)), 3, sign=sign)
    assert 2 <= -sign * design.gains.item() < 2.1  # 1 - 2 K <= -3
    assert design.law is None and str(design.certificate) in str(design)


@pytest.mark.parametrize("dt", [None, 0.05])
@pytest.mark.parametrize("reference", [0.5, 2])
def test_a_design_for_a_set_point_meets_its_rate_there(reference, dt):
    modes, law = [mode(-0.2), mode(-0.6)], sd.Threshold(1, 1)
    tank = sd.SwitchedSystem(modes, law, delay=0.4, offsets=[-0.1, 0.3])
    with pytest.raises(ValueError, match="reference="):
        sd.design_gains(tank, 2)
    design = sd.design_gains(tank, 2, dt=dt, reference=reference)
    again = sd.certify(tank, design.gains, dt=dt, reference=reference)
    assert 2 <= design.certificate.decay_rate == pytest.approx(again.decay_rate)
    assert abs(design.gains).max() < 4
    controller = sd.PredictorFeedback(tank, design.gains, dt or 0.001)
    for start in (-3, 6):
        run = sd.closed_loop_response(tank, controller, 6, start, reference=reference)
        size = abs(start - reference) + np.sqrt(0.4)  # no commands are in transit
        assert (
            abs(run.outputs - reference) < again.overshoot * size / np.exp(2 * run.t)
        ).all()


def test_a_bound_shifts_the_work_to_the_other_input():
    system = sd.SwitchedSystem(mode(1, [[1, 0.2]]))
    assert abs(sd.design_gains(system, 1).gains).max() > 1.85
    K = sd.design_gains(system, 1, max_gain=1.8).gains.ravel()
    assert abs(K).max() <= 1.8 and 1 - K @ [1, 0.2] <= -1


@pytest.mark.parametrize("choose_law", [False, True])
def test_a_bound_that_is_too_tight_gives_the_best_rate(choose_law):
    plant = mode(1, 2)  # a gain of 1.5 reaches the rate 2
    with pytest.raises(RuntimeError, match="raise max_gain") as error:
        if choose_law:
            sd.design_switching([plant], 3, max_gain=1.5)
        else:
            sd.design_gains(sd.SwitchedSystem(plant), 3, max_gain=1.5)
    assert 1.9 < best_rate(error) <= 2


# Sampled every half period, it only changes sign, and no gain steadies both states.
SWING = mode([[0, 1], [-1, 0]], [[0], [1]])


@pytest.mark.parametrize(
    ("plant", "options", "mend"),
    [
        (SWING, {"dt": np.pi}, "Shorten dt"),
        (mode(1, 2), {"dt": 0.01, "max_gain": 1.5}, "Lower decay_rate or raise max_gain"),
        (
            SWING,
            {"dt": np.pi, "max_gain": 1},
            "Raise max_gain or both lower decay_rate and shorten dt",
        ),
    ],
)
def test_a_shorter_dt_is_advised_only_where_it_helps(plant, options, mend):
    with pytest.raises(RuntimeError, match=rf"With no sampling.*\. {mend}$"):
        sd.design_gains(sd.SwitchedSystem(plant), 3, **options)


def test_a_mode_that_feedback_cannot_stabilise_is_named():
    system = sd.SwitchedSystem([mode(1, 1), mode(0.5, 0)], sd.Threshold(1, 0))
    with pytest.raises(RuntimeError, match=r"Mode 1 cannot be stabilised.* 0\.5") as error:
        sd.design_gains(system, 1)
    assert "Mode 0" not in str(error.value)
    with pytest.raises(
        RuntimeError, match=r"no positive rate.*Mode 0 cannot be stabilised"
    ):
        sd.design_switching([mode(0.5, 0)], 1)


def test_a_design_for_affine_regions_holds_along_trajectories():
    modes = [mode([[0, 1], [k, 0]], [[0], [1]]) for k in (1, 3)]
    law = sd.Threshold([1, 0], 1, 0.05)
    system = sd.SwitchedSystem(modes, law, offsets=[[0, 0], [0, -2]])
    design = sd.design_gains(system, 1)
    assert design.certificate.decay_rate >= 1
    check_along_trajectories(system, design.gains, design.certificate, 0)


@pytest.mark.parametrize(("count", "band"), [(2, 0), (3, 0.01)])
def test_a_designed_law_is_built_from_the_lyapunov_matrices(count, band):
    modes = [*SYSTEM.modes, mode([[1, 2], [0, 0.5]], [[1], [1]])][:count]
    design = sd.design_switching(modes, 1.5, delay=0.5, hysteresis=band)
    assert design.certificate.decay_rate >= 1.5 and design.system.delay == 0.5
    assert isinstance(design.law, sd.MinQuadratic) and design.law.hysteresis == band
    assert np.array_equal(design.law.matrices, design.certificate.lyapunov)
    check_along_trajectories(design.system, design.gains, design.certificate, 0)


def test_switching_stabilises_two_saddles_that_no_input_reaches():
    saddles = [mode(np.diag(poles), np.zeros((2, 1))) for poles in ([1, -3], [-3, 1])]
    design = sd.design_switching(saddles, 0.3)
    assert 0.3 <= design.certificate.decay_rate <= 1  # x1 x2 always falls at the rate 2
    assert design.certificate.sliding and "may chatter" in str(design)
    check_along_trajectories(design.system, design.gains, design.certificate, 0)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: sd.design_gains(SYSTEM, 0), ValueError, "decay_rate must be positive"),
        (lambda: sd.design_gains(SYSTEM, 1, max_gain=-1), ValueError, "max_gain must be"),
        (lambda: sd.design_gains(SYSTEM, 1, sign=2), ValueError, "sign must be"),
        (lambda: sd.design_gains(SYSTEM.modes, 1), TypeError, "system must be"),
        (lambda: sd.design_switching(SYSTEM, 1), TypeError, "pass its .modes"),
        (lambda: sd.design_switching(SYSTEM.modes, 1, delay=-1), ValueError, "delay must"),
        (
            lambda: sd.design_switching(SYSTEM.modes, 1, hysteresis=1e-9),
            ValueError,
            "hysteresis must be 0 or at least",
        ),
        (
            lambda: sd.design_gains(SYSTEM.replace(offsets=[1, 0]), 1),
            ValueError,
            "origin is no equilibrium",
        ),
    ],
)
def test_bad_input_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call()
