"""Lets the few functions of python-control that inheritance cannot serve take our systems.

To python-control our systems are frequency data, and most of it needs no more. But it reads
such data only at their own points, ignores the sign of their feedback, and has no way to
ask an argument for help. So each function in the tables at the end is wrapped, once: if its
argument is one of ours it hands over to the code here, and otherwise it runs as ever.
"""

import sys
from collections.abc import Callable
from functools import partial, wraps
from inspect import signature
from typing import Any, NoReturn

import control as ct
import numpy as np
from control.freqplot import FrequencyResponseList, NyquistResponseData, NyquistResponseList
from control.timeresp import TimeResponseList

from .._base import Array
from .._base import checks as check
from . import curves, formulas
from .grid import default_grid
from .margins import instability
from .response import ExactResponse, read_frequencies
from .system import feedback

Function = Callable[..., Any]


def _listed(data: Any) -> list[Any]:
    return list(data) if isinstance(data, list | tuple) else [data]


def _asked_frequencies(omega: Any, limits: Any, count: int | None) -> Array | None:
    """python-control's three ways to choose them. A list of two is a pair of limits."""
    if isinstance(omega, list | tuple) and len(omega) == 2:
        omega, limits = None, omega
    if omega is not None or limits is None:
        return None if omega is None else read_frequencies(omega)
    ends = check.increasing(limits, "omega_limits")
    if len(ends) != 2 or ends[0] <= 0:
        raise ValueError(f"omega_limits must be two positive frequencies, got {limits!r}")
    return np.geomspace(
        ends[0], ends[1], count or ct.config.defaults["freqplot.number_of_samples"]
    )


def _frequency_response(
    original: Function,
    data: Any,
    omega: Any = None,
    omega_limits: Any = None,
    omega_num: int | None = None,
    Hz: bool | None = None,
    squeeze: bool | None = None,
) -> Any:
    asked = _asked_frequencies(omega, omega_limits, omega_num)
    responses = [
        each.frequency_response(asked, squeeze)
        if isinstance(each, ExactResponse)
        else original(each, omega, omega_limits, omega_num, Hz, squeeze)
        for each in _listed(data)
    ]
    return (
        FrequencyResponseList(responses) if isinstance(data, list | tuple) else responses[0]
    )


def _to_draw(data: Any, asked: Array | None, phase: bool = True) -> list[Any]:
    """Responses whose phase can be unwrapped, each with a name of its own."""
    responses: list[Any] = []
    for each in _listed(data):
        if isinstance(each, ExactResponse):
            omega = each._own_omega if asked is None else asked
            if omega is None:
                omega = curves.readable(each._formula)
            elif phase:
                omega = curves.unwrappable(each._formula, omega)
            each = each.frequency_response(omega)
            if any(each.sysname == other.sysname for other in responses):
                each.sysname += f" ({len(responses) + 1})"
        elif not isinstance(each, ct.FrequencyResponseData):
            each = ct.frequency_response(each, asked)
        responses.append(each)
    return responses


def _bode_plot(
    original: Function, data: Any, omega: Any = None, *fmt: Any, **options: Any
) -> Any:
    limits, count = options.get("omega_limits"), options.pop("omega_num", None)
    asked = _asked_frequencies(omega, limits, count)
    settings = {
        k: options.get(k, ct.config.defaults[f"freqplot.{k}"]) for k in ("Hz", "deg")
    }
    if limits is not None and omega is None and settings["Hz"]:
        asked = _asked_frequencies(
            None, 2 * np.pi * np.asarray(limits), count
        )  # as the axis
    phase = options.get("plot_phase") is not False and options.get("wrap_phase") is not True
    responses = _to_draw(data, asked, phase)
    first = responses[0]
    alone = len(responses) == 1 and first.issiso()
    if alone and phase and first.omega[0] * first._formula.lag > 0.5:
        start = curves.phase_at(first._formula, first.omega[0])
        options.setdefault("initial_phase", np.degrees(start) if settings["deg"] else start)
    return original(responses, None, *fmt, **options)


def _nichols_plot(
    original: Function, data: Any, omega: Any = None, *fmt: Any, **options: Any
) -> Any:
    return original(
        _to_draw(data, _asked_frequencies(omega, None, None)), None, *fmt, **options
    )


def _singular_values_plot(
    original: Function, data: Any, omega: Any = None, *fmt: Any, **options: Any
) -> Any:
    grid = {name: options.pop(name, None) for name in ("omega_limits", "omega_num")}
    responses = ct.singular_values_response(_listed(data), omega, **grid)
    return original(responses, None, *fmt, **options)


def _nyquist_response(
    original: Function,
    data: Any,
    omega: Any = None,
    omega_limits: Any = None,
    omega_num: int | None = None,
    return_contour: bool = False,
    warn_encirclements: bool = True,
    warn_nyquist: bool = True,
    _kwargs: dict[str, Any] | None = None,  # those of ct.nyquist_plot, which lose ours
    _check_kwargs: bool = True,
    **options: Any,
) -> Any:
    shared = options if _kwargs is None else _kwargs
    names = "indent_direction", "indent_radius", "indent_points", "encirclement_threshold"
    contour = {name: shared.pop(name) for name in names if name in shared}
    if options:
        raise TypeError(f"unrecognized keywords: {sorted(options)}")
    asked, responses = _asked_frequencies(omega, omega_limits, omega_num), []
    for each in _listed(data):
        if not isinstance(each, ExactResponse):
            flags = return_contour, warn_encirclements, warn_nyquist
            responses.append(
                original(each, omega, omega_limits, omega_num, *flags, **contour)
            )
            continue
        _check_one_loop(each, "a Nyquist plot")
        curve = curves.nyquist_curve(
            each._formula,
            each._own_omega if asked is None else asked,
            contour.get("indent_direction", ct.config.defaults["nyquist.indent_direction"]),
            contour.get("indent_radius"),
            contour.get("indent_points", ct.config.defaults["nyquist.indent_points"]),
            warn_encirclements,
        )
        responses.append(NyquistResponseData(*curve, 0, each.sysname, bool(return_contour)))
    return (
        NyquistResponseList(responses) if isinstance(data, list | tuple) else responses[0]
    )


def _stability_margins(
    original: Function, loop: Any, returnall: bool = False, *args: Any, **options: Any
) -> Any:
    _check_one_loop(loop, "ct.margin")
    data = curves.for_margins(loop._formula, loop._own_omega)
    margins = original(data, returnall, *args, **options)
    if not returnall and margins[0] > 1 and margins[1] > 0:
        try:
            reason = instability(loop._formula)
        except (NotImplementedError, RuntimeError, ValueError):  # the margins still hold
            reason = None
        if reason:
            check.warn(
                f"these margins look safe, but the closed loop is unstable: {reason}; use "
                ".margins(), which tests stability first"
            )
    return margins


def _check_one_loop(loop: ExactResponse, what: str) -> None:
    if loop._formula.shape != (1, 1):
        raise ct.ControlMIMONotImplemented(
            f"{what} needs one input and one output; pick them as L[i, j], or judge the "
            "whole loop with L.margins()"
        )


def _gangof4_response(
    original: Function, P: Any, C: Any, omega: Any = None, **options: Any
) -> Any:
    P, C = (x.frequency_response() if isinstance(x, ExactResponse) else x for x in (P, C))
    if omega is None and options.get("omega_limits") is None:
        omega = default_grid((P * C)._formula)
    return original(P, C, omega, **options)


def _time_response(original: Function, data: Any, *args: Any, **options: Any) -> Any:
    """The system's own method of the same name."""
    if isinstance(data, list | tuple):
        function = getattr(ct, original.__name__)
        return TimeResponseList([function(each, *args, **options) for each in data])
    if options.get("params") is None:
        options.pop("params", None)
    return getattr(data, original.__name__)(*args, **options)


def _refuse(original: Function, *args: Any, **options: Any) -> NoReturn:
    raise NotImplementedError(
        f"python-control's {original.__name__} knows no delays; give it G.pade(order) or "
        "G.sample(dt). For a SwitchedSystem, system.modes[i] is a mode without its delay, "
        "and system.to_iosystem(dt) is the whole plant, sampled"
    )


def _feedback(forward: Any, other: ExactResponse, sign: float = -1) -> Any:
    # ct.feedback(1, L) has already made data of the number, on the frequencies of L.
    if isinstance(forward, ct.FrequencyResponseData):
        first = forward.frdata[..., :1].real
        if np.array_equal(forward.omega, other.omega) and (forward.frdata == first).all():
            forward = first[..., 0]
    return feedback(forward, other, sign)


def _append(first: Any, other: ExactResponse) -> Any:
    return other._join(formulas.DIAGONAL, first, other)


def _divide(numerator: Any, other: ExactResponse) -> Any:
    return other.__rtruediv__(numerator)


_FUNCTIONS: dict[str, Function] = {
    "frequency_response": _frequency_response,
    "bode_plot": _bode_plot,
    "nichols_plot": _nichols_plot,
    "singular_values_plot": _singular_values_plot,
    "nyquist_response": _nyquist_response,
    "stability_margins": _stability_margins,
    "gangof4_response": _gangof4_response,
    "step_response": _time_response,
    "impulse_response": _time_response,
    "forced_response": _time_response,
    "initial_response": _time_response,
    "step_info": _time_response,
    "input_output_response": _refuse,
    "interconnect": _refuse,
    "lqr": _refuse,
    "root_locus_map": _refuse,
}
_METHODS: list[tuple[type, str, Function]] = [
    (ct.TransferFunction, "__truediv__", _divide),
    (ct.TransferFunction, "feedback", _feedback),
    (ct.StateSpace, "feedback", _feedback),
    (ct.FrequencyResponseData, "feedback", _feedback),
    (ct.TransferFunction, "append", _append),
    (ct.StateSpace, "append", _append),
]


def _either(original: Function, ours: Function, deciding: slice) -> Function:
    """Calls `ours` if one of the `deciding` arguments is, or lists, a system of ours."""
    names = list(signature(original).parameters)[: deciding.stop]

    @wraps(original)
    def function(*args: Any, **options: Any) -> Any:
        named = [name for name in names[len(args) :] if name in options]
        given = [*args, *(options[name] for name in named)]
        if not any(
            isinstance(x, ExactResponse) for v in given[deciding] for x in _listed(v)
        ):
            return original(*args, **options)
        return ours(*given, **{k: v for k, v in options.items() if k not in named})

    return function


def install() -> None:
    """Wrap the functions under every name that python-control has for them."""
    modules = [
        m for name, m in list(sys.modules.items()) if name.split(".")[0] == "control"
    ]
    for name, ours in _FUNCTIONS.items():
        original = getattr(ct, name)
        deciding = slice(0, 2 if name == "gangof4_response" else 1)
        wrapped = _either(original, partial(ours, original), deciding)
        for module in modules:
            for alias in [k for k, value in vars(module).items() if value is original]:
                setattr(module, alias, wrapped)
    for kind, name, ours in _METHODS:
        setattr(kind, name, _either(getattr(kind, name), ours, slice(1, 2)))
