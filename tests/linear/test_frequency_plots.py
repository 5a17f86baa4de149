import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import swdelay as sd

s = ct.tf("s")
G = 1 / (s + 1) * sd.delay(2.5)


@pytest.fixture(autouse=True)
def fresh_figure():
    plt.close("all")


@pytest.mark.parametrize(
    ("draw", "end"),
    [
        (lambda: ct.bode_plot(sd.frequency_response(G, np.logspace(-2, 2, 200))), 100),
        (lambda: ct.bode_plot(sd.SwitchedSystem(G), np.logspace(-2, 2, 200)), 100),
        (lambda: G.bode_plot(omega_limits=[30, 1000]), 1000),
    ],
)
def test_the_bode_phase_is_whole_on_any_frequencies(draw, end):
    omega, phase = draw().lines[1, 0][0].get_data()
    assert omega[-1] == pytest.approx(end)
    assert_allclose(phase, -np.degrees(np.arctan(omega) + 2.5 * omega))


def test_by_default_the_crossover_can_be_read_and_names_differ():
    plot = ct.bode_plot([sd.SwitchedSystem(G), sd.SwitchedSystem(2 * G), 1 / (s + 1)])
    assert -540 < plot.lines[1, 0][0].get_ydata().min() < -270
    assert len({line.get_label() for line in plot.lines[0, 0]}) == 3


def test_a_phase_that_turns_too_often_warns():
    with pytest.warns(UserWarning, match="too often"):
        G.bode_plot(np.logspace(0, 7, 50))


def test_nichols_and_singular_values():
    phase, decibels = G.nichols_plot(np.logspace(-1, 2, 20)).lines[0][0].get_data()
    assert (phase[-1], decibels[-1]) == pytest.approx((-14413.4, -40), abs=0.1)
    plt.close("all")
    plot = ct.singular_values_plot(np.diag([3, 1]) * G, np.array([1.0, 2, 3]))
    assert_allclose(plot.lines[0][0].get_ydata(), 3 / np.sqrt([2, 5, 10]))


@pytest.mark.parametrize("direction", ["right", "left"])
@pytest.mark.parametrize("L", [0.5 / s, (s + 0.1) / s**2, 0.2 * s / (s**2 + 1), 30 / s])
def test_nyquist_passes_the_axis_on_either_side(L, direction):
    loop = L * sd.delay(0.1)
    unstable = (sd.feedback(loop).poles().real > 0).sum()
    enclosed = len(L.poles()) if direction == "left" else 0
    assert (
        ct.nyquist_response(loop, indent_direction=direction).count == unstable - enclosed
    )
    assert loop.nyquist_plot(indent_direction=direction).lines.size


def test_the_margin_is_that_of_the_systems_own_data():
    for gain in (1.5, 2, 2.3):
        L = gain / (s - 1) * sd.delay(0.2)
        from_data = ct.margin(ct.frd(L.frdata, L.omega))
        assert ct.margin(L)[:2] == pytest.approx(from_data[:2], rel=1e-5)
        assert from_data[0] == pytest.approx(1 / gain)


def test_a_response_serves_where_it_once_failed():
    response, C, g = sd.frequency_response(sd.SwitchedSystem(G)), 0.3 + 0.2 / s, G(0.4j)
    assert (C / response)(0.4j) == pytest.approx(C(0.4j) / g)
    assert ct.dcgain(response) == 1
    assert ct.bandwidth(response) == pytest.approx(np.sqrt(10**0.3 - 1))
    for plant in (G, response):
        four = ct.gangof4_response(plant, C)
        assert_allclose(four.frdata[1, 1], 1 / (1 + (C * G)(1j * four.omega)))
    stepped = sd.DelaySystem(ct.feedback(C * response)).step_response(99)
    assert stepped.outputs[-1] == pytest.approx(1)


def test_products_of_sampled_matrix_loops_stay_exact():
    plant = sd.SwitchedSystem(
        ct.ss(-np.eye(2), [[1, 2], [0, 1]], np.eye(2), 0), delay=[1, 2]
    )
    L = sd.frequency_response(plant, controller=sd.StateFeedback(plant, np.eye(2) / 4, 0.1))
    P, at = sd.frequency_response(plant), 0.4321j
    assert_allclose((P * L)(at), P(at) @ L(at))
    assert_allclose(ct.feedback(L)(at), L(at) @ np.linalg.inv(np.eye(2) + L(at)))
    assert (P * L)[0, 1](at) == pytest.approx((P(at) @ L(at))[0, 1])


def test_python_control_is_as_ever_for_its_own_systems():
    assert ct.margin(4 / (s + 1) ** 3)[0] == pytest.approx(2)
    assert isinstance(s / (s + 1), ct.TransferFunction)
    assert ct.step_response(sysdata=1 / s, timepts=[0, 1, 2]).outputs[-1] == pytest.approx(
        2
    )
