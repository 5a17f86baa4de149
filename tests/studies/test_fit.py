"""fit_model, on logs that SciPy and closed forms make."""

import io
import re
from datetime import datetime, timedelta

import control as ct
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from scipy.optimize import curve_fit

import swdelay as sd

T = np.arange(200.0)
STEP = 30 + 10 * (T >= 10)


def lag_step(t, gain=2, lag=25, delay=7.5, level=50):
    return level + 10 * gain * (1 - np.exp(-np.maximum(t - 10 - delay, 0) / lag))


def numbers(fit):
    return [fit.gain, *fit.time_constants, fit.delay]


def superposed(t, u, lags, delay, integrator):
    """A sum of step responses, each from SciPy's partial fractions."""
    poles = [-1 / lag for lag in lags] + [0] * (1 + integrator)
    residues, poles, _ = signal.residue([1 / np.prod(lags)], np.poly(poles), tol=1e-9)
    moves = np.diff(u, prepend=u[0])
    since = np.maximum(t[:, None] - t[moves != 0] - delay, 0)
    powers = [np.sum(poles[:k] == pole) for k, pole in enumerate(poles)]
    terms = zip(residues, poles, powers, strict=True)
    return sum(r * since**n * np.exp(p * since) for r, p, n in terms) @ moves[moves != 0]


def random_log(seed):
    rng = np.random.default_rng(seed)
    order, integrator = rng.integers(1, 3), rng.random() < 0.3
    t = np.cumsum(rng.uniform(0.5, 1.5, 400))
    period = rng.uniform(15, 80)
    u = [
        t > t[5],
        (t > t[5]) & (t < t[5] + period),
        t % period > period / 2,
        np.sin(2 * np.pi * t / period),
        np.repeat(rng.normal(size=50), 8),
    ][rng.integers(5)].astype(float)
    lags = rng.uniform(4, 40) * np.array([1, rng.uniform(0.2, 0.8)])[:order]
    gain, delay = rng.choice([-3, 0.02]), rng.uniform(0, 150)
    y = 7 + gain * superposed(t, u, lags, delay, integrator)
    return t, u, y, {"order": order, "integrator": integrator}, [gain, *lags, delay]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_it_finds_the_true_model_under_any_input(seed):
    t, u, y, form, truth = random_log(seed)
    assert numbers(sd.fit_model(t, u, y, **form)) == pytest.approx(truth, rel=1e-4)


def test_two_equal_lags():
    since = np.maximum(T - 14.2, 0) / 15
    fit = sd.fit_model(T, STEP, 5 * (1 - (1 + since) * np.exp(-since)), order=2)
    assert numbers(fit) == pytest.approx([0.5, 15, 15, 4.2], rel=1e-2)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("integrator", [False, True])
def test_the_system_replays_the_log_in_its_own_units(order, integrator):
    u = STEP - 25 * (T >= 90)
    y = 50 + 0.3 * superposed(T, u, [20, 6][:order], 7.5, integrator)
    log = pd.DataFrame({"valve": u, "tank.level": y})
    fit = sd.fit_model(
        T, log["valve"], log["tank.level"], order=order, integrator=integrator
    )
    rest = 50 * np.eye(fit.system.nstates)[0]
    run = sd.open_loop_response(fit.system, T, u, rest, input_history=30)
    np.testing.assert_allclose(run.x[0], y, atol=1e-4)
    np.testing.assert_allclose(run.outputs, y, atol=1e-4)
    assert (run.input_labels, run.output_labels) == (["valve"], ["tank_level"])


def test_estimates_and_standard_errors_are_curve_fits():
    y = lag_step(T) + np.random.default_rng(1).normal(0, 0.3, len(T))
    best, covariance = curve_fit(lag_step, T, y, [2, 25, 7.5, 50])
    fit = sd.fit_model(T, STEP, y)
    assert numbers(fit) == pytest.approx(best[:3], rel=1e-4)
    assert fit.rms == pytest.approx(np.std(y - lag_step(T, *best)))
    printed = [float(error) for error in re.findall(r"\+- (\S+)", str(fit))]
    assert printed == pytest.approx(np.sqrt(np.diag(covariance))[:3], rel=0.2)


def test_a_model_that_is_too_simple_still_starts_at_the_resting_readings():
    u = np.r_[0, np.ones(199)]
    y = 20 + superposed(T, u, [30, 10], 0, False)
    fit = sd.fit_model(T, u, y)
    mode = fit.system.modes[0]
    assert -fit.system.offsets.item() / mode.A.item() == pytest.approx(20)


START = datetime(2024, 3, 31, 0, 58)  # Europe's clocks go forward two minutes later
STAMPS = pd.Series(pd.date_range(START, periods=len(T), freq="s"))
TIMES = {
    "epoch": T + 1.7e9,
    "unsigned": T.astype(np.uint8),
    "float32": T.astype(np.float32),
    "column": T[:, None],
    "stamps": STAMPS,
    "index": pd.DatetimeIndex(STAMPS),
    "zone": STAMPS.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris"),
    "datetimes": [START + timedelta(seconds=t) for t in T],
    "durations": STAMPS - STAMPS[0],
    "text": STAMPS.astype(str),
    "slashes": STAMPS.dt.strftime("%Y/%m/%d %H:%M:%S"),
    "clock": STAMPS.dt.strftime("%H:%M:%S"),
    "times of day": STAMPS.dt.time,
    "missing stamps": STAMPS.mask(T % 50 == 0),
    "nullable": pd.Series(T).astype("Int64").mask(T == 70),
}


@pytest.mark.parametrize("kind", TIMES)
def test_time_as_loggers_write_it(kind):
    fit = sd.fit_model(TIMES[kind], STEP, lag_step(T))
    assert numbers(fit) == pytest.approx([2, 25, 7.5])


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_units_do_not_matter(unit):
    fit = sd.fit_model(T * unit, STEP / unit, lag_step(T) / unit)
    assert numbers(fit) == pytest.approx([2, 25 * unit, 7.5 * unit])


def test_gaps_repeats_and_a_log_written_newest_first():
    rows = [
        f"{t},{u if t in (0, 10) else ''},{y if t % 7 else ' '}"
        for t, u, y in zip(T, STEP, lag_step(T), strict=True)
    ]
    rows[10:10] = ["10,30,50", ",,"]
    log = pd.read_csv(io.StringIO("\n".join(["t,u,y", *rows])))
    for each in (log, log[::-1], log.convert_dtypes()):
        assert numbers(sd.fit_model(each.t, each.u, each.y)) == pytest.approx([2, 25, 7.5])
    masked = np.ma.masked_equal(np.where(T == 40, -999, lag_step(T)), -999)
    assert numbers(sd.fit_model(T, T >= 10, masked)) == pytest.approx([20, 25, 7.5])


def test_a_step_at_the_first_row_needs_the_input_before_it():
    t, u, y = T[10:], STEP[10:], lag_step(T[10:])
    with pytest.raises(ValueError, match=r"never changes from 40.*input_history"):
        sd.fit_model(t, u, y)
    assert numbers(sd.fit_model(t, u, y, input_history=30)) == pytest.approx([2, 25, 7.5])


NOISE = np.random.default_rng(0).normal(0, 0.05, len(T))


def changed(column, row, value):
    return [value if k == row else entry for k, entry in enumerate(column)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": 3}, "order must be 1 or 2"),
        ({"outputs": lag_step(T)[1:]}, "got 200, 200 and 199"),
        ({"outputs": np.c_[T, T]}, "outputs must be one column"),
        ({"outputs": T * np.nan}, "outputs has no value"),
        ({"outputs": 0 * T}, "outputs never changes"),
        ({"outputs": changed(T, 3, np.inf)}, "finite, got inf in row 3"),
        ({"outputs": changed(T, 3, "ERR")}, "'ERR' in row 3.*coerce"),
        ({"outputs": changed(T, 3, "1,234")}, "what the comma means"),
        ({"time": STAMPS.dt.strftime("%d/%m/%Y %X")}, "to_datetime"),
        ({"time": changed(STAMPS.astype(str), 9, "01:00:00")}, "stamps of one kind"),
        ({"time": T % 150}, "goes back by 149 in row 150"),
        ({"inputs": T > 196}, "too short: a fit needs"),
        ({"outputs": lag_step(T, 200, 5000) + NOISE}, "too short to tell the lag"),
        ({"outputs": np.maximum(T - 20, 0)}, "integrator=True"),
    ],
)
def test_a_log_that_cannot_be_fitted_is_refused_with_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        sd.fit_model(**{"time": T, "inputs": STEP, "outputs": lag_step(T)} | arguments)


RINGING = ct.forced_response(ct.tf(1, [25, 0.5, 1]), T, STEP - 30).outputs


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (changed(lag_step(T), 120, -999), "-999 in row 120"),
        (NOISE, "lost in its noise"),
        (lag_step(T, gain=0.1).round(), "the sensor's resolution"),
        (RINGING, "the model misses"),
        (lag_step(T, lag=200) + NOISE, "extrapolated"),
    ],
)
def test_a_doubtful_fit_warns(outputs, message):
    with pytest.warns(UserWarning, match=message):
        sd.fit_model(T, STEP, outputs)


def test_the_plot_shows_the_readings_the_model_and_the_input():
    top, middle, bottom = sd.fit_model(T + 500, STEP, lag_step(T)).plot()
    for line in top.lines:
        t, y = line.get_data()
        np.testing.assert_allclose(y, lag_step(t - 500), atol=1e-5)
    assert len(top.lines) == 2 and abs(middle.lines[0].get_ydata()).max() < 1e-5
    t, u = bottom.lines[0].get_data()
    assert u.tolist() == (30 + 10 * (t >= 510)).tolist()
