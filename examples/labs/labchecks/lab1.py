"""Checks for lab 1."""

import control as ct
import numpy as np

import swdelay as sd

from . import numbers, predictions, require, right, settles


def _run(a, k, delay, kind=sd.StateFeedback):
    plant = sd.SwitchedSystem(ct.ss(a, 1, 1, 0), delay=delay)
    return sd.closed_loop_response(plant, kind(plant, k, 0.01), 40, 1)


def behaviour(answers):
    def experiment(delay):
        run = _run(0, 2, delay)
        if not settles(run):
            return "grows"
        return "rings" if run.outputs.min() < -1e-6 else "creeps"

    hint = "Look at each curve: does it cross zero, and do its swings shrink?"
    predictions(answers, (0.1, 0.5, 1.0), ("creeps", "rings", "grows"), experiment, hint)
    right("The same gain goes from calm to unstable as its information ages.")


def critical_delay(function):
    gains = (0.5, 3.0)
    delays = [numbers(function(k), "the result of critical_delay") for k in gains]
    require(
        delays[0] > delays[1] > 0,
        "Should a higher gain stand more delay or less? Try it with the sliders.",
    )
    for k, delay in zip(gains, delays, strict=True):
        turn = k * delay
        require(
            abs(1j + np.exp(-1j * turn)) < 0.01,
            f"With k = {k} and your D = {delay:.3g}, no root lies on the imaginary axis. "
            "Take the modulus of the equation to find omega, and then its angle.",
        )
        require(
            turn < 2 * np.pi,
            "Roots do lie on the axis there, but others crossed at a shorter delay.",
        )
    right("Only the product of gain and delay matters.")


def some_gain_works(answers):
    def experiment(delay):
        return any(settles(_run(1, k, delay)) for k in np.linspace(1.05, 3, 14))

    hint = "In the map, is there a 'yes' anywhere above each delay?"
    predictions(answers, (0.4, 0.8, 1.2), (True, False), experiment, hint)
    right("Once a D reaches 1, no gain on the present state can hold this plant.")


def predictor(function):
    a, dt, commands = 0.7, 0.25, np.array([1.0, -2.0, 0.5, 3.0])
    plant = sd.SwitchedSystem(ct.ss(a, 1, 1, 0), delay=dt * len(commands))

    def truth(x, inputs):
        return sd.predict(plant, x, inputs, dt).state[0]

    def yours(x, inputs):
        return numbers(function(x, inputs.copy(), a, dt), "the result of predict")

    require(
        np.isclose(yours(2.0, 0 * commands), truth(2.0, 0)),
        "Even with all commands zero your prediction is off. How does x grow by itself "
        "over one sample, exactly? And do you take one step for each command?",
    )
    forced = yours(0.0, commands)
    require(forced != 0, "The commands in transit have no effect on your prediction.")
    require(
        not np.isclose(forced, truth(0.0, commands[::-1])),
        "Close, but look at the order: which command reaches the plant first?",
    )
    require(
        np.isclose(forced, truth(0.0, commands))
        and np.isclose(yours(2.0, commands), truth(2.0, commands)),
        "The free motion is right, but not the commands' share. Integrate "
        "exp(a (dt - s)) u over one sample, from s = 0 to dt.",
    )
    right("That is the state one delay from now, exactly.")


def longest_delay(answer):
    delay = numbers(answer, "longest_delay")
    require(0 < delay < 15, "longest_delay should lie between 0 and 15 seconds.")
    peak = _run(1, 2, delay, sd.PredictorFeedback).outputs.max()
    require(
        abs(peak - 10) < 0.3,
        f"With that delay the state peaks at {peak:.3g}. What input does the plant get "
        "until the first command arrives?",
    )
    right("A predictor cannot act sooner than the delay; it only acts rightly.")
