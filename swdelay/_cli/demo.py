"""``swdelay demo``: the paper's loop from five blocks, checked and drawn."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from bdsim.block import SinkBlock

from .._base import Array, Progress
from .._base import checks as check
from .._control import PredictorFeedback, StateFeedback
from .._model import SwitchedSystem, reference_example
from .._runs import closed_loop_response
from ..blocks import BDSim

_START = (2, -1)
_MOST_TICKS = 10**6  # bdsim takes about a millisecond for each


def run_demo(delay: float, dt: float, folder: Path) -> None:
    """Print what the loop did, and write its three figures."""
    delay, dt = check.number(delay, "--delay"), check.number(dt, "--dt", positive=True)
    duration = max(10.0, 5 * delay)
    mend = "use a longer --dt or a shorter --delay"
    check.at_most(duration / dt, _MOST_TICKS, "ticks in the demo", mend)
    folder.mkdir(parents=True, exist_ok=True)
    system, gains = reference_example(delay)

    print(f"Two unstable modes, delay {delay:g} s, sampled every {dt:g} s, from {_START}")
    controller = PredictorFeedback(system, gains, dt)
    response = closed_loop_response(system, controller, duration, _START)
    log = _run_diagram(system, gains, dt, duration)
    direct = closed_loop_response(system, controller, log.t, _START).x.T
    blind = closed_loop_response(system, StateFeedback(system, gains, dt), duration, _START)
    lines = {
        f"state at t = {log.t[-1]:g}": "[{:.6g}, {:.6g}]".format(*log.x[-1]),
        "switches": np.count_nonzero(np.diff(log.y[:, 0])),
        "largest prediction error": f"{_prediction_error(log, delay, dt):.1e}",
        "blocks against function call": f"{abs(log.x[: len(direct)] - direct).max():.1e}",
        "with no predictor": f"|x| = {np.hypot(*blind.x[:, -1]):.2g} at the end",
    }
    for label, value in lines.items():
        print(f"  {label:30}{value}")

    plt.switch_backend("Agg")
    figures = {
        "modes.png": response.plot_modes(),
        "signals.png": response.plot()[0],
        "phase.png": response.plot_phase(),
    }
    for name, ax in figures.items():
        ax.figure.savefig(folder / name, dpi=200)
    print(f"Wrote {', '.join(figures)} to {folder.resolve()}")


def _run_diagram(system: SwitchedSystem, gains: Array, dt: float, duration: float) -> Any:
    """bdsim's log, with the mode and then the prediction as the columns of y."""
    sim = BDSim(sysargs=False, toolboxes=False, graphics=False, progress=False, quiet=True)
    bd = sim.blockdiagram()
    clock = bd.clock(dt)
    plant = bd.SWITCHEDPLANT(system, x0=_START, external_mode=True)
    selector = bd.MODESELECTOR(system.law)
    predictor = bd.PREDICTOR(clock, system, x0=_START)
    scheduler = bd.GAINSCHEDULER(gains)
    line = bd.DELAYLINE(clock, system.delay)
    bd.connect(plant.x, selector, predictor.x)
    bd.connect(selector, plant.mode, predictor.mode)
    bd.connect(predictor.x_ahead, scheduler.x)
    bd.connect(predictor.mode_ahead, scheduler.mode)
    bd.connect(scheduler, line, predictor.u)
    bd.connect(line, plant.u)
    with Progress("five blocks", duration) as progress:
        bd.connect(plant.x, _Bar(progress, bd=bd))
        bd.compile()
        return sim.run(bd, T=duration, watch=[selector, predictor.x_ahead])


class _Bar(SinkBlock):
    """Tells a progress bar the time that the diagram has reached."""

    nin, nout = 1, 0

    def __init__(self, progress: Progress, **blockargs: Any) -> None:
        super().__init__(**blockargs)
        self._progress = progress

    def step(self, t: float, inputs: list[Any]) -> None:
        self._progress(t)


def _prediction_error(log: Any, delay: float, dt: float) -> float:
    """Between each tick's prediction and the state one delay later."""
    ticks = np.arange(0, log.t[-1] - delay - dt / 2, dt)
    # What is logged at a tick is from before it, so take the next entry.
    predicted = log.y[np.searchsorted(log.t, ticks + 1e-9), 1:]
    reached = log.x[np.searchsorted(log.t, ticks + delay - 1e-9)]
    return float(abs(predicted - reached).max(initial=0))
