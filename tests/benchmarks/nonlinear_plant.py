"""What a tick costs when the true plant is nonlinear, or when the delay varies."""

from functools import partial

import control as ct
import numpy as np
from report import row, seconds, table

import swdelay as sd


def car(t, x, u, params):
    return [(u[0] - 0.5 * x[0] ** 2) / 1600]


def main():
    def true_car():
        return sd.SwitchedSystem(ct.nlsys(car, states=1, inputs=1), delay=0.7)

    model = true_car().linearize(state=25, inputs=312.5)
    controller = sd.PredictorFeedback(model, gains=900, dt=1e-3)
    noise = np.random.default_rng(0).normal(0, 1e-3, 40_001)  # so that it never rests

    def run(plant, **options):
        return sd.closed_loop_response(
            plant, controller, 40, 20, reference=25, noise=noise, **options
        )

    assert abs(run(true_car()).outputs[-1] - 25) < 1e-3
    jobs = partial(run, model), lambda: run(true_car())  # the second is traced each time
    linear, nonlinear, steady = seconds(*jobs, partial(run, model, extra_delay=0.1))
    (varying,) = seconds(
        partial(run, model, extra_delay=lambda t: 0.1 * np.sin(t)), repeats=1
    )
    table("A car under a predictor at 1 kHz", "A tick, over that of its linear model")
    row("With its quadratic drag, tracing included", nonlinear / linear)
    row("Linear, with a known extra delay that stays", steady / linear)
    row("Linear, with a known delay that varies around 700 samples", varying / linear)
