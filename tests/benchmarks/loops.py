"""The loops that are timed. They use only what the first release had too."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import control as ct
import numpy as np
import plants
from report import cpu_seconds

import swdelay as sd

SYSTEM, GAINS = sd.reference_example()
X0, DT = np.array([2.0, -1.0]), 1e-3
FAINT = 1e-4  # enough noise that no prediction is the last one, shifted


@dataclass
class Loop:
    """Call it to run it."""

    system: Any = SYSTEM
    gains: Any = tuple(GAINS)
    x0: Any = tuple(X0)
    duration: float = 10
    noise: float = 0
    model: Any = None
    dt: float = DT
    kind: type = sd.PredictorFeedback

    @property
    def ticks(self):
        return round(self.duration / self.dt)

    @cached_property
    def controller(self):
        return self.kind(self.model or self.system, self.gains, self.dt)

    @cached_property
    def errors(self):
        shape = self.system.nstates, self.ticks + 1
        return self.noise and self.noise * np.random.default_rng(0).normal(size=shape)

    def __call__(self):
        arguments = self.system, self.controller, self.duration, self.x0
        response = sd.closed_loop_response(*arguments, noise=self.errors)
        assert response.success
        return response


def off_by(error):
    """The reference plant with A and B both wrong."""
    scale = 1 + error
    modes = [ct.ss(scale * mode.A, scale * mode.B, mode.C, 0) for mode in SYSTEM.modes]
    return SYSTEM.replace(modes=modes)


@cache
def long_delays():
    """Each has 1,000 samples in its delay."""
    loops = {
        "reference": Loop(),
        "reference, noise of 0.01": Loop(noise=0.01),
        "reference, model 2% low": Loop(noise=FAINT, model=off_by(-0.02)),
        "reference, model 2% high": Loop(noise=FAINT, model=off_by(0.02)),
    }
    for label, plant in plants.all_plants().items():
        loops[label] = Loop(*plant, duration=0.3 if "every" in label else 2, noise=FAINT)
    return loops


@cache
def overheads():
    """Jobs with little to predict, and how many ticks each has."""
    short = Loop(SYSTEM.replace(delay=10 * DT))
    run, controller = Loop()(), Loop().controller
    readings = list(zip(run.x.T.copy(), run.modes.tolist(), strict=True))

    def replay():
        running = controller.start()
        return [running.step(x, mode=mode) for x, mode in readings]

    return {
        "a tick at N = 10": (short, short.ticks),
        "a tick of `StateFeedback`": (replace(short, kind=sd.StateFeedback), short.ticks),
        "setting up a run": (Loop(duration=DT), 1),
        "one `step()` call from Python": (replay, len(readings)),
    }


def microseconds(label):
    """The CPU time of one tick of a loop named above."""
    loop = long_delays().get(label)
    job, ticks = (loop, loop.ticks) if loop else overheads()[label]
    times = [cpu_seconds(job)]
    while sum(times) < 0.02:
        times.append(cpu_seconds(job))
    return 1e6 * np.median(times) / ticks


def random_run(seed):
    """The states, commands and switches of a noisy loop with sizes and a law of its own."""
    rng = np.random.default_rng(seed)
    n, count, m = 1 + seed % 18, *rng.integers([2, 1], [6, 4]).tolist()
    system, gains, x0 = plants.random(n, count, m, seed)
    if n == 1 or rng.random() < 0.5:
        levels = np.sort(rng.normal(size=count - 1))
        system = system.replace(law=sd.Threshold(rng.normal(size=n), levels, 0.01))
    system = system.replace(delay=rng.uniform(0.05, 1))
    run = Loop(system, gains, x0, duration=2, noise=0.01, dt=0.004)()
    return run.x, run.u, run.switch_times
