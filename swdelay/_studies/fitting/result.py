"""A fitted model: its numbers, its system, its report and its picture."""

from typing import Any

import control as ct
import numpy as np

from ..._base import Array
from ..._model import SwitchedSystem
from ..._runs import Curve, plot_panels
from .log import Log
from .search import Estimate

_CURVE_POINTS = 1000


class ModelFit:
    """What `fit_model` returns. It prints each value with its standard error.

    Those errors allow for residuals that drift together. They cannot tell how the plant
    behaves outside the range of the log.

    Attributes
    ----------
    gain : float
        The output's change for each unit of input, or its rate with an integrator.
    time_constants : (order,) array
        Slowest first.
    delay : float
    rms : float
        The root mean square of the readings less the model.
    system : SwitchedSystem
        In the log's own units, with no shift of the origin. Its first state is the
        output, and any others are its derivatives, so at rest it is ``[output, 0]``.
    """

    def __init__(self, log: Log, estimate: Estimate, errors: Array) -> None:
        self._log, self._estimate, self._errors = log, estimate, errors
        self.gain = estimate.gain
        self.time_constants = estimate.lags.copy()
        self.delay = estimate.delay
        self.rms = float(np.sqrt(np.mean(estimate.residuals**2)))
        self.system = _system(log, estimate)

    def plot(self, ax: Any = None) -> Any:
        """Draw the readings with the model, what it misses, and the input.

        Parameters
        ----------
        ax : three matplotlib axes, optional

        Returns
        -------
        array of the three axes
        """
        log, estimate = self._log, self._estimate
        times = np.union1d(log.move_times, np.linspace(0, log.times[-1], _CURVE_POINTS))
        latest = np.searchsorted(log.move_times, times, side="right")
        inputs = log.history + np.r_[0, log.moves][latest]
        times, inputs = np.r_[0, times], np.r_[log.history, inputs]  # shows a step at 0
        panels = {
            log.output_name: [Curve("model", estimate.outputs(log, times))],
            "reading - model": [],
            log.input_name: [Curve(log.input_name, inputs, held=True)],
        }
        ax = plot_panels(log.origin + times, panels, ax)
        top, middle, bottom = np.ravel(ax)
        dots = {"color": "0.55", "markersize": 3, "zorder": 1}
        top.plot(log.origin + log.times, log.readings, ".", label="readings", **dots)
        few = len(log.times) <= 5 * _CURVE_POINTS  # finding room among many takes seconds
        top.legend(loc="best" if few else "lower right", fontsize="small")
        middle.plot(log.origin + log.times, estimate.residuals, ".", **dots)
        middle.axhline(0, color="C0")
        for axes in (top, middle, bottom):
            axes.margins(x=0.02)  # keeps a step at the first row off the frame
        bottom.get_legend().remove()
        bottom.set_xlabel(f"time ({log.unit})" if log.unit else "time")
        return ax

    def __repr__(self) -> str:
        log, estimate = self._log, self._estimate
        lags = ["lag"] if len(estimate.lags) == 1 else ["lag1", "lag2"]
        factors = [f"({lag} s + 1)" for lag in lags]
        if estimate.integrator:
            factors.insert(0, "s")
        below = factors[0] if len(factors) == 1 else f"({' '.join(factors)})"
        rows = zip(
            ["gain", *lags, "delay"],
            [self.gain, *self.time_constants, self.delay],
            self._errors,
            ["", *[log.unit] * (len(lags) + 1)],
            strict=True,
        )
        return "\n".join(
            [
                f"From {log.input_name} to {log.output_name}: gain exp(-delay s) / {below}",
                *(f"  {n:6}{v:10.4g} +- {e:.2g} {unit}".rstrip() for n, v, e, unit in rows),
                f"At rest, {log.output_name} is {estimate.level:.4g} with "
                f"{log.input_name} at {log.history:g}.",
                f"The rms error is {self.rms:.3g}, over {len(log.times)} readings.",
            ]
        )


def _system(log: Log, estimate: Estimate) -> SwitchedSystem:
    """The model as one differential equation in the output."""
    poles = list(-1 / estimate.lags)
    if estimate.integrator:
        poles.append(0)
    size = len(poles)
    A, B = np.eye(size, k=1), np.zeros((size, 1))
    A[-1], B[-1] = -np.poly(poles)[:0:-1], estimate.gain / estimate.lags.prod()
    offsets = -A[:, 0] * estimate.level - B[:, 0] * log.history
    output = log.output_name
    states = [output, f"{output} rate", f"{output} acceleration"][:size]
    names = {"states": states, "inputs": [log.input_name], "outputs": [output]}
    mode = ct.ss(A, B, np.eye(1, size), 0, dt=0, **names)
    return SwitchedSystem(mode, delay=estimate.delay, offsets=[offsets])
