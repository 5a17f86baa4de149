"""An epidemic that is reported late, with measures that start above a threshold.

The states are the exposed, E, and the infectious, I, per 100,000 people. Imported cases
hold I at a steady LEVEL. Tracing keeps the reproduction number at R_TRACED, but only for
up to THRESHOLD cases; any beyond those spread at R_UNTRACED. Above the threshold, measures
cut contacts by a fraction u, and take DELAY to act:

    dE/dt = (R_TRACED (I - LEVEL u(t - DELAY)) + imported + extra) / INFECTIOUS
            - E / LATENT,
    dI/dt = E / LATENT - I / INFECTIOUS,
    imported = (1 - R_TRACED) LEVEL,
    extra = (R_UNTRACED - R_TRACED) max(I - THRESHOLD, 0).

Only I is counted, and each count is REPORTING days old. The controller estimates E.

Assumptions: the susceptible share is constant, the effect of u is linearised at LEVEL, and
the counts have no error. All parameters are illustrative: this is an example of control,
and no model of a real disease.

A gathering has just exposed many people, and nobody knows it yet. With the predictor,
measures start sooner and end before their effect shows. Without it, they go on long after
their work is done, because that work cannot yet be seen.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import swdelay as sd

LATENT, INFECTIOUS = 4, 6  # days
R_TRACED, R_UNTRACED = 0.8, 1.6
LEVEL, THRESHOLD = 200, 240  # infectious per 100,000
DELAY, REPORTING = 10, 3  # days
DT = 0.5  # days
LIMITS = (0, 0.5)  # contacts can at most be halved
STEADY = np.array([LEVEL * LATENT / INFECTIOUS, LEVEL])
START = STEADY + np.array([120, 0])


def spread(R):
    A = [[-1 / LATENT, R / INFECTIOUS], [1 / LATENT, -1 / INFECTIOUS]]
    B = [[-R_TRACED * LEVEL / INFECTIOUS], [0]]
    return ct.ss(A, B, [[0, 1]], 0, states=["E", "I"])


modes = [spread(R_TRACED), spread(R_UNTRACED)]
imported, traced = (1 - R_TRACED) * LEVEL, (R_UNTRACED - R_TRACED) * THRESHOLD
offsets = [[imported / INFECTIOUS, 0], [(imported - traced) / INFECTIOUS, 0]]
law = sd.Threshold([0, 1], THRESHOLD)
system = sd.SwitchedSystem(modes, law, DELAY, offsets=offsets, output_delay=REPORTING)
# No measures below the threshold. Above it, 100 cases weigh as much as a cut of 50%.
gains = [[0, 0], ct.lqr(modes[1], np.diag([0, 1 / 100**2]), 1 / 0.5**2)[0]]
observer = sd.design_observer(system, decay_rate=1, initial_state=STEADY)


def govern(feedback):
    controller = feedback(system, gains, DT, limits=LIMITS, observer=observer)
    return sd.closed_loop_response(system, controller, 90, START, reference=LEVEL)


runs = {
    "with the predictor": govern(sd.PredictorFeedback),
    "without": govern(sd.StateFeedback),
}

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 4), layout="constrained")
for name, run in runs.items():
    top.plot(run.time, run.states["I"], label=name)
    bottom.step(run.time, 100 * run.inputs, where="post")
    days = run.time[run.inputs > 0.001]
    print(f"{name}: measures are ordered from day {days[0]:g} to day {days[-1]:g}")
top.axhline(THRESHOLD, color="grey", linestyle="--", label="threshold")
top.set(ylabel="infectious\nper 100,000")
bottom.set(xlabel="time (days)", ylabel="ordered cut (%)")
figure.legend(loc="outside upper center", ncols=3)

if __name__ == "__main__":
    plt.show()
