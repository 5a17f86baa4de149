import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from functools import partial
from threading import Barrier, Event

import control as ct
import joblib
import numpy as np
import pytest

import swdelay as sd

GRID = {"gain": [0.5, 1.0, 2.0], "delay": np.linspace(0.1, 0.4, 4)}
# An integrator from 1 rests for one delay, then falls at the slope `gain` for another.
EXPECTED = 1 - np.outer(GRID["gain"], GRID["delay"])


def after_two_delays(gain, delay):
    plant = sd.SwitchedSystem(ct.ss(0, 1, 1, 0), delay=delay)
    controller = sd.StateFeedback(plant, gain, dt=0.01)
    return sd.closed_loop_response(plant, controller, 2 * delay, 1).outputs[-1]


def test_values_have_the_shape_and_order_of_the_grid():
    result = sd.sweep(after_two_delays, GRID)
    np.testing.assert_allclose(result.values, EXPECTED, rtol=1e-12)
    assert result.finished.all() and result.errors == {}
    assert repr(result) == "<Sweep over 3 gain by 4 delay: 12 finished, 0 failed>"
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).values, result.values)


def test_axes_and_results_may_be_any_objects():
    result = sd.sweep(lambda word, n: [word] * n, {"word": ("a", "b"), "n": range(1, 3)})
    assert result.values.tolist() == [[["a"], ["a", "a"]], [["b"], ["b", "b"]]]
    with pytest.raises(TypeError, match="one real number at each point, got list"):
        result.plot()


def test_a_failing_point_loses_no_other():
    with pytest.warns(RuntimeWarning, match=r"1 of 3 points failed.*'x': 0") as caught:
        result = sd.sweep(lambda x: 1 / x, {"x": [2, 0, 4]})
    assert len(caught) == 1
    np.testing.assert_array_equal(result.values, [0.5, np.nan, 0.25])
    assert result.finished.tolist() == [True, False, True]
    assert result.errors == {(1,): "ZeroDivisionError: division by zero"}


def test_ctrl_c_keeps_what_is_finished():
    def square(x):
        if x == 3:
            signal.raise_signal(signal.SIGINT)
        return x**2

    with pytest.warns(RuntimeWarning, match="Ctrl-C stopped the sweep; 3 of 6 points"):
        result = sd.sweep(square, {"x": range(6)})
    np.testing.assert_array_equal(result.values, [0, 1, 4, np.nan, np.nan, np.nan])
    assert "3 not run" in repr(result)


class TestOnWorkers:
    """The tests share one pool, and the one that ends it comes last."""

    def test_processes_give_the_same_values(self):
        def where_and_what(gain, delay):
            plant = sd.SwitchedSystem(ct.ss(0, 1, 1, 0), delay=delay)
            run = sd.open_loop_response(plant, 2 * delay, -gain, 1)
            return os.getpid(), run.outputs[-1]

        result = sd.sweep(where_and_what, GRID, n_jobs=2)
        pids, values = np.moveaxis(result.values.tolist(), 2, 0)
        np.testing.assert_allclose(values, EXPECTED, rtol=1e-12)
        assert os.getpid() not in pids

    def test_an_error_that_cannot_be_unpickled_is_recorded(self):
        class Awkward(Exception):
            def __init__(self, first, second):
                super().__init__(f"{first} and {second}")

        def fussy(x):
            if x == 1:
                raise Awkward("this", "that")
            return x

        with pytest.warns(RuntimeWarning, match="Awkward: this and that"):
            result = sd.sweep(fussy, {"x": range(4)}, n_jobs=2)
        np.testing.assert_array_equal(result.values, [0, np.nan, 2, 3])

    @pytest.mark.skipif(os.name == "nt", reason="os.kill cannot send Ctrl-C there")
    def test_ctrl_c_does_not_wait_for_the_workers(self):
        parent = os.getpid()

        def square(x):
            if x == 5:
                time.sleep(0.3)  # lets the earlier results reach the parent
                os.kill(parent, signal.SIGINT)
            if x >= 5:
                time.sleep(600)
            return x**2

        with pytest.warns(RuntimeWarning, match="Ctrl-C"):
            result = sd.sweep(square, {"x": range(7)}, n_jobs=2)
        kept = np.flatnonzero(result.finished)
        assert 1 <= len(kept) <= 5
        np.testing.assert_array_equal(result.values[kept], kept**2)


def test_a_dead_worker_ends_the_sweep_and_keeps_what_is_finished():
    def square(x):
        if x == 3:
            time.sleep(0.3)  # lets the earlier results reach the parent
            os._exit(1)
        return x**2

    with pytest.warns(RuntimeWarning, match="TerminatedWorkerError"):
        result = sd.sweep(square, {"x": range(4)}, n_jobs=2)
    kept = np.flatnonzero(result.finished)
    assert 1 <= len(kept) <= 3
    np.testing.assert_array_equal(result.values[kept], kept**2)


def test_minus_one_uses_every_core():
    # The barrier opens only if as many points as there are cores run at once.
    cores = joblib.cpu_count()
    barrier = Barrier(cores, timeout=60)
    with joblib.parallel_config(backend="threading"):
        result = sd.sweep(lambda k: barrier.wait(), {"k": range(cores)}, n_jobs=-1)
    assert sorted(result.values) == list(range(cores))


def test_threads_work_side_by_side_in_this_process():
    barrier = Barrier(2, timeout=60)

    def meet(gain, delay):
        barrier.wait()
        with warnings.catch_warnings(action="ignore"):
            return after_two_delays(gain, delay)

    filters = list(warnings.filters)
    result = sd.sweep(meet, GRID, n_threads=2)
    np.testing.assert_allclose(result.values, EXPECTED, rtol=1e-12)
    assert warnings.filters == filters


def test_ctrl_c_does_not_wait_for_the_threads():
    released = Event()

    def square(x):
        if x == 3:
            time.sleep(0.2)  # lets the earlier results arrive
            signal.raise_signal(signal.SIGINT)
        if x >= 3:
            released.wait(600)
        return x**2

    with pytest.warns(RuntimeWarning, match="Ctrl-C"):
        result = sd.sweep(square, {"x": range(6)}, n_threads=2)
    released.set()
    np.testing.assert_array_equal(result.values, [0, 1, 4, np.nan, np.nan, np.nan])


def test_a_dask_cluster_does_the_work():
    distributed = pytest.importorskip("distributed")

    def on_a_worker(gain, delay):
        distributed.get_worker()  # raises anywhere else
        plant = sd.SwitchedSystem(ct.ss(0, 1, 1, 0), delay=delay)
        return sd.open_loop_response(plant, 2 * delay, -gain, 1).outputs[-1]

    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(
            n_workers=1,
            processes=False,  # TestOnWorkers has paid for those
            threads_per_worker=2,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **loopback,
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
        pytest.warns(RuntimeWarning, match="3 of 15 points failed.*delay must be zero or"),
    ):
        result = sd.sweep(on_a_worker, GRID | {"delay": [*GRID["delay"], -1]})
    np.testing.assert_allclose(result.values[:, :4], EXPECTED, rtol=1e-12)
    assert list(result.errors) == [(0, 4), (1, 4), (2, 4)]


def test_importing_swdelay_leaves_the_parallel_libraries_alone():
    code = "import sys, swdelay; print({'joblib', 'tqdm', 'dask'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("function", "grid", "keywords", "error", "message"),
    [
        (3, {"x": [1]}, {}, TypeError, "function must be callable"),
        (lambda x: x, [1, 2], {}, TypeError, "grid must be a dict"),
        (lambda x: x, {}, {}, ValueError, "grid must have an axis"),
        (lambda x: x, {1: [1]}, {}, TypeError, "grid: each key must be a str"),
        (lambda x: x, {"x": 1.0}, {}, TypeError, r"grid\['x'\] must be a list"),
        (lambda x: x, {"x": "abc"}, {}, TypeError, r"grid\['x'\] must be a list"),
        (lambda x: x, {"x": []}, {}, ValueError, "empty"),
        (lambda x: x, {"y": [1]}, {}, TypeError, r"arguments of function\(x\), got \['y"),
        (lambda **_: 0, dict.fromkeys("abcd", range(99)), {}, ValueError, "points in grid"),
        (lambda x: x, {"x": [1]}, {"n_jobs": 0}, ValueError, "n_jobs must be"),
        (lambda x: x, {"x": [1]}, {"n_jobs": "all"}, ValueError, "n_jobs must be"),
        (lambda x: x, {"x": [1]}, {"n_threads": 1.5}, ValueError, "n_threads must be"),
        (lambda x: x, {"x": [1]}, {"n_jobs": 2, "n_threads": 2}, ValueError, "not both"),
    ],
)
def test_bad_input_is_refused_before_any_work(function, grid, keywords, error, message):
    with pytest.raises(error, match=message):
        sd.sweep(function, grid, **keywords)


def test_one_axis_plots_a_sorted_line():
    ax = sd.sweep(partial(pow, exp=2), {"base": [3, 1, 2]}).plot(label="square", color="k")
    assert ax.lines[0].get_xydata().tolist() == [[1, 1], [2, 4], [3, 9]]
    assert (ax.get_xlabel(), ax.get_xscale()) == ("base", "linear")
    assert ax.get_legend().get_texts()[0].get_text() == "square"


def test_two_axes_plot_a_map_with_the_first_across():
    def ratio(a, b):
        return np.inf if a == 3 else a / (b - 1)

    with pytest.warns(RuntimeWarning, match="failed"):
        ax = sd.sweep(ratio, {"a": [1, 2, 3], "b": [100, 10, 1]}).plot()
    (mesh,) = ax.collections
    cells, corners = mesh.get_array(), mesh.get_coordinates()
    np.testing.assert_allclose(cells[1:, :2], [[1 / 9, 2 / 9], [1 / 99, 2 / 99]])
    assert cells.mask.tolist() == [[True, True, False], [False] * 3, [False] * 3]
    assert mesh.get_clim()[1] < 1  # the infinities do not flatten the scale
    np.testing.assert_allclose(corners[0, :, 0], [0.5, 1.5, 2.5, 3.5])
    np.testing.assert_allclose(np.log10(corners[:, 0, 1]), [-0.5, 0.5, 1.5, 2.5])
    assert (ax.get_yscale(), mesh.colorbar.ax.get_ylabel()) == ("log", "ratio")


def test_words_and_truth_values_label_the_plot():
    grid = {"method": ["exact", "euler"], "fixed": [0], "n": [4, 5]}
    ax = sd.sweep(lambda method, fixed, n: "x" in method and n > 4, grid).plot()
    assert [text.get_text() for text in ax.get_xticklabels()] == grid["method"]
    bar = ax.collections[0].colorbar.ax
    assert [text.get_text() for text in bar.get_yticklabels()] == ["no", "yes"]
    with pytest.raises(ValueError, match="one or two axes"):
        sd.sweep(lambda **_: 0, dict.fromkeys("abc", (1, 2))).plot()


def test_zero_on_a_log_scale_is_not_drawn_as_missing():
    result = sd.sweep(lambda a, b: a * b, {"a": [0, 1], "b": [1, 10]})
    (mesh,) = result.plot(norm="log").collections
    colours = mesh.to_rgba(mesh.get_array())
    assert mesh.get_clim() == (1, 10)
    np.testing.assert_array_equal(colours[0, 0], colours[0, 1])


def test_ctrl_c_stops_the_runs_of_other_threads():
    controller = sd.PredictorFeedback(*sd.reference_example(), dt=0.001)
    started, ended, outcome = threading.Event(), threading.Event(), []

    def point(k):
        if k == 0:
            started.wait(30)
            raise KeyboardInterrupt
        started.set()
        try:
            sd.closed_loop_response(controller.model, controller, [0, 3e4], disturbance=0.1)
        except KeyboardInterrupt as interrupt:
            outcome.append(interrupt.response.success)
        finally:
            ended.set()

    with pytest.warns(RuntimeWarning):
        sd.sweep(point, {"k": [0, 1]}, n_threads=2)
    assert ended.wait(60) and outcome == [False]
