"""A hunt for false certificates among those that count poles.

A linear loop is held to the eigenvalues of its plain matrices, and a local claim to a run
that starts beside its point of rest. For a longer hunt, give a range of seeds:

    PYTHONPATH=tests python tests/proofs/test_hunt_poles.py 0 300
"""

import sys
import warnings
from collections import Counter

import control as ct
import numpy as np
import pytest
from scipy.linalg import expm
from studies.sampled_loops import KINDS, controller_matrices, radius, random_loop

import swdelay as sd
from swdelay._proofs import pole_proof
from swdelay._proofs.analysis import linearisation

LOCAL_KINDS = "predictor", "euler", "state", "observer", "pi", "smith"


def hunt_linear(seed):
    """A wrong model and a range of delays. Returns what was claimed, once it is checked."""
    model, controller = random_loop(seed, KINDS[seed % len(KINDS)])
    rng, (mode,), nominal = np.random.default_rng(seed), model.modes, np.min(model.delay)
    A, B = (M * (1 + 0.1 * rng.normal(size=M.shape)) for M in (mode.A, mode.B))
    plant = model.replace(modes=ct.ss(A, B, mode.C, mode.D))
    low, high = nominal * rng.uniform(), nominal + rng.choice([0.05, 0.5, 3])
    certificate = sd.certify(plant, controller, delay=(low, high))
    matrices, gaps = controller_matrices(controller), plant.delay - nominal
    worst = max(
        radius(plant.replace(delay=gaps + delay), controller, matrices)
        for delay in np.linspace(low, high, 21)
    )
    if certificate:
        assert worst < np.exp(-certificate.decay_rate * controller.dt)
        return "proved"
    if "is unstable" in certificate.reason:
        assert worst > 1
        return "unstable"
    return "missed" if worst < 1 else "none"


def switched_case(seed):
    """A plant, a maker of controllers on a wrong model, and a set point near a border."""
    rng, kind = np.random.default_rng(seed), LOCAL_KINDS[seed % len(LOCAL_KINDS)]
    n, dt, reference = rng.integers(1, 3), 0.1, rng.normal()
    As = -np.eye(n) + 0.4 * rng.normal(size=(2, n, n))
    Bs, offsets = 1 + 0.3 * rng.normal(size=(2, n, 1)), 0.2 * rng.normal(size=(2, n))
    level, band = (
        reference + rng.choice([0, 0.03, 0.3, 1]) * rng.normal(),
        rng.choice([0, 0.02]),
    )

    def system(error):
        def off(values):
            return values * (1 + error * rng.normal(size=np.shape(values)))

        modes = [
            ct.ss(off(A), off(B), np.eye(1, n), 0) for A, B in zip(As, Bs, strict=True)
        ]
        law = sd.Threshold(np.eye(n)[0], off(level), band)
        return sd.SwitchedSystem(
            modes,
            law,
            off(0.73),
            offsets=off(offsets),
            output_offsets=0.1 * error * np.ones((2, 1)),
        )

    plant, model, load = system(0), system(0.15), bool(rng.integers(2))
    gains = [ct.lqr(mode, np.eye(n), 1)[0] for mode in model.modes]
    pi, options = ct.tf([0.4, 0.3], [1, 0]), {"limits": [None, 1, 5][rng.integers(3)]}

    options["rate_limits"] = [None, 0.5][rng.integers(2)]

    def make(first_estimate=0):
        if kind == "pi":
            return sd.OutputFeedback(pi, dt, **options)
        if kind == "smith":
            return sd.SmithPredictor(model, pi, dt, initial_state=first_estimate, **options)
        if kind == "state":
            return sd.StateFeedback(model, gains, dt, **options)
        observer = None
        if kind == "observer":
            observer = sd.design_observer(model, 1, load=load, initial_state=first_estimate)
        method = "euler" if kind == "euler" else "exact"
        return sd.PredictorFeedback(
            model, gains, dt, method=method, observer=observer, **options
        )

    return plant, make, reference


def hunt_local(seed):
    """A run from beside the claimed rest must come back to it, at the claimed rate."""
    plant, make, reference = switched_case(seed)
    controller, found = make(), []
    with pytest.MonkeyPatch.context() as patch:
        make_certificate = pole_proof._certificate
        patch.setattr(
            pole_proof,
            "_certificate",
            lambda *a: found.append(a[2]) or make_certificate(*a),
        )
        certificate = sd.certify(plant, controller, reference=reference)
    if not certificate:
        return "none"
    assert "locally" in certificate.reason
    x, u, estimate, prediction = (part.centre for part in found[0].rest)
    feedforward, n = 0, plant.nstates
    if isinstance(controller, sd.OutputFeedback):  # in place of a charged integrator
        controller, feedforward = make(prediction), u
    elif controller.observer is not None:  # it starts just before a reading
        j, model = found[0].matrix.loop.own_mode, controller.model
        field = np.c_[model.modes[j].A, model.modes[j].B, model.offsets[j]]
        flow = expm(np.pad(field, [(0, 2), (0, 0)]) * controller.dt)[:n]
        before = flow @ np.r_[estimate[:n], u + estimate[n:].sum(), 1]
        controller = make(np.r_[before, estimate[n:]])
    for nudge in (1e-7, -1e-7):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "reference: at the set point")  # of the model
            run = sd.closed_loop_response(
                plant,
                controller,
                3 + 12 / certificate.decay_rate,
                x + nudge,
                input_history=u,
                feedforward=feedforward,
                reference=reference,
            )
        bound = 1e-4 * np.exp(-certificate.decay_rate * run.time) + 1e-11
        assert (abs(run.states.T - x).max(axis=1) < bound).all()
        assert not len(run.switch_times)
    return "proved"


@pytest.mark.parametrize("first", range(len(KINDS)), ids=KINDS)
def test_eigenvalues_bear_out_each_claim_on_a_linear_loop(first):
    outcomes = [hunt_linear(first + len(KINDS) * k) for k in range(3)]
    assert "proved" in outcomes and "missed" not in outcomes


@pytest.mark.parametrize("first", range(len(LOCAL_KINDS)), ids=LOCAL_KINDS)
def test_runs_bear_out_each_local_claim(first):
    assert "proved" in [hunt_local(first + len(LOCAL_KINDS) * k) for k in range(4)]


def test_the_hunt_catches_a_prediction_that_leaves_its_mode(monkeypatch):
    assert hunt_local(84) == "none"
    monkeypatch.setattr(linearisation, "_lack_in_model", lambda *arguments: None)
    with pytest.raises(AssertionError):
        hunt_local(84)


if __name__ == "__main__":
    tally = Counter()
    for seed in range(*map(int, sys.argv[1:3])):
        for hunt in (hunt_linear, hunt_local):
            try:
                outcome = hunt(seed)
            except AssertionError:
                outcome = "FAILED"
            tally[hunt.__name__, outcome] += 1
            if outcome in ("FAILED", "missed"):
                print(seed, hunt.__name__, outcome, flush=True)
    print(dict(tally))
