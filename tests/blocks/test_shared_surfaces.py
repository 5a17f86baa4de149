"""Blocks that switch at one level switch together, whichever of them moves the state."""

import control as ct
import numpy as np
import pytest
from diagrams import SIM, chain, summed
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import swdelay as sd
from swdelay.blocks import diagram_response

LEAK = ct.ss(-0.1, 1, 1, 0)


def switch(bd, above, below, selector, level=0):
    block = bd.SWITCH(threshold=level)
    for port, source in enumerate([bd.CONSTANT(above), bd.CONSTANT(below), selector]):
        bd.connect(source, block[port])
    return block


def through(bd, source, *blocks):
    chain(bd, source, *blocks)
    return blocks[-1]


@pytest.mark.parametrize(
    "law", [sd.Threshold(1, 20, hysteresis=0.5), sd.Ellipsoidal(1, 400, hysteresis=0.05)]
)
@pytest.mark.parametrize("x0", [18, 20.5, 23])
def test_a_selector_keeps_up_with_a_plant_that_turns_back_at_the_border(law, x0):
    room = sd.SwitchedSystem([LEAK, LEAK], law, offsets=[4, 0])
    bd = SIM.blockdiagram()
    plant = through(bd, bd.CONSTANT(0), bd.SWITCHEDPLANT(room, x0=x0))
    selector = through(bd, plant.x, bd.MODESELECTOR(law))
    t = np.linspace(0.01, 6, 200)
    alone = sd.open_loop_response(room, np.r_[0, t], 0, x0)
    assert len(alone.switch_times) > 3
    for modes in diagram_response(bd, t, [plant.mode, selector]).outputs:
        assert modes.tolist() == alone.modes[1:].tolist()


def test_two_thermostats_with_half_the_power_each_act_as_one():
    law = sd.Threshold(1, 20.1, hysteresis=0.5)
    bd = SIM.blockdiagram()
    x = bd.LTI_SS(LEAK.A, np.ones(1), np.ones(1), x0=[20.0])
    selectors = [through(bd, x, bd.MODESELECTOR(law)) for _ in range(2)]
    bd.connect(summed(bd, "++", *(switch(bd, 0.0, 1.5, s, 0.5) for s in selectors)), x)
    t = np.linspace(0, 10, 101)
    one = sd.open_loop_response(
        sd.SwitchedSystem([LEAK] * 2, law, offsets=[3, 0]), t, 0, 20
    )
    found = diagram_response(bd, t, [x, *selectors]).outputs
    assert_allclose(found, [one.x[0], one.modes, one.modes], atol=1e-10)


RELAYS = {  # each gives 1 above zero and -1 below it
    "sign": lambda bd, x: through(bd, x, bd.SIGN()),
    "mirrored sign": lambda bd, x: through(bd, x, bd.GAIN(-3), bd.SIGN(), bd.GAIN(-1)),
    "clipped sign": lambda bd, x: through(bd, x, bd.SIGN(), bd.CLIP(-2, 2)),
    "sign of a clip": lambda bd, x: through(bd, x, bd.CLIP(-0.3, 0.3), bd.SIGN()),
    "switch": lambda bd, x: switch(bd, 1.0, -1.0, x),
    "mirrored switch": lambda bd, x: switch(bd, -1.0, 1.0, through(bd, x, bd.GAIN(-2))),
    "selector": lambda bd, x: switch(
        bd, 1.0, -1.0, through(bd, x, bd.MODESELECTOR(sd.Threshold(1, 0))), 0.5
    ),
}


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.sampled_from(sorted(RELAYS)), st.integers(0, 2)),
        min_size=1,
        max_size=3,
    ),
    st.sampled_from(sorted(RELAYS)),
    st.sampled_from([-1, 1]),
    st.booleans(),
)
def test_relays_on_one_surface_share_one_average(others, last, side, with_abs):
    # dx/dt = t / 4 - (the relays' weighted mean) slides, at t / 4 each, until t = 4.
    bd = SIM.blockdiagram()
    x, relays = bd.INTEGRATOR(x0=0.875 * side), [*others, (last, 1)]
    outputs = [RELAYS[kind](bd, x) for kind, _ in relays]
    whole = sum(weight for _, weight in relays)
    pulls = [
        through(bd, u, bd.GAIN(-weight / whole))
        for u, (_, weight) in zip(outputs, relays, strict=True)
    ]
    load = bd.RAMP(T=0, slope=0.25 * side)
    bd.connect(summed(bd, "+" * (len(pulls) + 1), load, *pulls), x)
    totals = [through(bd, u, bd.INTEGRATOR()) for u in outputs]
    extra = [through(bd, x, bd.ABS(), bd.INTEGRATOR())] if with_abs else []
    found = diagram_response(bd, [0.5, 3, 6], [x, *totals, *extra]).outputs * side
    assert_allclose(found[0], [0.40625, 0, 0.5], atol=1e-9)
    assert_allclose(found[1 : 1 + len(totals)], [[0.5, 2, 4.875]] * len(totals), atol=1e-9)


def test_pairs_of_signs_slide_on_several_surfaces_at_once():
    bd = SIM.blockdiagram()
    watched = []
    for load in (0.5, -0.25):
        x = bd.INTEGRATOR(x0=1)
        driver, reader = RELAYS["sign"](bd, x), RELAYS["mirrored sign"](bd, x)
        bd.connect(summed(bd, "+-", bd.CONSTANT(load), driver), x)
        watched += [driver, reader]
    found = diagram_response(bd, [0, 3], watched).outputs[:, -1]
    assert_allclose(found, [0.5, 0.5, -0.25, -0.25])


def test_a_selector_on_a_sliding_plant_spends_the_same_time_in_each_mode():
    room = sd.SwitchedSystem([LEAK, LEAK], sd.Threshold(1, 20), offsets=[4, 0])
    bd = SIM.blockdiagram()
    plant = through(bd, bd.CONSTANT(0), bd.SWITCHEDPLANT(room, x0=18))
    modes = plant.mode, through(bd, plant.x, bd.MODESELECTOR(room.law))
    totals = [through(bd, mode, bd.INTEGRATOR()) for mode in modes]
    found = diagram_response(bd, [0, 3], totals).outputs[:, -1]
    assert_allclose(found, (3 - 10 * np.log(1.1)) / 2)


def test_an_enable_that_chatters_keeps_its_integrator_at_zero():
    # The switch is on until t = 1, and chatters until the ramp passes 1 at t = 4.
    bd = SIM.blockdiagram()
    x, timer = bd.INTEGRATOR(x0=-1), bd.INTEGRATOR(enable=True)
    u = switch(bd, -2.0, 1.0, x)
    bd.connect(summed(bd, "+-", u, bd.RAMP(T=2, slope=0.5)), x)
    bd.connect(bd.CONSTANT(1.0), timer[0])
    bd.connect(u, timer[1])
    found = diagram_response(bd, [0.5, 1.5, 3.9, 5], [timer]).outputs[0]
    assert_allclose(found, [0.5, 0, 0, 1], atol=1e-9)


def test_an_integrator_that_enables_itself_never_starts():
    bd = SIM.blockdiagram()
    x = bd.INTEGRATOR(enable=True)
    bd.connect(bd.CONSTANT(1.0), x[0])
    chain(bd, x, bd.SIGN(), x[1])
    assert not diagram_response(bd, 1, [x]).outputs.any()
