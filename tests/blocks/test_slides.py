"""While the flow slides, a wire has one value, whoever reads it."""

import control as ct
import numpy as np
import pytest
from diagrams import SIM, chain, summed
from numpy.testing import assert_allclose

import swdelay as sd
from swdelay.blocks import diagram_response


def switch(bd, first, second, selector):
    block = bd.SWITCH(threshold=0)
    for port, source in enumerate([bd.CONSTANT(first), bd.CONSTANT(second), selector]):
        bd.connect(source, block[port])
    return block


@pytest.mark.parametrize("number", [int, float])
def test_every_reader_of_a_sliding_switch_sees_the_average(number):
    # dx/dt = u + t / 4 slides from t = 2 with u = -t / 4, until that reaches -1.
    bd = SIM.blockdiagram()
    x, clock = bd.INTEGRATOR(x0=1.5), bd.clock(0.3)
    u = switch(bd, number(-1), number(2), x)
    bd.connect(summed(bd, "++", u, bd.RAMP(T=0, slope=0.25)), x)
    readers = [bd.ZOH(clock), bd.DELAYLINE(clock, 0.3), bd.DELAYLINE(None, 0.3)]
    bd.connect(u, *readers)

    def average(t):
        return np.where((t > 2) & (t < 4), -t / 4, -1)

    t = 0.3 * np.arange(2, 17)
    response = diagram_response(bd, t, [u, *readers])
    assert_allclose(response.outputs, average(t - np.c_[[0, 0, 0.3, 0.3]]), atol=1e-8)
    log = SIM.run(bd, 5, watch=[u])
    later = log.t > 2 + 1e-9
    assert_allclose(log.y[later, 0], average(log.t[later]), atol=1e-12)


def test_the_average_has_no_spike_where_another_block_switches():
    bd = SIM.blockdiagram()
    x, load = bd.INTEGRATOR(x0=0.01), bd.CLIP(-0.5, 0.5)
    u = switch(bd, -1.0, 2.0, x)
    bd.connect(bd.WAVEFORM("sine"), load)
    bd.connect(summed(bd, "++", u, load), x)
    log = SIM.run(bd, 3, watch=[u, load])
    assert_allclose(*(log.y[log.t > 0.05] * [1, -1]).T, atol=1e-12)


@pytest.mark.parametrize("sensor_delay", [0, 0.3])
def test_a_sliding_plant_puts_out_what_the_function_does(sensor_delay):
    A, B = -np.eye(2), [[0], [1]]
    modes = [ct.ss(A, B, [[0, gain]], 0) for gain in (1, 3)]
    system = sd.SwitchedSystem(
        modes,
        sd.Threshold([1, 0], 0),
        offsets=[[1, 0], [-2, 0]],
        delay=0.2,
        output_delay=sensor_delay,
    )
    controller = sd.OutputFeedback(ct.tf([0.5, 1], [1, 0]), 0.1)
    expected = sd.closed_loop_response(system, controller, 3, [0.5, 0], reference=1)
    assert len(expected.sliding_intervals) == 1

    bd = SIM.blockdiagram()
    plant, block = bd.SWITCHEDPLANT(system, x0=[0.5, 0]), bd.CONTROLLER(controller)
    history = expected.outputs.flat[0]
    sensor = bd.DELAYLINE(None, sensor_delay, history=history)
    chain(bd, plant.y, bd.GAIN(2), bd.GAIN(0.5), sensor, block.measurement)
    chain(bd, block, bd.DELAYLINE(None, 0.2), plant.u)
    bd.connect(bd.CONSTANT(1), block.reference)
    share = bd.GAIN(1.0)
    bd.connect(plant.mode, share)
    response = diagram_response(bd, expected.time, [sensor, plant.mode, share])
    assert_allclose(response.states, expected.states, atol=1e-8)
    assert set(response.outputs[1]) == {0, 1}
    assert response.outputs[2, -1] == pytest.approx(1 / 3)


def test_whole_numbers_from_a_switch_pass_a_line_as_modes():
    bd = SIM.blockdiagram()
    scheduler, total = bd.GAINSCHEDULER([1, 3], sign=1), bd.INTEGRATOR()
    mode = switch(bd, 1, 0, bd.WAVEFORM("sine"))
    chain(bd, mode, bd.DELAYLINE(None, 0.3), scheduler.mode)
    bd.connect(bd.CONSTANT(1.0), scheduler.x)
    bd.connect(scheduler, total)
    assert SIM.run(bd, 3.3, solver="exact").x[-1, 0] == pytest.approx(6.3)


@pytest.mark.parametrize("x0", [0.1, 0, -0.1])
@pytest.mark.parametrize("load", [0.4, -0.7])
def test_a_sliding_sign_chatters_between_its_two_ends(x0, load):
    bd = SIM.blockdiagram()
    x, sign = bd.INTEGRATOR(x0=x0), bd.SIGN()
    bd.connect(x, sign)
    bd.connect(summed(bd, "+-", bd.CONSTANT(load), sign), x)
    readers = [bd.CLIP(0, 1), bd.CLIP(-1, 0), bd.ABS()]
    bd.connect(sign, *readers)
    averages = diagram_response(bd, [0, 1], [sign, *readers]).outputs[:, -1]
    high = (1 + load) / 2  # the part of the time at +1
    assert_allclose(averages, [load, high, high - 1, 1], atol=1e-12)


@pytest.mark.parametrize("read_linearly", [True, False])
def test_a_load_that_starts_a_slide_on_a_tick_is_seen_at_that_tick(read_linearly):
    bd = SIM.blockdiagram()
    x, sign, hold = bd.INTEGRATOR(x0=0.3), bd.SIGN(), bd.ZOH(bd.clock(0.25))
    chain(bd, x, sign, hold)
    bd.connect(sign, bd.GAIN(2) if read_linearly else bd.ABS())
    bd.connect(summed(bd, "+-", bd.STEP(T=1.5, on=0.5), sign), x)
    held = diagram_response(bd, [1.4, 1.6], [hold]).outputs[0]
    assert_allclose(held, [0, 0.5], atol=1e-12)


def test_bdsims_solver_warns_where_it_cannot_average_a_mode():
    leak = ct.ss(-0.1, 1, 1, 0)
    room = sd.SwitchedSystem([leak, leak], sd.Threshold(1, 20), offsets=[4, 0])
    bd = SIM.blockdiagram()
    plant, meter = bd.SWITCHEDPLANT(room, x0=18), bd.INTEGRATOR(name="meter")
    bd.connect(bd.CONSTANT(0), plant)
    chain(bd, plant.mode, bd.GAIN(2), meter)
    bd.compile()
    with pytest.warns(UserWarning, match="slides from t = 0.953.* meter .*hysteresis"):
        SIM.run(bd, 3, solver="RK45")
