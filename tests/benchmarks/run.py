"""Measure every speed ratio of docs/performance.md, and print the tables.

Name some sections to run only those: python tests/benchmarks/run.py predictor imperfect
"""

import os
import platform
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from unittest.mock import patch

sys.path.append(str(Path(__file__).parents[1]))  # for the tests' diagrams and integrator

import control as ct
import diagram_loops
import euler_loops
import numpy as np
import plants
import rivals
import sweep_speedup

import swdelay as sd
from swdelay._engine import horizon

SYSTEM, GAINS = sd.reference_example()
X0, DT, T = np.array([2.0, -1.0]), 1e-3, 10
EXAMPLE = """
import swdelay as sd
system, gains = sd.reference_example()
sd.closed_loop_response(system, sd.PredictorFeedback(system, gains, 1e-3), 10, [2, -1])
"""


def seconds(*jobs, repeats=15):
    """The median time of each job. They take turns, so a busy spell slows them all."""
    times = np.empty((repeats, len(jobs)))
    for turn, k in np.ndindex(times.shape):
        start = perf_counter()
        jobs[k]()
        times[turn, k] = perf_counter() - start
    return np.median(times, axis=0)


def loop(system=SYSTEM, gains=GAINS, x0=X0, *, model=None, dt=DT, T=T, **signals):
    controller = sd.PredictorFeedback(model or system, gains, dt)
    response = sd.closed_loop_response(system, controller, T, x0, **signals)
    assert response.success
    return response


def table(*heads):
    print("\n| " + " | ".join(heads) + " |\n" + "| --- " * len(heads) + "|")


def row(*cells):
    texts = (c if isinstance(c, str) else f"{float(f'{c:.3g}'):g}" for c in cells)
    print("| " + " | ".join(texts) + " |", flush=True)


def judged(label, ratio, *, least=0, most=np.inf):
    target = f"at least {least}" if least else f"at most {most}"
    row(label, ratio, target, "met" if least <= ratio <= most else "**missed**")


def euler_over_exact(euler_loop, dt, ticks):
    """The cost of a tick of a hand-written loop, over the cost of one of ours."""
    A, B = (np.array([getattr(mode, name) for mode in SYSTEM.modes]) for name in "AB")
    law, N = SYSTEM.law, round(SYSTEM.delay / dt)
    theirs = partial(
        euler_loop, A, B, law.matrices, GAINS, law.hysteresis, dt, N, X0, ticks
    )
    np.testing.assert_allclose(theirs()[0], loop(dt=dt, T=dt).u[:, 0], rtol=0.02)
    slow, fast = seconds(theirs, partial(loop, dt=dt), repeats=5)
    return (slow / ticks) / (fast / (T / dt))


def predictor():
    table("Per tick", "Ratio", "Target", "")
    ratio = euler_over_exact(euler_loops.in_numpy, 1e-3, 100)
    judged("Euler in NumPy over exact, N = 1e3", ratio, least=2000)
    for name, euler_loop in [
        ("Euler in numba", euler_loops.in_numba),
        ("Euler in numba, hard-wired for this plant,", euler_loops.hard_wired),
    ]:
        for power, least in [(3, 5), (4, 50)]:
            ratio = euler_over_exact(euler_loop, 10.0**-power, 10 ** (7 - power))
            judged(f"{name} over exact, N = 1e{power}", ratio, least=least)
    coarse, fine = seconds(loop, partial(loop, dt=1e-5), repeats=3)
    judged("Exact, N = 1e5 over N = 1e3", fine / coarse / 100, most=3)


def imperfect():
    table("Loop", "Switches in a prediction", "Cost over nominal", "Target", "")
    noise = np.random.default_rng(0).normal(size=(2, round(T / DT) + 1))
    cases = {f"noise of {size:g}": {"noise": size * noise} for size in (1e-3, 1e-2)}
    for name, a, b in [("A", 1, 0), ("B", 0, 1), ("A and B", 1, 1)]:
        for error in (0.02, -0.02):
            modes = [
                ct.ss((1 + a * error) * mode.A, (1 + b * error) * mode.B, mode.C, 0)
                for mode in SYSTEM.modes
            ]
            cases[f"model's {name} {error:+.0%}"] = {"model": SYSTEM.replace(modes=modes)}
    nominal, *others = seconds(loop, *(partial(loop, **case) for case in cases.values()))
    row("nominal", switches_ahead(), 1, "", "")
    for (label, case), time in zip(cases.items(), others, strict=True):
        judged(f"{label} | {switches_ahead(**case):.1f}", time / nominal, most=2)


def switches_ahead(model=SYSTEM, noise=0):
    """The mean number of switches in a prediction, from every 50th tick."""
    run, N = loop(model=model, noise=noise), round(SYSTEM.delay / DT)
    sent, measured = np.c_[np.zeros((1, N)), run.u], run.x + noise
    predictions = [
        sd.predict(model, measured[:, k], sent[:, k : k + N], DT, mode=run.modes[k])
        for k in range(0, len(run.t), 50)
    ]
    return round(np.mean([len(each.switch_times) for each in predictions]), 1)


def whole_runs():
    table("Whole runs", "Ratio", "Target", "")
    wired = (diagram_loops.five_blocks, diagram_loops.stock_blocks)
    ours, stock = seconds(*(partial(f, SYSTEM, GAINS, DT, 3, X0) for f in wired), repeats=3)
    judged("Five blocks over a stock bdsim loop", ours / stock, most=2)

    with tempfile.TemporaryDirectory() as cache:

        def process(script):
            command = [sys.executable, "-c", script]
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            return subprocess.run(command, env=environment, capture_output=True, check=True)

        start = perf_counter()
        assert process(EXAMPLE).stderr.count(b"compiling") == 1
        cold = perf_counter() - start
        jobs = (partial(process, script) for script in (EXAMPLE, "import control"))
        warm, control = seconds(*jobs, repeats=5)
    judged("New process over `import control`, warm cache", warm / control, most=2.5)
    judged("The same, cold cache", cold / control, most=40)

    short, long = seconds(loop, partial(loop, T=10 * T))
    judged("Time for ten times the duration", long / short, most=11)
    judged("Memory for ten times the duration", peak_bytes(10 * T) / peak_bytes(T), most=11)
    one, two = sweep_speedup.measure()
    judged("A 30 by 30 sweep, one core over two", one / two, least=1.7)


def peak_bytes(duration):
    tracemalloc.start()
    loop(T=duration)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def stepping(*arguments, **options):
    """The same engine, forbidden to jump over more than one sample."""

    def flat_horizon(*arguments, build=horizon.new_horizon):
        built = build(*arguments)
        built.schedule.depth = 0
        return built

    with patch.object(horizon, "new_horizon", flat_horizon):
        return loop(*arguments, **options)


def other_plants():
    table("Plant", "Switches", "µs a tick", "Plain stepping over this")
    cases = {
        "reference": (SYSTEM, GAINS, X0),
        "reference, N = 10": (SYSTEM.replace(delay=10 * DT), GAINS, X0),
    }
    for label, case in (cases | plants.all_plants()).items():
        duration = T if label in cases else 2
        jobs = [partial(f, *case, T=duration) for f in (loop, stepping)]
        fast, plain = seconds(*jobs, repeats=15 if label in cases else 3)
        row(label, len(jobs[0]().switch_times), 1e6 * fast * DT / duration, plain / fast)


def other_tools():
    table("The reference loop to t = 2", "µs a tick", "Relative error")
    duration = 2
    truth = rivals.by_scipy(SYSTEM, GAINS, DT, duration, X0)
    tools = {
        "`closed_loop_response`": lambda *_: loop(T=duration).x[:, -1],
        "five blocks in bdsim": diagram_loops.five_blocks,
        "python-control, Euler predictor": rivals.in_python_control,
        "PathSim, Euler predictor": rivals.in_pathsim,
    }
    loop()  # loads the engine
    for label, tool in tools.items():
        start = perf_counter()
        error = np.linalg.norm(tool(SYSTEM, GAINS, DT, duration, X0) - truth)
        cost = 1e6 * (perf_counter() - start) * DT / duration
        row(label, cost, f"{error / np.linalg.norm(truth):.0e}")

    run = loop()

    def replay():
        running = sd.PredictorFeedback(SYSTEM, GAINS, DT).start()
        return [
            running.step(*measured) for measured in zip(run.x.T, run.modes, strict=True)
        ]

    row("one `step()` call from Python", 1e6 * seconds(replay)[0] * DT / T, "")


if __name__ == "__main__":
    sections = [predictor, imperfect, whole_runs, other_plants, other_tools]
    by_name = {section.__name__: section for section in sections}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"no section {sorted(unknown)}; choose from {list(by_name)}")
    packages = ("numba", "numpy", "control", "bdsim", "pathsim")
    print(f"{os.cpu_count()} cores, Python {platform.python_version()},", end=" ")
    print(", ".join(f"{name} {version(name)}" for name in packages))
    for name in sys.argv[1:] or by_name:
        by_name[name]()
