"""The reference loop here and in other tools: the cost of a tick, and the error."""

from time import process_time

import diagram_loops
import numpy as np
import rivals
from loops import DT, GAINS, SYSTEM, X0, Loop
from report import row, table


def main():
    loop = Loop(duration=2)
    arguments = SYSTEM, GAINS, DT, loop.duration, X0
    truth = rivals.by_scipy(*arguments)
    ours = {
        "`closed_loop_response`": lambda *_: loop().x[:, -1],
        "five blocks in bdsim": diagram_loops.five_blocks,
    }
    theirs = {
        "python-control, Euler predictor": rivals.in_python_control,
        "PathSim, Euler predictor": rivals.in_pathsim,
    }
    for tool in ours.values():
        tool(*arguments)  # loads the engine
    table("The reference loop to t = 2", "µs a tick", "Relative error")
    for label, tool in (ours | theirs).items():
        start = process_time()
        error = np.linalg.norm(tool(*arguments) - truth) / np.linalg.norm(truth)
        row(label, 1e6 * (process_time() - start) / loop.ticks, f"{error:.0e}")
