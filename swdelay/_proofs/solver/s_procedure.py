"""The S-procedure: posing it to the solver, and rechecking what comes back.

A form is positive on a zone if, less multiples of the forms that are nonnegative or zero
there, it is definite. Clarabel is called directly, because a modelling layer takes longer
over hundreds of small LMIs than the solver does.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import Event
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from ..._base import Array, Indices
from .zones import Zone

# An eigenvalue counts as positive above this share of the terms that make up its matrix.
MARGIN = 1e-9
# A small price keeps unknowns from drifting to sizes that cost the solver its digits.
PRICE = 1e-8
_NOISE = 1e-13
_LONG_SOLVE = 30_000  # nonzeros, from which on Ctrl-C should not wait for the solver


class Solution(NamedTuple):
    """What the solver left. It proves nothing."""

    parameters: Array
    margin: float
    multipliers: list[Array]  # for each zone
    duals: Array  # the moments of the points that bind the margin, packed as the forms are


class Program:
    """Finds parameters p that make forms positive on their zones, by the widest margin.

    `floors` are rows that must keep that margin on p too, and `scale` is a row that must
    give 1.
    """

    def __init__(
        self, zones: list[Zone], floors: Array, scale: Array | None = None
    ) -> None:
        self._known = [np.concatenate([z.nonnegatives(), z.equalities]) for z in zones]
        self._ends = np.cumsum([len(known) for known in self._known])
        self._signed = signed = np.concatenate(
            [
                np.arange(len(k)) < len(k) - len(z.equalities)
                for k, z in zip(self._known, zones, strict=True)
            ]
        )
        # The unknowns x are p, the multipliers and the margin. Each row of b - A x is in a
        # cone: first the scale, then the floors, the signs and a cap on the margin, and
        # last the forms less their multiples.
        scale = floors[:0] if scale is None else scale[None]
        count, margin, row = floors.shape[1], floors.shape[1] + len(signed), len(scale)
        parts = [_entries(scale, 0, 0), _entries(-floors, row, 0)]
        parts.append(_entries(np.ones((len(floors), 1)), row, margin))
        row, signs = row + len(floors), count + np.flatnonzero(signed)
        parts.append(
            (
                np.r_[-np.ones(len(signs)), 1],
                row + np.arange(len(signs) + 1),
                np.r_[signs, margin],
            )
        )
        self._b = np.r_[np.ones(len(scale)), np.zeros(len(floors) + len(signs)), 1]
        self._cones = [
            clarabel.ZeroConeT(len(scale)),
            clarabel.NonnegativeConeT(len(self._b) - len(scale)),
        ]
        row = len(self._b)
        for zone, known, end in zip(zones, self._known, self._ends, strict=True):
            identity = pack(np.eye(zone.size))[:, None]
            parts += [
                _entries(pack(known).T, row, count + end - len(known)),
                _entries(identity, row, margin),
            ]
            self._cones.append(_cone(zone.size))
            row += len(identity)
        self._shape = row, margin + 1
        self._parts = [*map(np.concatenate, zip(*parts, strict=True))]

    def solve(self, fixed: Array, slopes: Any) -> Solution | None:
        """For the packed forms fixed + slopes p."""
        count, signed = slopes.shape[1], self._signed
        values, rows, columns = map(
            np.concatenate,
            zip(self._parts, _entries(-slopes, len(self._b), 0), strict=True),
        )
        A = sparse.csc_array((values, (rows, columns)), shape=self._shape)
        b, cones, first = np.r_[self._b, fixed], self._cones, np.arange(count)
        squares = sparse.csc_array(
            (np.full(count, PRICE / max(count, 1)), (first, first)), shape=(A.shape[1],) * 2
        )
        prices = np.r_[np.zeros(count), PRICE * signed / len(self._known), -1]
        x, duals = _minimise(squares, prices, A, b, cones)
        if not (np.isfinite(x).all() and np.isfinite(duals).all()):
            return None
        multipliers = np.where(signed, np.maximum(x[count:-1], 0), x[count:-1])
        return Solution(
            x[:count], x[-1], np.split(multipliers, self._ends[:-1]), duals[-len(fixed) :]
        )

    def remainder(
        self, solution: Solution, index: int, form: Array, terms: float
    ) -> Array | None:
        """A definite matrix below the form on a zone, if the multipliers give one.

        `terms` is the size of what was added up to make the form.
        """
        multipliers, known = solution.multipliers[index], self._known[index]
        matrix = form - (multipliers[:, None, None] * known).sum(axis=0)
        sizes = np.maximum(np.sqrt((known**2).sum(axis=(1, 2))), 1)
        terms += float(abs(multipliers) @ sizes)
        return matrix if is_definite(matrix, terms) else None


def is_definite(matrix: Array, terms: float) -> bool:
    """The recheck: whether the least eigenvalue is far above the rounding of the terms."""
    return bool(np.linalg.eigvalsh(matrix)[0] > MARGIN * terms)


def floor_on(form: Array, zone: Zone, terms: float) -> Array | None:
    """A definite matrix that is below a form in w on the zone, if one is found."""
    if is_definite(form, terms):
        return form
    program, fixed = Program([zone], np.zeros((0, 0))), pack(form)
    found = program.solve(fixed, np.zeros((len(fixed), 0)))
    return None if found is None else program.remainder(found, 0, form, terms)


def is_positive(form: Array, zone: Zone, terms: float) -> bool:
    """Whether a form in w is provably positive on the zone."""
    if zone.size == 1:  # positive, or else the zone is empty
        return is_definite(form, terms) or bool((zone.nonnegatives() < -MARGIN).any())
    return floor_on(form, zone, terms) is not None


def is_empty(zone: Zone) -> bool:
    """Whether a zone provably holds no state but the origin: 0 > 0 is true on it."""
    return is_positive(np.zeros((zone.size, zone.size)), zone, 1.0)


def pack(forms: Array) -> Array:
    """The symmetric parts of forms (..., w, w), as the vectors that the solver takes."""
    size = forms.shape[-1]
    if size == 2:  # a second-order cone is the same set, and quicker
        a, b, c = forms[..., 0, 0], forms[..., 0, 1] + forms[..., 1, 0], forms[..., 1, 1]
        return np.stack([a + c, a - c, b], axis=-1) / np.sqrt(2)
    rows, columns, factors = _triangle(size)
    return (forms[..., rows, columns] + forms[..., columns, rows]) * factors


def unpack(vector: Array, size: int) -> Array:
    """The form that was packed. Packing keeps lengths, so this is its transpose."""
    return pack(np.eye(size**2).reshape(size, size, size, size)) @ vector


@cache
def _triangle(size: int) -> tuple[Indices, Indices, Array]:
    rows, columns = np.tril_indices(size)
    return rows, columns, np.where(rows == columns, 0.5, np.sqrt(0.5))


def _entries(block: Any, row: int, column: int) -> tuple[Any, Any, Any]:
    """The nonzero values of a block, and their rows and columns once it is put in place."""
    rows, columns, values = (
        sparse.find(block)
        if sparse.issparse(block)
        else (*np.nonzero(block), block[block != 0])
    )
    kept = abs(values) > _NOISE  # rounding would fill the solver's matrices
    return values[kept], row + rows[kept], column + columns[kept]


def _cone(size: int) -> Any:
    if size > 2:
        return clarabel.PSDTriangleConeT(size)
    return clarabel.SecondOrderConeT(3) if size == 2 else clarabel.NonnegativeConeT(1)


def _minimise(
    squares: Any, prices: Array, A: Any, b: Array, cones: list[Any]
) -> tuple[Array, Array]:
    """Clarabel's primal and dual answers, whatever its status."""
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = False
    settings.max_threads = 1
    settings.max_iter = 60
    solver = clarabel.DefaultSolver(squares, prices, A, b, cones, settings)
    if A.nnz < _LONG_SOLVE:
        answer = solver.solve()
    else:  # Python hears Ctrl-C only while its main thread runs Python or waits
        stop = Event()
        solver.set_termination_callback(lambda _: stop.is_set())
        with ThreadPoolExecutor(1) as pool:
            try:
                answer = pool.submit(solver.solve).result()
            finally:
                stop.set()
    return np.array(answer.x), np.array(answer.z)
