"""Seeded diagrams of stock blocks, on the engine and on bdsim's solver or SciPy's."""

import numpy as np
import pytest
from diagrams import SIM, chain, run
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from swdelay.blocks import diagram_response

T, DT = 1.5, 0.0377


def sources(bd, rng):
    u = rng.uniform
    return [
        lambda: bd.STEP(T=u(0, 1), on=u(-1, 1), off=0.1),
        lambda: bd.RAMP(T=u(0, 1), off=0.2, slope=u(-1, 1)),
        lambda: bd.WAVEFORM(
            rng.choice(["sine", "square", "triangle"]),
            freq=u(0.5, 2),
            phase=u(0, 0.2),
            duty=0.4,
        ),
        lambda: bd.PIECEWISE((0, u()), (u(0.1, 0.6), u()), (u(0.7, 1), -u())),
        lambda: bd.INTERPOLATE(x=[0, u(), 2], y=rng.normal(size=3), time=True),
        lambda: bd.CONSTANT(u()),
        lambda: bd.STEP(T=1, on=2, off=-1),
        lambda: bd.RAMP(T=0, off=2, slope=-2),
    ]


def stateful(bd, rng, clocks):
    """Blocks with no feedthrough, which may close a loop."""
    u, clock = rng.uniform, clocks[rng.integers(len(clocks))]
    return [
        lambda: bd.INTEGRATOR(x0=u(-1, 1), gain=u(-2, 2)),
        lambda: bd.INTEGRATOR(x0=u(-0.1, 0.1), min=-0.2, max=0.3),
        lambda: bd.LTI_SISO([u(), 1], [1, u(), u(1, 9)]),
        lambda: bd.ZOH(clock, x0=u()),
        lambda: bd.INTEGRATOR_S(clock, gain=u(), min=-0.1, max=0.2),
        lambda: bd.LTI_SISO_S(clock, [u()], [1, u(-0.9, 0.9)]),
        lambda: bd.HYSTERESIS_S(clock, 0.21, -0.13, 1.0, -1.0),
        lambda: bd.DELAYLINE(clock, u(0.01, 0.4), history=u()),
    ]


def static(bd, rng, clocks):
    u, clock = rng.uniform, clocks[rng.integers(len(clocks))]
    return [
        lambda: bd.GAIN(u(-2, 2)),
        lambda: bd.SUM("+-"),
        lambda: bd.SUM("-+"),
        lambda: bd.CLIP(-u(0.1, 0.5), u(0.1, 0.5)),
        lambda: bd.DEADBAND(u(0.05, 0.3)),
        lambda: bd.ABS(),
        lambda: bd.INTERPOLATE(x=[-1e6, -0.3, 0.4, 1e6], y=rng.normal(size=4)),
        lambda: bd.LTI_SISO([u(), 1], [1, u(1, 3)]),
        lambda: bd.PID(P=u(), I=u(), D=u(0, 0.2), D_pole=4, I_limit=0.3),
        lambda: bd.PID_S(clock, P=u(), I=u(), D=u(0, 0.05), I_limit=0.3),
        lambda: bd.ANOISE_S(clock, 0.1, seed=3),
        lambda: bd.MNOISE_S(clock, 0.1, seed=4),
        lambda: bd.GAIN(-2),
        lambda: bd.CLIP(0, 1),
        lambda: bd.PROD("**"),
        lambda: bd.FUNCTION(
            lambda a, b: np.sin(3 * a) if b > 0.05 else a * np.cos(b), nin=2
        ),
    ]


def with_chance_and_memory(bd, rng, clock, signal):
    """Neither depends on how often it is called, which differs between the solvers."""
    draws = {}

    def lossy(t, u):
        return u * draws.setdefault(round(t / clock.T), rng.random() > 0.3)

    def peak(u, memory):
        memory["peak"] = max(u, memory.get("peak", 0.0))
        return memory["peak"]

    link, holds = bd.FUNCTION(lossy, nin=2), [bd.ZOH(clock), bd.ZOH(clock)]
    bd.connect(bd.TIME(), link[0])
    bd.connect(signal, link[1])
    chain(bd, link, holds[0], bd.FUNCTION(peak, persistent=True), holds[1])
    return holds


def random_diagram(seed):
    rng, bd = np.random.default_rng(seed), SIM.blockdiagram()
    clocks = [
        bd.clock(0.11),
        bd.clock(rng.choice([0.055, 0.173]), offset=rng.choice([0, 0.031])),
    ]

    def one_of(makers):
        return makers[rng.integers(len(makers))]()

    inputs = [one_of(sources(bd, rng)) for _ in range(2)]
    loops = [bd.INTEGRATOR(x0=0.37), *(one_of(stateful(bd, rng, clocks)) for _ in range(3))]
    signals = [*inputs, *loops]
    for _ in range(6):
        block = one_of(static(bd, rng, clocks))
        for port, k in enumerate(rng.permutation(len(signals))[: block.nin]):
            bd.connect(signals[k], block[port])
        signals.append(block)
    choice = bd.SWITCH(threshold=0.1234)  # chosen by a source, so that nothing chatters
    for port, signal in enumerate([*signals[-2:], inputs[0]]):
        chain(bd, signal, bd.GAIN(1.0), choice[port])  # a SWITCH wants floats alike
    signals += [choice, *with_chance_and_memory(bd, rng, clocks[0], inputs[1])]
    for block in loops:
        bd.connect(signals[rng.integers(5, len(signals))], block)
    return bd, signals


def on_the_grid(out):
    rows = np.searchsorted(out.t, DT * np.arange(int(T / DT)) - 1e-12)
    return np.c_[out.t, out.x, out.y][rows]


@pytest.mark.filterwarnings("ignore:.*does not hold its input")
@pytest.mark.parametrize("seed", range(10))
def test_random_diagrams(seed):
    bd, signals = random_diagram(seed)
    ours = run(bd, T, dt=DT, watch=signals, solver="exact")
    theirs = SIM.run(
        bd,
        T,
        dt=DT,
        watch=signals,
        solver="DOP853",
        solver_args={"rtol": 1e-10, "atol": 1e-11},
    )
    assert_allclose(on_the_grid(ours), on_the_grid(theirs), atol=1e-6, rtol=1e-6)
    assert ours.keys() == theirs.keys() and ours.ynames == theirs.ynames
    for clock in bd.clocklist:
        mine, its = (out[clock.name.replace(".", "")] for out in (ours, theirs))
        assert_allclose(mine.t, its.t, atol=1e-9)
        assert_allclose(mine.X, its.X, atol=1e-6)


def nonlinear(bd, rng):
    """Blocks, each with the same function in NumPy."""
    k = rng.uniform(0.5, 2)

    def function(own, nin=1):
        return bd.FUNCTION(own, nin=nin), own

    return [
        lambda: (bd.PROD("**"), np.multiply),
        lambda: (bd.POW(3), lambda a: a**3),
        lambda: (bd.SUM("+-"), np.subtract),
        lambda: (bd.CLIP(-0.3, k / 4), lambda a: np.clip(a, -0.3, k / 4)),
        lambda: function(lambda a: np.cos(3 * k * a)),
        lambda: function(lambda a: a * abs(a)),
        lambda: function(lambda a: np.interp(a, [-0.5, 0, k / 3], [0.4, -0.2, 0.5])),
        lambda: function(lambda a, b: a / (k + b**2), 2),
        lambda: function(lambda a, b: max(a * b, np.exp(-k * a**2) - 0.8), 2),
        lambda: function(lambda a, b: np.log(np.hypot(a, 1.5 + np.sin(b))), 2),
        lambda: function(lambda a, b: np.arctan2(a, 0.1 + b**2), 2),
        lambda: function(lambda a: np.sqrt(1 + a) - 1 if a > 0 else np.expm1(a)),
    ]


@pytest.mark.parametrize("seed", [*range(9), 20, 46, 94])
def test_random_nonlinear_diagrams_against_scipy(seed):
    rng, bd = np.random.default_rng(seed), SIM.blockdiagram()
    x0, steps = rng.uniform(-1, 1, 3), []
    signals = [*(bd.INTEGRATOR(x0=each) for each in x0), bd.WAVEFORM("sine", freq=0.4)]
    for _ in range(8):
        block, function = rng.choice(nonlinear(bd, rng))()
        steps.append((function, ins := rng.permutation(len(signals))[: block.nin]))
        for port, k in enumerate(ins):
            bd.connect(signals[k], block[port])
        signals.append(block)
    for state, drive in zip(signals[:3], signals[-3:], strict=True):
        chain(bd, drive, bd.FUNCTION(lambda u: np.tanh(2 * u)), state)

    def rates(t, x):
        values = [*x, np.sin(0.8 * np.pi * t)]
        for function, ins in steps:
            values.append(function(*(values[k] for k in ins)))
        return np.tanh(2 * np.array(values[-3:]))

    out = run(bd, 3, dt=0.5, solver="exact")
    truth = solve_ivp(
        rates, (0, 3), x0, "DOP853", out.t, rtol=1e-12, atol=1e-13, max_step=0.1
    )
    assert_allclose(out.x, truth.y.T, atol=2e-9)


@pytest.mark.parametrize("seed", range(6))
def test_a_long_line_keeps_what_a_fast_filter_does(seed):
    rng, bd = np.random.default_rng(seed), SIM.blockdiagram()
    lag, delay, start = (
        10 ** rng.uniform(-4, -1),
        10 ** rng.uniform(1, 3),
        rng.uniform(0, 5),
    )
    pulse, line = bd.LTI_SISO([lag, 0], [lag**2, 2 * lag, 1]), bd.DELAYLINE(None, delay)
    chain(bd, bd.STEP(T=start), pulse, line)
    ages = np.array([0.3, 1, 4, 12])
    found = diagram_response(bd, start + delay + lag * ages, [line]).outputs[0]
    assert_allclose(found, ages * np.exp(-ages), atol=1e-7)


def test_a_sampled_diagram_has_bdsims_own_rows():
    bd = SIM.blockdiagram()
    clock = bd.clock(0.1)
    total, hold, mux = bd.INTEGRATOR_S(clock), bd.ZOH(clock, x0=[0, 0]), bd.MUX(2)
    bd.connect(bd.STEP(T=0.3), total, mux[0])
    bd.connect(total, mux[1])
    bd.connect(mux, hold)
    ours, theirs = (
        run(bd, 1, watch=[hold, mux], solver=name) for name in ("exact", "RK45")
    )
    for field in "txy":
        assert_allclose(ours[field], theirs[field], atol=1e-15)
