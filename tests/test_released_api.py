"""Programs written for a release keep working.

released_api.json describes the interface of each release, under its commit. Anything may be
added beside them. To record one more, install it and run this file with its commit:

    python tests/test_released_api.py COMMIT
"""

import argparse
import inspect
import json
import pkgutil
import sys
import tomllib
from contextlib import suppress
from inspect import Parameter
from pathlib import Path
from unittest import mock

import control as ct
import numpy as np
import pytest

import swdelay as sd
import swdelay.blocks

RECORD = Path(__file__).with_name("released_api.json")
RELEASES = json.loads(RECORD.read_text("utf-8"))
REQUIRED = "required"


def signature(function):
    """The kind and default of each parameter, in order."""
    return {
        p.name: f"{p.kind.name} {REQUIRED if p.default is p.empty else repr(p.default)}"
        for p in inspect.signature(function).parameters.values()
    }


def signature_breaks(old, new):
    """Why some call that fitted the old signature would not do the same under the new."""
    for place, (name, entry) in enumerate(old.items()):
        kind, default = entry.split(" ", 1)
        if kind.startswith("VAR_"):
            if entry not in new.values():
                yield f"*{name} is gone"
        elif name not in new:
            yield f"{name} is gone"
        else:
            new_kind, new_default = new[name].split(" ", 1)
            if new_kind not in (kind, Parameter.POSITIONAL_OR_KEYWORD.name):
                yield f"{name} became {new_kind}"
            elif kind.startswith("POSITIONAL") and list(new).index(name) != place:
                yield f"{name} has moved"
            if default != REQUIRED and new_default not in (default, "None"):
                yield f"the default of {name} went from {default} to {new_default}"
    swallowed = any(entry.startswith("VAR_POSITIONAL") for entry in old.values())
    for name, entry in new.items():
        if name in old or entry.startswith("VAR_"):
            continue
        if entry.endswith(f" {REQUIRED}"):
            yield f"{name} is new and has no default"
        elif swallowed and entry.startswith("POSITIONAL"):
            yield f"{name} takes what went to *args"


def exported():
    return {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (sd, swdelay.blocks)
        for name in package.__all__
    }


def empty_diagram():
    options = {"sysargs": False, "toolboxes": False, "quiet": True, "graphics": False}
    return swdelay.blocks.BDSim(**options).blockdiagram()


def returned_objects():
    """One of everything that users get to hold."""
    plant = sd.SwitchedSystem(ct.ss(1, 1, 1, 0), delay=0.2)
    controller = sd.PredictorFeedback(plant, 3, 0.1)
    response = sd.ideal_response(plant, 3, 1, 1)
    design = sd.design_gains(plant, 1)
    lag = sd.SwitchedSystem(ct.ss(-1, 1, 1, 0), delay=0.2)
    pi = ct.tf([1, 1], [1, 0])
    bd = empty_diagram()
    bd.connect(bd.TIME(), bd.DELAYLINE(None, 0.5, name="late"))
    return {
        "system": plant,
        "MaxQuadratic": sd.MaxQuadratic([1, 2]),
        "MinQuadratic": sd.MinQuadratic([1, 2]),
        "Threshold": sd.Threshold(1, 0),
        "Ellipsoidal": sd.Ellipsoidal(1, 1),
        "Polyhedral": sd.Polyhedral([(1, 0), (-1, 0)]),
        "FunctionLaw": sd.FunctionLaw(len, 2),
        "PredictorFeedback": controller,
        "StateFeedback": sd.StateFeedback(plant, 3, 0.1),
        "GuardLaw": sd.GuardLaw([[(0, [-1], 0)], [(0, [1], 0)]]),
        "Observer": sd.design_observer(plant, 1, load=True),
        "OutputFeedback": sd.OutputFeedback(pi, 0.1),
        "SmithPredictor": sd.SmithPredictor(lag, pi, 0.1),
        "diagram response": swdelay.blocks.diagram_response(bd, 1, watch=["late"]),
        "running controller": controller.start(),
        "prediction": sd.predict(plant, 1, 0, 0.1),
        "response": response,
        "design": design,
        "certificate": design.certificate,
        "trace": sd.certify(plant, 3).trace(response),
        "sweep": sd.sweep(lambda a: a, {"a": [1]}),
        "margin": sd.delay_margin(plant, controller, 1, max_delay=0.3),
    }


def members(thing):
    """Our own public attributes, with None, and methods, with their signatures."""
    ours = [kind for kind in type(thing).__mro__ if kind.__module__.startswith("swdelay")]
    names = {*getattr(thing, "__dict__", ()), *(name for k in ours for name in vars(k))}
    if isinstance(thing, ct.TimeResponseData):  # its attributes vary with its version
        names -= set(vars(ct.TimeResponseData(np.arange(2), np.ones(2), issiso=True)))
    special = {"__call__", "__bool__", "__iter__", "__len__", "__getitem__"}
    names |= special.intersection(dir(thing))
    found = {}
    for name in sorted(n for n in names if not n.startswith("_") or n in special):
        value = getattr(thing, name)
        found[name] = signature(value) if inspect.ismethod(value) else None
    return found


def ports():
    """The names of the inputs and outputs of blocks and I/O systems, in order."""
    system, gains = sd.reference_example(delay=0)
    bd = empty_diagram()
    clock = bd.clock(0.1)
    lag = sd.SwitchedSystem(ct.ss(-1, 1, 1, 0), delay=0.2)
    observer = sd.design_observer(lag, 1, load=True)
    pi = sd.OutputFeedback(ct.tf([1, 1], [1, 0]), 0.1)
    observed = sd.PredictorFeedback(lag, 1, 0.1, observer=observer)
    blocks = {
        "SWITCHEDPLANT": bd.SWITCHEDPLANT(system, x0=0),
        "SWITCHEDPLANT, external mode": bd.SWITCHEDPLANT(system, x0=0, external_mode=True),
        "MODESELECTOR": bd.MODESELECTOR(system.law),
        "PREDICTOR": bd.PREDICTOR(clock, system, x0=0),
        "GAINSCHEDULER": bd.GAINSCHEDULER(gains),
        "DELAYLINE": bd.DELAYLINE(clock, 0.5),
        "OBSERVER": bd.OBSERVER(clock, lag, observer),
        "CONTROLLER": bd.CONTROLLER(pi),
        "CONTROLLER, of the state": bd.CONTROLLER(sd.StateFeedback(system, gains, 0.1)),
        "CONTROLLER, extra inputs": bd.CONTROLLER(
            observed, extra_inputs=["feedforward", "applied"]
        ),
    }
    iosystems = {
        "system.to_iosystem": system.to_iosystem(0.1),
        "controller.to_iosystem": sd.PredictorFeedback(system, gains, 0.1).to_iosystem(),
        "OutputFeedback.to_iosystem": pi.to_iosystem(),
        "controller.to_iosystem, with an observer": observed.to_iosystem(),
    }
    return {
        name: [list(block._inport_names), list(block._outport_names)]
        for name, block in blocks.items()
    } | {name: [io.input_labels, io.output_labels] for name, io in iosystems.items()}


def commands():
    """Each command's arguments, written as a signature."""
    project = Path(sd.__file__).parents[1] / "pyproject.toml"
    if not project.exists():  # an installed wheel
        project = RECORD.parents[1] / "pyproject.toml"
    scripts = tomllib.loads(project.read_text("utf-8"))["project"]["scripts"]
    main = pkgutil.resolve_name(scripts["swdelay"])
    with (
        mock.patch.object(
            argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
        ) as parse,
        suppress(SystemExit),
    ):
        main([])

    def walk(name, parser):
        arguments = {}
        for action in sorted(parser._actions, key=lambda each: bool(each.option_strings)):
            if isinstance(action.choices, dict):
                for command, child in action.choices.items():
                    yield from walk(f"{name} {command}", child)
                continue
            default = REQUIRED if action.required else repr(action.default)
            kind = "KEYWORD_ONLY" if action.option_strings else "POSITIONAL_ONLY"
            for flag in action.option_strings or [action.dest]:
                arguments[flag] = f"{kind} {default}"
        yield name, arguments

    return dict(walk("swdelay", parse.call_args.args[0]))


def describe():
    signatures = {name: signature(thing) for name, thing in exported().items()}
    # Users get these from functions, and their constructors take private things.
    for name in ("Certificate", "SwitchedResponse"):
        signatures[f"swdelay.{name}"] = None
    for owner, thing in returned_objects().items():
        signatures |= {f"{owner}.{name}": found for name, found in members(thing).items()}
    return {"names": signatures | commands(), "ports": ports()}


@pytest.fixture(scope="module")
def today():
    return describe()


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_takes_the_released_calls(release, today):
    present, breaks = today["names"], []
    for name, old in RELEASES[release]["names"].items():
        if name not in present:
            breaks.append(f"{name} is gone")
        elif old is not None:
            new = present[name]
            reasons = ["it is no method"] if new is None else signature_breaks(old, new)
            breaks += [f"{name}: {reason}" for reason in reasons]
    assert breaks == []


@pytest.mark.parametrize("release", RELEASES)
def test_ports_keep_their_names_and_order(release, today):
    present = today["ports"]
    for name, (inputs, outputs) in RELEASES[release]["ports"].items():
        # A new input would be left without a wire, but a new output harms nobody.
        assert present[name][0] == inputs, name
        assert present[name][1][: len(outputs)] == outputs, name


@pytest.mark.parametrize(
    ("new", "reason"),
    [
        (lambda a, b=1, *, c=2: 0, None),
        (lambda a=0, b=None, c=2, *, d=3, **more: 0, None),
        (lambda a, *, c=2: 0, "b is gone"),
        (lambda a, d=0, b=1, *, c=2: 0, "b has moved"),
        (lambda a, *, b=1, c=2: 0, "b became KEYWORD_ONLY"),
        (lambda a, b=5, *, c=2: 0, "the default of b went from 1 to 5"),
        (lambda a, b, *, c=2: 0, "the default of b went from 1 to required"),
        (lambda a, b=1, *, c=2, d: 0, "d is new and has no default"),
    ],
)
def test_the_comparison_tells_additions_from_breaks(new, reason):
    old = signature(lambda a, b=1, *, c=2: 0)
    assert next(signature_breaks(old, signature(new)), None) == reason


def as_json(value, depth=0):
    """The record, with one line for each name."""
    if depth == 3:
        return json.dumps(value)
    indent = " " * depth
    lines = [f'{indent} "{key}": {as_json(each, depth + 1)}' for key, each in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


if __name__ == "__main__":
    RECORD.write_text(as_json(RELEASES | {sys.argv[1]: describe()}) + "\n", "utf-8")
