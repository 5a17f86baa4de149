"""Draw the figures of docs/robustness.md."""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import swdelay as sd

motor = sd.SwitchedSystem(ct.tf(2, [1, 1, 0]), delay=1)
controllers = {
    "unit feedback: unstable": sd.OutputFeedback(ct.tf(1, 1), dt=0.01),
    "predictor feedback: stable": sd.PredictorFeedback(motor, [1, 2], dt=0.01),
}
figure, ax = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
for name, controller in controllers.items():
    gain = sd.frequency_response(motor, controller=controller).complex
    ax.plot(gain.real, gain.imag, label=name)
ax.add_patch(plt.Circle((0, 0), 1, fill=False, color="0.6", linestyle=":"))
ax.plot(-1, 0, "r+", markersize=12)
ax.set(xlim=(-3.6, 1.4), ylim=(-1.9, 1.2), aspect="equal")
ax.set(xlabel="real part of the loop gain", ylabel="imaginary part")
ax.grid(True, alpha=0.3)
ax.legend(loc="upper left")
figure.savefig(Path(__file__).with_name("nyquist.png"), dpi=100)

system, gains = sd.reference_example()


def final_size(true_delay, gain_factor):
    controller = sd.PredictorFeedback(system, gain_factor * gains, dt=0.01)
    plant = system.replace(delay=true_delay)
    response = sd.closed_loop_response(plant, controller, 20, [2, -1])
    return np.linalg.norm(response.states[:, -1]) if response.success else np.nan


grid = {"true_delay": np.linspace(0.94, 1.04, 30), "gain_factor": np.linspace(0.7, 1.3, 30)}
result = sd.sweep(final_size, grid, n_threads=-1)
ax = result.plot(label="|X(20)|", norm="log", cmap="RdBu_r", vmin=1e-4, vmax=1e4)
ax.figure.savefig(Path(__file__).with_name("stability_map.png"), dpi=100)
