"""How many stable loops `certify` proves, and how long it takes on large ones.

    python tests/benchmarks/proofs.py [shares] [times] [--loops 40] [--against FOLDER]

FOLDER holds another version of the package, which then gets the same loops. Times are CPU
seconds. The loops are seeded, and plain NumPy decides which of them settle.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from itertools import count, islice
from pathlib import Path

import control as ct
import numpy as np
from scipy.linalg import expm

import swdelay as sd

sys.path.append(str(Path(__file__).parents[1]))
from random_laws import law_of_kind

LAWS = ("max", "threshold", "min", "ellipsoidal", "quadrants")


def random_loop(n, seed):
    """Unrelated random modes under their own LQR gains, detuned in every other loop."""
    rng = np.random.default_rng([n, seed])
    band, nmodes = rng.choice([0, 0.02]), rng.choice([2, 2, 3])
    roots, rows = rng.normal(size=(nmodes, n, n)), rng.normal(size=(2, n))
    forms = roots @ roots.swapaxes(1, 2) + 0.1 * np.eye(n)
    levels = np.sort(rng.normal(size=nmodes - 1)) if nmodes > 2 or rng.integers(2) else 0
    law = law_of_kind(LAWS[seed % len(LAWS)], band, forms, rows, levels)
    modes, gains = [], []
    for _ in range(law.nmodes):
        A, B = rng.normal(size=(n, n)), rng.normal(size=(n, 1))
        modes.append(ct.ss(A, B, np.eye(n), 0))
        detuning = 1 + 0.25 * (seed % 2) * rng.normal(size=n)
        gains.append(ct.lqr(A, B, np.eye(n), 1)[0] * detuning)
    return sd.SwitchedSystem(modes, law, delay=0.1), np.array(gains)


def clearly_settles(system, gains, step=0.01):
    """Whether 300 starts of all sizes stay in bounds, and decay at 0.1 after 20 s."""
    law, rng = system.law, np.random.default_rng(0)
    closed = np.array([m.A - m.B @ K for m, K in zip(system.modes, gains, strict=True)])
    jumps = expm(closed * step)
    x = rng.normal(size=(300, system.nstates)) * np.geomspace(1e-7, 1e3, 300)[:, None]
    bounds = 1e3 * abs(x).max(axis=1)
    modes, peaks = np.array([*map(law, x)]), np.zeros((3, len(x)))
    for k in range(steps := round(30 / step)):
        x = np.einsum("kij,kj->ki", jumps[modes], x)
        left = np.ones(len(x), dtype=bool)
        for mode, region in enumerate(law._widened):
            left &= (modes != mode) | ~region.contains(x)
        for mode, region in enumerate(law._plain if left.any() else ()):
            modes[left & region.contains(x)] = mode
        third = peaks[3 * k // steps]
        np.maximum(third, abs(x).max(axis=1), out=third)
        if (third > bounds).any():
            return False
    return bool((peaks[2] <= peaks[1] * np.exp(-0.1 * 10)).all())


def large_loop(n, kind):
    """Two modes that differ by a tenth, with an input for every four states."""
    rng = np.random.default_rng(n)
    shared, B = rng.normal(size=(n, n)), rng.normal(size=(n, n // 4))
    modes = [
        ct.ss((shared + 0.1 * rng.normal(size=(n, n))) / np.sqrt(n), B, np.eye(n), 0)
        for _ in range(2)
    ]
    roots = rng.normal(size=(2, n, n))
    law = {
        "threshold": sd.Threshold(roots[0, 0], 0),
        "max": sd.MaxQuadratic(roots @ roots.swapaxes(1, 2), 0.01),
    }[kind]
    gains = [ct.lqr(mode, np.eye(n), np.eye(n // 4))[0] for mode in modes]
    return sd.SwitchedSystem(modes, law, delay=0.1), gains


def measure(jobs):
    """The rate, or 0, and the time of a default call, for each [maker, *arguments]."""
    sd.certify(*sd.reference_example())  # which pays for the imports
    results = []
    for maker, *arguments in jobs:
        loop, start = globals()[maker](*arguments), time.process_time()
        results.append([sd.certify(*loop).decay_rate or 0, time.process_time() - start])
    return results


def versions(jobs, folder):
    """Each version's name, rates and times."""
    yield "this", *np.transpose(measure(jobs))
    if folder:
        other = subprocess.run(
            [sys.executable, __file__, "--jobs", json.dumps(jobs)],
            env=os.environ | {"PYTHONPATH": folder},
            stdout=subprocess.PIPE,
            check=True,
        )
        yield "other", *np.transpose(json.loads(other.stdout))


def shares(options):
    print("states  version  proved  median time  longest")
    for n in options.states:
        seeds = (seed for seed in count() if clearly_settles(*random_loop(n, seed)))
        jobs = [["random_loop", n, seed] for seed in islice(seeds, options.loops)]
        for name, rates, times in versions(jobs, options.against):
            share, median = np.mean(rates > 0), np.median(times)
            print(
                f"{n:6}  {name:7}  {share:6.0%}  {median:11.2f}  {times.max():7.1f}",
                flush=True,
            )


def times(options):
    print("states  law        version    rate    time  times as long")
    for n in (20, 30):
        for kind in ("threshold", "max"):
            first = None
            for name, (rate,), (spent,) in versions(
                [["large_loop", n, kind]], options.against
            ):
                first = first or spent
                row = f"{n:6}  {kind:9}  {name:7}  {rate:6.4f}  {spent:6.1f}"
                print(f"{row}  {spent / first:13.1f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help="shares, times, or by default both")
    parser.add_argument("--loops", type=int, default=40, help="for each number of states")
    parser.add_argument("--states", type=int, nargs="+", default=[2, 3, 4, 5])
    parser.add_argument("--against", metavar="FOLDER")
    parser.add_argument("--jobs", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.jobs:
        print(json.dumps(measure(json.loads(options.jobs))))
    else:
        for table in options.tables or ("shares", "times"):
            {"shares": shares, "times": times}[table](options)
