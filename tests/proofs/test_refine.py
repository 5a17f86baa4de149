"""Finer cells, the overshoot, and a search that is long or cut short."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from independent import mode, seeds

import swdelay as sd
from swdelay._proofs.analysis import rate_search
from swdelay._proofs.problem import mesh

BARE, GAINS = sd.reference_example(hysteresis=0)


def test_four_cells_for_each_region_come_near_the_true_rate():
    certificate = pickle.loads(pickle.dumps(sd.certify(BARE, GAINS, refine=4)))
    assert 0.65 < certificate.decay_rate < 0.7134 and certificate.overshoot < 300
    assert certificate.lyapunov.shape == (2, 16, 2, 2)
    run = sd.ideal_response(BARE, GAINS, np.linspace(0, 12, 1201), [2, -1])
    V = np.array([*map(certificate.value, run.states.T, run.modes)])[100:]
    assert (np.diff(V * np.exp(2 * certificate.decay_rate * run.time[100:])) < 0).all()


def test_a_search_that_fails_goes_on_with_cells_unless_told_not_to():
    # Slowed by 0.5, the loop keeps a rate of 0.21, and the plain search has lost its 0.27.
    slowed = BARE.replace(modes=[mode(m.A + np.eye(2) / 2, m.B) for m in BARE.modes])
    assert not sd.certify(slowed, GAINS, refine=1)
    assert 0 < sd.certify(slowed, GAINS).decay_rate < 0.7134 - 0.5


def test_cells_do_not_prove_a_loop_that_only_just_grows():
    growing = BARE.replace(modes=[mode(m.A + 0.714 * np.eye(2), m.B) for m in BARE.modes])
    assert not sd.certify(growing, GAINS, refine=12)


def test_cells_serve_a_function_law_too():
    # Under any switching these are stable for gains up to 6.98, by one quadratic to 3.82.
    def loop(gain):
        modes = [mode([[0, 1], [-2 - k, -1]]) for k in (0, gain)]
        return sd.SwitchedSystem(modes, sd.FunctionLaw(lambda x: x[0] > 0, 2)), [0, 0]

    assert not sd.certify(*loop(6), refine=1) and sd.certify(*loop(6))
    assert not sd.certify(*loop(7.1))


@settings(max_examples=10)
@given(seeds)
def test_cells_fill_the_space_once_and_functions_on_them_are_continuous(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 6)
    cut = mesh.whole(size, rng.normal(size=(size - 1, size - 1)))
    for _ in range(rng.integers(1, size)):
        cut = cut.cut_line()
    for _ in range(12):
        edges = list(cut.edges(rng.integers(len(cut))))
        cut = cut.cut_edge(*edges[rng.integers(len(edges))], rng.uniform(0.2, 0.8))
    z = np.c_[3 * rng.normal(size=(200, size - 1)), np.ones(200)]
    inside = np.array([(z @ cell.faces.T).min(axis=1) > 0 for cell in cut.bounds])
    assert (inside.sum(axis=0) == 1).all() and (inside.argmax(0) == cut.locate(z)).all()
    basis = cut.products(affine=True)
    forms = (basis @ rng.normal(size=basis.shape[1])).reshape(-1, size, size)
    near, far = z[:100], z[100:]
    for _ in range(50):  # bisect to a border between two cells
        middle = (near + far) / 2
        same = (cut.locate(middle) == cut.locate(near))[:, None]
        near, far = np.where(same, middle, near), np.where(same, far, middle)
    values = [np.einsum("ki,kij,kj->k", w, forms[cut.locate(w)], w) for w in (near, far)]
    assert values[0] == pytest.approx(values[1], abs=1e-9 * abs(forms).max())


@pytest.mark.parametrize(("pole", "push"), [(1, 1), (1, 5), (-3, 1), (0, 2)])
def test_the_overshoot_of_a_scalar_loop_is_reached(pole, push):
    # The worst start is a state alone, or else commands in transit shaped like the pulse
    # response, here in 400 steps.
    system, gain = sd.SwitchedSystem(mode(pole, push), delay=1), (pole + 4) / push
    certificate, ages = sd.certify(system, gain), np.linspace(1, 0, 400)
    history = np.exp(pole * ages) / np.sqrt(np.mean(np.exp(2 * pole * ages)))
    peak = max(
        sd.ideal_response(system, gain, [0, 1], x, input_history=u).states[0, 1]
        for x, u in ((1, 0), (0, history[None]))
    )
    assert 0.999 < peak * np.exp(certificate.decay_rate) / certificate.overshoot < 1 + 1e-9


def test_the_overshoot_of_the_reference_loop_is_of_use():
    certificate = sd.certify(*sd.reference_example())
    assert 12 < certificate.overshoot < 300 and certificate.rho > 1e8
    assert sd.certify(*sd.reference_example(delay=1e3)).overshoot == np.inf


@pytest.mark.parametrize("solves", [0, 2])
def test_ctrl_c_returns_the_best_so_far(monkeypatch, solves):
    prove, allowed = rate_search.Search.prove, iter(range(solves))

    def interrupted(self, rate):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        return prove(self, rate)

    monkeypatch.setattr(rate_search.Search, "prove", interrupted)
    with pytest.warns(RuntimeWarning, match="Ctrl-C"):
        certificate = sd.certify(BARE, GAINS, refine=4)
    assert certificate.holds == bool(solves) and "Ctrl-C" in certificate.reason
    assert (certificate.decay_rate or 0) < 0.271


def test_a_large_loop_gets_the_rate_of_the_small_one_within_it():
    modes = [
        mode(np.block([[m.A - m.B @ K, np.zeros((2, 9))], [np.ones((9, 2)), -np.eye(9)]]))
        for m, K in zip(BARE.modes, GAINS, strict=True)
    ]
    law = sd.MaxQuadratic([np.pad(P, (0, 9)) for P in BARE.law.matrices])
    rate = sd.certify(sd.SwitchedSystem(modes, law), np.zeros(11)).decay_rate
    assert rate == pytest.approx(sd.certify(BARE, GAINS).decay_rate, rel=0.02)
