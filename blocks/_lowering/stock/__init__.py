"""The rules of bdsim's own blocks, with a file for each kind."""

from . import alarms, integrators, linear, piecewise, sampled, sources

__all__ = ["alarms", "integrators", "linear", "piecewise", "sampled", "sources"]
