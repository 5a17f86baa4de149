"""Two unstable reactors share a network that serves the largest error first.

The states are the two temperature errors (K). Each reactor runs away by itself, and warms
the other. Commands for heating or cooling (K/min) take DELAY to reach a gateway, which
can serve one reactor at a time: the one whose error is the larger. The other gets zero:

    dT/dt = A T + e_i e_i' u(t - DELAY),    i = the index of the larger |T_i|.

Assumptions: the delay is constant, no packet is lost, both temperatures reach the
controller at once, and the gateway changes over only when the other error is larger by
the factor MARGIN. All parameters are illustrative.

With the predictor, each command is for the reactor that will be served when it arrives.
Without it, many arrive for the wrong one, and the errors grow.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import swdelay as sd
from swdelay.blocks import BDSim

A = [[0.8, 0.2], [0.2, 0.5]]  # 1/min
GAIN = 3  # 1/min
MARGIN = 1.4
DELAY = 1  # min
DT = 0.02  # min
START = [1, -0.8]  # K

served = [np.diag([1, 0]), np.diag([0, 1])]
modes = [ct.ss(A, only, np.eye(2), 0) for only in served]
law = sd.MaxQuadratic(served, hysteresis=MARGIN**2 - 1)  # it compares the squares
system = sd.SwitchedSystem(modes, law, DELAY)
gains = [GAIN * only for only in served]


def simulate(predict):
    """The times, states, modes and commands of 10 min."""
    sim = BDSim(sysargs=False, toolboxes=False, graphics=False, quiet=True)
    bd = sim.blockdiagram()
    clock = bd.clock(DT)
    plant = bd.SWITCHEDPLANT(system, x0=START)
    scheduler = bd.GAINSCHEDULER(gains)
    network = bd.DELAYLINE(clock, DELAY)
    bd.connect(scheduler, network)
    bd.connect(network, plant)
    bd.connect(plant.y, bd.NULL())
    seen = plant
    if predict:
        seen = bd.PREDICTOR(clock, system, x0=START)
        bd.connect(plant[0:2], seen[0:2])
        bd.connect(scheduler, seen[2])
    bd.connect(seen[0:2], scheduler[0:2])
    bd.compile()
    out = sim.run(bd, T=10, watch=[plant.mode, scheduler])
    return out.t, out.x, out.y[:, 0], out.y[:, 1:]


runs = {"with the predictor": simulate(True), "without": simulate(False)}

figure, axes = plt.subplots(2, sharex=True, figsize=(7, 4), layout="constrained")
for name, (time, state, _, _) in runs.items():
    for reactor, ax in enumerate(axes):
        ax.plot(time, state[:, reactor], label=name)
        ax.set(ylabel=f"reactor {reactor} error (K)")
    print(f"{name}: errors within {abs(state[time > 8]).max():.2g} K after 8 min")
axes[0].legend()
axes[1].set(xlabel="time (min)")

if __name__ == "__main__":
    plt.show()
