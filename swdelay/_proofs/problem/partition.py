"""A law's regions and borders, cut up by a mesh.

V has one form for each mode in each cell. In a stack of forms, that one has the place
mode * cells + cell, and the forms of the meetings come last.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from ..solver.polyhedra import HAIRLINE, fills
from ..solver.zones import Zone, enclosing, flat_pieces
from .borders import Borders, Meeting, Switch, nonempty_pieces
from .mesh import ON_GUARD, Mesh
from .scaling import ScaledPlant

Border = TypeVar("Border", Switch, Meeting)


class Piece(NamedTuple):
    """The part of a mode's widened region that is in one cell."""

    mode: int
    cell: int
    zone: Zone


class Partition(NamedTuple):
    mesh: Mesh
    nmodes: int
    pieces: list[Piece]
    switches: list[Switch]  # between places in the stack
    meetings: list[tuple[int, Meeting]]  # each with its cell

    def place(self, mode: int, cell: int) -> int:
        return mode * len(self.mesh) + cell

    def mode_at(self, place: int) -> int:
        return place // len(self.mesh)

    @property
    def first_meeting(self) -> int:
        return self.nmodes * len(self.mesh)


class Cutter:
    """Cuts by one mesh after another, and remembers the cells that it has seen."""

    def __init__(self, plant: ScaledPlant, borders: Borders) -> None:
        self.plant, self.borders = plant, borders
        self._known: dict[tuple[int, tuple[int, ...], bytes], list[Zone]] = {}

    def __call__(self, mesh: Mesh) -> Partition:
        pieces = [
            Piece(mode, cell, enclosing(region.meet(bounds)))
            for mode, region in enumerate(self.plant.widened)
            for cell, bounds in enumerate(mesh.bounds)
            if len(mesh) == 1 or not mesh.misses(cell, region)
        ]
        parts = Partition(mesh, len(self.plant.A), pieces, [], [])
        for switch, cell, zone in self._cut(mesh, self.borders.switches):
            old, new = (parts.place(mode, cell) for mode in (switch.old, switch.new))
            parts.switches.append(switch._replace(old=old, new=new, zone=zone))
        for meeting, cell, zone in self._cut(mesh, self.borders.meetings):
            parts.meetings.append((cell, meeting._replace(zone=zone)))
        return parts

    def _cut(self, mesh: Mesh, borders: list[Border]) -> list[tuple[Border, int, Zone]]:
        if len(mesh) == 1:
            return [(border, 0, border.zone) for border in borders]
        found = []
        for border in {id(border.cell): border for border in borders}.values():
            plane, faces = border.zone.plane, set()
            on = (
                abs(mesh.generators - mesh.generators @ plane @ plane.T).max(axis=1)
                < ON_GUARD
            )
            for cell, places in enumerate(mesh.cells):
                # A flat border that is a face of several cells is needed once.
                face = tuple(place for place in places if on[place])
                if not len(border.cell.forms) and len(face) == border.zone.rank:
                    if face in faces:
                        continue
                    faces.add(face)
                key = id(border.cell), mesh.lines, mesh.generators[list(places)].tobytes()
                if key not in self._known:
                    self._known[key] = _within(border, mesh, cell)
                found += [(border, cell, zone) for zone in self._known[key]]
        return found


def _within(border: Switch | Meeting, mesh: Mesh, cell: int) -> list[Zone]:
    """Zones for a border's part of a cell."""
    part, plane = border.cell.meet(mesh.bounds[cell]), border.zone.plane
    if len(part.forms):
        return [] if mesh.misses(cell, border.cell) else nonempty_pieces(part)
    # A flat border is covered by its parts of full dimension. A cell that only touches
    # one of its sides has no such part, so the linear program can be spared, as it can
    # for a cell that is clear of its plane.
    faces = border.cell.faces
    sides = faces[np.linalg.norm(faces @ plane, axis=1) > 10 * HAIRLINE]
    if mesh.misses(cell, border.cell._replace(faces=sides)):
        return []
    values = faces @ mesh.generators[list(mesh.cells[cell])].T
    if not mesh.lines and (values.max(axis=1) < -1000 * HAIRLINE).any():
        return []
    return flat_pieces(part, plane) if fills(part.faces, plane) else []
