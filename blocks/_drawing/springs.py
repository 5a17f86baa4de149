"""Positions along one axis, as a linear program."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array


def settle(
    count: int, gaps: list[tuple[int, int, int]], pulls: list[tuple[int, int, int, float]]
) -> list[int]:
    """Whole positions p, from 0, for things that keep apart and pull on each other.

    A gap (a, b, d) demands p[b] - p[a] >= d. A pull (a, b, d, w) costs w |p[b] - p[a] - d|.
    With absolute values most pulls end at exactly zero, which is what makes wires straight.
    """
    rows = [([a, b], [1, -1], -d) for a, b, d in gaps]
    for slack, (a, b, d, _) in enumerate(pulls, count):
        rows += [([b, a, slack], [1, -1, -1], d), ([a, b, slack], [1, -1, -1], -d)]
    if not rows:
        return [0] * count
    entries = [
        (i, j, x) for i, (js, xs, _) in enumerate(rows) for j, x in zip(js, xs, strict=True)
    ]
    i, j, values = zip(*entries, strict=True)
    matrix = coo_array((values, (i, j)), shape=(len(rows), count + len(pulls)))
    costs = [0.0] * count + [weight for *_, weight in pulls]
    # Every constraint is on a difference, so the simplex method ends on whole numbers.
    best = linprog(costs, matrix, [bound for *_, bound in rows], method="highs-ds").x[
        :count
    ]
    return np.rint(best - best.min()).astype(int).tolist()
