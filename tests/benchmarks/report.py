"""Timing jobs in turns, and printing Markdown tables."""

from time import process_time

import numpy as np


def in_turns(*measurements, repeats):
    """The median of each measurement. They take turns, so a busy spell slows them all."""
    return np.median([[measure() for measure in measurements] for _ in range(repeats)], 0)


def cpu_seconds(job):
    start = process_time()
    job()
    return process_time() - start


def seconds(*jobs, repeats=15):
    """The median CPU time of each job."""
    return in_turns(*(lambda job=job: cpu_seconds(job) for job in jobs), repeats=repeats)


def table(*heads):
    print("\n| " + " | ".join(heads) + " |\n" + "| --- " * len(heads) + "|")


def row(*cells):
    texts = (c if isinstance(c, str) else f"{float(f'{c:.3g}'):g}" for c in cells)
    print("| " + " | ".join(texts) + " |", flush=True)
