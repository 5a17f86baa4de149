"""The blocks' parameters: set later, left out, or saved by bdsim's editor."""

import inspect

import control as ct
import numpy as np
import pytest
from diagrams import SIM, chain, rerun, run, wire_loop
from independent import mode
from numpy.testing import assert_allclose

import swdelay as sd

pytestmark = pytest.mark.usefixtures("solver")

X0 = [2, -1]
SYSTEM, GAINS = sd.reference_example(0.3)


def expected(times, system=SYSTEM, gains=GAINS, x0=X0, history=0, **options):
    controller = sd.PredictorFeedback(system, gains, 0.05, **options)
    return sd.closed_loop_response(system, controller, times, x0, input_history=history).x.T


def loop(history=0):
    """The paper's loop, with a predictor that is told neither x0 nor the history."""
    bd = SIM.blockdiagram()
    clock = bd.clock(0.05)
    plant, predictor = bd.SWITCHEDPLANT(SYSTEM, X0), bd.PREDICTOR(clock, SYSTEM)
    scheduler, line = bd.GAINSCHEDULER(GAINS), bd.DELAYLINE(clock, 0.3, history)
    bd.connect(plant[0:2], predictor[0:2])
    bd.connect(predictor[0:2], scheduler[0:2])
    chain(bd, scheduler, line, plant.u)
    return bd, scheduler, predictor


def test_a_delay_set_between_runs():
    bd = SIM.blockdiagram()
    line = bd.DELAYLINE(bd.clock(0.1), 0.5)
    chain(bd, bd.CONSTANT(1), line, bd.INTEGRATOR())
    bd.compile()
    for delay in (0.2, 0, 0.75):
        line.delay = delay
        assert rerun(bd, 1).x[-1, 0] == pytest.approx(1 - delay)
    settings = {"delayline.0:history": 3, "integrator.0:x0": 1}
    assert rerun(bd, 1, setparam=settings).x[-1, 0] == pytest.approx(3.5)


def test_every_parameter_of_the_loop_by_setparam():
    bd = SIM.blockdiagram()
    wire_loop(bd, bd.clock(0.05), SYSTEM, GAINS, X0)
    run(bd, 0.2)
    system, gains = sd.reference_example(0.17, 0.2)[0], -0.9 * np.array(GAINS)
    settings = {
        "switchedplant.0": {"system": system, "x0": [1, 1]},
        "modeselector.0": {"law": system.law},
        "predictor.0": {"system": system, "x0": None, "history": None, "method": "euler"},
        "gainscheduler.0": {"gains": gains, "sign": 1},
        "delayline.0": {"delay": 0.17, "history": np.cos},
    }
    flat = {f"{b}:{k}": v for b, values in settings.items() for k, v in values.items()}
    out = rerun(bd, 1.5, setparam=flat)
    right = expected(out.t, system, gains, [1, 1], np.cos, sign=1, method="euler")
    assert_allclose(out.x, right, atol=1e-5)


def test_a_parameter_cannot_be_set_during_a_run():
    bd = SIM.blockdiagram()
    line = bd.DELAYLINE(bd.clock(0.1), 0.5)
    chain(bd, bd.CONSTANT(1), line, bd.INTEGRATOR())
    bd.connect(line, bd.EVENT("+", lambda *_: setattr(line, "delay", 0)))
    with pytest.raises(RuntimeError, match="during a run"):
        run(bd, 1)


def test_a_new_system_that_closes_an_algebraic_loop_is_refused():
    bd = SIM.blockdiagram()
    plant = bd.SWITCHEDPLANT(sd.SwitchedSystem(mode(-1)))
    chain(bd, plant.y, bd.GAIN(-1), plant.u)
    bd.compile()
    plant.system = sd.SwitchedSystem(ct.ss(-1, 1, 1, 1))
    with pytest.raises(RuntimeError, match="algebraic loop"):
        rerun(bd, 1)


@pytest.mark.parametrize(
    ("block", "name", "value", "message"),
    [
        ("delayline", "delay", -1, "delay must"),
        ("delayline", "interpolation", "cubic", "interpolation must"),
        ("delayline", "clock", SIM.blockdiagram().clock(1), r"bd\.DELAYLINE"),
        ("predictor", "x0", [1, 2, 3], "x0 must"),
        ("predictor", "history", [1, 2, 3], "history must"),
        ("predictor", "system", sd.SwitchedSystem(mode(0)), r"ports.*bd\.PREDICTOR"),
        ("switchedplant", "system", sd.SwitchedSystem(mode(0)), r"ports.*new block"),
        ("switchedplant", "external_mode", False, r"bd\.SWITCHEDPLANT"),
        ("gainscheduler", "sign", 2, "sign must"),
        ("modeselector", "law", 2, "law must"),
    ],
)
def test_a_bad_value_is_refused_and_the_old_one_kept(block, name, value, message):
    bd = SIM.blockdiagram()
    wire_loop(bd, bd.clock(0.05), SYSTEM, GAINS, X0)
    block = bd[f"{block}.0"]
    before = getattr(block, name)
    with pytest.raises((ValueError, TypeError), match=message):
        setattr(block, name, value)
    assert getattr(block, name) is before


@pytest.mark.parametrize("history", [0, 1.5, np.cos, np.arange(6)])
def test_a_predictor_finds_its_state_and_history(history):
    bd, scheduler, predictor = loop(history)
    bd.connect(scheduler, predictor.u)
    out = run(bd, 1)
    assert_allclose(out.x, expected(out.t, history=history), atol=1e-6)


@pytest.mark.parametrize("trouble", ["no delay line directly", "different histories"])
def test_a_predictor_warns_of_a_history_in_doubt(trouble):
    bd, scheduler, predictor = loop(history=1)
    if "different" in trouble:
        bd.connect(scheduler, predictor.u, bd.DELAYLINE(bd.clock(0.05), 0.3, history=2))
    else:
        chain(bd, scheduler, bd.GAIN(1), predictor.u)
    with pytest.warns(UserWarning, match=f"delayline.0.*{trouble}.*history="):
        run(bd, 0.2)
    predictor.history = 1
    out = rerun(bd, 1)
    assert_allclose(out.x, expected(out.t, history=1), atol=1e-6)


@pytest.mark.parametrize(
    "name", ["SWITCHEDPLANT", "MODESELECTOR", "DELAYLINE", "PREDICTOR", "GAINSCHEDULER"]
)
def test_the_editor_reads_each_default_and_may_save_null(name):
    bd = SIM.blockdiagram()
    factory = getattr(bd, name)
    given = {
        "clock": bd.clock(1),
        "delay": 1,
        "system": SYSTEM,
        "law": SYSTEM.law,
        "gains": 1,
    }
    parameters = list(inspect.signature(factory).parameters.values())[:-1]
    needed = {p.name: given[p.name] for p in parameters if p.default is p.empty}
    defaults = {p.name: p.default for p in parameters if p.name not in needed}
    plain, saved = factory(**needed), factory(**needed, **dict.fromkeys(defaults))
    fields = SIM.load_blocks(False, toolboxes=False)[name]["params"]
    for key, default in defaults.items():
        assert np.array_equal(getattr(saved, key), getattr(plain, key))
        assert (
            fields[key][1]
            .rstrip(".")
            .replace('"', "'")
            .endswith(f"defaults to {default!r}")
        )
