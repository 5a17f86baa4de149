"""One law of each kind, for the tests and the benchmark of the proofs."""

import numpy as np

import swdelay as sd


def law_of_kind(kind, band, forms, rows, levels, corner=(0, 0)):
    """Built from definite forms, two rows, and sorted levels of either sign."""
    signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    return {
        "max": lambda: sd.MaxQuadratic(forms, band),
        "min": lambda: sd.MinQuadratic(forms, band),
        "threshold": lambda: sd.Threshold(rows[0], levels, band),
        "ellipsoidal": lambda: sd.Ellipsoidal(forms[0], np.exp(levels), band),
        "quadrants": lambda: sd.Polyhedral(
            [(s[:, None] * rows, s * corner) for s in signs], band
        ),
        "overlap": lambda: sd.Polyhedral([(rows[:1], [1.0]), (-rows[:1], [-0.5])], band),
    }[kind]()
