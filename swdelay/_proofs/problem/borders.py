"""Where the modes of a law hand over to each other, and where the state may slide."""

from collections.abc import Callable, Iterator
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from ..._base import Array
from ..._model import Contest, Ladder
from ..solver.forms import Cell, unit
from ..solver.polyhedra import HAIRLINE, span
from ..solver.s_procedure import MARGIN, is_empty
from ..solver.zones import Zone, pieces
from .scaling import ScaledPlant

MOST_MEETINGS = 300
# A jump of V that passes for rounding must be small beside what V loses in crossing a
# band, and beside V itself on the surface nearest to the origin. In working units:
THINNEST_BAND = 1e-6
_NEAREST_SURFACE = 1e-4  # and its inverse is the farthest

Groups = tuple[tuple[int, ...], ...]  # of modes


class Switch(NamedTuple):
    """On this zone, V may not rise from the old mode to the new.

    It may drop by a multiple of `drop`, a nonnegative form in z. With no such form, the
    switch goes both ways and V must be continuous.
    """

    old: int
    new: int
    zone: Zone
    drop: Array | None
    cell: Cell  # the zone is a piece of this
    exits: tuple[Cell, ...] = ()  # with a band, the far sides of the guards that lead here

    def may_happen(self, field: Array) -> bool:
        """Whether the old mode's field might carry the state out through this zone."""
        outward = (beyond.meet(beyond.rising(field[None])) for beyond in self.exits)
        return not self.exits or not all(is_empty(self.zone.narrowed(o)) for o in outward)


class Meeting(NamedTuple):
    """A zone that the plain regions of several modes share."""

    modes: tuple[int, ...]
    zone: Zone
    wall: Cell | None  # the first mode's side of a guard that parts exactly two modes
    cell: Cell  # the zone is a piece of this

    def inward(self, fields: Array) -> Cell:
        """Where the two fields, of shape (..., mode, z, z), both head for the wall."""
        assert self.wall is not None
        return self.wall.rising(
            fields[..., self.modes, :, :] * np.array([-1, 1])[:, None, None]
        )

    def sliding_zone(self, fields: Array) -> Zone:
        """The part on which the state might stay."""
        return self.zone if self.wall is None else self.zone.narrowed(self.inward(fields))


class Borders(NamedTuple):
    switches: list[Switch]
    meetings: list[Meeting]  # those at which V must be checked along a slide
    walls: list[Meeting]  # those of two modes, with or without a band
    unlisted: str | None = None  # why there are no switches and meetings to go by


def find_borders(plant: ScaledPlant) -> Borders:
    """The switches and meetings of a plant's law."""
    if plant.opaque:
        return Borders([], [], [], plant.opaque)
    if reason := _too_fine(plant):
        return Borders([], [], [], reason)
    groups = list(combinations(range(len(plant.A)), 2))
    if isinstance(plant.law, Ladder):
        groups = [(i, j) for i, j in groups if j == i + 1]
    pairs = [meeting for group in groups for meeting in _meetings(plant, group)]
    # Modes that touch only along an edge have no surface to slide on.
    walls = [m for m in pairs if m.wall is not None and _is_surface(m.zone)]
    if plant.law.hysteresis:
        return Borders(list(_band_switches(plant)), [], walls)
    switches = [Switch(m.modes[0], m.modes[1], m.zone, None, m.cell) for m in pairs]
    touching, meetings, latest = {m.modes for m in pairs}, list(pairs), pairs
    while latest:
        larger = [
            (*group, mode)
            for group in dict.fromkeys(meeting.modes for meeting in latest)
            for mode in range(group[-1] + 1, len(plant.A))
            if all((member, mode) in touching for member in group)
        ]
        if len(meetings) - len(pairs) + len(larger) > MOST_MEETINGS:
            return Borders([], [], walls, "the regions meet in too many junctions")
        latest = [meeting for group in larger for meeting in _meetings(plant, group)]
        meetings += latest
    meetings = [m for m in meetings if not any(_absorbs(other, m) for other in meetings)]
    return Borders(switches, meetings, walls)


def _too_fine(plant: ScaledPlant) -> str | None:
    """What is too fine in the law for a rise of V to be told from rounding."""
    for plain, widened in zip(plant.plain, plant.widened, strict=True):
        for cell in (plain, widened):
            if cell.curves_through_origin():
                return "the equilibrium lies on a curved surface"
            slopes, values = np.linalg.norm(cell.flat()[:, :-1], axis=1), cell.at_origin()
            apart = (slopes > 0) & (values != 0)
            radii = abs(values[apart] / slopes[apart]) ** (0.5 if len(cell.forms) else 1)
            if (np.minimum(radii, 1 / radii) < _NEAREST_SURFACE).any():
                return "the law's surfaces lie at distances too many decades apart"
        widths = np.linalg.norm(widened.flat() - plain.flat(), axis=1)
        thin = widths < THINNEST_BAND * slopes
        if isinstance(plant.law, Contest):  # a definite guard has no surface
            spectra = np.linalg.eigvalsh(widened.forms[:, :-1, :-1])
            thin &= (spectra[:, 0] < HAIRLINE) & (spectra[:, -1] > -HAIRLINE)
        if plant.law.hysteresis and thin.any():
            return "the band is too thin to tell from none"
    return None


def _is_surface(zone: Zone) -> bool:
    return zone.rank >= len(zone.basis) - 1


def _absorbs(larger: Meeting, smaller: Meeting) -> bool:
    """Whether the first meeting is the second with more modes, and so implies it."""
    return set(larger.modes) > set(smaller.modes) and smaller.zone.repeats(larger.zone)


def sliding_groups(
    plant: ScaledPlant, borders: Borders, crossed: Callable[[Meeting], bool]
) -> Groups:
    """The groups of modes among which sliding, or chatter in a band, is not ruled out."""
    law, modes = plant.law, tuple(range(len(plant.A)))
    groups = [wall.modes for wall in borders.walls if not crossed(wall)]
    groups += [meeting.modes for meeting in borders.meetings if meeting.wall is None]
    if borders.unlisted and len(modes) > 1:
        groups.append(modes)
    elif law.hysteresis and isinstance(law, Contest):
        # A relative band has no width where two forms vanish. V has no kink there.
        forms = plant.contestants()[:, :-1, :-1]
        for i, j in combinations(modes, 2):
            if np.linalg.eigvalsh(forms[i] + forms[j])[0] < HAIRLINE:
                groups.append((i, j))
    return tuple(dict.fromkeys(groups))


def risky_when_held(
    plant: ScaledPlant, borders: Borders, free: Array, pushes: Array
) -> Groups:
    """The groups at whose border a held command may act unlike the continuous one.

    That needs commands that differ there, and a state that stays: by a slide, or because
    one mode's command makes both modes head for the border.
    """
    law = plant.law
    if (
        law.hysteresis
        and isinstance(law, Contest)
        and np.linalg.eigvalsh(law.matrices).min() > 0
    ):
        return ()  # a short enough sample fits in this band at every scale

    def differ(modes: tuple[int, ...], basis: Array) -> bool:
        own = pushes[np.ix_(modes, modes)] @ basis
        return bool(abs(own - own[:, :1]).max() > MARGIN)

    def crossed(wall: Meeting) -> bool:
        fields = [plant.A, *(free + pushes[:, held] for held in wall.modes)]
        return not differ(wall.modes, wall.zone.basis) or all(
            is_crossed(wall, each) for each in fields
        )

    groups = sliding_groups(plant, borders, crossed)
    return tuple(group for group in groups if differ(group, np.eye(len(plant.T))))


def is_crossed(meeting: Meeting, fields: Array) -> bool:
    """Whether the two fields never both head for the wall."""
    zone = meeting.sliding_zone(fields)
    rates = zone.faces[-2:] if meeting.wall and len(meeting.wall.faces) else zone.forms[-2:]
    rates = rates.reshape(2, -1)
    if len(zone.equalities):
        known = zone.equalities.reshape(len(zone.equalities), -1)
        rates = rates - rates @ known.T @ known
    # Fields that cross in proportion, as continuous ones do, leave no margin for an LMI.
    sizes = np.linalg.norm(rates, axis=1)
    if sizes.min() < MARGIN or np.linalg.norm(unit(rates).sum(axis=0)) < MARGIN:
        return True
    return is_empty(zone)


def nonempty_pieces(cell: Cell) -> list[Zone]:
    """The pieces of a cell, less the curved ones that are provably empty."""
    return [zone for zone in pieces(cell) if not (len(cell.forms) and _is_void(zone))]


def _is_void(zone: Zone) -> bool:
    return (zone.size == 1 or len(zone.equalities) > 0) and is_empty(zone)


def _meetings(plant: ScaledPlant, modes: tuple[int, ...]) -> list[Meeting]:
    first, *others = (plant.plain[mode] for mode in modes)
    wall = _wall(first, others[0]) if len(others) == 1 else None
    shared = first.meet(*others)
    return [Meeting(modes, zone, wall, shared) for zone in nonempty_pieces(shared)]


def _wall(one: Cell, other: Cell) -> Cell | None:
    """A guard of one cell whose far side is a guard of the other."""
    for guard, own in enumerate(one.flat()):
        if own.any() and any(abs(rival + own).max() < HAIRLINE for rival in other.flat()):
            return one.beyond(guard).beyond(0)
    return None


def _band_switches(plant: ScaledPlant) -> Iterator[Switch]:
    """A mode ends on a guard of its widened region, inside another's plain region."""
    law, size = plant.law, len(plant.T)
    for old, new in permutations(range(len(plant.A)), 2):
        # Near the surface, these are the only drops that the way back can share.
        if isinstance(law, Contest):
            drop = plant.contestants()[old]
        else:
            drop = np.diag(np.eye(size)[-1])
        both = plant.widened[old].meet(plant.plain[new])
        for guard in _exits(plant, old, new):
            beyond = plant.widened[old].beyond(guard)
            surface = both.meet(beyond)
            # At a tie between rivals, the state may leave by one's guard and enter another.
            rivals = range(len(plant.A) - 1) if isinstance(law, Contest) else ()
            exits = beyond, *(plant.widened[old].beyond(k) for k in rivals if k != guard)
            for zone in nonempty_pieces(surface):
                yield Switch(old, new, zone, drop, surface, exits)


def _exits(plant: ScaledPlant, old: int, new: int) -> list[int]:
    """The guards of the old mode through which the new one might be entered."""
    law, cell = plant.law, plant.widened[old]
    if isinstance(law, Contest):
        return [new - (new > old)]
    if isinstance(law, Ladder):
        edges = np.r_[-np.inf, law.levels, np.inf]
        band, slack = law.hysteresis, HAIRLINE * (abs(law.levels).max() + law.hysteresis)
        exit = edges[old + 1] + band if new > old else edges[old] - band
        lands = edges[new] - slack <= exit <= edges[new + 1] + slack
        return [int(new > old > 0)] if lands else []
    if len(cell.forms):
        return list(range(len(cell.forms)))
    if span(cell.meet(plant.plain[new]).faces) is None:
        return []
    return np.flatnonzero(cell.faces[:, :-1].any(axis=1)).tolist()
