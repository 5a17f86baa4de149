"""NumPy's ufuncs, by name, in terms of the few functions that the engine has."""

import operator
from collections.abc import Callable
from functools import partial
from math import log, pi, sqrt

from .expressions import Value, apply, cases, divide, multiply, power, round_down

exp, ln, tanh, arctan = (partial(apply, name) for name in ("exp", "log", "tanh", "arctan"))


def where(condition: Value, yes: Value, no: Value) -> Value:
    return cases(condition, yes, no, yes)


def _absolute(x: Value) -> Value:
    return cases(x, -x, x, x)


def _maximum(a: Value, b: Value) -> Value:
    return cases(a - b, b, a, a)


def _minimum(a: Value, b: Value) -> Value:
    return cases(a - b, a, b, b)


def _power(base: Value, exponent: Value) -> Value:
    if isinstance(exponent, float):
        return power(base, exponent)
    return exp(exponent * ln(base))


def _cosh(x: Value) -> Value:
    return (exp(x) + exp(-x)) / 2.0


def _odd(function: Callable[[Value], Value]) -> Callable[[Value], Value]:
    """An odd function, from its half for positive numbers."""
    return lambda x: cases(x, -function(-x), function(x), function(x))


def _arctan2(y: Value, x: Value) -> Value:
    """By quarters around the axes, so that no quotient in use passes 1."""
    flat, steep = arctan(divide(y, x)), arctan(divide(x, y))
    right, left = cases(x, flat, 0.0, flat), flat + cases(y, -pi, pi, pi)
    up, down = pi / 2 - steep, -pi / 2 - steep
    below = cases(x + y, down, right, right)
    return cases(x - y, cases(x + y, left, up, up), below, below)


def _remainder(x: Value, period: Value) -> Value:
    return x - period * round_down(divide(x, period))


def _nearest(x: Value) -> Value:
    """Halves go to the even neighbour."""
    up = round_down(x + 0.5)
    return cases(x + 0.5 - up, up, 2.0 * round_down(x / 2.0 + 0.5), up)


def _comparison(negative: float, zero: float, positive: float) -> Callable[..., Value]:
    return lambda a, b: cases(a - b, negative, zero, positive)


def _truth(x: Value) -> Value:
    return where(x, 1.0, 0.0)


# These give truth values.
LOGICAL: dict[str, Callable[..., Value]] = {
    "less": _comparison(1.0, 0.0, 0.0),
    "less_equal": _comparison(1.0, 1.0, 0.0),
    "equal": _comparison(0.0, 1.0, 0.0),
    "not_equal": _comparison(1.0, 0.0, 1.0),
    "greater_equal": _comparison(0.0, 1.0, 1.0),
    "greater": _comparison(0.0, 0.0, 1.0),
    "logical_not": lambda a: where(a, 0.0, 1.0),
    "logical_and": lambda a, b: where(a, _truth(b), 0.0),
    "logical_or": lambda a, b: where(a, 1.0, _truth(b)),
    "logical_xor": lambda a, b: where(a, where(b, 0.0, 1.0), _truth(b)),
}

# What these mean for truth values.
BITWISE = {
    "invert": "logical_not",
    "bitwise_and": "logical_and",
    "bitwise_or": "logical_or",
    "bitwise_xor": "logical_xor",
}

FORMULAS: dict[str, Callable[..., Value]] = {
    **LOGICAL,
    **{
        name: partial(apply, name)
        for name in ("exp", "log", "sin", "cos", "tan", "tanh", "arctan", "arcsin", "erf")
    },
    "add": operator.add,
    "subtract": operator.sub,
    "negative": operator.neg,
    "multiply": multiply,
    "divide": divide,
    "reciprocal": partial(divide, 1.0),
    **dict.fromkeys(["positive", "conjugate"], lambda x: x),
    **dict.fromkeys(["power", "float_power"], _power),
    "square": lambda x: power(x, 2.0),
    "sqrt": lambda x: power(x, 0.5),
    "cbrt": _odd(lambda x: power(x, 1 / 3)),
    "hypot": lambda a, b: power(power(a, 2.0) + power(b, 2.0), 0.5),
    "exp2": lambda x: exp(x * log(2)),
    "expm1": lambda x: tanh(x / 2.0) * (exp(x) + 1.0),  # with no loss of digits near 0
    "log2": lambda x: ln(x) / log(2),
    "log10": lambda x: ln(x) / log(10),
    "log1p": lambda x: ln(x + 1.0),
    "logaddexp": lambda a, b: _maximum(a, b) + ln(1.0 + exp(-_absolute(a - b))),
    "cosh": _cosh,
    "sinh": lambda x: tanh(x) * _cosh(x),
    "arccos": lambda x: pi / 2 - apply("arcsin", x),
    "arctan2": _arctan2,
    "arcsinh": _odd(lambda x: ln(x + power(power(x, 2.0) + 1.0, 0.5))),
    "arccosh": lambda x: ln(x + power(power(x, 2.0) - 1.0, 0.5)),
    "arctanh": lambda x: ln(divide(1.0 + x, 1.0 - x)) / 2.0,
    **dict.fromkeys(["radians", "deg2rad"], lambda x: x * (pi / 180)),
    **dict.fromkeys(["degrees", "rad2deg"], lambda x: x * (180 / pi)),
    "expit": lambda x: 0.5 + 0.5 * tanh(x / 2.0),
    "erfc": lambda x: 1.0 - apply("erf", x),
    "ndtr": lambda x: 0.5 + 0.5 * apply("erf", x / sqrt(2)),
    **dict.fromkeys(["absolute", "fabs"], _absolute),
    **dict.fromkeys(["maximum", "fmax"], _maximum),
    **dict.fromkeys(["minimum", "fmin"], _minimum),
    "clip": lambda x, low, high: _minimum(_maximum(x, low), high),
    "sign": lambda x: cases(x, -1.0, 0.0, 1.0),
    "copysign": lambda a, b: cases(b, -1.0, 1.0, 1.0) * _absolute(a),
    "heaviside": lambda x, middle: cases(x, 0.0, middle, 1.0),
    "floor": round_down,
    "ceil": lambda x: -round_down(-x),
    "trunc": _odd(round_down),
    "rint": _nearest,
    "floor_divide": lambda a, b: round_down(divide(a, b)),
    "remainder": _remainder,
    "fmod": lambda x, period: _odd(lambda y: _remainder(y, _absolute(period)))(x),
}
