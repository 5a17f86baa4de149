"""Adaptive mesh refinement: proofs on whole regions first, then on ever finer cells."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import compress

import numpy as np

from ..._base import checks as check
from ..._model import Contest
from ..problem.borders import Borders, Switch
from ..problem.mesh import Mesh, first_cuts, whole
from ..problem.partition import Cutter, Partition
from ..problem.scaling import ScaledPlant
from ..solver.polyhedra import span
from . import piecewise_quadratic
from .clock_dependent import Hold, sampled
from .conditions import continuous
from .rate_search import LARGE, RATE_TOLERANCE, Proof, Search

_GROWTH = 1.6  # of the number of cells, from one mesh to the next
_COARSE = 5e-3  # tolerance of the rate, where each solve is dear
_STEERING = 0.03  # and where it is dearer still, or only shows what to cut next
_ROUGH = 0.2  # and where nobody asked for that expense
# The cells that a failed search may use unasked, by the states: a few seconds of work.
_UNASKED = {1: 16, 2: 64, 3: 128, 4: 96, 5: 48}
_UNASKED_SAMPLED = {1: 8, 2: 24, 3: 16}


def functions_for(
    plant: ScaledPlant, borders: Borders
) -> Callable[[Partition], piecewise_quadratic.Family]:
    """The richest family that the law allows."""
    return partial(
        piecewise_quadratic.common if borders.unlisted else piecewise_quadratic.piecewise,
        plant,
    )


def can_cut(plant: ScaledPlant, borders: Borders) -> bool:
    """Whether V may have kinks of its own. Cells also need regions with an inside."""
    if borders.unlisted:
        return bool(plant.opaque)  # every mode is then checked in every cell
    bases = [span(cell.faces) for cell in plant.widened]
    return all(basis is None or basis.shape[1] == len(plant.T) for basis in bases)


def proofs(
    plant: ScaledPlant,
    borders: Borders,
    hold: Hold | None,
    refine: int | None,
    is_hopeless: Callable[[], bool],
    progress: Callable[[float], None],
) -> Iterator[Proof]:
    """Proofs in the order in which they are found; not each is faster than the last."""
    size, cut = len(plant.T), Cutter(plant, borders)
    functions = functions_for(plant, borders)
    asked, unasked = _cell_counts(plant, borders, hold, refine)

    def search_in(mesh: Mesh, *, skip_positivity: bool = False) -> Search:
        parts = cut(mesh)
        if hold is not None:
            return Search(sampled(parts, functions, hold), skip_positivity=skip_positivity)
        # Whole regions keep every switch, as the paper's functional needs.
        if len(mesh) > 1:
            fields = [plant.A[parts.mode_at(switch.old)] for switch in parts.switches]
            possible = map(Switch.may_happen, parts.switches, fields)
            parts = parts._replace(switches=list(compress(parts.switches, possible)))
        return Search(
            continuous(parts, functions(parts), plant.A), skip_positivity=skip_positivity
        )

    def plain_searches() -> Iterator[Search]:
        yield (first := search_in(whole(size), skip_positivity=size > LARGE))
        if size > LARGE and first.margin > 0:
            yield search_in(whole(size))
        if hold is None and not borders.unlisted and first.margin > -1e-6:
            # A function with no kink has fewer conditions, so it can keep a margin
            # where the others only just lose theirs.
            parts = Cutter(plant, Borders([], [], []))(whole(size))
            yield Search(
                continuous(parts, piecewise_quadratic.common(plant, parts), plant.A)
            )

    proof, tolerance = None, _COARSE if size > LARGE or hold else RATE_TOLERANCE
    for search in plain_searches():
        for proof in search.climb(0, tolerance, None if asked else progress):
            yield proof
        if proof:
            break
    wanted = asked if proof else max(asked, unasked)
    if wanted > asked and is_hopeless():
        wanted = asked
    mesh, cells = first_cuts(plant, asked or wanted), 1
    while len(mesh) > cells:
        search, cells = search_in(mesh), len(mesh)
        tolerance = _STEERING if cells < asked or hold else _COARSE
        for proof in search.climb(0, _ROUGH if hold and not asked else tolerance):
            yield proof
        wanted = asked if proof else wanted
        progress(cells / max(wanted, 1))
        if cells >= wanted:
            return
        count = min(int(np.ceil(_GROWTH * cells)), asked if cells < asked else wanted)
        if mesh.lines and 2 * cells <= wanted:
            mesh = mesh.cut_line()
        else:
            mesh = mesh.cut_where_pressed(search.pressure(), count)


def _cell_counts(
    plant: ScaledPlant, borders: Borders, hold: Hold | None, refine: int | None
) -> tuple[int, int]:
    """The cells that `refine` asks for, and those to use if there is no proof with them."""
    nmodes, size = plant.A.shape[:2]
    if refine == 1 or not can_cut(plant, borders):
        return 0, 0
    # A contest's regions have a second half opposite the first.
    asked = (refine or 0) * nmodes * (2 if isinstance(plant.law, Contest) else 1)
    entries = size if hold is None else 3 * hold.size
    check.fits_memory(
        asked * nmodes * entries**4, f"refine={refine}", "ask for fewer cells"
    )
    unasked = (_UNASKED if hold is None else _UNASKED_SAMPLED).get(size - 1, 0)
    return asked, unasked if nmodes <= (8 if hold is None else 4) else 0
