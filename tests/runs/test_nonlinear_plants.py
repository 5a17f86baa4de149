"""A ct.nlsys as the true plant, against closed forms and SciPy."""

import math
import pickle

import control as ct
import numpy as np
import pytest
from diagrams import SIM, chain
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import swdelay as sd
from swdelay.blocks import diagram_response

DT = 0.1


def system_of(update, output=None, states=1, inputs=1, **options):
    sizes = {"outputs": 1} if output else {}
    return sd.SwitchedSystem(
        ct.nlsys(update, output, states=states, inputs=inputs, **sizes), **options
    )


def swing(t, x, u, params):
    """A pendulum in a wind, under a torque that saturates softly."""
    drag = params["drag"] * (x[1] - u[0]) * abs(x[1] - u[0])
    return [x[1], -np.sin(x[0]) - 0.3 * x[1] - drag + 2 * np.tanh(u[1] / 2)]


def height(t, x, u, params):
    return np.sin(x[0])


def pendulum(output=height):
    names = {"states": ["angle", "speed"], "inputs": ["wind", "torque"], "outputs": 1}
    mode = ct.nlsys(swing, output, params={"drag": 0.2}, **names)
    return sd.SwitchedSystem(mode, delay=0.3, disturbances="wind")


PENDULUM, START, WIND = pendulum(), [0.8, -0.4], 0.25
MODEL, PI = PENDULUM.linearize([0.3, 0], np.sin(0.3)), ct.tf([0.1, 0.2], [1, 0])
CONTROLLERS = {
    "predictor": sd.PredictorFeedback(MODEL, [1, 1.5], DT, measured="wind"),
    "observer": sd.StateFeedback(
        MODEL, [0.2, 0.5], DT, observer=sd.design_observer(MODEL, 0.5, load=True)
    ),
    "pi": sd.OutputFeedback(ct.tf(PI, inputs="y[0]", outputs="torque"), DT, limits=1),
    "smith": sd.SmithPredictor(MODEL, PI, DT, rate_limits=1),
}


def scipys(field, span, x):
    return solve_ivp(field, span, x, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]


def closed(system, controller, end=3):
    return sd.closed_loop_response(
        system, controller, end, START, reference=0.3, disturbance={"wind": WIND}
    )


@pytest.mark.parametrize("name", CONTROLLERS)
def test_every_controller_in_a_run_an_iosystem_and_a_diagram(name):
    controller, reads_state = CONTROLLERS[name], name == "predictor"
    run, running = closed(PENDULUM, controller), controller.start()
    x, sent = np.array(START), [0.0] * 3
    for k in range(31):
        assert_allclose(run.x[:, k], x, atol=1e-9)
        told = {"disturbance": {"wind": WIND}} if reads_state else {}
        sent.append(
            running.step(x if reads_state else np.sin(x[0]), reference=0.3, **told)[0]
        )
        x = scipys(lambda t, x: swing(t, x, [WIND, sent[-4]], {"drag": 0.2}), (0, DT), x)
    assert_allclose(run.outputs, np.sin(run.x[0]), atol=1e-15)

    parts = PENDULUM.to_iosystem(DT), controller.to_iosystem(extra_inputs="reference")
    loop = ct.interconnect(
        parts, inputs=["wind", "reference[0]"], outputs="torque", check_unused=False
    )
    joined = ct.input_output_response(loop, run.t[:9], [WIND, 0.3], [*START, 0])
    assert_allclose(joined.y, run.u[:, :9], atol=1e-11)

    bd = SIM.blockdiagram()
    plant, block = bd.SWITCHEDPLANT(PENDULUM, x0=START), bd.CONTROLLER(controller)
    chain(bd, plant.x if reads_state else plant.y, block.measurement)
    chain(bd, block, bd.DELAYLINE(None, 0.3), plant.u)
    bd.connect(bd.CONSTANT(0.3), block.reference)
    bd.connect(
        bd.CONSTANT(WIND), plant.disturbance, *([block.disturbance] if reads_state else [])
    )
    response = diagram_response(bd, run.t, [block])
    assert response.solver == "exact"
    assert_allclose(response.outputs, run.u, atol=1e-11)


def test_what_cannot_be_traced_is_sampled():
    sampled = pendulum(lambda t, x, u, params: math.sin(x[0]))
    runs = [closed(each, CONTROLLERS["smith"]) for each in (sampled, PENDULUM)]
    assert_allclose(runs[0].outputs, runs[1].outputs, atol=1e-12)
    tank = system_of(lambda t, x, u, params: u - math.sqrt(x[0] - 2), delay=1)
    run = sd.open_loop_response(tank, [0, 1, 3], 0, 6)
    assert_allclose(run.outputs, 2 + (2 - run.t / 2) ** 2, atol=1e-8)
    assert tank.linearize(6).modes[0].A.item() == pytest.approx(-0.25, rel=1e-9)


def test_an_interconnection_is_a_mode():
    squash = ct.nlsys(None, lambda t, x, u, params: np.tanh(u), inputs=1, outputs=1)
    plant = sd.SwitchedSystem(ct.series(squash, ct.ss(-1, 1, 1, 0)), delay=0.5)
    run = sd.open_loop_response(plant, [0, 2.5], 2)
    assert run.outputs[-1] == pytest.approx(np.tanh(2) * (1 - np.exp(-2)), rel=1e-8)


def test_followed_inputs_a_late_sensor_and_the_time():
    def update(t, x, u, params):
        return -(x**3) + np.cos(t) * u[0] + u[1] ** 2

    plant = system_of(
        update,
        lambda t, x, u, params: t * x,
        inputs=2,
        delay=0.5,
        disturbances=1,
        output_delay=1,
    )
    run = sd.open_loop_response(plant, [2, 4, 5], np.sin, 1, disturbance={"u[1]": np.cos})
    x = scipys(lambda t, x: update(t, x, [0, np.cos(t)], {}), (2, 2.5), [1.0])
    x = scipys(lambda t, x: update(t, x, [np.sin(t - 0.5), np.cos(t)], {}), (2.5, 4), x)
    assert_allclose([run.x[0, 1], run.outputs[2]], [x[0], 4 * x[0]], atol=1e-9)


def test_modes_switch_and_slide_beside_a_linear_one():
    rising = ct.nlsys(lambda t, x, u, params: u * (1 + x**2), states=1, inputs=1)
    plant = sd.SwitchedSystem([rising, ct.ss(-1, 0, 1, 0)], sd.Threshold(1, 1), delay=0.5)
    run = sd.open_loop_response(
        pickle.loads(pickle.dumps(plant.replace(modes=plant.modes[1:] * 2))), 1, 0, 2
    )
    assert run.outputs[-1] == pytest.approx(2 / np.e)
    run = sd.open_loop_response(plant, 2, 1)
    assert_allclose(run.sliding_intervals, [[0.5 + np.pi / 4, 2]], rtol=1e-12)
    banded = plant.replace(law=sd.Threshold(1, 1, 0.2))
    ahead = sd.predict(banded, 0.9, 1, 0.1, mode=0)
    first = np.arctan(1.2) - np.arctan(0.9)
    assert_allclose([*ahead.switch_times, *ahead.state], [first, 1.2 * np.exp(first - 0.5)])

    bd = SIM.blockdiagram()
    block, predictor = bd.SWITCHEDPLANT(banded), bd.PREDICTOR(bd.clock(DT), banded)
    one = bd.CONSTANT(1.0)
    chain(bd, one, bd.DELAYLINE(None, 0.5), block.u)
    for source, sink in (
        (block.x, predictor.x),
        (block.mode, predictor.mode),
        (one, predictor.u),
    ):
        bd.connect(source, sink)
    times = DT * np.arange(31)
    y, ahead = diagram_response(bd, times, [block.y, predictor.x_ahead]).outputs
    assert_allclose(y, sd.open_loop_response(banded, times, 1).outputs, atol=1e-12)
    assert_allclose(ahead[:-5], y[5:], atol=1e-12)


def test_a_tank_that_starts_empty_and_runs_dry():
    tank = system_of(lambda t, x, u, params: u - np.sqrt(x), delay=1)
    run = sd.open_loop_response(tank, [0, 1, 60, 61, 62, 70], lambda t: 1.0 * (t < 59))
    assert run.success
    assert_allclose(run.outputs, [0, 0, 1, 0.25, 0, 0], atol=1e-9)


def test_an_escape_keeps_the_run_so_far():
    with pytest.warns(RuntimeWarning, match="the plant"):
        run = sd.open_loop_response(system_of(lambda t, x, u, params: x**2), 2, 0, 1)
    assert not run.success and 0.99 < run.t[-1] <= 1
    assert_allclose(run.outputs[:400], 1 / (1 - run.t[:400]))


def test_an_output_outside_its_domain_warns():
    plant = system_of(lambda t, x, u, params: u, lambda t, x, u, params: np.log(x))
    with pytest.warns(
        RuntimeWarning, match="output function of mode 0 gives .nan. at t = 2"
    ):
        run = sd.open_loop_response(plant, [0, 0.5, 2], -1, 1)
    assert_allclose(run.outputs, [0, np.log(0.5), np.nan])


def test_nothing_that_a_mode_reads_is_frozen():
    settings = {"gain": 1.0}
    mode = ct.nlsys(
        lambda t, x, u, p: settings["gain"] * p["k"] * u**2,
        states=1,
        inputs=1,
        params={"k": 1},
    )
    plant = sd.SwitchedSystem(mode)
    sampled, mode.params["k"] = plant.to_iosystem(1), 100  # the system has its own copy
    for settings["gain"] in (1.0, 3.0):
        assert sd.open_loop_response(plant, 1, 2).outputs[-1] == pytest.approx(
            4 * settings["gain"]
        )
        for params, k in ((None, 1), ({"k": 5}, 5)):
            following = sampled.dynamics(0, np.zeros(2), [2], params)
            assert following[0] == pytest.approx(4 * k * settings["gain"])

    bd = SIM.blockdiagram()
    block = bd.SWITCHEDPLANT(plant)
    bd.connect(bd.CONSTANT(2.0), block.u)
    bd.connect(bd.STEP(T=1, off=-1), bd.EVENT("+", lambda *_: settings.update(gain=0.0)))
    assert diagram_response(bd, [0, 2], [block.x]).outputs[0, -1] == pytest.approx(12)
    settings["gain"], predictor = 1.0, bd.PREDICTOR(bd.clock(DT), plant)
    bd.connect(bd.CONSTANT(0.0), predictor.x, predictor.mode, predictor.u)
    with pytest.raises(ValueError, match="cannot follow a change"):
        diagram_response(bd, [0, 2], [block.x])


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.lists(st.floats(-2, 2), min_size=4, max_size=4))
def test_linearize_is_python_controls_with_the_origin_kept(point):
    x, u, mode = np.array(point[:2]), np.array(point[2:]), PENDULUM.modes[0]
    model = PENDULUM.linearize(x, {"wind": u[0], "torque": u[1]})
    ours, theirs = model.modes[0], ct.linearize(mode, x, u)
    for letter in "ABCD":
        assert_allclose(getattr(ours, letter), getattr(theirs, letter), atol=1e-5)
    assert_allclose(
        ours.dynamics(0, x, u) + model.offsets[0], mode.dynamics(0, x, u), atol=1e-14
    )
    assert_allclose(
        ours.output(0, x, u) + model.output_offsets[0], np.sin(x[0]), atol=1e-14
    )
    assert (model.delay, model.disturbances, ours.state_labels) == (
        0.3,
        ("wind",),
        ["angle", "speed"],
    )


def test_linearize_takes_a_point_for_each_mode():
    mode = ct.nlsys(lambda t, x, u, params: u - x**2, states=1, inputs=1)
    model = sd.SwitchedSystem([mode, mode], sd.Threshold(1, 2)).linearize([1, 3])
    assert [each.A.item() for each in model.modes] == [-2, -6]
    assert model.offsets.tolist() == [[1], [9]] and model.linearize(0) is model


def test_it_pickles():
    twin = pickle.loads(pickle.dumps(PENDULUM))
    runs = [closed(each, CONTROLLERS["pi"], 1).x for each in (twin, PENDULUM)]
    assert_allclose(*runs, rtol=0)


@pytest.mark.parametrize(
    "call",
    [
        lambda s: sd.PredictorFeedback(s, [1, 1], DT),
        lambda s: sd.SmithPredictor(s, PI, DT),
        lambda s: sd.design_observer(s, 1),
        lambda s: sd.ideal_response(s, [1, 1], 1, START),
        lambda s: sd.frequency_response(s),
        lambda s: sd.certify(s, [1, 1]),
        lambda s: sd.predict(s, START, 0, DT, method="euler"),
        lambda s: s * PI,
        lambda s: ct.poles(s),
    ],
)
def test_all_else_names_linearize(call):
    with pytest.raises((TypeError, ValueError), match=r"linearize\(state, inputs\)"):
        call(PENDULUM)


RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: system_of(lambda t, x, u, p: [1, 2]),
            "update function of mode 0 must return 1",
        ),
        (
            lambda: system_of(lambda t, x, u, p: [math.sin(t), 2]),
            "must return 1 numbers, got 2",
        ),
        (
            lambda: system_of(lambda t, x, u, p: RNG.normal()),
            "mode 0 remembers.*disturbance",
        ),
        (lambda: system_of(lambda t, x, u, p: None), "must return 1 numbers, got 0"),
        (lambda: system_of(lambda t, x, u, p: np.eye(2) @ x), "mismatch"),
        (lambda: system_of(swing, inputs=None), "give ct.nlsys inputs="),
        (
            lambda: system_of(lambda t, x, u, p: np.sqrt(x)).linearize(0),
            "no finite value and slope",
        ),
        (
            lambda: sd.SwitchedSystem(ct.nlsys(swing, states=2, inputs=2, dt=1)),
            "continuous-time",
        ),
    ],
)
def test_errors_name_the_mode(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sd.open_loop_response(call(), 1, 0)
