"""The block diagrams that the labs show. A notebook draws the one that ends a cell."""

from itertools import pairwise

import control as ct

import swdelay as sd
from swdelay.blocks import BDSim


def _sheet():
    return BDSim(quiet=True).blockdiagram()


def _chain(bd, *ports):
    for start, end in pairwise(ports):
        bd.connect(start, end)


def delay():
    """Lab 1: feedback of the present state, through a delay."""
    bd = _sheet()
    gain, line = bd.GAIN(-2, name="gain -k"), bd.DELAYLINE(None, 0.5, name="delay D")
    plant = bd.LTI_SISO(1, [1, 0], name="plant", inames=["u"], onames=["x"])
    _chain(bd, gain, line, plant, gain)
    return bd


def predictor():
    """Lab 1: feedback of the predicted state."""
    bd, model = _sheet(), sd.SwitchedSystem(ct.ss(1, 1, 1, 0), delay=1.2)
    ahead = bd.PREDICTOR(bd.clock(0.1), model, name="predictor")
    gain, line = bd.GAIN(-2, name="gain -k"), bd.DELAYLINE(None, 1.2, name="delay D")
    plant = bd.LTI_SISO(1, [1, -1], name="plant", inames=["u"], onames=["x"])
    _chain(bd, ahead.x_ahead, gain, line, plant, ahead.x)
    bd.connect(gain, ahead.u)
    bd.connect(bd.CONSTANT(0, name="the only mode"), ahead.mode)
    return bd


def switching():
    """Lab 2: a plant whose own state picks its mode."""
    bd, (system, _) = _sheet(), sd.reference_example(delay=0)
    plant = bd.SWITCHEDPLANT(system, external_mode=True, name="the modes")
    law = bd.MODESELECTOR(system.law, name="the law")
    bd.connect(bd.CONSTANT(0, name="no input"), plant.u)
    _chain(bd, plant.x, law, plant.mode)
    return bd


def proof():
    """Lab 4: the loop as the proof sees it, with the delay outside the feedback."""
    bd, (system, gains) = _sheet(), sd.reference_example()
    closed = [
        ct.ss(mode.A - mode.B @ K, mode.B, mode.C, mode.D)
        for mode, K in zip(system.modes, gains, strict=True)
    ]
    line = bd.DELAYLINE(None, system.delay, history=1, name="W, on its way out")
    loop = bd.SWITCHEDPLANT(system.replace(modes=closed), name="the loop with no delay")
    _chain(bd, bd.CONSTANT(0, name="W from time 0 on"), line, loop.u)
    return bd


def mismatch():
    """Lab 5: a predictor with a wrong delay and a noisy sensor."""
    bd, (model, gains) = _sheet(), sd.reference_example()
    controller = sd.PredictorFeedback(model, gains, dt=0.01)
    control = bd.CONTROLLER(controller, name="assumes a delay of 1")
    line = bd.DELAYLINE(None, 1.05, name="the true delay")
    plant = bd.SWITCHEDPLANT(model, x0=[2, -1], name="plant")
    sensor = bd.ANOISE_S(bd.clock(0.01), sigma=[0.01, 0.01], seed=0, name="sensor")
    bd.connect(bd.CONSTANT(0, name="set point"), control.reference)
    _chain(bd, control.u, line, plant.u)
    _chain(bd, plant.x, sensor, control.measurement)
    return bd
