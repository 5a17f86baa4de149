"""`certify` and `max_sample_time`: the arguments, and the loop that they describe."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array
from .._base import checks as check
from .._control import (
    Controller,
    PredictorFeedback,
    StateFeedback,
    check_controller,
    read_tracked,
)
from .._model import SwitchedSystem, check_one_delay, signed_gains
from .analysis.obstacles import beyond_the_proof
from .problem.loop import (
    ONE_DELAY,
    CentredLoop,
    Failure,
    about_origin,
    about_set_point,
    check_size,
    without_feedback,
)
from .prove import prove
from .results.certificate import Certificate
from .sample_time import longest_sample_time
from .solver.forms import symmetric

_MOST_REFINE = 256


def certify(
    system: SwitchedSystem,
    gains: ArrayLike | Controller,
    *,
    dt: float | None = None,
    reference: ArrayLike | None = None,
    refine: int | None = None,
    lyapunov: ArrayLike | None = None,
    sign: int = -1,
) -> Certificate:
    """Prove that predictor feedback is exponentially stable.

    Looks for a piecewise quadratic function V that is positive, falls throughout each
    mode's region and band and along any slide, and does not rise at a switch or a tick.
    The solver's answer counts only after a recheck by eigenvalues. Ctrl-C ends the search
    with a warning, and returns the best certificate so far.

    Parameters
    ----------
    system : SwitchedSystem
        Its delay enters the overshoot only: a proof for one delay is a proof for all.
    gains : list of (input, state) arrays, or a controller
        One for each mode, or one for all. A controller brings its gains, `sign` and `dt`.
        Its limits make the claim local. If the proof does not cover it on this plant,
        the certificate fails and says why.
    dt : float, optional
        Prove the loop that is sampled and held at this period, not the continuous one.
    reference : float or (tracked output,) array, optional
        Prove the equilibrium at this set point, as `closed_loop_response` follows it.
    refine : int, optional
        Cut each region into about this many cells, for a rate nearer the true one. Even
        without it, a search that fails goes on with finer cells; 1 prevents that.
    lyapunov : list of (state, state) arrays, optional
        Check these for the continuous loop instead of searching; one for each mode, or
        one for all. For affine terms, give (state + 1, state + 1) arrays that act on
        ``(x, 1)``.
    sign : -1 or 1
        -1 means ``u = -K x``.

    Returns
    -------
    Certificate
        With the largest decay rate that was proved. If it does not hold, the loop is
        unstable only if its `reason` says so.

    Examples
    --------
    >>> system, gains = sd.reference_example()
    >>> round(sd.certify(system, gains).decay_rate, 2)
    0.29
    >>> round(sd.certify(system, gains, refine=4).decay_rate, 1)
    0.7
    >>> sd.certify(system, sd.PredictorFeedback(system, gains, dt=0.01)).holds
    True
    >>> print(sd.certify(system, gains, lyapunov=system.law.matrices).reason)
    These matrices are refused: V does not decrease in mode 0 at the witness...
    """
    check_size(system)
    controller = gains if isinstance(gains, Controller) else None
    dt = None if dt is None else check.number(dt, "dt", positive=True)
    if controller is None:
        loop = about_origin(system, signed_gains(system, gains, sign), dt)
    else:
        _check_beside(controller, system, dt, sign)
        loop = without_feedback(system, controller.dt)
    cells, matrices = _read_refine(refine), _read_matrices(lyapunov, system)
    if matrices is not None and (loop.dt or (cells or 1) > 1):
        raise ValueError(
            "lyapunov is checked for the continuous-time loop and whole regions, so it "
            "takes no dt, controller or refine; drop it, and certify will search"
        )
    if failure := beyond_the_proof(system, controller, reads_outputs=reference is not None):
        return Certificate(loop, False, *failure)
    tracked, limits = read_tracked(None, system), None
    if isinstance(controller, PredictorFeedback | StateFeedback):
        loop = loop._replace(feedback=controller.sign * controller.gains)
        tracked, limits = list(controller.tracked), controller.limits
    centred = (
        loop if reference is None else about_set_point(loop, reference, tracked, limits)
    )
    if isinstance(centred, Failure):
        return Certificate(loop, False, *centred)
    return prove(centred, matrices, cells, limits, interruptible=True)


def max_sample_time(
    system: SwitchedSystem,
    gains: ArrayLike,
    *,
    reference: ArrayLike | None = None,
    sign: int = -1,
) -> float:
    """The longest `dt` at which `certify` proves the sampled loop stable.

    For one mode this is where the loop first loses its stability. For several it is found
    to 3%, and the loop may well be stable beyond it. The decay rate there is near zero, so
    sample several times faster. Ctrl-C returns the longest so far, with a warning.

    Parameters
    ----------
    system, gains, reference, sign
        As for `certify`, with gains and no controller.

    Returns
    -------
    float
        0 if no `dt` is proved, with a warning that gives the reason. ``inf`` if there is
        one mode and every `dt` will do.

    Examples
    --------
    >>> round(sd.max_sample_time(sd.SwitchedSystem(ct.ss(1, 1, 1, 0)), 3), 4)  # ln 2
    0.6931
    """
    check_size(system)
    check_one_delay(system, "max_sample_time", ONE_DELAY)
    if isinstance(gains, Controller):
        raise TypeError(
            "gains must be matrices, got a controller, which has its dt already; pass its "
            ".gains and .sign, or certify it"
        )
    loop: CentredLoop | Failure = about_origin(system, signed_gains(system, gains, sign))
    if reference is not None and isinstance(loop, CentredLoop):
        loop = about_set_point(loop, reference, read_tracked(None, system))
    longest = loop if isinstance(loop, Failure) else longest_sample_time(loop)
    if isinstance(longest, Failure):
        check.warn(f"no sample time is proved, so the result is 0. {longest.reason}")
        return 0.0
    return longest


def _check_beside(
    controller: Controller, system: SwitchedSystem, dt: float | None, sign: int
) -> None:
    """Refuse arguments that contradict the controller's own."""
    check_controller(controller, system)
    check.choice(sign, (-1, 1), "sign")
    if dt not in (None, controller.dt):
        raise ValueError(
            f"dt must be left out with a controller, which has dt={controller.dt:g}, got "
            f"{dt:g}; to try another, pass the controller's .gains"
        )
    if sign not in (-1, getattr(controller, "sign", -1)):
        raise ValueError("sign must be left out with a controller, which has its own")


def _read_refine(refine: Any) -> int | None:
    if refine is None:
        return None
    cells = check.number(refine, "refine", positive=True)
    if cells % 1 or isinstance(refine, bool):
        raise ValueError(
            f"refine must be a whole number of cells, such as 4, got {refine!r}"
        )
    check.at_most(cells, _MOST_REFINE, "refine", "ask for fewer cells")
    return int(cells)


def _read_matrices(lyapunov: Any, system: SwitchedSystem) -> Array | None:
    if lyapunov is None:
        return None
    size = system.nstates
    with suppress(ValueError):  # if ragged, the check below names the mode at fault
        size += np.shape(lyapunov)[-2:] == (size + 1, size + 1)
    return symmetric(check.per_mode(lyapunov, (system.nmodes, size, size), "lyapunov"))
