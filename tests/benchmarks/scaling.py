"""How a tick compares with Euler's rule, and how the cost grows with the job."""

import tracemalloc
from functools import partial

import control as ct
import euler_loops
import numpy as np
from independent import heater
from loops import DT, FAINT, GAINS, SYSTEM, X0, Loop
from report import row, seconds, table

import swdelay as sd


def euler_over_exact(euler_loop, dt, ticks):
    """The cost of a tick of a plain loop, over the cost of one of ours."""
    A, B = (np.array([getattr(mode, name) for mode in SYSTEM.modes]) for name in "AB")
    law, N, ours = SYSTEM.law, round(SYSTEM.delay / dt), Loop(dt=dt)
    theirs = partial(
        euler_loop, A, B, law.matrices, GAINS, law.hysteresis, dt, N, X0, ticks
    )
    np.testing.assert_allclose(theirs()[0], ours().u[:, 0], rtol=0.02)
    slow, fast = seconds(theirs, ours, repeats=5)
    return (slow / ticks) / (fast / ours.ticks)


def observed_over_plain():
    """A heater with one sensor, a load to estimate and a set point."""
    system, x0 = heater(delay=1), [20, 29.9]
    gains = [ct.lqr(mode, np.eye(2), 1)[0] for mode in system.modes]
    observer = sd.design_observer(system, 1, load=True, initial_state=x0)
    full = sd.PredictorFeedback(system, gains, DT, observer=observer)
    plain = Loop(system, gains, x0, noise=FAINT)
    signals = {"reference": 40, "disturbance": -0.1, "noise": plain.errors[0]}
    observed = partial(sd.closed_loop_response, system, full, plain.duration, x0, **signals)
    assert observed().success
    slow, fast = seconds(observed, plain)
    return slow / fast


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    table("Euler's rule, written in", "Its tick over ours, N = 1,000", "N = 10,000")
    for label, euler_loop, ticks in [
        ("NumPy", euler_loops.in_numpy, 50),
        ("numba, for any sizes", euler_loops.in_numba, 10_000),
        ("numba, unrolled for this plant", euler_loops.hard_wired, 10_000),
    ]:
        row(label, *(euler_over_exact(euler_loop, DT / k, ticks // k) for k in (1, 10)))

    table("Change", "Factor")
    usual, long = Loop(), Loop(duration=100)
    coarse, fine, longer = seconds(usual, Loop(dt=DT / 100), long, repeats=3)
    row("A tick, with 100 times the samples in the delay", fine / coarse / 100)
    row("A tick, with an observer, a load estimate and a set point", observed_over_plain())
    row("Time, for ten times the duration", longer / coarse)
    row("Memory, for ten times the duration", peak_bytes(long) / peak_bytes(usual))
