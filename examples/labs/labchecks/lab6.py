"""Checks for lab 6."""

import control as ct
import numpy as np
from scipy.optimize import brentq

import swdelay as sd

from . import numbers, predictions, require, right

_TANK = sd.SwitchedSystem(
    [ct.ss(a, 0.5, 1, 0) for a in (-0.01, -0.04)],
    sd.Threshold(1, 40),
    delay=30,
    offsets=[0, 1.2],
)
_PUMP = (0, 3)
_TOLERANCE = 0.02  # of exercises 5 and 6


def _pi(kp):
    return kp * ct.tf([50, 1], [50, 0])


def _margins(kp):
    """The gain margins of the two modes under PI, and then their phase margins."""
    controller = sd.OutputFeedback(_pi(kp), 1)
    loops = (sd.frequency_response(_TANK, mode=i, controller=controller) for i in (0, 1))
    return np.transpose([ct.margin(loop)[:2] for loop in loops])


def _level(controller):
    """The level at each second, with the tap open from 500 s."""
    tap = -0.4 * (np.arange(901) >= 500)
    run = sd.closed_loop_response(_TANK, controller, 900, reference=50, disturbance=tap)
    return run.outputs


def _not_a_near_miss(answer, truth):
    """Tell an answer that is only imprecise from a wrong idea, which gets its own hint."""
    off = answer / truth - 1
    require(
        not _TOLERANCE < abs(off) < 0.1,
        f"That is close, but too {'high' if off > 0 else 'low'} by more than "
        f"{_TOLERANCE:.0%}. Did you round early, or approximate an exponential?",
    )


def upper_mode(a, f):
    a, f = numbers(a, "a"), numbers(f, "f")
    require(a < 0, "With the pump off, a higher level falls faster. What sign has a?")
    require(
        not np.isclose(a, 2 * _TANK.modes[1].A.item()),
        "Your a is in L/s for each cm. How many litres make one cm of level?",
    )
    require(
        np.isclose(a, _TANK.modes[1].A.item()),
        "Above 40 cm, water leaves by the drain and by the side outlet. Count both in a.",
    )
    require(
        np.isclose(40 * a + f, 40 * _TANK.modes[0].A.item()),
        "At exactly 40 cm the side outlet is still dry, so both modes must give the same "
        "dh/dt there. With your f they do not.",
    )
    right("The upper mode is four times as fast, and the two agree at the outlet.")


def ultimate_gain(answer):
    kp = numbers(answer, "ultimate_gain")
    first, second = np.sort(0.01 * _margins(0.01)[0])
    require(
        abs(kp / second - 1) > 0.2,
        "One mode does give out near there, but the other has done so before.",
    )
    require(
        abs(kp / first - 1) <= 0.2,
        f"That is too {'high' if kp > first else 'low'}. Read the magnitude where the "
        "phase is -180 degrees. Which kp, in place of 0.01, would lift it to 1?",
    )
    right("The slow mode, below the outlet, limits the gain.")


def pi_gain(answer):
    kp = numbers(answer, "kp")
    require(0.01 <= kp <= 0.12, "Choose a gain that the slider covers.")
    margin = _margins(kp)[1].min()
    require(margin >= 40, f"One mode has a phase margin of only {margin:.1f} degrees.")
    error = abs(_level(sd.OutputFeedback(_pi(kp), 1, limits=_PUMP))[200:500] - 50).max()
    require(error <= 1, f"After 200 s the level is still up to {error:.1f} cm off.")
    right("The delay holds PI to a small fraction of the gain that the tank could take.")


def after_the_tap(answers):
    observer = sd.design_observer(_TANK, 0.2, load=True)
    controllers = {
        "PI": sd.OutputFeedback(_pi(0.3), 1, limits=_PUMP),
        "Smith": sd.SmithPredictor(_TANK, _pi(0.3), 1, limits=_PUMP),
        "predictor": sd.PredictorFeedback(_TANK, 0.3, 1, limits=_PUMP),
        "predictor with observer": sd.PredictorFeedback(
            _TANK, 0.3, 1, limits=_PUMP, observer=observer
        ),
    }

    def experiment(name):
        end = _level(controllers[name])[700:]
        if np.ptp(end) > 1:
            return "swings"
        return "returns" if abs(end[-1] - 50) < 0.1 else "stays low"

    hint = "Follow each curve after 700 s. What in each controller could learn of the tap?"
    predictions(answers, controllers, ("returns", "stays low", "swings"), experiment, hint)
    right("Prediction allows the high gain. An integrator or an observer removes the load.")


def least_dip(answer):
    dip = numbers(answer, "least_dip")
    holding = 1.6  # L/s, at 50 cm
    unaided = sd.open_loop_response(_TANK.replace(delay=0), 30, holding - 0.4, 50)
    least = 50 - unaided.outputs[-1]
    require(
        not np.isclose(dip, 0.4 * 30 / 2, rtol=0.02),
        "That is all the water that the tap takes meanwhile. But as the level falls, "
        "less leaves by the drain and the outlet.",
    )
    require(dip > 0, "Give the depth of the dip, as a positive number.")
    _not_a_near_miss(dip, least)
    require(
        np.isclose(dip, least, rtol=_TOLERANCE),
        "Suppose that the pump answers the moment the tap opens. For how long does the "
        "tank get the old flow, and how far does the level fall in that time?",
    )
    right("No feedback can answer a load sooner than one delay after it starts.")


def unstable_from(answer):
    dt = numbers(answer, "unstable_from")
    require(dt > 0, "A sample time is positive.")

    def factor(T):
        held = _TANK.modes[1].sample(T)
        return (held.A - 0.3 * held.B).item()

    edge = brentq(lambda T: factor(T) + 1, 1, 100)
    _not_a_near_miss(dt, edge)
    require(
        np.isclose(dt, edge, rtol=_TOLERANCE),
        f"With that T, each sample multiplies the error by {factor(dt):.2f}. At which "
        "factor does the error neither grow nor shrink, though the pump overcorrects?",
    )
    right("A predictor makes up for the delay, but not for a command held too long.")


def sample_time(answer):
    dt = numbers(answer, "sample_time")
    require(dt >= 1 and dt == round(dt), "Give a whole number of seconds, 1 or more.")
    yours, longer = (sd.certify(_TANK, 0.3, dt=T, reference=50) for T in (dt, dt + 1))
    require(yours.holds, f"At {dt:g} s there is no proof. {yours.reason}")
    require(
        yours.decay_rate >= 0.08,
        f"At {dt:g} s the proved rate is only {yours.decay_rate:.3f} 1/s.",
    )
    require(
        not (longer.holds and longer.decay_rate >= 0.08),
        "That is proved, but so is a longer sample, which would spare the battery.",
    )
    right("That rate holds from every level, which no set of runs could show.")
