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
    check_reference,
    interface_of,
    read_tracked,
)
from .._model import SwitchedSystem, check_one_delay, signed_gains
from .analysis.obstacles import cause_of_inexact_prediction
from .lyapunov_proof import prove
from .pole_proof import prove_by_poles
from .problem.loop import (
    ONE_DELAY,
    CentredLoop,
    Failure,
    about_origin,
    about_set_point,
    check_size,
    read_set_point,
)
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
    delay: float | tuple[float, float] | None = None,
) -> Certificate:
    """Prove that a loop is exponentially stable.

    Under an exact predictor, it looks for a piecewise quadratic function V that is
    positive, falls throughout each mode's region and band and along any slide, and does
    not rise at a switch or a tick. The solver's answer counts only after a recheck by
    eigenvalues. Ctrl-C ends the search with a warning, and returns the best so far.

    Any other controller, a wrong model or a range of delays is proved by a count of the
    sampled loop's poles. With a law or limits that claim is local, and needs a point of
    rest that is strictly inside one mode and within the limits.

    Parameters
    ----------
    system : SwitchedSystem
        The true plant. Its disturbances are taken to be zero.
    gains : a controller, or list of (input, state) arrays
        Gains, one for each mode or one for all, stand for the exact predictor. A
        controller brings its own `sign` and `dt`. Its limits make the claim local.
    dt : float, optional
        Prove the loop that is sampled and held at this period, not the continuous one.
    reference : float or (tracked output,) array, optional
        Prove the equilibrium at this set point, as `closed_loop_response` follows it.
    refine : int, optional
        Cut each region into about this many cells, for a V with a rate nearer the true
        one. Even without it, a search that fails goes on with finer cells; 1 prevents that.
    lyapunov : list of (state, state) arrays, optional
        Check these for the continuous loop instead of searching; one for each mode, or
        one for all. For affine terms, give (state + 1, state + 1) arrays that act on
        ``(x, 1)``.
    sign : -1 or 1
        -1 means ``u = -K x``.
    delay : (low, high) or float, optional
        Prove it for every constant true delay in this range, in place of the system's,
        while the controller stays as it is. If the inputs' delays differ, they move
        together and this is the shortest. It needs a controller, or `dt`.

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

    A PI controller, for any true delay from 2 to 4:

    >>> lag = sd.SwitchedSystem(ct.tf(2, [10, 1]), delay=3)
    >>> pi = sd.OutputFeedback(ct.tf([0.8, 0.1], [1, 0]), dt=0.1)
    >>> sd.certify(lag, pi, delay=(2, 4)).reason
    'Certified exponentially stable at dt=0.1, by a count of its poles.'
    """
    check_size(system)
    dt = None if dt is None else check.number(dt, "dt", positive=True)
    cells, matrices = _read_refine(refine), _read_matrices(lyapunov, system)
    low, high = _read_delays(delay, system)
    controller = gains if isinstance(gains, Controller) else None
    if controller is not None:
        _check_beside(controller, system, dt, sign)
        dt = controller.dt
    elif delay is not None:
        controller = _predictor(system, gains, dt, sign)
    if matrices is not None and (dt or (cells or 1) > 1):
        raise ValueError(
            "lyapunov is checked for the continuous-time loop and whole regions, so it "
            "takes no dt, controller or refine; drop it, and certify will search"
        )
    if delay is not None:
        system = system.replace(delay=system.delay - np.min(system.delay) + low)
    cause: str | None = "a range of delays"
    if low == high:
        cause = cause_of_inexact_prediction(
            system, controller, reads_outputs=reference is not None
        )
    if cause and controller is not None:
        if reference is not None:
            reference = read_set_point(reference, len(interface_of(controller).tracked))
            check_reference(controller, reference[None])
        return prove_by_poles(system, controller, reference, (low, high), cause)

    tracked, limits, rates = read_tracked(None, system), None, None
    if isinstance(controller, PredictorFeedback | StateFeedback):
        feedback, tracked = controller.sign * controller.gains, list(controller.tracked)
        limits, rates = controller.limits, controller.rate_limits
    else:
        feedback = signed_gains(system, gains, sign)
    if cause:
        return Certificate(
            False,
            f"No certificate: gains alone are not proved with {cause}. Give certify the "
            "controller, such as PredictorFeedback(system, gains, dt).",
        )
    loop = about_origin(system, feedback, dt)
    centred = (
        loop if reference is None else about_set_point(loop, reference, tracked, limits)
    )
    if isinstance(centred, Failure):
        return Certificate(False, *centred)
    return prove(centred, matrices, cells, limits, rates, interruptible=True)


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


def _predictor(
    system: SwitchedSystem, gains: Any, dt: float | None, sign: int
) -> Controller:
    """The controller that gains stand for, once the true delay may differ from its own."""
    if dt is None:
        raise ValueError(
            "delay needs a sampled controller, got gains and no dt; give dt= too, or pass "
            "the controller in place of the gains"
        )
    return PredictorFeedback(system, gains, dt, sign=sign)


def _read_delays(delay: Any, system: SwitchedSystem) -> tuple[float, float]:
    """The lowest and the highest true delay, of the fastest input."""
    ends = check.array(np.min(system.delay) if delay is None else delay, "delay")
    if ends.shape not in ((), (2,)) or not 0 <= ends.flat[0] <= ends.flat[-1]:
        raise ValueError(
            "delay must be one number or a range (low, high), with 0 <= low <= high, got "
            f"{ends.tolist()}"
        )
    return float(ends.flat[0]), float(ends.flat[-1])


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
