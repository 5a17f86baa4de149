"""Relays that stick together, and motions that a small step decides."""

import numpy as np
import pytest
from diagrams import SIM, chain, summed
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from swdelay._engine.runners import forms


@pytest.fixture(params=["matrices", "tape"], scope="module", autouse=True)
def form(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(forms, "_MANY_PARTS", 0 if request.param == "tape" else 1000)
        yield


def through(bd, *blocks):
    chain(bd, *blocks)
    return blocks[-1]


def two_relays(bd, force):
    a, b = bd.INTEGRATOR(), bd.INTEGRATOR()
    f = through(bd, summed(bd, "+-", a, b), bd.SIGN())
    ground = through(bd, a, bd.SIGN(), bd.GAIN(3))
    bd.connect(summed(bd, "+--", bd.CONSTANT(force), ground, f), a)
    bd.connect(f, b)


@pytest.mark.parametrize(
    ("force", "rates"),
    [(0, 0), (1.5, 0), (2.5, 0), (-2.9, 0), (3, 0), (3.5, 0.25), (7, [3, 1]), (-5, -1)],
)
def test_two_relays_at_rest_stick_or_slip_together(force, rates):
    bd = SIM.blockdiagram()
    two_relays(bd, force)
    assert_allclose(
        SIM.run(bd, 2, solver="exact").x[-1], 2 * np.ones(2) * rates, atol=1e-13
    )


def implicit_steps(masses, contacts, levels, force, v, span, count=2000):
    """Moreau's time stepping, whose friction impulses are found by projected sweeps."""
    dt, f, v = span / count, np.zeros(len(levels)), np.array(v, float)
    pushes = contacts / masses * dt
    for k in range(count):
        v += dt * force((k + 0.5) * dt) / masses - f @ pushes
        for _ in range(200):
            change = 0
            for j, row in enumerate(contacts):
                new = min(max(f[j] + row @ v / (row @ pushes[j]), -levels[j]), levels[j])
                v -= (new - f[j]) * pushes[j]
                change, f[j] = max(change, abs(new - f[j])), new
            if change < 1e-7:
                break
    return v


@pytest.mark.parametrize("seed", range(6))
def test_a_stack_of_blocks_follows_implicit_steps(seed):
    rng = np.random.default_rng(seed)
    n = 2 + seed % 3
    contacts = np.eye(n) - np.eye(n, k=-1)
    if seed >= 3:  # the top one also rubs on a wall, so the forces at rest are not unique
        contacts = np.vstack([contacts, np.eye(n)[-1]])
    masses, levels = rng.uniform(0.5, 2, n), rng.uniform(0.5, 2, len(contacts))
    pull, start = rng.uniform(-3, 3, n), rng.uniform(-1, 1, n) * (seed % 2)
    bd = SIM.blockdiagram()
    v = bd.INTEGRATOR(x0=start)
    friction = through(
        bd,
        v,
        bd.GAIN(contacts, premul=True),
        bd.SIGN(),
        bd.GAIN(contacts.T * levels, premul=True),
    )
    force = through(bd, bd.WAVEFORM("sine", freq=0.25), bd.GAIN(pull))
    chain(bd, summed(bd, "+-", force, friction), bd.GAIN(np.diag(1 / masses)), v)
    expected = implicit_steps(
        masses, contacts, levels, lambda t: pull * np.sin(np.pi * t / 2), start, 5.5, 500
    )
    assert_allclose(SIM.run(bd, 5.5, solver="exact").x[-1], expected, atol=1e-2)


def rubbing(bd, speed, kinetic, static):
    return through(bd, speed, bd.FRICTION(kinetic, static=static))


@pytest.mark.parametrize("start", [1, -1])
def test_static_friction_catches_a_body_whose_drag_switches_there_too(start):
    bd = SIM.blockdiagram()
    v = bd.INTEGRATOR(x0=start)
    drag = through(bd, v, bd.ABS(), bd.GAIN(0.1))
    friction = rubbing(bd, through(bd, v, bd.GAIN(2)), 1, 2)
    bd.connect(summed(bd, "+--", bd.CONSTANT(-1.5 * start), friction, drag), v)
    assert SIM.run(bd, 3, solver="exact").x[-1, 0] == 0


def test_static_friction_holds_a_body_that_an_event_has_stopped():
    bd = SIM.blockdiagram()
    v = bd.INTEGRATOR(x0=1)
    bd.connect(summed(bd, "+-", bd.CONSTANT(1.5), rubbing(bd, v, 1, 2)), v)
    bd.connect(bd.RAMP(T=0, off=-0.1), bd.EVENT("+", lambda _, states: states[v].fill(0)))
    assert SIM.run(bd, 1, solver="exact").x[-1, 0] == 0


def test_two_frictions_on_one_body_add_up():
    bd = SIM.blockdiagram()
    v = bd.INTEGRATOR()
    bd.connect(
        summed(bd, "+--", bd.RAMP(T=0), rubbing(bd, v, 1, 2), rubbing(bd, v, 0.5, 1)), v
    )
    assert SIM.run(bd, 4, solver="exact").x[-1, 0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("clutch", "breakaway", "speeds"), [(4, 4, [0.625, 0.625]), (0.5, 1.5, [1.25, 0])]
)
def test_a_body_and_its_clutch_give_all_their_static_force(clutch, breakaway, speeds):
    # The first body's own brake is soon at its limit, and the rest goes through the clutch.
    bd = SIM.blockdiagram()
    first, second = bd.INTEGRATOR(), bd.INTEGRATOR()
    passed = rubbing(bd, summed(bd, "+-", first, second), clutch / 2, clutch)
    bd.connect(summed(bd, "+--", bd.RAMP(T=0), rubbing(bd, first, 0.5, 1), passed), first)
    bd.connect(summed(bd, "+-", passed, rubbing(bd, second, 2.75, 3)), second)
    assert not SIM.run(bd, breakaway - 1e-3, solver="exact").x.any()
    assert_allclose(SIM.run(bd, breakaway + 1, solver="exact").x[-1], speeds, atol=1e-12)


def test_a_backlash_lets_go_at_each_turn_of_a_signal_made_of_pieces():
    bd = SIM.blockdiagram()
    line, play = bd.VARIABLEDELAY(1), bd.BACKLASH(0.4)
    chain(bd, bd.WAVEFORM("sine", freq=0.7), line[0])
    chain(bd, bd.WAVEFORM("sine", freq=0.3, amplitude=0.2, offset=0.5), line[1])
    bd.connect(line, play)
    log = SIM.run(bd, 30, watch=[line, play], solver="exact")
    assert_allclose([log.y[:, 1].max(), np.ptp(np.diff(log.y))], [0.8, 0.4], atol=1e-8)


def test_a_limited_integrator_may_be_held_by_a_relay():
    # x' = 2 sign(r - x) within [0, 1] follows r, waits at its limit, and follows again.
    bd = SIM.blockdiagram()
    x, r = bd.INTEGRATOR(min=0, max=1), bd.WAVEFORM("sine", freq=0.1, amplitude=1.5)
    chain(bd, summed(bd, "+-", r, x), bd.SIGN(), bd.GAIN(2), x)
    log = SIM.run(bd, 20, solver="exact")
    assert_allclose(
        log.x[:, 0], np.clip(1.5 * np.sin(0.2 * np.pi * log.t), 0, 1), atol=1e-12
    )


@given(st.floats(1e-6, 1e-3))
def test_stiction_from_a_switch_breaks_away_at_its_static_level(band):
    bd = SIM.blockdiagram()
    v, force, friction = bd.INTEGRATOR(x0=1), bd.RAMP(T=2), bd.SWITCH(threshold=band)
    chain(bd, v, bd.SIGN(), friction[0])
    chain(bd, force, bd.CLIP(-1.5, 1.5), friction[1])
    chain(bd, v, bd.ABS(), friction[2])
    bd.connect(summed(bd, "+-", force, friction), v)
    assert SIM.run(bd, 5, solver="exact").x[-1, 0] == pytest.approx(1.875 + band, abs=1e-6)


def sign_by_switch(bd, signal):
    block = bd.SWITCH(threshold=0)
    for port, source in enumerate([bd.CONSTANT(1.0), bd.CONSTANT(-1.0), signal]):
        bd.connect(source, block[port])
    return block


def quadrants(fields, start):
    """A constant velocity in each quadrant, as fields[x >= 0][y >= 0]."""

    def pick(pair, signal):
        block = bd.SWITCH(threshold=0)
        for port, source in enumerate([pair[1], pair[0], signal]):
            bd.connect(source, block[port])
        return block

    bd = SIM.blockdiagram()
    point, parts = bd.INTEGRATOR(x0=start), bd.DEMUX(2)
    halves = [
        pick([bd.CONSTANT(np.array(f, float)) for f in half], parts[1]) for half in fields
    ]
    chain(bd, pick(halves, parts[0]), point, parts)
    return SIM.run(bd, 3, solver="exact").x[-1]


@pytest.mark.parametrize(
    "below",
    [
        ([-0.3, -0.37], [0.72, -0.66]),
        ([-0.39, 0.18], [0.6, 0.17]),
        ([1.46, 2.92], [-0.23, -0.72]),
    ],
)
def test_a_slide_that_may_go_on_in_two_ways_warns(below):
    with pytest.warns(UserWarning, match="more than one way"):
        quadrants([[below[0], [1.78, -0.51]], [below[1], [-1.83, -0.75]]], [0.47, 0.69])


def test_a_slide_crosses_a_second_surface_without_a_word():
    end = quadrants([[[2, -1], [1, -1]], [[-1, -2.5], [-1, -1]]], [0.5, 1])
    assert_allclose(end, [0, -4], atol=1e-13)


def test_a_spiral_into_a_corner_stops_there():
    fields = [[[0.2, -0.08], [-0.61, -1.69]], [[0.31, 1.11], [-1.53, 0.58]]]
    with pytest.warns(RuntimeWarning, match="The run ends here"):
        assert_allclose(quadrants(fields, [-0.25, 0.56]), 0, atol=1e-9)


def test_a_run_that_cannot_go_on_says_so_once():
    bd = SIM.blockdiagram()
    for start in (0.5, 1):
        x = bd.INTEGRATOR(x0=start)
        chain(bd, sign_by_switch(bd, x), bd.GAIN(-1), x)
    with pytest.warns(Warning) as caught:
        log = SIM.run(bd, 3, solver="exact")
    assert len(caught) == 1 and "use SIGN blocks" in str(caught[0].message)
    assert log.t[-1] == pytest.approx(1, abs=1e-6)
