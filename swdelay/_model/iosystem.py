"""A plant as a discrete-time python-control system, and what controllers share of that."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import control as ct
import numpy as np

from .._base import Array
from .._base import checks as check
from .._engine import Dynamics, Halt, Runner
from .nonlinear import NonlinearModes
from .parts import SystemParts
from .signals import samples_in, split_delay

_MODE_COUNT = "swdelay_modes_"


class PerThread(threading.local):
    """Holds a helper that has memory. No other thread sees it, and no copy gets it."""

    helper: Any = None

    def get(self, make: Callable[[], Any]) -> Any:
        self.helper = self.helper or make()
        return self.helper

    def __reduce__(self) -> tuple[Any, ...]:
        return PerThread, ()


def nearest_mode(value: float, count: int, name: str) -> int:
    """A mode that python-control may have nudged, in its search for a slope or a root."""
    if value % 1 == 0:
        return check.mode_index(value, count, name)
    return int(np.clip(np.round(check.array(value, name)), 0, count - 1))


class SwitchingIOSystem(ct.NonlinearIOSystem):
    """An I/O system whose `maps` has an `update`, an `output` and a `kept_at`."""

    def __init__(self, maps: Any, name: str | None, **options: Any) -> None:
        if name is not None:
            check.instance(name, str, "name")
        self._maps = maps
        super().__init__(maps.update, maps.output, dt=maps.dt, name=name, **options)

    def linearize(self, x0: Any, u0: Any = None, *args: Any, **options: Any) -> Any:
        """As python-control's, but no difference reaches into another mode."""
        if isinstance(x0, ct.OperatingPoint):
            x0, u0 = x0.states, x0.inputs if u0 is None else u0
        point = [
            np.r_[given, np.zeros(max(size - len(given), 0))]
            for value, size in ((x0, self.nstates), (u0, self.ninputs))
            for given in [_flat(value, size)]
        ]
        kept = self._maps.kept_at(*point)
        labels = self.input_labels, self.output_labels, self.state_labels
        signals = dict(zip(("inputs", "outputs", "states"), labels, strict=True))
        twin = ct.nlsys(kept.update, kept.output, dt=self.dt, name=self.name, **signals)
        return twin.linearize(x0, u0, *args, **options)


def _flat(value: Any, size: int) -> Array:
    """A point as python-control reads it: one number for all, or a list of parts."""
    if value is None or np.isscalar(value):
        return np.full(size, value or 0.0)
    return np.concatenate([np.zeros(0), *map(np.ravel, value)])


@dataclass
class _Memo:
    """What a sampled plant keeps between calls only to save time."""

    key: list[tuple[str, int]] | None = None  # of the params
    parts: SystemParts | None = None
    dynamics: Dynamics | None = None
    runner: Runner | None = None


@dataclass(frozen=True, eq=False)
class SampledPlant:
    """The maps from one tick to the next.

    The readings on their way are kept as differences from the present state and mode.
    So zeros mean that the plant was at rest, as they do for the commands in transit.
    """

    parts: SystemParts
    dt: float
    mode: int | None = None  # to be kept whatever the law says
    memos: PerThread = field(default_factory=PerThread)

    @cached_property
    def delays(self) -> Array:
        """Of all the inputs."""
        return np.pad(self.parts.delays, (0, len(self.parts.disturbances)))

    @cached_property
    def counts(self) -> tuple[int, int]:
        """How many commands and readings are in transit."""
        late = self.parts.output_delay
        longest = self.delays.max() + (late if self.parts.feeds_through else 0)
        return samples_in(longest, self.dt), samples_in(late, self.dt)

    @cached_property
    def shown(self) -> list[int]:
        """The outputs, less those that are a state under that state's own name."""
        states, outputs = self.parts.labels["states"], self.parts.labels["outputs"]
        if "mode" in (*states, *outputs):
            raise ValueError(
                "modes: the signal name 'mode' is needed for the mode; rename it"
            )
        for k, name in enumerate(outputs):
            if name in states and not self.parts.puts_out_state(k, states.index(name)):
                raise ValueError(
                    f"modes: the output {name!r} differs from the state of that name; "
                    "rename one of them"
                )
        return [k for k, name in enumerate(outputs) if name not in states]

    def kept_at(self, state: Array, u: Array) -> "SampledPlant":
        return replace(self, mode=self._unpack(state, u)[1], memos=PerThread())

    def update(self, t: float, state: Array, u: Array, params: Any) -> Array:
        x, mode, line, readings = self._unpack(state, u)
        dynamics, own = self._parts_under(params).disturbed, self.memos.get(_Memo)
        if own.runner is None or own.dynamics is not dynamics:
            own.dynamics, own.runner = (
                dynamics,
                Runner(dynamics.kept_in(self.mode), self.dt),
            )
        runner = own.runner
        runner.begin(x, mode)
        runner.flow.cursor["origin"] = t
        splits = [split_delay(delay, self.dt) for delay in self.delays]
        due = self.dt - (split_delay(self.parts.output_delay, self.dt)[1] or self.dt)
        edges = sorted({0.0, due, self.dt, *(fraction for _, fraction in splits)})
        for start, stop in pairwise(edges):
            if start == due:
                readings = np.r_[readings, [np.r_[runner.flow.x, mode]]][1:]
            held = [
                line[-1 - whole - (start < rest), j]
                for j, (whole, rest) in enumerate(splits)
            ]
            try:
                mode = runner.hold(held, mode, stop - start, start)
            except Halt as halt:
                when = f"At t = {t + runner.flow.cursor.time:.9g}"
                raise runner.explain(halt, when) from None
        lags = readings - np.r_[runner.flow.x, mode]
        return np.r_[runner.flow.x, mode + 1, line[1:].ravel(), lags.ravel()]

    def output(self, t: float, state: Array, u: Array, params: Any) -> Array:
        x, mode, line, readings = self._unpack(state, u)
        if len(readings):
            x, mode = readings[0, :-1], int(readings[0, -1])
        point, parts, late = x, self._parts_under(params), self.parts.output_delay
        if parts.feeds_through:
            ages = [samples_in(delay + late, self.dt) for delay in self.delays]
            point = np.r_[x, [line[-1 - age, j] for j, age in enumerate(ages)]]
        y = parts.outputs(np.array([mode]), point[None], max(t - late, 0))[0]
        return np.r_[y[self.shown], x, mode]

    def _parts_under(self, params: Mapping[str, Any]) -> SystemParts:
        """Nonlinear modes take the `params` that python-control hands down."""
        if not isinstance(self.parts.modes, NonlinearModes):
            return self.parts
        given = {k: v for k, v in params.items() if not str(k).startswith(_MODE_COUNT)}
        own, key = self.memos.get(_Memo), [(k, id(v)) for k, v in given.items()]
        if own.parts is None or own.key != key:  # the parts keep those values alive
            own.parts, own.key = (
                replace(self.parts, modes=self.parts.modes.with_params(given)),
                key,
            )
        return own.parts

    def _unpack(self, state: Array, u: Array) -> tuple[Array, int, Array, Array]:
        """X, its mode, the commands up to u, and the readings of (X, mode) in transit."""
        (count, n), m, commands = self.parts.offsets.shape, len(self.delays), self.counts[0]
        x, (code,), line, lags = np.split(
            np.asarray(state, float), [n, n + 1, n + 1 + commands * m]
        )
        mode = self.mode
        if mode is None:
            code = nearest_mode(code, count + 1, "the state mode_code")
            mode = self.parts.switching.select(x, code - 1 if code else None)
        readings = lags.reshape(-1, n + 1) + np.r_[x, mode]
        readings[:, -1] = np.clip(readings[:, -1].round(), 0, count - 1)
        return x, mode, np.r_[line, u].reshape(-1, m), readings


class PlantIOSystem(SwitchingIOSystem):
    """See `SwitchedSystem.to_iosystem`."""

    def __init__(self, plant: SampledPlant, name: str | None) -> None:
        labels, inputs = plant.parts.labels, plant.parts.all_inputs
        states, (commands, readings) = labels["states"], plant.counts
        super().__init__(
            plant,
            name,
            inputs=inputs,
            outputs=[*(labels["outputs"][k] for k in plant.shown), *states, "mode"],
            states=[
                *states,
                "mode_code",
                *numbered("transit", commands * len(inputs)),
                *numbered("reading", readings * (len(states) + 1)),
            ],
            params={f"{_MODE_COUNT}{plant.parts.law.nmodes}": True},
        )


def has_other_modes(params: Mapping[Any, Any], nmodes: int) -> bool:
    """Whether a system is joined to plants, none of which has this number of modes.

    ``ct.interconnect`` hands each system the `params` of all, and a plant's tell its count.
    """
    counts = [key for key in params if str(key).startswith(_MODE_COUNT)]
    return bool(counts) and f"{_MODE_COUNT}{nmodes}" not in counts


def numbered(name: str, count: int) -> list[str]:
    """Labels in python-control's style."""
    return [f"{name}[{k}]" for k in range(count)]
