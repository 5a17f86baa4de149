"""A controller as a discrete-time python-control system."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base import Array
from .._base import checks as check
from .._engine import NONE, Stopped
from .._model import (
    PerThread,
    SwitchingIOSystem,
    has_other_modes,
    nearest_mode,
    numbered,
    system_parts,
)
from .running import RunningController
from .statement import Interface, Setting, Stated

_EXTRAS = "reference", "feedforward", "applied"


def controller_iosystem(
    controller: Stated, extras: Any, reads_mode: bool, name: str | None
) -> SwitchingIOSystem:
    """See `Controller.to_iosystem`."""
    extras = (
        list(extras) if np.iterable(extras) and not isinstance(extras, str) else [extras]
    )
    for extra in extras:
        check.choice(extra, _EXTRAS, "each of extra_inputs")
    if len(set(extras)) < len(extras):
        raise ValueError(f"extra_inputs must name each input once, got {extras}")
    interface, m = controller._interface, len(controller._interface.commands)
    ports = {"measured": interface.measured}
    if interface.reads_state and reads_mode:
        ports["mode"] = ["mode"]
    ports["disturbance"] = list(interface.disturbances)
    for extra in extras:
        ports[extra] = numbered(
            extra, len(interface.tracked) if extra == "reference" else m
        )
    maps = _Maps(controller, {port: len(labels) for port, labels in ports.items()})
    return SwitchingIOSystem(
        maps,
        name,
        inputs=[label for labels in ports.values() for label in labels],
        outputs=interface.commands,
        states=[*numbered("transit", interface.depth * m), *maps.rig()._statement.memory],
    )


class _Rig(RunningController):
    """A running controller whose memory is handed in at every call."""

    def __init__(self, controller: Stated, mode: int | None, told_mode: bool) -> None:
        super().__init__(
            controller, Setting(np.zeros((1, len(controller._interface.commands))), mode)
        )
        if self._statement.mode and not told_mode:
            self._statement.remember_mode("", self._statement.mode)
        self.slots = list(self._statement.memory.values())
        self.modes = np.isin(self.slots, list(self._statement.remembered_modes))
        self.start = self._driver.signals.copy()
        self.loaded: tuple[bytes, bytes, bool] | None = None  # calls come in repeats


@dataclass(frozen=True, eq=False)
class _Maps:
    controller: Stated
    widths: dict[str, int]  # of the input ports
    mode: int | None = None  # to be kept whatever the law says
    rigs: PerThread = field(default_factory=PerThread)

    @property
    def dt(self) -> float:
        return self.controller.dt

    def rig(self) -> _Rig:
        return self.rigs.get(
            lambda: _Rig(self.controller, self.mode, "mode" in self.widths)
        )

    def kept_at(self, state: Array, inputs: Array) -> "_Maps":
        rig, _, _ = self._decide(state, inputs, {})
        scheduled = rig._statement.scheduled
        mode = int(rig._driver.signals[scheduled[0]]) if scheduled else None
        return replace(self, mode=mode, rigs=PerThread())

    def update(self, t: float, state: Array, inputs: Array, params: Any) -> Array:
        rig, past, given = self._decide(state, inputs, params)
        rig.loaded = None
        if "mode" in given and has_other_modes(params, self.controller._interface.nmodes):
            _check_outside_bands(self.controller._interface, given["measured"])
        rig._take_in(given.get("applied"))
        memory = rig._driver.signals[rig.slots] - rig.start[rig.slots]
        return np.r_[np.r_[past, [rig._ports.command]][1:].ravel(), memory]

    def output(self, t: float, state: Array, inputs: Array, params: Any) -> Array:
        try:
            return np.array(self._decide(state, inputs, params)[0]._ports.command)
        except (ValueError, Stopped):
            # interconnect first tries zeros as inputs; if they are real, update raises.
            if np.any(inputs[: self.widths["measured"]]):
                raise
            return np.zeros(len(self.controller._interface.commands))

    def _decide(
        self, state: Array, inputs: Array, params: Any
    ) -> tuple[_Rig, Array, dict[str, Array]]:
        """The rig after its decision, the commands in transit, and the inputs by port."""
        rig, interface = self.rig(), self.controller._interface
        state, inputs = check.array(state, "the state"), check.array(inputs, "the inputs")
        parts = np.split(inputs, np.cumsum(list(self.widths.values())))
        given, m = dict(zip(self.widths, parts, strict=False)), len(interface.commands)
        past, memory = (
            state[: interface.depth * m].reshape(-1, m),
            state[interface.depth * m :],
        )
        told_mode = "mode" in given and not has_other_modes(params, interface.nmodes)
        if rig.loaded == (key := (state.tobytes(), inputs.tobytes(), told_mode)):
            return rig, past, given
        rig.loaded, signals = None, rig._driver.signals
        signals[:] = rig.start
        for k in np.flatnonzero(rig.modes):
            memory[k] = nearest_mode(memory[k], interface.nmodes + 1, "the state mode_code")
        signals[rig.slots] += memory
        rig._statement.transit.load(rig._driver, past if len(past) else np.zeros((1, m)))
        mode = _read_mode(given["mode"][0], interface.nmodes) if told_mode else None
        rig._ports.disturbance[:] = given["disturbance"]
        if "reference" in given:
            self.controller._check_reference(given["reference"][None])
        rig._command(
            given["measured"], mode, given.get("reference"), given.get("feedforward", 0)
        )
        rig.loaded = key
        return rig, past, given


def _read_mode(value: float, count: int) -> int:
    try:
        return nearest_mode(value, count, "mode") if count > 1 else NONE
    except ValueError as error:
        mend = "if the plant has other modes than the model, give reads_mode=False"
        raise ValueError(f"{error}; {mend}") from None


def _check_outside_bands(interface: Interface, x: Array) -> None:
    """Refuse a state whose mode depends on the past, which this system does not keep."""
    assert interface.model is not None
    law = system_parts(interface.model).switching
    if len({law.select(x, mode) for mode in range(interface.nmodes)}) > 1:
        raise ValueError(
            f"the plant has other modes than the controller's model, so its mode cannot "
            f"tell the model's at the state {x.tolist()}, where regions overlap; make the "
            "controller with to_iosystem(reads_mode=False)"
        )
