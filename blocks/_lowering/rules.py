"""Which rule states which block, and the order in which the rules run.

A rule is a function of the net and the block. That of a block with a state is a generator:
it first says what it can without its inputs, then yields, and goes on when they are known.
"""

from collections.abc import Callable, Iterator
from inspect import isgeneratorfunction
from typing import Any

import numpy as np
from bdsim.blocks.sinks import Watch

from .._common.wiring import is_numeric
from .net import Net
from .python import in_python, start_in_python

Rule = Callable[[Net, Any], Iterator[None] | None]

_RULES: dict[type, tuple[Rule, Callable[[Any], bool]]] = {}
_BEHAVIOUR = "output", "deriv", "next", "step", "record", "start", "event_handler"


def has_numeric_ports(block: Any) -> bool:
    outputs = (block.outport_slot(k).value for k in range(block.nout))
    return all(map(is_numeric, (*block.inport_values, *outputs)))


def lowers(
    *classes: type, when: Callable[[Any], bool] = has_numeric_ports
) -> Callable[[Rule], Rule]:
    """Make a function the rule of some classes, for their blocks that pass `when`."""

    def register(rule: Rule) -> Rule:
        _RULES.update(dict.fromkeys(classes, (rule, when)))
        return rule

    return register


def _rule_of(block: Any) -> Rule | None:
    """A subclass has its parent's rule only if it behaves as its parent does."""
    if block in block.bd._unbounded and block.blockclass == "function":
        return None  # an affine map would multiply inf by zero
    for kind in type(block).__mro__:
        if kind in _RULES:
            rule, when = _RULES[kind]
            same = all(
                name not in vars(block)
                and getattr(type(block), name, None) is getattr(kind, name, None)
                for name in _BEHAVIOUR
                if name not in ("step", "record") or block.blockclass == "sink"
            )
            return rule if same and when(block) else None
    return None


def _surely_moves(block: Any) -> bool:
    """Saves an attempt in the usual case, a line with no clock after a state."""
    return (
        getattr(block, "_needs_engine", False)
        and block.sources[0].blockclass == "continuous"
        and not block.inports[0].port
    )


def lower(diagram: Any, simstate: Any) -> Net:
    """The net of a diagram for one run. Raises NotLowerable."""
    diagram.evaluate(diagram.initial_state_map(), 0.0, sinks=False)  # for the ports' forms
    known = {block: _rule_of(block) for block in diagram.blocklist}
    rules = {block: rule or in_python(block) for block, rule in known.items()}
    called = [
        b for b, rule in known.items() if not (rule or b.isgraphics or type(b) is Watch)
    ]
    events = start_in_python(called, simstate)
    first, *later = diagram.plan
    fed = [block for group in later for block in group]
    sources = [block for block in first if not isgeneratorfunction(rules[block])]
    order = dict.fromkeys([*sources, *fed, *first, *diagram.blocklist])
    promoted = set(filter(_surely_moves, diagram.blocklist))
    while True:
        net, begun = Net(diagram, simstate, promoted), dict[Any, Any]()
        for net.block, rule in rules.items():
            if isgeneratorfunction(rule):
                begun[net.block] = rule(net, net.block)
                next(begun[net.block])
        for net.block in order:
            if net.block in begun:
                next(begun[net.block], None)
            else:
                rules[net.block](net, net.block)
        for net.block, rest in begun.items():
            next(rest, None)
        net.demand_flow(
            [*net.rates.values(), *net.resets.values()], "drives the flow between ticks"
        )
        if not net.must_retry():
            net.block = None
            net.plan.at_times(np.array(events), [])
            return net
        promoted |= net.wanted
