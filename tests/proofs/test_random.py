"""Whatever is certified must hold along trajectories that SciPy integrates."""

import re

import control as ct
import independent
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_laws import law_of_kind
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import swdelay as sd
from swdelay._model import law_parts

LAWS = ("max", "min", "threshold", "ellipsoidal", "quadrants", "overlap")


def random_loop(seed, kind, band, units=None, speed=1.0):
    """A plant and gains near LQR's, with state k counted in 1 / units[k]."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 4)
    T = np.eye(n) if units is None else np.diag(units[:n])
    back = np.linalg.inv(T)
    roots = rng.normal(size=(rng.integers(2, 4), n, n))
    forms = [back @ (R @ R.T + 0.1 * np.eye(n)) @ back for R in roots]
    rows, corner = rng.normal(size=(2, n)) @ back, rng.normal(size=2) * rng.integers(2)
    levels = np.sort(rng.normal(size=len(forms) - 1))
    law = law_of_kind(kind, band, forms, rows, levels, corner)
    shared, modes, gains, offsets = rng.normal(size=(n, n + 1)), [], [], []
    for mode in range(law.nmodes):
        A, B = np.split(shared + 0.5 * rng.normal(size=(n, n + 1)), [n], axis=1)
        K = ct.lqr(A, B, np.eye(n), 1)[0] + 0.3 * rng.normal(size=n)
        modes.append(ct.ss(speed * T @ A @ back, speed * T @ B, np.eye(n), 0))
        gains.append(K @ back)
        away = law(np.zeros(n), mode) != mode
        offsets.append(speed * T @ rng.normal(size=n) * 0.1 * away)
    return sd.SwitchedSystem(modes, law, offsets=offsets), np.array(gains)


def closed_fields(system, gains):
    fields = np.zeros((system.nmodes, system.nstates + 1, system.nstates + 1))
    for field, mode, K, offset in zip(
        fields, system.modes, gains, system.offsets, strict=True
    ):
        field[:-1] = np.c_[mode.A - mode.B @ K, offset]
    return fields


def run_with_band(system, gains, x, duration, most_switches=25):
    """(t, x, mode) along the delay-free loop, with both sides of every switch."""
    fields, law = closed_fields(system, gains), system.law
    t, mode = 0.0, law(x)
    for _ in range(most_switches):

        def leaves(_, x, mode):
            return independent.past_exit(law, mode, x)

        leaves.terminal, leaves.direction = True, 1
        run = solve_ivp(
            lambda _, x, mode: fields[mode, :-1] @ np.r_[x, 1],
            (t, duration),
            x,
            "DOP853",
            events=leaves,
            args=(mode,),
            rtol=1e-10,
            atol=1e-14,
            max_step=0.05,
        )
        yield from ((t, x, mode) for t, x in zip(run.t, run.y.T, strict=True))
        if run.status != 1:
            return
        t, x = run.t[-1], run.y[:, -1]
        mode = law(x)


def run_without_band(system, gains, states, duration, steps):
    """Rows of states after choosing the mode at short steps: Filippov's rule, nearly."""
    jumps = expm(closed_fields(system, gains) * duration / steps)
    z = np.c_[states, np.ones(len(states))]
    for _ in range(steps):
        modes = np.zeros(len(z), dtype=int)
        for mode, region in enumerate(law_parts(system.law).plain):
            modes[region.contains(z[:, :-1])] = mode
        z = np.einsum("kij,kj->ki", jumps[modes], z)
    return z[:, :-1]


def check_along_trajectories(system, gains, certificate, seed):
    rng = np.random.default_rng(seed)
    starts = rng.normal(size=(40, system.nstates)) * rng.uniform(0.1, 3, (40, 1))
    rate = certificate.decay_rate
    if system.law.hysteresis:
        for x in starts[:2]:
            path = run_with_band(system, gains, x, 1.5)
            scaled = np.array(
                [certificate.value(x, i) * np.exp(2 * rate * t) for t, x, i in path]
            )
            assert (scaled > 0).all()
            assert (scaled[1:] <= scaled[:-1] * (1 + 1e-7)).all()
    else:
        ends = run_without_band(system, gains, starts, 0.3, 600)
        before, after = (np.array([*map(certificate.value, x)]) for x in (starts, ends))
        assert (after > 0).all()
        assert (after <= before * np.exp(-2 * rate * 0.3) * 1.02).all()


@pytest.mark.parametrize("band", [0, 0.05])
@pytest.mark.parametrize("kind", LAWS)
def test_v_falls_as_claimed_in_every_certified_loop(kind, band):
    certified = 0
    for seed in (1, 3, 4):
        system, gains = random_loop(seed, kind, band)
        if certificate := sd.certify(system, gains):
            check_along_trajectories(system, gains, certificate, seed)
            certified += 1
    assert certified >= 2


@pytest.mark.parametrize(("kind", "band"), [*zip(LAWS, [0.05, 0] * 3, strict=True)])
def test_units_change_nothing(kind, band):
    seed = 4  # which is certified under every law
    speed, *units = 10.0 ** np.random.default_rng(LAWS.index(kind)).integers(-9, 10, 4)
    plain = sd.certify(*random_loop(seed, kind, band))
    scaled = sd.certify(*random_loop(seed, kind, band, units, speed))
    assert plain and scaled
    assert scaled.sliding == plain.sliding
    assert scaled.decay_rate / speed == pytest.approx(plain.decay_rate, rel=5e-3)


@pytest.mark.parametrize(("kind", "band"), [*zip(LAWS, [0, 0.05] * 3, strict=True)])
def test_found_matrices_are_accepted_and_their_negatives_refused(kind, band):
    system, gains = random_loop(4, kind, band)
    found = sd.certify(system, gains)
    again = sd.certify(system, gains, lyapunov=found.lyapunov)
    assert again.decay_rate == pytest.approx(found.decay_rate, rel=5e-3)
    refused = sd.certify(system, gains, lyapunov=-found.lyapunov)
    mode = int(re.search(r"not positive in mode (\d)", refused.reason)[1])
    assert independent.past_exit(system.law, mode, refused.witness) <= 0
    assert refused.value(refused.witness, mode) < 0


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(1, 6))
def test_one_mode_is_certified_at_the_rate_of_its_slowest_pole(seed, n):
    rng = np.random.default_rng(seed)
    mode = ct.ss(rng.normal(size=(n, n)), rng.normal(size=(n, 2)), np.eye(n), 0)
    K, _, poles = ct.lqr(mode, np.eye(n), np.eye(2))
    rate = sd.certify(sd.SwitchedSystem(mode), K).decay_rate
    assert 0.995 < rate / -poles.real.max() < 1 + 1e-6
