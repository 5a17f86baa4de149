"""Certificates of stability, and designs that come with one.

Start at `certify.py`, which chooses between a Lyapunov function and a count of poles. The
folders build on each other in the order solver, problem, analysis, results, design.
"""

from .certify import certify, max_sample_time
from .design.designs import design_gains, design_switching
from .results.certificate import Certificate
from .results.design import Design

# All that the layers above may use.
__all__ = [
    "Certificate",
    "Design",
    "certify",
    "design_gains",
    "design_switching",
    "max_sample_time",
]
