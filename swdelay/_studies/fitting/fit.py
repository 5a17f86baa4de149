"""Fit lags and a dead time to a log, and say when the log cannot support them."""

import numpy as np
from numpy.typing import ArrayLike

from ..._base import checks as check
from .log import Log, read_log
from .result import ModelFit
from .search import Estimate, best_estimate, standard_errors


def fit_model(
    time: ArrayLike,
    inputs: ArrayLike,
    outputs: ArrayLike,
    *,
    order: int = 1,
    integrator: bool = False,
    input_history: float | None = None,
) -> ModelFit:
    """Fit a gain, one or two lags and a dead time to a log that starts at rest.

    The model is ``gain exp(-delay s) / (lag s + 1)``, from the input's change to the
    output's. The fit is by least squares, over every dead time that the log could show.
    The output's level at rest is fitted too. Where the model's error outweighs the
    noise, it is the mean of the readings from before the input moves.

    Parameters
    ----------
    time : (row,) array or pandas column
        Numbers in any unit, which the model then has, or time stamps, which give
        seconds. They may be uneven, and may repeat.
    inputs : (row,) array or pandas column
        Any signal. It is held from each row to the next, and over missing entries.
    outputs : (row,) array or pandas column
        Missing readings are left out.
    order : 1 or 2
        The number of lags.
    integrator : bool
        Divide the model by s, as for a level or a position. The gain is then a rate.
    input_history : float, optional
        The input before the log. By default, its first value.

    Returns
    -------
    ModelFit
        Print it for a report with standard errors. It has ``.gain``,
        ``.time_constants``, ``.delay``, ``.rms``, ``.plot()``, and ``.system`` for the
        controllers.

    Raises
    ------
    ValueError
        If the input never changes, or the log is too short to tell lag from gain. A
        doubtful fit gives a warning.

    Examples
    --------
    >>> time = np.arange(100.0)
    >>> power = 10 * (time >= 5)
    >>> temperature = 20 + 30 * (1 - np.exp(-np.maximum(time - 7.5, 0) / 12))
    >>> fit = sd.fit_model(time, power, temperature)
    >>> print(f"{fit.gain:.3f} {fit.time_constants[0]:.3f} {fit.delay:.3f}")
    3.000 12.000 2.500
    """
    check.choice(order, (1, 2), "order")
    check.choice(integrator, (False, True), "integrator")
    log = read_log(time, inputs, outputs, input_history)
    estimate = best_estimate(log, int(order), bool(integrator))
    errors = standard_errors(log, estimate)[1:]
    if doubt := _doubt(log, estimate, errors[0]):
        check.warn(doubt)
    return ModelFit(log, estimate, errors)


def _doubt(log: Log, estimate: Estimate, gain_error: float) -> str | None:
    """The main reason not to trust the fit. Raises if the log holds no gain at all."""
    misses, curve = abs(estimate.residuals), log.readings - estimate.residuals
    worst = misses.argmax()
    if misses[worst] > max(20 * np.median(misses), np.ptp(curve) / 2):
        return (
            f"outputs has {log.readings[worst]:g} in row {log.rows[worst]}, where the "
            f"model has {curve[worst]:.4g}, and that pulls the whole fit; if it is a "
            "sensor's fault, make it NaN"
        )
    coarse = len(np.unique(log.readings)) <= 3
    if coarse or len(curve) * curve.var() < 25 * estimate.white_variance:
        cause = "the sensor's resolution" if coarse else "its noise"
        return (
            f"the output's response is lost in {cause}, so the fit means little; the log "
            "may be too short, or the input's step too small"
        )

    watched, lag = log.span - estimate.delay, estimate.lags[0]
    if watched < lag / 10 or (watched < 1.5 * lag and gain_error > abs(estimate.gain) / 2):
        mend = "log until the output's slope is steady"
        if not estimate.integrator:
            mend = "log until it levels off, or pass integrator=True if it never would"
        raise ValueError(
            "the log is too short to tell the lag from the gain: it follows the output's "
            f"response for only {watched:.3g}, and that shows just their ratio; {mend}"
        )
    missed = (misses @ misses / len(misses) - estimate.white_variance) / log.readings.var()
    if missed > 0.05 and estimate.effective_variance > 4 * estimate.white_variance:
        return (
            f"the model misses {missed:.0%} of the output's variance, beyond its noise; "
            "see .plot(), check that the log starts at rest, and try another order or "
            "integrator"
        )
    if watched < 1.5 * lag:
        return (
            f"the log is short: it follows the output's response for {watched:.3g}, "
            f"against a lag of {lag:.3g}, so the gain and the lag are extrapolated; log "
            "for three lags or more"
        )
    return None
