"""A fit of 100,000 rows, beside one local search by SciPy's curve_fit."""

from functools import partial

import numpy as np
from report import row, seconds, table
from scipy.optimize import curve_fit
from scipy.signal import lfilter

import swdelay as sd

TIME = np.arange(100_000.0)
TRUTH = 2, 140, 333  # gain, lag and delay


def model(inputs, gain, lag, delay):
    pole = np.exp(-1 / lag)
    return gain * np.interp(TIME - delay, TIME, lfilter([0, 1 - pole], [1, -pole], inputs))


def main():
    rng = np.random.default_rng(0)
    signals = {
        "a step": TIME > 1000,
        "a square wave": TIME % 200 >= 100,
        "noise": np.r_[0, rng.normal(size=len(TIME) - 1)],
    }
    table("Input", "`fit_model`, s", "Times `curve_fit`", "Delay found", "By `curve_fit`")
    for label, signal in signals.items():
        inputs = signal.astype(float)
        outputs = model(inputs, *TRUTH) + rng.normal(0, 0.02, len(TIME))
        ours = partial(sd.fit_model, TIME, inputs, outputs)
        theirs = partial(curve_fit, model, inputs, outputs, [1, 100, 10], bounds=(0, 1e5))
        our_time, their_time = seconds(ours, theirs, repeats=1)
        row(label, our_time, our_time / their_time, ours().delay, theirs()[0][2])
