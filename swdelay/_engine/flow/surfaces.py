"""Guards that lie on one surface. Parts that share a surface cross it together.

Taken one at a time, the first might turn the state back before the second had switched.
"""

from ..arrays.flow import BELOW, NONE, WIDENED, Flow, Guards
from ..numba_internals.compiled import inlined, inner, on_demand
from .guards import choose, entered, side

# How guards face, beside a given one. A region with no width, such as the zero of a sign,
# faces both ways.
ALONG, AGAINST = 1, 2


@inner
def facing(flow: Flow, g: int, mode: int, first_part: int, last_part: int) -> int:
    """How some parts' guards face, of those that the state is on with guard g."""
    guards, ways = flow.guards, 0
    first = guards.first[WIDENED, mode]
    for k in range(first[first_part], first[last_part + 1]):
        # Names tell only nine digits apart, and another part may lie just beside it.
        if guards.surface[k] == guards.surface[g] and (
            guards.part[k] == guards.part[g] or side(flow, k) == 0
        ):
            ways |= ALONG if _alike(guards, g, k) >= 0 else AGAINST
    return ways


@inlined
def _alike(guards: Guards, g: int, k: int) -> float:
    product = 0.0
    for i in range(guards.c.shape[1]):
        product += guards.c[k, i] * guards.c[g, i]
        for j in range(guards.S.shape[1]):
            product += guards.S[k, j, i] * guards.S[g, j, i]
    return product


@on_demand("diagrams")
def cross_together(flow: Flow, g: int, mode: int) -> int:
    """Carry the other parts across guard g, whose own part has just chosen `mode`.

    If that part has only stepped onto the surface, the others may do the same.
    """
    guards, own = flow.guards, flow.guards.part[g]
    onto = facing(flow, g, mode, own, own) & ALONG
    for part in range(len(guards.choices) - 1):
        if part == own or not facing(flow, g, mode, part, part) & ALONG:
            continue
        lowest, choice = guards.choices[part], guards.choices[part + 1]
        if len(guards.is_relay) and guards.is_relay[part]:
            lowest += BELOW
        while choice > lowest:
            choice -= 1
            if choice == guards.chosen[mode, part]:
                continue
            other, choice = entered(flow, mode, part, choice), flow.cursor.choice
            if other != NONE and (onto or not facing(flow, g, other, part, part) & ALONG):
                mode = choose(flow, other, part + 1)
                break
        if mode == NONE:
            break
    return mode
