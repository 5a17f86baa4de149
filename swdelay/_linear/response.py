"""Frequency data that knows its formula, so it is exact between points and in algebra."""

from functools import cached_property, reduce
from typing import Any, NoReturn

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._base import checks as check
from . import formulas
from .formulas import Formula, Operation
from .grid import default_grid
from .limits import evaluate
from .margins import Margins, bandwidth, find_margins
from .names import joined_names, picked
from .operands import gain, read_rational, smallest
from .realisation import Realisation


def read_frequencies(omega: ArrayLike) -> Array:
    """The user's frequencies, sorted."""
    points = check.array(omega, "omega")
    if not (points.size and check.is_flat(points)) or points.min() < 0:
        raise ValueError(
            "omega must be a list of frequencies in rad/s, none of them negative, got "
            + np.array2string(points, threshold=6)
        )
    return np.sort(points.ravel())


class ExactResponse(ct.FrequencyResponseData):
    """A formula, and frequencies at which python-control may read it as data.

    The data are computed when they are first read, so python-control's constructor is not
    called, and the attributes that it would set are given here.
    """

    dt = 0
    state_index: Any = {}  # noqa: RUF012
    plot_phase = title = _repr_format = None
    plot_type, return_magphase, _return_singvals = "bode", True, False
    __array_ufunc__ = None  # so that array * system comes here

    _formula: Formula
    _own_omega: Array | None = None  # if the user chose the frequencies
    _source: "ExactResponse | None" = None  # whose default frequencies it shares
    _is_system = False  # then its algebra must give causal systems

    def __init__(self, formula: Formula, omega: Array | None = None, **names: Any) -> None:
        p, m = formula.shape
        names = {"inputs": m, "outputs": p} | {
            k: v for k, v in names.items() if v is not None
        }
        named = ct.InputOutputSystem(**names)
        if (named.noutputs, named.ninputs) != (p, m):
            raise ValueError(
                f"inputs and outputs must name {m} and {p} signals, got "
                f"{named.ninputs} and {named.noutputs}"
            )
        self.__dict__.update(vars(named), _formula=formula, _own_omega=omega, dt=0)

    @property
    def sysname(self) -> str:
        return vars(self).get("sysname", self.name)

    @sysname.setter
    def sysname(self, name: str) -> None:
        self.__dict__["sysname"] = name

    @cached_property
    def omega(self) -> Array:
        """The frequencies of its data, in rad/s."""
        if self._own_omega is not None:
            return self._own_omega
        if self._source is not None:
            return self._source.omega
        omega = default_grid(self._formula)
        # A negative gain at rest is a phase crossover, so it belongs to the data.
        negative = self.issiso() and self._formula.at(1j * omega[:1]).real < 0
        return np.r_[0, omega] if negative and self.dcgain() < 0 else omega

    @cached_property
    def frdata(self) -> Any:
        """The (output, input, frequency) gains at `omega`."""
        gains = np.moveaxis(evaluate(self._formula, 1j * self.omega), 0, 2)
        if len(self.omega) > 1 and self.omega[0] == 0 and self._own_omega is None:
            # python-control sees a crossover only as a change of sign, so the zero in the
            # imaginary part gets the sign that it has just below the frequency 0.
            gains.imag[..., 0] = (
                -1e-14 * np.sign(gains.imag[..., 1]) * abs(gains[..., 0]).clip(0, 1e14)
            )
        return gains

    @property
    def _ifunc(self) -> None:
        """python-control reads this only if `handover` could not wrap the function."""
        poles, lowest = self._formula.landmarks, self.omega[self.omega > 0][:1]
        # With one pole on the axis, it warns itself that its count is not whole.
        if (abs(poles.real) < 1e-3 * lowest).sum() > 1:
            check.warn(
                "this function was imported from control before swdelay, so a Nyquist "
                "contour will not go round the poles on the axis; call it as ct.name(...)"
            )

    def _isstatic(self) -> NoReturn:
        """Likewise, for a time response."""
        raise NotImplementedError(
            "this function was imported from control before swdelay, so it knows no "
            "delays; call it as ct.name(...), or as a method such as G.step_response()"
        )

    # Values

    def __call__(self, x: Any = None, squeeze: bool | None = None, **options: Any) -> Any:
        """The gain at a complex s, or at a list of them."""
        if x is None:
            return ct.FrequencyResponseData.__call__(
                self.frequency_response(), None, squeeze, **options
            )
        points = np.asarray(x)
        if (
            points.dtype.kind not in "iufc"
            or points.ndim > 1
            or not np.isfinite(points).all()
        ):
            raise ValueError(f"s must be a finite number or a list of them, got {x!r:.80}")
        gains = np.moveaxis(evaluate(self._formula, points.astype(complex).ravel()), 0, 2)
        gains = gains if points.ndim else gains[..., 0]
        if squeeze is None:
            squeeze = ct.config.defaults["control.squeeze_frequency_response"]
        if squeeze is None and self.issiso():
            return gains[0, 0]
        return gains.squeeze() if squeeze else gains

    def eval(self, omega: ArrayLike, squeeze: bool | None = None) -> Any:
        """The gain at any frequencies."""
        return self(1j * check.array(omega, "omega"), squeeze)

    def frequency_response(
        self, omega: ArrayLike | None = None, squeeze: bool | None = None
    ) -> "ExactResponse":
        """The exact response at frequencies in rad/s, by default those that suit it."""
        default = omega is None or omega is vars(self).get("omega")
        points = self._own_omega if default or omega is None else read_frequencies(omega)
        response = ExactResponse(self._formula, points, **self._names())
        response._source, response.squeeze = self, squeeze
        return response

    def dcgain(self) -> Any:
        """The gain at s = 0, which is inf with an integrator."""
        return self(0).real

    def bandwidth(self, dbdrop: float = -3) -> float:
        """The first frequency at which the gain is `dbdrop` decibels below that at rest."""
        if not self.issiso():
            raise ValueError(
                "bandwidth needs one input and one output; pick them as G[i, j]"
            )
        drop = check.array(dbdrop, "dbdrop")
        if drop.ndim or drop >= 0:
            raise ValueError(
                f"dbdrop must be a negative number of decibels, got {dbdrop!r}"
            )
        return bandwidth(self._formula, 10 ** (drop.item() / 20))

    def margins(self) -> Margins:
        """Whether this loop gain is stable under negative unit feedback, and by how much.

        Stability is judged by the closed loop's poles, with those that cancel in the loop
        gain.

        Examples
        --------
        >>> print((ct.tf(0.5, [1, 0]) * sd.delay(1)).margins())
        Stable: the closed loop settles.
        Gain margin: a factor from 0 to 3.142
        Phase margin: 61.35 degrees
        Delay margin: 2.142 more
        Peak sensitivity: 1.59
        """
        return find_margins(self._formula)

    # Plots

    def bode_plot(self, *args: Any, **options: Any) -> Any:
        """``ct.bode_plot``, on frequencies that follow the delay's phase."""
        return ct.bode_plot(self, *args, **options)

    def nyquist_plot(self, *args: Any, **options: Any) -> Any:
        """``ct.nyquist_plot``, on a contour that goes round the poles on the axis."""
        return ct.nyquist_plot(self, *args, **options)

    def nichols_plot(self, *args: Any, **options: Any) -> Any:
        """``ct.nichols_plot``, on frequencies that follow the delay's phase."""
        return ct.nichols_plot(self, *args, **options)

    # Algebra

    def __add__(self, other: Any) -> Any:
        return self._join(formulas.SUM, self, other)

    def __radd__(self, other: Any) -> Any:
        return self._join(formulas.SUM, other, self)

    def __sub__(self, other: Any) -> Any:
        return self._join(formulas.SUM, self, other, -1)

    def __rsub__(self, other: Any) -> Any:
        return self._join(formulas.SUM, other, self, -1)

    def __mul__(self, other: Any) -> Any:
        return self._join(formulas.PRODUCT, self, other)

    def __rmul__(self, other: Any) -> Any:
        return self._join(formulas.PRODUCT, other, self)

    def __truediv__(self, other: Any) -> Any:
        return self._join(formulas.QUOTIENT, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._join(formulas.QUOTIENT, other, self)

    def __neg__(self) -> Any:
        return -1 * self

    def __pow__(self, power: int) -> Any:
        if not isinstance(power, int | np.integer) or abs(power) > check.MAX_STATES:
            raise ValueError(
                f"the power must be a whole number up to {check.MAX_STATES} in size, got "
                f"{power!r}; for a part of a delay, use sd.delay"
            )
        if self.ninputs != self.noutputs:
            raise ValueError(
                "a power needs as many outputs as inputs; pick them as G[i, j]"
            )
        if power == 0:
            return self._result(
                gain(np.eye(self.ninputs)), self.input_labels, self.output_labels
            )
        product = reduce(lambda left, right: left * right, [self] * abs(power))
        return 1 / product if power < 0 else product

    def feedback(self, other: Any = 1, sign: float = -1, **names: Any) -> Any:
        """The closed loop, with `other` in its return path. See `feedback`."""
        return self._close(self, other, sign, **names)

    def append(self, other: Any) -> Any:
        """This system and another side by side, with the inputs and outputs of both."""
        return self._join(formulas.DIAGONAL, self, other)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, tuple | list) or len(key) != 2:
            if self._is_system:
                raise TypeError(f"give an output and an input, as in G[0, 1], got {key!r}")
            return super().__getitem__(key)
        rows = picked(key[0], self.output_labels, "output")
        columns = picked(key[1], self.input_labels, "input")
        formula = self._formula
        if isinstance(formula, Realisation):
            part = formula.part(outputs=rows, inputs=columns)
            formula = part if part.shape == formula.shape else smallest(part)
        else:
            out, into = np.eye(self.noutputs)[rows], np.eye(self.ninputs)[:, columns]
            formula = formulas.join(formulas.PRODUCT, gain(out), formula, causal=False)
            formula = formulas.join(formulas.PRODUCT, formula, gain(into), causal=False)
        inputs = [self.input_labels[j] for j in columns]
        return self._result(formula, inputs, [self.output_labels[i] for i in rows])

    def _close(self, forward: Any, backward: Any, sign: float, **names: Any) -> Any:
        factor = check.array(sign, "sign")
        if factor.ndim:
            raise ValueError(f"sign must be -1 or 1, got {sign!r}")
        loop = self._join(formulas.LOOP, forward, backward, -factor.item())
        loop.update_names(**names)
        return loop

    def _join(self, operation: Operation, left: Any, right: Any, factor: float = 1) -> Any:
        """Of two operands, one of which is this. The right one is first times `factor`."""
        other = right if left is self else left
        if isinstance(other, ExactResponse) and self._is_system > other._is_system:
            return other._join(operation, left, right, factor)
        if self._gives_points(other):
            omega = (
                other.omega if isinstance(other, ct.FrequencyResponseData) else self.omega
            )
            first, second = (_points(each, omega) for each in (left, right))
            formulas.fitting_shape(operation, first.shape[1:], second.shape[1:])
            return ct.FrequencyResponseData(
                np.moveaxis(operation.evaluate(first, factor * second), 0, 2), omega
            )
        one, two = (
            each._formula
            if isinstance(each, ExactResponse)
            else read_rational(each, "the other system")
            for each in (left, right)
        )
        formula = formulas.join(
            operation, one, formulas.scaled(two, factor), causal=self._is_system
        )
        return self._result(formula, *joined_names(operation, left, right, formula))

    def _gives_points(self, other: Any) -> bool:
        """Whether joining it leaves only a list of points."""
        if isinstance(other, ct.FrequencyResponseData):
            return not isinstance(other, ExactResponse)
        discrete = isinstance(other, ct.LTI) and other.isdtime(strict=True)
        return not self._is_system and (discrete or isinstance(other, complex))

    def _result(self, formula: Formula, inputs: Any, outputs: Any) -> Any:
        """A result of algebra. It keeps these frequencies, to match this one's data."""
        name = self.sysname.removesuffix(", combined") + ", combined"
        result = ExactResponse(formula, self._own_omega, inputs=inputs, outputs=outputs)
        result.name, result._source = name, self._source or self
        return result

    def _names(self) -> dict[str, Any]:
        name = self.sysname.replace(".", ",")  # python-control keeps dots for signals
        return {"name": name, "inputs": self.input_labels, "outputs": self.output_labels}

    def _needs_a_system(self, *args: Any, **options: Any) -> NoReturn:
        mend = (
            "make it one with sd.DelaySystem(response)"
            if isinstance(self._formula, Realisation)
            else "simulate a sampled loop with sd.closed_loop_response"
        )
        raise NotImplementedError(f"this is a frequency response, and not a system; {mend}")

    step_response = impulse_response = forced_response = _needs_a_system
    step_info = poles = zeros = sample = _needs_a_system


def _points(value: Any, omega: Array) -> Any:
    """The (frequency, output, input) gains of any operand."""
    if not isinstance(value, ct.LTI):
        matrix = np.atleast_2d(value).astype(complex)
        return np.broadcast_to(matrix, (len(omega), *matrix.shape))
    if isinstance(value, ct.FrequencyResponseData) and not isinstance(value, ExactResponse):
        return np.moveaxis(value.frdata, 2, 0)
    x = np.exp(1j * omega * value.dt) if value.isdtime(strict=True) else 1j * omega
    return np.moveaxis(value(x, squeeze=False), 2, 0)
