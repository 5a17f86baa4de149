"""Certificates of stability, and designs that come with one.

Start at `certify.py`. The folders build on each other in the order solver, problem,
analysis, results, design. Their sets and functions are quadratic forms in z = (x, 1).
"""

from .certify import certify, max_sample_time
from .design.designs import Design, design_gains, design_switching
from .results.certificate import Certificate

# All that the layers above may use.
__all__ = [
    "Certificate",
    "Design",
    "certify",
    "design_gains",
    "design_switching",
    "max_sample_time",
]
