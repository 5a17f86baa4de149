"""Flows on a tape: first the Taylor coefficients alone, and then the stepping."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from scipy.integrate import solve_ivp

from swdelay._engine import (
    Builder,
    Cells,
    Dynamics,
    EquationRunner,
    Equations,
    Halt,
    LoopDriver,
    Plan,
    Runner,
    Stopped,
    flat_region,
    slopes,
    whole_space,
)

INF = math.inf


def equations_of(field, size):
    """field(builder, x) gives the rates."""
    builder = Builder()
    builder.rename("the block")
    x = builder.variables(size)
    rates = dict(zip(x, field(builder, x), strict=True))
    return Equations(builder.nodes, rates, builder.constants)


def end_of(field, x0, span):
    x0, plan = np.array(x0, float), Plan()
    runner = EquationRunner(equations_of(field, len(x0)), x0, span / 64, span)
    runner.modes.restart(x0)
    states = plan.constant(x0)
    loop = LoopDriver(plan, runner, states)
    loop.run(span)
    return loop.signals[list(states)]


def linear(builder, weights, *signals, offset=0):
    return builder.affine([weights], signals, offset)[0]


FUNCTIONS = {
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "arctan": np.arctan,
    "arcsin": np.arcsin,
    "erf": special.erf,
    "multiply": lambda a: a * (2 - a),
    "divide": lambda a: a / (2 - a),
    **{p: (lambda a, p=p: a**p) for p in (0.5, -1.5, 7, -2, 0, 100)},
}


def applied(builder, name, a):
    if name in ("multiply", "divide"):
        return builder.apply(name, a, linear(builder, [-1], a, offset=2))
    if isinstance(name, str):
        return builder.apply(name, a)
    return builder.apply("power", a, exponent=name)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_coefficients_are_those_of_cauchys_integral(name):
    def field(builder, x):  # a = 0.6 + 0.3 sin t, and the integral of its function
        a = linear(builder, [0.3], x[0], offset=0.6)
        return x[1], linear(builder, [-1], x[0]), applied(builder, name, a)

    equations = equations_of(field, 3)
    runner = EquationRunner(equations, np.array([0.0, 1, 0]), 10.0, 10.0)
    runner.hold([], 0, 0.0)
    status, radius = runner.flow.tape.status, 0.7
    k = np.arange(min(status.order, 12))
    ours = runner.flow.tape.series[0, 2, k + 1] * (k + 1) / status.unit ** (k + 1)
    circle = radius * np.exp(2j * np.pi * np.arange(256) / 256)
    values = FUNCTIONS[name](0.6 + 0.3 * np.sin(circle))
    expected = np.fft.fft(values).real[k] / 256
    assert len(k) > 2
    assert_allclose(ours * radius**k, expected, atol=1e-14 * abs(values).max())
    row = slopes(equations, np.array([0.0, 1, 0]), (equations.rates[2],))[0]
    assert_allclose(row[[3, 0]], expected[:2] / [1, radius], atol=1e-13)


def pendulum(builder, x):
    return x[1], linear(builder, [-9.81], builder.apply("sin", x[0]))


@given(st.floats(0.1, 3), st.floats(0.1, 20))
def test_a_pendulum_follows_jacobis_function(angle, span):
    k = math.sin(angle / 2)
    sn = special.ellipj(special.ellipk(k * k) - math.sqrt(9.81) * span, k * k)[0]
    assert end_of(pendulum, [angle, 0], span)[0] == pytest.approx(
        2 * math.asin(k * sn), abs=1e-11
    )


def timed(function):
    """The integral of a function of time."""
    return lambda builder, x: (builder.constant(1)[0], function(builder, x[0]))


@pytest.mark.parametrize("power", [2, 5, 10, 30, 60])
def test_a_series_whose_first_terms_vanish_is_not_taken_for_zero(power):
    field = timed(lambda builder, t: builder.apply("power", t, exponent=power))
    assert end_of(field, [0, 0], 2)[1] == pytest.approx(
        2 ** (power + 1) / (power + 1), 1e-12
    )


def test_a_far_pulse_is_not_stepped_over():
    def bell(builder, t):
        late = linear(builder, [100], t, offset=-500)
        return builder.apply(
            "exp", linear(builder, [-1], builder.apply("multiply", late, late))
        )

    def box(builder, t):
        edges = (
            builder.apply("tanh", linear(builder, [1e3], t, offset=-at))
            for at in (5e3, 5.1e3)
        )
        return linear(builder, [0.5, -0.5], *edges)

    assert end_of(timed(bell), [0, 0], 100)[1] == pytest.approx(
        math.sqrt(math.pi) / 100, 1e-11
    )
    assert end_of(timed(box), [0, 0], 100)[1] == pytest.approx(0.1, 1e-11)


def tanks(inflow, exponent=0.5):
    def field(builder, x):
        flows = [builder.constant(inflow)[0]]
        flows += [builder.apply("power", level, exponent=exponent) for level in x]
        return [linear(builder, [1, -1], *flows[k : k + 2]) for k in range(len(x))]

    return field


def test_a_tank_fills_from_empty():
    w = math.sqrt(end_of(tanks(1), [0, 0, 0], 3)[0])
    assert -2 * (w + math.log1p(-w)) == pytest.approx(3, abs=1e-11)


@pytest.mark.parametrize("exponent", [0.5, 0.3])
def test_a_tank_runs_dry_and_stays_so(exponent):
    rest = 1 - exponent
    assert end_of(tanks(0, exponent), [1], 1)[0] == pytest.approx((1 - rest) ** (1 / rest))
    assert end_of(tanks(0, exponent), [1], 5)[0] == 0


def test_tanks_in_a_row_all_run_dry():
    assert_allclose(end_of(tanks(0), [1, 0, 0], 20), 0, atol=1e-14)


def magnitude(builder, v):
    side = builder.choice(Cells.of_boxes((-INF, 0), (0, INF), jumps=False), (v,))
    return builder.affine([[[-1]], [[1]]], (v,), by=side)[0]


def test_drag_passes_through_zero():
    def field(builder, x):
        drag = builder.apply("multiply", x[0], magnitude(builder, x[0]))
        return [linear(builder, [-1], drag, offset=-1)]

    assert end_of(field, [1], 2)[0] == pytest.approx(-math.tanh(2 - math.pi / 4), abs=1e-14)


@pytest.mark.parametrize("power", [3, 5, 9])
def test_a_multiple_root_is_located_like_any_other(power):
    def field(builder, x):  # a sine, and the integral of the sign of its power
        high = builder.apply("power", x[0], exponent=power)
        side = builder.choice(Cells.of_boxes((-INF, 0), (0, INF)), (high,))
        (sign,) = builder.affine(np.zeros((1, 0)), (), [[-1], [1]], side)
        return x[1], linear(builder, [-1], x[0]), sign

    expected = math.sin(30), math.cos(30), 10 * math.pi - 30
    assert_allclose(end_of(field, [0, 1, 0], 30), expected, atol=1e-11)


def test_a_branch_that_is_not_taken_may_have_no_value():
    def field(builder, x):  # log(t) if t > 0.5 else 0, from t = -1
        side = builder.choice(Cells.of_boxes((-INF, 0.5), (0.5, INF)), x[:1])
        picked = builder.affine([[[0]], [[1]]], (builder.apply("log", x[0]),), by=side)
        return builder.constant(1)[0], picked[0]

    expected = 2 * math.log(2) - 2 - (0.5 * math.log(0.5) - 0.5)
    assert end_of(field, [-1, 0], 3)[1] == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    ("name", "sign", "when", "what"),
    [
        (2, 1, "1", "diverged"),
        (3, 1, "0.5", "diverged"),
        ("exp", 1, "0.367879441", "escapes"),
        (-1, -1, "0.5", "escapes"),
    ],
)
def test_an_escape_stops_at_its_time_and_names_the_block(name, sign, when, what):
    def field(builder, x):
        return [linear(builder, [sign], applied(builder, name, x[0]))]

    with pytest.raises(Stopped, match=f"At t = {when} .*{what}") as caught:
        end_of(field, [1], 2)
    assert "the block" in str(caught.value)


def test_leaving_a_domain_stops_there():
    with pytest.raises(
        Stopped, match=r"At t = 0.613705639 in the block.* power is defined"
    ):
        end_of(tanks(-1), [1], 2)


def test_a_stiff_flow_says_so_early():
    def field(builder, x):
        cube = builder.apply("power", x[1], exponent=3)
        return builder.constant(1)[0], linear(builder, [1e9, -1e9], x[0], cube, offset=1e9)

    with pytest.raises(Stopped, match=r"At t = 0\.000.* too stiff.*Radau"):
        end_of(field, [0, 1], 100)


def test_a_pendulum_with_dry_friction_sticks_at_its_turn():
    def field(builder, x):
        friction = builder.relay(x[1], *builder.constant([-2, 2]))
        return x[1], linear(builder, [-9.81, -1], builder.apply("sin", x[0]), friction)

    def turns(t, x, sign):
        return x[1]

    angle, turns.terminal = 2.0, True
    while 9.81 * abs(math.sin(angle)) > 2:
        turns.direction = sign = math.copysign(1, angle)
        swing = solve_ivp(
            lambda t, x, sign: [x[1], -9.81 * math.sin(x[0]) + 2 * sign],
            [0, 9],
            [angle, 0],
            "DOP853",
            events=turns,
            args=(sign,),
            rtol=1e-13,
            atol=1e-14,
        )
        angle = swing.y[0, -1]
    end = end_of(field, [2, 0], 20)
    assert end[0] == pytest.approx(angle, abs=1e-10) and end[1] == 0


@pytest.mark.parametrize("as_relay", [False, True])
def test_a_slide_follows_a_curved_surface(as_relay):
    def field(builder, x):  # y' = -0.8 sign(y - sin t) can follow while |cos t| < 0.8
        error = linear(builder, [1, -1], x[1], builder.apply("sin", x[0]))
        if as_relay:
            rate = builder.relay(error, *builder.constant([-0.8, 0.8]))
        else:
            side = builder.choice(Cells.of_boxes((-INF, 0), (0, INF)), (error,))
            (rate,) = builder.affine(np.zeros((1, 0)), (), [[-0.8], [0.8]], side)
        return builder.constant(1)[0], linear(builder, [-1], rate)

    leaves = math.acos(-0.8)
    assert end_of(field, [1, 1], 1.2)[1] == pytest.approx(math.sin(2.2), abs=1e-14)
    assert end_of(field, [1, 1], 2)[1] == pytest.approx(0.6 - 0.8 * (3 - leaves), abs=1e-13)


def test_sampled_python_is_followed_to_nine_digits():
    def field(builder, x):
        return x[1], builder.sample(lambda a: [-9.81 * math.sin(a[0])], x[:1], 1)[0]

    assert end_of(field, [0.9 * math.pi, 0], 15)[0] == pytest.approx(
        -2.4717519008, abs=2e-9
    )


def test_sampled_python_may_jump_but_not_without_end():
    def steps(builder, t):
        return builder.sample(lambda a: [math.floor(a[0])], (t,), 1)[0]

    assert end_of(timed(steps), [0, 0], 3.5)[1] == pytest.approx(4.5, abs=1e-9)
    rng = np.random.default_rng(0)
    with pytest.raises(Stopped, match="the block can only be sampled"):
        end_of(
            timed(lambda b, t: b.sample(lambda a: [rng.random()], (t,), 1)[0]), [0, 0], 1
        )


def plant(regions, field, **options):
    zeros = np.zeros((len(regions), 1, 1))
    return Dynamics(zeros, zeros, zeros[:, 0], regions, regions, field=field, **options)


@pytest.mark.parametrize("asked", [False, True])
def test_a_plant_shows_its_laws_mode_and_hides_its_corners(asked):
    def field(builder, mode, time, x, u):  # x' = u - (1 + mode) x |x|, and y = x^2 + t
        drag = builder.apply("multiply", x[0], magnitude(builder, x[0]))
        y = linear(builder, [1, 1], builder.apply("multiply", x[0], x[0]), time)
        return (linear(builder, [1, -1 - mode], u[0], drag),), (y,)

    sides = tuple(flat_region(np.array([[s]]), np.array([-s * 0.5])) for s in (1.0, -1.0))
    if asked:
        dynamics = plant((whole_space(1),) * 2, field, ask=lambda x: int(x[0] >= 0.5))
    else:
        dynamics = plant(sides, field)
    runner = Runner(dynamics, 0.1)
    runner.begin(np.array([-1.0]), 0)
    assert runner.hold([1], 0, 2.0) == 1
    switch, root = math.pi / 4 + math.atanh(0.5), math.sqrt(2)
    times, modes = runner.switching().changes()
    assert times == pytest.approx([switch], abs=1e-13) and modes.tolist() == [0, 1]
    end = math.tanh(root * (2 - switch) + math.atanh(root / 2)) / root
    assert runner.flow.x[0] == pytest.approx(end, abs=1e-13)
    assert runner.outputs(np.array([3.0]), np.zeros(1), 1, 2.0) == pytest.approx([11])


def test_a_field_reads_the_time_and_inputs_that_are_states():
    def field(builder, mode, time, x, u):
        return (builder.apply("multiply", builder.apply("cos", time), u[0]),), x

    runner = Runner(plant((whole_space(1),), field).driven_by(-np.eye(1)), 0.1)
    runner.begin(np.array([0.0, 1.0]), 0)
    runner.hold([1], 0, 3.0)
    decay = (1 + math.exp(-3) * (math.sin(3) - math.cos(3))) / 2
    assert runner.flow.x[0] == pytest.approx(math.sin(3) + decay, abs=1e-14)
    with pytest.raises(Halt):
        runner.hold([INF], 0, 1.0)
