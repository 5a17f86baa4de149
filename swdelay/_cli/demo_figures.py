"""The demo's two pictures of what a predictor is for."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._runs import SwitchedResponse

_STATE, _PREDICTION, _BLIND, _SHADE = "C0", "C1", "C3", "0.92"


def plot_comparison(
    response: SwitchedResponse, blind: SwitchedResponse, delay: float
) -> Axes:
    """The size of the state under the same gains, with and without the predictor."""
    _, ax = plt.subplots(figsize=(7.5, 4), layout="constrained")
    ax.axvspan(0, delay, color=_SHADE, label="no command has arrived yet")
    for run, colour, label in (
        (blind, _BLIND, "feedback of the present state"),
        (response, _STATE, "feedback of the predicted state"),
    ):
        ax.semilogy(run.t, np.hypot(*run.x), color=colour, label=label)
    ax.set(xlabel="time (s)", ylabel="size of the state, $|X|$")
    ax.set_title(f"The same plant and gains, with commands {delay:g} s late")
    ax.margins(x=0)
    ax.grid(True, alpha=0.3)
    ax.legend(loc="upper left")
    return ax


def plot_prediction(response: SwitchedResponse, delay: float) -> Axes:
    """The first state and its prediction, with an arrow to each switch it foresaw."""
    assert response.predicted_states is not None
    end = min(response.t[-1], max(4.0, 4 * delay))
    shown = response.t <= end
    t, state = response.t[shown], response.x[0, shown]
    ahead = np.asarray(response.predicted_states)[0, shown]

    figure, ax = plt.subplots(figsize=(7.5, 4.4), layout="constrained")
    switches = response.switch_times[response.switch_times < end]
    edges = np.r_[0, switches, end]
    visits = np.c_[edges[:-1], np.diff(edges)][1 - response.modes[0] :: 2]
    height = ax.get_xaxis_transform()
    ax.broken_barh(visits, (0, 1), transform=height, color=_SHADE, label="plant in mode 1")
    ax.plot(t, ahead, color=_PREDICTION, label="prediction $P_0(t)$")
    ax.plot(t, state, color=_STATE, label="state $X_0(t)$")

    foreseen = switches[switches > delay][:3] if delay else []
    for k, when in enumerate(foreseen):
        seen = when - delay, np.interp(when - delay, t, ahead)
        reached = when, np.interp(when, t, state)
        ax.plot(*seen, "o", color=_PREDICTION, label=None if k else "a switch, foreseen")
        ax.plot(*reached, "o", color=_STATE, label=None if k else "and when it happens")
        arrow = {"arrowstyle": "->", "shrinkA": 4, "shrinkB": 4, "color": "0.3"}
        ax.annotate("", reached, seen, arrowprops=arrow)
    ax.set(xlabel="time (s)", ylabel="first entry of the state", xlim=(0, end))
    ax.set_title(f"The prediction runs {delay:g} s ahead of the state, through each switch")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return ax
