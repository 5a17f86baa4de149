"""A function evaluated over a named grid, on one core or many."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing, nullcontext
from math import prod
from threading import Event
from typing import Any

import numpy as np

from .._base import Progress, interrupted
from .._base import checks as check
from .sweep_result import Index, Sweep, is_real

_MOST_POINTS = 10**7


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Any],
    *,
    n_jobs: int | None = None,
    n_threads: int | None = None,
) -> Sweep:
    """Call ``function(**point)`` at every point of a grid.

    A point that raises loses none of the others, and Ctrl-C returns what is finished;
    either gives one warning. In a terminal or notebook, a long sweep shows its progress.

    Parameters
    ----------
    function : callable
    grid : dict
        For each of the function's keywords, a list of values: numbers or anything else.
    n_jobs : int, optional
        How many processes joblib uses; -1 means one for each core. The default is this
        process alone, or what ``joblib.parallel_config`` says, such as a Dask cluster.
    n_threads : int, optional
        How many threads to use instead; -1 means one for each core. They start at once,
        and run side by side while they are in a simulation's compiled loop. The function
        must not change what its calls share, such as a figure or a random generator.

    Returns
    -------
    Sweep
        With ``.plot()`` and these attributes:

        grid : dict of lists
            The axes.
        values : array with one dimension for each axis of the grid, in their order
            Floats, with NaN where there is no result, if the function returns real
            numbers or truth values. Otherwise objects, with None there.
        finished : bool array of the same shape
            Where the function returned.
        errors : dict
            For the index of each point that raised, the type and text of its error.

    Examples
    --------
    >>> def final_size(delay):
    ...     system, gains = sd.reference_example(delay)
    ...     return abs(sd.ideal_response(system, gains, 10, [2, -1]).states[:, -1]).max()
    >>> sd.sweep(final_size, {"delay": [0.5, 1, 2]}).values.round(2)
    array([0.01, 0.01, 0.08])
    """
    from joblib import Parallel, delayed  # it would slow down `import swdelay`

    axes = _read_grid(grid)
    _check_function(function, axes)
    workers = _read_workers(n_jobs, n_threads)
    shape = tuple(map(len, axes.values()))
    results: dict[Index, Any] = {}
    errors: dict[Index, str] = {}
    stop: BaseException | None = None

    halt = Event() if n_threads else None
    calls = (
        delayed(_attempt)(function, k, _point(axes, k), halt) for k in np.ndindex(shape)
    )
    try:
        pool = Parallel(**workers, return_as="generator_unordered")
        progress = Progress("sweep", prod(shape), "points")
        # Threads that each hide some warning would leave the shared filters changed.
        filters = warnings.catch_warnings() if n_threads else nullcontext()
        with filters, closing(pool(calls)) as outcomes, progress:
            progress(0)
            for index, value, error in outcomes:
                if error is None:
                    results[index] = value
                else:
                    errors[index] = error
                progress(len(results) + len(errors))
    except KeyboardInterrupt as interrupt:
        stop = interrupt
    except Exception as breakdown:  # joblib's own: a worker died, or pickling failed
        if not results:
            raise
        stop = breakdown
    finally:
        if halt:
            halt.set()

    result = _collect(function, axes, results, dict(sorted(errors.items())))
    _report(result, stop)
    return result


def _read_grid(grid: Any) -> dict[str, list[Any]]:
    mend = "for example {'delay': [0.9, 1.0, 1.1]}"
    if not isinstance(grid, Mapping):
        raise TypeError(f"grid must be a dict of axes, {mend}, got {type(grid).__name__}")
    if not grid:
        raise ValueError(f"grid must have an axis, {mend}, got none")
    axes = {}
    for name, axis in grid.items():
        check.instance(name, str, "grid: each key", "it names a keyword of the function")
        flat = isinstance(axis, np.ndarray) and axis.ndim == 1
        axes[name] = check.items(
            axis.tolist() if flat else axis, f"grid[{name!r}]", "the values to try"
        )
    points = prod(map(len, axes.values()))
    check.at_most(points, _MOST_POINTS, "points in grid", "use coarser axes")
    return axes


def _check_function(function: Any, axes: dict[str, list[Any]]) -> None:
    if not callable(function):
        raise TypeError(f"function must be callable, got {type(function).__name__}")
    try:
        signature = inspect.signature(function)
    except ValueError:  # some built-in functions do not tell
        return
    try:
        signature.bind(**axes)
    except TypeError as mismatch:
        raise TypeError(
            f"grid must name the arguments of function{signature}, got {list(axes)}: "
            f"{mismatch}"
        ) from None


def _read_workers(n_jobs: Any, n_threads: Any) -> dict[str, Any]:
    """The keywords for joblib."""
    given = ("n_jobs", n_jobs, "processes"), ("n_threads", n_threads, "threads")
    for name, count, kind in given:
        if count is not None and not (isinstance(count, int | np.integer) and count):
            raise ValueError(
                f"{name} must be a number of {kind}, or -1 for all cores, got {count!r}"
            )
    if n_threads is None:
        return {"n_jobs": n_jobs}
    if n_jobs is not None:
        raise ValueError(
            "n_jobs and n_threads must not both be given; use n_threads for a short sweep "
            "of simulations, and n_jobs for a long one or for work done in Python"
        )
    return {"n_jobs": n_threads, "backend": "threading"}


def _point(axes: dict[str, list[Any]], index: Index) -> dict[str, Any]:
    return {name: axis[k] for (name, axis), k in zip(axes.items(), index, strict=True)}


def _attempt(
    function: Callable[..., Any], index: Index, point: dict[str, Any], halt: Event | None
) -> tuple[Index, Any, str | None]:
    token = interrupted.set(halt or interrupted.get())
    try:
        return index, function(**point), None
    except Exception as error:
        # As text: an exception that does not unpickle would break the whole pool.
        return index, None, f"{type(error).__name__}: {error}"
    finally:
        interrupted.reset(token)


def _collect(
    function: Callable[..., Any],
    axes: dict[str, list[Any]],
    results: dict[Index, Any],
    errors: dict[Index, str],
) -> Sweep:
    shape = tuple(map(len, axes.values()))
    numeric = all(map(is_real, results.values()))
    values, finished = np.full(shape, np.nan if numeric else None), np.zeros(shape, bool)
    for index, value in results.items():
        values[index], finished[index] = value, True
    yes_or_no = numeric and np.array(list(results.values())).dtype == bool
    name = getattr(function, "__name__", "value").replace("<lambda>", "value")
    return Sweep(axes, values, finished, errors, name.replace("_", " "), yes_or_no)


def _report(result: Sweep, stop: BaseException | None) -> None:
    """One warning for everything that left a hole in the values."""
    total, troubles = result.finished.size, []
    if stop is not None:
        cause = "Ctrl-C" if isinstance(stop, KeyboardInterrupt) else repr(stop)
        kept = result.finished.sum()
        troubles.append(f"{cause} stopped the sweep; {kept} of {total} points are kept")
    if result.errors:
        index, error = next(iter(result.errors.items()))
        troubles.append(
            f"{len(result.errors)} of {total} points failed and are listed in .errors; "
            f"the first, at {_point(result.grid, index)}, with {error}"
        )
    if troubles:
        check.warn(". ".join(troubles), RuntimeWarning)
