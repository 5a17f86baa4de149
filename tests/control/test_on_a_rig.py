"""Bumpless starts, rate limits, disturbances and known delays keep their promises."""

import subprocess
import sys

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import swdelay as sd

HEATER = sd.SwitchedSystem(
    ct.ss(-1 / 146.6, 0.698 / 146.6, 1, 0), delay=16.6, offsets=[20.9 / 146.6]
)
PI = 6.32 * ct.tf([133, 1], [133, 0])
PID = PI + ct.tf([20, 0], [3, 1])
POWER = (50 - 20.9) / 0.698  # holds it at 50 degrees
CAR = sd.SwitchedSystem(
    ct.ss(-0.02, [[0.001, -0.01]], 1, 0, inputs=["force", "wind"]),
    delay=0.7,
    disturbances=["wind"],
)


def observing(kind, model, load):
    return kind(model, 8, 1, observer=sd.design_observer(model, 0.05, load=load))


WRONG = HEATER.replace(modes=ct.ss(-1 / 120, 0.9 / 120, 1, 0), offsets=0, delay=12)
WARM = HEATER.replace(  # it leaks faster above 40 degrees
    modes=[ct.ss(-a / 146.6, 0.698 / 146.6, 1, 0) for a in (0.5, 1)],
    law=sd.Threshold(1, 40),
    offsets=[0.9 / 146.6, 20.9 / 146.6],
)


@pytest.mark.parametrize(
    "controller",
    [
        sd.OutputFeedback(PI, 1),
        sd.OutputFeedback(PID, 1, limits=(0, 100), rate_limits=5),
        sd.SmithPredictor(WRONG, PID, 1),
        sd.SmithPredictor(WARM, PI, 1),
        sd.PredictorFeedback(HEATER, 8, 1),
        observing(sd.PredictorFeedback, WARM, False),
        observing(sd.PredictorFeedback, WRONG, True),
        observing(sd.StateFeedback, WRONG, True),
    ],
)
def test_a_loop_that_starts_at_rest_stays_there(controller):
    run = sd.closed_loop_response(
        HEATER, controller, 200, 50, reference=50, input_history=POWER, bumpless=True
    )
    assert_allclose(run.inputs, POWER, rtol=1e-9)


@pytest.mark.parametrize(
    "controller",
    [sd.SmithPredictor(WRONG, PID, 1), observing(sd.PredictorFeedback, WRONG, True)],
)
def test_a_bumpless_start_is_one_after_a_long_rest(controller):
    long = sd.closed_loop_response(
        HEATER, controller, 8100, reference=lambda t: 50 + 5 * (t >= 8000)
    )
    short = sd.closed_loop_response(
        HEATER, controller, 100, 50, reference=55, input_history=POWER, bumpless=True
    )
    assert_allclose(short.inputs, long.inputs[8000:], atol=1e-7)


def test_a_bumpless_start_waits_for_a_reading():
    running = sd.SmithPredictor(WRONG, PI, 1).start(41.7, bumpless=True)
    commands = [running.step(y, reference=50) for y in (None, None, 50, 50)]
    assert_allclose(commands, 41.7)


@pytest.mark.parametrize(
    "controller", [sd.OutputFeedback(ct.tf(5, 1), 1), sd.PredictorFeedback(WRONG, 8, 1)]
)
def test_a_bump_that_nothing_can_take_up_warns(controller):
    with pytest.warns(UserWarning, match="command jumps.*integrator"):
        controller.start(POWER, bumpless=True).step(50, reference=50)


def test_start_does_all_the_compiling():
    script = """
import control as ct, numpy as np, swdelay as sd
from numba.core.dispatcher import Dispatcher
versions = []  # one for each function that is compiled, or loaded from the cache
add = Dispatcher.add_overload
Dispatcher.add_overload = lambda *both: (versions.append(both[0]), add(*both))
system, gains = sd.reference_example(hysteresis=0)
for method in ("exact", "euler"):
    running = sd.PredictorFeedback(system, gains, 0.01, method=method).start(bumpless=True)
    count = len(versions)
    for k in range(200):
        late = 0.05 * (k > 100 and method == "exact")
        x = None if k % 9 == 8 else [np.cos(k / 7), np.sin(k / 7)]
        running.step(x, extra_delay=late, applied=1.0 if k % 50 == 0 else None)
    assert count and not versions[count:], versions[count:]
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_rate_limit_makes_a_ramp_and_winds_nothing_up():
    slow = sd.OutputFeedback(PI, 1, rate_limits=(-5, 0.2))
    run = sd.closed_loop_response(HEATER, slow, 3000, 20.9, reference=50)
    assert_allclose(run.inputs[:100], 0.2 * np.arange(1, 101))
    assert run.outputs.max() < 51 and run.outputs[-1] == pytest.approx(50)


@pytest.mark.parametrize("delay", [0.5, [0.2, 0.5], [0.13, 0.5]])
def test_a_prediction_sees_the_rate_limits(delay):
    mode = ct.ss([[0, 1], [-1, -0.2]], np.eye(2), np.eye(2), 0)
    system = sd.SwitchedSystem(mode, delay=delay)
    controller = sd.PredictorFeedback(system, 2 * np.eye(2), 0.1, rate_limits=0.5)
    run = sd.closed_loop_response(system, controller, 5, [2, 0])
    assert_allclose(run.predicted_states[:, :-5], run.states[:, 5:], atol=1e-12)
    assert abs(np.diff(run.inputs)).max() == pytest.approx(0.05)


def test_rate_limits_leave_the_linear_loop_as_it_is():
    for free in (sd.OutputFeedback(PI, 1), observing(sd.PredictorFeedback, HEATER, True)):
        gains = [
            sd.frequency_response(HEATER, [0.01, 0.1], controller=each).frdata
            for each in (free, free.replace(rate_limits=1e-3))
        ]
        assert_allclose(*gains)


def test_disturbances_act_at_once_and_loads_after_the_delay():
    assert (CAR.ninputs, CAR.disturbances) == (1, ("wind",))
    t, given = np.linspace(0, 20, 21), {"wind": np.sin, "force": 30}
    run = sd.open_loop_response(CAR, t, 100, disturbance=given)
    steps = 0.05 * (
        30 * (1 - np.exp(-0.02 * t)) + 100 * (1 - np.exp(-0.02 * (t - 0.7).clip(0)))
    )
    gust = -0.01 * (0.02 * np.sin(t) - np.cos(t) + np.exp(-0.02 * t)) / (1 + 0.02**2)
    assert_allclose(run.outputs, steps + gust, atol=1e-10)
    steady = {"wind": 4, "force": 30}
    ahead = sd.predict(CAR, 25, 100, 0.1, disturbance=steady).state
    assert_allclose(ahead, 4.5 + 20.5 * np.exp(-0.014))
    pinned = sd.OutputFeedback(ct.tf(1, 1), 0.1, limits=(100, 100))
    closed = sd.closed_loop_response(
        CAR, pinned, 0.7, 25, input_history=100, disturbance=steady
    )
    assert_allclose(closed.states[:, -1], ahead)


@pytest.mark.parametrize(
    "controller",
    [
        sd.PredictorFeedback(CAR, 900, 0.1, measured="wind"),
        sd.PredictorFeedback(
            CAR, 900, 0.1, measured=[1], observer=sd.design_observer(CAR, 1, load=True)
        ),
        sd.SmithPredictor(CAR, ct.tf([900, 200], [1, 0]), 0.1, measured="wind"),
    ],
)
def test_a_measured_disturbance_is_predicted_and_cancelled(controller):
    wind = {"wind": lambda t: 10.0 * (t > 0.95)}
    run = sd.closed_loop_response(CAR, controller, 80, reference=1, disturbance=wind)
    assert_allclose(run.predicted_states[0, 10:-7], run.states[0, 17:], atol=1e-10)
    assert_allclose([run.outputs[-1], run.inputs[-1]], [1, 20 + 100], rtol=1e-6)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.booleans())
def test_each_command_is_aimed_at_its_own_arrival(seed, observed):
    system, gains = sd.reference_example(delay=0.23)
    system = system.replace(law=sd.Threshold([1, 0], 0.1, hysteresis=0.02))
    rng, start, ticks = np.random.default_rng(seed), [0.5, -0.3], 0.05 * np.arange(60)
    extra = rng.uniform(-0.2, 0.2, 60) * rng.choice([0, 0.1, 1], 60)
    extra[rng.random(60) < 0.1] = np.inf
    observer = sd.design_observer(system, 3, initial_state=start) if observed else None
    controller = sd.PredictorFeedback(system, gains, 0.05, observer=observer)
    arrivals = ticks + 0.23 + extra
    # One that is overtaken never acts, and could not know what would overtake it.
    acts = arrivals < np.minimum.accumulate(np.r_[arrivals[1:], 2.9][::-1])[::-1]
    times = np.union1d(ticks, arrivals[acts])
    run = sd.closed_loop_response(
        system, controller, times, start, extra_delay=lambda t: extra[round(t / 0.05)]
    )
    sent, arrived = times.searchsorted(ticks[acts]), times.searchsorted(arrivals[acts])
    wanted = -np.einsum("kj,jk->k", gains[run.modes[arrived], 0], run.x[:, arrived])
    assert acts.sum() > 15
    assert_allclose(run.u[0, sent], wanted, atol=1e-9)


def test_a_constant_extra_delay_is_a_longer_one():
    longer = HEATER.replace(delay=20)
    told, built = (
        sd.closed_loop_response(
            plant, sd.SmithPredictor(plant, PI, 1), 300, reference=50, extra_delay=extra
        )
        for plant, extra in ((HEATER, 3.4), (longer, 0))
    )
    assert_allclose(told.inputs, built.inputs, atol=1e-9)


@pytest.mark.parametrize("D", [0, 0.2])
def test_delays_that_stay_for_a_while_give_what_restless_ones_do(D):
    plant = sd.SwitchedSystem(ct.ss(-0.1, 1, 1, D), delay=0.4)
    observer = sd.design_observer(plant, 1, initial_state=0.5)
    controller = sd.PredictorFeedback(plant, 1, 0.1, observer=observer)
    extra = np.repeat([0.25, 0, -0.2, np.inf, 0.25], [60, 50, 50, 2, 39])
    signals = {"reference": np.sin(np.arange(201) / 9)}
    steady, restless = (
        sd.closed_loop_response(plant, controller, 20, extra_delay=each, **signals)
        for each in (extra, extra - 1e-14 * np.arange(201))
    )
    assert_allclose(steady.inputs, restless.inputs, atol=1e-9)
    running = controller.start()
    commands = [
        running.step(y, reference=r, extra_delay=late)[0]
        for y, r, late in zip(steady.outputs, signals["reference"], extra, strict=True)
    ]
    assert_allclose(commands, steady.inputs, atol=1e-9)


def _run(controller=None, system=CAR, **options):
    controller = controller or sd.PredictorFeedback(CAR, 900, 0.1)
    return sd.closed_loop_response(system, controller, 1, **options)


def _step(**options):
    return sd.PredictorFeedback(CAR, 900, 0.1, measured="wind").start().step(0, **options)


TWO = sd.SwitchedSystem(ct.ss(-1, [[1, 1]], 1, 0), delay=[1, 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CAR.replace(disturbances="hill"), "disturbances must be different inputs"),
        (lambda: CAR.replace(disturbances=[0, 1]), "leave an input to command"),
        (lambda: _run(disturbance=3), "say which input.*'wind'"),
        (lambda: _run(disturbance={"hill": 3}), "disturbance must name inputs"),
        (lambda: _run(noise=np.nan), "noise must not be NaN at the first tick"),
        (lambda: _run(extra_delay=-0.8), "^extra_delay must not make the total delay"),
        (lambda: _run(system=CAR.replace(delay=1), extra_delay=-0.8), "model's delay"),
        (lambda: _run(bumpless="yes"), "bumpless must be"),
        (
            lambda: _run(sd.PredictorFeedback(CAR, 9, 0.1, method="euler"), extra_delay=1),
            "exact",
        ),
        (
            lambda: _run(sd.PredictorFeedback(TWO, [1, 1], 1), TWO, extra_delay=1),
            "one delay",
        ),
        (
            lambda: _run(sd.StateFeedback(CAR, 9, 1, measured="wind"), HEATER),
            "measures 'wind'",
        ),
        (lambda: sd.StateFeedback(CAR, 9, 1, measured="force"), "got the command 'force'"),
        (lambda: sd.OutputFeedback(PI, 1, rate_limits=(1, 2)), "rate_limits must let"),
        (lambda: sd.OutputFeedback(PI, 1, rate_limits=-1), "rate_limits must have low"),
        (lambda: _step(), "all of .'wind'. at the first step"),
        (lambda: _step(disturbance=3), "disturbance must be a dict"),
        (lambda: _step(disturbance={"wind": 0}, extra_delay=-1), "extra_delay must not"),
    ],
)
def test_errors_name_the_argument(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_another_plants_mode_is_not_taken_for_the_models():
    lag = ct.ss(-0.1, 1, 1, 0)
    plant = sd.SwitchedSystem(lag, delay=0.1)
    model = sd.SwitchedSystem([lag, lag], sd.Threshold(1, 1, hysteresis=0.3), delay=0.1)
    parts = [plant.to_iosystem(0.1), sd.StateFeedback(model, [0.1, 1], 0.1).to_iosystem()]
    loop = ct.interconnect(parts, inputs=[], outputs=["u[0]"], check_unused=False)
    outside_the_band = ct.input_output_response(loop, np.arange(2) / 10, 0, [2, 0])
    assert outside_the_band.outputs[0, 0] == -2
    with pytest.raises(ValueError, match=r"other modes.*reads_mode=False"):
        ct.input_output_response(loop, np.arange(20) / 10, 0, [2, 0])
