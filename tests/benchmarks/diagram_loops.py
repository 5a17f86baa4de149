"""The five-block loop, and a loop of bdsim's own blocks to set beside it."""

import numpy as np
from diagrams import SIM, run, wire_loop


def five_blocks(system, gains, dt, T, x0):
    bd = SIM.blockdiagram()
    wire_loop(bd, bd.clock(dt), system, gains, x0)
    return run(bd, T).x[-1]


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
    return run(bd, T).x[-1]
