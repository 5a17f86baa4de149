"""The predictor's jumps, at sizes on both sides of every block of lanes."""

import numpy as np
import pytest
from independent import exponential_step, mode, mode_of, plain_prediction
from numpy.testing import assert_allclose

import swdelay as sd
from swdelay._engine import Predictor
from swdelay._engine.flow import horizon
from swdelay._model import system_parts


def oscillating(rng, n, law):
    spin = rng.normal(size=(n, n)) / np.sqrt(n)
    modes = [
        mode(6 * (spin - spin.T) + rng.normal(size=(n, n)) / n, rng.normal(size=(n, 2)))
        for _ in range(law.nmodes)
    ]
    return sd.SwitchedSystem(modes, law, 1.5, offsets=rng.normal(size=(law.nmodes, n)))


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("n", [2, 3, 4, 5, 8, 9, 17])
def test_any_size_predicts_as_stepping_does(n, curved):
    rng, switches = np.random.default_rng(n), 0
    for _ in range(2):
        roots = rng.normal(size=(3, n, n))
        law = sd.MaxQuadratic(roots @ roots.transpose(0, 2, 1), 0.05)
        system = oscillating(rng, n, law if curved else sd.Threshold(roots[0, 0], 0, 0.05))
        x, commands = rng.normal(size=n), rng.normal(size=(300, 2))
        ahead = sd.predict(system, x, commands.T, 0.005)
        expected, last = plain_prediction(
            system, x, mode_of(system.law, x), commands, 0.005
        )[:2]
        assert_allclose(ahead.state, expected, rtol=1e-9, atol=1e-9)
        assert ahead.mode == last
        switches += len(ahead.switch_times)
    assert switches


def test_more_guards_than_bits_in_a_word_predict_as_stepping_does():
    rng, angles = np.random.default_rng(0), np.arange(70) * np.pi / 70
    rays = rng.permutation(np.c_[np.cos(angles), np.sin(angles)])
    law = sd.MaxQuadratic([np.outer(ray, ray) + 0.01 * np.eye(2) for ray in rays], 1e-4)
    spins = [mode([[0, -w], [w, 0]], [[0], [1]]) for w in rng.uniform(1, 3, len(rays))]
    system = sd.SwitchedSystem(spins, law, 1.0)
    x, commands = np.array([3.0, 0.1]), rng.normal(size=(1000, 1))
    ahead = sd.predict(system, x, commands.T, 0.001)
    expected, last = plain_prediction(system, x, mode_of(law, x), commands, 0.001)[:2]
    assert_allclose(ahead.state, expected, rtol=1e-9, atol=1e-9)
    assert ahead.mode == last and len(ahead.switch_times) > 30


SHAPES = {
    "noise": lambda rng, k: rng.normal(size=(len(k), 2)),
    "ramp": lambda rng, k: np.outer(k, [0.1, -0.05]),
    "pulse": lambda rng, k: np.outer(k == 20, [30.0, 0]),
    "square": lambda rng, k: np.outer(np.sign(k - 31.5), [1, 1]),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("scale", [0, 0.3, 5, 1e4])
def test_the_state_stays_inside_a_runs_tube(shape, scale):
    rng, dt, count = np.random.default_rng(0), 0.01, 64
    A = scale * (rng.normal(size=(3, 3)) - 2 * np.eye(3))
    system = sd.SwitchedSystem(mode(A, rng.normal(size=(3, 2))))
    commands, path = SHAPES[shape](rng, np.arange(count)), [np.zeros(3)]
    for u in commands.repeat(3, axis=0):
        path.append(exponential_step(system, path[-1], 0, u, dt / 3))
    predictor = Predictor(system_parts(system).dynamics, dt, count)
    predictor.push(commands)
    flow, tree = predictor.flow, predictor.horizon
    for step in (horizon._aim, horizon._bound):
        step(flow, tree, mode=0, node=2, level=tree.schedule.sample_level + 6)
    assert_allclose(flow.work.end, path[-1], atol=1e-9 * np.abs(path).max())
    strayed = abs(path - np.linspace(path[0], path[-1], len(path))).max(axis=0)
    assert (strayed <= flow.work.width * (1 + 1e-9)).all()
    assert scale or (flow.work.width <= 6 * strayed).all()  # once more for each level
