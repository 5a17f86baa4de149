"""Random systems with delays, each with its value at a point by complex arithmetic."""

import control as ct
import numpy as np

import swdelay as sd

POINTS = np.array([0.013j, 0.7j, 0.3 + 2.1j, 37j, -0.1 + 0.9j])


def leaf(rng, p, m, direct=0.3):
    """A stable system behind delays of one of the three kinds."""
    n = rng.integers(1, 4)
    A = rng.normal(size=(n, n))
    A -= (np.linalg.eigvals(A).real.max() + rng.uniform(0.3, 1.5)) * np.eye(n)
    B, C = rng.normal(size=(n, m)), rng.normal(size=(p, n)) / 2
    D = direct * rng.uniform(-1, 1, (p, m)) * rng.integers(2) / max(p, m)
    delays = rng.uniform(0.1, 2, [(), (m,), (p, m)][rng.integers(3)]).round(2)
    values = [
        (C @ np.linalg.solve(s * np.eye(n) - A, B) + D) * np.exp(-s * delays)
        for s in POINTS
    ]
    return sd.DelaySystem(ct.ss(A, B, C, D), delays), np.array(values)


def tree(rng, p, m, depth, direct=0.3):
    """A random interconnection with p outputs and m inputs."""
    if depth == 0:
        return leaf(rng, p, m, direct)

    def branch(p, m):
        return tree(rng, p, m, rng.integers(depth), direct)

    kind, k = rng.integers(6), rng.integers(1, 3)
    if kind == 0:
        (G, g), (H, h) = branch(p, m), branch(p, m)
        return G - H, g - h
    if kind == 1:
        (G, g), (H, h) = branch(p, k), branch(k, m)
        return G * H, g @ h
    if kind == 2:
        (G, g), (H, h) = branch(p, m), branch(1, 1)
        return H * G, h * g
    if kind == 3:
        (G, g), (H, h) = branch(p, m), branch(m, m)
        return G / (np.eye(m) + H), g @ np.linalg.inv(np.eye(m) + h)
    if kind == 4:
        (G, g), (H, h) = branch(p, m), branch(1, 1)
        return H.append(G)[1:, 1:], g
    (G, g), (H, h), sign = branch(p, m), branch(m, p), rng.choice([-1, 1])
    return sd.feedback(G, H, sign), g @ np.linalg.inv(np.eye(m) - sign * h @ g)
