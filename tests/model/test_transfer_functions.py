import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given
from independent import seeds
from numpy.testing import assert_allclose

import swdelay as sd

POINTS = 1j * np.logspace(-4, 4, 9) + 1e-5


def realised(transfer):
    (mode,) = sd.SwitchedSystem(transfer).modes
    assert_allclose(mode(POINTS), transfer(POINTS), rtol=1e-6, atol=1e-11)
    return mode


@pytest.mark.parametrize(
    ("numerators", "denominators", "order"),
    [
        (
            [[[12.8], [-18.9]], [[6.6], [-19.4]]],
            [[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]],
            4,
        ),
        ([[[1], [2]]], [[[1, -1], [1, -1]]], 1),
        ([[[1]], [[1]]], [[[1, 0, 0]], [[1, 0]]], 2),
        ([[[1], [0]], [[3], [1, 2]]], [[[1, 1], [1]], [[1], [1, 1]]], 2),
        ([[[1e-12], [1e6]]], [[[1e4, 1], [1e-4, 1]]], 2),
        ([[[1], [1]]], [[[1, 1], [1, 1.000001]]], 2),
        ([[[1], [2]]], [[[1], [1]]], 0),
    ],
)
def test_a_transfer_matrix_gets_the_fewest_states(numerators, denominators, order):
    assert realised(ct.tf(numerators, denominators)).nstates == order


@given(seeds)
def test_a_plant_comes_back_from_its_transfer_matrix(seed):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 5), rng.integers(2, 4), rng.integers(1, 4)
    plant = ct.ss(*(rng.normal(size=size) for size in [(n, n), (n, m), (p, n), (p, m)]))
    entries = [[ct.tf(plant[i, j]) for j in range(m)] for i in range(p)]
    assert realised(ct.combine_tf(entries)).nstates == n


def test_a_transfer_matrix_keeps_its_names_and_steps_as_it_should():
    transfer = ct.tf([[[1], [2]]], [[[1, 1], [3, 1]]], inputs=["a", "b"], outputs="level")
    run = sd.open_loop_response(
        sd.SwitchedSystem(transfer, delay=1), 5, lambda t: [1, 1], 0
    )
    late = np.maximum(run.time - 1, 0)
    assert_allclose(
        run.outputs["level"], 3 - np.exp(-late) - 2 * np.exp(-late / 3), atol=1e-12
    )
    assert run.input_labels == ["a", "b"]


def test_an_improper_entry_is_named():
    with pytest.raises(ValueError, match=r"modes.*proper.*input 1 to output 0"):
        sd.SwitchedSystem(ct.tf([[[1], [1, 0]]], [[[1, 1], [1]]]))


def test_a_gain_is_a_system_with_no_states():
    system = pickle.loads(pickle.dumps(sd.SwitchedSystem(ct.tf(2, 1)).replace(delay=3)))
    assert (system.nstates, system.delay, system.modes[0].D.item()) == (0, 3, 2)
    with pytest.raises(ValueError, match="must have states for a proof"):
        sd.design_gains(system, 1)
    with pytest.raises(ValueError, match="some states"):
        sd.SwitchedSystem(system.modes * 2, sd.FunctionLaw(len, 2))


@pytest.mark.parametrize("default", [True, 0.1, None])
def test_the_default_timebase_changes_nothing(default, monkeypatch):
    def results():
        system, gains = sd.reference_example()
        system = pickle.loads(pickle.dumps(system))
        lags = [ct.tf(1, [1, 1], 0), ct.tf([[[1], [2]]], [[[1, 1], [1, 2]]], 0)]
        return [
            *sd.ideal_response(system, gains, 2, [2, -1]).states[:, -1],
            *(sd.SwitchedSystem(lag).modes[0].dcgain().sum() for lag in lags),
        ]

    expected = results()
    monkeypatch.setitem(ct.config.defaults, "control.default_dt", default)
    assert results() == expected
    if default:
        with pytest.raises(ValueError, match=r"dt=0 to override control\.default_dt"):
            sd.SwitchedSystem(ct.ss(-1, 1, 1, 0))
