"""What `certify` returns."""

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
from .report import WIDTH, Row, row
from .trace import Trace, trace_response


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """A proof that a loop is stable, or the reason why there is none.

    `certify` makes it. It is true if the proof holds, and prints as a report. A proof by
    a count of poles has a `decay_rate` but no Lyapunov function, so its `overshoot`,
    `lyapunov`, `rho`, `xi` and constants are None, as is `sliding` if there is a law.

    Attributes
    ----------
    holds : bool
        Whether the loop is proved stable. If not, there is no rate and no constant.
    reason : str
        What was proved, or what stood in the way. It says "locally" if the claim is only
        for starts near rest.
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

    holds: bool
    reason: str
    witness: Array | None = None
    lyapunov: Array | None = None
    decay_rate: float | None = None
    sliding: Groups | None = ()
    log10_constants: dict[str, float] | None = field(default_factory=dict)
    _findings: tuple[Row, ...] = ()  # the rows of the report, the most pressing first
    _scope: str = ""  # its last lines
    _loop: CentredLoop | None = None  # the one that V is for
    _function: Lyapunov | None = None
    _log10_overshoot: float | None = None

    def __post_init__(self) -> None:
        for array in (self.witness, self.lyapunov):
            if array is not None:
                array.flags.writeable = False

    def __bool__(self) -> bool:
        return self.holds

    @property
    def constants(self) -> dict[str, float] | None:
        """The theorem's constants by name; ``inf`` where too large for a float.

        Examples
        --------
        >>> list(sd.certify(*sd.reference_example()).constants)
        ['b', 'kappa', 'mu', 'nu1', 'nu2', 'rho', 'xi']
        """
        if self.log10_constants is None:
            return None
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
        return (self.constants or {}).get("rho")

    @property
    def xi(self) -> float | None:
        """The theorem's rate of decay, at most `decay_rate`, or None without a proof.

        Examples
        --------
        >>> round(sd.certify(sd.SwitchedSystem(ct.ss(1, 1, 1, 0), delay=1), 9).xi, 3)
        0.5
        """
        return (self.constants or {}).get("xi")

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
        if self._loop is None or self._function is None:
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
        if not self.log10_constants or self._loop is None or self._function is None:
            lack = "Lyapunov function" if self.holds else "proof"
            raise ValueError(f"this certificate has no {lack} to trace. {self.reason}")
        return trace_response(response, self._loop, self._function, self.log10_constants)

    def __repr__(self) -> str:
        if self.holds:
            return f"<Certificate: holds, decay_rate={self.decay_rate:.4g}>"
        return f"<Certificate: does not hold. {self.reason}>"

    def __str__(self) -> str:
        lines = [fill(self.reason, WIDTH)]
        if self.witness is not None:
            lines.append(row("witness", f"x = {self.witness.tolist()}"))
        if self.holds:
            lines += [*(row(*each) for each in self._findings), fill(self._scope, WIDTH)]
        return "\n".join(lines)
