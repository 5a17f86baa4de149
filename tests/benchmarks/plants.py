"""Plants other than the paper's, each with its gains and its initial state."""

import control as ct
import numpy as np

import swdelay as sd


def _loop(matrices, law, x0, weight=1.0):
    modes = [ct.ss(A, B, np.eye(len(A)), 0) for A, B in matrices]
    cost = np.eye(len(x0)), weight * np.eye(modes[0].ninputs)
    gains = [ct.lqr(mode, *cost)[0] for mode in modes]
    return sd.SwitchedSystem(modes, law, delay=1), gains, x0


def random(nstates, nmodes, ninputs, seed=0):
    """Oscillating modes around one seeded matrix, under a MaxQuadratic law."""
    rng = np.random.default_rng(seed)

    def square():
        return rng.normal(size=(nstates, nstates)) / np.sqrt(nstates)

    spin, B = square(), rng.normal(size=(nstates, ninputs))
    common = 2 * (spin - spin.T) - 0.1 * np.eye(nstates)
    matrices = [(common + 0.2 * square(), B) for _ in range(nmodes)]
    forms = [root @ root.T for root in (square() for _ in range(nmodes))]
    return _loop(matrices, sd.MaxQuadratic(forms, 0.01), rng.normal(size=nstates))


def stiff():
    """A mass on two springs, behind an actuator with a lag of a microsecond."""
    matrices = [([[0, 1, 0], [-k, 0, 1], [0, 0, -1e6]], [[0], [0], [1e6]]) for k in (4, 16)]
    return _loop(matrices, sd.Threshold([1, 0, 0], 0), [1, 0, 0])


def ringing():
    """A lightly damped mass on two springs, which switches some 40 times a second."""
    matrices = [([[0, 1], [-w * w, -0.002 * w]], [[0], [1]]) for w in (100, 160)]
    return _loop(matrices, sd.Threshold([1, 0], 0), [1, 0], weight=100)


def chattering():
    """A relay whose band is so thin that it switches about once a sample."""
    mode = ct.ss(-1, 1, 1, 0)
    relay = sd.Threshold(1, 0, hysteresis=5e-4)
    return sd.SwitchedSystem([mode, mode], relay, 1, offsets=[1, -1]), 1, 0.1


def all_plants():
    return {
        "10 states, 4 modes, 2 inputs": random(10, 4, 2),
        "50 states, 2 modes": random(50, 2, 2),
        "5 states, 30 modes": random(5, 30, 1),
        "stiff": stiff(),
        "lightly damped": ringing(),
        "a switch every sample": chattering(),
    }
