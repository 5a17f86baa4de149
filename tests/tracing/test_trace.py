"""Traces against the functions themselves, and what must never be traced."""

import math
import random
import time
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from types import SimpleNamespace

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import zeros
from numpy.testing import assert_allclose
from scipy import interpolate, special

from swdelay._tracing import PythonFunction, Varies
from swdelay._tracing.formulas import FORMULAS

START = [0.3, -0.4, 0.8]
POINTS = np.r_[
    np.random.default_rng(0).normal(size=(25, 3)) * 2, np.eye(3), [[0.5, 0.5, -1]]
]
A = np.array([[1.0, 2, 0], [0, -1, 3], [4, 0, 1]])
PLANT = ct.ss(A, A, A, 0)


class Numbers:
    """A builder whose signals are their own values."""

    def constant(self, values):
        return tuple(np.ravel(values))

    def affine(self, matrix, ins, offset=0, by=()):
        if by:
            matrix, offset = matrix[by[0]], offset[by[0]]
        return tuple(np.where(matrix != 0, matrix * np.array(ins), 0).sum(axis=1) + offset)

    def choice(self, cells, ins):
        holding = [k for k, r in enumerate(cells.plain) if (r.c @ ins + r.d <= 0).all()]
        return (max(holding, default=0),)

    def apply(self, name, *ins, exponent=0.0):
        if name == "power":
            return np.power(*ins, exponent)
        return (getattr(np, name, None) or getattr(special, name))(*ins)

    def floor(self, signal):
        return np.floor(signal)

    def relay(self, signal, below, above):
        return [below, 0, above][int(np.sign(signal)) + 1]


def assert_traced(function, points=POINTS):
    traced = PythonFunction(function, START)
    assert traced.obstacle == ""
    for point in points:
        with np.errstate(all="ignore"):
            true = np.hstack([np.zeros(0), *map(np.ravel, [function(point.copy())])])
            ours = np.array(traced.emit(Numbers(), tuple(point)))
        real = np.isfinite(true)
        assert_allclose(ours[real], true[real], rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("name", sorted(set(FORMULAS) - {"clip"}))
def test_each_ufunc(name):
    ufunc = getattr(np, name, None) or getattr(special, name)
    points = POINTS[POINTS[:, 0] > 0] if "power" in name else POINTS
    assert_traced(lambda x: ufunc(*x[: ufunc.nin]), points)


def filled(x):
    rates = np.zeros(3)
    rates[0], rates[1:] = np.sin(x[1]), -x[1:]
    rates += 1
    more = zeros(3)
    more[1] = rates[2]
    return rates * more


def branches(x):
    a, b, c = x
    if -1 < a <= 0.5 and b != 0:
        return a * b
    elif a == 1 or not c >= 0:
        c += 2
        return c
    return -1 if b < 0 else 1 if b > 0 else 0


def masked(x):
    y = x.copy()
    y[y < 0] = 0
    return y


@dataclass(frozen=True)
class Tank:
    area: float
    load: float = 2.0

    @property
    def size(self):
        return self.area * self.load

    def __call__(self, x):
        return -np.sqrt(max(x[0], 0)) / self.size


Pair = namedtuple("Pair", "a b")
PAIR, SPACE, TABLE = Pair(2, 3), SimpleNamespace(k=4.0), {"k": 5, "rng": random.Random(1)}

AS_WRITTEN = [
    filled,
    branches,
    masked,
    Tank(3.0),
    Tank(3.0).__call__,
    partial(lambda k, x: k * x**2, 3),
    lambda x, k=2: [PAIR.a * x[0], SPACE.k / x[1], TABLE["k"] ** x[2] * k],
    lambda x: PLANT.A @ x + x @ A - A.dot(x) + np.dot(x, x),
    lambda x: np.array([x[1], -9.81 * np.sin(x[0]), 1], dtype=float),
    lambda x: np.cos(np.array([x[1], 2.0])) + np.sin([x[0], 1]),
    lambda x: [
        float(x[0]),
        min(x),
        max(x[0], x[1], 0.1),
        abs(x[2]),
        sum(x),
        round(x[1], 1),
    ],
    lambda x: np.clip(x, -0.5, [1, 2, np.inf]) + np.clip(x[0], None, 0.2) + x.clip(0, 1),
    lambda x: np.where(x > 0, np.sqrt(x), -x) + np.where((x[0] > 0) & ~(x[1] > 0), 1, 2),
    lambda x: np.interp(x, [-1, 0, 2], [3, 1, 5]) + np.interp(x[0], [0, 1], [0, 2]),
    lambda x: np.select([x[0] < 0, x[0] < 1], [x[1], 2], x[2]),
    lambda x: [np.linalg.norm(x, order) for order in (None, 1, 3, np.inf)],
    lambda x: np.linalg.solve(A + np.outer(x, x), x) + np.linalg.inv(A) @ x,
    lambda x: np.linalg.det(np.array([[x[0], 1], [x[1], x[2]]])),
    lambda x: np.concatenate([np.cross(x, A[0]), [x.mean(), x.max(), np.prod(x)]]),
    lambda x: np.hstack([np.polyval([1, 2, 3], x[0]), np.diff(x), np.cumsum(x)]),
    lambda x: np.r_[x[0], np.diag(x) @ x, np.zeros_like(x), np.roll(x, 1)],
    lambda x: [(x[0] > 1) * x[1], np.sign(x[0]) * x[0] ** 2, 2 * np.sign(x[1]), x[2] % 0.7],
    lambda x: [np.any(x > 1), (x > -1).all(), math.pi * math.sqrt(2) * x[0]],
    lambda x: x[0] if isinstance(x[0], float) and np.isscalar(x[1]) else x[1],
    lambda x: np.array([max(each, 0) for each in np.tile(x, 7) + np.arange(21) / 9]),
    lambda x: np.asarray(x, float).reshape(3, 1).T.astype(float) / np.atleast_1d(x[0]),
]


@pytest.mark.parametrize("function", AS_WRITTEN)
def test_python_as_people_write_it(function):
    assert_traced(function)
    assert np.zeros is zeros and "max" not in globals()


def combined(operation, a, b, c):
    return lambda x: operation(a(x), b(x), c(x))


OPERATIONS = [
    lambda a, b, c: a - 2 * b,
    lambda a, b, c: a * b,
    lambda a, b, c: a if b > c else -c,
    lambda a, b, c: a if b <= 0 or c == a else b,
    lambda a, b, c: np.sign(a) * np.maximum(b, c),
    lambda a, b, c: np.where(a >= b, abs(c), 0.5) + 0.0,
]
LEAVES = st.sampled_from([lambda x: x[0], lambda x: x[1], lambda x: x[2], lambda x: 0.0])


@settings(max_examples=60)
@given(
    st.recursive(
        LEAVES,
        lambda part: st.builds(combined, st.sampled_from(OPERATIONS), part, part, part),
        max_leaves=9,
    )
)
def test_random_programs_agree_on_their_borders_too(function):
    assert_traced(function, np.random.default_rng(0).integers(-1, 2, (20, 3)) * 1.0)


def test_threads_do_not_take_each_others_traces_for_changes():
    first = PythonFunction(filled, START)
    with ThreadPoolExecutor(2) as pool:
        traces = [pool.submit(PythonFunction, filled, START) for _ in range(40)]
        while not traces[-1].done():
            assert not first.changed() and filled(np.ones(3)).dtype == float
    assert all(each.result().is_traced for each in traces)


def careful(x):
    try:
        return math.sin(x[0])
    except Exception:
        return 0.0


def newton(x):
    root = 1.0
    while abs(root * root - 2 - x[0] ** 2) > 1e-12:
        root = (root + (2 + x[0] ** 2) / root) / 2
    return root


SPLINE = interpolate.CubicSpline([-9, 0, 1, 9], [1, 2, 0, 3])


@pytest.mark.parametrize(
    "function",
    [
        lambda x: math.sin(x[0]),
        careful,
        newton,
        lambda x: SPLINE(x[0]),
        lambda x: special.j0(x),
        lambda x: A[int(x[0] > 5)],
        lambda x: x[0] if type(x[0]) is np.float64 else 0.3,
        lambda x: (x[0] > 5) + (x[1] > 5),
        lambda x: x[0] + (time.time() if x[0] > 5 else 0),
        lambda x: x[0] + (np.random.default_rng().random() if x[0] > 5 else 0),
        lambda x: x[0] * getattr(SPACE, "".join("k")),
    ],
)
def test_what_a_trace_cannot_see_is_sampled(function):
    sampled = PythonFunction(function, START)
    assert not sampled.is_traced and sampled.reads(2)
    sampled.check()
    assert_allclose(sampled.sample(np.array(START)), function(np.array(START)))


class Road(IntEnum):
    ROUGH = 1

    def bump(self):
        return random.random()


def with_memory():
    """Each does so only where x[0] > 5, which no probe near the start would find."""
    rng, old, box, total, numbers = np.random.default_rng(1), [], np.zeros(2), 0, iter(A[0])
    draw = rng.random

    def add(x):
        nonlocal total
        total += 1

    class Counter:
        __slots__ = ("count",)
        calls = 0

        def own(self, x):
            self.count = x[0]

        def shared(self, x):
            Counter.calls += 1

    def stores(x):
        box[:1][0] = 7

    def marks(x):
        marks.seen = True

    for act in (
        lambda x: rng.normal(),
        lambda x: draw(),
        lambda x: np.random.rand(),  # noqa: NPY002
        lambda x: random.gauss(0, 1),
        lambda x: ct.rss(1),
        lambda x: Road.ROUGH.bump(),
        lambda x: TABLE["rng"].random(),
        lambda x: old.append(x[0]),
        lambda x: next(numbers),
        *(add, stores, marks, Counter().own, Counter().shared),
    ):
        yield lambda x, act=act: [x[0] > 5 and act(x), x[0]][1]
    assert not old and not box.any() and total == Counter.calls == 0
    assert rng.random() == np.random.default_rng(1).random()


def test_chance_and_memory_are_found_on_any_path_and_left_as_they_were():
    for function in with_memory():
        with pytest.raises(Varies):
            PythonFunction(function, START).emit(Numbers(), tuple(START))


def test_a_sampled_function_is_caught_when_it_first_remembers():
    seen = []
    function = PythonFunction(
        lambda x: [math.sin(x[0]), x[0] > 5 and not seen.append(1)], START
    )
    function.check()
    with pytest.raises(Varies):
        function.sample(np.array([6.0, 0, 0]))


def test_a_change_to_anything_that_it_reads_is_seen():
    flag, gains, space, nested = False, np.ones(2), SimpleNamespace(k=1), {"a": [1]}

    class Motor:
        k = 1

    def helper():
        return nested["a"][0] * motor.k

    def raise_flag():
        nonlocal flag
        flag = True

    motor, view = Motor(), gains[1:]
    for change in (
        raise_flag,
        lambda: gains.fill(2),
        lambda: setattr(space, "k", 2),
        lambda: nested["a"].insert(0, 2),
        lambda: setattr(Motor, "k", 2),
        lambda: setattr(motor, "k", 3),
    ):
        function = PythonFunction(lambda x: x * flag * view * space.k * helper(), START)
        space.unread = object()
        assert function.is_traced and not function.changed()
        change()
        assert function.changed()


def test_the_jacobian_and_the_inputs_that_are_read():
    function = PythonFunction(lambda x: [x[0] * abs(x[1]) ** 3, np.exp(2 * x[0])], START)
    expected = [[8, -36, 0], [2 * np.exp(6), 0, 0]]
    assert_allclose(function.jacobian([3, -2, 0]), expected, rtol=1e-14)
    assert [function.reads(k) for k in range(3)] == [True, True, False]
