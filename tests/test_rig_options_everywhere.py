"""What a rig needs is stated once too, and gives the same numbers wherever it runs."""

import pickle
from functools import cache
from itertools import cycle

import control as ct
import numpy as np
import pytest
from diagrams import SIM, chain
from numpy.testing import assert_allclose

import swdelay as sd
from swdelay.blocks import diagram_response

DT, TICKS, START, BEFORE = 0.1, 30, [0.3, -0.2], 0.2
TIMES = DT * np.arange(TICKS + 1)
WIND = np.where(TIMES < 0.95, 0.1, -0.4)
A = np.array([[[-0.5, 1], [0, -1]], [[-0.8, 1], [-0.2, -1.3]]])
B = np.array([[0.2, 1], [1.5, -0.3]])


def plant(inputs=1, D=0.0, **delays):
    """The wind is its first input."""
    matrices = (
        np.c_[[0.4, -1], B[:, :inputs]],
        np.eye(inputs, 2),
        D * np.ones((inputs, 1 + inputs)),
    )
    names = ["wind", *(f"u[{j}]" for j in range(inputs))]
    modes = [ct.ss(each, *matrices, inputs=names) for each in A]
    constants = {"offsets": [0.1, 0], "output_offsets": np.full(inputs, 0.05)}
    law = sd.Threshold([1, 0], 0.5)
    return sd.SwitchedSystem(modes, law, disturbances="wind", **constants, **delays)


def scheduled(kind, load=None):
    def make(system):
        m = system.ninputs
        gains = [ct.lqr(each, B[:, :m], 3 * np.eye(2), np.eye(m))[0] for each in A]
        observer = None if load is None else sd.design_observer(system, 1.5, load=load)
        return kind(
            system, gains, DT, observer=observer, measured="wind", rate_limits=(-2, 3)
        )

    return make


def pi(system):
    K = np.linalg.inv(np.atleast_2d(system.modes[0].dcgain())[:, 1:])
    return ct.ss(0 * K, np.eye(len(K)), 0.3 * K, 0.5 * K)


PLANTS = {
    "one delay": plant(delay=0.27),
    "sensor delay": plant(delay=0.2, output_delay=0.15),
    "D": plant(D=0.1, delay=0.3),
    "delay per input": plant(2, delay=[0.1, 0.3]),
}
CONTROLLERS = {
    "predictor": scheduled(sd.PredictorFeedback),
    "predictor, load": scheduled(sd.PredictorFeedback, True),
    "state, observer": scheduled(sd.StateFeedback, False),
    "pi": lambda system: sd.OutputFeedback(pi(system), DT, limits=1.5, rate_limits=0.5),
    "smith": lambda s: sd.SmithPredictor(s, pi(s), DT, rate_limits=0.5, measured="wind"),
    "smith, blind": lambda system: sd.SmithPredictor(system, pi(system), DT),
}


@cache
def build(controller, system):
    return PLANTS[system], CONTROLLERS[controller](PLANTS[system])


@pytest.fixture(params=[(c, s) for c in CONTROLLERS for s in PLANTS], ids=" | ".join)
def case(request):
    return build(*request.param)


def run(system, controller, times=TIMES, **options):
    wind = {"wind": WIND[: len(times)]}
    return sd.closed_loop_response(
        system, controller, times, START, reference=1, disturbance=wind, **options
    )


def reads(controller, name):
    return name in controller.to_iosystem().input_labels


def test_running_step(case):
    """The run's own readings are played to it, with losses and a delay that varies."""
    system, controller = case
    rng, reads_state = np.random.default_rng(0), reads(controller, "mode")
    lost = (np.arange(TICKS + 1) % 7 == 3) | (np.arange(TICKS + 1) == 4)
    extra = np.zeros(TICKS + 1)
    if system.ninputs == 1:
        extra[5:] = rng.uniform(-0.15, np.linspace(0.1, 0.8, TICKS - 4))
        extra[[9, 20, 21]] = np.inf
    noise = np.where(lost, np.nan, np.zeros((2 if reads_state else system.noutputs, 1)))
    options = {"input_history": np.full(system.ninputs, BEFORE), "bumpless": True}
    expected = run(system, controller, noise=noise, extra_delay=extra, **options)
    x, modes = expected.y, [None] * len(TIMES)
    if reads_state:
        late = np.maximum(TIMES - system.output_delay, 0)
        times, at = np.unique(np.r_[TIMES, late].round(12), return_inverse=True)
        ticks = (times / DT + 1e-9).astype(int)
        fine = sd.closed_loop_response(
            system,
            controller,
            times,
            START,
            reference=1,
            disturbance={"wind": WIND[ticks]},
            noise=noise[:, ticks],
            extra_delay=extra[ticks],
            **options,
        )
        x, modes = fine.x[:, at[len(TIMES) :]], fine.modes[at[len(TIMES) :]]

    running, commands = controller.start(**options), []
    for k in range(TICKS + 1):
        if k in (2, 12):
            running = pickle.loads(pickle.dumps(running))
        told = {"disturbance": {"wind": WIND[k]}} if reads(controller, "wind") else {}
        reading = None if lost[k] else x[:, k]
        commands.append(
            running.step(reading, modes[k], reference=1, extra_delay=extra[k], **told)
        )
    assert_allclose(np.transpose(commands), expected.u, atol=1e-9)


@pytest.mark.parametrize("names", list(zip(CONTROLLERS, cycle(PLANTS))), ids=" | ".join)
def test_to_iosystem(names):
    system, controller = build(*names)
    parts = system.to_iosystem(DT), controller.to_iosystem(extra_inputs="reference")
    references = [name for name in parts[1].input_labels if name.startswith("reference")]
    loop = ct.interconnect(
        parts,
        inputs=["wind", *references],
        outputs=parts[1].output_labels,
        check_unused=False,
    )
    times = TIMES[:14]
    given = np.r_[[WIND[:14]], np.ones((len(references), 14))]
    joined = ct.input_output_response(loop, times, given, [*START, 0])
    assert_allclose(joined.y, run(system, controller, times).u, atol=1e-10)


def test_diagram(case):
    (system, controller), bd = case, SIM.blockdiagram()
    history = np.full(system.ninputs, BEFORE)
    expected = run(system, controller, input_history=history, bumpless=True)
    plant = bd.SWITCHEDPLANT(system, x0=START)
    block = bd.CONTROLLER(
        controller, history if system.ninputs > 1 else None, bumpless=True
    )
    together, wind = bd.MUX(system.ninputs), bd.STEP(T=1, off=WIND[0], on=WIND[-1])
    for j, delay in enumerate(np.broadcast_to(system.delay, system.ninputs)):
        line = bd.DELAYLINE(None, delay, BEFORE)
        if system.ninputs > 1:
            chain(bd, block, bd.INDEX([j]), line, together[j])
        else:
            chain(bd, block, line, together[j])
    bd.connect(together, plant.u)
    bd.connect(wind, plant.disturbance)
    if reads(controller, "wind"):
        bd.connect(wind, block.disturbance)
    reads_state = reads(controller, "mode")
    first = START if reads_state else expected.y[:, 0]
    sensor = [bd.DELAYLINE(None, system.output_delay, first)] if system.output_delay else []
    chain(bd, plant.x if reads_state else plant.y, *sensor, block.measurement)
    bd.connect(bd.CONSTANT(1), block.reference)
    assert_allclose(diagram_response(bd, TIMES, [block]).outputs, expected.u, atol=1e-9)


def test_rate_limits_hold_and_act(case):
    system, controller = case
    slow = pickle.loads(pickle.dumps(controller.replace(rate_limits=(-0.2, 0.3))))
    rates = np.diff(run(system, slow).u, prepend=0) / DT
    assert rates.min() >= -0.2 - 1e-12 and rates.max() == pytest.approx(0.3)
