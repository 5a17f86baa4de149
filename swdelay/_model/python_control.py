"""What happens when a system, or one of its modes, is handed to python-control.

python-control has no delays and no way to add a kind of system. But it asks each argument
for its class and its attributes, so the answers here depend on which function is asking.
Everyone else gets the ordinary answers, and nothing in python-control is changed.
"""

from typing import Any

import control as ct

from .._linear import asking_function, mode_response

_FREQUENCY = {
    *("bode_plot", "nyquist_plot", "nyquist_response", "nichols_plot"),
    *("margin", "stability_margins", "frequency_response"),
}
_UNTOUCHED_BY_DELAY = {
    *("poles", "zeros", "dcgain", "damp", "bandwidth"),
    *("singular_values_plot", "singular_values_response"),
}
_LOOP_GAIN = {
    *("series", "__mul__", "__rmul__", "disk_margins", "phase_crossover_frequencies"),
    *("gangof4_plot", "gangof4_response", "root_locus_map", "root_locus_plot", "sisotool"),
}
_TIME = {
    "step_response": "inputs=1",
    "step_info": "inputs=1",
    "impulse_response": "inputs=a_short_pulse",
    "initial_response": "initial_state=x0",
    "forced_response": "inputs",
    "input_output_response": "inputs",
}


def _call_to_use(function: str) -> str:
    if function in _TIME:
        return f"use sd.open_loop_response(system, timepts, {_TIME[function]})"
    if function == "feedback":
        return (
            "use sd.closed_loop_response(system, sd.OutputFeedback(C, dt), timepts, "
            "reference=1), or ct.feedback(C * sd.frequency_response(system))"
        )
    if function in _FREQUENCY | _LOOP_GAIN:
        return (
            "use sd.frequency_response(system, mode=i), which takes controller= too, or "
            "sd.delay_margin(system, controller)"
        )
    return (
        "use system.modes[i] for a mode without the delay, or system.to_iosystem(dt) for "
        "the whole plant, sampled"
    )


class PythonControlSystem:
    """Passes as its frequency response where that is right, and else names the call."""

    nmodes: int
    modes: tuple[ct.StateSpace, ...]

    def _stand_in(self, function: str) -> Any:
        if self.nmodes == 1 and function in _FREQUENCY:
            return mode_frequency_response(self, 0, None)
        if self.nmodes == 1 and function in _UNTOUCHED_BY_DELAY:
            return self.modes[0]
        # Not a TypeError, which ct.feedback would swallow.
        raise NotImplementedError(
            f"python-control's {function} cannot take a SwitchedSystem, as it knows "
            f"neither delays nor switching; {_call_to_use(function)}"
        )

    def _attribute(self, name: str) -> Any:
        if function := asking_function():
            return getattr(self._stand_in(function), name)
        message = f"{type(self).__name__!r} object has no attribute {name!r}"
        raise AttributeError(message, name=name, obj=self)

    def _kind(self) -> type:
        function = asking_function()
        return type(self._stand_in(function) if function else self)

    def _evaluate(self, *args: Any, **options: Any) -> Any:
        if function := asking_function():
            return self._stand_in(function)(*args, **options)
        raise TypeError("SwitchedSystem is not callable; use sd.frequency_response")

    # Set by name, so that type checkers still report a misspelt attribute.
    vars().update(__getattr__=_attribute, __class__=property(_kind), __call__=_evaluate)


def mode_frequency_response(system: Any, mode: int, omega: Any) -> Any:
    """One mode's response, with its delays."""
    name = (system.name or "plant") + f", mode {mode}" * (system.nmodes > 1)
    labels = {kind: system._labels[kind] for kind in ("inputs", "outputs")}
    matrices = system._matrices()[mode]
    return mode_response(matrices, system._round_trips, omega, name=name, **labels)


def delays_taken_out(modes: Any, delay: Any) -> tuple[Any, Any]:
    """The arguments of a SwitchedSystem, with the delays of a DelaySystem in `delay`."""
    return modes, delay
