"""Checks for lab 7."""

import control as ct
import numpy as np

import swdelay as sd

from . import filled, numbers, require, right
from .heater import at_rest, heater, step_test


def _pi(kp):
    return kp * ct.tf([100, 1], [100, 0])


def _loop_gain(kp, fit):
    return _pi(kp) * ct.tf(fit.gain, [fit.time_constants[0], 1]) * sd.delay(fit.delay)


def plan(voltage, duration):
    voltage, duration = numbers(voltage, "test_voltage"), numbers(duration, "duration")
    require(0 <= voltage <= 100, "The supply gives from 0 to 100%.")
    require(1 <= duration <= 900, "You have the rig for up to 900 s.")
    start, end = at_rest(15)[0], at_rest(voltage)[0]
    require(end <= 35, "That step heads for more than 35 °C, which is outside the job.")
    require(
        end - start >= 5, "That step warms by less than 5 K, so the noise matters more."
    )
    left = end - step_test(voltage, duration)[2][-10:].mean()
    require(
        left < 0.05 * (end - start),
        "The log ends while the temperature still rises, so it shows no final level.",
    )
    right("The step stands clear of the noise, and the log shows where it ends.")


def model(fit):
    filled(fit, "fit")
    require(hasattr(fit, "time_constants"), "fit should be what sd.fit_model returns.")
    require(fit.system.nstates == 1, "Fit one lag and no integrator, as the text asks.")
    # Try the model on an experiment that it has not seen.
    time = np.arange(900.0)
    voltage = np.where(time < 400, 23, 18)
    true, modelled = (
        sd.open_loop_response(system, time, voltage, state, input_history=15).outputs
        for system, state in ((heater, at_rest(15)), (fit.system, at_rest(15)[0]))
    )
    miss = abs(true - modelled).max()
    require(
        miss < 1,
        f"On a new experiment, your model is up to {miss:.1f} K off. At what voltage was "
        "the heater resting before the log began?",
    )
    right(f"On an experiment that it has not seen, your model is within {miss:.1f} K.")


def loop(function, fit):
    yours = filled(function(2), "the result of loop_gain")
    require(
        isinstance(yours, sd.DelaySystem),
        "Your loop has no exact dead time. Make sd.delay one of its factors.",
    )
    for kp in (2, 5):
        ratio = function(kp)(0.03j) / _loop_gain(kp, fit)(0.03j)
        require(
            np.isclose(abs(ratio), 1, rtol=0.02),
            "A sine comes round your loop with the wrong size. It passes the PI, and the "
            "model's gain and lag. Leave the loop open.",
        )
        require(
            abs(np.angle(ratio)) < 0.02,
            "The size is right, but not the phase. Check the dead time, and leave out the "
            "minus sign of the feedback.",
        )
    right("That is what a sine meets on one trip round the loop.")


def pi_gain(answer, fit):
    kp = numbers(answer, "kp")
    require(kp > 0, "More voltage makes it warmer, so kp is positive.")
    margins = _loop_gain(kp, fit).margins()
    require(margins.stable, "With that gain, even the model's loop is unstable.")
    room = margins.gain[1]
    require(room >= 3, f"The gain may grow only {room:.2f} times.")
    require(
        room <= 3.5, f"The gain may grow {room:.2f} times, so the loop could be faster."
    )
    right("That loop is quick, and has room for a model that is somewhat wrong.")


def ringing(answer, fit):
    period = numbers(answer, "period")
    edge = _loop_gain(1, fit).margins().gain[1]
    frequency = abs(ct.feedback(_loop_gain(edge, fit)).poles(count=2).imag).max()
    ratio = period * frequency / (2 * np.pi)
    require(
        not np.isclose(2 * np.pi * ratio, 1, rtol=0.05),
        "A pole's imaginary part is in radians a second. How many make one swing?",
    )
    require(
        abs(ratio - 1) <= 0.05,
        "Multiply the loop gain by its gain margin, and close that loop. Which of its "
        "poles lie on the imaginary axis, and how fast do they turn?",
    )
    right("A loop that dead time upsets swings with a period of about four dead times.")


def handover(function):
    for voltage in (25, 40):
        controller = sd.OutputFeedback(_pi(3), 1, limits=(0, 100))
        running = filled(function(controller, voltage), "the result of switch_on")
        require(hasattr(running, "step"), "Return what controller.start gives.")
        reading = at_rest(voltage)[1]
        first = running.step(reading, reference=reading).item()
        require(
            np.isclose(first, voltage),
            f"The heater rests on its set point at {voltage}%, and your first command is "
            f"{first:.3g}%. The controller needs both the voltage, and leave to take it "
            "for its own.",
        )
    right("The integrator starts with the voltage that the operator had found.")


def limit(answer, kp):
    temperature = numbers(answer, "swings_from")

    def room(voltage):
        local = heater.linearize(at_rest(voltage), voltage)
        mode = ct.ss(local.modes[0])
        return (_pi(kp) * mode * sd.delay(local.delay)).margins().gain[1]

    # The heater's gain is in proportion to its voltage, and so one margin tells the edge.
    edge = at_rest(20 * room(20))[0]
    require(
        abs(temperature / edge - 1) <= 0.2,
        f"The true loop gives out at a {'lower' if temperature > edge else 'higher'} "
        "temperature. At what voltage is the slope of the resting curve your model's gain "
        "times your gain margin? And how warm is the heater there?",
    )
    right("A margin says how far the plant may change, and the physics says where it has.")
