"""Seeded diagrams of stock blocks, on the engine and on bdsim's solver."""

import numpy as np
import pytest
from diagrams import SIM, chain, run
from numpy.testing import assert_allclose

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
    ]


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
    signals.append(choice)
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
