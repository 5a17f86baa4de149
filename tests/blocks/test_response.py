"""What a user sees of a run: `diagram_response`, the scopes and the other sinks."""

import control as ct
import numpy as np
import pytest
from bdsim.block import SinkBlock
from diagrams import SIM, chain, run, summed, wire_loop
from independent import heater
from numpy.testing import assert_allclose

import swdelay as sd
from swdelay.blocks import BDSim, diagram_response


def test_signals_have_names_and_show_the_value_after_a_jump():
    system, gains = sd.reference_example(0.3)
    bd = SIM.blockdiagram()
    plant = wire_loop(bd, bd.clock(0.01), system, gains, [2, -1], external=False)
    response = diagram_response(bd, 6, [plant.x, plant.mode, "gainscheduler.0"])
    expected = sd.closed_loop_response(
        system, sd.PredictorFeedback(system, gains, 0.01), 6, [2, -1]
    )
    names = [
        "switchedplant.0.x[0]",
        "switchedplant.0.x[1]",
        "switchedplant.0.mode",
        "gainscheduler.0",
    ]
    assert isinstance(response, ct.TimeResponseData) and response.output_labels == names
    assert_allclose(
        response.outputs, np.r_[expected.x, [expected.modes], expected.u], atol=1e-10
    )
    assert list(response.to_pandas()) == ["time", *names]
    assert response.state_labels == names[:2]
    assert [len(ax.lines) for ax in response.plot()] == [2, 1, 1]
    assert len(response.plot(signals=names[1:3])) == 1
    ct.time_response_plot(response)


def test_the_default_outputs_are_what_the_sinks_see():
    bd = SIM.blockdiagram()
    step, lag, scope = (
        bd.STEP(T=1, name="r"),
        bd.LTI_SISO(1, [1, 1], name="y"),
        bd.SCOPE(nin=2),
    )
    bd.connect(step, lag, scope[0], bd.NULL())
    bd.connect(lag, scope[1])
    response = diagram_response(bd, [0.5, 1, 2])
    assert response.output_labels == ["r", "y"] and response.solver == "exact"
    assert_allclose(response.outputs, [[0, 1, 1], [0, 0, 1 - np.exp(-1)]])
    with pytest.raises(ValueError, match="timepts must not be negative"):
        diagram_response(bd, [-1, 1])


@pytest.mark.parametrize("animation", [False, True])
def test_scopes_show_the_whole_run_under_the_signals_names(animation):
    sim = BDSim(quiet=True, backend="Agg", animation=animation, animation_rate=2)
    bd = sim.blockdiagram()
    mux, scope, plane = bd.MUX(2, name="pair"), bd.SCOPE(vector=2), bd.SCOPEXY1()
    bd.connect(bd.TIME(), mux[0])
    bd.connect(bd.WAVEFORM("sine"), mux[1])
    bd.connect(mux, scope, plane)
    bd.compile()
    out = sim.run(bd, 1)
    assert out.solver == "exact" and len(out.t) > 200
    assert_allclose(
        scope.ax.lines[1].get_data(), [out.t, np.sin(2 * np.pi * out.t)], atol=1e-12
    )
    assert [text.get_text() for text in scope.ax.get_legend().get_texts()] == [
        "pair[0]",
        "pair[1]",
    ]
    x, y = plane.line.get_data()
    assert x[-1] == pytest.approx(1) and np.allclose(y, np.sin(2 * np.pi * np.array(x)))


def test_a_sink_of_ones_own_is_called_as_the_run_goes_and_may_stop_it():
    class Fuse(SinkBlock):
        nin, nout = 1, 0

        def start(self, simstate):
            self.simstate, self.seen = simstate, []

        def step(self, t, inputs):
            self.seen.append(inputs[0])
            if inputs[0] > 0.5:
                self.simstate.stop = self

    bd = SIM.blockdiagram()
    chain(bd, bd.CONSTANT(1), bd.INTEGRATOR(), fuse := Fuse(bd=bd))
    out = run(bd, 1)
    assert (
        out.solver == "exact"
        and 0.5 < out.t[-1] == pytest.approx(fuse.seen[-1])
        and out.t[-1] < 0.51
    )
    assert 50 < len(fuse.seen) <= 102


def observed(plant):
    observer = sd.design_observer(plant, 0.1, load=True, initial_state=[21, 19])
    return sd.PredictorFeedback(plant, [0.3, 0.3], 0.5, observer=observer, limits=(0, 9))


@pytest.mark.parametrize("solver", ["exact", "RK45"])
def test_the_controller_wired_from_its_parts(solver):
    system = heater(7.3).replace(offsets=0)
    controller, bd = observed(system), SIM.blockdiagram()
    clock = bd.clock(0.5)
    plant, line = bd.SWITCHEDPLANT(system, x0=[45, 35]), bd.DELAYLINE(clock, 7.3)
    predictor, scheduler = (
        bd.PREDICTOR(clock, system, load=True),
        bd.GAINSCHEDULER([0.3, 0.3]),
    )
    observer, clip = bd.OBSERVER(clock, system, controller.observer), bd.CLIP(0, 9)
    bd.connect(plant.y, observer.y)
    bd.connect(observer.x, predictor.x)
    bd.connect(observer.mode, predictor.mode)
    bd.connect(observer.load, predictor.estimated_load)
    bd.connect(predictor.x_ahead, scheduler.x)
    bd.connect(predictor.mode_ahead, scheduler.mode)
    bd.connect(summed(bd, "+-+", scheduler, observer.load, bd.CONSTANT(12)), clip)
    bd.connect(clip, line, observer.u, predictor.u)
    bd.connect(summed(bd, "++", line, bd.CONSTANT(-0.3)), plant.u)
    out = run(bd, 30, solver=solver, solver_args={"rtol": 1e-11, "atol": 1e-11})
    expected = sd.closed_loop_response(
        system, controller, 30, [45, 35], feedforward=12, disturbance=-0.3
    )
    assert_allclose(out.x[-1], expected.x[:, -1], rtol=1e-8)


@pytest.mark.parametrize("told", [False, True])
def test_a_saturation_after_a_controller_is_wired_back_or_warns(told):
    system, bd = heater(8), SIM.blockdiagram()
    limited = observed(system)
    free = sd.PredictorFeedback(system, [0.3, 0.3], 0.5, observer=limited.observer)
    block, plant = (
        bd.CONTROLLER(free, extra_inputs=["applied"] * told),
        bd.SWITCHEDPLANT(system, x0=20),
    )
    bd.connect(plant.y, block.measurement)
    chain(bd, block, clip := bd.CLIP(0, 9), bd.DELAYLINE(None, 8), plant.u)
    bd.connect(bd.CONSTANT(40), block.reference)
    if not told:
        with pytest.warns(UserWarning, match=r"clip\.0 clips its command.*limits="):
            run(bd, 1)
        return
    bd.connect(clip, block.applied)
    expected = sd.closed_loop_response(system, limited, 90, [20, 20], reference=40)
    assert expected.u.max() == 9
    assert_allclose(run(bd, 90).x[-1], expected.x[:, -1], rtol=1e-11)


def test_run_compiles_what_is_new_and_names_a_loose_input(capsys):
    sim = BDSim()
    bd = sim.blockdiagram()
    plant = bd.SWITCHEDPLANT(sd.SwitchedSystem(ct.ss(0, 1, 1, 0)), name="tank")
    with pytest.raises(RuntimeError, match=r"nothing is wired to input 0 \(u\) of tank"):
        sim.run(bd, 1)
    bd.connect(bd.CONSTANT(1), plant.u)
    capsys.readouterr()
    bd.compile()
    assert sim.run(bd, 0).t.tolist() == [0]
    assert capsys.readouterr().out == "Ran main on swdelay's exact engine to t = 0\n"
    bd.connect(plant.x, bd.INTEGRATOR())
    assert_allclose(sim.run(bd, 2).x[-1], [2, 2])
    bd.connect(plant.x, bd.ZOH(bd.clock(1e-12)))
    with pytest.raises(ValueError, match="ticks of 1e-12"):
        sim.run(bd, 2)


def test_a_pid_is_tuned_by_its_attributes_and_watched_by_its_name():
    bd = SIM.blockdiagram()
    pid = bd.PID(P=2, I=1, name="pid")
    bd.connect(bd.CONSTANT(0), pid[0])
    bd.connect(bd.CONSTANT(1), pid[1])
    for gain in (3, 5):
        pid.P = gain
        assert diagram_response(bd, [0, 1], [pid]).outputs["pid"].tolist() == pytest.approx(
            [gain, gain + 1]
        )


def test_ports_are_watched_by_name_and_wired_on_their_own_side():
    bd = SIM.blockdiagram()
    plant = bd.SWITCHEDPLANT(sd.SwitchedSystem(ct.ss(0, 1, 3, 0)), name="tank")
    with pytest.warns(UserWarning, match=r"tank\.x is an output, so its input 0"):
        bd.connect(bd.CONSTANT(1), plant.x)
    assert diagram_response(bd, [0, 2], ["tank.y"]).outputs[0, -1] == pytest.approx(6)
    with pytest.raises(ValueError, match=r"watch must name.*tank\.mode"):
        diagram_response(bd, 1, ["tank.level"])
    with pytest.raises(AttributeError, match=r"inputs are \['u'\]"):
        plant.level  # noqa: B018


@pytest.mark.parametrize(
    ("sensor_delay", "message"),
    [
        (0, r"takes tank\.y for the plant's state x"),
        (1, "output_delay of 1.*DELAYLINE after it"),
    ],
)
def test_a_sensor_that_is_wired_wrongly_warns(sensor_delay, message):
    system = sd.SwitchedSystem(ct.tf(1, [5, 1]), delay=3, output_delay=sensor_delay)
    bd = SIM.blockdiagram()
    plant = bd.SWITCHEDPLANT(system, name="tank")
    controller = bd.CONTROLLER(sd.PredictorFeedback(system, 0.8, 0.1))
    bd.connect(plant.x if sensor_delay else plant.y, controller.measurement)
    bd.connect(bd.CONSTANT(1), controller.reference)
    chain(bd, controller, bd.DELAYLINE(None, 3), plant.u)
    with pytest.warns(UserWarning, match=message):
        diagram_response(bd, 1)


def test_a_stock_blocks_error_says_what_is_wrong():
    bd = SIM.blockdiagram()
    chain(bd, bd.CONSTANT([1, 2]), bd.ANOISE_S(bd.clock(1), name="hiss"), bd.NULL())
    with pytest.raises(RuntimeError, match=r"hiss: .*2 elements"):
        diagram_response(bd, 1)


def test_a_block_named_time_keeps_its_column():
    bd = SIM.blockdiagram()
    chain(bd, bd.TIME(), doubled := bd.GAIN(2, name="time"))
    table = diagram_response(bd, [0, 1], [doubled]).to_pandas()
    assert_allclose(table[["time", "time_"]], [[0, 0], [1, 2]])


def test_a_predictor_takes_its_first_mode_from_its_input():
    law = sd.Threshold(1, 1, hysteresis=0.3)
    system = sd.SwitchedSystem([ct.ss(-0.1, 1, 1, 0)] * 2, law, delay=0.1)
    for mode in (0, 1):
        bd = SIM.blockdiagram()
        predictor = bd.PREDICTOR(bd.clock(0.1), system)
        for port, value in enumerate([1.1, mode, 0]):
            bd.connect(bd.CONSTANT(value), predictor[port])
        assert (diagram_response(bd, 0.2, [predictor.mode_ahead]).outputs == mode).all()


def test_a_model_with_a_direct_term_and_no_delay_finds_the_last_command():
    model = sd.SwitchedSystem(ct.ss(-1, 1, 1, 0.5))  # rests at x = 2, y = 3 under u = 2
    gains = sd.Observer(3, initial_state=2)
    bd = SIM.blockdiagram()
    clock, plant = bd.clock(0.1), bd.SWITCHEDPLANT(model.replace(delay=0.3), x0=2)
    controller = bd.CONTROLLER(sd.StateFeedback(model, 1, 0.1, observer=gains))
    observer = bd.OBSERVER(clock, model, gains)
    chain(bd, controller, bd.DELAYLINE(clock, 0.3, history=2), plant)
    bd.connect(plant.y, controller.measurement, observer.y)
    bd.connect(controller, observer.u)
    bd.connect(bd.CONSTANT(3), controller.reference)
    assert_allclose(diagram_response(bd, 0.5, [controller, observer.x]).outputs, 2)
