"""A car follows another, switching between brake and throttle, with lag and delay.

The states are the gap error e (m), the leader's speed minus the car's, w (m/s), and the
car's acceleration a (m/s^2). The wanted gap grows with speed, by HEADWAY. The command u
(m/s^2) acts DELAY later, through the lag of the brake if a < 0 and of the engine if not:

    de/dt = w - HEADWAY a,    dw/dt = -a,    da/dt = (u(t - DELAY) - a) / lag.

Assumptions: the leader keeps its speed, drag and slope are compensated, both actuators
have the same delay, and neither saturates. All parameters are illustrative.

A slower car has just cut in. With the predictor, the car brakes once and then eases onto
the throttle. Without it, the same gains make it surge between the two.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import swdelay as sd
from swdelay.blocks import BDSim

HEADWAY = 1.2  # s
LAGS = {"brake": 0.2, "throttle": 0.5}  # s
DELAY = 0.7  # s
DT = 0.05  # s
START = [-2, -1, 0]  # 2 m too close, and closing at 1 m/s


def car(lag):
    A = [[0, 1, -HEADWAY], [0, 0, -1], [0, 0, -1 / lag]]
    return ct.ss(A, [[0], [0], [1 / lag]], np.eye(3), 0)


modes = [car(lag) for lag in LAGS.values()]
law = sd.Threshold([0, 0, 1], 0, hysteresis=0.02)  # m/s^2
system = sd.SwitchedSystem(modes, law, DELAY)
gains = [ct.lqr(mode, np.diag([1, 1, 0]), 2)[0] for mode in modes]


def simulate(predict):
    """The times, states, modes and commands of 20 s."""
    sim = BDSim(sysargs=False, toolboxes=False, graphics=False, quiet=True)
    bd = sim.blockdiagram()
    clock = bd.clock(DT)
    plant = bd.SWITCHEDPLANT(system, x0=START)
    scheduler = bd.GAINSCHEDULER(gains)
    line = bd.DELAYLINE(clock, DELAY)
    bd.connect(scheduler, line)
    bd.connect(line, plant)
    bd.connect(plant.y, bd.NULL())
    seen = plant
    if predict:
        seen = bd.PREDICTOR(clock, system, x0=START)
        bd.connect(plant[0:2], seen[0:2])
        bd.connect(scheduler, seen[2])
    bd.connect(seen[0:2], scheduler[0:2])
    bd.compile()
    out = sim.run(bd, T=20, watch=[plant.mode, scheduler])
    return out.t, out.x, out.y[:, 0], out.y[:, 1:]


runs = {"with the predictor": simulate(True), "without": simulate(False)}

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 4), layout="constrained")
for name, (time, state, mode, _) in runs.items():
    top.plot(time, state[:, 0], label=name)
    bottom.plot(time, state[:, 2])
    error, changes = abs(state[time > 10, 0]).max(), np.count_nonzero(np.diff(mode))
    print(f"{name}: gap within {error:.2g} m after 10 s, {changes} changes of pedal")
bottom.axhline(0, color="grey", linewidth=0.5)
top.set(ylabel="gap error (m)")
bottom.set(xlabel="time (s)", ylabel="acceleration (m/s²)")
top.legend()

if __name__ == "__main__":
    plt.show()
