"""Nonlinear diagrams on the engine, against closed forms and SciPy."""

import math

import bdsim
import numpy as np
import pytest
from diagrams import SIM, chain, run, summed
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.special import ellipj, ellipk

from swdelay.blocks import diagram_response


@pytest.fixture
def bd():
    return SIM.blockdiagram()


def solved(bd, rates, x0, times, solver="exact"):
    """dx/dt = rates(t, x), as a FUNCTION around an INTEGRATOR."""
    x, function = bd.INTEGRATOR(x0=x0), bd.FUNCTION(rates, nin=2, name="rates")
    bd.connect(bd.TIME(), function[0])
    bd.connect(x, function[1])
    bd.connect(function, x)
    response = diagram_response(bd, times, [x])
    assert response.solver == solver
    return response


def scipys(rates, x0, times, **options):
    options = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-13} | options
    return solve_ivp(rates, (0, times[-1]), x0, t_eval=times, **options).y


def pendulum(bd, sine):
    angle, speed = bd.INTEGRATOR(x0=0.9 * np.pi), bd.INTEGRATOR()
    chain(bd, angle, bd.FUNCTION(lambda x: -9.81 * sine(x), name="gravity"), speed, angle)
    return angle


def swing(t):
    m = np.sin(0.45 * np.pi) ** 2
    return 2 * np.arcsin(np.sqrt(m) * ellipj(ellipk(m) - np.sqrt(9.81) * t, m)[0])


@pytest.mark.parametrize(
    ("sine", "solver", "error"), [(np.sin, "exact", 1e-11), (math.sin, "approximate", 1e-7)]
)
def test_a_pendulum(bd, sine, solver, error):
    pendulum(bd, sine)
    out = run(bd, 15)
    assert out.solver == solver
    assert_allclose(out.x[:, 0], swing(out.t), atol=error)


def test_the_exact_solver_refuses_to_sample(bd):
    pendulum(bd, math.sin)
    with pytest.raises(ValueError, match=r'solver="exact".*gravity'):
        run(bd, 1, solver="exact")


@pytest.mark.parametrize(("power", "error"), [(pow, 1e-7), (math.pow, 1e-6)])
def test_mackey_and_glass(bd, power, error):
    x, line = bd.INTEGRATOR(x0=1.2), bd.DELAYLINE(None, 17, history=1.2)
    rate = bd.FUNCTION(lambda x, z: 0.2 * z / (1 + power(z, 10)) - 0.1 * x, nin=2)
    bd.connect(x, line, rate[0])
    bd.connect(line, rate[1])
    bd.connect(rate, x)
    assert run(bd, 200).x[-1, 0] == pytest.approx(1.1867181071, abs=error)


def test_the_stock_blocks(bd):
    time, mux = bd.RAMP(T=0, off=1), bd.MUX(2)
    bd.connect(time, mux[0])
    bd.connect(bd.WAVEFORM("sine"), mux[1])
    quotient, wrapped = bd.PROD("*/"), bd.SUM("+-", mode="c")
    bd.connect(bd.WAVEFORM("sine"), quotient[0], root := bd.SQRT())
    bd.connect(time, quotient[1], cube := bd.POW(-1.5), wrapped[1])
    chain(bd, time, bd.GAIN(8), wrapped[0])
    bd.connect(mux, norm := bd.NORM())
    for block in (quotient, root, cube, norm, wrapped):
        bd.connect(block, bd.INTEGRATOR())

    def sine(t):
        return np.sin(2 * np.pi * t)

    expected = [
        quad(lambda t: sine(t) / (1 + t), 0, 1.7)[0],
        quad(lambda t: -np.sqrt(-sine(t)), 0.5, 0.7)[0]
        + quad(lambda t: sine(t) ** 0.5, 0, 0.5)[0],
        2 - 2 / np.sqrt(2.7),
        quad(lambda t: np.hypot(1 + t, sine(t)), 0, 1.7)[0],
        ((18.9 - 6 * np.pi) ** 2 - (7 - 2 * np.pi) ** 2) / 14,
    ]
    assert_allclose(run(bd, 1.7, solver="exact").x[-1], expected, atol=1e-10)


def test_a_continuous_block_of_ones_own(bd):
    class Oscillator(bdsim.ContinuousBlock):
        nin, nout = 1, 1

        def __init__(self, mu):
            super().__init__(nstates=2, x0=[2.0, 0.0], bd=bd)
            self.mu = mu

        def output(self, t, u, x):
            return [x[0] * x[1]]

        def deriv(self, t, u, x):
            rates = np.zeros(2)
            rates[0] = x[1]
            rates[1] = self.mu * (1 - x[0] ** 2) * x[1] - x[0] + u[0] * np.cos(t)
            return rates

    chain(bd, bd.CONSTANT(0.5), block := Oscillator(2), bd.INTEGRATOR())
    out = run(bd, 10, solver="exact")
    x, v = scipys(lambda t, x: block.deriv(t, [0.5], x), [2, 0], out.t)
    assert_allclose(out.x.T, [x, v, (x**2 - 4) / 2], atol=1e-10)


ROOTS = {
    "plain": lambda h: np.sqrt(h),
    "guarded": lambda h: np.sqrt(max(h, 0)),
    "with if": lambda h: h**0.5 if h > 0 else 0.0,
    "signed": lambda h: np.sign(h) * np.sqrt(abs(h)),
    "sampled": lambda h: math.sqrt(max(h, 0)),
}


@pytest.mark.parametrize("name", ROOTS)
def test_a_tank_runs_dry_and_is_filled_from_empty(bd, name):
    root, t = ROOTS[name], np.array([1, 1.999, 2.5, 3, 3.001, 3.5, 6])
    solver, error = ("approximate", 1e-7) if name == "sampled" else ("exact", 1e-10)
    (h,) = solved(bd, lambda t, h: (t >= 3) - root(h), 1.0, t, solver).outputs
    assert_allclose(h[:4], np.maximum(1 - t[:4] / 2, 0) ** 2, atol=error)
    assert_allclose(
        3 - 2 * (h[4:] ** 0.5 + np.log(1 - h[4:] ** 0.5)), t[4:], atol=10 * error
    )


def test_a_tank_under_the_sqrt_block_starts_empty(bd):
    level, outflow = bd.INTEGRATOR(), bd.SQRT()
    bd.connect(level, outflow)
    bd.connect(summed(bd, "+-", bd.STEP(T=1), outflow), level)
    root = run(bd, 3, solver="exact").x[-1, 0] ** 0.5
    assert -2 * (root + np.log(1 - root)) == pytest.approx(2, abs=1e-10)


@pytest.mark.parametrize("drag", [lambda v: v * abs(v), lambda v: np.sign(v) * v**2])
def test_drag_through_zero(bd, drag):
    t = np.linspace(0, 3, 7)
    (v,) = solved(bd, lambda t, v: -1 - drag(v), 1.0, t).outputs
    left = np.pi / 4 - t
    assert_allclose(v, np.where(left > 0, np.tan(left), np.tanh(left)), atol=1e-13)


def test_a_reactor_with_an_arrhenius_term_ignites(bd):
    def reactor(t, x):
        rate = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
        heat = 350 - x[1] + 209.2 * rate + 2.092 * (305 - x[1])
        return np.array([1 - x[0] - rate, heat])

    t = np.linspace(0, 5, 11)
    found = solved(bd, reactor, [0.5, 350.0], t).outputs
    assert_allclose(found, scipys(reactor, [0.5, 350], t), rtol=1e-8)


def test_friction_in_a_function_sticks(bd):
    def mass(t, x):
        return np.array([x[1], -np.sin(x[0]) - 0.3 * np.sign(x[1])])

    rest = solved(bd, mass, [0.5, 0.0], [10, 20]).outputs
    angle = rest[0, 0]
    assert np.cos(angle) - np.cos(0.5) == pytest.approx(0.3 * (0.5 - angle), abs=1e-12)
    assert angle < 0.2 and rest[:, 1] == pytest.approx([angle, 0], abs=1e-12)


def test_a_slide_along_a_curve(bd):
    (x,) = solved(bd, lambda t, x: 2.0 if x < np.sin(t) else -2.0, 1.0, [0.1, 1, 4]).outputs
    assert_allclose(x, [0.8, np.sin(1), np.sin(4)], atol=1e-10)


@pytest.mark.parametrize(
    ("rate", "end"),
    [
        (lambda t, x: x**2, 1),
        (lambda t, x: np.log(1.5 - t), 1.5),
        (lambda t, x: np.sqrt(1.5 - t), 1.5),
        (lambda t, x: -1 / x, 0.5),
    ],
)
def test_an_escape_or_the_end_of_a_domain_stops_the_run_by_name(bd, rate, end):
    with pytest.warns(RuntimeWarning, match="rates") as caught:
        response = solved(bd, rate, 1.0, np.linspace(0, 2, 10))
    assert not response.success and end - 0.23 < response.time[-1] < end
    assert float(str(caught[0].message).split()[3].rstrip(",")) == pytest.approx(
        end, abs=1e-6
    )


def test_the_error_of_a_sampled_function_is_told(bd):
    def rate(t, x):
        if t > 1:
            raise ValueError("the pump is dry")
        return 1.0

    with pytest.warns(RuntimeWarning, match="rates raised.*the pump is dry"):
        response = solved(bd, rate, 0.0, [0, 0.9, 2], "approximate")
    assert response.outputs[0] == pytest.approx([0, 0.9])


def test_a_stiff_problem_names_a_solver_that_will_do(bd):
    def robertson(y):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return np.array([-slow, slow - fast, fast])

    y = bd.INTEGRATOR(x0=[1.0, 0, 0])
    chain(bd, y, bd.FUNCTION(robertson), y)
    with pytest.warns(RuntimeWarning, match="stiff.*Radau"):
        run(bd, 4e5)


@pytest.mark.parametrize("power", [3, 5])
def test_a_corner_at_a_multiple_root(bd, power):
    chain(bd, sine := bd.WAVEFORM("sine"), bd.POW(power), bd.ABS(), bd.INTEGRATOR())
    response = diagram_response(bd, np.linspace(0, 0.7, 4), [sine])
    assert_allclose(response.outputs[0], np.sin(2 * np.pi * response.time), atol=1e-12)


@pytest.mark.parametrize("arctan2", [np.arctan2, math.atan2])
def test_a_unicycle_starts_on_the_cut_of_its_bearing(bd, arctan2):
    def steer(q, error):
        speed = math.hypot(q[0], q[1]) / 2
        return np.r_[speed * math.cos(q[2]), speed * math.sin(q[2]), 4 * error]

    def rates(t, q):
        return steer(q, (arctan2(-q[1], -q[0]) - q[2] + np.pi) % (2 * np.pi) - np.pi)

    pose = bd.INTEGRATOR(x0=[3, 0, np.pi / 2])
    bearing = bd.FUNCTION(lambda q: arctan2(-q[1], -q[0]), inputs=pose)
    error = bd.SUM("+-", mode="c", inputs=(bearing, bd.INDEX([2], inputs=pose)))
    bd.connect(bd.FUNCTION(steer, nin=2, inputs=(pose, error)), pose)
    found = diagram_response(bd, [1, 3], [pose]).outputs
    assert_allclose(found, scipys(rates, [3, 0, np.pi / 2], [1, 3]), atol=1e-7)


def test_a_wide_network(bd):
    weights = np.random.default_rng(0).normal(size=(60, 60)) / 6

    def network(t, x):
        return weights @ np.tanh(x) - x

    found = solved(bd, network, np.ones(60), [0, 5]).outputs
    assert_allclose(found, scipys(network, np.ones(60), [0, 5]), atol=1e-10)


def test_a_brief_crossing_behind_a_function_is_located(bd):
    chain(bd, bd.TIME(), bd.FUNCTION(lambda t: 1e-8 - (t - 1.2345) ** 2), bd.STOP())
    assert run(bd, 10, solver="exact").t[-1] == pytest.approx(1.2344, abs=1e-10)
