import copy
import pickle

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sampled_loops import KINDS, controller_matrices, loop_gain, radius, random_loop
from scipy.optimize import brentq

import swdelay as sd

s = ct.tf("s")
MOTOR = sd.SwitchedSystem(2 / (s**2 + s), delay=1)


def test_each_input_and_the_sensors_add_their_delay():
    rng = np.random.default_rng(0)
    shapes = (3, 3), (3, 2), (2, 3), (2, 2)
    modes = [ct.ss(*(rng.normal(size=shape) for shape in shapes)) for _ in range(2)]
    law = sd.Threshold([1, 0, 0], 0)
    plant = sd.SwitchedSystem(modes, law, [0.3, 2], output_delay=0.5)
    response = sd.frequency_response(plant, mode=1)
    for omega, found in [(response.omega, response.frdata), (7.7, response(7.7j))]:
        lags = np.exp(-1j * np.multiply.outer([0.8, 2.5], omega))
        assert_allclose(found, modes[1](1j * omega) * lags, rtol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4, 8))
def test_a_loop_gain_is_that_of_the_sampled_matrices(seed, kind):
    plant, controller = random_loop(seed, kind)
    omega = np.array([0.03, 0.7, 3, 11])
    found = sd.frequency_response(plant, omega, controller=controller).frdata
    assert_allclose(found, loop_gain(plant, controller, omega), rtol=1e-9, atol=1e-11)


def test_a_predictor_has_the_poles_of_the_loop_with_no_delay():
    # 1 + L = (1 + L0) / (1 - F), where F is the geometric series of the commands.
    system, gains = sd.reference_example(delay=1)
    dt, omega = 1e-5, np.array([0.5, 4, 30])
    controller = sd.PredictorFeedback(system, gains, dt)
    L = sd.frequency_response(system, omega, mode=1, controller=controller).complex
    mode, z = system.modes[1].sample(dt), np.exp(1j * omega * dt)
    prompt = (gains[1] @ mode(z)[:, 0])[0]
    late = (gains[1] @ np.linalg.matrix_power(mode.A, 100_000) @ mode(z)[:, 0])[0]
    late *= np.exp(-1j * omega)
    assert_allclose(L, late / (1 + prompt - late), rtol=1e-8)


@pytest.mark.parametrize(
    ("k", "delay"), [(1, 1), (1e-4, 1), (30, 1), (1e6, 1e-7), (1e-5, 4e4), (1, 1e-3)]
)
def test_margins_and_encirclements_of_an_integrator(k, delay):
    response = sd.frequency_response(sd.SwitchedSystem(k / s, delay=delay))
    gains, phases, _, _, crossovers, _ = ct.stability_margins(response, returnall=True)
    assert gains[0] == pytest.approx(np.pi / 2 / delay / k, rel=1e-5)
    assert crossovers == pytest.approx([k], rel=1e-5)
    assert phases == pytest.approx([(270 - np.degrees(k * delay)) % 360 - 180], abs=1e-2)
    unstable_pairs = np.ceil((k * delay - np.pi / 2) / (2 * np.pi))
    assert ct.nyquist_response(response).count == 2 * unstable_pairs


@pytest.mark.parametrize(
    ("loop", "delay", "count"),
    [
        ((s + 0.1) / s**2, 0.1, 0),
        (1 / s**2, 0.1, 2),
        (0.2 * s / (s**2 + 1), 0.5, 0),
        (0.2 * s / (s**2 + 1), 2.5, 2),
        (2 / (s - 1), 0.1, -1),
    ],
)
def test_nyquist_goes_round_poles_on_the_axis(loop, delay, count):
    plant = sd.SwitchedSystem(loop, delay=delay)
    assert ct.nyquist_response(sd.frequency_response(plant)).count == count
    assert ct.nyquist_response(plant).count == count


def test_a_phase_crossover_at_zero_frequency_counts():
    plant = sd.SwitchedSystem(2 / (s - 1), delay=0.2)
    response = sd.frequency_response(plant)
    for given in (plant, response, sd.frequency_response(plant, [1, 2, 3])):
        gain, _, _, crossover, _, _ = ct.stability_margins(given)
        assert (gain, crossover) == (pytest.approx(0.5), 0)
    assert ct.stability_margins(0.6 * response)[2] == pytest.approx(0.2)  # |1 + L(0)|
    figure = ct.bode_plot(response, display_margins=True).figure
    assert "Gm = 0.50" in figure.axes[0].get_title()
    assert figure.axes[0].get_xlim()[0] > response.omega[1] / 10 > 0


def test_a_phase_crossover_at_half_the_sample_rate_counts():
    plant = sd.SwitchedSystem(1 / (10 * s + 1), delay=0.2)
    response = sd.frequency_response(plant, controller=sd.OutputFeedback(ct.tf(20, 1), 1))
    at_end = 20 * (1 - 2 * np.exp(-0.08) + np.exp(-0.1)) / (1 + np.exp(-0.1))
    assert ct.margin(response)[::2] == pytest.approx((1 / at_end, np.pi))
    assert response.omega[-1] == pytest.approx(np.pi)


@pytest.mark.parametrize(
    "times",
    [
        lambda G: 0.7 * G,
        lambda G: G * 300,
        lambda G: -G / -1.5,
        lambda G: (1e4 * s + 0.6) / (1e4 * s + 1) * G,
        lambda G: ct.series(G, ct.ss((s + 0.1) / s)),
    ],
)
def test_a_product_has_the_margins_of_a_fine_pade_model(times):
    G = 2 / (s - 1)
    found = ct.margin(times(sd.frequency_response(sd.SwitchedSystem(G, delay=0.002))))
    expected = ct.margin(times(G * ct.tf(*ct.pade(0.002, 5))))
    assert_allclose(found, expected, rtol=1e-4, atol=1e-8)


def random_scalar_loop(seed):
    """Often unstable alone, or sampled slowly, so that it fails at an end of the grid."""
    rng = np.random.default_rng(seed)
    pole, dt, kind = rng.uniform(-1, 1), rng.choice([0.1, 0.5]), seed % 4
    delay = rng.uniform(0, 0.3) * (dt if seed % 3 else 3)
    plant = sd.SwitchedSystem(ct.ss(pole, 1, 1, 0), delay=delay)
    K = max(pole, 0) + 10 ** rng.uniform(-1, 0.1) / (dt + 2 * delay)
    if kind < 2:
        return plant, sd.OutputFeedback(K * (s + 0.1) / s if kind else ct.tf(K, 1), dt)
    observer = sd.design_observer(plant, 2, load=seed % 8 == 3) if kind == 3 else None
    return plant, sd.PredictorFeedback(plant, K, dt, observer=observer)


@pytest.mark.parametrize("seed", range(40))
def test_the_gain_margin_is_the_nearest_factor_that_makes_the_loop_unstable(seed):
    plant, controller = random_scalar_loop(seed)
    (mode,), matrices = plant.modes, controller_matrices(controller)

    def is_stable(factor):
        scaled = plant.replace(modes=ct.ss(mode.A, factor * mode.B, mode.C, 0))
        return radius(scaled, controller, matrices) < 1

    margin = ct.margin(sd.frequency_response(plant, controller=controller))[0]
    nearer = {is_stable(margin**power) for power in np.linspace(-0.999, 0.999, 15)}
    assert nearer == {not is_stable(margin**1.001)}


def test_a_narrow_resonance_is_not_stepped_over():
    loop = 0.1 / (s + 1) + 5 / (s**2 + 0.04 * s + 2500)
    response = sd.frequency_response(sd.SwitchedSystem(loop, delay=2))
    sides = [(49, 50), (50, 51)]
    exact = [brentq(lambda w: abs(loop(1j * w)) - 1, *side) for side in sides]
    assert_allclose(ct.stability_margins(response, returnall=True)[4], exact, rtol=1e-6)


def test_bode_draws_the_whole_phase_of_the_delay():
    for given in (MOTOR, sd.frequency_response(MOTOR)):
        omega, phase = ct.bode_plot(given).lines[1, 0][0].get_data()
        assert_allclose(phase, -90 - np.degrees(np.arctan(omega) + omega), atol=1e-8)


def test_the_phase_margin_of_a_loop_gives_its_delay_margin():
    plant = sd.SwitchedSystem(2 / (10 * s + 1), delay=3)
    pi = sd.OutputFeedback((10 * s + 1) / (12 * s), dt=0.05)
    response = sd.frequency_response(plant, controller=pi)
    _, phase, _, crossover = ct.margin(response)
    highest = sd.delay_margin(plant, pi).highest
    assert 3 + np.radians(phase) / crossover == pytest.approx(highest, rel=1e-5)
    assert ct.nyquist_plot(response).lines.size
    assert ct.nyquist_response(response).count == 0


def test_python_control_takes_one_mode_with_its_delay():
    assert ct.margin(MOTOR)[1] == pytest.approx(-32.93, abs=0.01)
    assert_allclose(
        ct.frequency_response(MOTOR, [1, 2, 3]).complex[0], np.exp(-1j) * (-1 - 1j)
    )
    assert sorted(ct.poles(MOTOR).real) == [-1, 0]
    assert MOTOR.__class__ is sd.SwitchedSystem
    assert pickle.loads(pickle.dumps(MOTOR)).delay == copy.deepcopy(MOTOR).delay == 1


@pytest.mark.parametrize(
    ("call", "mend"),
    [
        (lambda: ct.initial_response(MOTOR, 1, [1, 0]), "open_loop_response"),
        (lambda: ct.step_response(sd.reference_example()[0]), "open_loop_response"),
        (lambda: ct.feedback(1 / s, sd.reference_example()[0]), "closed_loop_response"),
        (lambda: ct.lqr(MOTOR, 1, 1), r"system\.modes\[i\]"),
        (lambda: ct.interconnect([MOTOR]), "to_iosystem"),
        (lambda: ct.bode_plot(sd.reference_example()[0]), r"response\(system, mode=i\)"),
    ],
)
def test_python_control_otherwise_fails_with_the_call_to_use(call, mend):
    with pytest.raises(NotImplementedError, match=mend):
        call()


def test_design_on_a_mode_is_left_in_peace():
    (mode,) = MOTOR.modes
    K = ct.lqr(mode, np.eye(2), 1)[0]
    assert_allclose(K, ct.lqr(mode.A, mode.B, np.eye(2), 1)[0])
    assert ct.feedback(mode).poles().real.max() < 0 and mode.sample(0.1).dt == 0.1


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"omega": [-1, 1]}, ValueError, "omega must be a list of frequencies"),
        ({"omega": []}, ValueError, "omega must"),
        ({"mode": 1}, ValueError, "mode must be"),
        ({"controller": 1 / s}, TypeError, "controller must be"),
        (
            {"omega": 40, "controller": sd.OutputFeedback(1 / s, 0.1)},
            UserWarning,
            "pi / dt",
        ),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        sd.frequency_response(MOTOR, **options)


@pytest.mark.parametrize(
    ("G", "C", "delay"),
    [
        (0.2 / s, (s**2 + 2 * s + 0.5) / (0.02 * s**2 + s), 0.4),
        (3.4 / (s**2 + 1.6 * s), (1.8 * s + 0.95) / s, 2),
        (2 / (s**2 + s), 1, 1),
        (1 / (s + 1), (2 * s + 1) / s, 0.3),
    ],
)
@pytest.mark.filterwarnings("ignore:these margins look safe")  # one loop is unstable
def test_a_product_is_drawn_and_counted_as_the_whole_loop(G, C, delay):
    response = sd.frequency_response(sd.SwitchedSystem(G, delay=delay))
    poles = ct.feedback(C * G * ct.tf(*ct.pade(delay, 8))).poles()
    for loop in (C * response, 0.5 * response * C * 2):
        assert ct.nyquist_response(loop).count == (poles.real > 0).sum()
        assert np.array_equal(loop.omega, response.omega)
    assert ct.bode_plot(C * response, display_margins=True).axes.shape == (2, 1)


@pytest.mark.parametrize("controller", [None, sd.PredictorFeedback(MOTOR, [1, 2], 0.01)])
def test_a_response_stays_exact_in_another_process(controller):
    response = 2 * sd.frequency_response(MOTOR, controller=controller)
    sent = pickle.loads(pickle.dumps(response))
    assert sent(0.123j) == response(0.123j) and ct.margin(sent) == ct.margin(response)


@pytest.mark.parametrize(
    "join",
    [
        lambda L, C: L + C,
        lambda L, C: C - L,
        lambda L, C: 1 - 2 * L,
        lambda L, C: L / C,
        lambda L, C: C * L / (1 + L),
        lambda L, C: 1 / (1 + L * L),
    ],
)
def test_a_response_stays_exact_in_arithmetic(join):
    C, point = (s + 3) / (s + 2), 0.4321j
    L = 2 * np.exp(-point) / (point**2 + point)
    for factor in (C, ct.ss(C)):
        found = join(sd.frequency_response(MOTOR), factor)(point)
        assert found == pytest.approx(join(L, C(point)), rel=1e-12)


@pytest.mark.parametrize("sign", [-1, 1])
def test_feedback_keeps_its_sign(sign):
    response = sd.frequency_response(MOTOR)
    L = 2 * np.exp(-0.7j) / (0.7j - 0.49)
    assert ct.feedback(response, 3, sign)(0.7j) == pytest.approx(L / (1 - sign * 3 * L))
    points = ct.frd(3 + 0 * response.omega, response.omega)
    found = ct.feedback(response, points, sign).frdata
    assert_allclose(found, response.frdata / (1 - sign * 3 * response.frdata))


def test_a_crossover_at_zero_counts_in_a_sum_and_on_other_frequencies():
    # Two paths with delays of their own; the gain at rest is -2 + 0.5.
    one = sd.SwitchedSystem(2 / (s - 1), delay=0.2)
    other = sd.SwitchedSystem(0.5 / (s + 1), delay=0.1)
    both = sd.frequency_response(one) + sd.frequency_response(other)
    for given, gain in [
        (both, 1 / 1.5),
        (ct.frequency_response(one), 0.5),
        (ct.frequency_response(one, [1, 2, 3]), 0.5),
    ]:
        found, _, _, crossover, _, _ = ct.stability_margins(given)
        assert (found, crossover) == (pytest.approx(gain), 0)


@pytest.mark.filterwarnings("ignore:these margins look safe")  # 500 h is unstable
def test_powers_entries_and_arrays_stay_exact():
    h = sd.frequency_response(sd.SwitchedSystem(2 / (s**2 + s), delay=0.3))
    pade = 2 / (s**2 + s) * ct.tf(*ct.pade(0.3, 6))
    for found, rational in (
        (h**2, pade**2),
        (h[0, 0] * (s + 0.1) / s, pade * (s + 0.1) / s),
    ):
        unstable = (ct.feedback(rational).poles().real > 0).sum()
        assert ct.nyquist_response(found).count == unstable
    assert (h**-2)(0.77j) == pytest.approx(h(0.77j) ** -2)
    assert ct.margin(np.array([[500.0]]) * h) == ct.margin(500 * h)
    two = sd.SwitchedSystem(ct.ss(-1, [[1, 2]], [[3], [4]], 0), delay=[0.1, 0.2])
    entry = sd.frequency_response(two)["y[0]", 1]
    assert entry(0.77j) == pytest.approx(6 * np.exp(-0.154j) / (1 + 0.77j))


@pytest.mark.filterwarnings("ignore:number of encirclements")
def test_own_frequencies_that_cannot_go_round_a_pole_warn():
    with pytest.warns(UserWarning, match="leave omega out"):
        ct.nyquist_response(sd.frequency_response(MOTOR, np.logspace(-2, 2, 500)))
