"""Set points, observers and loads, against identities of the theory."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from independent import heater, mode, seeds
from numpy.testing import assert_allclose

import swdelay as sd


def test_a_set_point_response_is_the_delay_free_one_shifted():
    runs = [
        sd.closed_loop_response(
            plant,
            sd.PredictorFeedback(plant, [3, 1], 0.5, limits=(0, 9)),
            T,
            [20, 20],
            reference=40,
        )
        for plant, T in ((heater(8), 308), (heater(0), 300))
    ]
    assert_allclose(runs[0].x[:, 16:], runs[1].x, rtol=1e-11)
    assert set(runs[0].modes) == {0, 1}
    assert runs[0].outputs[-1] == pytest.approx(40, abs=1e-6)
    assert (runs[0].references == 40).all() and runs[0].estimated_states is None


@pytest.mark.parametrize("delay", [0, 0.2, 8, 7.3])
@pytest.mark.parametrize("kind", [sd.PredictorFeedback, sd.StateFeedback])
@pytest.mark.parametrize("load", [False, True])
def test_an_observer_that_starts_at_the_true_state_changes_nothing(delay, kind, load):
    plant, x0 = heater(delay), [35, 22]
    observer = sd.design_observer(plant, 0.2, load=load, initial_state=x0)
    seen, measured = (
        sd.closed_loop_response(
            plant, kind(plant, [0.2, 0.1], 0.5, observer=each), 99, x0, reference=40
        )
        for each in (observer, None)
    )
    assert_allclose(seen.x, measured.x, rtol=1e-10)
    assert_allclose(seen.estimated_states, seen.states, rtol=1e-10)


@pytest.mark.parametrize("error", [0.9, 1, 1.1])
@pytest.mark.parametrize("set_point", [26, 40])
def test_no_steady_error_under_a_load_and_a_wrong_model(error, set_point):
    model = heater(8)
    plant = model.replace(
        modes=[ct.ss(error * m.A, m.B / error, m.C, 0) for m in model.modes],
        delay=8 * error,
    )
    observer = sd.design_observer(model, 0.05, load=True, initial_state=[20, 20])
    controller = sd.PredictorFeedback(model, [0.1, 0.1], 0.5, observer=observer)
    run = sd.closed_loop_response(
        plant, controller, 2000, [20, 20], reference=set_point, disturbance=-0.3
    )
    assert run.outputs[-1] == pytest.approx(set_point, abs=1e-9)


def test_no_windup_after_an_unreachable_set_point():
    plant = sd.SwitchedSystem(ct.ss(-1, 1, 1, 0), delay=1)
    observer = sd.design_observer(plant, 1, load=True)
    controller = sd.PredictorFeedback(plant, 3, 0.1, observer=observer, limits=1)
    brief, long = (
        sd.closed_loop_response(
            plant, controller, T + 5, reference=lambda t, T=T: 5 if t < T else 0.5
        )
        for T in (40, 400)
    )
    assert_allclose(long.outputs[-50:], brief.outputs[-50:], atol=1e-9)
    assert long.outputs[-1] == pytest.approx(0.5, abs=1e-5)


def room(*powers, delay=30):
    """Heaters and coolers, each of which holds 100 times its power in degrees."""
    return sd.SwitchedSystem(ct.ss(-0.01, np.array([powers]) / 100, 1, 0), delay=delay)


@pytest.mark.parametrize(
    ("plant", "reference", "rest"),
    [
        (room(0.2, -0.4), 10, [50, 0]),
        (room(0.2, -0.4), -10, [0, 25]),
        (room(0.2, -0.4, delay=[30, 12.5]), 10, [50, 0]),
        (room(0.2, 0.4), 56, [80, 100]),
        (room(0.2, -0.4, -0.1), 10, [50, 0, 0]),
    ],
)
def test_spare_inputs_make_up_for_one_at_its_limit(plant, reference, rest):
    K = ct.lqr(plant.modes[0], 100, np.eye(plant.ninputs))[0]
    controller = sd.PredictorFeedback(plant, K, 1, limits=(0, 100))
    run = sd.closed_loop_response(plant, controller, 3000, reference=reference)
    assert_allclose([run.outputs[0, -1], *run.u[:, -1]], [reference, *rest], atol=1e-6)
    running = controller.start()
    commands = [running.step(x, reference=reference) for x in run.x.T[:99]]
    assert_allclose(commands, run.u.T[:99], atol=1e-9)


def test_spare_inputs_that_move_the_resting_state_and_switch():
    modes = [ct.ss(-a * np.eye(2), np.eye(2), [[1, -2]], 0) for a in (1, 2)]
    plant = sd.SwitchedSystem(modes, sd.Threshold([1, 0], 2), delay=0.3)
    controller = sd.PredictorFeedback(plant, np.eye(2), 0.1, limits=(0, 9))
    run = sd.closed_loop_response(plant, controller, 30, reference=3)
    assert_allclose([run.x[:, -1], run.u[:, -1]], [[3, 0], [6, 0]], atol=1e-9)
    assert "[6, 0]" in sd.certify(plant, controller, reference=3).reason


def test_spare_inputs_make_up_for_a_load_that_one_cannot_cancel():
    # A heater and a cooler with lags. The load is twice the heat that the set point needs.
    A, B = [[-0.1, 0.05, -0.05], [0, -1, 0], [0, 0, -1]], np.eye(3)[:, 1:]
    plant = sd.SwitchedSystem(ct.ss(A, B, np.eye(3), 0), delay=1)
    K, load = ct.lqr(A, B, np.diag([10, 0.01, 0.01]), np.eye(2))[0], np.array([40, 0])
    observer = sd.design_observer(plant, 0.5, load=True)
    limited, free = (
        sd.PredictorFeedback(plant, K, 0.1, limits=limits, observer=observer, tracked=[0])
        for limits in ((0, 100), None)
    )
    run = sd.closed_loop_response(plant, limited, 300, reference=10, disturbance=load)
    assert_allclose([run.outputs[0, -1], *run.u[:, -1]], [10, 0, 20], atol=1e-6)
    loops = (sd.frequency_response(plant, [0.1, 1], controller=c) for c in (limited, free))
    assert_allclose(*(loop.frdata for loop in loops), atol=1e-12)


def test_spare_inputs_make_up_for_a_feedforward_beyond_a_limit():
    controller = sd.StateFeedback(room(0.2, -0.4), [0, 0], 1, limits=(0, 100))
    command = controller.start().step(0, reference=0, feedforward=[-40, 0])
    assert_allclose(command, [0, 20], atol=1e-12)  # which cools just as much


def test_with_no_set_point_the_limits_only_clip():
    controller = sd.StateFeedback(room(0.2, -0.4), [1, -1], 1, limits=([1, 1], 9))
    assert controller.start().step(0).tolist() == [1, 1]


@pytest.mark.parametrize("plant", [room(0.2), room(0.2, -0.4)])
def test_a_set_point_beyond_the_limits_warns_once_however_it_is_run(plant):
    controller = sd.PredictorFeedback(plant, np.ones(plant.ninputs), 10, limits=(0, 100))
    parts = [plant.to_iosystem(10), controller.to_iosystem(extra_inputs="reference")]
    loop = ct.interconnect(parts, inputs="reference[0]", outputs="y[0]")
    running = controller.start()
    for run in (
        lambda r: sd.closed_loop_response(plant, controller, 90, reference=r),
        lambda r: [running.step(0, reference=r) for _ in range(9)],
        lambda r: ct.input_output_response(loop, np.arange(9) * 10, r),
    ):
        run(20)  # just within reach
        with pytest.warns(UserWarning, match=r"input \[150.*outside the limits") as caught:
            run(30)
        assert len(caught) == 1


def test_a_load_is_cancelled_with_no_reference():
    plant = sd.SwitchedSystem(ct.ss(0.2, 1, 1, 0.5), delay=0.35)
    controller = sd.PredictorFeedback(
        plant, 2, 0.1, observer=sd.design_observer(plant, 1, load=True)
    )
    run = sd.closed_loop_response(plant, controller, 60, 1, disturbance=2)
    assert_allclose([run.x[0, -1], run.inputs[-1]], [0, -2], atol=1e-9)


def test_tracked_outputs_by_name_and_fewer_than_inputs():
    plant = sd.SwitchedSystem(
        ct.ss(-np.eye(2), [[1, 0], [3, 4]], np.eye(2), 0, outputs=["a", "b"]), delay=1
    )
    controller = sd.PredictorFeedback(plant, np.eye(2), 0.1, tracked="b")
    run = sd.closed_loop_response(plant, controller, 40, reference=25)
    assert_allclose(run.u[:, -1], [3, 4])  # the least input that gives it
    assert (run.references["b"] == 25).all()
    assert {"b reference", "x[0] predicted"} <= set(run.to_pandas())


@given(seeds)
def test_designed_observers_have_their_decay_rate_in_any_units(seed):
    rng = np.random.default_rng(seed)
    n, p, rate = rng.integers(1, 5), rng.integers(1, 3), rng.uniform(0.2, 2)
    units = 10.0 ** rng.uniform(-3, 3, n)
    A, C = rng.normal(size=(n, n)) * units / units[:, None], rng.normal(size=(p, n)) * units
    plant = sd.SwitchedSystem(ct.ss(A, rng.normal(size=(n, 1)) / units[:, None], C, 0))
    (L,) = sd.design_observer(plant, rate).gains
    assert np.linalg.eigvals(A - L @ C).real.max() <= -rate


def test_gains_from_lqe_give_the_continuous_error_as_dt_shrinks():
    plant = ct.ss([[0, 1], [-2, -0.1]], [[0], [1]], [[1, 0]], 0)
    L, system = ct.lqe(plant, 5, 1)[0], sd.SwitchedSystem(plant, delay=0.2)
    exact = ct.initial_response(mode(plant.A - L @ plant.C), [0, 2], [1, 0]).x[:, -1]
    for dt in (1e-2, 1e-4):
        controller = sd.PredictorFeedback(system, [1, 1], dt, observer=sd.Observer(L))
        run = sd.closed_loop_response(system, controller, 2, [1, 0])
        assert_allclose((run.states - run.estimated_states)[:, -1], exact, atol=2 * dt)


def test_an_observer_too_fast_for_its_dt_warns_and_still_converges():
    mass = sd.SwitchedSystem(ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0))
    with pytest.warns(UserWarning, match="dt=1 is too long"):
        controller = sd.StateFeedback(
            mass, [0.1, 0.5], 1, observer=sd.design_observer(mass, 20)
        )
    run = sd.closed_loop_response(mass, controller, 15, [1, 1])
    assert_allclose(run.estimated_states[:, -1], run.states[:, -1], atol=1e-12)


def test_plot_draws_references_and_estimates():
    plant = heater(8)
    controller = sd.PredictorFeedback(
        plant, [1, 1], 1, observer=sd.design_observer(plant, 0.1)
    )
    top = sd.closed_loop_response(plant, controller, 9, [20, 20], reference=40).plot()[0]
    # The output is x[1]. The other state may have any units, and so is left out.
    labels = [line.get_label() for line in top.lines]
    assert labels == ["y[0]", "y[0] reference", "x[1] estimated"]


BLIND = sd.SwitchedSystem([ct.ss(1, 1, 1, 0), ct.ss(1, 1, 0, 0)], sd.Threshold(1, 0))
WASHOUT = sd.SwitchedSystem(ct.ss(-1, 1, -1, 1), delay=1)
TWO = sd.SwitchedSystem(mode(-np.eye(2)))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: sd.design_observer(BLIND, 1), "cannot see mode 1"),
        (lambda: sd.design_observer(WASHOUT, 1, load=True), "steady load.*load=False"),
        (lambda: sd.StateFeedback(TWO, [1, 1], 1, tracked=[0, 1]), "tracked.*1 inputs"),
        (lambda: sd.StateFeedback(TWO, [1, 1], 1, tracked="z"), "tracked must be"),
        (
            lambda: sd.StateFeedback(TWO, [1, 1], 1, observer=sd.Observer([1])),
            "observer's gains",
        ),
        (lambda: sd.StateFeedback(TWO, [1, 1], 1, observer=[1]), "design_observer"),
        (lambda: sd.Observer(ct.lqe(TWO.modes[0], 1, np.eye(2))), r"ct\.lqe.*\[0\]"),
        (
            lambda: sd.closed_loop_response(
                WASHOUT, sd.StateFeedback(WASHOUT, 1, 1), 1, reference=1
            ),
            "no equilibrium of mode 0",
        ),
        (
            lambda: sd.StateFeedback(WASHOUT, 1, 1).start().step(0, reference=1),
            "no equilibrium of mode 0",
        ),
    ],
)
def test_bad_input_names_the_cause(attempt, message):
    with pytest.raises((TypeError, ValueError), match=message):
        attempt()


def test_a_set_point_between_the_modes_equilibria_warns():
    plant = sd.SwitchedSystem(
        [ct.ss(-1, 1, 0.5, 0), ct.ss(-1, 1, 2, 0)], sd.Threshold(1, 1, 0.01)
    )
    with pytest.warns(UserWarning, match="another mode's region"):
        sd.closed_loop_response(plant, sd.StateFeedback(plant, 1, 0.1), 1, reference=1)


def test_an_observer_takes_noise_on_its_sensor():
    tank = sd.SwitchedSystem(ct.ss(-0.1, 1, 1, 0), delay=2)
    observer = sd.Observer([[1.0], [0.25]], load=True)
    controller = sd.PredictorFeedback(tank, 1, dt=0.1, observer=observer)
    run = sd.closed_loop_response(tank, controller, 80, reference=2, noise=0.5)
    assert_allclose(run.outputs[-1], 1.5)  # the biased reading is what meets the set point
