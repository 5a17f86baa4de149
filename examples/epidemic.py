"""An epidemic that is reported late, with measures that start above a threshold.

The states are the exposed, E, the infectious, I, and the susceptible, S, among PEOPLE.
Imported cases hold I near LEVEL. Tracing keeps the reproduction number at R_TRACED, but
only for up to THRESHOLD cases; any beyond those spread at R_UNTRACED. Above the
threshold, measures cut contacts by a fraction u, and take DELAY to act:

    spread = R_TRACED I + (R_UNTRACED - R_TRACED) max(I - THRESHOLD, 0),
    new = ((1 - u(t - DELAY)) spread S / PEOPLE + (1 - R_TRACED) LEVEL) / INFECTIOUS,
    dE/dt = new - E / LATENT,    dI/dt = E / LATENT - I / INFECTIOUS,    dS/dt = -new.

Only I is counted, and each count is REPORTING days old. The controller estimates E. Its
model is linear, and takes everyone to be susceptible.

Assumptions: the counts have no error, and nobody is infected twice. All parameters are
illustrative: this is an example of control, and no model of a real disease.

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
PEOPLE = 100_000
LEVEL, THRESHOLD = 200, 240  # infectious
DELAY, REPORTING = 10, 3  # days
DT = 0.5  # days
LIMITS = (0, 0.5)  # contacts can at most be halved
STEADY, CROWDED = ([cases * LATENT / INFECTIOUS, cases] for cases in (LEVEL, THRESHOLD))
START = [STEADY[0] + 120, LEVEL, PEOPLE]


def rates(t, x, u, params):
    exposed, infectious, susceptible = x
    spread = R_TRACED * infectious + params["extra"] * (infectious - THRESHOLD)
    local = (1 - u[0]) * spread * susceptible / PEOPLE
    new = (local + (1 - R_TRACED) * LEVEL) / INFECTIOUS
    return [new - exposed / LATENT, exposed / LATENT - infectious / INFECTIOUS, -new]


def early_rates(t, x, u, params):
    return rates(t, [*x, PEOPLE], u, params)[:2]


def count(t, x, u, params):
    return x[1]


def epidemic(equations, states):
    """It has one mode below the threshold, and one above."""
    modes = [
        ct.nlsys(equations, count, states=states, inputs=1, outputs=1, params={"extra": R})
        for R in (0, R_UNTRACED - R_TRACED)
    ]
    law = sd.Threshold(np.eye(len(states))[1], THRESHOLD)
    return sd.SwitchedSystem(modes, law, DELAY, output_delay=REPORTING)


system = epidemic(rates, ["E", "I", "S"])
model = epidemic(early_rates, ["E", "I"]).linearize(state=[STEADY, CROWDED])
# No measures below the threshold. Above it, 100 cases weigh as much as a cut of 50%.
gains = [[0, 0], ct.lqr(model.modes[1], np.diag([0, 1 / 100**2]), 1 / 0.5**2)[0]]
observer = sd.design_observer(model, decay_rate=1, initial_state=STEADY)


def govern(feedback):
    controller = feedback(model, gains, DT, limits=LIMITS, observer=observer)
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
