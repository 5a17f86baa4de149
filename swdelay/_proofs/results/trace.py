"""The signals of the proof, along a response."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from ..._base import Array
from ..._base import checks as check
from ..._model import TIME_ROUNDING, check_one_delay, split
from ..._runs import SwitchedResponse, per_mode_product, run_details
from ..problem.loop import CentredLoop
from .lyapunov import Lyapunov

_FEWEST_POINTS = 10  # in one delay of an ideal response, for its integrals


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """The signals of the proof along a run. `Certificate.trace` makes it.

    Attributes
    ----------
    theta : (point,) array
        The response's times, one delay earlier.
    W : (input, point) array
        The backstepping variable at `theta`: the command, less the feedback of the
        state that the plant has one delay later.
    time : (time,) array
        The response's times but for its last delay, as the proof looks that far ahead.
    functional, functional_bound : (time,) arrays
        The Lyapunov functional, and its first value times ``exp(-mu t)``. For a sampled
        loop it is V of the prediction, and ``mu`` is twice the decay rate.
    norm, norm_bound : (time,) arrays
        ``|X| + |U|``, and its first value times ``rho exp(-xi t)``. ``|U|`` is the L2
        norm of the commands of the last delay.

    Examples
    --------
    >>> system, gains = sd.reference_example()
    >>> controller = sd.PredictorFeedback(system, gains, dt=0.01)
    >>> response = sd.closed_loop_response(system, controller, 5, [2, -1])
    >>> trace = sd.certify(system, gains).trace(response)
    >>> trace.W.shape, trace.functional.shape
    ((1, 501), (401,))
    >>> bool(abs(trace.W[:, trace.theta >= 0]).max() < 1e-9)
    True
    """

    theta: Array
    W: Array
    time: Array
    functional: Array
    functional_bound: Array
    norm: Array
    norm_bound: Array

    def __repr__(self) -> str:
        first, last = self.time[[0, -1]]
        return f"<Trace: {len(self.time)} points from t = {first:g} to {last:g}>"

    def plot(self, ax: Any = None) -> Any:
        """Draw W, the functional and the norm with their bounds.

        Parameters
        ----------
        ax : three matplotlib axes, optional
            By default, those of a new figure.

        Returns
        -------
        (3,) array of axes

        Examples
        --------
        >>> system, gains = sd.reference_example()
        >>> response = sd.ideal_response(system, gains, 5, [2, -1])
        >>> len(sd.certify(system, gains).trace(response).plot())
        3
        """
        if ax is None:
            _, ax = plt.subplots(3, sharex=True, figsize=(6.4, 6.2), layout="constrained")
        if np.size(ax) != 3:
            raise ValueError(
                f"ax must be three axes, got {np.size(ax)}; use plt.subplots(3)[1]"
            )
        top, middle, bottom = np.ravel(ax)
        top.plot(self.theta, self.W.T, drawstyle="steps-post")
        top.set_ylabel("backstepping\nvariable $W(t)$")
        dashed = {"color": "black", "linestyle": "--", "linewidth": 1}
        middle.plot(self.time, self.functional, label="$V(t)$")
        middle.plot(self.time, self.functional_bound, label=r"$V(0)e^{-\mu t}$", **dashed)
        middle.set(ylabel="functional", yscale="log" if self.functional.any() else "linear")
        middle.legend(loc="lower left", fontsize="small")
        bottom.plot(self.time, self.norm, label="$N(t)$")
        bottom.plot(self.time, self.norm_bound, label=r"$\rho N(0)e^{-\xi t}$", **dashed)
        bottom.set(xlabel="time $t$", ylabel=r"norm $|X| + \Vert U \Vert$")
        bottom.set(yscale="log" if self.norm.any() else "linear")
        bottom.legend(loc="center right", fontsize="small")
        for axes in (top, middle, bottom):
            axes.margins(x=0)
            axes.grid(True, alpha=0.3)
        return np.ravel(ax)


def trace_response(
    response: SwitchedResponse,
    loop: CentredLoop,
    V: Lyapunov,
    log10_constants: dict[str, float],
) -> Trace:
    """The trace of a response, for the parts of a certificate that holds."""
    _check_response(loop, response)
    run = run_details(response)
    delay, elapsed, modes = loop.delay, response.t - response.t[0], response.modes
    states = np.asarray(response.x).T - loop.centre
    # The prediction made at theta is the state at theta + delay, so it is read from the
    # plant itself. A predictor that is wrong then shows up as a W that is not zero.
    arriving = run.arriving - loop.command
    W = arriving - per_mode_product(loop.feedback, modes, states) - loop.biases[modes]

    known = elapsed + delay <= elapsed[-1] + _slack(response)
    t, x = elapsed[known], states[known]
    log = {name: value * np.log(10) for name, value in log10_constants.items()}
    with np.errstate(divide="ignore", over="ignore"):
        if loop.dt is None:
            stored = np.exp(log["b"] + _log_energy(W, elapsed, t, delay, weighted=True))
            functional, fall = V(x, modes[known]) + stored, np.exp(log["mu"])
        else:
            assert run.predictions is not None
            ahead = run.predictions.T[known] - loop.centre
            switches = np.searchsorted(
                response.switch_times, response.t[known] + delay, "right"
            )
            functional = V(ahead, run.mode_sequence[switches])
            fall = 2 * np.exp(log["xi"])
        effort = np.exp(_log_energy(arriving, elapsed, t, delay, weighted=False) / 2)
        norm = np.linalg.norm(x, axis=1) + effort
        norm_bound = np.exp(log["rho"] + np.log(norm[0]) - np.exp(log["xi"]) * t)
        bound = np.exp(np.log(functional[0]) - fall * t)
    return Trace(
        response.t - delay, W.T, response.t[known], functional, bound, norm, norm_bound
    )


def _slack(response: SwitchedResponse) -> float:
    return TIME_ROUNDING * (abs(response.t).max() + run_details(response).system.delay)


def _log_energy(
    rows: Array, edges: Array, times: Array, delay: float, *, weighted: bool
) -> Array:
    """ln of the integral of |rows|^2 on each [t, t + delay], maybe weighted by exp(s - t).

    Row k is held from edges[k]. A difference of running totals would lose a small window
    after a large one, so each is the end of one delay-long block plus the next's start.
    """
    if delay == 0:
        return np.full(len(times), -np.inf)
    blocks = delay * np.arange(int(times[-1] / delay) + 4)
    cuts = np.unique(np.r_[edges, times + delay, blocks])
    widths = np.diff(cuts)
    held_rows = rows[np.searchsorted(edges, cuts[:-1] + widths / 2, "right") - 1]
    cells = np.log((held_rows**2).sum(axis=1))
    cells += cuts[1:] + np.log(-np.expm1(-widths)) if weighted else np.log(widths)
    heads, tails = np.full((2, len(cuts)), -np.inf)
    for first, last in pairwise(np.searchsorted(cuts, blocks)):
        heads[first + 1 : last + 1] = np.logaddexp.accumulate(cells[first:last])
        tails[first:last] = np.logaddexp.accumulate(cells[first:last][::-1])[::-1]
    seams = blocks[np.searchsorted(blocks, times, "right")]
    beyond = np.where(
        times + delay > seams, heads[np.searchsorted(cuts, times + delay)], -np.inf
    )
    total = np.logaddexp(tails[np.searchsorted(cuts, times)], beyond)
    return total - times if weighted else total


def _check_response(loop: CentredLoop, response: SwitchedResponse) -> None:
    mend = "use closed_loop_response or ideal_response"
    check.instance(response, SwitchedResponse, "response", mend)
    run = run_details(response)
    if run.dt is None and not run.ideal:
        raise ValueError(f"response must be of a closed loop, got an open one; {mend}")
    check_one_delay(run.system, "trace", "certify the system that was run")
    if loop.dt not in (None, run.dt) or (loop.dt and run.predictions is None):
        raise ValueError(
            f"response must be of state feedback that is sampled at dt={loop.dt:g}, like "
            "the loop of this certificate; certify the controller that was run"
        )
    mine, its = (
        (s.nmodes, s.nstates, s.ninputs, s.delay) for s in (loop.system, run.system)
    )
    if mine != its:
        raise ValueError(
            f"response must be of a system with (modes, states, inputs, delay) = {mine}, "
            f"got {its}; certify the system that was run"
        )
    times, delay = response.t, mine[-1]
    if times[-1] - times[0] < delay - _slack(response):
        raise ValueError(
            f"response must last at least the delay of {delay:g}, because the functional "
            f"looks that far ahead, got {times[-1] - times[0]:g}; run it for longer"
        )
    if run.dt is not None:
        ticks, rest = split(times, run.dt, times[0])
        if (
            rest[:-1].any()
            or (ticks[:-1] != np.arange(len(times) - 1)).any()
            or ticks[-1] >= len(times)
        ):
            raise ValueError(
                "response must have one point for each tick; give closed_loop_response a "
                "final time as its timepts"
            )
    elif delay and np.diff(times).max() > delay / _FEWEST_POINTS + _slack(response):
        raise ValueError(
            f"response must have at least {_FEWEST_POINTS} points in each delay, got a "
            f"step of {np.diff(times).max():g} in a delay of {delay:g}; use finer timepts"
        )
