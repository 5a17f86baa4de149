"""How the cost of a diagram grows with its size, and a chain of cars beside PathSim."""

import tracemalloc
from itertools import pairwise

import numpy as np
from diagrams import SIM, chain, summed
from report import cpu_seconds, row, seconds, table

CARS, CARS_END, SPEED, GAIN = 100, 60, 5.0, 0.9


def unrelated_delays(n):
    return np.random.default_rng(0).uniform(0.8, 1.2, n)


def separate_loops(n):
    bd = SIM.blockdiagram()
    for delay in unrelated_delays(n):
        x = bd.INTEGRATOR(x0=1.0)
        chain(bd, x, bd.DELAYLINE(None, delay, history=1.0), bd.GAIN(-1.0), x)
    return bd


def one_state(n):
    bd = SIM.blockdiagram()
    x = bd.INTEGRATOR(x0=1.0)
    lines = [bd.DELAYLINE(None, delay, history=1.0) for delay in unrelated_delays(n)]
    bd.connect(x, *lines)
    chain(bd, summed(bd, "+" * n, *lines), bd.GAIN(-1 / n), x)
    return bd


def saturated_lags(n):
    bd = SIM.blockdiagram()
    sine = bd.WAVEFORM("sine", freq=0.2)
    for share in np.arange(n) / n:
        x, limit = bd.INTEGRATOR(), 0.5 + 0.3 * share
        chain(bd, summed(bd, "+-", sine, x), bd.GAIN(2 + share), bd.CLIP(-limit, limit), x)
    return bd


def job_of(bd, end=10):
    bd.compile()
    return lambda: SIM.run(bd, end, dt=end / 500, solver="exact").x[-1]


def megabytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def reaction(k):
    return 0.5 + 0.1 * np.sin(k)


def cars():
    """Each driver reacts late to the speed of the car ahead, and within limits."""
    bd = SIM.blockdiagram()
    ahead = bd.CONSTANT(SPEED)
    for k in range(CARS):
        speed, line = bd.INTEGRATOR(), bd.DELAYLINE(None, reaction(k))
        chain(
            bd, summed(bd, "+-", ahead, speed), line, bd.GAIN(GAIN), bd.CLIP(-1, 1), speed
        )
        ahead = speed
    return job_of(bd, CARS_END)


def cars_in_pathsim(dt=0.01):
    from pathsim import Connection, Simulation, blocks, solvers

    ahead, wires, speeds = blocks.Constant(SPEED), [], []
    parts = [ahead]
    for k in range(CARS):
        speed, gap = blocks.Integrator(0.0), blocks.Adder("+-")
        car = [
            gap,
            blocks.Delay(reaction(k)),
            blocks.Amplifier(GAIN),
            blocks.Clip(-1, 1),
            speed,
        ]
        wires += [(ahead, gap[0]), (speed, gap[1]), *pairwise(car)]
        parts, ahead = parts + car, speed
        speeds.append(speed)
    connections = [Connection(*wire) for wire in wires]
    simulation = Simulation(parts, connections, dt=dt, Solver=solvers.SSPRK22, log=False)
    simulation.run(CARS_END - dt / 2)
    return [speed.outputs[0] for speed in speeds]


def main():
    table("Diagram", "n", "ms", "MB", "Ten times n: ms", "MB", "Factor in time")
    for name, make, n in [
        ("n loops `x' = -x(t - d)` with unrelated delays", separate_loops, 10),
        ("one state fed back through n lines", one_state, 10),
        ("n lags on one sine, each with a `CLIP`", saturated_lags, 20),
    ]:
        jobs = job_of(make(n)), job_of(make(10 * n))
        for job in jobs:
            job()
        small, large = seconds(*jobs, repeats=5)
        sizes = [megabytes(job) for job in jobs]
        row(name, n, 1e3 * small, sizes[0], 1e3 * large, sizes[1], large / small)
    job, theirs = cars(), []
    ours = job()
    (own,) = seconds(job, repeats=3)
    other = cpu_seconds(lambda: theirs.extend(cars_in_pathsim()))
    table("A chain of 100 cars", "Seconds", "Times swdelay's", "Off swdelay's speeds by")
    row("swdelay", own, "", "")
    row("PathSim", other, other / own, f"{abs(ours - theirs).max():.0e}")
