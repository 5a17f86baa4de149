"""Slow, plain references that share no code with the package: SciPy, and definitions."""

import control as ct
import numpy as np
from hypothesis import strategies
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import swdelay as sd

seeds = strategies.integers(0, 2**32 - 1)
LAWS = ["max", "min", "threshold", "ellipsoid", "polyhedra"]
law_kinds = strategies.sampled_from(LAWS)


def mode(A, B=None):
    """A mode whose outputs are its states."""
    A = np.atleast_2d(A)
    return ct.ss(A, np.ones((len(A), 1)) if B is None else B, np.eye(len(A)), 0)


def relay(hysteresis=0, delay=0):
    """dx/dt = u - sign(x)"""
    law = sd.Threshold(1, 0, hysteresis)
    return sd.SwitchedSystem([mode(0), mode(0)], law, delay, offsets=[1, -1])


def heater(delay):
    """An element and the water that it warms, which loses more heat above 30 degrees."""
    modes = [
        ct.ss([[-0.2, 0.2], [0.05, -0.05 - k]], [[1], [0]], [[0, 1]], 0)
        for k in (0.01, 0.03)
    ]
    offsets = [[0, 20 * 0.01], [0, 20 * 0.01 + 30 * 0.02]]
    return sd.SwitchedSystem(modes, sd.Threshold([0, 1], 30), delay, offsets=offsets)


def random_system(rng, kind, delay=0.0, hysteresis=0.1):
    """One to four states, one or two inputs, and two to four modes."""
    n, m, count = rng.integers(1, 5), rng.integers(1, 3), rng.integers(2, 5)
    n = max(n, 2) if kind in ("max", "min") else n
    roots = rng.normal(size=(count, n, n))
    forms = roots @ roots.transpose(0, 2, 1)
    levels = np.cumsum(rng.uniform(0.3, 0.8, count - 1))
    normals = rng.normal(size=(count, n))
    nearest = [  # Voronoi cells
        (np.delete(normals - p, i, 0), np.delete((normals**2).sum(1) - p @ p, i) / 2)
        for i, p in enumerate(normals)
    ]
    law = {
        "max": lambda: sd.MaxQuadratic(forms, hysteresis),
        "min": lambda: sd.MinQuadratic(forms, hysteresis),
        "threshold": lambda: sd.Threshold(normals[0], levels - 0.7, hysteresis),
        "ellipsoid": lambda: sd.Ellipsoidal(forms[0], levels, hysteresis),
        "polyhedra": lambda: sd.Polyhedral(nearest, hysteresis),
    }[kind]()
    spin = rng.normal(size=(n, n))
    modes = [
        mode(rng.normal(size=(n, n)) / 2 + 2 * (spin - spin.T), rng.normal(size=(n, m)))
        for _ in range(count)
    ]
    return sd.SwitchedSystem(modes, law, delay, offsets=rng.normal(size=(count, n)) / 2)


def past_exit(law, i, x, band=None):
    """Positive once a law has left mode i, straight from its definition."""
    if law is None:
        return -1.0
    band = law.hysteresis if band is None else band
    if isinstance(law, sd.Polyhedral):
        H, g = law.regions[i]
        return max(H @ x - g) - band
    if isinstance(law, sd.Threshold | sd.Ellipsoidal):
        value = law.direction @ x if isinstance(law, sd.Threshold) else x @ law.matrix @ x
        edges = [-np.inf, *law.levels, np.inf]
        return max(edges[i] - value, value - edges[i + 1]) - band
    energy = [x @ P @ x for P in law.matrices]
    own = energy.pop(i)
    if isinstance(law, sd.MaxQuadratic):
        return max(energy) - (1 + band) * own
    return own - (1 + band) * min(energy)


def mode_of(law, x, previous=None):
    if previous is not None and past_exit(law, previous, x) <= 0:
        return previous
    return entered(law, x)


def entered(law, x):
    return (
        0
        if law is None
        else np.argmin([past_exit(law, i, x, 0) for i in range(law.nmodes)])
    )


def integrate(system, x, i, u, duration, max_step=0.01):
    """The state, the mode and the switch times under a held input, by DOP853."""
    t, switches = 0.0, []
    while t < duration:
        A, B, offset = system.modes[i].A, system.modes[i].B, system.offsets[i]

        def leave(t, x, i=i):
            return past_exit(system.law, i, x)

        leave.terminal, leave.direction = True, 1
        result = solve_ivp(
            lambda t, x, A=A, b=B @ u + offset: A @ x + b,
            (t, duration),
            x,
            "DOP853",
            events=leave,
            rtol=1e-12,
            atol=1e-14,
            max_step=max_step,
        )
        t, x = result.t[-1], result.y[:, -1]
        if result.status == 1:
            i = entered(system.law, x)
            switches.append(t)
    return x, i, switches


def exponential_step(system, x, i, u, duration):
    """The state after a held input in one mode."""
    n = len(x)
    M = np.zeros((n + 1, n + 1))
    M[:n, :n], M[:n, n] = system.modes[i].A, system.modes[i].B @ u + system.offsets[i]
    return (expm(M * duration) @ np.r_[x, 1])[:n]


def plain_sample(system, x, i, u, duration):
    """One short sample by expm and Brent's method."""

    def beyond(t):
        return past_exit(system.law, i, exponential_step(system, x, i, u, t))

    while past_exit(system.law, i, end := exponential_step(system, x, i, u, duration)) > 0:
        t = brentq(beyond, 0, duration, xtol=1e-15)
        x, duration = exponential_step(system, x, i, u, t), duration - t
        i = entered(system.law, x)
    return end, i


def plain_prediction(system, x, i, commands, dt):
    """The predictor, sample by sample. Commands are rows, oldest first."""
    oldest = system.delay - (len(commands) - 1) * dt
    for k, u in enumerate(commands):
        x, i = plain_sample(system, x, i, u, dt if k else oldest)
    return x, i
