"""Checks for lab 3."""

from types import SimpleNamespace

import numpy as np

import swdelay as sd
from swdelay.blocks import BDSim

from . import filled, predictions, require, right

# For each input port: the output that should feed it, and what it is for.
_PLANT_SIDE = {
    ("plant", 0): ("line", 0, "the command, after it has been delayed"),
    ("plant", 1): ("selector", 0, "the mode that the plant is in now"),
    ("selector", 0): ("plant", 0, "the state that decides the plant's mode"),
}
_CONTROLLER_SIDE = {
    ("predictor", 0): ("plant", 0, "the measured state"),
    ("predictor", 1): ("selector", 0, "the mode from which the prediction starts"),
    ("predictor", 2): ("scheduler", 0, "each command at the moment when it is sent"),
    ("scheduler", 0): ("predictor", 0, "the state at the time when the command will act"),
    ("scheduler", 1): ("predictor", 1, "the mode at the time when the command will act"),
    ("line", 0): ("scheduler", 0, "the command"),
}


def _check_wires(wire, needs):
    """Let `wire` connect fresh blocks, and compare the result with `needs`."""
    system, gains = sd.reference_example()
    bd = BDSim(sysargs=False, toolboxes=False, graphics=False, quiet=True).blockdiagram()
    clock = bd.clock(0.01)
    blocks = {
        "plant": bd.SWITCHEDPLANT(system, external_mode=True),
        "selector": bd.MODESELECTOR(system.law),
        "predictor": bd.PREDICTOR(clock, system),
        "scheduler": bd.GAINSCHEDULER(gains),
        "line": bd.DELAYLINE(clock, system.delay),
    }
    wire(bd, SimpleNamespace(**blocks))
    names = {id(block): name for name, block in blocks.items()}
    feeds = {}
    for connection in bd.wirelist:
        start, end = (
            (names.get(id(plug.block), "other block"), plug.port)
            for plug in (connection.start, connection.end)
        )
        where = f"Input {end[1]} of the {end[0]}"
        require(end in needs, f"{where} is not one to wire in this exercise.")
        require(end not in feeds, f"{where} has two wires, and an input takes one.")
        feeds[end] = start
    for (name, port), (*source, purpose) in needs.items():
        where, feed = f"Input {port} of the {name}", feeds.get((name, port))
        require(feed, f"{where} has no wire. It needs {purpose}.")
        require(
            feed == tuple(source),
            f"{where} gets output {feed[1]} of the {feed[0]}, but it needs {purpose}.",
        )


def modes(answers):
    system, _ = sd.reference_example()

    def experiment(when):
        return (
            system.law([2, -1]) if when == "now" else sd.predict(system, [2, -1], 0, 1).mode
        )

    hint = "In which colour does the path start, and in which does it end?"
    predictions(answers, ("now", "one delay later"), (0, 1), experiment, hint)
    right("The first command will act in another mode than the one it was sent in.")


def plant_side(wire):
    _check_wires(wire, _PLANT_SIDE)
    right("The plant now chooses its own mode, and gets its input late.")


def controller_side(wire):
    _check_wires(wire, _CONTROLLER_SIDE)
    right("The loop is closed.")


def present_mode(wire):
    shortcut = ("selector", 0, "the mode that the plant is in now, for this experiment")
    _check_wires(wire, _CONTROLLER_SIDE | {("scheduler", 1): shortcut})
    right("The gain now follows the present mode.")


def frozen_model(model):
    system, _ = sd.reference_example()
    filled(model, "frozen")
    require(isinstance(model, sd.SwitchedSystem), "frozen should be a SwitchedSystem.")
    require(model.delay == system.delay, "Keep the delay: only the dynamics are frozen.")
    require(model.nmodes == 2, "Keep two modes, so that the law can still choose a gain.")
    for i, mode in enumerate(model.modes):
        require(
            np.array_equal(mode.A, system.modes[0].A)
            and np.array_equal(mode.B, system.modes[0].B),
            f"In region {i}, your model does not move as the plant's mode 0 does.",
        )
    right("This model never expects the dynamics to change.")


def what_breaks(answers, runs):
    def experiment(case):
        sizes = np.linalg.norm(runs[case].x, axis=1)
        if sizes[-1] > sizes[0]:
            return "grows"
        return "overshoots" if sizes.max() > 22 else "no harm"

    hint = "The scale is logarithmic. Read off the peak of each curve, and its end."
    cases = ("present mode", "frozen model")
    predictions(answers, cases, ("no harm", "overshoots", "grows"), experiment, hint)
    right("Both the state and the mode must be predicted, through every switch.")
