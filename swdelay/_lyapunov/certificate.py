"""What `certify` returns."""

from dataclasses import dataclass, field
from textwrap import fill

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Array
from .._response import SwitchedResponse
from .._system import SwitchedSystem
from .trace import Trace, trace_response

_WIDTH = 80


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """A proof that a loop is stable, or the reason why there is none.

    `certify` makes it. It is true if the proof holds, and prints as a report.

    Attributes
    ----------
    holds : bool
    reason : str
        What was proved, or what stood in the way.
    witness : (state,) array or None
        A state at which the condition named in `reason` fails.
    lyapunov : (mode, state, state) array or None
        ``V = x' P_i x`` in mode i. If any mode has affine terms, each matrix has one
        more row and column, and ``V = z' P_i z`` with ``z = (x, 1)``.
    decay_rate : float or None
        Without delay, V falls at least as fast as ``exp(-2 decay_rate t)``.
    sliding : tuple of pairs of modes
        The surfaces on which the loop may slide, or chatter if the law has a band.
    rho, xi : float or None
        With the delay and an exact predictor, ``|X| + |U|`` stays below
        ``rho exp(-xi t)`` times its first value. ``|U|`` is the L2 norm over one delay.
    constants : dict
        The theorem's ``b``, ``kappa``, ``mu``, ``nu1``, ``nu2``, ``rho`` and ``xi``.
        Those too large for a float are ``inf``.
    log10_constants : dict
        Their logarithms, which are finite for any delay.

    Examples
    --------
    >>> certificate = sd.certify(*sd.reference_example())
    >>> bool(certificate), certificate.lyapunov.shape, certificate.sliding
    (True, (2, 2, 2), ())
    """

    _system: SwitchedSystem
    _feedback: Array
    holds: bool
    reason: str
    witness: Array | None = None
    lyapunov: Array | None = None
    decay_rate: float | None = None
    sliding: tuple[tuple[int, ...], ...] = ()
    log10_constants: dict[str, float] = field(default_factory=dict)
    _junctions: bool = False  # whether the state might slide other than on a surface

    def __post_init__(self) -> None:
        for array in (self.witness, self.lyapunov):
            if array is not None:
                array.flags.writeable = False

    def __bool__(self) -> bool:
        return self.holds

    @property
    def constants(self) -> dict[str, float]:
        with np.errstate(over="ignore"):
            return {k: float(np.power(10.0, v)) for k, v in self.log10_constants.items()}

    @property
    def rho(self) -> float | None:
        return self.constants.get("rho")

    @property
    def xi(self) -> float | None:
        return self.constants.get("xi")

    def value(self, x: ArrayLike, mode: int | None = None) -> float:
        """V at the state `x`, shape (state,), in `mode` or else in the law's mode there.

        Examples
        --------
        >>> plant = sd.SwitchedSystem(ct.ss(1, 1, 1, 0))
        >>> sd.certify(plant, 3, lyapunov=0.5).value(4)
        8.0
        """
        if self.lyapunov is None:
            raise ValueError(f"this certificate has no Lyapunov function. {self.reason}")
        state = check.vector(x, self._system.nstates, "x")
        if mode is None:
            mode = self._system._law._select(state, None)
        P = self.lyapunov[check.mode_index(mode, self._system.nmodes, "mode")]
        z = np.r_[state, 1][: len(P)]
        return float(z @ P @ z)

    def trace(self, response: SwitchedResponse) -> Trace:
        """The signals of the proof along a run, with a ``.plot()`` that draws them.

        Parameters
        ----------
        response : SwitchedResponse
            From `ideal_response`, or from `closed_loop_response` with a final time.

        Returns
        -------
        An object with these attributes:

        theta, W : (point,) and (input, point) arrays
            The backstepping variable, from one delay before the start.
        time : (time,) array
            The response's times but for its last delay, as the proof looks that far ahead.
        functional, functional_bound : (time,) arrays
            The Lyapunov functional, and its first value times ``exp(-mu t)``.
        norm, norm_bound : (time,) arrays
            ``|X| + |U|``, and its first value times ``rho exp(-xi t)``.

        Examples
        --------
        >>> system, gains = sd.reference_example()
        >>> response = sd.ideal_response(system, gains, 10, [2, -1])
        >>> trace = sd.certify(system, gains).trace(response)
        >>> bool((trace.norm <= trace.norm_bound).all())
        True
        """
        if not self.holds:
            raise ValueError(f"this certificate has no proof to trace. {self.reason}")
        return trace_response(self, response)

    def __repr__(self) -> str:
        if self.holds:
            return f"<Certificate: holds, decay_rate={self.decay_rate:.4g}>"
        return f"<Certificate: does not hold. {self.reason}>"

    def __str__(self) -> str:
        lines = [fill(self.reason, _WIDTH)]
        if self.witness is not None:
            lines.append(row("witness", f"x = {self.witness.tolist()}"))
        if not self.holds:
            return "\n".join(lines)
        shown = {k: _from_log10(v) for k, v in self.log10_constants.items()}
        rho, xi = shown.pop("rho"), shown.pop("xi")
        lines += [
            row("decay rate", f"{self.decay_rate:.4g} without the delay"),
            row("sliding", self._about_sliding()),
            row(f"delay {self._system.delay:.4g}", f"rho = {rho}, xi = {xi}"),
            row("constants", ", ".join(f"{k}={v}" for k, v in shown.items())),
            fill(
                "The proof is for the continuous-time loop with an exact model and "
                "predictor. Its bound on the overshoot, rho, is very conservative.",
                _WIDTH,
            ),
        ]
        return "\n".join(lines)

    def _about_sliding(self) -> str:
        law = self._system._law
        places = ", ".join(f"{i} and {j}" for i, j in self.sliding)
        if places and law.hysteresis:
            return f"the loop may chatter in the band between modes {places}; V still falls"
        if places:
            return f"the loop may slide between modes {places}; V still falls"
        if self._junctions:
            return "not ruled out where regions overlap or meet in an edge; V still falls"
        return "ruled out, and no surface draws chatter" if law.hysteresis else "ruled out"


def row(label: str, text: str) -> str:
    """One labelled entry of a report."""
    return fill(text, _WIDTH, initial_indent=f"  {label:<11} ", subsequent_indent=" " * 14)


def _from_log10(log: float) -> str:
    if abs(log) < 300:
        return f"{10**log:.3g}"
    return f"{10 ** (log % 1):.3g}e{int(log // 1):+d}"
