"""The reference loop here and in other tools: the cost of a tick, and the error."""

from time import process_time

import numpy as np
import rivals
from diagrams import SIM, run, wire_loop
from loops import DT, GAINS, SYSTEM, X0, Loop
from report import row, table


def five_blocks(system, gains, dt, T, x0):
    bd = SIM.blockdiagram()
    wire_loop(bd, bd.clock(dt), system, gains, x0)
    return run(bd, T).x[-1]


def main():
    loop = Loop(duration=2)
    arguments = SYSTEM, GAINS, DT, loop.duration, X0
    truth = rivals.by_scipy(*arguments)
    ours = {
        "`closed_loop_response`": lambda *_: loop().x[:, -1],
        "five blocks in bdsim": five_blocks,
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
