"""Checks for lab 5."""

import control as ct
import numpy as np

import swdelay as sd

from . import numbers, predictions, require, right, settles


def _run(assumed, true, *, factor=1, dt=0.01, method="exact", noise=0):
    model, gains = sd.reference_example(assumed)
    controller = sd.PredictorFeedback(model, factor * gains, dt, method=method)
    plant = model.replace(delay=true)
    return sd.closed_loop_response(plant, controller, 30, [2, -1], noise=noise)


def mismatch(answers):
    def experiment(delay):
        return "settles" if settles(_run(1, delay)) else "grows"

    hint = "On the logarithmic plot, which curves slope down?"
    predictions(answers, (0.9, 0.99, 1.05), ("settles", "grows"), experiment, hint)
    right("A few percent is too much, and a delay can be too short as well as too long.")


def amplification(function):
    model = sd.SwitchedSystem(ct.ss(0.8 * np.eye(2), [[1], [0]], np.eye(2), 0), delay=1.5)
    growth = np.exp(0.8 * 1.5)  # this model stretches every error alike
    error = np.array([0.003, -0.004])
    result = function(model, np.array([2.0, -1.0]), error.copy())
    factor = numbers(result, "the result of amplification")
    require(
        not np.isclose(factor, growth * np.linalg.norm(error)),
        "That is the size of the prediction's error. By what factor has the error grown?",
    )
    require(
        np.isclose(factor, growth),
        f"On a test plant you get {factor:.4g}, which is off. Predict from x and from "
        "x + error, and take the norm of the difference between the two predictions.",
    )
    right("The predictor multiplies a sensor's error as the open loop would.")


def noise_ratio(answer):
    ratio = numbers(answer, "noise_ratio")
    noise = np.random.default_rng(0).standard_normal((2, 3001))
    quiet, loud = (
        _run(1, 1, noise=size * noise).states[:, 2000:].std() for size in (1e-3, 1e-2)
    )
    require(
        0.5 < ratio * quiet / loud < 2,
        "The runs say otherwise. If you scale the state and the noise by the same "
        "factor, does the law choose another mode?",
    )
    right("The regions are cones, so the whole loop scales as a linear one does.")


def coarse_sampling(answers):
    def experiment(method):
        return "settles" if settles(_run(1, 1, dt=0.1, method=method)) else "grows"

    hint = "Read the two lines at dt = 0.1. Which predictor's error depends on dt?"
    predictions(answers, ("exact", "euler"), ("settles", "grows"), experiment, hint)
    right("Euler's rule is one more model error, and it grows with the sample time.")


def growth_rate(function):
    times = np.linspace(0, 20, 2001)

    def yours(sizes):
        return numbers(function(times, sizes), "the result of growth_rate")

    require(
        yours(np.exp(0.3 * times)) > 0 > yours(np.exp(-0.3 * times)),
        "The rate should be positive for a curve that grows, and negative for one that "
        "decays.",
    )
    require(
        np.isclose(yours(np.exp(0.3 * times)), 0.3, rtol=0.02),
        "The size of your rate is off for a pure exponential. Did you take the natural "
        "logarithm, and divide by the time that passed?",
    )
    require(
        np.isclose(yours(50 * np.exp(-0.1 * times)), -0.1, rtol=0.02),
        "Your rate changes when the whole curve is scaled. Use a slope, not one value.",
    )
    right("Its sign tells stable from unstable, and its size tells by how much.")


def robust_factor(answer):
    factor = numbers(answer, "robust_factor")
    require(0.5 <= factor <= 3, "Choose a factor that the map covers.")
    for delay in np.linspace(0.46, 0.56, 6):
        require(
            settles(_run(0.5, delay, factor=factor)),
            f"With that factor the loop does not settle for a true delay of {delay:.2f}. "
            "Look for a row of the map that is blue over the whole range.",
        )
    right("Neither the gentlest gain nor the strongest is the most robust.")
