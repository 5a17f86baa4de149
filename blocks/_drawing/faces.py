"""What each kind of block shows: a symbol or a title, and its main parameter."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from bdsim.components import Clock

from .graph import Face, Point

MINUS, TIMES = "\N{MINUS SIGN}", "\N{MULTIPLICATION SIGN}"
POWERS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def face_of(block: Any) -> Face:
    kind = _kind(block)
    face = FACES[kind](block) if kind else Face(title=type(block).__name__)
    if block.blockclass == "continuous" and not face.role:
        face = replace(face, role="dynamic")
    if clock := _period(block):
        face = replace(face, detail=", ".join(filter(None, [face.detail, clock])))
    return face


def port_names(block: Any) -> tuple[list[str], list[str]]:
    """The names of the inputs and the outputs, with "" for a port that has none."""
    inputs, outputs = block._inport_names, block._outport_names
    kind = _kind(block)
    if kind == "Sum":
        inputs = [sign.replace("-", MINUS) for sign in block.signs]
    elif kind == "Prod" and "/" in block.ops:
        inputs = inputs or [TIMES if op == "*" else "÷" for op in block.ops]
    return (
        [*(inputs or []), *[""] * block.nin][: block.nin],
        [*(outputs or []), *[""] * block.nout][: block.nout],
    )


def _kind(block: Any) -> str | None:
    """A user's own class may do anything, even as a subclass, so it borrows no symbol."""
    cls = type(block)
    known = cls.__module__.startswith(("bdsim.", "swdelay.")) and cls.__name__ in FACES
    return cls.__name__ if known else None


def _period(block: Any) -> str:
    parts = block.subsystem.blocklist if _kind(block) == "PID_S" else [block]
    clocks = (getattr(part, name, None) for part in parts for name in ("clock", "_clock"))
    periods = [clock.T for clock in clocks if isinstance(clock, Clock)]
    if _kind(block) == "Controller":
        periods = [block.controller.dt]
    return f"dt = {_value(periods[0])}" if periods else ""


def _value(value: Any, otherwise: str = "") -> str:
    """A number or a short vector in full, and of any other array its shape."""
    try:
        array = np.asarray(value)
    except ValueError:
        return otherwise or type(value).__name__
    if array.dtype.kind not in "biuf":
        return otherwise or type(value).__name__
    numbers = [_number(float(x)) for x in array.flat[:3]]
    if array.size == 1:
        return numbers[0]
    if array.size <= 3 and array.shape[-1] == array.size:
        return f"[{', '.join(numbers)}]"
    shape = TIMES.join(map(str, array.shape if array.ndim > 1 else (array.size, 1)))
    return f"{otherwise} ({shape})" if otherwise else f"{shape} array"


def _number(x: float) -> str:
    return f"{x:.{6 if abs(x) >= 1000 else 4}g}".replace("-", MINUS).replace("inf", "∞")


def _polynomial(coefficients: Any, variable: str) -> str:
    text = ""
    for power, c in reversed(list(enumerate(np.ravel(coefficients)[::-1]))):
        if c != 0:
            factor = "" if abs(c) == 1 and power else _value(abs(c))
            exponent = str(power).translate(POWERS) if power > 1 else ""
            text += f" {MINUS if c < 0 else '+'} {factor}{variable * (power > 0)}{exponent}"
    return re.sub(f"^ {MINUS} ", MINUS, text).removeprefix(" + ") or "0"


def _scaled(block: Any, term: str) -> str:
    return f"{_value(block._param_value('gain'), 'K')} {term}".removeprefix("1 ")


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _span(low: Any, high: Any) -> str:
    if low is None and high is None:
        return ""
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    return f"{_value(low)} to {_value(high)}"


def _curve(*xy: float) -> tuple[Point, ...]:
    return tuple(zip(xy[::2], xy[1::2], strict=True))


def _graph_of(function: Callable[[Any], Any]) -> tuple[Point, ...]:
    x = np.linspace(0, 1, 41)
    return tuple(zip(x, function(x), strict=True))


def _symbol(*curves: tuple[Point, ...], detail: str = "") -> Face:
    return Face(glyph=curves, detail=detail)


def _transfer(block: Any, variable: str) -> Face:
    num, den = _polynomial(block.num, variable), _polynomial(block.den, variable)
    if max(len(num), len(den)) > 40:
        return Face(title=f"G({variable})", detail=f"order {len(block.den) - 1}")
    return Face(title=num, divisor=den)


def _state_space(block: Any) -> Face:
    return Face(title="State space", detail=_count(len(block.A), "state"))


def _pid(block: Any) -> Face:
    shown = {t: block._param_value(t) for t in "PID" if block._parameters[t].forward}
    detail = ", ".join(f"{term} = {_value(k)}" for term, k in shown.items())
    return Face(title="".join(shown), detail=detail, role="controller")


def _function(block: Any) -> Face:
    name = getattr(block.func, "__name__", "")
    return Face(title=f"{name if name.isidentifier() else 'f'}(u)")


def _waveform(block: Any) -> Face:
    curve = {
        "square": _curve(0, 0, 0.15, 0, 0.15, 1, 0.5, 1, 0.5, 0, 0.85, 0, 0.85, 1, 1, 1),
        "triangle": _curve(0, 0.5, 0.25, 1, 0.75, 0, 1, 0.5),
    }.get(block.wave, _graph_of(lambda x: 0.5 + 0.5 * np.sin(2 * np.pi * x)))
    return _symbol(curve, detail=f"{_value(block.freq)} {block.unit}")


def _step(block: Any) -> Face:
    on, off = (_value(block._param_value(name)) for name in ("on", "off"))
    levels = on if off == "0" else f"{off} to {on}"
    return _symbol(STEP, detail=f"{levels} at t = {_value(block.T)}")


def _ours(title: str, detail: str, role: str = "") -> Face:
    return Face(title=title, detail=detail, role=role, tinted=True)


def _plant(block: Any) -> Face:
    modes, states = block.system.nmodes, block.system.nstates
    detail = f"{_count(modes, 'mode')}, {_count(states, 'state')}"
    return _ours("Switched plant", detail, "plant")


def _scheduler(block: Any) -> Face:
    minus = MINUS if block.sign < 0 else ""
    return _ours("Gain scheduler", f"u = {minus}K[mode] x")


def _controller(block: Any) -> Face:
    return _ours("Controller", type(block.controller).__name__, "controller")


STEP = _curve(0, 0, 0.45, 0, 0.45, 1, 1, 1)
STAIRS = _curve(0, 0, 0.25, 0, 0.25, 0.6, 0.5, 0.6, 0.5, 1, 0.75, 1, 0.75, 0.35, 1, 0.35)
RELAY = _curve(0, 0, 0.7, 0, 0.7, 1), _curve(1, 1, 0.3, 1, 0.3, 0)
SCREEN = _curve(0, 0, 1, 0, 1, 1, 0, 1, 0, 0)
RINGING = _graph_of(lambda x: 0.6 - 0.55 * np.exp(-3 * x) * np.cos(11 * x))
SPIRAL = tuple(
    (0.5 + a * np.cos(a * 28), 0.5 + a * np.sin(a * 28)) for a in np.arange(40) / 100
)

# By class name. Any other block shows that name.
FACES: dict[str, Callable[[Any], Face]] = {
    "Sum": lambda b: Face("sum"),
    "Gain": lambda b: Face("gain", _value(b.K, "K")),
    "Prod": lambda b: Face(title="Π" if "/" in b.ops else TIMES),
    "Mux": lambda b: Face("bar"),
    "DeMux": lambda b: Face("bar"),
    "Index": lambda b: Face(title=f"u[{_index(b.index)}]"),
    "Abs": lambda b: Face(title="|u|"),
    "Sqrt": lambda b: Face(title="√u"),
    "Pow": lambda b: Face(title=f"u^{_value(b.p)}"),
    "Function": _function,
    "Sign": lambda b: _symbol(STEP, detail="sign"),
    "Clip": lambda b: _symbol(
        _curve(0, 0, 0.3, 0, 0.7, 1, 1, 1), detail=_span(b.min, b.max)
    ),
    "Deadband": lambda b: _symbol(
        _curve(0, 0, 0.3, 0.5, 0.7, 0.5, 1, 1), detail=_span(b.lower, b.upper)
    ),
    "Hysteresis_S": lambda b: _symbol(*RELAY, detail=_span(b.switch_off, b.switch_on)),
    "Integrator": lambda b: Face(
        title=_value(b.gain), divisor="s", detail=_span(b.min, b.max)
    ),
    "Integrator_S": lambda b: Face(
        title=_scaled(b, "dt"),
        divisor=f"z {MINUS} 1",
        detail=_span(b.min, b.max),
    ),
    "Deriv": lambda b: Face(title=_scaled(b, "du/dt")),
    "Deriv2": lambda b: Face(title=_scaled(b, "du/dt")),
    "Deriv_S": lambda b: Face(title=_scaled(b, "Δu/Δt")),
    "LTI_SISO": lambda b: _transfer(b, "s"),
    "LTI_SISO_S": lambda b: _transfer(b, "z"),
    "LTI_SS": _state_space,
    "LTI_SS_S": _state_space,
    "ZOH": lambda b: _symbol(STAIRS),
    "PID": _pid,
    "PID_S": _pid,
    "Anoise_S": lambda b: Face(title="+ noise", detail=f"sd {_value(b.sigma)}"),
    "Mnoise_S": lambda b: Face(title=f"{TIMES} noise", detail=f"sd {_value(b.sigma)}"),
    "SubSystem": lambda b: Face(title="Subsystem"),
    "Constant": lambda b: Face(title=_value(b.value)),
    "Time": lambda b: Face(title="t"),
    "Step": _step,
    "Ramp": lambda b: _symbol(
        _curve(0, 0, 0.35, 0, 1, 1), detail=f"slope {_value(b.slope)}"
    ),
    "WaveForm": _waveform,
    "Piecewise": lambda b: _symbol(STAIRS, detail=_count(len(b.t), "level")),
    "Scope": lambda b: _symbol(SCREEN, RINGING),
    "ScopeXY": lambda b: _symbol(SCREEN, SPIRAL),
    "ScopeXY1": lambda b: _symbol(SCREEN, SPIRAL),
    "SwitchedPlant": _plant,
    "ModeSelector": lambda b: _ours("Mode selector", type(b.law).__name__),
    "DelayLine": lambda b: _ours("Delay line", f"delay = {_value(b.delay)}"),
    "Predictor": lambda b: _ours(
        "Predictor", f"delay = {_value(b.system.delay)}", "controller"
    ),
    "GainScheduler": _scheduler,
    "Controller": _controller,
    "Observer": lambda b: _ours("Observer", ""),
}


def _index(index: Any) -> str:
    if isinstance(index, slice):
        parts = ["" if k is None else str(k) for k in (index.start, index.stop, index.step)]
        return ":".join(parts).removesuffix(":")
    return str(index).strip("[]")
