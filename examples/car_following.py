"""A car follows another, switching between brake and throttle, with lag and delay.

The states are the gap error e (m), the leader's speed minus the car's, w (m/s), and the
car's acceleration a (m/s^2). The wanted gap grows with speed, by HEADWAY. The command u
(m/s^2) acts DELAY later, through the lag of the brake if a < 0 and of the engine if not:

    de/dt = w - HEADWAY a,    dw/dt = -a,    da/dt = (u(t - DELAY) + hill - a) / lag.

A radar measures e and w. The controller estimates a and the pull of the hill.

Assumptions: the leader keeps its speed, both actuators have the same delay, and the hill
acts like a change in the command. All parameters are illustrative.

A slower car has just cut in, and later the road starts to climb. With the predictor, the
car brakes once and then eases onto the throttle. Without it, the same gains make it surge
between the two.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import swdelay as sd

HEADWAY = 1.2  # s
LAGS = {"brake": 0.2, "throttle": 0.5}  # s
DELAY = 0.7  # s
DT = 0.05  # s
LIMITS = (-3, 1.5)  # m/s^2
START = [-2, -1, 0]  # 2 m too close, and closing at 1 m/s


def car(lag):
    A = [[0, 1, -HEADWAY], [0, 0, -1], [0, 0, -1 / lag]]
    return ct.ss(A, [[0], [0], [1 / lag]], np.eye(2, 3), 0, states=["e", "w", "a"])


def hill(t):
    """From 15 s on, a slope of 5% takes 0.5 m/s^2."""
    return -0.5 * (t >= 15)


modes = [car(lag) for lag in LAGS.values()]
law = sd.Threshold([0, 0, 1], 0, hysteresis=0.02)  # m/s^2
system = sd.SwitchedSystem(modes, law, DELAY)
gains = [ct.lqr(mode, np.diag([1, 1, 0]), 2)[0] for mode in modes]
observer = sd.design_observer(system, decay_rate=1.5, load=True, initial_state=START)


def drive(feedback):
    controller = feedback(system, gains, DT, limits=LIMITS, observer=observer)
    return sd.closed_loop_response(
        system, controller, 30, START, reference=0, disturbance=hill
    )


runs = {
    "with the predictor": drive(sd.PredictorFeedback),
    "without": drive(sd.StateFeedback),
}

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 4), layout="constrained")
for name, run in runs.items():
    top.plot(run.time, run.states["e"], label=name)
    bottom.plot(run.time, run.states["a"])
    error, changes = abs(run.states["e"][run.time > 25]).max(), len(run.switch_times)
    print(f"{name}: gap within {error:.2g} m after 25 s, {changes} changes of pedal")
bottom.axhline(0, color="grey", linewidth=0.5)
top.set(ylabel="gap error (m)")
bottom.set(xlabel="time (s)", ylabel="acceleration (m/s²)")
figure.legend(loc="outside upper center", ncols=2)

if __name__ == "__main__":
    plt.show()
