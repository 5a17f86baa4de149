"""Draw the stability map of docs/robustness.md."""

from pathlib import Path

import numpy as np

import swdelay as sd

system, gains = sd.reference_example()


def final_size(true_delay, gain_factor):
    controller = sd.PredictorFeedback(system, gain_factor * gains, dt=0.01)
    plant = system.replace(delay=true_delay)
    response = sd.closed_loop_response(plant, controller, 20, [2, -1])
    return np.linalg.norm(response.states[:, -1]) if response.success else np.nan


grid = {"true_delay": np.linspace(0.94, 1.04, 30), "gain_factor": np.linspace(0.7, 1.3, 30)}
result = sd.sweep(final_size, grid, n_jobs=-1)
ax = result.plot(label="|X(20)|", norm="log", cmap="RdBu_r", vmin=1e-4, vmax=1e4)
ax.figure.savefig(Path(__file__).with_name("stability_map.png"), dpi=100)
