"""A realisation as text: each entry as a fraction, with exp(-delay s) in its terms."""

import numpy as np

from .._base import Array
from .operands import smallest
from .polynomials import to_polynomials
from .realisation import Realisation

_MOST_STATES, _MOST_DELAYS, _MOST_ENTRIES = 10, 4, 16  # that are still easy to read


def describe(system: Realisation, inputs: list[str], outputs: list[str]) -> str:
    lines = [
        f"Delays ({len(system.delays)}): [{', '.join(f'{d:g}' for d in system.delays)}]"
    ]
    if len(inputs) * len(outputs) > _MOST_ENTRIES:
        return lines[0]
    for j, i in np.ndindex(len(inputs), len(outputs)):
        entry = system
        if system.shape != (1, 1):
            entry = smallest(system.part(outputs=[i], inputs=[j]))
            lines += ["", f"From {inputs[j]} to {outputs[i]}:"]
        else:
            lines.append("")
        if entry.nstates > _MOST_STATES or len(entry.delays) > _MOST_DELAYS:
            lines.append(f"  ({entry.nstates} states and {len(entry.delays)} delays)")
        else:
            lines += ["  " + line.rstrip() for line in _fraction(entry)]
    return "\n".join(lines)


def _fraction(entry: Realisation) -> list[str]:
    lags, numerators, denominators = to_polynomials(entry)
    top, bottom = _terms(lags, numerators), _terms(lags, denominators)
    if bottom == "1" or top == "0":
        return [top]
    width = max(len(top), len(bottom))
    return [top.center(width), "-" * width, bottom.center(width)]


def _terms(lags: Array, polynomials: Array) -> str:
    terms = []
    for lag, polynomial in zip(lags, polynomials, strict=True):
        powers = ["", "s", *(f"s^{k}" for k in range(2, len(polynomial)))]
        pairs = zip(polynomial, powers[: len(polynomial)][::-1], strict=True)
        parts = [_times(f"{value:.4g}", power) for value, power in pairs if value]
        if lag and parts:
            factor = parts[0] if len(parts) == 1 else f"({' + '.join(parts)})"
            parts = [_times(factor, f"exp({_times(f'{-lag:g}', 's')})")]
        terms += parts
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _times(factor: str, symbol: str) -> str:
    if not symbol:
        return factor
    return {"1": "", "-1": "-"}.get(factor, factor + " ") + symbol
