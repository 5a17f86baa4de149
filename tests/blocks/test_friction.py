"""FRICTION, against the closed forms of textbook problems."""

import numpy as np
import pytest
from diagrams import SIM, chain, summed
from numpy.testing import assert_allclose

from swdelay.blocks import diagram_response


def body(bd, mass, signs, *forces, speed=0):
    velocity = bd.INTEGRATOR(x0=speed, gain=1 / mass)
    chain(bd, summed(bd, signs, *forces), velocity)
    return velocity


def test_it_stops_sticks_and_breaks_away():
    bd = SIM.blockdiagram()
    friction = bd.FRICTION(1, 1.5)
    v = body(bd, 1, "+-", bd.RAMP(T=2), friction, speed=1)
    bd.connect(v, friction.velocity)
    found = diagram_response(bd, [0.5, 1.5, 3.25, 5], watch=[v, friction.force]).outputs
    assert_allclose(found, [[0.5, 0, 0, 1.875], [1, 0, 1.25, 1]], atol=1e-12)


def test_a_spring_loses_the_same_swing_each_half_cycle():
    bd = SIM.blockdiagram()
    x, friction = bd.INTEGRATOR(x0=[5.5, 5.5]), bd.FRICTION(0.5, static=[0.5, 2])
    v = body(bd, 1, "--", x, friction, speed=[0, 0])
    bd.connect(v, x, friction)
    expected = [
        [5.5, -4.5, 3.5, -2.5, 1.5, -0.5, -0.5],
        [5.5, -4.5, 3.5, -2.5, 1.5, 1.5, 1.5],
    ]
    found = diagram_response(bd, np.pi * np.arange(7), watch=[x]).outputs
    assert_allclose(found, expected, atol=1e-10)


def test_stick_and_slip_on_a_belt():
    """It rides to x = 2, and then swings about x = 1 until it meets the belt's speed."""
    bd = SIM.blockdiagram()
    x, friction = bd.INTEGRATOR(), bd.FRICTION(1, 2)
    v = body(bd, 1, "--", x, friction, speed=1)
    bd.connect(v, x)
    bd.connect(v - bd.CONSTANT(1.0), friction)
    t = np.linspace(0, 40, 201)
    slip = t % (2 + 1.5 * np.pi) - 2
    expected = np.where(slip < 0, slip + 2, 1 + np.cos(slip) + np.sin(slip))
    assert_allclose(diagram_response(bd, t, watch=[x]).outputs[0], expected, atol=1e-10)


def test_a_clutch_locks_and_slips_again():
    bd = SIM.blockdiagram()
    clutch = bd.FRICTION(1, 1.5, variable=True)
    engine = body(bd, 1, "+-", bd.CONSTANT(0.9), clutch, speed=3)
    shaft = body(bd, 2, "+", clutch)
    bd.connect(engine - shaft, clutch.velocity)
    bd.connect(
        bd.INTERPOLATE(x=[0, 2, 6, 8, 9], y=[0, 2, 2, 0, 0], time=True), clutch.scale
    )
    # Locked, it carries 0.6, which the static limit 1.5 (8 - t) passes at t = 7.6.
    found = diagram_response(bd, [2, 5, 7.5, 9], watch=[engine, shaft, clutch]).outputs
    common = 1 + 0.3 * np.array([5, 7.5, 7.6])
    expected = [
        [2.8, *common[:2], common[2] + 0.9 * 1.4 - 0.08],
        [1, *common[:2], common[2] + 0.04],
        [2, 0.6, 0.6, 0],
    ]
    assert_allclose(found, expected, atol=1e-10)


def test_a_stack_of_two_blocks():
    """A rising pull on the lower: both rest, then move as one, then the upper slips."""
    bd = SIM.blockdiagram()
    floor, between = bd.FRICTION(2, 3), bd.FRICTION(0.5, 1)
    lower = body(bd, 1, "+--", bd.TIME(), floor, between)
    upper = body(bd, 1, "+", between)
    bd.connect(lower, floor)
    bd.connect(lower - upper, between)
    found = diagram_response(bd, [2.5, 4, 5], watch=[lower, upper]).outputs
    assert_allclose(found, [[0, 0.75, 2.75], [0, 0.75, 1.25]], atol=1e-11)


def test_other_blocks_follow_the_force_at_rest():
    bd = SIM.blockdiagram()
    friction = bd.FRICTION(1, 2)
    bd.connect(body(bd, 1, "+-", bd.TIME(), friction), friction)
    readers = bd.RATELIMIT(0.5), bd.RATELIMIT(3), bd.BACKLASH(0.5), bd.CLIP(0, 1.2)
    bd.connect(friction, *readers)
    found = diagram_response(bd, [0.5, 1.9, 2.2], watch=readers).outputs
    expected = [[0.25, 0.95, 1], [0.5, 1.9, 1.4], [0.25, 1.65, 1.25], [0.5, 1.2, 1]]
    assert_allclose(found, expected, atol=1e-12)


def test_a_negative_scale_stops_the_run():
    bd = SIM.blockdiagram()
    brake = bd.FRICTION(1, variable=True, name="brake")
    bd.connect(body(bd, 1, "-", brake, speed=5), brake.velocity)
    bd.connect(bd.RAMP(T=0, off=1.0, slope=-1), brake.scale)
    with pytest.raises(ValueError, match=r"t = 1.* scale of brake .* negative"):
        diagram_response(bd, 2)
