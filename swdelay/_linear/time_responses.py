"""Step, impulse and forced responses, in python-control's forms."""

from dataclasses import replace
from math import ceil, log
from typing import Any, NamedTuple

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._base import checks as check
from .algebra import differentiated
from .limits import evaluate
from .names import picked
from .poles import instability
from .realisation import Realisation
from .simulation import simulate

# python-control's other names for the arguments.
_ALIASES = {
    **{
        "T": "timepts",
        "T_num": "timepts_num",
        "X0": "initial_state",
        "x0": "initial_state",
    },
    **{"U": "inputs", "u": "inputs", "input": "input_indices", "output": "output_indices"},
    **{"return_x": "return_states", "yfinal": "final_output"},
}
_FINEST_CHANGE = 2e-3  # of its range, from one sample of a response to the next


class Named(NamedTuple):
    """A realisation with the names of a python-control system."""

    system: Realisation
    name: str
    inputs: list[str]
    outputs: list[str]
    states: list[str]


def with_aliases(arguments: dict[str, Any]) -> dict[str, Any]:
    """The `locals()` of a method, with what came in `aliases` under its proper name."""
    aliases = arguments["aliases"]
    for name in aliases:
        if _ALIASES.get(name) not in arguments:
            raise TypeError(f"unrecognized keyword: {name}")
    own = {k: v for k, v in arguments.items() if k not in ("self", "aliases")}
    return own | {_ALIASES[name]: value for name, value in aliases.items()}


def unit_response(
    named: Named,
    kind: str,
    timepts: ArrayLike | None = None,
    initial_state: ArrayLike = 0,
    input_indices: Any = None,
    output_indices: Any = None,
    timepts_num: int | None = None,
    return_states: bool = False,
    **layout: Any,
) -> ct.TimeResponseData:
    """A trace for a "step" or an "impulse" at each input."""
    _check_rest(initial_state)
    times = _read_times(named.system, timepts, timepts_num)
    inputs = _chosen(input_indices, named.inputs, "input_indices")
    outputs = _chosen(output_indices, named.outputs, "output_indices")
    system = named.system.part(outputs=outputs, inputs=inputs)
    shown = _with_states(system)
    if kind == "impulse":  # whose response is the step response of s G
        if differentiated(system, slice(None))[1]:
            check.warn(
                "the system has direct feedthrough, so impulses reach its output, and the "
                "response leaves them out; use step_response to see them as jumps"
            )
        shown = differentiated(shown, slice(None))[0]
    elapsed, m = times - times[0], len(inputs)
    runs = [simulate(shown, elapsed, np.zeros(1), step[None]) for step in np.eye(m, 2 * m)]
    samples = np.stack([found for found, _ in runs], axis=1)
    levels = np.eye(m) if kind == "step" else np.zeros((m, m))
    return ct.TimeResponseData(
        times,
        samples[: len(outputs)],
        samples[len(outputs) :],
        np.repeat(levels[:, :, None], len(times), axis=2),
        issiso=system.shape == (1, 1),
        output_labels=[named.outputs[i] for i in outputs],
        input_labels=[named.inputs[j] for j in inputs],
        trace_labels=[f"From {named.inputs[j]}" for j in inputs],
        trace_types=[kind] * m,
        plot_inputs=False,
        return_x=return_states,
        **_description(named, kind, max(message for _, message in runs)),
        **layout,
    )


def forced_response(
    named: Named,
    timepts: ArrayLike | None,
    inputs: ArrayLike,
    initial_state: ArrayLike,
    transpose: bool,
    return_states: bool | None,
    squeeze: bool | None,
) -> ct.TimeResponseData:
    """Under inputs that are zero before the first time, and straight between the times."""
    _check_rest(initial_state)
    if timepts is None or np.size(timepts) < 2:
        raise ValueError("timepts must list the times of the inputs, at least two of them")
    times, (p, m) = check.increasing(timepts, "timepts"), named.system.shape
    u = check.array(inputs, "inputs")
    u = np.full((m, len(times)), u) if u.ndim == 0 else u.T if transpose else u
    u = check.matrix(u, m, len(times), "inputs")
    slopes = np.diff(u) / np.diff(times)
    bends = np.flatnonzero(np.r_[True, np.diff(slopes).any(axis=0)])
    elapsed, pieces = times - times[0], np.r_[u[:, bends], slopes[:, bends]].T
    samples, message = simulate(_with_states(named.system), elapsed, elapsed[bends], pieces)
    if return_states is None:
        return_states = ct.config.defaults["forced_response.return_x"]
    return ct.TimeResponseData(
        times,
        samples[:p],
        samples[p:],
        u,
        issiso=(p, m) == (1, 1),
        output_labels=named.outputs,
        input_labels=named.inputs,
        trace_types=["forced"],
        transpose=transpose,
        return_x=return_states,
        squeeze=squeeze,
        **_description(named, "forced", message),
    )


def step_info(
    named: Named,
    timepts: ArrayLike | None,
    timepts_num: int | None,
    final_output: ArrayLike | None,
    **thresholds: Any,
) -> Any:
    """python-control's figures, read from a finely sampled step response."""
    system = named.system
    times = _read_times(system, timepts, timepts_num or 10_001)
    outputs = unit_response(named, "step", times).y
    if timepts_num is None and (timepts is None or np.size(timepts) == 1):  # not listed
        times, outputs = _refined(named, times, outputs)
    if final_output is not None:
        finals = check.matrix(final_output, *system.shape, "final_output")
    else:
        finals = evaluate(system, np.zeros(1, complex))[0].real
        settled = np.isclose(outputs[..., -1], finals, 0.02, 0)
        if not settled.all() and instability(system):
            finals[~settled] = np.nan

    def figures(i: int, j: int) -> dict[str, float]:
        try:
            with np.errstate(divide="ignore", invalid="ignore"):  # if it ends at zero
                return ct.step_info(
                    outputs[i, j], times, None, [finals[i, j]], **thresholds
                )
        except IndexError:
            raise ValueError(
                f"the response has not risen to its final value of {finals[i, j]:.4g} by "
                f"t = {times[-1]:g}; give a longer timepts"
            ) from None

    table = [
        [figures(i, j) for j in range(system.shape[1])] for i in range(system.shape[0])
    ]
    return table[0][0] if system.shape == (1, 1) else table


def _refined(named: Named, times: Array, outputs: Array) -> tuple[Array, Array]:
    """More times where a response moves fast, as it may after a long dead time."""
    for _ in range(6):
        sizes = np.ptp(outputs, axis=-1, keepdims=True)
        coarse = (abs(np.diff(outputs)) > _FINEST_CHANGE * sizes).any(axis=(0, 1))
        (wide,) = np.convolve(coarse, np.ones(3), "same").nonzero()  # a peak looks flat
        if not 0 < len(wide) < 20_000:
            break
        more = times[wide, None] + np.diff(times)[wide, None] * np.arange(1, 8) / 8
        times = np.union1d(times, more)
        outputs = unit_response(named, "step", times).y
    return times, outputs


def _description(named: Named, kind: str, stop: str) -> dict[str, Any]:
    if stop:
        check.warn(f"{stop}, so the rest of the response is NaN; give a shorter timepts")
    return {
        "state_labels": named.states or None,
        "title": f"{kind.capitalize()} response for {named.name}",
        "sysname": named.name,
        "success": not stop,
        "message": stop or None,
    }


def _with_states(system: Realisation) -> Realisation:
    """With the states as further outputs."""
    states = np.eye(system.nstates, system.matrix.shape[1])
    return replace(system, matrix=np.vstack([system.matrix, states]))


def _check_rest(initial_state: ArrayLike) -> None:
    if check.array(initial_state, "initial_state").any():
        raise ValueError(
            "initial_state must be zero, since a state does not say what is inside the "
            "delays; to start elsewhere, give sd.SwitchedSystem(G) to open_loop_response"
        )


def _chosen(choice: Any, labels: list[str], name: str) -> list[int]:
    return picked(slice(None) if choice is None else choice, labels, name)


def _read_times(system: Realisation, timepts: ArrayLike | None, count: int | None) -> Array:
    """The user's times, or even ones up to an end: the user's, or the motion's."""
    if timepts is not None and np.size(timepts) != 1:
        return check.increasing(timepts, "timepts")
    poles, lag = system.landmarks, system.lag
    poles = poles[abs(poles) > 1e-7 * max(abs(poles).max(initial=0), 1 / lag if lag else 0)]
    if timepts is not None:
        end = check.number(timepts, "timepts", positive=True)
    elif not poles.size:
        end = 4 * lag or 5.0
    elif poles.real.max() > 1e-6 * abs(poles[poles.real.argmax()]):
        end = 2 * lag + min(
            log(100) / poles.real.max(), 200 / abs(poles[poles.real.argmax()])
        )
    else:  # until a thousandth is left, or for 100 swings if that is sooner
        end = 1.5 * lag + (log(1000) / np.maximum(-poles.real, abs(poles) / 100)).max()
        waits = (-1 / poles).real  # lags in series add up
        end += 1.5 * (waits.sum() - waits.max())
    if count is None:
        lasting = poles[poles.real * end > -100]
        count = min(max(ceil(4 * end * lasting.imag.max(initial=0)), 1000), 10_000) + 1
    elif check.number(count, "timepts_num") < 2 or count % 1:
        raise ValueError(f"timepts_num must be a whole number from 2 up, got {count!r}")
    check.fits_memory(count * sum(system.matrix.shape), "the response", "use fewer times")
    return np.linspace(0, end, int(count))
