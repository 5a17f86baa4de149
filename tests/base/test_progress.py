import io
import sys

import control as ct
import pytest
from ipykernel.iostream import OutStream

import swdelay as sd
from swdelay._base import Progress, progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(OutStream):
    """A kernel's stream, with no kernel behind it."""

    def __init__(self):
        pass

    def close(self):
        pass


def long_run():
    system, gains = sd.reference_example()
    sd.closed_loop_response(system, sd.PredictorFeedback(system, gains, 1e-4), 10, [2, -1])


def margin():
    integrator = sd.SwitchedSystem(ct.ss(0, 1, 1, 0))
    sd.delay_margin(integrator, sd.StateFeedback(integrator, 1, dt=0.1), 1)


JOBS = {
    "sweep": lambda: sd.sweep(lambda a: a, {"a": [1, 2]}),
    "delay margin": margin,
    "simulating": long_run,
    "design_gains": lambda: sd.design_gains(sd.SwitchedSystem(ct.ss(1, 1, 1, 0)), 1),
}


@pytest.mark.parametrize("kind", [Terminal, io.StringIO])
@pytest.mark.parametrize("job", JOBS)
def test_a_bar_shows_on_a_terminal_and_not_in_a_log(job, kind, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(sys, "stderr", kind())
    JOBS[job]()
    written = sys.stderr.getvalue()
    assert job in written if kind is Terminal else "\r" not in written


def test_a_notebook_is_watched_and_a_missing_stream_is_not():
    closed = io.StringIO()
    closed.close()
    assert progress._is_watched(Notebook())
    assert not progress._is_watched(None) and not progress._is_watched(closed)


def test_a_short_job_shows_nothing(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with Progress("quick") as report:
        report(0)
        report(1)
    assert sys.stderr.getvalue() == ""
