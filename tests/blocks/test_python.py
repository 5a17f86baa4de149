"""Users' Python in a diagram: its chance, its memory and its changes all take effect."""

import math
from types import SimpleNamespace

import bdsim
import numpy as np
import pytest
from bdsim.blocks import Gain
from diagrams import SIM, chain, run, summed
from numpy.testing import assert_allclose
from scipy import interpolate, stats

from swdelay.blocks import diagram_response
from swdelay.blocks._lowering import rules


@pytest.fixture
def bd():
    return SIM.blockdiagram()


def integral(bd, *blocks, T=2, solver="exact"):
    """Of a chain's output. `solver` is the one that must have run."""
    chain(bd, *blocks, total := bd.INTEGRATOR())
    response = diagram_response(bd, [0, T], [total])
    assert response.solver == solver
    return response.outputs[0, -1]


def at_time(bd, time, action):
    bd.connect(bd.RAMP(T=0, off=-time), bd.EVENT("+", lambda block, states: action()))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("source", ["CONSTANT", "STEP"])
def test_a_sampled_block_gets_a_new_draw_at_each_tick(bd, seed, source):
    rng = np.random.default_rng(seed)
    one = bd.CONSTANT(1.0) if source == "CONSTANT" else bd.STEP(T=0.001)
    lossy = bd.FUNCTION(lambda u: u * (rng.random() > 0.2))
    assert integral(bd, one, lossy, bd.ZOH(bd.clock(0.01))) == pytest.approx(1.6, abs=0.2)


def test_all_readers_get_the_same_draw(bd):
    rng, clock = np.random.default_rng(0), bd.clock(0.1)
    noise, holds = bd.FUNCTION(lambda u: rng.normal()), [bd.ZOH(clock), bd.ZOH(clock)]
    bd.connect(bd.CONSTANT(0), noise)
    bd.connect(noise, *holds)
    first, second = run(bd, 1, watch=holds).y.T
    assert (first == second).all() and len(set(first)) >= 10


def test_a_filter_with_its_state_in_a_closure(bd):
    state = 0.0

    def smooth(u):
        nonlocal state
        state += 0.1 * (u - state)
        return state

    chain(bd, bd.STEP(T=0.005), bd.FUNCTION(smooth), hold := bd.ZOH(bd.clock(0.01)))
    response = diagram_response(bd, [0.105, 2], [hold])
    assert_allclose(response.outputs[0], [1 - 0.9**10, 1 - 0.9**200])


@pytest.mark.parametrize("sine", [np.sin, math.sin])
def test_chance_that_drives_the_flow_is_not_frozen(bd, sine):
    rng = np.random.default_rng(0)
    late = bd.FUNCTION(
        lambda t: sine(t) + (1e-9 * rng.random() if t > 1 else 0), name="gust"
    )
    with pytest.warns(UserWarning, match="gust.*random numbers.*only at a clock's ticks"):
        found = integral(bd, bd.TIME(), late, solver="RK45")
    assert found == pytest.approx(1 - np.cos(2), abs=1e-6)


CHANGES = {
    "set_param": lambda gain, constant: gain.set_param("K", np.diag([5.0, 1])),
    "an attribute": lambda gain, constant: setattr(gain, "K", np.diag([5.0, 1])),
    "a gain in place": lambda gain, constant: gain.K.__setitem__((0, 0), 5),
    "a constant in place": lambda gain, constant: constant.value.__setitem__(0, 5),
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize("author", ["EVENT", "held", "flowing"])
def test_a_change_of_a_parameter_takes_effect_on_time(bd, change, author):
    gain, constant = bd.GAIN(np.eye(2)), bd.CONSTANT(np.ones(2))

    def function(t):
        if t >= 0.777:
            change(gain, constant)
        return 0.0

    if author == "EVENT":
        at_time(bd, 0.777, lambda: change(gain, constant))
    else:
        time = bd.STEP(T=0.777) if author == "held" else bd.TIME()
        chain(bd, time, bd.FUNCTION(function), bd.NULL())
    found = integral(bd, constant, gain, bd.INDEX([0]))
    assert found == pytest.approx(0.777 + 5 * 1.223, abs=1e-12)


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("moving", [False, True])
def test_an_event_raises_a_flag_that_a_function_reads(bd, moving, sampled):
    state, calls = SimpleNamespace(on=False), []
    at_time(bd, 1.1, lambda: [setattr(state, "on", True), calls.append(1)])
    blocks = [
        bd.TIME() if moving else bd.CONSTANT(1.0),
        bd.FUNCTION(lambda u: 5 * u if state.on else 0.0),
        *([bd.ZOH(bd.clock(0.5))] if sampled else []),
    ]
    expected = [[4.5, 2.5], [2.5 * (4 - 1.21), 3.75]][moving][sampled]
    solver = "approximate" if moving and not sampled else "exact"
    assert integral(bd, *blocks, solver=solver) == pytest.approx(expected, abs=1e-9)
    assert calls == [1]


def test_many_changes_follow_an_iterator(bd):
    gain, gains = bd.GAIN(1.0), iter([-2.0, 3.0, 0.5])
    x = bd.INTEGRATOR(x0=1)
    chain(bd, x, gain, x)
    change = bd.EVENT("-", lambda block: gain.set_param("K", next(gains)))
    bd.connect(bd.WAVEFORM("sine"), change)
    assert run(bd, 3, solver="exact").x[-1, 0] == pytest.approx(np.exp(1.75), rel=1e-12)


@pytest.mark.parametrize(
    ("make", "change", "expected"),
    [
        (lambda bd: bd.CLIP(0.0, 0.5), ("max", 0.25), 0.75),
        (lambda bd: bd.LTI_SISO(1, [1, 0]), ("num", [3.0]), 0.5 + 4.5),
        (lambda bd: bd.INTEGRATOR(), ("gain", 3.0), 0.5 + 2.5),
        (lambda bd: bd.FUNCTION(lambda u, k: k * u, fargs=[1]), ("fargs", [3]), 4),
    ],
)
def test_other_blocks_follow_a_change_too(bd, make, change, expected):
    block = make(bd)
    at_time(bd, 1, lambda: block.set_param(*change))
    chain(bd, bd.CONSTANT(1.0), block, total := bd.INTEGRATOR())
    assert diagram_response(bd, [0, 2], [total]).outputs[0, -1] == pytest.approx(expected)


def test_a_function_finds_a_block_by_its_name(bd):
    def function(t):
        if t > 1:
            bd["valve"].set_param("K", 3.0)
        return 0.0

    chain(bd, bd.TIME(), bd.FUNCTION(function))
    assert integral(bd, bd.CONSTANT(1.0), bd.GAIN(1.0, name="valve")) == pytest.approx(4)


def test_a_function_in_the_flow_changes_nothing_ahead_of_time(bd):
    gain = bd.GAIN(1.0)

    def function(t):
        gain.set_param("K", 3.0 if t > 1 else 1.0)
        return 1.0

    found = integral(bd, bd.TIME(), bd.FUNCTION(function), gain, solver="approximate")
    assert found == pytest.approx(4, abs=1e-9)


def test_an_event_changes_an_object_on_a_wire(bd):
    settings = {"k": 1.0}
    at_time(bd, 1, lambda: settings.update(k=3.0))
    assert integral(
        bd, bd.CONSTANT(settings, asarray=False), bd.ITEM("k")
    ) == pytest.approx(4)


def test_a_parameter_that_is_a_property_is_read_each_time(bd):
    class Rising(Gain):
        count = 0

        @property
        def K(self):
            return self.count

        @K.setter
        def K(self, value):
            pass

    gain = Rising(bd=bd)
    at_time(bd, 1, lambda: setattr(gain, "count", 3))
    assert integral(bd, bd.CONSTANT(1.0), gain) == pytest.approx(3)


def test_no_linear_block_of_bdsims_is_left_to_python(bd, monkeypatch):
    monkeypatch.setattr(rules, "in_python", pytest.fail)
    filters = bd.LTI_SISO(1, [1, 0]), bd.DERIV2(30), bd.ZOH(clock := bd.clock(0.1))
    chain(bd, bd.STEP(T=0), *filters, last := bd.LTI_SISO_S(clock, [1], [1, -0.5]))
    assert diagram_response(bd, [0, 5], [last]).outputs[0, -1] == pytest.approx(2)


def test_a_change_that_never_rests_goes_to_bdsims_solver(bd):
    gain = bd.GAIN(0.0)
    tuner = bd.FUNCTION(lambda t: [gain.set_param("K", float(t))], name="tuner")
    chain(bd, bd.TIME(), tuner, bd.NULL())
    chain(bd, bd.CONSTANT(1.0), gain, bd.INTEGRATOR())
    with pytest.warns(UserWarning, match="tuner.*all the time"):
        out = run(bd, 2)
    assert out.solver == "RK45" and out.x[-1, 0] == pytest.approx(2, abs=0.05)


def test_a_sampled_block_may_keep_its_memory_in_attributes(bd):
    class Counter(bdsim.SampledBlock):
        nin, nout = 1, 1

        def __init__(self, clock):
            super().__init__(clock=clock, x0=[0.0], bd=bd)
            self.last = 0.0

        def output(self, t, u, x):
            return [self.last]

        def next(self, t, u, x):
            self.last = u[0]
            return x

    assert integral(bd, bd.TIME(), Counter(bd.clock(0.5))) == pytest.approx(1.5)


def test_what_an_event_only_reads_stays_exact(bd):
    ball = {"drag": 1.0, "restitution": 0.5}
    speed = bd.INTEGRATOR(x0=1)

    def slow(block, states):
        states[speed][0] *= ball["restitution"]

    chain(bd, speed, bd.FUNCTION(lambda v: -ball["drag"] * v**2), speed)
    bd.connect(bd.RAMP(T=0, off=-1), bd.EVENT("+", slow))
    assert run(bd, 2, solver="exact").x[-1, 0] == pytest.approx(0.2, rel=1e-13)


TABLE = interpolate.CubicSpline([0, 1, 2, 3], [0, 1, 8, 27])


@pytest.mark.parametrize(
    ("function", "solver"),
    [
        (lambda k: math.pow(k, 3), "exact"),
        (lambda k: float(TABLE(k)), "exact"),
        (lambda k: [0.0, 1.0, 8.0][int(k)], "exact"),
        (lambda k: 2 * stats.norm.cdf(0) * k**3, "approximate"),
    ],
)
def test_untraced_python_after_a_held_signal(bd, function, solver):
    held = summed(bd, "++", bd.STEP(T=0.5), bd.STEP(T=1))
    assert integral(bd, held, bd.FUNCTION(function), solver=solver) == pytest.approx(8.5)
