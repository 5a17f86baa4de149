"""A hunt for false certificates, against runs of the very loop that was certified.

For a longer hunt, give a range of seeds:

    PYTHONPATH=tests python tests/proofs/test_hunt.py 0 100
"""

import sys
import warnings
from collections import Counter
from dataclasses import replace

import control as ct
import numpy as np
import pytest
from random_laws import law_of_kind

import swdelay as sd

KINDS = ("max", "threshold", "min", "ellipsoidal", "quadrants", "overlap")


def random_case(seed):
    """A plant, gains near LQR's, and the options of a proof. Many are not stable."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    n = rng.choice([2, 2, 3] if kind in ("max", "min", "quadrants") else [1, 2, 2, 3])
    band, roots = (
        rng.choice([0, 0, 0.01, 0.2]),
        rng.normal(size=(rng.choice([2, 2, 3]), n, n)),
    )
    forms, rows = roots @ roots.swapaxes(1, 2) + 0.1 * np.eye(n), rng.normal(size=(2, n))
    levels = np.sort(rng.normal(size=len(forms) - 1)) * (len(forms) > 2 or rng.integers(2))
    law = law_of_kind(kind, band, forms, rows, levels)
    options = {
        "dt": [None, 0.005, 0.03, 0.15][rng.integers(4)],
        "refine": [None, None, 3][rng.integers(3)],
        "reference": rng.normal() if rng.random() < 0.3 else None,
    }
    shared, spread = rng.normal(size=(n, n + 1)), rng.choice([0.2, 0.5, 1])
    modes, gains, offsets = [], [], []
    for mode in range(law.nmodes):
        A, B = np.split(shared + spread * rng.normal(size=(n, n + 1)), [n], axis=1)
        modes.append(ct.ss(A, B, np.eye(n), 0))
        gains.append(ct.lqr(A, B, np.eye(n), 1)[0] + 0.2 * rng.normal(size=n))
        offsets.append(0.2 * rng.normal(size=n) * (law(np.zeros(n), mode) != mode))
    delay = rng.choice([0, 0.1234, 0.3])
    return sd.SwitchedSystem(modes, law, delay, offsets=offsets), np.array(gains), options


def check_run(system, gains, options, certificate, rng):
    """One run from a random state, mode and history must keep every claim."""
    dt, reference, rate = options["dt"], options["reference"], certificate.decay_rate
    rest, size = certificate._loop, 10 ** rng.uniform(-2, 2)
    start, sent = (
        size * rng.normal(size=system.nstates),
        size * rng.normal() * rng.integers(2),
    )
    duration = system.delay + min(4, 8 / rate)
    if dt is None:
        times = np.linspace(0, duration, 400)
        run = sd.ideal_response(system, gains, times, start, input_history=sent)
        late = run.time >= system.delay
        times, states, modes = run.time[late], run.states.T[late], run.modes[late]
        V = np.array([*map(certificate.value, states, modes)]) * np.exp(2 * rate * times)
    else:
        controller = sd.PredictorFeedback(system, gains, dt)
        ticks = np.ceil(duration / dt) + 1

        def respond(times):
            return sd.closed_loop_response(
                system,
                controller,
                times,
                rest.centre + start,
                initial_mode=seed_mode,
                input_history=rest.command + sent,
                reference=reference,
            )

        seed_mode = int(rng.integers(system.nmodes))
        trace = certificate.trace(respond(ticks * dt))
        V = trace.functional * np.exp(2 * rate * trace.time)
        assert (trace.norm <= trace.norm_bound).all()
        run = respond(np.linspace(0, duration, 997))  # between the ticks too
    assert (V > 0).all() and (V[1:] <= V[:-1] * (1 + 1e-6)).all()
    first = np.linalg.norm(start) + abs(sent) * np.sqrt(system.delay)
    bound = certificate.overshoot * first * np.exp(-rate * run.time)
    assert (np.linalg.norm(run.states.T - rest.centre, axis=1) <= bound * (1 + 1e-6)).all()
    if not certificate.sliding:
        assert (run.sliding_intervals[:, 1] <= system.delay + 1e-6).all()


def hunt(seed, runs):
    """What kind of certificate this seed gave, if any, once its runs have passed."""
    system, gains, options = random_case(seed)
    if options["dt"] is None:
        options["reference"] = None  # the ideal loop follows no set point
    certificate = sd.certify(system, gains, **options)
    if not certificate:
        return "none"
    rng = np.random.default_rng(seed)
    for _ in range(runs):
        check_run(system, gains, options, certificate, rng)
    marks = options["dt"], "cells" in certificate.reason, options["reference"] is not None
    names = ("sampled", "cells", "reference")
    return (
        " ".join(name for name, mark in zip(names, marks, strict=True) if mark) or "plain"
    )


@pytest.mark.parametrize("seed", [3, 6, 17, 21, 23, 27, 34])
def test_runs_keep_every_claim(seed):
    assert hunt(seed, 3) != "none"


@pytest.mark.parametrize("claim", [{"decay_rate": 5.0}, {"_log10_overshoot": -1.0}])
def test_the_hunt_catches_a_false_claim(claim):
    system, gains, options = random_case(6)
    false = replace(sd.certify(system, gains, **options), **claim)
    with pytest.raises(AssertionError):
        check_run(system, gains, options, false, np.random.default_rng(0))


if __name__ == "__main__":
    warnings.simplefilter("error")
    tally = Counter()
    for seed in range(*map(int, sys.argv[1:3])):
        try:
            tally[outcome := hunt(seed, 12)] += 1
        except (AssertionError, RuntimeWarning, UserWarning) as error:
            tally["FAILED"] += 1
            outcome = f"FAILED {error!r} at line {error.__traceback__.tb_next.tb_lineno}"
        print(seed, outcome, flush=True)
    print(dict(tally))
