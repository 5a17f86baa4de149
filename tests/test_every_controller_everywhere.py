"""Each controller is stated once, so every way of running it gives the same numbers."""

import pickle
from functools import cache
from itertools import cycle, pairwise
from typing import Any, NamedTuple

import control as ct
import numpy as np
import pytest
from diagrams import SIM, chain
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import swdelay as sd
from swdelay.blocks import diagram_response

# The limits are tight so that they act, which puts some set points out of reach.
pytestmark = pytest.mark.filterwarnings("ignore:reference.*outside the limits")

DT, TICKS, START = 0.1, 40, [0.3, -0.2]
A = np.array([[[-0.5, 1], [0, -1]], [[-0.8, 1], [-0.2, -1.3]]])
B = np.array([[0.2, 1], [1.5, -0.3]])


def plant(inputs=1, D=0.0, switched=True, **delays):
    matrices = B[:, :inputs], np.eye(inputs, 2), D * np.eye(inputs)
    modes = [ct.ss(each, *matrices) for each in A[: 1 + switched]]
    return sd.SwitchedSystem(
        modes, sd.Threshold([1, 0], 0.5) if switched else None, **delays
    )


def gains(system):
    weights = 3 * np.eye(2), np.eye(system.ninputs)
    return [ct.lqr(mode, *weights)[0] for mode in system.modes]


def scheduled(kind, load=None, **options):
    def make(system):
        observer = None if load is None else sd.design_observer(system, 1.5, load=load)
        return kind(system, gains(system), DT, observer=observer, **options)

    return make


def pi(system):
    K = np.linalg.inv(np.atleast_2d(system.modes[0].dcgain()))
    return ct.ss(0 * K, np.eye(len(K)), 0.3 * K, 0.5 * K)


PLANTS = {
    "whole delay": plant(delay=0.3),
    "fractional delay": plant(delay=0.27, switched=False),
    "sensor delay": plant(delay=0.2, output_delay=0.15),
    "delay per input": plant(2, delay=[0.12, 0.35]),
    "D and every delay": plant(2, 0.1, False, delay=[0.3, 0.14], output_delay=0.1),
}
CONTROLLERS = {
    "predictor": (scheduled(sd.PredictorFeedback), None),
    "predictor, limits": (scheduled(sd.PredictorFeedback, limits=(-1, 0.9)), 1),
    "predictor, observer": (scheduled(sd.PredictorFeedback, False), None),
    "predictor, load, limits": (scheduled(sd.PredictorFeedback, True, limits=1.5), 1),
    "euler": (scheduled(sd.PredictorFeedback, method="euler"), 1),
    "state": (scheduled(sd.StateFeedback), 1),
    "state, observer, limits": (scheduled(sd.StateFeedback, False, limits=0.2), None),
    "state, load": (scheduled(sd.StateFeedback, True), 1),
    "pi, limits": (lambda system: sd.OutputFeedback(pi(system), DT, limits=1.5), 1),
    "smith": (lambda system: sd.SmithPredictor(system, pi(system), DT), 1),
}


class Case(NamedTuple):
    system: sd.SwitchedSystem
    controller: Any
    reference: float | None

    def run(self, timepts=TICKS * DT, system=None, **signals):
        system = system or self.system
        return sd.closed_loop_response(
            system, self.controller, timepts, START, reference=self.reference, **signals
        )


@cache
def build(controller, system):
    make, reference = CONTROLLERS[controller]
    return Case(PLANTS[system], make(PLANTS[system]), reference)


@pytest.fixture(
    params=[
        (controller, system)
        for controller in CONTROLLERS
        for system in PLANTS
        if controller != "euler" or PLANTS[system].ninputs == 1  # Euler takes one delay
    ],
    ids=" | ".join,
)
def case(request):
    return build(*request.param)


def stepped(case, step, start=START):
    """The commands when `step(tick, measured, mode)` drives the sampled plant."""
    sampled, commands = case.system.to_iosystem(DT), []
    reads_state = "mode" in case.controller.to_iosystem().input_labels
    state, u = np.pad(start, (0, sampled.nstates - 2)), np.zeros(sampled.ninputs)
    for tick in range(TICKS + 1):
        y, x, (mode,) = np.split(sampled.output(0, state, u), [-3, -1])
        u = step(tick, *((x, int(mode)) if reads_state else (y, None)))
        state = sampled.dynamics(0, state, u)
        commands.append(u)
    return np.transpose(commands)


def test_running_step(case):
    running = case.controller.start()

    def step(tick, x, mode):
        nonlocal running
        if tick == 7:
            running = pickle.loads(pickle.dumps(running))
        return running.step(x, mode, reference=case.reference, feedforward=0.1)

    assert_allclose(stepped(case, step), case.run(feedforward=0.1).u, atol=1e-10)


def test_an_exact_model_bridges_lost_readings(case):
    running = case.controller.start()

    def step(tick, x, mode):
        lost = tick % 5 in (2, 3) and hasattr(case.controller, "model")
        return running.step(None if lost else x, mode, reference=1)

    run = sd.closed_loop_response(case.system, case.controller, TICKS * DT, reference=1)
    assert_allclose(stepped(case, step, [0.0, 0.0]), run.u, atol=1e-10)


def test_to_iosystem(case):
    extras = ["reference"] * (case.reference is not None)
    parts = case.system.to_iosystem(DT), case.controller.to_iosystem(extra_inputs=extras)
    inputs = [name for name in parts[1].input_labels if name.startswith("reference")]
    outputs = parts[1].output_labels
    loop = ct.interconnect(parts, inputs=inputs, outputs=outputs, check_unused=False)
    run = case.run(8 * DT)
    references = np.full((len(inputs), len(run.t)), case.reference or 0.0)
    joined = ct.input_output_response(loop, run.t, references if inputs else 0, [*START, 0])
    assert_allclose(joined.y, run.u, atol=1e-10)


def test_diagram(case):
    system, bd = case.system, SIM.blockdiagram()
    plant, controller = bd.SWITCHEDPLANT(system, x0=START), bd.CONTROLLER(case.controller)
    together = bd.MUX(system.ninputs)
    for j, delay in enumerate(np.broadcast_to(system.delay, system.ninputs)):
        entry = [bd.INDEX([j])] if system.ninputs > 1 else []
        chain(bd, controller, *entry, bd.DELAYLINE(None, delay), together[j])
    bd.connect(together, plant.u)
    reads_state = "mode" in case.controller.to_iosystem().input_labels
    run = case.run()
    first = START if reads_state else run.y[:, 0]
    sensor = [bd.DELAYLINE(None, system.output_delay, first)] if system.output_delay else []
    chain(bd, plant.x if reads_state else plant.y, *sensor, controller.measurement)
    bd.connect(bd.CONSTANT(case.reference or 0), controller.reference)
    response = diagram_response(bd, run.t, [controller])
    assert response.solver == "exact"
    assert_allclose(response.outputs, run.u, atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*the state diverged")
@pytest.mark.filterwarnings("ignore:[\\s\\S]*come to rest on a limit")
@pytest.mark.parametrize(
    ("name", "delays"), list(zip(CONTROLLERS, cycle(reversed(PLANTS))))
)
def test_delay_margin(name, delays):
    system, controller, reference = case = build(name, delays)  # each plant twice, for time
    margin = sd.delay_margin(system, controller, START, reference=reference, max_delay=6)

    def last_swing(delay):
        late = system.replace(delay=system.delay - np.min(system.delay) + delay)
        run = case.run(np.linspace(0, 3000, 2001), late)
        return np.ptp(run.x[:, -100:], axis=1).max() if run.success else np.inf

    assert margin.lowest == 0
    assert last_swing(0.85 * min(margin.highest, 6)) < 1e-4
    assert margin.highest >= 6 or last_swing(1.1 * margin.highest) > 1e-2


def test_sweep(case):
    copy = pickle.loads(pickle.dumps(case.controller))  # as a worker process gets it

    def commands(controller, load):
        return case._replace(controller=controller).run(disturbance=load).u

    grid = {"controller": [case.controller, copy], "load": [0, 0.2]}
    values = sd.sweep(commands, grid, n_threads=2).values
    for k, load in enumerate(grid["load"]):
        assert_array_equal(np.stack(values[:, k]), [case.run(disturbance=load).u] * 2)


def test_a_plain_scipy_loop_with_an_observer_a_load_and_a_set_point():
    system, reference, load, lag = plant(delay=0.3), 1.0, -0.2, 3
    K, observer = gains(system), sd.design_observer(system, 1.5, load=True)
    controller = sd.PredictorFeedback(system, K, DT, observer=observer, limits=(-1, 0.9))
    b, c = B[:, 0], np.array([[1.0, 0, 0]])

    def hold(x, u):
        """One sample of the switched plant, restarted at each switch."""
        t, mode = 0.0, int(x[0] > 0.5)
        while t < DT:

            def border(t, x):
                return x[0] - 0.5

            border.terminal, border.direction = True, 1 - 2 * mode
            part = solve_ivp(
                lambda t, x, mode=mode: A[mode] @ x + b * u,
                (t, DT),
                x,
                "DOP853",
                events=border,
                rtol=1e-13,
                atol=1e-14,
            )
            t, x, mode = part.t[-1], part.y[:, -1], 1 - mode
        return x

    x, estimate, sent, states = np.array(START), np.zeros(3), [0.0] * lag, []
    for _ in range(TICKS + 1):
        states.append(x)
        L = observer.gains[int(estimate[0] > 0.5)]
        correction = np.block([[-L @ c, L * x[0]], [np.zeros((1, 4))]])
        estimate = (expm(correction * DT) @ np.r_[estimate, 1])[:3]
        path = [estimate[:2]]
        for u in sent[-lag:]:
            path.append(hold(path[-1], u + estimate[2]))
        mode = int(path[-1][0] > 0.5)
        *aim, steady = np.linalg.solve(np.r_[np.c_[A[mode], b], c], [0, 0, reference])
        wanted = steady - estimate[2] - K[mode][0] @ (path[-1] - aim)
        x, estimate[:2] = hold(x, sent[-lag] + load), path[1]
        sent.append(np.clip(wanted, -1, 0.9))

    run = Case(system, controller, reference).run(disturbance=load)
    assert_allclose(run.x.T, states, atol=1e-9, rtol=0)
    assert_allclose(run.u[0], sent[lag:], atol=1e-9, rtol=0)
    assert 0.9 in sent and any(a[0] < 0.5 < b[0] for a, b in pairwise(states))
