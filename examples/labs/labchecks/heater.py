"""Lab 7's rig. It is made up, and the lab is better if you read this only afterwards."""

import control as ct
import numpy as np

import swdelay as sd


def _rates(t, x, u, params):
    plate, sensor = x
    return [(0.02 * u[0] ** 2 - (plate - 20)) / 120, (plate - sensor) / 4]


heater = sd.SwitchedSystem(
    ct.nlsys(
        _rates,
        lambda t, x, u, params: x[1],
        states=["plate", "sensor"],
        inputs="voltage",
        outputs="temperature",
    ),
    delay=16,
)


def at_rest(voltage):
    """The heater's state after a long time at that voltage."""
    return np.full(2, 20 + 0.02 * voltage**2)


def step_test(voltage, duration):
    """Step from rest at 15% to `voltage`. Returns each second's time, input and reading."""
    time = np.arange(duration + 1.0)
    run = sd.open_loop_response(heater, time, voltage, at_rest(15), input_history=15)
    noise = np.random.default_rng(7).normal(0, 0.08, len(time))
    return time, np.full(len(time), voltage), np.round(run.outputs + noise, 1)
