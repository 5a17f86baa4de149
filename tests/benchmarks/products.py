"""The predictor's matrix products: their speed beside BLAS."""

import numba
import numpy as np
import plants
from report import row, seconds, table

import swdelay as sd
from swdelay._engine import Predictor
from swdelay._model import system_parts

STATES, JUMPS = 50, 1000


def one_jump_a_sample():
    """A job of JUMPS proved jumps, under one quadratic guard that is never reached."""
    system, _, x0 = plants.random(STATES, 2, 1)
    forms = [2 * np.eye(STATES), np.eye(STATES)]
    dynamics = system_parts(system.replace(law=sd.MaxQuadratic(forms))).dynamics
    predictor = Predictor(dynamics, 1 / JUMPS, JUMPS)
    predictor.horizon.schedule.depth = 0
    predictor.push(np.zeros((JUMPS, 1)))
    return lambda: predictor.predict(x0, 0)


@numba.njit
def by_blas(matrices, vectors):
    """A jump's six products: Phi x, A x, bend v, and S with both ends and the width."""
    for _ in range(JUMPS):
        for k, matrix in enumerate((0, 1, 2, 3, 3, 4)):
            np.dot(matrices[matrix], vectors[0], vectors[1 + k])


def main():
    rng = np.random.default_rng(0)
    arrays = rng.normal(size=(5, STATES, STATES)), rng.normal(size=(7, STATES))
    jobs = one_jump_a_sample(), lambda: by_blas(*arrays)
    seconds(*jobs, repeats=1)
    ours, blas = 1e6 * seconds(*jobs, repeats=31) / JUMPS
    table(f"One jump of {STATES} states", "µs")
    row("the predictor, with all of its proof", ours)
    row("its six matrix-vector products alone, by BLAS", blas)
