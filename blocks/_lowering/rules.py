"""Which rule states which block, and the order in which the rules run.

A rule is a function of the net and the block. That of a block with a state is a generator:
it first says what it can without its inputs, then yields, and goes on when they are known.
If it yields again, it ends when every port is known.
"""

from collections.abc import Callable, Iterable, Iterator
from inspect import isgeneratorfunction
from typing import Any, NamedTuple

import numpy as np
from bdsim.block import SinkBlock
from bdsim.blocks.continuous import Integrator
from bdsim.blocks.sinks import Watch

from .._adapter import Block, CompiledDiagram, RunState, parameter_names
from .._common.parameters import Parametrised
from .._common.wiring import is_jitter, is_numeric
from .border import Border
from .net import Net
from .python import in_python, start_in_python

Rule = Callable[[Net, Any], Iterator[None] | None]


class _Entry(NamedTuple):
    rule: Rule
    when: Callable[[Any], bool]
    follows_changes: bool


_RULES: dict[type, _Entry] = {}
_BEHAVIOUR = "output", "deriv", "next", "start", "event_handler"
_OF_SINKS = "step", "record"
_LOOKS = 500


def has_numeric_ports(block: Block) -> bool:
    outputs = (block.outport_slot(k).value for k in range(block.nout))
    return all(map(is_numeric, (*block.inport_values, *outputs)))


def lowers(
    *classes: type,
    when: Callable[[Any], bool] = has_numeric_ports,
    follows_changes: bool = False,
) -> Callable[[Rule], Rule]:
    """Make a function the rule of some classes, for their blocks that pass `when`.

    A block whose parameters change in the run is left to Python, unless `follows_changes`.
    """

    def register(rule: Rule) -> Rule:
        _RULES.update(dict.fromkeys(classes, _Entry(rule, when, follows_changes)))
        return rule

    return register


def _rule_of(block: Block, live: bool) -> Rule | None:
    """A subclass has its parent's rule only if it behaves as its parent does."""
    if is_jitter(block) and block.blockclass == "function":
        return None  # an affine map would multiply inf by zero
    methods = _BEHAVIOUR + (_OF_SINKS if isinstance(block, SinkBlock) else ())
    for kind in type(block).__mro__:
        if kind in _RULES:
            rule, when, follows_changes = _RULES[kind]
            same = vars(block).keys().isdisjoint(methods) and all(
                getattr(type(block), name, None) is getattr(kind, name, None)
                for name in methods
            )
            same &= not _computes_a_parameter(block)
            return rule if same and when(block) and (follows_changes or not live) else None
    return None


def _computes_a_parameter(block: Block) -> bool:
    """Whether a class of the user's has made one a property, which may vary."""
    return any(
        isinstance(vars(kind).get(name), property)
        for kind in type(block).__mro__
        if not kind.__module__.startswith(("bdsim.", "swdelay."))
        for name in parameter_names(block)
    )


def _surely_moves(block: Block) -> bool:
    """Saves an attempt in the usual case, a line with no clock after a state."""
    return (
        getattr(block, "_needs_engine", False)
        and block.sources[0].blockclass == "continuous"
        and not block.inports[0].port
    )


def lower(
    diagram: CompiledDiagram,
    simstate: RunState,
    live: Iterable[Block] = (),
    restate: Callable[[Block, Rule], Rule] | None = None,
) -> Net:
    """The net of a diagram for one run. Raises NotLowerable.

    The parameters of the blocks `live` may change in the run. If those of others do, the
    run raises `Changed`. With `restate`, which may change each rule, all are promoted.
    """
    diagram.evaluate(diagram.initial_state_map(), 0.0, sinks=False)  # for the ports' forms
    border = Border(live)
    known = {block: _rule_of(block, block in border.live) for block in diagram.blocklist}
    rules = {block: rule or in_python(block) for block, rule in known.items()}
    called = [
        b for b, rule in known.items() if not (rule or b.isgraphics or type(b) is Watch)
    ]
    events = start_in_python(called, simstate)
    promoted = set(filter(_surely_moves, diagram.blocklist))
    integrated = (b.sources[0] for b in diagram.blocklist if type(b) is Integrator)
    promoted.update(b for b in integrated if not known[b])  # which saves an attempt too
    if restate is not None:
        rules = {block: restate(block, rule) for block, rule in rules.items()}
        promoted.update(rules)
    while True:
        border.begin(net := Net(diagram, simstate, promoted))
        _apply(rules, net)
        if not net.must_retry():
            break
        promoted |= net.wanted
    for block, rule in known.items():
        if rule and not isinstance(block, Parametrised | SinkBlock):
            border.rely_on(block)
    if more := border.at_risk() - border.live:
        return lower(diagram, simstate, border.live | more, restate)
    border.finish()
    net.block = None
    if net.probes and net.span and not net.equations().is_affine:
        net.plan.every(net.span / _LOOKS, [])  # it cannot jump, so it is probed in stages
    net.plan.at_times(np.array(events), [])
    return net


def _apply(rules: dict[Block, Rule], net: Net) -> None:
    """Run each rule once the signals that it reads are known."""
    first, *later = net.diagram.plan
    fed = [block for group in later for block in group]
    sources = [block for block in first if not isgeneratorfunction(rules[block])]
    begun = dict[Block, Any]()
    for net.block, rule in rules.items():
        if isgeneratorfunction(rule):
            begun[net.block] = rule(net, net.block)
            next(begun[net.block])
    for net.block in dict.fromkeys([*sources, *fed, *first, *rules]):
        if net.block in begun:
            next(begun[net.block], None)
        else:
            rules[net.block](net, net.block)
    for net.block, rest in begun.items():
        next(rest, None)
    net.demand_flow(
        [*net.rates.values(), *net.resets.values()], "drives the flow between ticks"
    )
