"""Certificates by a count of poles: any controller, a wrong model, a range of delays."""

import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from independent import mode, seeds
from studies.sampled_loops import KINDS, closed_loop_poles, controller_matrices, random_loop

import swdelay as sd
from swdelay._control import LinearLoop
from swdelay._proofs import pole_proof
from swdelay._proofs.analysis.argument_principle import PoleCount
from swdelay._proofs.analysis.characteristic import CharacteristicMatrix

HEATER = sd.SwitchedSystem(
    mode(-1 / 146.6, 0.698 / 146.6), delay=16.6, offsets=[20.9 / 146.6]
)
PI = 6.32 * ct.tf([133, 1], [133, 0])
INTEGRATOR = sd.SwitchedSystem(mode(0), delay=1)


def words(certificate):
    return " ".join(str(certificate).split())


def characteristic(seed):
    plant, controller = random_loop(seed, KINDS[seed % len(KINDS)])
    loop = LinearLoop(plant, controller, 0, 0)
    return plant, controller, CharacteristicMatrix(loop, plant.offsets[0])


@settings(max_examples=20)
@given(seeds)
def test_the_count_is_that_of_the_eigenvalues(seed):
    plant, controller, matrix = characteristic(seed)
    rng = np.random.default_rng(seed)
    growth, delay = rng.uniform(-0.25, 0.05), rng.uniform(0, 2)
    late = plant.replace(delay=plant.delay - np.min(plant.delay) + delay)
    poles = closed_loop_poles(late, controller, controller_matrices(controller))
    count = PoleCount(matrix, growth, lambda boxes: None).outside(delay, delay)
    assert count == (abs(poles) > np.exp(growth)).sum()


@settings(max_examples=20)
@given(seeds)
def test_the_bounds_hold_throughout_each_box(seed):
    (_, _, matrix), rng = characteristic(seed), np.random.default_rng(seed)
    growth = rng.uniform(-0.2, 0.05)
    bounds = matrix.on_circle(growth)
    angles, delays = 10 ** rng.uniform(-3, 0.19, 200), rng.uniform(0, 2, 200)
    arcs, spans = (centre * 10 ** rng.uniform(-3, 0, 200) for centre in (angles, delays))
    spans *= not matrix.jumps_with_delay
    arrivals = matrix.arrivals(delays)
    bound = bounds.along_arc(angles, arcs, arrivals) + bounds.rounding(arrivals)
    bound += bounds.across_delays(angles + arcs, delays, spans)
    across, along = rng.uniform(-1, 1, (2, 200))
    moved = matrix.at(
        growth + 1j * (angles + along * arcs), matrix.arrivals(delays + across * spans)
    )
    assert (abs(moved - matrix.at(growth + 1j * angles, arrivals)) <= bound).all()


@pytest.mark.parametrize("unit", [1, 1e6, 1e-6])
def test_the_range_of_an_integrator_ends_at_a_quarter_turn_in_any_units(unit):
    plant = sd.SwitchedSystem(mode(0, unit))
    controller = sd.StateFeedback(plant, 1 / unit, 0.002)
    assert sd.certify(plant, controller, delay=(0, np.pi / 2 - 0.0011))
    assert "unstable" in sd.certify(plant, controller, delay=(0, np.pi / 2 - 0.0009)).reason


def test_the_rate_is_that_of_lamberts_w():
    # The slowest pole of dx/dt = -x(t - 1) is W(-1) = -0.3181 + 1.337j.
    certificate = sd.certify(INTEGRATOR, sd.StateFeedback(INTEGRATOR, 1, 1e-4))
    assert 0.99 * 0.3181 < certificate.decay_rate < 0.3181


def test_a_narrow_unstable_range_between_the_delays_tried_is_not_missed():
    plant = sd.SwitchedSystem(mode([[0, 1], [-1, -0.1]], [[0], [1]]))
    controller = sd.StateFeedback(plant, [0.101, 0], 0.02)
    assert all(sd.certify(plant, controller, delay=d) for d in np.linspace(0, 4, 5))
    assert "unstable" in sd.certify(plant, controller, delay=1.56).reason
    refused = sd.certify(plant, controller, delay=(0, 4))
    assert not refused and "reaches the unit circle near a delay of 1." in refused.reason


def test_a_pi_controller_with_limits_gets_a_local_claim_and_no_overshoot():
    pi = sd.OutputFeedback(PI, 1, limits=(0, 100))
    certificate = sd.certify(HEATER, pi, reference=50, delay=(10, 25))
    certificate = pickle.loads(pickle.dumps(certificate))
    assert "locally" in certificate.reason and "any from 10 to 25" in words(certificate)
    assert f"x = [50], u = [{29.1 / 0.698:.4g}]" in words(certificate)
    lacking = "overshoot", "lyapunov", "rho", "xi", "constants", "log10_constants"
    assert all(getattr(certificate, name) is None for name in lacking)
    with pytest.raises(ValueError, match="no Lyapunov function"):
        certificate.value(50)
    assert "locally" not in sd.certify(HEATER, sd.OutputFeedback(PI, 1)).reason
    assert "strictly within the limits" in sd.certify(HEATER, pi).reason
    harsh = sd.OutputFeedback(10 * PI, 1, limits=(0, 100))
    assert "is unstable" in sd.certify(HEATER, harsh, reference=50).reason


def test_a_smith_predictor_is_no_faster_than_its_model_and_needs_a_stable_one():
    rate = sd.certify(HEATER, sd.SmithPredictor(HEATER, 3 * PI, 1)).decay_rate
    assert 0.9 / 146.6 < rate < 1 / 146.6
    for a, reason in ((0, "no single point of rest"), (0.1, "is unstable")):
        plant = sd.SwitchedSystem(mode(a), delay=1)
        with pytest.warns(UserWarning, match="open-loop"):
            smith = sd.SmithPredictor(plant, ct.tf([2, 1], [1, 0]), 0.1)
        assert reason in sd.certify(plant, smith).reason


def test_a_true_delay_replaces_the_systems_but_not_the_controllers():
    plant = sd.SwitchedSystem(mode(1), delay=1)
    exact = sd.certify(plant, 2, dt=0.02, delay=1)
    assert exact.overshoot == sd.certify(plant, 2, dt=0.02).overshoot
    assert "for any delay that the controller knows exactly" in words(exact)
    assert sd.certify(plant, 2, dt=0.02, delay=(0.95, 1.05))
    assert "is unstable" in sd.certify(plant, 2, dt=0.02, delay=1.5).reason


def test_rest_on_a_border_is_refused_even_where_rounding_moves_it_off():
    # Friction changes with the sign of a speed that is zero at rest.
    modes = [mode([[-0.3, 1], [-1.7, -c]], [[0], [1]]) for c in (1, 2)]
    law, offsets = sd.Threshold([0, 1], 0), [[0.3 * 0.7, 0.1]] * 2
    plant = sd.SwitchedSystem(modes, law, 0.1, offsets=offsets)
    for gain in np.linspace(0.1, 1, 7):
        refused = sd.certify(
            plant, sd.StateFeedback(plant, [gain, 0.3], 0.1), reference=0.7
        )
        assert "on a border" in refused.reason and "delay_margin" in refused.reason


def test_a_prediction_that_visits_another_mode_and_comes_back_is_refused():
    # The plant rests at 0. The model's extra force swings it out to 0.2 and back.
    swing, force = [mode([[0, 1], [-1, -0.001]], [[0], [1]])] * 2, [[0, 0.1]] * 2
    plant = sd.SwitchedSystem(mode([[0, 1], [-1, -1]], [[0], [1]]), delay=2 * np.pi)

    def certify(level):
        law = sd.Threshold([1, 0], level)
        model = sd.SwitchedSystem(swing, law, 2 * np.pi, offsets=force)
        return sd.certify(plant, sd.PredictorFeedback(model, [0, 0.01], 0.5))

    assert certify(0.201) and "model to stay strictly inside" in certify(0.199).reason


def test_disturbances_are_zero_and_a_sensors_offset_moves_the_rest():
    windy = ct.ss(-1, [[1, 5]], 1, 0, inputs=["push", "wind"])
    plant = sd.SwitchedSystem(windy, delay=1, disturbances="wind", output_offsets=[0.5])
    calm = sd.SwitchedSystem(mode(-1), delay=1)
    found, plain = (
        sd.certify(system, sd.SmithPredictor(system, 0.1 * PI, 0.1, **more), reference=2)
        for system, more in ((plant, {"measured": "wind"}), (calm, {}))
    )
    assert found.decay_rate == pytest.approx(plain.decay_rate)
    assert "x = [1.5], u = [1.5]" in words(found)


def test_rate_limits_make_the_claim_local_and_must_allow_both_ways():
    pi = sd.OutputFeedback(PI, 1, rate_limits=5)
    assert "locally" in sd.certify(HEATER, pi).reason
    assert "rate_limits" in sd.certify(HEATER, pi.replace(rate_limits=(0, 5))).reason


def test_a_function_law_is_refused_by_name():
    plant = sd.SwitchedSystem([mode(-1)] * 2, sd.FunctionLaw(lambda x: x[0] > 1, 2), 0.1)
    assert "FunctionLaw" in sd.certify(plant, sd.StateFeedback(plant, 1, 0.1)).reason


def test_a_plant_that_overflows_within_a_sample_is_named():
    plant = sd.SwitchedSystem(mode(800), delay=1)
    assert "overflows" in sd.certify(plant, sd.OutputFeedback(ct.tf(1, 1), 1)).reason


def test_too_much_work_ends_with_the_mend(monkeypatch):
    monkeypatch.setattr(pole_proof, "_MOST_ENTRIES", 1)
    monkeypatch.setattr(pole_proof, "_FEWEST_BOXES", 1)
    refused = sd.certify(HEATER, sd.OutputFeedback(PI, 1), delay=(10, 25))
    assert not refused and "narrower range" in refused.reason


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"delay": (2, 1)}, ValueError, "low <= high"),
        ({"delay": -1}, ValueError, "0 <= low"),
        ({"delay": (1, 2, 3)}, ValueError, "one number or a range"),
        ({"delay": (0, np.inf)}, ValueError, "delay must be finite"),
        ({"delay": (0, 1e6)}, ValueError, "samples in the delay"),
        ({"delay": (1, 2), "gains": 1}, ValueError, "give dt= too"),
        ({"reference": np.sin}, TypeError, "one constant"),
        ({"lyapunov": 1}, ValueError, "takes no dt, controller"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    arguments = {"system": INTEGRATOR, "gains": sd.StateFeedback(INTEGRATOR, 1, 0.1)}
    with pytest.raises(error, match=message):
        sd.certify(**arguments | changes)


def test_a_nonlinear_plant_is_refused_by_name():
    drag = ct.nlsys(lambda t, x, u, params: u - x**2, states=1, inputs=1)
    car = sd.SwitchedSystem(drag, delay=0.5)
    for call in (
        lambda: sd.certify(car, sd.OutputFeedback(PI, 1)),
        lambda: sd.max_sample_time(car, 1),
        lambda: sd.design_gains(car, 1),
        lambda: sd.design_switching([drag, drag], 1),
    ):
        with pytest.raises(TypeError, match="linearize"):
            call()
