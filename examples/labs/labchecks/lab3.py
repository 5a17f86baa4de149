"""Checks for lab 3."""

import re
import warnings
from types import SimpleNamespace

import numpy as np

import swdelay as sd
from swdelay.blocks import BDSim

from . import NotYet, filled, predictions, require, right

# For each input: the output that should feed it, and what it is for.
_PLANT_SIDE = {
    "plant.u": ("line.delayed", "the command, after it has been delayed"),
    "plant.mode": ("selector.mode", "the mode that the plant is in now"),
    "selector.x": ("plant.x", "the state that decides the plant's mode"),
}
_CONTROLLER_SIDE = {
    "predictor.x": ("plant.x", "the measured state"),
    "predictor.mode": ("selector.mode", "the mode from which the prediction starts"),
    "predictor.u": ("scheduler.u", "each command at the moment when it is sent"),
    "scheduler.x": ("predictor.x_ahead", "the state when the command will act"),
    "scheduler.mode": ("predictor.mode_ahead", "the mode when the command will act"),
    "line.signal": ("scheduler.u", "the command"),
}
_INPUTS = {
    "plant": ["u", "mode"],
    "selector": ["x"],
    "line": ["signal"],
    "predictor": ["x", "mode", "u"],
    "scheduler": ["x", "mode"],
}
_OUTPUTS = {
    "plant": ["x"],
    "selector": ["mode"],
    "line": ["delayed"],
    "predictor": ["x_ahead", "mode_ahead"],
    "scheduler": ["u"],
}
_WRONG_END = {"input": "start", "output": "end"}


def _port(plug, ports, side):
    """The name of one end of a wire."""
    block = plug.block.name
    require(block in ports, "Wire the five blocks alone, and add none.")
    require(
        plug.port < len(ports[block]),
        f"One wire uses an {side} that the {block} does not have. In bd.connect, the "
        "output comes first and the input second.",
    )
    return f"{block}.{ports[block][plug.port]}"


def _check_wires(wire, needs):
    """Let `wire` connect fresh blocks, and compare the result with `needs`."""
    system, gains = sd.reference_example()
    bd = BDSim(sysargs=False, toolboxes=False, graphics=False, quiet=True).blockdiagram()
    clock = bd.clock(0.01)
    blocks = SimpleNamespace(
        plant=bd.SWITCHEDPLANT(system, external_mode=True, name="plant"),
        selector=bd.MODESELECTOR(system.law, name="selector"),
        predictor=bd.PREDICTOR(clock, system, name="predictor"),
        scheduler=bd.GAINSCHEDULER(gains, name="scheduler"),
        line=bd.DELAYLINE(clock, system.delay, name="line"),
    )
    # A wire keeps only the numbers of its ports, so predictor.x as a start would pass for
    # predictor.x_ahead. The diagram warns of such a name as the wire is made.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wire(bd, blocks)
    for warning in caught:
        misused = re.match(r"(\S+) is an (input|output)", str(warning.message))
        if misused:
            name, side = misused.groups()
            raise NotYet(
                f"{name} is an {side}, so no wire can {_WRONG_END[side]} there. In "
                "bd.connect, the output comes first and the input second. The table of "
                "blocks lists both."
            )
    feeds = {}
    for connection in bd.wirelist:
        start = _port(connection.start, _OUTPUTS, "output")
        end = _port(connection.end, _INPUTS, "input")
        require(end in needs, f"{end} is not an input to wire in this exercise.")
        require(end not in feeds, f"{end} has two wires, and an input takes one.")
        feeds[end] = start
    for end, (start, purpose) in needs.items():
        require(end in feeds, f"{end} has no wire. It needs {purpose}.")
        require(feeds[end] == start, f"{end} gets {feeds[end]}, but it needs {purpose}.")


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
    shortcut = ("selector.mode", "the mode that the plant is in now, for this experiment")
    _check_wires(wire, _CONTROLLER_SIDE | {"scheduler.mode": shortcut})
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
