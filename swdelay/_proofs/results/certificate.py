"""What `certify` returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from textwrap import fill

import numpy as np
from numpy.typing import ArrayLike

from ..._base import Array
from ..._base import checks as check
from ..._runs import SwitchedResponse
from ..problem.borders import Groups
from ..problem.loop import CentredLoop
from .lyapunov import Lyapunov
from .trace import Trace, trace_response

_WIDTH = 80
_WARNING = (
    "a sampled controller may diverge however fast it is, because it holds one mode's "
    "command on both sides of the border {}. To rule that out, give certify dt= or the "
    "controller."
)
_LOCAL = (
    "the limits are not reached from starts smaller than {}, and nothing is proved of "
    "larger ones"
)
_OVERSHOOT = "at most {} times the size of the start, with the delay of {:.4g}"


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
    decay_rate, overshoot : float or None
        ``|X(t)| <= overshoot N(0) exp(-decay_rate t)``, where ``N = |X| + |U|`` and ``|U|``
        is the L2 norm of the commands in transit. With a `reference`, X and U are
        measured from their equilibrium, here and below.
    lyapunov : (mode, state, state) array or None
        ``V = x' P_i x`` in mode i; in a sampled loop, at the ticks. Once the delay has
        passed, V falls at least as fast as ``exp(-2 decay_rate t)``. With affine terms,
        each matrix has one more row and column, and acts on ``(x, 1)``. If the regions
        were cut, the shape is (mode, cell, state, state), and `value` finds the cell.
    sliding : tuple of tuples of modes
        The groups of modes between which the loop may slide, or chatter if the law has
        a band. If the proof holds and this is empty, sliding is ruled out.
    rho, xi : float or None
        The theorem's bound on all of N: ``N(t) <= rho N(0) exp(-xi t)``.
    constants : dict
        The theorem's ``b``, ``kappa``, ``mu``, ``nu1``, ``nu2``, ``rho`` and ``xi``.
        A sampled loop has the last two. Those too large for a float are ``inf``.
    log10_constants : dict
        Their logarithms, which are finite for any delay.

    Examples
    --------
    >>> certificate = sd.certify(*sd.reference_example())
    >>> bool(certificate), certificate.lyapunov.shape, certificate.sliding
    (True, (2, 2, 2), ())
    >>> certificate.reason
    'Certified exponentially stable, by a quadratic function for each mode.'
    >>> round(certificate.decay_rate, 2), certificate.overshoot < 100
    (0.29, True)
    >>> runaway = sd.certify(sd.SwitchedSystem(ct.ss(1, 1, 1, 0)), 0)
    >>> runaway.holds, runaway.witness.shape
    (False, (1,))
    """

    _loop: CentredLoop
    holds: bool
    reason: str
    witness: Array | None = None
    lyapunov: Array | None = None
    decay_rate: float | None = None
    sliding: Groups = ()
    log10_constants: dict[str, float] = field(default_factory=dict)
    _function: Lyapunov | None = None
    _log10_overshoot: float | None = None
    _risky: Groups = ()  # where a sampled controller may act unlike the proved one
    _log10_radius: float | None = None  # of the N(0) from which the limits are never met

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
    def overshoot(self) -> float | None:
        """The M of ``|X(t)| <= M N(0) exp(-decay_rate t)``, or None without a proof.

        Examples
        --------
        >>> round(sd.certify(sd.SwitchedSystem(ct.ss(1, 1, 1, 0), delay=1), 3).overshoot)
        20
        """
        if self._log10_overshoot is None:
            return None
        with np.errstate(over="ignore"):
            return float(np.power(10.0, self._log10_overshoot))

    @property
    def rho(self) -> float | None:
        """The factor in the theorem's bound on N, or None without a proof.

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
        if self._function is None:
            raise ValueError(f"this certificate has no Lyapunov function. {self.reason}")
        system = self._loop.system
        state = check.vector(x, system.nstates, "x")
        if mode is None:
            mode = self._loop.matrices.switching.select(state, None)
        modes = np.array([check.mode_index(mode, system.nmodes, "mode")])
        return float(self._function((state - self._loop.centre)[None], modes)[0])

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
        if not self.holds or self._function is None:
            raise ValueError(f"this certificate has no proof to trace. {self.reason}")
        return trace_response(response, self._loop, self._function, self.log10_constants)

    def __repr__(self) -> str:
        if self.holds:
            return f"<Certificate: holds, decay_rate={self.decay_rate:.4g}>"
        return f"<Certificate: does not hold. {self.reason}>"

    def __str__(self) -> str:
        lines = [fill(self.reason, _WIDTH)]
        if self.witness is not None:
            lines.append(row("witness", f"x = {self.witness.tolist()}"))
        if self.holds:
            lines += [row(*entry) for entry in self._findings()]
            dt = self._loop.dt
            loop = "continuous-time loop" if dt is None else f"loop sampled at dt={dt:g},"
            scope = f"The proof is for the {loop} with an exact model and predictor."
            if dt is None and not self._risky:
                scope += " For the sampled one, give certify dt= or the controller."
            lines.append(fill(scope, _WIDTH))
        return "\n".join(lines)

    def _findings(self) -> Iterator[tuple[str, str]]:
        """The rows of the report, the most pressing first."""
        assert self._log10_overshoot is not None
        loop = self._loop
        if self._risky:
            yield "warning", _WARNING.format(among(self._risky))
        if self._log10_radius is not None:
            yield "local", _LOCAL.format(_from_log10(_rounded_down(self._log10_radius)))
        if loop.centre.any() or loop.command.any():
            state, command = (
                ", ".join(f"{v:.4g}" for v in x) for x in (loop.centre, loop.command)
            )
            yield "rests at", f"x = [{state}], u = [{command}]"
        yield "decay rate", f"{self.decay_rate:.4g}, for any delay"
        yield "overshoot", _OVERSHOOT.format(_from_log10(self._log10_overshoot), loop.delay)
        if loop.system.nmodes > 1:
            yield "sliding", self._about_sliding()
        if loop.dt is None:
            rho, xi = (_from_log10(self.log10_constants[name]) for name in ("rho", "xi"))
            yield "paper", f"rho = {rho}, xi = {xi}, which are very conservative"

    def _about_sliding(self) -> str:
        band = self._loop.matrices.law.hysteresis
        if self.sliding:
            motion = "chatter in the band" if band else "slide"
            return f"the loop may {motion} {among(self.sliding)}; the proof covers that"
        return "ruled out, and no surface draws chatter" if band else "ruled out"


def among(groups: Groups) -> str:
    """The first few groups of modes, in words."""
    named = [f"{', '.join(map(str, rest))} and {last}" for *rest, last in groups[:4]]
    if len(groups) > 4:
        named.append("others")
    return "between modes " + ", or ".join(named)


def row(label: str, text: str) -> str:
    """One labelled entry of a report."""
    return fill(text, _WIDTH, initial_indent=f"  {label:<11} ", subsequent_indent=" " * 14)


def _rounded_down(log: float) -> float:
    """To the three digits that are printed, so that a tight bound stays true."""
    return float(log // 1 - 2 + np.log10(np.floor(10 ** (log % 1 + 2))))


def _from_log10(log: float) -> str:
    if abs(log) < 300:
        return f"{10**log:.3g}"
    return f"{10 ** (log % 1):.3g}e{int(log // 1):+d}"
