"""What a second core gives a sweep."""

from report import row, table
from sweep_speedup import GRID, SHORT, seconds


def main():
    table("Sweep", "Seconds on one core", "Speed-up by two threads", "By two processes")
    for label, grid in (("10 by 10", SHORT), ("30 by 30", GRID)):
        one, threads, processes = seconds(grid, {}, {"n_threads": 2}, {"n_jobs": 2})
        row(label, one, one / threads, one / processes)
