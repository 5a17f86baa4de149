"""A servo with dead time, wholly in python-control: the exact delay beside Padé's.

The motor's angle (rad) and speed (rad/s) obey

    d angle/dt = speed,    d speed/dt = -2 speed + 10 voltage(t - DELAY),

with illustrative parameters. The delay is a little more than the LQR loop can stand. A
first-order Padé approximation misses that, and the exact delay shows it. A predictor
then makes the same gain work.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import swdelay as sd

DELAY = 0.39  # s
DT = 0.02  # s
START = [1, 0]  # rad, rad/s
STATES = ["angle", "speed"]

motor = ct.ss(
    [[0, 1], [0, -2]], [[0], [10]], np.eye(2), 0,
    states=STATES, outputs=STATES, inputs="voltage",
)  # fmt: skip
gain, _, _ = ct.lqr(motor, np.diag([1, 0]), 1)
system = sd.SwitchedSystem(motor, delay=DELAY)
times = np.arange(0, 10, DT)


def close_loop(plant, controller):
    """The angle when the two are joined by their signal names."""
    loop = ct.interconnect(
        [plant, controller], inputs="voltage", outputs="angle", check_unused=False
    )
    start = np.pad(START, (0, loop.nstates - 2))  # nothing is in transit at first
    return ct.input_output_response(loop, times, 0, start, squeeze=True).outputs


def with_pade(order):
    """The sampled motor behind a rational stand-in for the delay."""
    lag = ct.ss(ct.tf(*ct.pade(DELAY, order)), inputs="voltage", outputs="late")
    late_motor = ct.ss(motor, inputs="late", name="motor")
    joined = ct.interconnect([late_motor, lag], inputs="voltage", outputs=STATES)
    return ct.ss(joined.A, joined.B, joined.C, 0, inputs="voltage", outputs=STATES).sample(
        DT
    )


lqr = ct.ss([], [], [], -gain, DT, inputs=STATES, outputs="voltage")
predictor = sd.PredictorFeedback(system, gain, DT).to_iosystem()
angles = {
    "Padé, order 1": close_loop(with_pade(1), lqr),
    "Padé, order 3": close_loop(with_pade(3), lqr),
    "exact delay": close_loop(system.to_iosystem(DT), lqr),
    "exact delay, with the predictor": close_loop(system.to_iosystem(DT), predictor),
}

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
for (name, angle), dashes in zip(angles.items(), ["--", ":", "-", "-"], strict=True):
    ax.plot(times, angle, dashes, label=name, zorder=3 if dashes == ":" else 2)
    print(f"{name}: within {abs(angle[times > 7]).max():.2g} rad after 7 s")
ax.set(xlabel="time (s)", ylabel="angle (rad)")
figure.legend(loc="outside upper center", ncols=4, fontsize="small")

if __name__ == "__main__":
    plt.show()
