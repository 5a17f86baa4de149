"""How much faster a 30 by 30 map of the reference loop is on two cores than on one.

Run this file to compare threads and processes, on that map and on a short one.
"""

from time import perf_counter

import numpy as np
from joblib.externals.loky import get_reusable_executor

import swdelay as sd

GRID = {"delay": np.linspace(0.98, 1.02, 30), "gain_factor": np.linspace(0.7, 1.3, 30)}
SHORT = {name: axis[::3] for name, axis in GRID.items()}


def final_size(delay: float, gain_factor: float) -> float:
    """|X(10)| when the true delay and the gains differ from the paper's."""
    model, gains = sd.reference_example()
    controller = sd.PredictorFeedback(model, gain_factor * gains, dt=0.001)
    run = sd.closed_loop_response(model.replace(delay=delay), controller, 10, [2, -1])
    return float(np.linalg.norm(run.states[:, -1])) if run.success else np.nan


def seconds(grid: dict, *choices: dict) -> list[float]:
    """For each choice of workers, which includes starting them."""
    final_size(1, 1)  # fills the engine's cache
    times, maps = [], []
    for workers in choices:
        start = perf_counter()
        maps.append(sd.sweep(final_size, grid, **workers))
        times.append(perf_counter() - start)
        get_reusable_executor().shutdown()
    assert maps[0].finished.all()
    for other in maps[1:]:
        np.testing.assert_array_equal(maps[0].values, other.values)
    return times


def measure() -> tuple[float, float]:
    """Seconds for the whole map, on one core and in two processes."""
    one, two = seconds(GRID, {}, {"n_jobs": 2})
    return one, two


if __name__ == "__main__":
    for name, grid in (("10 by 10", SHORT), ("30 by 30", GRID)):
        one, threads, processes = seconds(grid, {}, {"n_threads": 2}, {"n_jobs": 2})
        print(
            f"{name}: {one:.2f} s on one core; two threads are {one / threads:.2f} times "
            f"as fast, and two processes {one / processes:.2f} times"
        )
