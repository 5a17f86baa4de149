import pytest
from diagrams import CHOSEN


@pytest.fixture(params=["exact", "RK45"])
def solver(request, monkeypatch):
    """The solver of every `run` and `rerun` in a test."""
    monkeypatch.setitem(CHOSEN, "solver", request.param)
    return request.param
