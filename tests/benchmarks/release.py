"""Today's code beside the last release, to see that nothing has got slower.

The release runs in a process of its own.
"""

import io
import os
import pickle
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from zipfile import ZipFile

import loops
from report import in_turns, row, table

import swdelay as sd

COMMIT, RANDOM_LOOPS = "b8a2ffe", 72


@contextmanager
def last_release():
    """Gives a function that runs one of loops.py's functions on that commit."""
    command = ["git", "archive", "--format=zip", COMMIT, "swdelay"]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[2])
    with tempfile.TemporaryDirectory() as folder:
        ZipFile(io.BytesIO(archive)).extractall(folder)
        with subprocess.Popen(
            [sys.executable, __file__, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": folder},
        ) as worker:

            def ask(function, argument):
                pickle.dump((function, argument), worker.stdin)
                worker.stdin.flush()
                return pickle.load(worker.stdout)

            yield ask


@contextmanager
def on_one_core():
    """Shared cores differ in speed from minute to minute, so both sides take the same."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def serve(folder):
    assert Path(sd.__file__).is_relative_to(folder), f"{sd.__file__} is not the release"
    while sys.stdin.buffer.peek(1):
        function, argument = pickle.load(sys.stdin.buffer)
        pickle.dump(function(argument), sys.stdout.buffer)
        sys.stdout.flush()


def compare(ask, label):
    sides = partial(loops.microseconds, label), partial(ask, loops.microseconds, label)
    slow = in_turns(*sides, repeats=1)[0] > 50 and label in loops.long_delays()  # warms up
    now, then = in_turns(*sides, repeats=5 if slow else 21)
    return now, then / now


def disagreement(ask):
    """The largest relative difference over seeded loops, and their number of switches."""
    worst = switches = 0
    for seed in range(RANDOM_LOOPS):
        ours, theirs = loops.random_run(seed), ask(loops.random_run, seed)
        switches += len(ours[-1])
        for a, b in zip(ours, theirs, strict=True):
            assert a.shape == b.shape, f"seed {seed} switches otherwise"
            worst = max(worst, abs(a - b).max() / abs(b).max() if b.any() else 0)
    return worst, switches


def main():
    with on_one_core(), last_release() as ask:
        speed_up = "Speed-up on the last release"
        table("Loop, N = 1,000", "µs a tick", speed_up)
        for label in loops.long_delays():
            row(label, *compare(ask, label))
        table("On the reference plant", "µs", speed_up)
        for label in loops.overheads():
            row(label, *compare(ask, label))
        worst, switches = disagreement(ask)
        print(
            f"\n{RANDOM_LOOPS} random loops with {switches} switches in all differ from "
            f"the last release by at most {worst:.0e}."
        )


if __name__ == "__main__":
    serve(sys.argv[1])
