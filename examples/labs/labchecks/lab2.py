"""Checks for lab 2."""

import control as ct
import numpy as np

import swdelay as sd

from . import numbers, predictions, require, right, settles


def _spirals(damping, tall_where_signs_agree):
    tall, wide = [[-damping, 1], [-4, -damping]], [[-damping, 4], [-1, -damping]]
    modes = [ct.ss(A, [[0], [0]], np.eye(2), 0) for A in (tall, wide)]
    product = np.array([[0, 1], [1, 0]]) * (1 if tall_where_signs_agree else -1)
    return sd.SwitchedSystem(modes, sd.MaxQuadratic([product, -product]))


def _relay(band):
    cart = ct.ss([[0, 1], [0, 0]], [[0], [0]], np.eye(2), 0)
    law = sd.Threshold([1, 1], 0, hysteresis=band)
    return sd.SwitchedSystem([cart, cart], law, offsets=[[0, 1], [0, -1]])


def outcome(answers):
    def experiment(case):
        run = sd.open_loop_response(_spirals(0.1, case == "tall first"), 6, 0, [0, 1])
        return "settles" if settles(run) else "grows"

    hint = "Follow each path over one quadrant: does it end nearer the origin?"
    cases = ("tall first", "wide first")
    predictions(answers, cases, ("settles", "grows"), experiment, hint)
    right("The modes are the same and both are stable. The law alone decides.")


def neutral_damping(answer):
    damping = numbers(answer, "neutral_damping")
    require(0 < damping < 10, "neutral_damping should lie between 0 and 10.")
    run = sd.open_loop_response(_spirals(damping, False), np.pi, 0, [0, 1])
    factor = np.linalg.norm(run.states[:, -1])
    require(
        abs(factor - 1) < 0.03,
        f"With that damping a whole turn multiplies the state by {factor:.3g}. Balance "
        "what the shape gains in one quadrant against what the damping takes in that time.",
    )
    right("Each mode needs that much damping to pay for what a switch can add.")


def at_the_line(answers):
    def experiment(speed):
        run = sd.open_loop_response(_relay(0), 0.01, 0, [-speed, speed])
        return "slides" if len(run.sliding_intervals) else "crosses"

    hint = "Work out ds/dt on each side of the line. Do both sides push towards it?"
    predictions(answers, (-2, -0.8, 0.5, 1.5), ("crosses", "slides"), experiment, hint)
    right("It slides where both fields point at the line, which is where |speed| < 1.")


def sliding_velocity(function):
    v0, v1, normal = np.array([[2.0, 1.0], [1.0, -4.0], [1.0, 2.0]])
    result = function(v0.copy(), v1.copy(), normal.copy())
    velocity = numbers(result, "the result of sliding_velocity", (2,))
    require(
        abs(normal @ velocity) < 1e-9,
        "Your velocity leaves the surface. Choose the weight so that its product with "
        "the normal is zero.",
    )
    require(
        abs(np.linalg.det([velocity - v0, v1 - v0])) < 1e-9,
        "Your velocity lies along the surface, but fast switching cannot produce it: it "
        "is no weighted mean of v0 and v1.",
    )
    right("That is Filippov's velocity.")


def switch_ratio(answer):
    ratio = numbers(answer, "switch_ratio")
    narrow, wide = (
        len(sd.open_loop_response(_relay(band), 10, 0, [1, 0]).switch_times)
        for band in (0.01, 0.02)
    )
    require(
        abs(ratio * wide / narrow - 1) < 0.15,
        "The counts say otherwise. At a given ds/dt, how long does one trip across the "
        "band take?",
    )
    right("As the band shrinks the switches come without bound: sliding is their limit.")


def band(answer):
    width = numbers(answer, "band")
    require(1e-4 <= width <= 10, "Try a band between 0.0001 and 10.")
    run = sd.open_loop_response(_relay(width), np.linspace(0, 10, 5001), 0, [1, 0])
    switches, ripple = len(run.switch_times), abs(run.states[1, run.time >= 8]).max()
    require(switches <= 100, f"The relay switches {switches} times, and will wear out.")
    require(ripple <= 0.06, f"The speed still reaches {ripple:.3g} m/s after 8 s.")
    right(f"{switches} switches for a ripple of {ripple:.3f} m/s: one buys the other.")
