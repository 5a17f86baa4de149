"""Parameters as short text."""

import re
from typing import Any

import numpy as np

MINUS, TIMES = "\N{MINUS SIGN}", "\N{MULTIPLICATION SIGN}"
POWERS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def shown(value: Any, otherwise: str = "") -> str:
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
    """Four digits, or the whole part of a number that would else need an exponent."""
    text = f"{x:.0f}" if 1000 <= abs(x) < 1e6 else f"{x:.4g}"
    return text.replace("-", MINUS).replace("inf", "∞")


def polynomial(coefficients: Any, variable: str) -> str:
    text = ""
    for power, c in reversed(list(enumerate(np.ravel(coefficients)[::-1]))):
        if c != 0:
            factor = "" if abs(c) == 1 and power else shown(abs(c))
            exponent = str(power).translate(POWERS) if power > 1 else ""
            text += (
                f" {MINUS if c < 0 else '+'} {factor}{variable if power else ''}{exponent}"
            )
    return re.sub(f"^ {MINUS} ", MINUS, text).removeprefix(" + ") or "0"


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def span(low: Any, high: Any) -> str:
    if low is None and high is None:
        return ""
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    return f"{shown(low)} to {shown(high)}"
