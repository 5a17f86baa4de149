"""The paper's example, the theorem's constants, and the proof along a response."""

import numpy as np
import pytest
from independent import integrate, mode, past_exit
from scipy.integrate import quad

import swdelay as sd

SYSTEM, GAINS = sd.reference_example()
CLOSED = np.array([m.A - m.B @ K for m, K in zip(SYSTEM.modes, GAINS, strict=True)])
PRINTED = SYSTEM.law.matrices
ANGLES = np.linspace(0, np.pi, 20001)
CIRCLE = np.c_[np.cos(ANGLES), np.sin(ANGLES)]


def on_circle(form):
    return np.einsum("ki,ij,kj->k", CIRCLE, form, CIRCLE)


@pytest.fixture(scope="module")
def certificate():
    return sd.certify(SYSTEM, GAINS)


def sampled(dt, duration=6, model=SYSTEM, **options):
    controller = sd.PredictorFeedback(model, GAINS, dt)
    return sd.closed_loop_response(SYSTEM, controller, duration, [2, -1], **options)


@pytest.mark.parametrize("band", [0, 0.01])
def test_the_printed_matrices_are_refused_with_a_true_witness(band):
    refused = sd.certify(*sd.reference_example(hysteresis=band), lyapunov=PRINTED)
    assert not refused and "does not decrease in mode 0" in refused.reason
    x = refused.witness
    assert x @ PRINTED[0] @ x > x @ PRINTED[1] @ x
    assert 2 * x @ PRINTED[0] @ CLOSED[0] @ x > 23  # the most on the unit circle is 23.5


@pytest.mark.parametrize("band", [0, 0.01])
def test_the_printed_gains_are_certified_and_v_does_what_it_claims(band):
    found = sd.certify(*sd.reference_example(hysteresis=band))
    assert 0.26 <= found.decay_rate < 0.7134 and found.sliding == ()
    V, E = ([on_circle(P) for P in forms] for forms in (found.lyapunov, PRINTED))
    for i, j in ((0, 1), (1, 0)):
        inside = E[j] <= (1 + band) * E[i]
        slope = on_circle(2 * found.lyapunov[i] @ CLOSED[i])
        assert V[i][inside].min() > 0
        assert (slope + 2 * found.decay_rate * V[i])[inside].max() < 0
        edges = np.flatnonzero(np.diff(inside))
        assert len(edges) == 2 and (V[j][edges] < V[i][edges] * (1 + 2e-3)).all()


def test_the_inverses_suit_a_law_built_from_them_but_not_the_printed_law():
    inverses, system = np.linalg.inv(PRINTED), sd.reference_example(hysteresis=0)[0]
    assert "not continuous" in sd.certify(system, GAINS, lyapunov=inverses).reason
    assert sd.certify(
        system.replace(law=sd.MaxQuadratic(inverses)), GAINS, lyapunov=inverses
    )


def test_the_papers_sign_gives_the_same_certificate(certificate):
    assert sd.certify(SYSTEM, -GAINS, sign=1).decay_rate == certificate.decay_rate


def test_the_constants_of_a_scalar_loop_are_the_lemmas():
    # dx/dt = x + 2 u and u = -1.5 x, with V = 3 x^2: so Q = 12 and alpha = beta = 3.
    D = 0.5
    found = sd.certify(sd.SwitchedSystem(mode(1, 2), delay=D), 1.5, lyapunov=3)
    b = 2 * 6**2 / 12
    nu1, nu2 = (4 * 1.5**2 * D**2 * np.exp(2 * M * D) * 2**2 + 2 for M in (1, 2))
    kappa = b * np.exp(D) / 3
    rho = np.sqrt(2 * kappa * nu1 * nu2)
    wanted = {
        "b": b,
        "kappa": kappa,
        "mu": 1,
        "nu1": nu1,
        "nu2": nu2,
        "rho": rho,
        "xi": 0.5,
    }
    assert found.constants == pytest.approx(wanted, rel=2e-3)


def test_a_long_delay_overflows_nothing(certificate):
    long = sd.certify(SYSTEM.replace(delay=1e4), GAINS)
    free = [each.A for each in SYSTEM.modes]
    growth = sum(np.linalg.norm(M, 2, (1, 2)).max() for M in (free, CLOSED)) + 0.5
    assert long.log10_constants["rho"] == pytest.approx(growth * 1e4 / np.log(10), rel=1e-3)
    assert long.rho == np.inf and long.xi == certificate.xi
    assert "inf" not in str(long)


def test_the_report_is_short_and_states_its_limits(certificate):
    lines = str(certificate).splitlines()
    assert len(lines) < 10 and max(map(len, lines)) <= 80
    for words in ("continuous-time", "exact model", "very conservative"):
        assert words in " ".join(lines)


def test_w_vanishes_at_the_ticks_from_time_zero_only(certificate):
    trace = certificate.trace(sampled(0.001))
    later = trace.theta > -1e-9
    assert later.sum() == 5001 and abs(trace.W[:, later]).max() < 1e-9
    assert trace.W[0, 0] == pytest.approx(GAINS[0, 0] @ [2, -1])  # U = 0 and P = X(0)


def test_w_shows_a_predictor_with_the_wrong_delay(certificate):
    trace = certificate.trace(sampled(0.01, model=SYSTEM.replace(delay=0.99)))
    assert abs(trace.W[:, trace.theta >= 0]).max() > 0.1


def test_the_inverse_transformation_recovers_the_commands(certificate):
    # Pi starts at X(t) and is driven by W alone. This window holds history and commands.
    dt, first = 0.01, 40
    response = sampled(dt, 3, input_history=0.5)
    Pi, i, commands = response.states[:, first], response.modes[first], []
    for W in certificate.trace(response).W.T[first : first + 100]:
        commands.append(W - GAINS[i] @ Pi)
        Pi, i, _ = integrate(SYSTEM, Pi, i, commands[-1], dt)
    wanted = np.r_[np.full(100 - first, 0.5), response.inputs[0, :first]]
    assert np.ravel(commands) == pytest.approx(wanted, abs=1e-7)


def test_the_functional_and_the_norm_are_their_integrals():
    # With no history, dx/dt = x + u gives W(theta) = 3 exp(theta + 1) before time 0.
    system = sd.SwitchedSystem(mode(1), delay=1)
    found = sd.certify(system, 3, lyapunov=2)
    trace = found.trace(sd.ideal_response(system, 3, np.linspace(0, 3, 6001), 1))
    for k, t in ((0, 0), (800, 0.4), (3000, 1.5)):
        x = np.exp(t if t < 1 else 3 - 2 * t)
        stored = quad(lambda s, t=t: 9 * np.exp(3 * s - t), min(t, 1), 1)[0]
        sent = quad(lambda s: 9 * np.exp(2 - 4 * s), max(t - 1, 0), t)[0]
        wanted = 2 * x**2 + found.constants["b"] * stored
        assert trace.functional[k] == pytest.approx(wanted, rel=2e-3)
        assert trace.norm[k] == pytest.approx(x + np.sqrt(sent), rel=2e-3)


@pytest.mark.parametrize("loop", ["ideal", "sampled"])
def test_the_functional_decays_at_the_certified_rate(certificate, loop):
    if loop == "ideal":
        response = sd.ideal_response(SYSTEM, GAINS, np.linspace(0, 8, 8001), [2, -1])
    else:
        response = sampled(0.001, 8)
    trace, slack = certificate.trace(response), 1e-9 if loop == "ideal" else 1e-2
    mu, rate = certificate.constants["mu"], certificate.decay_rate
    # The lemma gives mu throughout. Once W has left the window, V's own rate holds.
    for exponent, start in ((mu, 0), (2 * rate, 1000)):
        scaled = (trace.functional * np.exp(exponent * trace.time))[start:]
        assert (scaled <= np.minimum.accumulate(scaled) * (1 + slack)).all()
    fall = np.exp(-mu * trace.time)
    assert trace.functional_bound == pytest.approx(trace.functional[0] * fall)
    assert trace.norm_bound == pytest.approx(certificate.rho * np.sqrt(5 * fall))
    assert (trace.norm < trace.norm_bound).all()


def test_a_held_command_makes_the_example_slide():
    k = np.flatnonzero(np.diff(np.sign(on_circle(PRINTED[0] - PRINTED[1]))))[0]
    x, held = CIRCLE[k], -GAINS[0] @ CIRCLE[k]
    assert past_exit(SYSTEM.law, 0, x, 0) == pytest.approx(0, abs=1e-3)
    rates = [
        2 * x @ (PRINTED[0] - PRINTED[1]) @ (m.A @ x + m.B @ held) for m in SYSTEM.modes
    ]
    assert [np.degrees(ANGLES[k]), *rates] == pytest.approx([18, -12.8, 19.7], abs=0.05)


def test_the_plot_draws_each_signal_under_its_bound(certificate):
    trace = certificate.trace(sampled(0.01, 3))
    drawn = [line.get_ydata() for axes in trace.plot() for line in axes.lines]
    wanted = (
        trace.W[0],
        trace.functional,
        trace.functional_bound,
        trace.norm,
        trace.norm_bound,
    )
    assert all(np.array_equal(*pair) for pair in zip(drawn, wanted, strict=True))
    with pytest.raises(ValueError, match="ax must be three axes"):
        trace.plot(trace.plot()[:2])


@pytest.mark.parametrize(
    ("response", "words"),
    [
        (lambda: sd.open_loop_response(SYSTEM, [0, 2], 0, [1, 0]), "closed loop"),
        (lambda: sd.ideal_response(SYSTEM.replace(delay=2), GAINS, 3, [1, 0]), "delay"),
        (lambda: sd.ideal_response(SYSTEM, GAINS, [0, 1, 2], [1, 0]), "finer timepts"),
        (lambda: sampled(0.01, 0.5), "run it for longer"),
        (lambda: sampled(0.01, [0, 1, 2]), "one point for each tick"),
    ],
)
def test_a_response_that_cannot_be_traced_is_refused(certificate, response, words):
    with pytest.raises(ValueError, match=f"response must .*{words}"):
        certificate.trace(response())


def test_a_refused_certificate_has_no_trace():
    with pytest.raises(ValueError, match="no proof to trace"):
        sd.certify(SYSTEM, GAINS, lyapunov=PRINTED).trace(sampled(0.01, 2))
