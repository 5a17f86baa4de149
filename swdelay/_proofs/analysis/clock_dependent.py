"""A clock-dependent Lyapunov function, for the loop that is sampled and held.

The held command is that of mode j at the last tick's state, z - dt e, and the plant is in
mode i. With w = (e, z) and the phase s of the tick running from 0 to 1,

    V = z' P_ij(s) z + dt w' M_j(s) w,

where both are linear in s between knots. At each j and knot, P is any function that the
continuous proof could use, so V does not rise at a switch. M_j(0) vanishes at e = 0. V must
fall between ticks, not rise at one, and be positive just after it. Of e, only what the
gains and the guards read is kept.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, orth
from scipy.special import exprel

from ..._base import Array
from ..._model import Threshold
from ..problem.borders import Meeting, Switch, is_crossed
from ..problem.loop import CentredLoop
from ..problem.mesh import whole
from ..problem.partition import Partition
from ..problem.scaling import ScaledPlant, held_fields
from ..solver.forms import Cell, unit
from ..solver.s_procedure import is_empty
from ..solver.zones import Zone, conic
from .conditions import Claim, Conditions, Term, falls
from .piecewise_quadratic import Family

MOST_ENTRIES = 25  # of w; the solver's work grows with its sixth power


class Hold:
    """The motion of w, and what is known of it, for each mode i and held mode j."""

    def __init__(self, loop: CentredLoop, plant: ScaledPlant) -> None:
        assert loop.dt is not None
        self.plant, self.dt = plant, loop.dt * plant.speed
        self._free, self._pushes = held_fields(loop, plant)
        size = len(plant.T)
        gains = loop.feedback @ plant.T[:-1]
        rows = [gains, *(part for cell in plant.widened for part in cell)]
        rows = [part.reshape(-1, size)[:, :-1] for part in rows]
        # Orthonormal rows, which take the whole of e to the part that is kept.
        self._read = np.pad(
            orth(unit(np.concatenate(rows)).T, rcond=1e-13).T, [(0, 0), (0, 1)]
        )
        self.size = len(self._read) + size
        self.now = np.eye(self.size)[-size:]  # z, from w
        self.then = np.c_[-self.dt * self._read.T, np.eye(size)]  # as far as it is read
        # More stretches of s prove more, and matter only if the state moves far in a tick.
        self.phases = 1 if self.size > 10 else 2 if self.dt < 0.4 else 4

    def velocities(self, held: int) -> Array:
        """(mode, z, w): dz/dt in each mode."""
        return self._free @ self.now + self._pushes[:, held] @ self.then

    def fields(self, held: int) -> Array:
        """(mode, w, w): dw/dt in each mode."""
        velocities = self.velocities(held)
        return np.concatenate([self._read @ velocities / self.dt, velocities], axis=1)

    def known(self, modes: tuple[int, ...], held: int) -> Cell:
        """What holds of w while the plant is in all of these modes."""
        plant, forms = self.plant, []
        cell = plant.widened[held].seen_through(self.then)
        # By Gronwall's inequality, z has moved by at most `stray` times its present size.
        fields = self._free + self._pushes[:, held]
        growth = _largest_norm(self._free[:, :-1, :-1]) * self.dt
        moved = _largest_norm(fields) * self.dt * exprel(min(growth, 1e2))
        if moved < 0.5:
            stray = moved / (1 - moved)
            sized = self.now if fields[..., -1].any() else self.now[:-1]
            reach = stray**2 * sized.T @ sized
            change = self.now - self.then
            forms.append(reach - change.T @ change)
            if isinstance(plant.law, Threshold) and held not in modes:
                # The state has been on the held mode's last face since the tick.
                face = plant.widened[held].faces[-1 if modes[0] > held else 0]
                distance = face @ self.then
                forms.append(face[:-1] @ face[:-1] * reach - np.outer(distance, distance))
        more = unit(np.reshape(forms, (-1, self.size, self.size)))
        return cell._replace(forms=np.r_[cell.forms, more])

    def allows(self, switch: Switch, mode: int, held: int) -> bool:
        """Whether the held command might carry the state out of a mode at this switch."""
        if not switch.exits:
            return True
        zone = self.lift(switch.zone, self.known((mode,), held))
        exits = tuple(beyond.seen_through(self.now) for beyond in switch.exits)
        lifted = switch._replace(zone=zone, exits=exits)
        return lifted.may_happen(self.now.T @ self.velocities(held)[mode])

    def crosses(self, wall: Meeting) -> bool:
        """Whether no held command makes both modes head for a wall."""
        return all(
            is_crossed(self.lift_meeting(wall, held), self.now.T @ self.velocities(held))
            for held in range(len(self.plant.A))
        )

    def lift_meeting(self, meeting: Meeting, held: int) -> Meeting:
        zone = self.lift(meeting.zone, self.known(meeting.modes, held))
        wall = None if meeting.wall is None else meeting.wall.seen_through(self.now)
        return meeting._replace(zone=zone, wall=wall)

    def lift(self, zone: Zone, known: Cell) -> Zone:
        """The w that meet what is known, and whose z is in a zone."""
        extra = self.size - len(zone.basis)
        basis, last = block_diag(np.eye(extra), zone.basis), np.eye(self.size)[-1:]
        if zone.is_cone and known.holds_origin():
            known = conic(known)
        elif zone.is_cone:
            basis = np.c_[basis, last.T]
            known = known._replace(faces=np.r_[known.faces, last])
        view = np.eye(basis.shape[1])[extra : extra + zone.size]
        own = Cell(zone.faces, zone.forms).seen_through(view)
        return Zone(basis, *own, view.T @ zone.equalities @ view).narrowed(known)


class _Places(NamedTuple):
    """Where the forms are in the stack: a family for each j and knot, then each M_j."""

    functions: int
    nmodes: int
    knots: int

    def of_P(self, place: int, held: int, knot: int) -> int:
        return (held * self.knots + knot) * self.functions + place

    def of_M(self, held: int, knot: int) -> int:
        return (self.nmodes * self.functions + held) * self.knots + knot


def sampled(
    parts: Partition, functions: Callable[[Partition], Family], hold: Hold
) -> Conditions:
    """The conditions for the sampled loop, with each P among the `functions`."""
    places = _Places(
        parts.first_meeting + len(parts.meetings), parts.nmodes, hold.phases + 1
    )
    identity, claims, switches, families = np.eye(hold.size), [], [], []
    for mode, cell, zone in parts.pieces:
        at_tick = zone._replace(basis=hold.now.T @ zone.basis)
        term = Term(places.of_P(parts.place(mode, cell), mode, 0), identity)
        claims.append(Claim("positive", mode, cell, at_tick, [term]))
    for held in range(parts.nmodes):
        claims += _while_held(parts, hold, places, held)
        possible = [
            switch
            for switch in parts.switches
            if hold.allows(switch, parts.mode_at(switch.old), held)
        ]
        families.append(functions(parts._replace(switches=possible)))
        for switch, knot in product(possible, range(places.knots)):
            old, new = (places.of_P(k, held, knot) for k in (switch.old, switch.new))
            switches.append(switch._replace(old=old, new=new))
    ceiling = 2 * _largest_norm(hold.plant.A)
    starts = [places.of_P(parts.place(mode, 0), mode, 0) for mode in range(parts.nmodes)]
    return Conditions(parts, _lifted(families, hold), claims, switches, ceiling, starts)


def _while_held(parts: Partition, hold: Hold, places: _Places, held: int) -> list[Claim]:
    """The claims from just after a tick in one mode until just after the next tick."""
    identity, fields = np.eye(hold.size), hold.fields(held)
    of_z, claims = hold.now.T @ hold.velocities(held), []

    def value(place: int, knot: int, weight: float) -> list[Term]:
        """V at a knot, times weight / dt."""
        return [
            Term(places.of_P(place, held, knot), weight / hold.dt * identity),
            Term(places.of_M(held, knot), weight * identity),
        ]

    def falling(place: int, mode: int) -> list[list[Term]]:
        """The condition is linear in s between two knots, so those two suffice."""
        return [
            [
                falls(places.of_P(place, held, end), of_z[mode]),
                falls(places.of_M(held, end), fields[mode], hold.dt),
                *value(place, knot, hold.phases),
                *value(place, knot + 1, -hold.phases),
            ]
            for knot in range(hold.phases)
            for end in (knot, knot + 1)
        ]

    known = [hold.known((mode,), held) for mode in range(parts.nmodes)]
    for mode, cell, zone in parts.pieces:
        place, zone = parts.place(mode, cell), hold.lift(zone, known[mode])
        if mode != held and is_empty(zone):
            continue  # too far from the held mode's region to reach within a tick
        claims += [Claim("decrease", mode, cell, zone, t) for t in falling(place, mode)]
        after = Term(places.of_P(place, mode, 0), -identity / hold.dt)
        claims.append(
            Claim("tick", mode, cell, zone, [*value(place, hold.phases, 1), after])
        )
    for place, (cell, meeting) in enumerate(parts.meetings, parts.first_meeting):
        zone = hold.lift_meeting(meeting, held).sliding_zone(of_z)
        for mode in meeting.modes:
            claims += [Claim("slide", mode, cell, zone, t) for t in falling(place, mode)]
    return claims


def _lifted(families: list[Family], hold: Hold) -> Family:
    """Each held mode's family at every knot, and then every M_j at every knot."""
    knots = hold.phases + 1
    widen = sparse.kron(sparse.csr_array(hold.now.T), sparse.csr_array(hold.now.T))
    widen_all = sparse.kron(sparse.eye_array(len(families[0].fixed)), widen, "csr")
    # P changes by about dt in a tick. Parameters of that size would be lost to the solver.
    changes = np.c_[np.ones(knots), hold.dt * np.eye(knots)[:, 1:]]
    blocks = [sparse.kron(changes, widen_all @ each.basis, "csr") for each in families]
    of_z = np.flatnonzero(widen.sum(axis=1))
    for region in hold.plant.widened:
        M = whole(hold.size).products(affine=not region.holds_origin())
        with_e = np.flatnonzero(abs(M[of_z]).sum(axis=0) == 0)
        blocks += [M[:, with_e], *[M] * hold.phases]
    basis = sparse.csr_array(sparse.block_diag(blocks))
    drops = block_diag(*(np.kron(changes, each.drops) for each in families))
    drops = np.pad(drops, [(0, 0), (0, basis.shape[1] - drops.shape[1])])
    return Family(np.zeros(basis.shape[0]).reshape(-1, hold.size, hold.size), basis, drops)


def _largest_norm(matrices: Array) -> float:
    return float(np.linalg.norm(matrices, 2, axis=(1, 2)).max())
