"""``swdelay demo``: the paper's loop from five blocks, checked and drawn."""

import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from bdsim.blockdiagram import BlockDiagram

from .._base import Array
from .._base import checks as check
from .._control import PredictorFeedback, StateFeedback
from .._model import SwitchedSystem, reference_example
from .._runs import SwitchedResponse, closed_loop_response
from ..blocks import BDSim, diagram_response, draw
from .demo_figures import plot_comparison, plot_prediction

_START = (2, -1)
# Past the first, rounding puts a prediction off by more than the initial state. Past the
# second, the ruined loop also switches so often that it hardly gets on.
_SOUND_DELAY, _LONGEST_DELAY = 10, 15
_ROUNDING = (
    f"both modes are unstable, so over a delay of more than {_SOUND_DELAY} even rounding "
    "errors grow until they ruin the prediction"
)


def run_demo(delay: float, dt: float, folder: Path) -> None:
    """Print what the loop did, and write its figures."""
    delay, dt = check.number(delay, "--delay"), check.number(dt, "--dt", positive=True)
    if delay > _LONGEST_DELAY:
        raise ValueError(f"--delay={delay:g} cannot work: {_ROUNDING}; use a shorter one")
    if delay > _SOUND_DELAY:
        print(f"Expect a slow run that does not settle: {_ROUNDING}.")
    duration = max(10.0, 5 * delay)
    mend = "use a longer --dt or a shorter --delay"
    check.at_most(duration / dt, check.MAX_TICKS, "ticks in the demo", mend)
    check.at_most(delay / dt, check.MAX_DELAY_SAMPLES, "samples in the delay", mend)
    folder.mkdir(parents=True, exist_ok=True)
    system, gains = reference_example(delay)

    print(f"Two unstable modes, delay {delay:g} s, sampled every {dt:g} s, from {_START}")
    predictor, plain = (
        kind(system, gains, dt) for kind in (PredictorFeedback, StateFeedback)
    )
    response = closed_loop_response(system, predictor, duration, _START)
    with warnings.catch_warnings():
        # This loop can pass through the origin. It only has to show one way of failing.
        warnings.filterwarnings("ignore", "the state ran into")
        blind = closed_loop_response(system, plain, duration, _START)
    bd = _five_blocks(system, gains, dt)
    for label, value in _results(bd, response, blind, delay).items():
        print(f"  {label:30}{value}")

    plt.switch_backend("Agg")
    figures = {
        "diagram.png": ("the loop, as five blocks", draw(bd)),
        "comparison.png": (
            "with and without the predictor",
            plot_comparison(response, blind, delay),
        ),
        "prediction.png": (
            "one delay ahead of the state, through switches",
            plot_prediction(response, delay),
        ),
        "signals.png": ("the states and the command", response.plot()[0]),
        "modes.png": ("when the plant switches", response.plot_modes()),
        "phase.png": ("the path through the regions", response.plot_phase()),
    }
    print(f"Wrote to {folder.resolve()}")
    for name, (caption, ax) in figures.items():
        ax.figure.savefig(folder / name, dpi=200)
        plt.close(ax.figure)
        print(f"  {name:30}{caption}")


def _five_blocks(system: SwitchedSystem, gains: Array, dt: float) -> BlockDiagram:
    bd = BDSim(sysargs=False, toolboxes=False, graphics=False, quiet=True).blockdiagram()
    clock = bd.clock(dt)
    plant = bd.SWITCHEDPLANT(system, x0=_START, external_mode=True, name="plant")
    selector = bd.MODESELECTOR(system.law, name="selector")
    predictor = bd.PREDICTOR(clock, system, name="predictor")
    scheduler = bd.GAINSCHEDULER(gains, name="scheduler")
    line = bd.DELAYLINE(clock, system.delay, name="line")
    bd.connect(plant.x, selector, predictor.x)
    bd.connect(selector, plant.mode, predictor.mode)
    bd.connect(predictor.x_ahead, scheduler.x)
    bd.connect(predictor.mode_ahead, scheduler.mode)
    bd.connect(scheduler, line, predictor.u)
    bd.connect(line, plant.u)
    return bd


def _results(
    bd: BlockDiagram, response: SwitchedResponse, blind: SwitchedResponse, delay: float
) -> dict[str, Any]:
    """Run the diagram, and hold it against its own future and against the function."""
    ticks = response.t
    # A delay need not be a whole number of samples, so ask for those times as well.
    due = ticks[ticks + delay <= ticks[-1]] + delay
    times = np.union1d(ticks, due)
    run = diagram_response(bd, times, watch=[bd["predictor"].x_ahead])
    at_tick, when_due = (np.searchsorted(times, t[t <= run.t[-1]]) for t in (ticks, due))
    error = run.y[:, at_tick[: len(when_due)]] - run.x[:, when_due]
    gap = run.x[:, at_tick] - response.x[:, : len(at_tick)]
    return {
        f"state at t = {run.t[-1]:g}": "[{:.6g}, {:.6g}]".format(*run.x[:, -1]),
        "switches": len(response.switch_times),
        "largest prediction error": f"{abs(error).max(initial=0):.1e}",
        "blocks against function call": f"{abs(gap).max():.1e}",
        "with no predictor": f"|x| = {np.hypot(*blind.x[:, -1]):.2g} at the end",
    }
