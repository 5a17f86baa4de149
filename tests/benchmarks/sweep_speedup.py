"""How much faster a 30 by 30 map of the reference loop is on two cores than on one."""

import warnings
from time import perf_counter

import numpy as np
from joblib.externals.loky import get_reusable_executor

import swdelay as sd

GRID = {"delay": np.linspace(0.98, 1.02, 30), "gain_factor": np.linspace(0.7, 1.3, 30)}


def final_size(delay: float, gain_factor: float) -> float:
    """|X(10)| when the true delay and the gains differ from the paper's."""
    model, gains = sd.reference_example()
    controller = sd.PredictorFeedback(model, gain_factor * gains, dt=0.001)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        run = sd.closed_loop_response(model.replace(delay=delay), controller, 10, [2, -1])
    return float(np.linalg.norm(run.states[:, -1])) if run.success else np.nan


def measure() -> tuple[float, float]:
    """Seconds on one core and on two. The second includes starting the workers."""
    final_size(1, 1)  # fills the engine's cache
    seconds, maps = [], []
    for n_jobs in (1, 2):
        start = perf_counter()
        maps.append(sd.sweep(final_size, GRID, n_jobs=n_jobs))
        seconds.append(perf_counter() - start)
    get_reusable_executor().shutdown()
    assert maps[0].finished.all()
    np.testing.assert_array_equal(maps[0].values, maps[1].values)
    return seconds[0], seconds[1]
