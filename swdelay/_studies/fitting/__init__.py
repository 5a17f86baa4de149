"""A model from a log: read the columns, search for the model, judge it and report."""

from .fit import fit_model

__all__ = ["fit_model"]
