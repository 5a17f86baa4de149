"""Draw the figures of docs/performance.md: work against accuracy, and rounding."""

from pathlib import Path
from time import process_time
from timeit import repeat

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.lines import Line2D

import swdelay as sd

HERE, X0 = Path(__file__).parent, [2, -1]
SAMPLE_TIMES = {1e-2: "o", 1e-3: "s", 1e-4: "^", 1e-5: "D"}
METHODS = {"exact": "C0", "euler": "C3"}


def run(system, gains, dt, duration, x0=X0, method="exact"):
    controller = sd.PredictorFeedback(system, gains, dt, method=method)
    return sd.closed_loop_response(system, controller, duration, x0)


def prediction_error(system, loop, dt, method):
    """The median relative error of 21 predictions, from times D to D + 5 of a run."""
    N, errors = round(system.delay / dt), []
    for k in N + np.linspace(0, 5 / dt, 21).round().astype(int):
        sent, later = loop.u[:, k - N : k], loop.x[:, k + N]
        ahead = sd.predict(
            system, loop.x[:, k], sent, dt, mode=loop.modes[k], method=method
        )
        errors.append(np.linalg.norm(ahead.state - later) / np.linalg.norm(later))
    return np.median(errors)


def microseconds_a_tick(system, gains, dt, method):
    # Every tick of Euler's rule costs the same, so a long horizon needs only a few.
    duration = 10 if method == "exact" else min(10, 2e7 * dt**2 / system.delay)
    times = repeat(
        lambda: run(system, gains, dt, duration, method=method),
        timer=process_time,
        number=1,
        repeat=3,
    )
    return 1e6 * np.median(times) * dt / duration


def draw_work():
    figure, axes = plt.subplots(
        1, 3, figsize=(9, 3.6), sharex=True, sharey=True, layout="constrained"
    )
    for ax, delay in zip(axes, (0.2, 1, 5), strict=True):
        system, gains = sd.reference_example(delay)
        loops = {dt: run(system, gains, dt, 2 * delay + 6) for dt in SAMPLE_TIMES}
        for method, colour in METHODS.items():
            work = [microseconds_a_tick(system, gains, dt, method) for dt in loops]
            error = [prediction_error(system, loops[dt], dt, method) for dt in loops]
            ax.loglog(work, error, color=colour, linewidth=1)
            for x, y, marker in zip(work, error, SAMPLE_TIMES.values(), strict=True):
                ax.plot(x, y, marker, color=colour, markersize=5)
        ax.set(title=f"delay {delay:g} s", xlabel="µs a tick")
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("relative error of a prediction")
    keys = [Line2D([], [], color=colour, label=name) for name, colour in METHODS.items()]
    for dt, marker in SAMPLE_TIMES.items():
        keys += [Line2D([], [], color="0.3", marker=marker, ls="", label=f"dt = {dt:g}")]
    figure.legend(handles=keys, loc="outside right center", frameon=False)
    figure.savefig(HERE / "work_accuracy.png", dpi=100)


def draw_rounding():
    def scalar(delay):
        return sd.SwitchedSystem(ct.ss(1, 1, 1, 0), delay=delay), 1.1

    figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
    for label, make, x0, delays in [
        ("reference example", sd.reference_example, X0, np.arange(1, 13)),
        ("dx/dt = x + u", scalar, 1, np.arange(2, 28, 2)),
    ]:
        errors = []
        for delay in delays:
            system, gains = make(delay)
            loop = run(system, gains, 1e-3, 2 * delay + 6, x0)
            errors.append(prediction_error(system, loop, 1e-3, "exact"))
        ax.semilogy(delays, errors, "o-", markersize=4, label=label)
    ax.set(xlabel="delay (s)", ylabel="relative error of a prediction")
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(HERE / "rounding.png", dpi=100)


draw_work()
draw_rounding()
