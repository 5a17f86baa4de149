import numpy as np
import pytest
from diagrams import SIM, changes, run
from numpy.testing import assert_allclose

pytestmark = pytest.mark.usefixtures("solver")


def integral(source, dt, delay, T, size=1, **options):
    """The log of the integral of a delayed signal."""
    bd = SIM.blockdiagram()
    clock = bd.clock(dt, offset=options.pop("offset", 0))
    line, area = bd.DELAYLINE(clock, delay, **options), bd.INTEGRATOR(x0=np.zeros(size))
    bd.connect(source(bd, clock), line)
    bd.connect(line, area)
    return run(bd, T, watch=[line])


def of_time(function):
    def source(bd, clock):
        block = bd.FUNCTION(lambda t: function(t))
        bd.connect(bd.TIME(), block)
        return block

    return source


@pytest.mark.parametrize(
    ("step", "dt", "delay"),
    [(1, 0.1, 0.55), (1, 0.1, 0.3), (1, 0.1, 0.04), (0.9, 0.3, 0.6), (0, 0.1, 0.25)],
)
def test_a_step_comes_out_on_time(step, dt, delay):
    out = integral(lambda bd, clock: bd.STEP(T=step), dt, delay, 2)
    assert_allclose(out.x[:, 0], np.maximum(out.t - step - delay, 0), atol=1e-12)
    assert_allclose(changes(out), [step + delay])


def test_a_step_comes_out_on_time_with_nothing_to_integrate():
    bd = SIM.blockdiagram()
    line = bd.DELAYLINE(bd.clock(0.1), 0.55)
    bd.connect(bd.STEP(T=1), line)
    assert_allclose(changes(run(bd, 2, watch=[line])), [1.55])


def test_no_delay_is_a_wire():
    out = integral(lambda bd, _: bd.TIME(), 0.5, 0, 2)
    assert_allclose(out.y[:, 0], out.t)


@pytest.mark.parametrize("offset", [0, 0.03])
def test_a_held_signal_is_shifted_exactly(offset):
    def held(bd, clock):
        hold = bd.ZOH(clock)
        bd.connect(bd.TIME(), hold)
        return hold

    out = integral(held, 0.1, 0.25, 1, offset=offset)
    ticks = np.arange(1, 8) / 10 + offset
    assert_allclose(changes(out), ticks + 0.25)
    assert out.x[-1, 0] == pytest.approx(ticks @ np.diff([*ticks, 0.75]))


def test_lines_in_series_add_up():
    def delayed_step(bd, clock):
        line = bd.DELAYLINE(clock, 0.3)
        bd.connect(bd.STEP(T=0.5), line)
        return line

    assert_allclose(changes(integral(delayed_step, 0.1, 0.25, 2)), [1.05])


@pytest.mark.parametrize(
    ("history", "area"),
    [(0, [0, 0]), (2, [0.5, 0.5]), ([4, 8], [1, 2]), ([[2, 1, 0], [0, 0, 1]], [0.2, 0.1])],
)
def test_vectors_and_their_histories(history, area):
    out = integral(
        lambda bd, _: bd.CONSTANT([1, -1]), 0.1, 0.25, 1, size=2, history=history
    )
    assert_allclose(out.x[-1], np.add(area, [0.75, -0.75]))


@pytest.mark.parametrize("samples", [0.4, 1, 3, 3.7])
def test_linear_interpolation_is_second_order(samples):
    def error(dt):
        delay = samples * dt
        out = integral(
            of_time(np.cos), dt, delay, 2, history=np.cos, interpolation="linear"
        )
        return abs(out.y[:, 0] - np.cos(out.t - delay)).max()

    assert error(0.05) < error(0.1) / 3.5 < 0.1**2


def test_the_historys_jump_stays_sharp():
    out = integral(
        of_time(lambda t: 1 + t), 0.1, 0.55, 2, history=-1, interpolation="linear"
    )
    late = np.maximum(out.t - 0.55, 0)
    assert_allclose(out.x[:, 0], late + late**2 / 2 - np.minimum(out.t, 0.55), atol=1e-12)


def test_delay_equation_by_the_method_of_steps():
    # dx/dt = -x(t - 1) with x = 1 up to t = 0 gives x(2) = -1/2.
    bd = SIM.blockdiagram()
    x = bd.INTEGRATOR(x0=[1, 1])
    line, minus = bd.DELAYLINE(bd.clock(0.1), 1, 1, "linear"), bd.GAIN(-1)
    for source, target in ((x, line), (line, minus), (minus, x)):
        bd.connect(source, target)
    assert_allclose(run(bd, 2).x[-1], [-0.5, -0.5])


def test_a_line_that_feeds_itself():
    bd = SIM.blockdiagram()
    line, total = bd.DELAYLINE(bd.clock(0.1), 0.5), bd.SUM("++")
    bd.connect(line, total[0])
    bd.connect(bd.CONSTANT([1, 2]), total[1])
    bd.connect(total, line)
    assert_allclose(run(bd, 1.75, watch=[line]).y[-1], [3, 6])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1,), "delay must"),
        ((1, np.nan), "history must"),
        ((1, 0, "cubic"), "interpolation"),
    ],
)
def test_bad_arguments(arguments, message):
    bd = SIM.blockdiagram()
    with pytest.raises(ValueError, match=message):
        bd.DELAYLINE(bd.clock(0.1), *arguments)
    with pytest.raises(TypeError, match=r"clock.*bd\.clock"):
        bd.DELAYLINE(0.1, 1)
    assert len(bd) == 0
