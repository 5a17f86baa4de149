"""DELAYSYSTEM, and diagrams as delay systems."""

import math
from itertools import pairwise

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import swdelay as sd
from swdelay.blocks import BDSim, diagram_response, linearize

s = ct.tf("s")
POINTS = np.array([0.05j, 0.9j, 1 + 7j])
LAGS = ct.combine_tf([[1 / (s + 1), 0.5 / (2 * s + 1)], [s / (s + 3) / 4, 1 / (s + 1)]])
PROCESS = sd.DelaySystem(LAGS, [[0.3, 1.1], [0.75, 0.3]])


@pytest.fixture
def bd():
    return BDSim().blockdiagram()


def chain(bd, *blocks):
    for first, second in pairwise(blocks):
        bd.connect(
            *(each if hasattr(each, "port") else each[0] for each in (first, second))
        )
    return blocks[0], blocks[-1]


@pytest.mark.parametrize(
    "system",
    [
        sd.delay(0.7),
        2 + sd.delay(1) / s,
        sd.feedback(0.5 * sd.delay(1)),
        sd.feedback(PROCESS),
    ],
)
def test_the_block_steps_as_its_system_does_and_linearises_to_it(bd, system):
    level = np.eye(system.ninputs)[0]
    source, block = chain(bd, bd.CONSTANT(level), bd.DELAYSYSTEM(system))
    times = np.linspace(0, 6, 44)
    run = diagram_response(bd, times, watch=[block])
    assert_allclose(run.y, system.step_response(times).y[:, 0], atol=1e-8)
    assert_allclose(linearize(bd, source, block)(POINTS), system(POINTS), rtol=1e-12)


def test_a_sampled_controller_drives_the_block(bd):
    plant, C = 1 / (s + 1) * sd.delay(0.35) + 0.5 / (s + 2) * sd.delay(1), 0.3 + 0.3 / s
    sampled = C.sample(0.1, "tustin")
    block = bd.DELAYSYSTEM(plant)
    controller = bd.CONTROLLER(sd.OutputFeedback(sampled, 0.1))
    chain(bd, controller, block, controller.measurement)
    bd.connect(bd.CONSTANT(1), controller.reference)
    times = np.arange(100) / 10
    expected = ct.step_response(ct.feedback(plant.sample(0.1) * ct.ss(sampled)), times)
    assert_allclose(diagram_response(bd, times, [block]).y[0], expected.outputs, atol=1e-9)


def test_the_block_refuses_what_it_cannot_do(bd):
    with pytest.raises(Exception, match="starts at rest"):
        bd.DELAYSYSTEM(PROCESS, x0=1)
    chain(bd, bd.CONSTANT([1, 1]), bd.DELAYSYSTEM(PROCESS), bd.NULL())
    with pytest.raises(Exception, match="only on the exact engine"):
        bd.runtime.run(bd, 1, solver="RK45")


@pytest.mark.parametrize(("root", "error"), [(np.sqrt, 1e-12), (math.sqrt, 1e-8)])
def test_a_tank_in_a_loop_with_a_line(bd, root, error):
    wanted, miss = bd.STEP(T=5, off=4, on=5, name="wanted"), bd.SUM("+-")
    valve = bd.FUNCTION(lambda e: 2 + 0.3 * e, name="valve")
    pipe, net = bd.DELAYLINE(None, 1.5, history=2), bd.SUM("+-")
    level = bd.INTEGRATOR(x0=4, name="level")
    chain(
        bd,
        wanted,
        miss,
        valve,
        bd.CLIP(0.0, 9.0),
        bd.RATELIMIT(1),
        pipe,
        net,
        level,
        miss[1],
    )
    chain(bd, level, bd.FUNCTION(lambda h: root(h)), net[1])
    model = linearize(bd, [wanted, "valve"], [level, valve])
    G = np.exp(-1.5 * POINTS) / (POINTS + 0.25)
    expected = np.array([[0.3 * G, G], [0.3 + 0 * G, 1 + 0 * G]]) / (1 + 0.3 * G)
    assert_allclose(model(POINTS), expected, rtol=error)
    assert (model.input_labels, model.output_labels) == (
        ["wanted", "valve"],
        ["level", "valve"],
    )
    assert diagram_response(bd, 4, [level]).outputs[0, -1] == pytest.approx(4)


def test_a_switched_plant_gives_its_present_mode(bd):
    system = sd.SwitchedSystem(
        [ct.ss(-1, 1, 1, 0), ct.ss(-3, 2, 1, 0.5)], sd.Threshold(1, 1)
    )
    plant, line = bd.SWITCHEDPLANT(system, x0=2), bd.VARIABLEDELAY(2)
    source, _ = chain(bd, bd.WAVEFORM("sine"), line, plant)
    bd.connect(bd.CONSTANT(0.8), line.delay)
    expected = system.modes[1](POINTS) * np.exp(-0.8 * POINTS)
    assert_allclose(linearize(bd, source, plant.y)(POINTS), expected, rtol=1e-12)


def test_a_smooth_join_is_no_corner(bd):
    ends = chain(bd, bd.CONSTANT(0.0), bd.FUNCTION(lambda v: 2 * v + v * abs(v)))
    assert linearize(bd, *ends).dcgain() == 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda bd: bd.ZOH(bd.clock(0.1)), "has a clock"),
        (lambda bd: bd.DELAYLINE(bd.clock(0.1), 1), "has a clock"),
        (lambda bd: bd.QUANTIZER(0.1), "passes no small signal"),
        (lambda bd: bd.CLIP(0.0, 1.0), "corner"),
        (lambda bd: bd.FRICTION(1), "corner or a jump"),
        (lambda bd: bd.SQRT(), "slope"),
        (
            lambda bd: bd.FUNCTION(lambda u: u + np.random.default_rng().random()),
            "random numbers",
        ),
        (lambda bd: bd.RATELIMIT(1, x0=3), "away from its input"),
    ],
)
def test_a_block_with_no_linear_model_is_named(bd, make, message):
    source, block = chain(bd, bd.CONSTANT(0.0), make(bd))
    with pytest.raises(ValueError, match=f"{block.name}.*{message}"):
        linearize(bd, source, block)


def test_wrong_ports_are_named(bd):
    source, block = chain(bd, bd.CONSTANT(0.0), bd.GAIN(2))
    with pytest.raises(ValueError, match="outputs must name"):
        linearize(bd, source, "speed")
    with pytest.raises(TypeError, match="inputs must be blocks"):
        linearize(bd, [], block)
