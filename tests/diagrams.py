"""Diagrams that several tests of the blocks use."""

from itertools import pairwise

import numpy as np

from swdelay.blocks import BDSim

SIM = BDSim(sysargs=False, toolboxes=False, quiet=True, graphics=False, progress=False)
CHOSEN = {}


def wire_controller(bd, clock, system, gains, x0, x, mode, history=0, method="exact"):
    """Predictor, scheduler and delay line, fed by two plugs. Returns the line."""
    predictor = bd.PREDICTOR(clock, system, x0=x0, history=history, method=method)
    scheduler = bd.GAINSCHEDULER(gains)
    line = bd.DELAYLINE(clock, system.delay, history=history)
    bd.connect(x, predictor[0])
    bd.connect(mode, predictor[1])
    bd.connect(predictor[0], scheduler[0])
    bd.connect(predictor[1], scheduler[1])
    bd.connect(scheduler, line, predictor[2])
    return line


def wire_loop(bd, clock, system, gains, x0, external=True, **options):
    """The paper's loop. Returns the plant."""
    plant = bd.SWITCHEDPLANT(system, x0=x0, external_mode=external)
    if external:
        mode = bd.MODESELECTOR(system.law)
        bd.connect(plant[0], mode)
        bd.connect(mode, plant[1])
    else:
        mode = plant[1]
    line = wire_controller(bd, clock, system, gains, x0, plant[0], mode, **options)
    bd.connect(line, plant[0])
    return plant


def run(bd, T, **options):
    bd.compile()
    return rerun(bd, T, **options)


def rerun(bd, T, sim=SIM, **options):
    """Run without compiling, on the solver that the fixture `solver` has chosen."""
    return sim.run(bd, T=T, **(CHOSEN | options))


def chain(bd, *ports):
    for source, target in pairwise(ports):
        bd.connect(source, target)


def summed(bd, signs, *sources):
    total = bd.SUM(signs)
    for port, source in enumerate(sources):
        bd.connect(source, total[port])
    return total


def changes(out, column=0):
    """When a watched signal changes; bdsim logs the old value at that instant."""
    return out.t[np.flatnonzero(np.diff(out.y[:, column]))]
