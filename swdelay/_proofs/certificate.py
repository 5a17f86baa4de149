"""What `certify` returns."""

from dataclasses import dataclass, field
from textwrap import fill

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._base import checks as check
from .._model import SwitchedSystem
from .._runs import SwitchedResponse
from .trace import Trace, trace_response

_WIDTH = 80


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """A proof that a loop is stable, or the reason why there is none.

    `certify` makes it. It is true if the proof holds, and prints as a report.

    Attributes
    ----------
    holds : bool
        Whether the loop is proved stable. If not, there is no rate and no constant.
    reason : str
        What was proved, or what stood in the way.
    witness : (state,) array or None
        A state at which the condition named in `reason` fails.
    lyapunov : (mode, state, state) array or None
        ``V = x' P_i x`` in mode i. If any mode has affine terms, each matrix has one
        more row and column, and ``V = z' P_i z`` with ``z = (x, 1)``.
    decay_rate : float or None
        Without delay, V falls at least as fast as ``exp(-2 decay_rate t)``.
    sliding : tuple of tuples of modes
        The groups of modes between which the loop may slide, or chatter if the law has
        a band. If the proof holds and this is empty, sliding is ruled out.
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
    >>> certificate.reason
    'Certified exponentially stable, by a quadratic function for each mode.'
    >>> round(certificate.decay_rate, 2), round(certificate.log10_constants["rho"])
    (0.29, 9)
    >>> runaway = sd.certify(sd.SwitchedSystem(ct.ss(1, 1, 1, 0)), 0)
    >>> runaway.holds, runaway.witness.shape
    (False, (1,))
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

    def __post_init__(self) -> None:
        for array in (self.witness, self.lyapunov):
            if array is not None:
                array.flags.writeable = False

    def __bool__(self) -> bool:
        return self.holds

    @property
    def constants(self) -> dict[str, float]:
        """The theorem's constants by name; ``inf`` where too large for a float.

        Examples
        --------
        >>> list(sd.certify(*sd.reference_example()).constants)
        ['b', 'kappa', 'mu', 'nu1', 'nu2', 'rho', 'xi']
        """
        with np.errstate(over="ignore"):
            return {k: float(np.power(10.0, v)) for k, v in self.log10_constants.items()}

    @property
    def rho(self) -> float | None:
        """The theorem's bound on the overshoot, or None without a proof.

        Examples
        --------
        >>> sd.certify(*sd.reference_example(delay=100)).rho
        inf
        """
        return self.constants.get("rho")

    @property
    def xi(self) -> float | None:
        """The theorem's rate of decay, at most `decay_rate`, or None without a proof.

        Examples
        --------
        >>> round(sd.certify(sd.SwitchedSystem(ct.ss(1, 1, 1, 0), delay=1), 9).xi, 3)
        0.5
        """
        return self.constants.get("xi")

    def value(self, x: ArrayLike, mode: int | None = None) -> float:
        """The Lyapunov function V at a state.

        Parameters
        ----------
        x : (state,) array
        mode : int, optional
            By default, the law's mode at `x`.

        Returns
        -------
        float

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
        Trace
            With the backstepping variable ``W`` (input, point) at ``theta`` (point,),
            and ``functional``, ``functional_bound``, ``norm`` and ``norm_bound`` at
            ``time``, all of shape (time,). ``help(trace)`` defines them.

        Examples
        --------
        >>> system, gains = sd.reference_example()
        >>> response = sd.ideal_response(system, gains, 10, [2, -1])
        >>> trace = sd.certify(system, gains).trace(response)
        >>> bool((trace.norm <= trace.norm_bound).all())
        True
        """
        if not self.holds or self.lyapunov is None:
            raise ValueError(f"this certificate has no proof to trace. {self.reason}")
        return trace_response(
            response, self._system, self._feedback, self.lyapunov, self.log10_constants
        )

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
        band = self._system._law.hysteresis
        if self.sliding:
            motion = "chatter in the band" if band else "slide"
            return f"the loop may {motion} {among(self.sliding)}; V still falls"
        return "ruled out, and no surface draws chatter" if band else "ruled out"


def among(groups: tuple[tuple[int, ...], ...]) -> str:
    """The first few groups of modes, in words."""
    named = [f"{', '.join(map(str, rest))} and {last}" for *rest, last in groups[:4]]
    return "between modes " + ", or ".join(named + ["others"] * (len(groups) > 4))


def row(label: str, text: str) -> str:
    """One labelled entry of a report."""
    return fill(text, _WIDTH, initial_indent=f"  {label:<11} ", subsequent_indent=" " * 14)


def _from_log10(log: float) -> str:
    if abs(log) < 300:
        return f"{10**log:.3g}"
    return f"{10 ** (log % 1):.3g}e{int(log // 1):+d}"
