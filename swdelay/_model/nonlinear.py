"""Modes that are users' Python functions: called, traced, and stated to the engine."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .._base import Array
from .._engine import Builder, Dynamics, Slots
from .._tracing import PythonFunction, Reach, Varies


class ModeFunction:
    """A mode's update or output function, of the vector (time, state, all inputs)."""

    def __init__(self, python: PythonFunction, size: int, name: str) -> None:
        self.python, self._size, self._name = python, size, name
        self._has_worked = False
        if python.is_traced:
            self._check_size(python.size)
            return
        try:
            python.check()
        except Varies as error:
            raise self._refusal(error) from None
        except (ValueError, ArithmeticError):
            pass  # the point that it was tried at may lie outside its domain

    def __call__(self, point: Array) -> Array:
        try:
            values = self.python(point)
        except Varies as error:
            raise self._refusal(error) from None
        self._check_size(len(values))
        return values

    def sample(self, point: Array) -> Array:
        """Its value, or NaN outside its domain. Entries after the inputs are ignored.

        Until it has worked once, an error is more likely a slip in it, and is passed on.
        """
        try:
            values = self.python(np.array(point))
        except Varies as error:
            raise self._refusal(error) from None
        except (ValueError, ArithmeticError):
            if not self._has_worked:
                raise
            return np.full(self._size, np.nan)
        self._check_size(len(values))
        self._has_worked = True
        return values

    def emit(self, builder: Builder, ins: Slots) -> Slots:
        """The signals of its result, given those of its argument."""
        if self.python.is_traced:
            return self.python.emit(builder, ins)
        return builder.sample(self.sample, ins, self._size)

    def _check_size(self, size: int) -> None:
        if size != self._size:
            raise TypeError(
                f"modes: {self._name} must return {self._size} numbers, got {size}"
            )

    def _refusal(self, error: Varies) -> ValueError:
        return ValueError(
            f"modes: {self._name} {error}, so it has no one value at each point; make what "
            "it remembers a state, and give any noise as a disturbance"
        )


class Traces:
    """The functions of all modes, for as long as nothing that they read changes."""

    def __init__(self, modes: "NonlinearModes") -> None:
        self.nstates = modes.systems[0].nstates
        self._width = 1 + self.nstates + len(modes.order)
        self.rates, self.outputs = (
            [modes.function(k, kind) for k in range(len(modes.systems))]
            for kind in ("update", "output")
        )
        self.flows: dict[str, Dynamics] = {}  # that were made from them, by a name

    def changed(self) -> bool:
        return any(each.python.changed() for each in self.rates + self.outputs)

    @cached_property
    def reads_time(self) -> bool:
        """False only if the traces show that the time is not used."""
        return any(each.python.reads(0) for each in self.rates + self.outputs)

    @cached_property
    def feeds_through(self) -> bool:
        """False only if the traces show that the outputs use no input."""
        inputs = range(1 + self.nstates, self._width)
        return any(each.python.reads(k) for each in self.outputs for k in inputs)

    @cached_property
    def output_maps(self) -> Array | None:
        """(mode, output, state and inputs and 1), if they are affine and timeless."""
        functions, origin = [each.python for each in self.outputs], np.zeros(self._width)
        if not all(each.is_affine and not each.reads(0) for each in functions):
            return None
        return np.array(
            [np.c_[f.jacobian(origin), f(origin.copy())][:, 1:] for f in functions]
        )

    def puts_out_state(self, output: int, state: int) -> bool:
        """Whether the traces show that an output is just one of the states."""
        builder = Builder()
        ins = builder.variables(self._width)
        return all(
            each.emit(builder, ins)[output] == ins[1 + state] for each in self.outputs
        )


class NonlinearModes:
    """Systems whose inputs `order` lists: first the commands, and then the disturbances."""

    def __init__(
        self,
        systems: Sequence[ct.NonlinearIOSystem],
        order: list[int],
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        self.systems, self.order, self._overrides = systems, order, dict(overrides or {})
        self._traces: Traces | None = None

    @property
    def traces(self) -> Traces:
        if self._traces is None or self._traces.changed():
            self._traces = Traces(self)
        return self._traces

    @property
    def users_objects(self) -> list[Any]:
        """Where a search for all that the functions can read must start."""
        return [each for system in self.systems for each in _roots(system)]

    def with_params(self, params: Mapping[str, Any]) -> "NonlinearModes":
        """With some parameters changed in every mode, as python-control would."""
        return NonlinearModes(self.systems, self.order, params)

    def function(self, mode: int, kind: str) -> ModeFunction:
        """The "update" or the "output" function of a mode, traced afresh."""
        system = self.systems[mode]
        n, params = system.nstates, system.params
        inputs = 1 + n + np.argsort(self.order)
        if self._overrides:
            params = params | self._overrides
        own = _own_function(system, kind)
        reach, obstacle = None, ""
        if isinstance(system, ct.InterconnectedSystem):
            # Its solving of the connections writes to arrays of floats, and to itself.
            reach, obstacle = Reach([*_roots(system), params]), "is an interconnection"

        def of_vector(v: Array) -> Any:
            result = own(v[0], v[1 : 1 + n], v[inputs], params)
            return [] if result is None else result  # which NumPy would take for NaN

        python = PythonFunction(
            of_vector,
            np.ones(1 + n + len(inputs)),
            reach,
            obstacle,
        )
        size = n if kind == "update" else system.noutputs
        return ModeFunction(python, size, f"the {kind} function of mode {mode}")


def _own_function(system: ct.NonlinearIOSystem, kind: str) -> Callable[..., Any]:
    if isinstance(system, ct.StateSpace):
        by_x, by_u = (system.A, system.B) if kind == "update" else (system.C, system.D)
        return lambda t, x, u, params: by_x @ x + by_u @ u
    if kind == "update":
        return system.updfcn if system.nstates else lambda t, x, u, params: []
    count = system.noutputs
    return system.outfcn or (lambda t, x, u, params: x[:count])


def _roots(system: ct.NonlinearIOSystem) -> list[Any]:
    if isinstance(system, ct.StateSpace):
        return []
    if isinstance(system, ct.InterconnectedSystem):
        return [system.params, *(each for part in system.syslist for each in _roots(part))]
    return [system.updfcn if system.nstates else None, system.outfcn, system.params]
