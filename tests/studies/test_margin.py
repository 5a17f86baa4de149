import pickle
from contextlib import nullcontext

import control as ct
import numpy as np
import pytest
from sampled_loops import KINDS, controller_matrices, radius, random_loop
from scipy.linalg import block_diag, expm

import swdelay as sd


def first_order(a, delay=0, **keywords):
    return sd.SwitchedSystem(ct.ss(a, 1, 1, 0), delay=delay, **keywords)


def in_two_modes(system):
    """The same linear plant, behind a law that makes `delay_margin` simulate it."""
    law = sd.Threshold(np.eye(system.nstates)[0], 0.25)
    return system.replace(modes=system.modes * 2, law=law, offsets=None)


@pytest.mark.parametrize("k", [1, 2e6, 1e-4])
def test_an_integrator_stands_a_quarter_turn_less_half_a_sample(k):
    plant = first_order(0, delay=0.5 / k)
    lowest, highest = sd.delay_margin(plant, sd.StateFeedback(plant, k, 0.002 / k))
    assert (lowest, highest * k) == pytest.approx((0, np.pi / 2 - 0.001), rel=1e-6)


@pytest.mark.parametrize("samples", [1, 2, 7])
def test_a_coarsely_sampled_integrator_matches_levin_and_may(samples):
    # x[k + 1] = x[k] - q x[k - N] is stable for q below 2 cos(N pi / (2 N + 1)).
    plant, q = first_order(0), 2 * np.cos(samples * np.pi / (2 * samples + 1))
    margin = sd.delay_margin(plant, sd.StateFeedback(plant, q, dt=1))
    assert margin == pytest.approx((0, samples), rel=1e-6)


SPRINGS = [[0, 1, 0, 0], [-1, 0, 0.1, 0], [0, 0, 0, 1], [0.1, 0, -1, 0]]


@pytest.mark.parametrize("simulated", [False, True])
@pytest.mark.parametrize(
    ("A", "K", "dt", "unsampled"),
    [
        ([[0, 1], [-1, -0.1]], [0.105, 0], 0.02, 1.289),  # a narrow unstable range
        ([[-1]], [1.05], 0.02, 8.845),  # an end far beyond the time constant
        (SPRINGS, [0, 0.1, 0, 0], 0.02, 1.454),  # slow decay, with beats
    ],
)
def test_hard_ends_are_found_with_and_without_switching(A, K, dt, unsampled, simulated):
    n = len(A)
    plant = sd.SwitchedSystem(ct.ss(A, np.eye(n)[:, [min(1, n - 1)]], np.eye(n), 0))
    plant = in_two_modes(plant) if simulated else plant
    margin = sd.delay_margin(plant, sd.StateFeedback(plant, K, dt), 0.2 * np.eye(n)[0])
    assert margin == pytest.approx((0, unsampled - dt / 2), rel=2e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_each_end_is_where_an_eigenvalue_leaves_the_circle(seed, kind):
    plant, controller = random_loop(seed, kind)
    matrices, gaps = controller_matrices(controller), plant.delay - np.min(plant.delay)

    def stable(delay):
        return radius(plant.replace(delay=gaps + delay), controller, matrices) < 1

    lowest, highest = sd.delay_margin(plant, controller)
    assert all(map(stable, np.linspace(lowest + 1e-5, min(highest, 5) - 1e-5, 5)))
    assert lowest == 0 or not stable(lowest - 1e-5)
    assert highest > 15 or not stable(highest + 1e-5)


def test_a_million_samples_of_delay_approach_the_unsampled_loop():
    plant = first_order(1, delay=1)
    fine, coarse = (
        sd.delay_margin(plant, sd.PredictorFeedback(plant, 2, dt)) for dt in (1e-6, 1e-3)
    )
    assert fine == pytest.approx(coarse, abs=5e-4) and fine != coarse


def test_hidden_poles_count():
    tank = first_order(0, delay=1)  # a Smith predictor keeps two integrators at rest
    with pytest.warns(UserWarning, match="integrator"):
        smith = sd.SmithPredictor(tank, ct.tf([2, 1], [1, 0]), 0.1)
    highest, matrices = sd.delay_margin(tank, smith).highest, controller_matrices(smith)
    radii = [radius(tank.replace(delay=k * highest), smith, matrices) for k in (0.99, 1.01)]
    assert radii[0] < 1 < radii[1]

    unreached = [[[0, 1], [0, 0]], [[0, 1], [-1, 0]], [[0.01, 0], [0, -1]]]
    for block in unreached:  # a drift, a lasting swing and slow growth
        mode = ct.ss(block_diag(-1, block), [[1], [0], [0]], np.eye(3), 0)
        plant = sd.SwitchedSystem(mode)
        with pytest.warns(RuntimeWarning, match="No delay margin"):
            margin = sd.delay_margin(plant, sd.StateFeedback(plant, [1, 0, 0], 0.1))
        assert np.isnan(margin).all()


def test_many_poles_do_not_upset_the_count():
    n, rng = 50, np.random.default_rng(0)
    A = rng.normal(size=(n, n)) / np.sqrt(n) - np.eye(n)
    mode = ct.ss(A, rng.normal(size=(n, 1)), np.eye(n), 0)
    plant = sd.SwitchedSystem(mode, delay=1)
    controller = sd.PredictorFeedback(plant, ct.lqr(mode, np.eye(n), 1)[0], 0.05)
    highest, matrices = (
        sd.delay_margin(plant, controller).highest,
        controller_matrices(controller),
    )
    radii = [
        radius(plant.replace(delay=highest + k), controller, matrices)
        for k in (-1e-4, 1e-4)
    ]
    assert radii[0] < 1 < radii[1]


def test_a_plant_with_no_states_is_judged_by_its_commands():
    plant, integral = sd.SwitchedSystem(ct.tf(2, 1), delay=1), ct.tf(0.1, [1, 0])
    exact, simulated = (
        sd.delay_margin(plant, sd.OutputFeedback(integral, 0.1, limits=limit), reference=1)
        for limit in (None, 3)
    )
    assert exact.highest == pytest.approx(np.pi / 2 / 0.2, abs=0.1)
    assert simulated == pytest.approx(exact, rel=2e-3)


def test_two_like_loops_lose_stability_together():
    twins = sd.SwitchedSystem(ct.ss(np.zeros((2, 2)), np.eye(2), np.eye(2), 0))
    margin = sd.delay_margin(twins, sd.StateFeedback(twins, np.eye(2), 0.002))
    assert margin.highest == pytest.approx(np.pi / 2 - 0.001, rel=1e-6)


def test_other_delays_keep_their_place_and_are_reported():
    mode = ct.ss(np.zeros((2, 2)), np.eye(2), np.eye(2), 0)
    plant = sd.SwitchedSystem(mode, delay=[0.1, 0.4], output_delay=0.2)
    margin = sd.delay_margin(plant, sd.StateFeedback(plant, np.eye(2), 0.002))
    assert margin.highest == pytest.approx(np.pi / 2 - 0.001 - 0.3 - 0.2, rel=1e-6)
    assert "longer by [0, 0.3]" in str(margin) and "output_delay of 0.2" in str(margin)


@pytest.mark.parametrize(("reference", "b"), [(0.5, 1), (3, 2)])
def test_the_set_point_picks_the_mode_whose_margin_holds(reference, b):
    modes = [ct.ss(0, 1, 1, 0), ct.ss(0, 2, 1, 0)]
    plant = sd.SwitchedSystem(modes, sd.Threshold(1, 1.5))
    margin = sd.delay_margin(plant, sd.StateFeedback(plant, 1, 0.01), reference=reference)
    assert margin.highest == pytest.approx(np.pi / 2 / b - 0.005, rel=2e-3)


@pytest.mark.parametrize(("a", "k"), [(1, 2), (-1, 2), (-1, 1.2)])
def test_a_first_order_loop_matches_its_closed_form(a, k):
    plant = first_order(a)
    margin = sd.delay_margin(plant, sd.StateFeedback(plant, k, 1e-4))
    assert margin.highest + 1e-4 / 2 == pytest.approx(
        np.arccos(a / k) / np.sqrt(k**2 - a**2), 1e-5
    )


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
    controller = sd.PredictorFeedback(system, gains, 0.01)
    margin = sd.delay_margin(system, controller, [2, -1], duration=30)
    assert 0.95 < margin.lowest < 0.99 and 1.005 < margin.highest < 1.02


def test_the_report_says_what_it_rests_on():
    plant = first_order(0, delay=2)
    margin = sd.delay_margin(plant, sd.StateFeedback(plant, 1, 0.01), 1)
    assert margin == pytest.approx((0, np.pi / 2), rel=0.01)
    assert "does not settle with the plant's own delay of 2" in str(margin)
    assert "exact for the sampled loop" in repr(margin)
    copy = pickle.loads(pickle.dumps(margin))
    assert (copy, str(copy)) == (margin, str(margin))


def test_a_loop_that_never_settles_has_no_margin():
    plant = first_order(30, delay=1)  # it overflows, which is no cause for more warnings
    with pytest.warns(RuntimeWarning, match="not settle with a delay of 1 or 0") as caught:
        margin = sd.delay_margin(plant, sd.StateFeedback(plant, 0.5, 0.01), 1)
    assert np.isnan(margin).all() and len(caught) == 1


@pytest.mark.parametrize("gain", [1, 2])
def test_only_a_linear_loop_is_known_to_stand_every_delay(gain):
    plant = first_order(-2, delay=1)
    controller = sd.StateFeedback(plant, gain, 0.05)
    assert sd.delay_margin(plant, controller) == (0, np.inf)
    margin = sd.delay_margin(in_two_modes(plant), controller, 0.2, max_delay=20)
    assert margin == (0, 20)
    assert "every delay tried from 0 to 20" in str(margin)
    assert "evidence from simulation" in str(margin)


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
        ({"initial_state": 0}, ValueError, "set the loop in motion.*reference="),
        ({"reference": [1, 2]}, ValueError, "reference must be"),
        ({"duration": -1}, ValueError, "duration must be positive"),
        ({"duration": 2}, ValueError, "duration must be at least four delays"),
        ({"duration": 1e9}, ValueError, "give a shorter duration"),
        ({"max_delay": 0.5}, ValueError, "max_delay must be above the nominal delay 1"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    plant = first_order(0, delay=1)
    controller = sd.StateFeedback(plant, 1, 0.01, limits=5)
    arguments = {"system": plant, "controller": controller, "initial_state": 1}
    with pytest.raises(error, match=message):
        sd.delay_margin(**arguments | changes)


def test_a_wrong_threshold_rests_the_controller_in_another_mode_than_the_plant():
    modes = [ct.ss(-a, 1, 1, 0) for a in (0.1, 0.3)]
    tank = sd.SwitchedSystem(modes, sd.Threshold(1, 1), delay=0.2, offsets=[0, 0.2])
    model = tank.replace(law=sd.Threshold(1, 1.5), offsets=[0, 0.3])
    controller = sd.PredictorFeedback(model, [2, 0.6], 0.1)
    lower_alone = sd.PredictorFeedback(first_order(-0.1, 0.2), 2, 0.1)
    linear = sd.delay_margin(first_order(-0.3, 0.2), lower_alone).highest
    found = sd.delay_margin(tank, controller, reference=1.25).highest
    assert 0.98 * linear < found <= linear


@pytest.mark.parametrize("start", [10, 1000])
def test_a_long_way_to_a_limit_cycle_is_not_settling(start):
    # The gain is 3 outside |x| = 1, and a delay of 0.6 keeps the state swinging there.
    plant = sd.SwitchedSystem([ct.ss(-0.01, 1, 1, 0)] * 2, sd.Ellipsoidal(1, 1), delay=0.2)
    controller = sd.StateFeedback(plant, [0.5, 3], 0.05, limits=5)
    highest = sd.delay_margin(plant, controller, start).highest
    for factor, swings in ((0.99, False), (1.01, True)):
        late = plant.replace(delay=factor * highest)
        run = sd.closed_loop_response(late, controller, 3000, start)
        assert (np.ptp(run.x[0, -2000:]) > 1) == swings


def test_a_duration_that_ends_on_the_way_warns():
    plant = sd.SwitchedSystem([ct.ss(-0.01, 1, 1, 0)] * 2, sd.Ellipsoidal(1, 1), delay=0.2)
    controller = sd.StateFeedback(plant, [0.5, 3], 0.05, limits=5)
    with pytest.warns(RuntimeWarning, match="too soon to tell.*longer duration"):
        sd.delay_margin(plant, controller, 1000, duration=100)


def tank(slopes, gains, offset, delay):
    modes = [ct.ss(a, b, 1, 0) for a, b in zip(slopes, gains, strict=True)]
    return sd.SwitchedSystem(modes, sd.Threshold(1, 1), delay=delay, offsets=[0, offset])


def test_a_copy_of_the_plant_as_a_smith_model_gives_the_same_margin():
    plant, copy = (tank((0, -0.49), (1.01, 0.78), 0.49, 1) for _ in range(2))
    C = ct.tf([0.35, 0.063], [1, 0])
    own, other = (
        sd.delay_margin(plant, sd.SmithPredictor(model, C, 0.05, limits=1.5), reference=2)
        for model in (plant, copy)
    )
    assert other == pytest.approx(own, rel=0.01)


def test_a_model_that_diverges_behind_a_limit_is_not_settling():
    plant, model = (tank((-0.91, 0.37), (0.93 * k, 0.79 * k), -1.28, 0.3) for k in (1, 1.2))
    smith = sd.SmithPredictor(model, ct.tf([0.85, 0.1785], [1, 0]), 0.05, limits=(-1, 3))
    assert (
        abs(sd.closed_loop_response(plant, smith, 200, reference=1).predicted_states).max()
        > 1e9
    )
    with pytest.warns(RuntimeWarning, match="does not settle"):
        assert np.isnan(sd.delay_margin(plant, smith, reference=1)).all()


HEATER = sd.SwitchedSystem(
    ct.ss(-1 / 146.6, 0.698 / 146.6, 1, 0), delay=16.6, offsets=[20.9 / 146.6]
)


@pytest.mark.parametrize("reference", [None, 20.9, 120])
def test_resting_on_a_limit_gives_no_margin(reference):
    harsh = sd.OutputFeedback(63.2 * ct.tf([133, 1], [133, 0]), 1, limits=(0, 100))
    with pytest.warns(RuntimeWarning, match="every command on a limit.*reference="):
        assert np.isnan(sd.delay_margin(HEATER, harsh, 50, reference=reference)).all()


def test_a_set_point_within_the_limits_gives_the_linear_margin():
    C = 63.2 * ct.tf([133, 1], [133, 0])
    _, phase, _, crossover = ct.margin(C * ct.tf(0.698, [146.6, 1]))
    harsh = sd.OutputFeedback(C, 1, limits=(0, 100))
    highest = sd.delay_margin(HEATER, harsh, 50, reference=50).highest
    assert highest == pytest.approx(np.radians(phase) / crossover - 0.5, rel=0.01)


def test_one_input_on_a_limit_leaves_the_margin_of_the_other_with_a_warning():
    mode = ct.ss(np.diag([-1, 0]), np.eye(2), np.eye(2), 0)
    plant = sd.SwitchedSystem(mode, delay=0.5, offsets=[[3, 0]])
    controller = sd.StateFeedback(plant, np.diag([9, 1]), 0.02, limits=1)
    with pytest.warns(RuntimeWarning, match=r"inputs \[0\] come to rest on a limit"):
        highest = sd.delay_margin(plant, controller, [2, 0.1]).highest
    assert highest == pytest.approx(np.pi / 2 - 0.01, rel=0.01)


@pytest.mark.parametrize("leak", [0, 0.3])
def test_a_smith_model_with_an_integrating_mode_gets_that_modes_margin(leak):
    def system(k, level):
        modes = [ct.ss(-0.69, 0.87 * k, 1, 0), ct.ss(0, 1.12 * k, 1, 0)]
        offsets = [0.69 * level - leak, -leak]
        return sd.SwitchedSystem(modes, sd.Threshold(1, level), 1, offsets=offsets)

    C = ct.tf([0.61, 0.168], [1, 0])
    plant, model = system(1, 1), system(1.2, 1.2)
    with pytest.warns(UserWarning, match="integrator"):
        alone = sd.SmithPredictor(sd.SwitchedSystem(model.modes[1], delay=1), C, 0.05)
    linear = sd.delay_margin(sd.SwitchedSystem(plant.modes[1], delay=1), alone).highest
    smith = sd.SmithPredictor(model, C, 0.05, limits=1.5)
    with pytest.warns(RuntimeWarning, match="model drifts") if leak else nullcontext():
        found = sd.delay_margin(plant, smith, reference=5).highest
    assert found == pytest.approx(linear, rel=0.01)


def test_a_set_point_on_a_jump_warns_and_one_beside_it_does_not():
    plant = tank((-0.2, -0.6), (1, 1), 0, 0.4)
    controller = sd.PredictorFeedback(plant, [1, 2], 0.05)
    with pytest.warns(RuntimeWarning, match=r"rest at \[1.0\].*field jumps"):
        sd.delay_margin(plant, controller, reference=1)
    assert "jumps" not in str(sd.delay_margin(plant, controller, reference=2))


def test_a_limit_cycle_through_a_rate_limit_is_not_settling():
    plant = first_order(0, delay=0.3)
    controller = sd.StateFeedback(plant, 1, 0.05, rate_limits=0.1)
    near = sd.delay_margin(plant, controller, 1e-3).highest
    assert near == pytest.approx(np.pi / 2 - 0.025, rel=2e-3)
    lowest, far = sd.delay_margin(plant, controller, 3)
    for factor, swings in ((0.97, False), (1.03, True)):
        run = sd.closed_loop_response(
            plant.replace(delay=factor * far), controller, 3000, 3
        )
        assert (np.ptp(run.x[0, -2000:]) > 1e-3) == swings
    assert lowest == 0 and far < 0.9 * near
