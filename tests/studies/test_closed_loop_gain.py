import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import swdelay as sd

s, DT = ct.tf("s"), 0.1
PI = 0.4 + 0.3 / s


def plant(direct=0, **delays):
    B, D = [[0, 0.5], [1, 1]], [[direct, 2 * direct]]
    mode = ct.ss([[-1, 1], [0, -2]], B, [[2, 0]], D, inputs=["force", "wind"])
    return sd.SwitchedSystem(mode, disturbances="wind", **delays)


CONTROLLERS = {
    "PI": lambda model: sd.OutputFeedback(PI, DT),
    "Smith": lambda model: sd.SmithPredictor(model, PI, DT, measured="wind"),
    "state": lambda model: sd.StateFeedback(model, [0.5, 0.5], DT, measured="wind"),
    "predictor": lambda model: sd.PredictorFeedback(model, [2, 1], DT, measured="wind"),
    "observer": lambda model: sd.PredictorFeedback(
        model, [2, 1], DT, observer=sd.design_observer(model, 2, load=True)
    ),
}


@pytest.mark.parametrize("kind", CONTROLLERS)
@pytest.mark.parametrize("source", ["reference", "wind", "force"])
@pytest.mark.parametrize(
    "system", [plant(delay=0.43), plant(0.1), plant(0.1, delay=0.2, output_delay=0.15)]
)
def test_it_is_what_a_sinusoid_settles_to(kind, source, system):
    controller, omega = CONTROLLERS[kind](system), 1.3
    times = DT * np.arange(1500)
    wave = np.cos(omega * times)
    signals = (
        {"reference": wave} if source == "reference" else {"disturbance": {source: wave}}
    )
    run = sd.closed_loop_response(system, controller, times, **signals)
    gain = sd.frequency_response(system, controller=controller, input=source)(1j * omega)
    expected = (gain * np.exp(1j * omega * times)).real
    assert_allclose(np.ravel(run.outputs)[-50:], expected[-50:], atol=1e-9)


def test_an_integrator_removes_a_constant_disturbance():
    system, pi = plant(delay=0.43), sd.OutputFeedback(PI, DT)
    gains = [
        sd.frequency_response(system, controller=pi, input=name).dcgain()
        for name in ("reference", "wind")
    ]
    assert gains == pytest.approx([1, 0], abs=1e-9)
    assert sd.frequency_response(system, input="wind")(1j) == pytest.approx(
        system.modes[0](1j)[0, 1]
    )


def test_a_wrong_name_or_an_unstable_loop_is_named():
    system = plant(delay=0.43)
    with pytest.raises(ValueError, match="input must be 'reference' or 'force' or 'wind'"):
        sd.frequency_response(system, controller=sd.OutputFeedback(PI, DT), input="rain")
    with pytest.raises(ValueError, match="with a controller 'reference'"):
        sd.frequency_response(system, input="reference")
    with pytest.warns(UserWarning, match="unstable"):
        sd.frequency_response(
            system, controller=sd.OutputFeedback(99 * PI, DT), input="wind"
        )
