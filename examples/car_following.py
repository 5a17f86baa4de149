"""A car follows another, switching between brake and throttle, with lag and delay.

The states are the gap error e (m), the leader's speed minus the car's, w (m/s), and the
push on the car, p (m/s^2), beyond what cruising takes. The wanted gap grows with speed, by
HEADWAY. The command u (m/s^2) acts DELAY later, through the lag of the brake if p < 0 and
of the engine if not. Drag grows with the square of the speed, v = LEADER - w:

    a = p - DRAG (v^2 - LEADER^2),
    de/dt = w - HEADWAY a,    dw/dt = -a,    dp/dt = (u(t - DELAY) + hill - p) / lag.

A radar measures e and w. The controller has the car linearised at the leader's speed, and
estimates p and the pull of the hill.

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
LEADER = 25  # m/s
DRAG = 3e-4  # 1/m
LAGS = {"brake": 0.2, "throttle": 0.5}  # s
DELAY = 0.7  # s
DT = 0.05  # s
LIMITS = (-3, 1.5)  # m/s^2
START = [-2, -1, 0]  # 2 m too close, and closing at 1 m/s


def car(lag):
    def rates(t, x, u, params):
        _, w, p = x
        a = p - DRAG * ((LEADER - w) ** 2 - LEADER**2)
        return [w - HEADWAY * a, -a, (u[0] - p) / lag]

    def radar(t, x, u, params):
        return x[:2]

    return ct.nlsys(rates, radar, states=["e", "w", "p"], inputs=1, outputs=2)


def hill(t):
    """From 15 s on, a slope of 5% takes 0.5 m/s^2."""
    return -0.5 * (t >= 15)


law = sd.Threshold([0, 0, 1], 0, hysteresis=0.02)  # m/s^2
system = sd.SwitchedSystem([car(lag) for lag in LAGS.values()], law, DELAY)
model = system.linearize(state=[0, 0, 0])
gains = [ct.lqr(mode, np.diag([1, 1, 0]), 2)[0] for mode in model.modes]
observer = sd.design_observer(model, decay_rate=1.5, load=True, initial_state=START)


def drive(feedback):
    controller = feedback(model, gains, DT, limits=LIMITS, observer=observer)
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
    bottom.plot(run.time, run.states["p"])
    error, changes = abs(run.states["e"][run.time > 25]).max(), len(run.switch_times)
    print(f"{name}: gap within {error:.2g} m after 25 s, {changes} changes of pedal")
bottom.axhline(0, color="grey", linewidth=0.5)
top.set(ylabel="gap error (m)")
bottom.set(xlabel="time (s)", ylabel="push (m/s²)")
figure.legend(loc="outside upper center", ncols=2)

if __name__ == "__main__":
    plt.show()
