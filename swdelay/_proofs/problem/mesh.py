"""A simplicial mesh of the state space, and the continuous piecewise quadratics on it.

A cell is a cone in z, spanned by as many generators as z has entries. A generator is the
origin, a point, a direction, or a whole line. So z has one weight for each generator of its
cell, which is nonnegative unless that is a line. Neighbours share the generators of their
common face, so each weight is continuous in z, and so is the product of any two.

The first mesh is one cell: the origin and a line for each state. Cutting a line in two,
or an edge in every cell that has it, keeps neighbours matched.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from ..._base import Array, Indices
from ..solver.forms import Cell, symmetric, unit
from .scaling import ScaledPlant

ORIGIN = 0  # its place among the generators
ON_GUARD = 1e-12
_SLIVER = 0.03  # no cut comes nearer than this share of an edge to its end
_APART = 0.2  # a normal serves as an axis if it is this far from the others' span


class Mesh:
    """Cells, each the sorted places of its generators, which are unit rows."""

    def __init__(
        self, generators: Array, cells: list[tuple[int, ...]], lines: tuple[int, ...]
    ) -> None:
        self.generators, self.cells, self.lines = generators, cells, lines

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def weights(self) -> Array:
        """(cell, generator, z): the rows that give z's weights in each cell."""
        rows = np.linalg.inv(self.generators[np.array(self.cells)].swapaxes(1, 2))
        rows[[cell[0] == ORIGIN for cell in self.cells], 1:, -1] = 0  # but for rounding
        return rows

    @cached_property
    def bounds(self) -> list[Cell]:
        """Each cell, by its faces."""
        size, bounds = self.generators.shape[1], []
        for cell, rows in zip(self.cells, self.weights, strict=True):
            faces = rows[[each not in self.lines for each in cell]]
            faces = faces[faces[:, :-1].any(axis=1)]
            bounds.append(Cell(unit(faces), np.zeros((0, size, size))))
        return bounds

    def locate(self, z: Array) -> Indices:
        """The cell of each row of z."""
        if len(self) == 1:
            return np.zeros(len(z), dtype=int)
        return np.argmax([(z @ cell.faces.T).min(axis=1) for cell in self.bounds], axis=0)

    def products(self, *, affine: bool) -> sparse.csr_array:
        """Each product of two weights as a column, with one flat form for each cell.

        Without the origin's own weight, they are homogeneous in the cells around it.
        """
        size, places = self.generators.shape[1], dict[tuple[int, int], int]()
        first, second = np.triu_indices(size)
        rows, columns, values = [], [], []
        for index, (cell, weights) in enumerate(zip(self.cells, self.weights, strict=True)):
            kept = (np.array(cell)[first] != ORIGIN) | affine
            pairs = [
                (cell[a], cell[b]) for a, b in zip(first[kept], second[kept], strict=True)
            ]
            where = np.array([places.setdefault(pair, len(places)) for pair in pairs])
            forms = symmetric(weights[first[kept], :, None] * weights[second[kept], None])
            pair, entry = np.nonzero(flat := forms.reshape(len(pairs), -1))
            rows.append(index * size**2 + entry)
            columns.append(where[pair])
            values.append(flat[pair, entry])
        data = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_array(data, shape=(len(self) * size**2, len(places)))

    def misses(self, index: int, region: Cell) -> bool:
        """Whether a cell is plainly outside a region, the origin aside.

        A cell that only touches a flat side of the region counts as outside.
        """
        cell = self.cells[index]
        corners = self.generators[list(cell)]
        lines = np.array([each in self.lines for each in cell])
        values = region.faces @ corners.T
        values[:, lines] = abs(values[:, lines])
        if ((values.max(1) < ON_GUARD) & (values.min(1) < -ON_GUARD)).any():
            return True
        for form in region.forms if not lines.any() else ():
            skip = int(cell[0] == ORIGIN and not form[-1].any())
            if (corners[skip:] @ form @ corners[skip:].T).max() < -ON_GUARD:
                return True
        return False

    def cut_line(self) -> "Mesh":
        """Twice the cells: the first line becomes two directions."""
        line, new = self.lines[0], len(self.generators)
        mirrored = [_swapped(cell, line, new) for cell in self.cells]
        generators = np.r_[self.generators, -self.generators[[line]]]
        return Mesh(generators, self.cells + mirrored, self.lines[1:])

    def cut_edge(self, a: int, b: int, share: float = 0.5) -> "Mesh":
        """Every cell with this edge in two, at a share of the way from a to b."""
        new, cells = len(self.generators), []
        for cell in self.cells:
            halved = a in cell and b in cell
            cells += [_swapped(cell, a, new), _swapped(cell, b, new)] if halved else [cell]
        point = (1 - share) * self.generators[a] + share * self.generators[b]
        return Mesh(np.r_[self.generators, unit(point[None])], cells, self.lines)

    def edges(self, index: int) -> Iterator[tuple[int, int]]:
        return combinations([a for a in self.cells[index] if a not in self.lines], 2)

    def cut_along(self, guard: Array) -> "Mesh":
        """Cut each edge whose ends are on opposite sides of a face or a form."""
        mesh = self
        for a, b in sorted({edge for k in range(len(self)) for edge in self.edges(k)}):
            ends = self.generators[[a, b]]
            if guard.ndim == 1:
                start, end = ends @ guard
                middle = (start + end) / 2
            else:
                (start, middle), (_, end) = ends @ guard @ ends.T
            if start * end < 0 and min(abs(start), abs(end)) > ON_GUARD:
                root = np.sign(start) * np.sqrt(middle**2 - start * end)
                share = start / (start - middle + root)
                if _SLIVER < share < 1 - _SLIVER:
                    mesh = mesh.cut_edge(a, b, share)
        return mesh

    def cut_where_pressed(self, moments: Array, count: int) -> "Mesh":
        """About `count` cells, by halving the edges that most hold a proof back.

        `moments` (cell, z, z) are those of the states at which its conditions bind. If
        these lie between two generators, a new one there lets V bend.
        """
        scores = dict[tuple[int, int], float]()
        between = self.weights @ moments @ self.weights.swapaxes(1, 2)
        for index, cell in enumerate(self.cells):
            for a, b in self.edges(index):
                length = 1 - self.generators[a] @ self.generators[b]
                mass = max(between[index, cell.index(a), cell.index(b)], 0)
                if a == ORIGIN and self.generators[b, -1]:
                    # Around the origin only directions are told apart, not distances.
                    mass = max(mass, between[index, cell.index(b), cell.index(b)] / 2)
                    length = max(length, 0.1)
                scores[a, b] = scores.get((a, b), 0) + mass * length
        mesh, top = self, max(scores.values(), default=0)
        for edge in sorted(scores, key=lambda edge: -scores[edge]):
            if len(mesh) >= count or scores[edge] <= 1e-3 * top:
                break
            mesh = mesh.cut_edge(*edge)
        return mesh


def whole(size: int, axes: Array | None = None) -> Mesh:
    """One cell for a z of this size, with its lines along the rows of `axes`."""
    lines = np.eye(size)[:-1] if axes is None else np.pad(unit(axes), [(0, 0), (0, 1)])
    return Mesh(
        np.r_[np.eye(size)[-1:], lines], [tuple(range(size))], tuple(range(1, size))
    )


def first_cuts(plant: ScaledPlant, count: int) -> Mesh:
    """At most `count` cells, which follow the law's walls as far as they can."""
    size, walls = len(plant.T), _walls(plant)
    normals = np.zeros((0, size - 1))
    for normal in (unit(wall[None, :-1]) for wall in walls if wall.ndim == 1):
        more = np.r_[normals, normal]
        if len(more) < size and np.linalg.svd(more, compute_uv=False)[-1] > _APART:
            normals = more
    rest = null_space(normals).T if len(normals) else np.eye(size - 1)
    mesh = whole(size, np.linalg.inv(np.r_[normals, rest]).T)
    for cuts in (len(normals), len(rest)):
        for _ in range(cuts):
            mesh = mesh.cut_line() if 2 * len(mesh) <= count else mesh
        for wall in walls if cuts else ():
            if len(finer := mesh.cut_along(wall)) <= count:
                mesh = finer
    return mesh


def _walls(plant: ScaledPlant) -> list[Array]:
    """The guards at which the modes end, once each."""
    walls: list[Array] = []
    for guard in (g for cell in plant.widened for g in (*cell.faces, *cell.forms)):
        gaps = [np.linalg.norm(guard + side * wall) for wall in walls for side in (1, -1)]
        if guard[:-1].any() and min(gaps, default=np.inf) > _SLIVER:
            walls.append(guard)
    return walls


def _swapped(cell: tuple[int, ...], old: int, new: int) -> tuple[int, ...]:
    return (*(each for each in cell if each != old), new)
