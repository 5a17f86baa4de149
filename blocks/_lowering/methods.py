"""A block's own `output`, `deriv` or `next` as signals: traced, called or sampled.

Python that only sinks and sampled blocks read is called when they do. Python that the flow
needs is traced. If it cannot be, it is called at each change of its inputs where those
change only in jumps, and is otherwise sampled, which makes the run approximate.
"""

import dis
from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate, pairwise
from math import isfinite
from types import CodeType
from typing import Any

import numpy as np
from bdsim.exceptions import BlockRuntimeError

from swdelay._base import Array
from swdelay._engine import Slots
from swdelay._tracing import PythonFunction, Varies

from .._adapter import Block
from .._common.wiring import is_jitter, is_numeric, may_be_infinite
from .border import Border, Function, is_stock
from .net import Net
from .nodes import Kind
from .ports import Form, Port, joined
from .signals import NotLowerable

_BEHIND_THE_WIRES = {"inport_value", "inport_values", "outport_value", "outport_slot"}
_WIDEST = 32  # inputs of a function that is traced although the flow does not need it


class Method:
    """`call(t, inputs, x)` returns a value for each of `forms`. `name` says whose it is."""

    def __init__(
        self,
        net: Net,
        name: str,
        call: Callable[[float, list[Any], Any], Any],
        ports: list[Port],
        state: Slots,
        forms: list[Form],
    ) -> None:
        self._net, self._name, self._call = net, name, call
        self._block: Block = net.block
        self._border: Border = net.border
        self._ports, self._state, self._forms = ports, state, forms
        self._ins, self._size = joined(ports) + state, sum(form.size for form in forms)
        ends = pairwise(accumulate((len(port.slots) for port in ports), initial=0))
        self._parts = [(p.form, slice(*end)) for p, end in zip(ports, ends, strict=True)]
        self._stale = self._block.inport_values  # not read by an output with no feedthrough

    def called(self, *, unread_too: bool = False) -> Slots:
        """Signals that are computed in Python when they are read, once in an instant."""
        block, border = self._block, self._border
        function: Function = self._checked
        if self._runs_users_code():
            ins = self._ins if unread_too else None
            function = border.guarded(block, self._name, function, ins)
        last: dict[Any, Array] = {}

        def once(t: float, given: Array) -> Array:
            if (t, given.tobytes(), border.changes) not in last:
                result = function(t, given)
                last.clear()
                last[t, given.tobytes(), border.changes] = result
            return next(iter(last.values()))

        return self._net.call(once, self._ins, self._size, pure=False)

    def signals(self, *, flowing: bool = False) -> Slots:
        """Its result, as part of the flow if that is asked for or the block is promoted."""
        net, block, border = self._net, self._block, self._border
        flowing = flowing or block in net.promoted
        function = self._function(flowing)
        timeless = not (_reads_time(self._call) and function.reads(0))
        is_pure = function.is_pure and block not in border.live
        if is_pure and timeless and net.kind(self._ins) <= Kind.HELD:
            border.rely_on(block, self._name)
            return net.call(self._checked, self._ins, self._size, pure=True)
        joins = flowing or (timeless and function.is_affine)
        if function.is_traced and joins and not is_jitter(block):
            border.rely_on(block, self._name)
            return function.emit(net, self._time(timeless) + self._ins)
        flowing &= not function.is_traced
        in_jumps = timeless and net.kind(self._ins) <= Kind.STEPWISE
        in_jumps &= not function.reach.unknown
        if flowing:
            net.demand_flow(self._ins, "is needed between ticks")
        if flowing and net.kind(self._ins) < Kind.ON_DEMAND:  # if not, it is lowered anew
            return self._untraced(function, in_jumps)
        if function.is_traced or (in_jumps and not function.varies):
            border.exact.add(block)
        if is_pure:
            return net.call(self._checked, self._ins, self._size, pure=False)
        return self.called(unread_too=True)

    def _untraced(self, function: PythonFunction, in_jumps: bool) -> Slots:
        net, block, border, count = self._net, self._block, self._border, len(self._ins)
        varies = NotLowerable(
            block,
            f"{Varies()}, and is needed between ticks",
            "put a ZOH after that block, if you mean it to act only at a clock's ticks",
        )
        if function.varies or (self._is_numeric([]) and not function.repeats()):
            raise varies

        def call(t: float, given: Array) -> Array:
            point = np.append(t, given[:count])
            try:
                return self._finite(function(point)) if in_jumps else function.sample(point)
            except Varies:
                border.give_up(varies)
            except Exception as error:
                raise self._blame(error, t, given) from error

        guarded: Function = call
        if self._runs_users_code():
            guarded = border.tentative(block, self._name, call, self._checked, self._ins)
        ins = self._ins + border.rely_on(block, self._name)
        if in_jumps:
            return net.call(guarded, ins, self._size, pure=True)
        if not self._is_numeric(self._ports):
            raise NotLowerable(block, "works on objects that move between ticks")
        border.sampled[block], border.obstacles[block] = function, function.obstacle
        return net.sample(
            lambda v: guarded(v[0], v[1:]), self._time(False) + ins, self._size
        )

    def _function(self, flowing: bool) -> PythonFunction:
        """Of (t, ins). A constant input is given to a trace as the number that it is."""
        net, block, border = self._net, self._block, self._border
        start, reach = net.initial(self._ins), border.reach(block, self._name)
        if self._runs_users_code() and (names := reach.attributes & _BEHIND_THE_WIRES):
            raise NotLowerable(
                block, f"reads {min(names)}", "give it that signal by a wire"
            )
        fixed = {
            k: net.initial(port.slots)
            for k, port in enumerate(self._ports)
            if net.kind(port.slots) == Kind.CONSTANT
        }
        too_wide = len(start) > _WIDEST and not flowing
        if (key := (block, self._name, too_wide, *fixed)) in border.functions:
            return border.functions[key]
        obstacle = ""
        if not self._is_numeric([p for k, p in enumerate(self._ports) if k not in fixed]):
            obstacle = "works on objects"
        elif block in border.live:
            obstacle = "reads something that changes during the run"
        elif too_wide:
            obstacle = "is quicker to call than to trace"
        function = PythonFunction(
            lambda point: self._results(point[0], point[1:], fixed),
            np.append(0, start),
            reach,
            obstacle,
        )
        if self._is_numeric(self._ports):  # or else it holds this net's lists of objects
            border.functions[key] = function
        return function

    def _arguments(self, given: Array, fixed: dict[int, Array]) -> tuple[list[Any], Any]:
        values = [
            form.value(fixed[k] if k in fixed else given[part])
            for k, (form, part) in enumerate(self._parts)
        ]
        count = len(self._ins)
        x = given[count - len(self._state) : count] if self._state else None
        return values or self._stale, x

    def _results(self, t: float, given: Array, fixed: dict[int, Array]) -> Any:
        results = self._call(t, *self._arguments(given, fixed))
        if len(results) == self._size == 1 and type(results[0]) in (float, np.float64):
            return np.array(results)  # the usual case, and much the quickest
        pairs = zip(self._forms, results, strict=True)
        if given.dtype == object:  # symbols
            return [result for _, result in pairs]
        return np.concatenate([[], *(form.flat(result) for form, result in pairs)])

    def _checked(self, t: float, given: Array) -> Array:
        try:
            return self._finite(self._results(t, given, {}))
        except Exception as error:
            raise self._blame(error, t, given) from error

    def _finite(self, result: Array) -> Array:
        if not all(map(isfinite, result.tolist())) and not may_be_infinite(self._block):
            raise ValueError("an output contains NaN or Inf")
        return result

    def _blame(self, error: Exception, t: float, given: Array) -> Exception:
        inputs, x = self._arguments(given, {})
        return BlockRuntimeError(
            operation=self._name,
            block=self._block,
            cause=error,
            t=t,
            inputs=inputs,
            state=x,
        )

    def _runs_users_code(self) -> bool:
        block = self._block
        return not is_stock(block, self._name) or getattr(block, "func", None) is not None

    def _is_numeric(self, ports: list[Port]) -> bool:
        forms = [*self._forms, *(port.form for port in ports)]
        return all(is_numeric(form.example) for form in forms)

    def _time(self, unused: bool) -> Slots:
        net = self._net
        return (
            net.constant(0) if unused else net.polynomial(np.array([[0.0], [1.0]]), 1.0)[:1]
        )


def _reads_time(call: Any) -> bool:
    """False only if its code never mentions its first argument."""
    code, first = getattr(call, "__code__", None), int(hasattr(call, "__self__"))
    return (
        code is None
        or code.co_argcount <= first
        or _mentions(code, code.co_varnames[first])
    )


@lru_cache(maxsize=1024)
def _mentions(code: CodeType, time: str) -> bool:
    return time in code.co_cellvars or any(
        time in (step.argval if isinstance(step.argval, tuple) else [step.argval])
        for step in dis.get_instructions(code)
        if step.opcode in dis.haslocal
    )
