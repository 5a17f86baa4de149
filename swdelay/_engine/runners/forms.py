"""The two forms in which equations run: as matrices for each mode, or on a tape.

Each makes the flow, fills in a mode's place when `Combinations` asks, and reads a part's
inputs there.
"""

from math import ceil, inf, log2, prod
from typing import Any

import numpy as np

from ..._base import Array, Indices
from ..arrays.flow import HOLDING, NONE, Guards, name_surfaces, new_flow
from ..arrays.tables import SERIES_REACH, Modes, rates_of, tabulate
from ..arrays.tape import ORDER
from ..equations.matrices import Matrices
from ..equations.nodes import Equations, Function, Slots
from ..equations.parts import Inputs, Parts, tie_relays
from ..equations.recording import Recording
from ..numba_internals import compiled
from ..numba_internals.lanes import zeros
from ..tape.values import read_part, sketch_guards
from .failures import Stopped, diverged
from .sampling import Sampler

_MOST_BYTES = 2**29  # of the tables, of which only the places in use take real memory
_MOST_TAPE_BYTES = 2**25
_FEWEST_PLACES, _MOST_PLACES = 64, 4096
_SPARE_LEVELS = 40  # later modes may be 2^40 times as stiff as the first
_TABLES = Modes._fields[Modes._fields.index("wait") + 1 :]
_OF_INPUTS = "spread", "sway"  # empty, since a diagram's held signals are states

# Matrices cost the square of the states at each step, and the cube for each new mode. But
# they cross a clock's period in one jump, where a tape needs several passes.
_MANY_STATES, _MANY_PARTS, _MANY_TICKS = 32, 8, 3000
_MOST_SERIES = 2e4  # in a run. A stiffer flow is better off with jumps.


def form_for(
    equations: Equations, parts: Parts, x: Array, dt: float, span: float, *, taped: bool
) -> "AsMatrices | OnTape":
    """The form that can run some equations, or the quicker if both can."""
    if taped or not equations.is_affine:
        return OnTape(equations, parts, Recording(equations, parts), dt)
    n, count = len(x), len(parts.nodes)
    if span / dt > _MANY_TICKS and len(equations.pieces) < 4:
        large = n >= 4 * _MANY_STATES or count >= 8 * _MANY_PARTS
    else:
        large = n >= _MANY_STATES or count >= _MANY_PARTS
    # A held factor may make the flow stiff later on.
    scaled = any(isinstance(node, Function) for node in equations.nodes)
    probed = any(part.cells.ask for part in parts.nodes)
    if large and not (scaled or probed or equations.chains_relays):
        recording = Recording(equations, parts)
        sparse = n < _MANY_STATES or 8 * recording.size < n * n + 200 * count
        if sparse and recording.fastest_rate() * span < _MOST_SERIES:
            return OnTape(equations, parts, recording, dt)
    return AsMatrices(equations, parts, x, dt, span)


class AsMatrices:
    """Steps of `dt`, which halve as far as needed and double up to `span`."""

    def __init__(
        self, equations: Equations, parts: Parts, x: Array, dt: float, span: float
    ) -> None:
        self._matrices, self._parts, self._dt = Matrices(equations, parts), parts, dt
        self.parameters: Slots = self._matrices.parameters
        self._doublings, n = max(ceil(log2(span / dt)), 0), len(x)
        self._first = {
            (0,) * len(parts.nodes): self._matrices.compose((0,) * len(parts.nodes), x)
        }
        (first,) = self._first.values()
        self._finest = self._halvings(first.rates[:, :n]) + _SPARE_LEVELS
        steps = dt * 2.0 ** np.arange(-self._finest, self._doublings + 1)
        places = _MOST_BYTES // (8 * (n * n + 1) * (3 * len(steps) + parts.most_guards))
        places = _places(places, parts, limited=not self.parameters)
        tables = (
            zeros(places, len(steps), 0 if name in _OF_INPUTS else n, n) for name in _TABLES
        )
        A, B, offsets = zeros(places, n, n), zeros(places, 0, n), zeros(places, n)
        modes = Modes(A, B, offsets, steps, _indices(places), _indices(places), *tables)
        curved = n if self._matrices.is_curved else 0
        self.flow = new_flow(modes, _blank_guards(equations, parts, places, n, curved, n))
        self.readout = np.zeros((places, *first.readout.shape))
        self.work = n * n * (3 + 3 * parts.most_guards)
        self._signals: dict[int, Array] = {}

    def store(
        self, place: int, choices: tuple[int, ...], x: Array, numbers: Indices, own: slice
    ) -> None:
        new = self._first.pop(choices, None) or self._matrices.compose(choices, x)
        self._first.clear()  # whose parameters may be out of date by the next time
        modes, guards, n = self.flow.modes, self.flow.guards, len(x)
        A, curved = new.rates[:, :-1], new.S.shape[1]
        if (halvings := self._halvings(A)) > self._finest:
            raise Stopped("a mode is 1e12 times as fast as the first; slow it")
        self._signals[place], self.readout[place] = new.signals, new.readout
        modes.A[place, :, :n], modes.offsets[place, :n] = A.T, new.rates[:, -1]
        modes.series_level[place] = self._finest - halvings
        modes.wait[place] = 100 + 300_000 // (100 + n * n)  # as costly as the tables
        guards.S[own, :, :curved] = new.S
        guards.c[own, :n], guards.d[own] = new.flat[:, :n], new.flat[:, n]
        guards.room[own] = self._parts.room(numbers, new.flat[:, n])
        curves = new.S.reshape(len(numbers), curved**2)
        guards.surface[own] = name_surfaces(np.column_stack([curves, new.flat]))
        if len(new.held):
            guards.room[own.start + new.held] = inf
            guards.back[own.start + new.held, :n] = new.back

    def inputs(self, place: int, part: int, x: Array) -> Inputs:
        rows = self._signals[place][self._matrices.rows(self._parts.nodes[part].ins)]
        return rows[:, :-1] @ x + rows[:, -1], abs(rows[:, :-1]) @ abs(x) + abs(rows[:, -1])

    def answer(self, request: int) -> int:
        """Build the tables of the mode that the cursor names."""
        modes, cursor, n = self.flow.modes, self.flow.cursor, len(self.flow.x)
        own = slice(cursor.subject, cursor.subject + 1)
        A, B = (columns[own, :, :n].swapaxes(1, 2) for columns in (modes.A, modes.B))
        made = tabulate(A, B, modes.offsets[own, :n], self._dt, self._doublings)
        for name in _TABLES:
            getattr(modes, name)[own, -len(made.steps) :] = getattr(made, name)
        return 0

    def explain(self, reason: int, when: str) -> Stopped:
        return diverged(when)

    def _halvings(self, A: Array) -> int:
        return ceil(log2(max(float(rates_of(A)) * self._dt / SERIES_REACH, 1)))


class OnTape:
    """A mode is no more than its choices, so a new one costs next to nothing."""

    parameters: Slots = ()

    def __init__(
        self, equations: Equations, parts: Parts, recording: Recording, dt: float
    ) -> None:
        self._equations, self._parts, self._recording = equations, parts, recording
        n, m = len(equations.states), len(equations.inputs)
        places = _MOST_TAPE_BYTES // (8 * (12 * parts.most_guards + parts.starts[-1] + 1))
        places = _places(max(places, 2 * _FEWEST_PLACES), parts, limited=True)
        tape = recording.tape(places, parts.most_guards)
        A, B, none = (
            np.zeros((places, n, 0)),
            np.zeros((places, m, 0)),
            np.zeros((0, 0, 0, 0)),
        )
        levels = np.array([dt]), _indices(places), _indices(places)
        modes = Modes(A, B, np.zeros((places, 0)), *levels, none, none, none, none, none)
        self.flow = new_flow(modes, _blank_guards(equations, parts, places, 4, 0, 0), tape)
        self.readout, self.work = np.zeros((0, 0, 0)), 20 * recording.size
        self._points = np.random.default_rng(0).uniform(1, 2, (tape.series.shape[1], 4))
        self._sampler = Sampler(self.flow, recording)

    def store(
        self, place: int, choices: tuple[int, ...], x: Array, numbers: Indices, own: slice
    ) -> None:
        tape, guards, relays = self.flow.tape, self.flow.guards, self._equations.relays
        if place in tape.banks["mode"]:
            tape.banks["mode"] = tape.status["mode"] = NONE
        if not len(numbers):
            return
        tape.guard_rows[own] = self._recording.guard_rows[numbers]
        sketch_guards(self.flow, place, self._points, own.start, own.stop)
        guards.surface[own] = name_surfaces(guards.c[own])
        guards.room[own] = self._parts.room(numbers, guards.d[own])
        tape.ties[place] = 0
        if holding := [k for k, part in enumerate(relays) if choices[part] == HOLDING]:
            inputs = guards.first[0, place, [relays[k] for k in holding]]
            ties = tie_relays(guards.c[inputs], guards.c[own][self._parts.jumps[numbers]])
            tape.ties[place, holding] = ties @ np.arange(1, ties.shape[1] + 1)
            guards.room[inputs] = guards.room[inputs + 1] = inf

    def inputs(self, place: int, part: int, x: Array) -> Inputs:
        flow, inputs = self.flow, np.zeros((2, len(self._parts.nodes[part].ins)))
        before, flow.x[:] = flow.x.copy(), x
        read_part(flow, place, part, inputs)
        if (before != flow.x).any():
            flow.x[:], flow.tape.status["mode"] = before, NONE
        return inputs[0], inputs[1]

    def answer(self, request: int) -> int:
        if request == compiled.FIT:
            return self._sampler.fit()
        return (
            self._sampler.sample() if request == compiled.SAMPLE else self._sampler.slope()
        )

    def explain(self, reason: int, when: str) -> Stopped:
        """Name the node whose series are the worst."""
        tape, makers = self.flow.tape, self._recording.makers
        if reason == compiled.STIFF:
            return Stopped(
                f"{when} the flow is too stiff for series, whose steps are down to "
                f"{tape.status.length:.2g}; replace its fastest part by where that part "
                'settles, or use an implicit solver: solver="Radau" for a diagram, and '
                'ct.input_output_response(..., solve_ivp_method="Radau") for a ct.nlsys'
            )
        used = [signal for signal in makers if tape.used[0, signal]]
        if not used:
            return diverged(when)
        terms = tape.series[0, used, : min(tape.status.order, ORDER) + 1]
        broken: Any = ~np.isfinite(terms[:, 0])
        if not broken.any():
            broken = ~np.isfinite(terms).all(axis=1)
        with np.errstate(all="ignore"):
            tails = np.nan_to_num(abs(terms[:, -1]) / abs(terms[:, :2]).sum(axis=1))
        node = makers[used[broken.argmax() if broken.any() else tails.argmax()]]
        what = f"its {node.function}" if isinstance(node, Function) else "it"
        if reason == compiled.OVERFLOW or abs(self.flow.x).max() > 1e50:
            return Stopped(f"{diverged(when)}, driven by {node.name}")
        return Stopped(
            f"{when} in {node.name}, a signal escapes to infinity, or leaves the range in "
            f"which {what} is defined and smooth; keep its input away from that point, as "
            "by adding a small number under a root or a quotient, or end the run sooner"
        )


def _places(affordable: int, parts: Parts, *, limited: bool) -> int:
    """How many modes to keep at once."""
    choices = np.diff(parts.starts).tolist()
    places = min(max(affordable, _FEWEST_PLACES), _MOST_PLACES)
    places += (
        choices[0] if choices and parts.nodes[0].cells.remembers else 0
    )  # a plant's own
    return int(min(places, prod(choices)) if limited else places)


def _indices(*shape: int) -> Indices:
    return np.zeros(shape, dtype=np.int64)


def _blank_guards(
    equations: Equations, parts: Parts, places: int, flat: int, curved: int, back: int
) -> Guards:
    count, size = places * parts.most_guards, len(parts.nodes)
    with_relays = count if equations.relays else 0
    return Guards(
        S=zeros(count, curved, curved),
        c=zeros(count, flat),
        d=np.zeros(count),
        room=np.zeros(count),
        surface=_indices(count),
        part=_indices(count),
        first=_indices(2, places, size + 1),
        choices=parts.starts,
        chosen=_indices(places, size),
        links=_indices(places, parts.starts[-1]),
        is_relay=np.isin(np.arange(size if with_relays else 0), equations.relays).astype(
            np.int64
        ),
        leads_to=_indices(with_relays),
        back=zeros(with_relays if back else 0, back),
    )
