"""Plants and controllers as discrete-time python-control systems."""

from functools import lru_cache
from typing import Any

import control as ct
import numpy as np

from .._base import Array
from .._base import checks as check
from .._engine import Halt, Runner, Stopped
from .._model import SwitchedSystem, signals
from .controllers import Controller, RunningController


def plant_iosystem(system: SwitchedSystem, dt: float) -> ct.NonlinearIOSystem:
    """See `SwitchedSystem.to_iosystem`."""
    n, m, labels = system.nstates, system.ninputs, system._labels
    fraction = signals.split_delay(system.delay, dt)[1]
    count = signals.samples_in(system.delay, dt)
    pieces = [(fraction, 0), (dt - fraction, fraction)] if fraction else [(dt, 0)]
    shown = _outputs_to_show(system)
    runner = Runner(system._dynamics, dt)

    def unpack(state: Array, u: Array) -> tuple[Array, int, Array]:
        remembered = check.mode_index(state[n], system.nmodes + 1, "the state mode_code")
        mode = system._law._select(state[:n], remembered - 1 if remembered else None)
        return state[:n], mode, np.r_[state[n + 1 :], u].astype(float).reshape(-1, m)

    def update(t: float, state: Array, u: Array, params: Any) -> Array:
        x, mode, line = unpack(state, u)
        runner.begin(x, mode)
        try:
            for held, (duration, start) in zip(line, pieces, strict=False):
                mode = runner.hold(held, mode, duration, start)
        except Halt as halt:
            when = f"At t = {t + runner.flow.cursor.time:.9g}"
            raise runner.explain(halt, when) from None
        return np.r_[runner.flow.x, mode + 1, line[1:].ravel()]

    def output(t: float, state: Array, u: Array, params: Any) -> Array:
        x, mode, line = unpack(state, u)
        y = system._C[mode] @ x + system._D[mode] @ line[0]
        return np.r_[y[shown], x, mode]

    return ct.NonlinearIOSystem(
        update,
        output,
        inputs=labels["inputs"],
        outputs=[*(labels["outputs"][k] for k in shown), *labels["states"], "mode"],
        states=[*labels["states"], "mode_code", *_transit_labels(count * m)],
        dt=dt,
        name=system.name,
    )


def controller_iosystem(controller: Controller) -> ct.NonlinearIOSystem:
    """See `PredictorFeedback.to_iosystem`."""
    model = controller.model
    m, count = model.ninputs, signals.samples_in(controller._lookahead, controller.dt)

    # python-control asks for the same tick several times.
    @lru_cache(maxsize=2)
    def cached(transit: bytes, measured: bytes) -> Array:
        values: Any = np.frombuffer(measured)  # step checks that the mode is whole
        *x, mode = values
        running = RunningController(
            controller, np.frombuffer(transit).reshape(-1, m).copy()
        )
        return running.step(x, mode if model.nmodes > 1 else None)

    def command(state: Array, measured: Array) -> Array:
        return cached(
            *(np.asarray(v, float).tobytes() for v in (state[: count * m], measured))
        )

    def update(t: float, state: Array, measured: Array, params: Any) -> Array:
        return np.r_[state[m:], command(state, measured)]

    def output(t: float, state: Array, measured: Array, params: Any) -> Array:
        try:
            return command(state, measured).copy()
        except (ValueError, Stopped):
            # interconnect first tries zeros as inputs; if they are real, update raises.
            if np.any(measured):
                raise
            return np.zeros(m)

    return ct.NonlinearIOSystem(
        update,
        output,
        inputs=[*model._labels["states"], "mode"],
        outputs=model._labels["inputs"],
        states=_transit_labels(max(count, 1) * m),
        dt=controller.dt,
    )


def _transit_labels(count: int) -> list[str]:
    return [f"transit[{k}]" for k in range(count)]


def _outputs_to_show(system: SwitchedSystem) -> list[int]:
    """The outputs, less those that are a state under that state's own name."""
    states, outputs = system._labels["states"], system._labels["outputs"]
    if "mode" in (*states, *outputs):
        raise ValueError("modes: the signal name 'mode' is needed for the mode; rename it")
    for k, name in enumerate(outputs):
        if name in states:
            row = np.eye(system.nstates)[states.index(name)]
            if (system._C[:, k] != row).any() or system._D[:, k].any():
                raise ValueError(
                    f"modes: the output {name!r} differs from the state of that name; "
                    "rename one of them"
                )
    return [k for k, name in enumerate(outputs) if name not in states]
