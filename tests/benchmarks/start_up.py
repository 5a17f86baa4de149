"""The wait before a first result, with the engine compiled and without."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from time import perf_counter

from report import in_turns, row, table

EXAMPLE = """
import swdelay as sd
system, gains = sd.reference_example()
sd.closed_loop_response(system, sd.PredictorFeedback(system, gains, 1e-3), 10, [2, -1])
"""


def wait(cache, script, *, compiles=False):
    start = perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"NUMBA_CACHE_DIR": cache},
        capture_output=True,
        check=True,
    )
    assert (b"compiling" in done.stderr) == compiles
    return perf_counter() - start


def main():
    with tempfile.TemporaryDirectory() as cache:
        cold = wait(cache, EXAMPLE, compiles=True)
        scripts = (partial(wait, cache, script) for script in (EXAMPLE, "import control"))
        warm, control = in_turns(*scripts, repeats=5)
    table("A new process runs the reference loop", "Seconds", "Over `import control`")
    row("the first time", cold, cold / control)
    row("after that", warm, warm / control)
