"""`certify` on loops whose stability is known in closed form."""

import pickle

import numpy as np
import pytest
from independent import mode, past_exit
from scipy.linalg import solve_continuous_lyapunov

import swdelay as sd
from swdelay._proofs.solver import s_procedure

PRODUCT = np.array([[0, 0.5], [0.5, 0]])  # the form x1 x2
HALVES = [([[0, 1]], [0]), ([[0, -1]], [0])]


def certify(matrices, law, offsets=None, **options):
    """The certificate of dx/dt = matrices[i] x + offsets[i]."""
    system = sd.SwitchedSystem([mode(A) for A in matrices], law, offsets=offsets)
    return sd.certify(system, np.zeros(system.nstates), **options)


def by_quadrant(band=0):
    """Mode 1 where x1 x2 >= 0."""
    return sd.MaxQuadratic([np.eye(2) - PRODUCT, np.eye(2) + PRODUCT], band)


def share_no_function(A, B):
    """A common function would make every mix of A and inv(B) stable; one is singular."""
    values = np.linalg.eigvals(np.dot(A, B))
    return ((values.imag == 0) & (values.real < 0)).any()


# Each takes pi / 4 for a quarter turn, in which it halves or doubles the state.
SPIRALS = np.array([[[-0.1, 1], [-4, -0.1]], [[-0.1, 4], [-1, -0.1]]])
# Both are stable. Along x2 = 0, x1 > 0 they push against each other, and dx1/dt = x1.
SLIDERS = np.array([[[1, -40], [1, -20]], [[1, 40], [-1, -20]]])
# Mirror images, so V is continuous across the axes and falls everywhere in its mode.
MIRRORED = [solve_continuous_lyapunov(A.T, -np.eye(2)) for A in SLIDERS]


@pytest.mark.parametrize("band", [0, 0.01])
def test_a_law_that_shrinks_two_spirals_is_certified_below_its_true_rate(band):
    assert share_no_function(*SPIRALS)
    rate = certify(SPIRALS[::-1], by_quadrant(band)).decay_rate
    assert 0.08 < rate <= 0.1 + np.log(2) / (np.pi / 4)


@pytest.mark.parametrize("band", [0, 0.01])
def test_a_law_that_pumps_two_stable_spirals_is_not_certified(band):
    certificate = certify(SPIRALS, by_quadrant(band))
    assert not certificate and certificate.decay_rate is certificate.rho is None
    assert certificate.reason.startswith("No certificate found")
    assert "unstable" not in str(certificate)


@pytest.mark.parametrize("law", [sd.Threshold([1, 0], 0), sd.Polyhedral(HALVES)])
def test_half_planes_with_no_common_function_are_certified(law):
    matrices = [[[-5, -4], [-1, -2]], [[-2, -4], [20, -2]]]
    assert share_no_function(*matrices)
    assert 0 < certify(matrices, law).decay_rate <= 1  # mode 0 has a pole at -1


def test_a_function_law_gets_a_common_function_or_none():
    law = sd.FunctionLaw(lambda x: x[0] * x[1] >= 0, 2)
    assert "FunctionLaw" in certify(SPIRALS[::-1], law).reason
    damped = certify(SPIRALS - 2 * np.eye(2), law)
    assert (damped.lyapunov[0] == damped.lyapunov[1]).all()
    assert damped.decay_rate == pytest.approx(2.1 - 1.5, rel=1e-3)  # by symmetry, P = I
    assert damped.sliding == ((0, 1),)
    assert "could not be checked" in certify(SLIDERS, law, lyapunov=MIRRORED).reason


@pytest.mark.parametrize("band", [0, 1e-17, 1e-13, 1e-11, 1e-6, 0.01])
@pytest.mark.parametrize(
    "law",
    [
        by_quadrant,
        lambda band: sd.Threshold([0, 1], 0, band),
        lambda band: sd.Polyhedral(HALVES, band),
    ],
)
def test_stable_modes_that_slide_into_instability_are_never_certified(law, band):
    assert not certify(SLIDERS, law(band))
    assert not certify(SLIDERS, law(band), lyapunov=MIRRORED)


@pytest.mark.parametrize("band", [1e-13, 1e-6])
def test_a_thin_band_beside_a_far_level_does_not_hide_the_slide(band):
    certificate = certify(SLIDERS[[0, 1, 1]], sd.Threshold([0, 1], [0, 1], band))
    assert not certificate and "linear program" not in certificate.reason


def test_the_witness_of_a_bad_slide_is_on_the_attracting_side():
    refused = certify(SLIDERS, sd.Threshold([0, 1], 0), lyapunov=MIRRORED)
    assert "along the slide between modes 0 and 1" in refused.reason
    assert refused.witness == pytest.approx([1, 0], abs=1e-9)


@pytest.mark.parametrize(("band", "word"), [(0, "may slide"), (0.01, "may chatter")])
def test_a_slide_that_decays_is_certified_and_reported(band, word):
    matrices = [[[-1, -4], [1, -3]], [[-1, 4], [-1, -3]]]  # it slides with dx1/dt = -x1
    certificate = certify(matrices, by_quadrant(band))
    assert 0.95 < certificate.decay_rate < 1.05
    assert certificate.sliding == ((0, 1),) and word in str(certificate)


def test_stable_modes_that_slide_outwards_along_an_edge_are_not_certified():
    # All four fields spiral into the x3 axis. Each is stable, and every mix has x3' = x3.
    signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    law = sd.Polyhedral([(-np.diag(s) @ np.eye(3)[:2], [0, 0]) for s in signs])
    matrices = [[[-20, 0, -a], [0, -20, -b], [20 * a, 20 * b, 1]] for a, b in signs]
    assert np.linalg.eigvals(matrices).real.max() < 0
    assert not certify(matrices, law)


def test_a_saturation_takes_affine_terms():
    # dx/dt = -x - 2 sat(x): the rate is 3 near the origin and tends to 1 far away.
    certificate = certify([-1, -3, -1], sd.Threshold(1, [-1, 1]), [2, 0, -2])
    assert certificate.decay_rate == pytest.approx(1, rel=2e-3)
    assert certificate.lyapunov.shape == (3, 2, 2) and not certificate.lyapunov[1, -1].any()
    assert certificate.value(1, 1) == pytest.approx(certificate.value(1, 2), rel=1e-9)
    assert certificate.sliding == ()


def test_a_second_equilibrium_is_not_certified():
    assert not certify([-1, -1], sd.Threshold(1, 1), [0, 2])  # it rests at x = 2
    assert certify([-1, -1], sd.Threshold(1, 1), [0, 0.8])
    assert not certify([-1, -1], sd.Threshold(1, 1, 0.3), [0, 0.8])  # 0.8 is in the band


def test_a_mode_must_decrease_in_all_of_an_overlap():
    def law(edge):
        return sd.Polyhedral([([[-1]], [-edge]), ([[1]], [1])])

    # The law picks mode 1 at x = 0.8, but mode 0 lasts there, and that is its rest point.
    assert not certify([-1, -1], law(0.5), [0.8, 0])
    assert certify([-1, -1], law(0.9), [0.8, 0])


def test_an_ellipsoidal_law_with_a_limit_cycle_is_not_certified():
    stable, unstable = [[-1, 3], [-3, -1]], [[1, 3], [-3, 1]]
    law = sd.Ellipsoidal(np.eye(2), [1, 4])
    assert not certify([stable, unstable, stable], law)
    assert certify([stable] * 3, law).decay_rate == pytest.approx(1, rel=2e-3)


def test_an_origin_that_is_no_equilibrium_is_named():
    for law in (sd.Threshold(1, 0), sd.Threshold(1, 0.1, 0.2)):
        assert "the origin is no equilibrium" in certify([-1, -1], law, [0, -1]).reason


def test_a_gap_in_the_law_is_named_with_a_state_in_it():
    certificate = certify([-1, -1], sd.Polyhedral([([[1]], [1]), ([[-1]], [-2])]))
    assert "gap" in certificate.reason and 1 < certificate.witness[0] < 2


def test_unstable_is_said_only_with_a_state_that_runs_away():
    matrices = [-np.eye(2), [[-1, 3], [3, -1]]]
    certificate = certify(matrices, by_quadrant())
    assert "unstable" in certificate.reason and "rate 2 in mode 1" in certificate.reason
    assert np.dot(matrices[1], certificate.witness) == pytest.approx(
        2 * certificate.witness
    )
    assert certify(matrices[::-1], by_quadrant())  # its growing line is outside its region


@pytest.mark.parametrize("A", [0, 1e-12, [[0, 1], [-1, 0]], [[0, 1], [0, 0]]])
def test_a_marginal_loop_is_not_certified(A):
    assert not certify([A], None)


def test_a_stiff_loop_gets_the_rate_of_its_slow_pole():
    rate = certify([[[-1e-3, 1], [0, -1e2]]], None).decay_rate
    assert 0.99e-3 < rate <= 1e-3


def test_a_solver_that_claims_success_is_not_believed(monkeypatch):
    def claim_success(squares, prices, A, b, cones):
        return np.ones(len(prices)), np.ones(len(b))  # the last unknown is the margin

    assert certify(SPIRALS[::-1], by_quadrant())
    monkeypatch.setattr(s_procedure, "_minimise", claim_success)
    assert not certify(SPIRALS[::-1], by_quadrant())
    assert not certify(SPIRALS, by_quadrant())


@pytest.mark.parametrize(
    ("band", "fault"), [(0, "not continuous between modes"), (0.1, "rises at the switch")]
)
def test_a_jump_of_v_is_refused_on_the_surface(band, fault):
    law = by_quadrant(band)
    refused = certify([-np.eye(2)] * 2, law, lyapunov=[np.eye(2), 2 * np.eye(2)])
    assert fault in refused.reason
    assert past_exit(law, 0, refused.witness) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("far", [1e2, 1e4, 1e9])
def test_a_jump_near_the_origin_does_not_pass_for_rounding(far):
    assert not certify([-1] * 3, sd.Threshold(1, [0, far], 1 / far), lyapunov=[5, 1, 1])


def test_matrices_with_no_margin_are_not_accepted():
    A = [[0, 1], [-1, -1]]  # stable, but |x|^2 stands still where x2 = 0
    assert not certify([A], None, lyapunov=np.eye(2))
    assert not certify([A], None, lyapunov=np.zeros((2, 2)))
    assert "last row and column" in certify([A], None, lyapunov=np.eye(3)).reason


def test_a_certificate_is_immutable_and_pickles():
    certificate = certify([-2], None, lyapunov=3)
    assert pickle.loads(pickle.dumps(certificate)).value(2) == 12
    with pytest.raises(AttributeError):
        certificate.holds = False
    with pytest.raises(ValueError, match="read-only"):
        certificate.lyapunov[0] = 0


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"system": mode(-1)}, TypeError, "system must be"),
        ({"gains": np.ones((3, 1, 2))}, ValueError, "gains must be"),
        ({"sign": 0}, ValueError, "sign must be"),
        ({"lyapunov": [np.eye(2)] * 3}, ValueError, "lyapunov must be"),
        ({"lyapunov": [np.eye(2), np.eye(4)]}, ValueError, "lyapunov of mode 1"),
        ({"lyapunov": np.full((2, 2), np.nan)}, ValueError, "lyapunov must be finite"),
        (
            {"system": sd.SwitchedSystem(mode(-np.eye(31))), "gains": [0] * 31},
            ValueError,
            "30",
        ),
    ],
)
def test_bad_input_is_named(change, error, words):
    system, gains = sd.reference_example()
    with pytest.raises(error, match=words):
        sd.certify(**{"system": system, "gains": gains} | change)


def test_a_failed_certificate_has_no_value():
    with pytest.raises(ValueError, match="no Lyapunov function"):
        certify([1], None).value(1)
