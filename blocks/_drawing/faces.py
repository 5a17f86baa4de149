"""What each kind of block shows: a symbol or a title, and its main parameter."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bdsim.blocks.continuous import LTI_SISO, LTI_SS
from bdsim.blocks.functions import Function, Interpolate, Prod, Sum, Switch
from bdsim.blocks.sampled import LTI_SISO_S, LTI_SS_S, PID_S
from bdsim.blocks.sources import Step, WaveForm
from bdsim.components import Clock

from swdelay._model import Ellipsoidal, Threshold

from .._adapter import Block, clock_of, has_term, input_names, output_names, parameter_value
from .._common.entrywise import Entrywise
from ..controller import Controller
from ..friction import Friction
from ..gainscheduler import GainScheduler
from ..modeselector import ModeSelector
from ..ratelimit import RateLimit
from ..switchedplant import SwitchedPlant
from . import glyphs
from .captions import MINUS, TIMES, counted, polynomial, shown, span
from .graph import Face


def face_of(block: Block) -> Face:
    kind = _kind(block)
    face = FACES[kind](block) if kind else Face(title=type(block).__name__)
    if block.blockclass == "continuous" and not face.role:
        face = replace(face, role="dynamic")
    if clock := _period(block):
        face = replace(face, detail=", ".join(filter(None, [face.detail, clock])))
    return face


def port_names(block: Block) -> tuple[list[str], list[str]]:
    """The names of the inputs and the outputs, with "" for a port that has none."""
    inputs, outputs = input_names(block), output_names(block)
    if isinstance(block, Sum):
        inputs = [sign.replace("-", MINUS) for sign in block.signs]
    elif isinstance(block, Prod) and "/" in block.ops:
        inputs = inputs or [TIMES if op == "*" else "÷" for op in block.ops]
    elif _kind(block) and isinstance(block, Entrywise) and block.nin == 1:
        inputs = outputs = []  # its symbol says enough
    return (
        [*inputs, *[""] * block.nin][: block.nin],
        [*outputs, *[""] * block.nout][: block.nout],
    )


def _kind(block: Block) -> str | None:
    """A user's own class may do anything, even as a subclass, so it borrows no symbol."""
    cls = type(block)
    known = cls.__module__.startswith(("bdsim.", "swdelay.")) and cls.__name__ in FACES
    return cls.__name__ if known else None


def _period(block: Block) -> str:
    parts = block.subsystem.blocklist if isinstance(block, PID_S) else [block]
    clocks = (getattr(part, "clock", None) or clock_of(part) for part in parts)
    periods = [clock.T for clock in clocks if isinstance(clock, Clock)]
    if isinstance(block, Controller):
        periods = [block.controller.dt]
    return f"dt = {shown(periods[0])}" if periods else ""


def _scaled(block: Block, term: str) -> str:
    return f"{shown(parameter_value(block, 'gain'), 'K')} {term}".removeprefix("1 ")


def _symbol(glyph: tuple[glyphs.Curve, ...], detail: str = "") -> Face:
    return Face(glyph=glyph, detail=detail)


def _transfer(block: LTI_SISO | LTI_SISO_S, variable: str) -> Face:
    num, den = polynomial(block.num, variable), polynomial(block.den, variable)
    if max(len(num), len(den)) > 40:
        return Face(title=f"G({variable})", detail=f"order {len(block.den) - 1}")
    return Face(title=num, divisor=den)


def _state_space(block: LTI_SS | LTI_SS_S) -> Face:
    return Face(title="State space", detail=counted(len(block.A), "state"))


def _pid(block: Block) -> Face:
    gains = {t: parameter_value(block, t) for t in "PID" if has_term(block, t)}
    detail = ", ".join(f"{term} = {shown(k)}" for term, k in gains.items())
    return Face(title="".join(gains), detail=detail, role="controller")


def _function(block: Function) -> Face:
    name = getattr(block.func, "__name__", "")
    return Face(title=f"{name if name.isidentifier() else 'f'}(u)")


def _waveform(block: WaveForm) -> Face:
    return _symbol(glyphs.WAVES.get(block.wave, ()), f"{shown(block.freq)} {block.unit}")


def _switch(block: Switch) -> Face:
    test = "0 (int: ≠ 0)" if block.threshold is None else shown(block.threshold)
    return Face(glyph=glyphs.LEVER, detail=f"X if S ≥ {test}", turns=True)


def _table(block: Interpolate) -> Face:
    ends = span(block.f.x[0], block.f.x[-1])
    return _symbol(glyphs.of_table(block.f), f"t = {ends}" if block.time else ends)


def _step(block: Step) -> Face:
    on, off = (shown(parameter_value(block, name)) for name in ("on", "off"))
    levels = on if off == "0" else f"{off} to {on}"
    return _symbol(glyphs.STEP, detail=f"{levels} at t = {shown(block.T)}")


def _ours(title: str, detail: str, role: str = "") -> Face:
    return Face(title=title, detail=detail, role=role, tinted=True)


def _our_symbol(glyph: tuple[glyphs.Curve, ...], detail: str) -> Face:
    return Face(glyph=glyph, detail=detail, tinted=True)


def _selector(block: ModeSelector) -> Face:
    law = block.law
    if not isinstance(law, Threshold | Ellipsoidal) or not law.hysteresis:
        return _ours("Mode selector", type(law).__name__)
    if len(law.levels) > 1:
        levels = f"{shown(law.levels)} ± {shown(law.hysteresis)}"
    else:
        levels = span(law.levels - law.hysteresis, law.levels + law.hysteresis)
    return _our_symbol(glyphs.HYSTERESIS, levels)


def _rate_limit(block: RateLimit) -> Face:
    falling = -block.rising if block.falling is None else block.falling
    return _our_symbol(glyphs.SLEW, f"rate {span(falling, block.rising)}")


def _friction(block: Friction) -> Face:
    static = "" if block.static is None else f", static {shown(block.static)}"
    return _our_symbol(glyphs.STICTION, f"friction {shown(block.kinetic)}{static}")


def _plant(block: SwitchedPlant) -> Face:
    modes, states = block.system.nmodes, block.system.nstates
    detail = f"{counted(modes, 'mode')}, {counted(states, 'state')}"
    return _ours("Switched plant", detail, "plant")


def _scheduler(block: GainScheduler) -> Face:
    minus = MINUS if block.sign < 0 else ""
    return _ours("Gain scheduler", f"u = {minus}K[mode] x")


def _controller(block: Controller) -> Face:
    return _ours("Controller", type(block.controller).__name__, "controller")


# By class name. Any other block shows that name.
FACES: dict[str, Callable[[Any], Face]] = {
    "Sum": lambda b: Face("sum"),
    "Gain": lambda b: Face("gain", shown(b.K, "K")),
    "Prod": lambda b: Face(title=TIMES),
    "Mux": lambda b: Face("bar"),
    "DeMux": lambda b: Face("bar"),
    "Index": lambda b: Face(title=f"u[{_index(b.index)}]"),
    "Abs": lambda b: Face(title="|u|"),
    "Sqrt": lambda b: Face(title="√u"),
    "Pow": lambda b: Face(title=f"u^{shown(b.p)}"),
    "Function": _function,
    "Sign": lambda b: _symbol(glyphs.STEP, detail="sign"),
    "Clip": lambda b: _symbol(glyphs.SATURATION, span(b.min, b.max)),
    "Deadband": lambda b: _symbol(glyphs.DEAD_ZONE, span(b.lower, b.upper)),
    "Switch": _switch,
    "Interpolate": _table,
    "Hysteresis_S": lambda b: _symbol(
        glyphs.HYSTERESIS, detail=span(b.switch_off, b.switch_on)
    ),
    "Integrator": lambda b: Face(
        title=shown(b.gain), divisor="s", detail=span(b.min, b.max)
    ),
    "Integrator_S": lambda b: Face(
        title=_scaled(b, "dt"),
        divisor=f"z {MINUS} 1",
        detail=span(b.min, b.max),
    ),
    "Deriv": lambda b: Face(title=_scaled(b, "du/dt")),
    "Deriv2": lambda b: Face(title=_scaled(b, "du/dt")),
    "Deriv_S": lambda b: Face(title=_scaled(b, "Δu/Δt")),
    "LTI_SISO": lambda b: _transfer(b, "s"),
    "LTI_SISO_S": lambda b: _transfer(b, "z"),
    "LTI_SS": _state_space,
    "LTI_SS_S": _state_space,
    "ZOH": lambda b: _symbol(glyphs.SAMPLES),
    "PID": _pid,
    "PID_S": _pid,
    "Anoise_S": lambda b: Face(title="+ noise", detail=f"sd {shown(b.sigma)}"),
    "Mnoise_S": lambda b: Face(title=f"{TIMES} noise", detail=f"sd {shown(b.sigma)}"),
    "SubSystem": lambda b: Face(title="Subsystem"),
    "Constant": lambda b: Face(title=shown(b.value)),
    "Time": lambda b: Face(title="t"),
    "Step": _step,
    "Ramp": lambda b: _symbol(glyphs.RAMP, f"slope {shown(b.slope)}"),
    "WaveForm": _waveform,
    "Piecewise": lambda b: _symbol(glyphs.SAMPLES, detail=counted(len(b.t), "level")),
    "Scope": lambda b: _symbol(glyphs.SCOPE),
    "ScopeXY": lambda b: _symbol(glyphs.SCOPE_XY),
    "ScopeXY1": lambda b: _symbol(glyphs.SCOPE_XY),
    "SwitchedPlant": _plant,
    "ModeSelector": _selector,
    "DelayLine": lambda b: _ours("Delay line", f"delay = {shown(b.delay)}"),
    "Predictor": lambda b: _ours(
        "Predictor", f"delay = {shown(b.system.delay)}", "controller"
    ),
    "GainScheduler": _scheduler,
    "Controller": _controller,
    "Observer": lambda b: _ours("Observer", ""),
    "DelaySystem": lambda b: _ours(
        "Delay system",
        f"{counted(b.nstates, 'state')}, {counted(len(b.realisation.delays), 'delay')}",
        "plant",
    ),
    "RateLimit": _rate_limit,
    "Backlash": lambda b: _our_symbol(glyphs.BACKLASH, f"width {shown(b.width)}"),
    "Quantizer": lambda b: _our_symbol(glyphs.STAIRCASE, f"step {shown(b.step)}"),
    "Relay": lambda b: _our_symbol(glyphs.HYSTERESIS, span(b.low, b.high)),
    "Friction": _friction,
    "VariableDelay": lambda b: _ours(
        "Pipe" if b.kind == "transport" else "Variable delay", f"up to {shown(b.longest)}"
    ),
}


def _index(index: Any) -> str:
    if isinstance(index, slice):
        parts = ["" if k is None else str(k) for k in (index.start, index.stop, index.step)]
        return ":".join(parts).removesuffix(":")
    return str(index).strip("[]")
