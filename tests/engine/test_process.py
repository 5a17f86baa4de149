"""Importing, compiling, interrupting and threads."""

import _thread
import errno
import os
import subprocess
import sys
import threading
from importlib.util import module_from_spec, spec_from_file_location

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import swdelay as sd
from swdelay._base import progress
from swdelay._engine.numba_internals import compiled
from swdelay._engine.runners import runner as driver


def python(script, folder, **environment):
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script]
    return subprocess.run(
        command,
        cwd=folder,
        env=os.environ | environment,
        text=True,
        capture_output=True,
        check=True,
    )


RUN = """
import sys, swdelay as sd
assert not {"cvxpy", "bdsim"} & sys.modules.keys()
system, gains = sd.reference_example(0.255, hysteresis=0)
controller = sd.PredictorFeedback(system, gains, 0.01)
response = sd.closed_loop_response(system, controller, 2, [2, -1])
assert len(response.sliding_intervals)
print(*response.states[:, -1])
"""


def test_compiled_cached_and_plain_python_agree(tmp_path):
    plain = python(RUN, tmp_path, NUMBA_DISABLE_JIT="1")
    first, second = python(RUN, tmp_path), python(RUN, tmp_path)
    assert first.stderr.count("its engine") <= 1 and "compiling" not in second.stderr
    results = [np.array(each.stdout.split(), float) for each in (plain, second)]
    assert_allclose(*results, rtol=1e-11)


@pytest.mark.skipif("NUMBA_DISABLE_JIT" in os.environ, reason="nothing is compiled")
def test_engine_compiles_with_no_folder_to_cache_in(capsys):
    # numba finds no cache folder for a function with no file, as in a read-only install.
    space = {}
    exec("def double(x): return 2 * x", space)
    assert compiled.entry(space["double"])(21) == 42


CACHED = """
from swdelay._engine.numba_internals import compiled

@compiled.entry
def double(x):
    return 2 * x
"""


@pytest.mark.skipif("NUMBA_DISABLE_JIT" in os.environ, reason="nothing is compiled")
@pytest.mark.parametrize("fault", ["empty index", "empty code", "noise", "full disk"])
def test_a_cache_that_fails_only_costs_a_compile(fault, tmp_path, monkeypatch):
    def load():
        spec = spec_from_file_location("cached", tmp_path / "cached.py")
        monkeypatch.setitem(sys.modules, "cached", module := module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.double

    def no_space(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "cached.py").write_text(CACHED)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    if fault == "full disk":
        monkeypatch.setattr(os, "replace", no_space)
    assert load()(1) == 2
    files = list(tmp_path.rglob("*.nbc" if fault == "empty code" else "*.nbi"))
    assert bool(files) == (fault != "full disk")
    for file in files:
        file.write_bytes(b"\x80\x04noise" if fault == "noise" else b"")
    assert load()(21) == 42
    assert all(file.stat().st_size > 10 for file in files)  # and it is mended


def long_run():
    system, gains = sd.reference_example(delay=5)
    controller = sd.PredictorFeedback(system, gains, 1e-5, method="euler")
    return sd.closed_loop_response(system, controller, 10, [2, -1])  # an hour's work


def test_ctrl_c_stops_a_run_and_keeps_it(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    answer, pulses = driver.Runner.answer, []

    def interrupt_later(runner, request):
        pulses.append(request)
        if len(pulses) == 5:
            threading.Timer(0, _thread.interrupt_main).start()
        return answer(runner, request)

    monkeypatch.setattr(driver.Runner, "answer", interrupt_later)
    with pytest.raises(KeyboardInterrupt) as caught:
        long_run()
    response = caught.value.response
    assert not response.success and 1 < len(response.t) < 1000
    assert "simulating" in capsys.readouterr().err


def test_ctrl_c_that_comes_while_compiled_code_runs(monkeypatch):
    answer, timer = driver.Runner.answer, threading.Timer(0.005, _thread.interrupt_main)

    def start_timer(runner, request):
        result = answer(runner, request)
        if timer.ident is None:
            timer.start()  # it fires between this pulse and the next
        return result

    monkeypatch.setattr(driver.Runner, "answer", start_timer)
    with pytest.raises(KeyboardInterrupt) as caught:
        long_run()
    assert not caught.value.response.success


def test_threads_run_side_by_side_and_agree():
    system, gains = sd.reference_example()
    controller, results = sd.PredictorFeedback(system, gains, 1e-4), []

    def run():
        results.append(sd.closed_loop_response(system, controller, [0, 5], [2, -1]).x)

    threads = [threading.Thread(target=run) for _ in range(3)]
    for thread in threads:
        thread.start()
    run()
    for thread in threads:
        thread.join()
    assert len(results) == 4 and all((x == results[0]).all() for x in results)


RIG = """
import swdelay as sd
from swdelay._engine.numba_internals import compiled

def loaded():
    return sum(len(each.overloads) for each in compiled._dispatchers.values())

system, gains = sd.reference_example(0.255, hysteresis=0)
running = sd.PredictorFeedback(system, gains, 0.01).start()
running.step([1, 0])
running.step([1, 0])
before = loaded()
run = sd.closed_loop_response(system, running._controller, 2, [2, -1])
assert len(run.sliding_intervals)
print(loaded() - before)
"""


@pytest.mark.skipif("NUMBA_DISABLE_JIT" in os.environ, reason="nothing is compiled")
def test_a_rig_does_not_stop_to_compile_at_its_first_switch_or_slide(tmp_path):
    # A whole run that switches and slides then needs one more piece: its own loop.
    assert python(RIG, tmp_path).stdout.split() == ["1"]
