"""Frequency responses with exact delays, which stay exact when they are combined."""

import operator
from collections.abc import Callable
from functools import cached_property, partial
from math import prod
from numbers import Real
from typing import Any

import control as ct
import numpy as np
from scipy.linalg import matrix_balance, schur

from .._base import Array
from .._base import checks as check
from .asking import asked_for_margins, asking_function
from .grid import ON_AXIS, Gains, default_grid, in_chunks, past_the_ends

_ARC = 12  # points that a Nyquist contour spends on each quarter circle
_NYQUIST = "nyquist_plot", "nyquist_response"


class Resolvent:
    """C (x I - A)^-1 B at many x, in Schur's form: no cubic work for each point."""

    def __init__(self, A: Array, C: Array) -> None:
        A, (scales, _) = matrix_balance(A, permute=False, separate=True)
        self._T, basis = schur(A, output="complex")
        self._into, self._out = basis.conj().T / scales, (C * scales) @ basis
        self.poles = np.diag(self._T)

    def __call__(self, x: Any, B: Any) -> Any:
        """B is (state, input), or has one such for each point."""
        B = np.broadcast_to(B, (len(x), *B.shape[-2:]))
        X = np.tensordot(self._into, B, (1, 1))
        flat = X.reshape(len(X), len(x) * B.shape[2])
        for k in reversed(range(len(X))):
            flat[k] += self._T[k, k + 1 :] @ flat[k + 1 :]
            X[k] /= (x - self.poles[k])[:, None]
        return np.tensordot(self._out, X, 1).swapaxes(0, 1)


class ExactResponse(ct.FrequencyResponseData):
    """Frequency data that knows its formula, so it is exact between its points too.

    `poles` are in the s plane, `lag` is the longest delay, and `highest` is where a
    sampled loop's response begins to repeat.
    """

    _borrowed_grid = False  # a result keeps its source's, so that the two can be combined

    def __init__(
        self,
        gains: Gains,
        omega: Array | None,
        poles: Any,
        lag: float,
        highest: float = np.inf,
        **names: Any,
    ) -> None:
        self._gains, self._undamped = gains, None
        self._poles, self._lag, self._highest = poles, lag, highest
        if omega is None:
            omega = default_grid(gains, poles, lag, highest)
            on_axis = (abs(poles.real) < ON_AXIS * poles.imag) & (poles.imag > omega[0])
            self._undamped = poles.imag[on_axis & (poles.imag < omega[-1])]
        super().__init__(self._at(1j * omega), omega, dt=0, return_magphase=True, **names)

    def __getattribute__(self, name: str) -> Any:
        if name in ("omega", "frdata") and asked_for_margins() and self.issiso():
            return self._for_margins[name]
        if (
            name in ("omega", "eval")
            and self._borrowed_grid
            and asking_function() in _NYQUIST
        ):
            return getattr(self._on_own_grid, name)
        return super().__getattribute__(name)

    @cached_property
    def _on_own_grid(self) -> "ExactResponse":
        return ExactResponse(self._gains, None, self._poles, self._lag, self._highest)

    @cached_property
    def _for_margins(self) -> dict[str, Any]:
        """Points round every crossover, even those that no plot's axis could hold."""
        own, highest = vars(self)["omega"], self._highest
        omega = default_grid(self._gains, self._poles, self._lag, highest, own[-1])
        omega = np.r_[omega, own[(own > 1.000001 * omega[-1]) & (own <= highest)]]
        hair, omega = 1e-15 * omega[0], past_the_ends(self._gains, omega, highest)
        # A hair off zero, since ct.margin finds an exact hit twice.
        return {"omega": omega, "frdata": self._at(1j * np.where(omega, omega, hair))}

    def __add__(self, other: Any) -> Any:
        return self._joined(operator.add, other) or super().__add__(other)

    def __mul__(self, other: Any) -> Any:
        return self._joined(operator.mul, other) or super().__mul__(other)

    def __rmul__(self, other: Any) -> Any:
        return self._joined(operator.mul, other) or super().__rmul__(other)

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, ct.TransferFunction | ct.StateSpace) and other.issiso():
            return self * (1 / ct.tf(other))  # whose poles the grid must know
        return self._joined(operator.truediv, other) or super().__truediv__(other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._joined(_into, other) or super().__rtruediv__(other)

    def __pow__(self, power: Any) -> Any:
        if not (isinstance(power, int) and power and self.issiso()):
            return super().__pow__(power)
        product = prod([self] * abs(power))
        return 1 / product if power < 0 else product

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        if not isinstance(part, ct.FrequencyResponseData):
            return part
        rows = [self.output_index[name] for name in part.output_labels]
        columns = [self.input_index[name] for name in part.input_labels]
        names = {"inputs": part.input_labels, "outputs": part.output_labels}
        gains = partial(_entries, self._gains, rows, columns)
        return self._view(gains, self.omega, name=part.name, **names)

    def __neg__(self) -> Any:
        return self * -1

    def feedback(self, other: Any = 1, sign: float = -1) -> Any:
        """The closed loop, with `other` in its return path."""
        back = other * -sign  # python-control's own method ignores the sign
        return self._joined(_closed, back) or super().feedback(back)

    def _joined(self, join: Callable[[Any, Any], Any], other: Any) -> Any:
        """A result that knows its formula too, or None if the other side has none."""
        if isinstance(other, np.ndarray) and other.size == 1:
            other = other.item()
        other = ct.tf(float(other), 1) if isinstance(other, Real) else other
        if isinstance(other, ct.TransferFunction | ct.StateSpace) and other.isctime():
            other = ExactResponse(partial(_rational, other), self.omega, other.poles(), 0)
        if not (isinstance(other, ExactResponse) and other.issiso() and self.issiso()):
            return None
        gains = partial(_join, join, self._gains, other._gains)
        poles, lag = np.r_[self._poles, other._poles], self._lag + other._lag
        highest = min(self._highest, other._highest)
        name = self.name.removesuffix(", combined") + ", combined"
        exact = ExactResponse(gains, self.omega, poles, lag, highest, name=name)
        return self._lend_grid(exact)

    def frequency_response(self, omega: Any = None, squeeze: bool | None = None) -> Any:
        """The same response on other frequencies."""
        points = super().frequency_response(self.omega if omega is None else omega)
        names = {"inputs": self.input_labels, "outputs": self.output_labels}
        options = {"squeeze": squeeze, "sysname": self.name, "plot_type": "bode"} | names
        return self._view(self._gains, points.omega, **options)

    def _view(self, gains: Gains, omega: Array, **names: Any) -> "ExactResponse":
        """Other entries or frequencies of this response, with its poles and delay."""
        return self._lend_grid(
            ExactResponse(gains, omega, self._poles, self._lag, self._highest, **names)
        )

    def _lend_grid(self, result: "ExactResponse") -> "ExactResponse":
        by_default = self._borrowed_grid or self._undamped is not None
        result._borrowed_grid = by_default and np.array_equal(result.omega, self.omega)
        return result

    def _at(self, s: Any) -> Any:
        return np.moveaxis(in_chunks(self._gains, s), 0, 2)

    def eval(self, omega: Any, squeeze: bool | None = None) -> Any:
        """The response at any frequencies."""
        s = 1j * check.array(omega, "omega").ravel()
        if asking_function() in _NYQUIST:
            scale = np.maximum(self._poles.imag, s.imag.max(initial=0) / 100)
            if self._undamped is not None and np.array_equal(s.imag, self.omega):
                s = self._indented()
            elif len(s) > 1 and (abs(self._poles.real) < ON_AXIS * scale).any():
                check.warn(
                    "omega: your own frequencies do not go round the poles on the "
                    "imaginary axis, so the count of encirclements may be wrong; leave "
                    "omega out"
                )
        data = ct.FrequencyResponseData(self._at(s), s.imag, squeeze=squeeze)
        values = np.asarray(data.complex)
        return values[..., 0][()] if np.ndim(omega) == 0 and values.ndim else values

    def _indented(self) -> Any:
        """The grid, bent to the right of the origin and of each pole on the axis.

        python-control does this only for rational systems, and miscounts without it.
        """
        omega, s = self.omega, 1j * self.omega
        s[:_ARC] = omega[_ARC] * np.exp(0.5j * np.pi * np.arange(_ARC) / _ARC)
        for pole in () if self._undamped is None else self._undamped:
            near = np.flatnonzero(abs(omega - pole) < 1e3 * ON_AXIS * pole)
            angles = np.linspace(-np.pi / 2, np.pi / 2, len(near))
            s[near] = pole * (1j + 1e3 * ON_AXIS * np.exp(1j * angles))
        return s


def _rational(system: Any, s: Any) -> Any:
    return np.moveaxis(system(s, squeeze=False, warn_infinite=False), 2, 0)


def _join(join: Callable[[Any, Any], Any], one: Gains, other: Gains, s: Any) -> Any:
    return join(one(s), other(s))


def _entries(gains: Gains, rows: list[int], columns: list[int], s: Any) -> Any:
    return gains(s)[:, rows][:, :, columns]


def _into(divisor: Any, dividend: Any) -> Any:
    return dividend / divisor


def _closed(forward: Any, back: Any) -> Any:
    return forward / (1 + forward * back)


def mode_response(
    matrices: tuple[Array, ...], delays: Array, omega: Array | None, **names: Any
) -> ExactResponse:
    """The response of A, B, C and D behind a delay on each input."""
    A, B, C, D = matrices
    resolvent = Resolvent(A, C)
    gains = partial(_delayed, resolvent, B, D, delays)  # unlike a closure, it pickles
    return ExactResponse(gains, omega, resolvent.poles, delays.max(), **names)


def _delayed(resolvent: Resolvent, B: Array, D: Array, delays: Array, s: Any) -> Any:
    return (resolvent(s, B) + D) * np.exp(-s[:, None, None] * delays)
