"""The words of a certificate's report. Each row is a label and a text."""

from textwrap import fill

import numpy as np

from ..._base import Array
from ..._model import SwitchedSystem
from ..problem.borders import Groups
from ..problem.loop import CentredLoop

Row = tuple[str, str]

WIDTH = 80
OF_POLES = "The proof is for this plant and this controller, with a constant delay."


def row(label: str, text: str) -> str:
    """One labelled entry of a report."""
    return fill(text, WIDTH, initial_indent=f"  {label:<11} ", subsequent_indent=" " * 14)


def among(groups: Groups) -> str:
    """The first few groups of modes, in words."""
    named = [f"{', '.join(map(str, rest))} and {last}" for *rest, last in groups[:4]]
    if len(groups) > 4:
        named.append("others")
    return "between modes " + ", or ".join(named)


def held_command(risky: Groups) -> Row:
    """Where a sampled controller may act unlike the continuous one that was proved."""
    return "warning", (
        "a sampled controller may diverge however fast it is, because it holds one mode's "
        f"command on both sides of the border {among(risky)}. To rule that out, give "
        "certify dt= or the controller."
    )


def within_radius(log10_radius: float, last_command: float | None) -> Row:
    """The starts from which no limit acts. Rate limits also bound the last command."""
    starts = f"starts smaller than {_from_log10(_rounded_down(log10_radius))}"
    if last_command is not None:
        room = _from_log10(_rounded_down(np.log10(last_command)))
        starts += f", whose last command is within {room} of its value at rest"
    return "local", (
        f"the limits are not reached from {starts}, and nothing is proved of larger ones"
    )


def near_rest(mode: int | None, *, limited: bool) -> Row:
    """The starts for which a loop is the linear one."""
    conditions = [] if mode is None else [f"keeps to mode {mode}"]
    if limited:
        conditions.append("reaches no limit")
    return "local", (
        f"only for starts so near rest that the loop {' and '.join(conditions)}. That "
        "includes the controller's memory and the commands in transit, and how near is "
        "not computed"
    )


def rests_at(state: Array, command: Array) -> list[Row]:
    """No row if that is the origin."""
    if not (state.any() or command.any()):
        return []
    x, u = (", ".join(f"{value:.4g}" for value in part) for part in (state, command))
    return [("rests at", f"x = [{x}], u = [{u}]")]


def true_delay(system: SwitchedSystem, low: float, high: float) -> Row:
    """The delays that a count of poles covers."""
    text = f"any from {low:g} to {high:g}" if low < high else f"exactly {low:g}"
    if np.ndim(system.delay):
        text += " for the fastest input; the others keep their distance"
    if system.output_delay:
        text += f", and the output_delay of {system.output_delay:g} on top"
    return "true delay", text


def decay(loop: CentredLoop, rate: float, log10_overshoot: float) -> list[Row]:
    """The bound on the state under an exact predictor."""
    factor = _from_log10(log10_overshoot)
    return [
        ("decay rate", f"{rate:.4g}, for any delay that the controller knows exactly"),
        (
            "overshoot",
            f"at most {factor} times the size of the start, with the delay of "
            f"{loop.delay:.4g}",
        ),
    ]


def sliding(groups: Groups, band: float) -> Row:
    """Whether the loop may slide, or chatter if its law has a band."""
    if groups:
        motion = "chatter in the band" if band else "slide"
        return "sliding", f"the loop may {motion} {among(groups)}; the proof covers that"
    return "sliding", "ruled out, and no surface draws chatter" if band else "ruled out"


def theorem(log10_constants: dict[str, float]) -> Row:
    """The constants of the paper's theorem."""
    rho, xi = (_from_log10(log10_constants[name]) for name in ("rho", "xi"))
    return "paper", f"rho = {rho}, xi = {xi}, which are very conservative"


def of_exact_predictor(dt: float | None, *, warned: bool) -> str:
    """The last lines: which loop a Lyapunov function is for."""
    loop = "continuous-time loop" if dt is None else f"loop sampled at dt={dt:g},"
    scope = f"The proof is for the {loop} with an exact model and predictor."
    if dt is None and not warned:
        scope += " For the sampled one, give certify dt= or the controller."
    return scope


def _rounded_down(log: float) -> float:
    """To the three digits that are printed, so that a tight bound stays true."""
    return float(log // 1 - 2 + np.log10(np.floor(10 ** (log % 1 + 2))))


def _from_log10(log: float) -> str:
    if abs(log) < 300:
        return f"{10**log:.3g}"
    return f"{10 ** (log % 1):.3g}e{int(log // 1):+d}"
