"""The five-block loop, and a loop of bdsim's own blocks to set beside it."""

import numpy as np

from swdelay.blocks import BDSim

SIM = BDSim(sysargs=False, toolboxes=False, quiet=True, graphics=False, progress=False)


def five_blocks(system, gains, dt, T, x0):
    bd = SIM.blockdiagram()
    clock = bd.clock(dt)
    plant = bd.SWITCHEDPLANT(system, x0=x0, external_mode=True)
    selector = bd.MODESELECTOR(system.law)
    predictor = bd.PREDICTOR(clock, system, x0=x0)
    scheduler = bd.GAINSCHEDULER(gains)
    line = bd.DELAYLINE(clock, system.delay)
    bd.connect(plant.x, selector, predictor.x)
    bd.connect(selector, plant.mode, predictor.mode)
    bd.connect(predictor.x_ahead, scheduler.x)
    bd.connect(predictor.mode_ahead, scheduler.mode)
    bd.connect(scheduler, line, predictor.u)
    bd.connect(line, plant.u)
    bd.compile()
    return SIM.run(bd, T=T).x[-1]


def stock_blocks(system, gains, dt, T, x0):
    """Mode 0 under its gain, with no delay: LTI_SS, FUNCTION and two ZOH."""
    bd, mode = SIM.blockdiagram(), system.modes[0]
    clock = bd.clock(dt)
    plant = bd.LTI_SS(mode.A, mode.B, mode.C, x0=np.array(x0, float))
    sensor, actuator = bd.ZOH(clock, x0=np.array(x0, float)), bd.ZOH(clock)
    feedback = bd.FUNCTION(lambda x: -gains[0] @ x)
    for wire in [
        (plant, sensor),
        (sensor, feedback),
        (feedback, actuator),
        (actuator, plant),
    ]:
        bd.connect(*wire)
    bd.compile()
    return SIM.run(bd, T=T).x[-1]
