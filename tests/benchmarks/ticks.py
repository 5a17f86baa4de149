"""What a tick costs, for plants of several kinds."""

from functools import partial

import loops
import numpy as np
from report import in_turns, row, table

import swdelay as sd


def switches_ahead(loop):
    """The mean number of switches in a prediction, from 50 ticks."""
    run, model = loop(), loop.model or loop.system
    N = round(model.delay / loop.dt)
    sent, measured = np.c_[np.zeros((len(run.u), N)), run.u], run.x + loop.errors
    predictions = [
        sd.predict(model, measured[:, k], sent[:, k : k + N], loop.dt, mode=run.modes[k])
        for k in range(0, loop.ticks, loop.ticks // 50)
    ]
    return round(np.mean([len(each.switch_times) for each in predictions]), 1)


def microseconds(label):
    return in_turns(partial(loops.microseconds, label), repeats=9)[0]


def main():
    table("Loop, N = 1,000", "Switches in a prediction", "µs a tick")
    for label, loop in loops.long_delays().items():
        row(label, switches_ahead(loop), microseconds(label))
    table("On the reference plant", "µs")
    for label in loops.overheads():
        row(label, microseconds(label))
