"""An epidemic near its operating point, with measures that start above a threshold.

Imported cases hold the infection at a steady LEVEL. The states are the exposed, E, and
the infectious, I, as deviations from that point, per 100,000 people. Tracing keeps the
reproduction number at R_TRACED, but only up to THRESHOLD more cases; any beyond those
spread at R_UNTRACED. Above the threshold, measures cut contacts by a fraction u, and
take DELAY to act:

    dE/dt = (R_TRACED (I - LEVEL u(t - DELAY)) + extra) / INFECTIOUS - E / LATENT,
    dI/dt = E / LATENT - I / INFECTIOUS,
    extra = (R_UNTRACED - R_TRACED) max(I - THRESHOLD, 0).

Assumptions: the susceptible share is constant, the effect of u is linearised at the
operating point, and E and I are known without error. All parameters are illustrative:
this is an example of control, and no model of a real disease.

A gathering has just exposed many people. With the predictor, measures start before the
threshold is crossed and end early. Without it, they go on for a delay after their work
is done, because that work cannot yet be seen.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import swdelay as sd
from swdelay.blocks import BDSim

LATENT, INFECTIOUS = 4, 6  # days
R_TRACED, R_UNTRACED = 0.8, 1.6
LEVEL, THRESHOLD = 200, 40  # infectious per 100,000
DELAY = 10  # days
DT = 0.5  # days
START = [100, 0]  # per 100,000


def spread(R):
    A = [[-1 / LATENT, R / INFECTIOUS], [1 / LATENT, -1 / INFECTIOUS]]
    return ct.ss(A, [[-R_TRACED * LEVEL / INFECTIOUS], [0]], np.eye(2), 0)


modes = [spread(R_TRACED), spread(R_UNTRACED)]
offsets = [[0, 0], [-(R_UNTRACED - R_TRACED) * THRESHOLD / INFECTIOUS, 0]]
system = sd.SwitchedSystem(modes, sd.Threshold([0, 1], THRESHOLD), DELAY, offsets=offsets)
# No measures below the threshold. Above it, 100 cases weigh as much as a cut of 30%.
gains = [[0, 0], ct.lqr(modes[1], np.diag([0, 1 / 100**2]), 1 / 0.3**2)[0]]


def simulate(predict):
    """The times, states, modes and commands of 80 days."""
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
    out = sim.run(bd, T=80, watch=[plant.mode, scheduler])
    return out.t, out.x, out.y[:, 0], out.y[:, 1:]


runs = {"with the predictor": simulate(True), "without": simulate(False)}

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 4), layout="constrained")
for name, (time, state, _, cut) in runs.items():
    top.plot(time, LEVEL + state[:, 1], label=name)
    bottom.plot(time, 100 * cut)
    days = time[cut[:, 0] > 0]
    print(f"{name}: measures are ordered from day {days[0]:.0f} to day {days[-1]:.0f}")
top.axhline(LEVEL + THRESHOLD, color="grey", linestyle="--", label="threshold")
top.set(ylabel="infectious\nper 100,000")
bottom.set(xlabel="time (days)", ylabel="ordered cut (%)")
top.legend(loc="upper right", framealpha=1)

if __name__ == "__main__":
    plt.show()
