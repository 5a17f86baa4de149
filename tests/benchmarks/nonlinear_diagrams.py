"""Nonlinear diagrams beside PathSim, SciPy, heyoka and jitcdde.

Our times include tracing and lowering. Each job returns the first state at the end.
"""

import io
import logging
import math
import os
import warnings
from contextlib import chdir, redirect_stdout
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
from diagrams import SIM, chain
from report import cpu_seconds, in_turns, row, table
from scipy.integrate import solve_ivp
from scipy.special import ellipj, ellipk

from swdelay.blocks import diagram_response

G, START = 9.81, 0.9 * np.pi  # x'' = -G sin x, from rest
DELAY, HISTORY, END, MACKEY_GLASS = 17, 1.2, 200, 1.1867181071


def swing(t):
    m = np.sin(START / 2) ** 2
    return 2 * np.arcsin(np.sqrt(m) * ellipj(ellipk(m) - np.sqrt(G) * t, m)[0])


def on_the_engine(bd, state, end):
    bd.compile()
    return lambda: diagram_response(bd, [0, end], [state]).outputs[0, -1]


def pendulum(end, sine=np.sin):
    bd = SIM.blockdiagram()
    angle, speed = bd.INTEGRATOR(x0=START), bd.INTEGRATOR()
    chain(bd, angle, bd.FUNCTION(lambda x: -G * sine(x)), speed, angle)
    return on_the_engine(bd, angle, end)


def pendulum_in_pathsim(end):
    from pathsim import Connection, Simulation, blocks, solvers

    def job():
        angle, speed = blocks.Integrator(START), blocks.Integrator(0.0)
        gravity = blocks.Function(lambda x: -G * np.sin(x))
        wires = [(angle, gravity), (gravity, speed), (speed, angle)]
        simulation = Simulation(
            [angle, speed, gravity],
            [Connection(*wire) for wire in wires],
            Solver=solvers.RKDP87,
            tolerance_lte_rel=1e-8,
            tolerance_lte_abs=1e-10,
            log=False,
        )
        simulation.run(end)
        # It steps past the end, so the last row is brought back along the true motion.
        return angle.outputs[0] - swing(simulation.time) + swing(end)

    return job


def pendulum_in_scipy(end):
    def rates(t, x):
        return x[1], -G * math.sin(x[0])

    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-12, "t_eval": [end]}
    return lambda: solve_ivp(rates, (0, end), [START, 0], **options).y[0, -1]


def pendulum_in_heyoka(end, compiles):
    import heyoka

    def integrator():
        heyoka.llvm_state.clear_memcache()
        x, v = heyoka.make_vars("x", "v")
        return heyoka.taylor_adaptive([(x, v), (v, -G * heyoka.sin(x))], [START, 0.0])

    heyoka.llvm_state.set_diskcache_enabled(False)
    ready = integrator()

    def job():
        own = integrator() if compiles else ready
        own.time, own.state[:] = 0.0, (START, 0)
        own.propagate_until(float(end))
        return own.state[0]

    return job


def mackey_glass():
    bd = SIM.blockdiagram()
    x, line = bd.INTEGRATOR(x0=HISTORY), bd.DELAYLINE(None, DELAY, history=HISTORY)
    rate = bd.FUNCTION(lambda x, z: 0.2 * z / (1 + z**10) - 0.1 * x, nin=2)
    bd.connect(x, line, rate[0])
    bd.connect(line, rate[1])
    bd.connect(rate, x)
    return on_the_engine(bd, x, END)


def mackey_glass_in_jitcdde(compiles):
    from jitcdde import jitcdde, t, y

    def integrator():
        z = y(0, t - DELAY)
        rates = [0.2 * z / (1 + z**10) - 0.1 * y(0)]
        own = jitcdde(rates, delays=[DELAY], max_delay=DELAY, verbose=False)
        with TemporaryDirectory() as empty, chdir(empty):  # away from our pyproject.toml
            own.compile_C(simplify=False)
        return own

    ready = integrator()

    def job():
        own = integrator() if compiles else ready
        own.purge_past()
        own.constant_past([HISTORY])
        own.set_integration_parameters(rtol=1e-9, atol=1e-11)
        own.step_on_discontinuities(propagations=4)
        return own.integrate(END)[0]

    return job


def seconds(job):
    """With those of a compiler that it starts."""
    before = sum(os.times()[2:4])
    return cpu_seconds(job) + sum(os.times()[2:4]) - before


def compare(name, truth, jobs):
    """The first job is ours, and each other takes turns with it."""
    ours = jobs["swdelay"]
    for tool, job in jobs.items():
        with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            error = abs(job() - truth)
            own, theirs = in_turns(partial(seconds, ours), partial(seconds, job), repeats=3)
        ratio = "" if job is ours else theirs / own
        row(name if job is ours else "", tool, 1e3 * theirs, ratio, f"{error:.0e}")


def main():
    logging.disable(logging.WARNING)
    table("Nonlinear diagram", "Run by", "ms", "Times swdelay's", "Error")
    jobs = {
        "swdelay": pendulum(15),
        "swdelay, with `math.sin`": pendulum(15, math.sin),
        "PathSim": pendulum_in_pathsim(15),
    }
    compare("pendulum, to 15", swing(15), jobs)
    for end in (1000, 10_000):
        jobs = {
            "swdelay": pendulum(end),
            "SciPy's DOP853": pendulum_in_scipy(end),
            "heyoka, with its compile": pendulum_in_heyoka(end, True),
            "heyoka, bare": pendulum_in_heyoka(end, False),
        }
        compare(f"pendulum, to {end:,}", swing(end), jobs)
    jobs = {
        "swdelay": mackey_glass(),
        "jitcdde, with its compile": mackey_glass_in_jitcdde(True),
        "jitcdde, bare": mackey_glass_in_jitcdde(False),
    }
    compare("Mackey and Glass", MACKEY_GLASS, jobs)
    logging.disable(logging.NOTSET)
