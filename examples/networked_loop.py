"""Two unstable reactors share a lossy network that serves the largest error first.

The states are the two temperature errors (K). Each reactor runs away by itself, and warms
the other. Commands for heating or cooling (K/min) take DELAY to reach a gateway, which
can serve one reactor at a time: the one whose error is the larger. The other gets zero:

    dT/dt = A T + e_i e_i' u(t - DELAY),    i = the index of the larger |T_i|.

Each packet comes up to JITTER early or late, so that some overtake others, and the share
LOSS never comes. The controller knows only the mean delay.

Assumptions: both temperatures reach the controller at once, and the gateway changes over
only when the other error is larger by the factor MARGIN. All parameters are illustrative.

With the predictor, most commands are for the reactor that will be served when they arrive.
Without it, many arrive for the wrong one, and the errors grow.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import swdelay as sd

A = [[0.8, 0.2], [0.2, 0.5]]  # 1/min
GAIN = 3  # 1/min
MARGIN = 1.4
DELAY, JITTER = 1, 0.03  # min
LOSS = 0.1
DT = 0.02  # min
START = [1, -0.8]  # K

served = [np.diag([1, 0]), np.diag([0, 1])]
modes = [ct.ss(A, only, np.eye(2), 0) for only in served]
law = sd.MaxQuadratic(served, hysteresis=MARGIN**2 - 1)  # it compares the squares
system = sd.SwitchedSystem(modes, law, DELAY)
gains = [GAIN * only for only in served]

# Both runs meet the same network.
times = np.arange(0, 10, DT)
rng = np.random.default_rng(0)
jitter = rng.uniform(-JITTER, JITTER, len(times))
jitter[rng.random(len(times)) < LOSS] = np.inf


def regulate(feedback):
    controller = feedback(system, gains, DT)
    return sd.closed_loop_response(system, controller, times, START, jitter=jitter)


runs = {
    "with the predictor": regulate(sd.PredictorFeedback),
    "without": regulate(sd.StateFeedback),
}

figure, axes = plt.subplots(2, sharex=True, figsize=(7, 4), layout="constrained")
for name, run in runs.items():
    for reactor, ax in enumerate(axes):
        ax.plot(times, run.states[reactor], label=name)
        ax.set(ylabel=f"reactor {reactor} error (K)")
    print(f"{name}: errors within {abs(run.states[:, times > 8]).max():.2g} K after 8 min")
axes[0].legend()
axes[1].set(xlabel="time (min)")

if __name__ == "__main__":
    plt.show()
