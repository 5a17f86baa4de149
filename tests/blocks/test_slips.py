"""A slip in a diagram gets a message with a mend, and the mend gives the right value."""

from contextlib import nullcontext

import control as ct
import numpy as np
import pytest
from bdsim.exceptions import BlockCreationError
from diagrams import SIM, chain, summed
from numpy.testing import assert_allclose

import swdelay as sd
from swdelay.blocks import diagram_response

LAG = sd.SwitchedSystem(ct.ss(-1, 1, 1, 0), delay=0.5)


@pytest.fixture
def bd():
    return SIM.blockdiagram()


def warns_if(condition, match):
    return pytest.warns(UserWarning, match=match) if condition else nullcontext()


def last(bd, T, *watch):
    return diagram_response(bd, [0, T], watch).outputs[:, -1]


@pytest.mark.parametrize(("D", "held"), [(1, True), (1, False), (0, False)])
def test_a_sampled_pid_needs_a_hold_for_its_derivative(bd, D, held):
    clock, plant = bd.clock(0.1), bd.LTI_SISO(1, [1, 0.5, 0])
    pid = bd.PID_S(clock, P=2, D=D, name="pid")
    bd.connect(bd.CONSTANT(1.0), pid.reference)
    hold = [bd.ZOH(clock)] if held else []
    chain(bd, pid.u, bd.DELAYLINE(clock, 0.2), plant, *hold, pid.measurement)
    z = ct.tf([1, 0], 1, 0.1)
    loop = (2 + D * (z - 1) / (0.1 * z)) * ct.c2d(ct.tf(1, [1, 0.5, 0]), 0.1) / z**2
    expected = ct.step_response(ct.feedback(loop), np.arange(51) / 10).outputs[-1]
    if D and not held:
        with pytest.warns(UserWarning, match="pid does not hold.*put a ZOH") as caught:
            assert last(bd, 5, plant) == last(bd, 5, plant) != pytest.approx(expected)
        assert len(caught) == 1
    else:
        assert last(bd, 5, plant) == pytest.approx(expected)


SAMPLED = {
    "P": lambda bd, clock: bd.PID_S(clock, P=1),
    "derivative": lambda bd, clock: bd.DERIV_S(clock),
    "filter": lambda bd, clock: bd.LTI_SISO_S(clock, [1, 0], [1, -0.5]),
}


@pytest.mark.parametrize("kind", SAMPLED)
@pytest.mark.parametrize(
    ("before", "after", "wrong"),
    [(0, 0, True), (0.1, 0, False), (0.2, 0, False), (0.05, 0, True), (0, 0.1, False)],
)
def test_a_hold_on_either_side_of_a_sampled_block_will_do(bd, kind, before, after, wrong):
    block = SAMPLED[kind](bd, bd.clock(0.1))
    first, second = ([bd.ZOH(bd.clock(dt))] if dt else [] for dt in (before, after))
    chain(bd, bd.TIME(), *first, block[block.nin - 1])
    chain(bd, block, bd.GAIN(2), *second, bd.INTEGRATOR())
    if kind == "P":
        bd.connect(bd.CONSTANT(0.0), block.measurement)
    with warns_if(wrong, "does not hold its input"):
        SIM.run(bd, 1)


def test_a_diagram_that_is_logged_only_at_ticks_needs_no_hold(bd):
    chain(bd, bd.TIME(), slope := bd.DERIV_S(bd.clock(0.1)))
    assert SIM.run(bd, 1, watch=[slope]).y[-1, 0] == pytest.approx(1)
    with pytest.warns(UserWarning, match="does not hold its input"):
        last(bd, 1, slope)


@pytest.mark.parametrize("threshold", [None, 0.5])
@pytest.mark.parametrize("truth", [False, True])
@pytest.mark.parametrize("line", [False, True])
def test_a_mode_that_has_become_a_float_needs_a_threshold(bd, line, truth, threshold):
    clock, switch = bd.clock(0.1), bd.SWITCH(threshold=threshold)
    mode = bd.FUNCTION(lambda t: t > 1) if truth else bd.MODESELECTOR(sd.Threshold(1, 1))
    chain(
        bd, bd.TIME(), mode, bd.DELAYLINE(clock, 0.2) if line else bd.ZOH(clock), switch.S
    )
    bd.connect(bd.CONSTANT(5.0), switch.X)
    bd.connect(bd.CONSTANT(7.0), switch.Y)
    with warns_if(not threshold, r"switch\.0 never takes.*threshold=0\.5"):
        outputs = diagram_response(bd, [0.5, 1.5], [switch]).outputs[0]
    assert outputs.tolist() == [7 if threshold else 5, 5]


def test_the_terms_of_a_pid_are_read_and_set_or_refused(bd):
    short, full = bd.PID(P=2), bd.PID(P=2, terms="PID")
    bd.connect(bd.CONSTANT(0.0), short.measurement, full.measurement)
    bd.connect(bd.CONSTANT(1.0), short.reference, full.reference)
    with pytest.raises(ValueError, match='terms="PID"'):
        short.I = 1
    with pytest.raises(ValueError, match="fixed when the block is created"):
        short.structure = "series"
    short.I, full.I = 0, 1
    full.P *= 2
    assert (short.P, short.I, full.P, full.I) == (2, 0, 4, 1)
    assert_allclose(last(bd, 1, short, full.u), [2, 5])


def wrapped_gain():
    inner = SIM.blockdiagram()
    gain = inner.GAIN(2, name="g")
    chain(inner, inner.INPORT(1, onames=["a"]), gain, inner.OUTPORT(1, inames=["b"]))
    return inner, gain


def test_a_block_that_a_subsystem_has_copied(bd):
    inner, gain = wrapped_gain()
    box = bd.SUBSYSTEM(inner, name="box")
    bd.connect(bd.CONSTANT(1.0), box.a)
    assert last(bd, 1, gain, box.b).tolist() == [2, 2]
    assert SIM.run(bd, 1, watch=[gain[0]]).y[-1] == 2
    gain.K = 5
    with pytest.warns(UserWarning, match=r'K of g was set after.*bd\["box/g"\]\.K'):
        assert last(bd, 1, box) == 2
    bd["box/g"].K = 5
    assert last(bd, 1, box) == 5


def test_a_diagram_may_change_between_its_copies(bd):
    inner, gain = wrapped_gain()
    first = bd.SUBSYSTEM(inner, name="first")
    gain.K = 5
    chain(bd, bd.CONSTANT(1.0), first, second := bd.SUBSYSTEM(inner, name="second"))
    assert last(bd, 1, second, "first/g").tolist() == [10, 2]
    with pytest.raises(ValueError, match=r"copies.*first/g.*second/g"):
        last(bd, 1, gain)
    with pytest.raises(ValueError, match="blocks of this diagram"):
        last(bd, 1, SIM.blockdiagram().TIME())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda bd: bd.DELAYLINE(None, 1, x0=3), "x0=; give history="),
        (lambda bd: bd.MODESELECTOR(sd.Threshold(1, 0), x0=1), "x0=; give it to"),
        (lambda bd: bd.GAINSCHEDULER([1], clock=bd.clock(1)), "clock=; put a ZOH"),
        (lambda bd: bd.SWITCHEDPLANT(LAG, clock=bd.clock(1)), "clock="),
        (lambda bd: bd.PID(P=1, I=1, x0=1), "x0="),
        (lambda bd: bd.INTEGRATOR(x0=1, clock=bd.clock(1)), "clock="),
    ],
)
def test_a_keyword_that_does_nothing_warns(bd, make, message):
    with pytest.warns(UserWarning, match=f"has no use for {message}"):
        make(bd)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda bd: bd.OBSERVER(bd.clock(1), LAG, sd.Observer([[1]]), x0=3),
            "initial_state=",
        ),
        (lambda bd: bd.CONTROLLER(sd.PredictorFeedback(LAG, 1, 0.1), x0=3), "history="),
        (lambda bd: bd.DELAYLINE(1.0), "DELAYLINE that first, or None"),
        (lambda bd: bd.ZOH(0.1), r"bd\.clock\(dt\), and give ZOH that first"),
        (lambda bd: bd.LTI_SISO(ct.tf(1, [1, 1])), r"G\.num\[0\]\[0\]"),
        (lambda bd: bd.LTI_SS(ct.ss(-1, 1, 1, 0)), r"ct\.ssdata"),
        (lambda bd: bd.PID(Kp=1), "Kp"),
    ],
)
def test_a_wrong_argument_is_refused_with_the_right_one(bd, make, message):
    with pytest.raises((TypeError, BlockCreationError), match=message):
        make(bd)
    assert not bd.blocklist


def test_a_state_space_block_takes_lists_and_ssdata(bd):
    matrices = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]]
    blocks = bd.LTI_SS(*matrices), bd.LTI_SS(*ct.ssdata(ct.ss(*matrices, 0)))
    bd.connect(bd.CONSTANT(1), *blocks)
    assert_allclose(last(bd, 3, *blocks), 4.5)


@pytest.mark.parametrize(
    ("K", "options", "expected", "message"),
    [
        (np.array([[1, 2], [3, 4]]), {}, [1, 2], "x @ K; give premul=True"),
        (np.array([[1, 2], [3, 4]]), {"premul": False}, [1, 2], ""),
        (np.array([[1, 2], [3, 4]]), {"premul": True}, [1, 3], ""),
        (np.array([[1, 2], [2, 4]]), {}, [1, 2], ""),
        (np.array([[5], [6]]), {}, [5], ""),
        ([[5, 6]], {}, [5, 0], "entry by entry"),
    ],
)
def test_the_side_of_a_matrix_gain(bd, K, options, expected, message):
    chain(bd, bd.CONSTANT([1, 0]), gain := bd.GAIN(K, **options))
    with warns_if(message, message):
        assert last(bd, 1, gain).tolist() == expected


def test_a_gain_that_fits_only_on_the_left(bd):
    chain(bd, bd.CONSTANT([1, 0]), bd.GAIN(np.array([[5, 6]])))
    with pytest.raises(RuntimeError, match="give premul=True"):
        bd.compile()


@pytest.mark.filterwarnings("ignore:bdsim's solver is used")
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(
    ("times", "level", "expected"),
    [([0, 1, 9], 1.25, [0, 1, 1.25]), ([5, 9], 1.25, [1.25]), ([0, 1], 2, [0, 1])],
)
def test_a_response_ends_with_the_stop(bd, exact, times, level, expected):
    x, twice = bd.INTEGRATOR(), bd.GAIN(2)
    seen = []  # a function with a memory sends the diagram to bdsim's solver
    one = bd.FUNCTION(lambda t: 1.0 if exact else seen.append(t) or 1.0)
    chain(bd, bd.TIME(), one, x, twice)
    bd.connect(x, bd.STOP(lambda x: x - level))
    response = diagram_response(bd, times, [twice])
    assert (response.solver == "exact") == exact and response.success
    assert_allclose([response.time, *response.states, *response.y / 2], [expected] * 3)


def test_a_stop_at_a_reported_time_adds_no_row(bd):
    bd.connect(step := bd.STEP(T=1), bd.STOP())
    assert diagram_response(bd, [0, 1, 2], [step]).time.tolist() == [0, 1]


@pytest.mark.parametrize("kind", ["PREDICTOR", "OBSERVER", "CONTROLLER"])
@pytest.mark.parametrize(
    ("tap", "message"),
    [(0, "does not know that clip"), (1, ""), (2, "from after line.*what enters line")],
)
def test_the_command_is_taken_between_the_saturation_and_the_line(bd, kind, tap, message):
    plant, clock = bd.SWITCHEDPLANT(LAG), bd.clock(0.1)
    path = (
        bd.CONSTANT(2),
        bd.CLIP(-1, 1, name="clip"),
        bd.DELAYLINE(clock, 0.5, name="line"),
    )
    chain(bd, *path, plant.u)
    if kind == "PREDICTOR":
        block = bd.PREDICTOR(clock, LAG)
    elif kind == "OBSERVER":
        block = bd.OBSERVER(clock, LAG, sd.design_observer(LAG, 2))
    else:
        block = bd.CONTROLLER(sd.PredictorFeedback(LAG, 1, 0.1), extra_inputs="applied")
    for port, source in enumerate([*[plant.x, plant.mode][: block.nin - 1], path[tap]]):
        bd.connect(source, block[port])
    with warns_if(message, message):
        (x,) = last(bd, 2, block[0])
    if not message and kind != "CONTROLLER":
        assert x == pytest.approx(1 - np.exp(-2 if kind == "PREDICTOR" else -1.5))


def test_a_saturation_that_changes_no_command_needs_no_warning(bd):
    clock, plant = bd.clock(0.1), bd.SWITCHEDPLANT(LAG)
    controller = bd.CONTROLLER(sd.PredictorFeedback(LAG, 1, 0.1, limits=(-1, 1)))
    observer = bd.OBSERVER(clock, LAG, sd.design_observer(LAG, 2))
    chain(bd, controller, bd.DELAYLINE(clock, 0.5), bd.CLIP(-1, 1), plant.u)
    chain(bd, controller, bd.CLIP(0, 0.1), bd.NULL())
    bd.connect(controller, observer.u)
    bd.connect(plant.y, observer.y, controller.measurement)
    bd.connect(bd.CONSTANT(1), controller.reference)
    assert_allclose(*last(bd, 2, observer.x, plant.x))


@pytest.mark.parametrize("held", [False, True])
def test_a_function_with_a_memory_needs_its_hold_after_it(bd, held):
    clock, total = bd.clock(0.25), bd.INTEGRATOR()
    function = bd.FUNCTION(lambda u, memory: memory.update(last=u) or 2.0, persistent=True)
    chain(
        bd,
        bd.TIME(),
        bd.ZOH(clock),
        function,
        *([bd.ZOH(clock, x0=2)] if held else []),
        total,
    )
    with warns_if(not held, "remembers.*put a ZOH after"):
        assert last(bd, 1, total) == pytest.approx(2)


def test_a_table_of_two_points_has_ends(bd):
    chain(bd, bd.TIME(), bd.INTERPOLATE(x=[0, 1], y=[0, 2]), total := bd.INTEGRATOR())
    assert last(bd, 0.9, total) == pytest.approx(0.81)
    with pytest.raises(ValueError, match=r"t = 1 .*leaves the table"):
        last(bd, 2, total)


def test_wires_that_do_not_fit_name_their_blocks(bd):
    plant, gain = bd.SWITCHEDPLANT(LAG, name="plant"), bd.GAIN(2, name="gain")
    with pytest.raises(ValueError, match=r"2 \(y\) of plant to input 0 of gain"):
        bd.connect(plant, gain)
    chain(bd, plant.x, gain, plant.u)
    bd.connect(plant.y, gain)
    with pytest.raises(RuntimeError, match=r"more than one.*input 0 of gain.*SUM"):
        bd.compile()


def test_an_algebraic_loop_is_named_without_what_follows_it(bd):
    gain = bd.GAIN(2, name="gain")
    chain(bd, summed(bd, "+-", bd.STEP(), gain), gain, bd.ABS())
    with pytest.raises(
        RuntimeError, match=r": \S+ -> \S+ -> \S+ is an algebraic loop.*ZOH"
    ):
        bd.compile()


@pytest.mark.parametrize("solver", ["exact", "RK45"])
@pytest.mark.parametrize(("first", "final"), [(3, 1), (1, 3)])
def test_a_controller_warns_if_its_last_set_point_is_out_of_reach(bd, solver, first, final):
    control = bd.CONTROLLER(sd.PredictorFeedback(LAG, 1, 0.25, limits=2))
    plant = bd.SWITCHEDPLANT(LAG)
    bd.connect(bd.STEP(T=1, off=first, on=final), control.reference)
    chain(bd, control.u, bd.DELAYLINE(bd.clock(0.25), 0.5), plant.u)
    bd.connect(plant.x, control.measurement)
    with warns_if(final > 2, r"set point \[3.0\].*outside the limits"):
        log = SIM.run(bd, 15, solver=solver)
    assert_allclose(log.x[-1], min(final, 2), atol=1e-3)  # the plant's gain is 1


@pytest.mark.parametrize("solver", ["exact", "RK45"])
@pytest.mark.parametrize("run_before", [False, True])
def test_sampled_blocks_follow_a_clock_whose_period_is_set(bd, solver, run_before):
    clock, one = bd.clock(0.1), bd.CONSTANT(1.0)
    count, pid = bd.INTEGRATOR_S(clock), bd.PID_S(clock, P=1, I=2)
    bd.connect(one, count, pid.reference)
    bd.connect(bd.CONSTANT(0.0), pid.measurement)
    if run_before:
        SIM.run(bd, 1, solver=solver)
    clock.T = 0.4
    log = SIM.run(bd, 1.1, watch=[count, pid], solver=solver)
    assert_allclose(log.y[-1], [0.8, 1 + 2 * 0.8])  # two ticks of 0.4
