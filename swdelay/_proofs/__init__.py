"""Certificates of stability, and designs that come with one.

Every set and function here is a quadratic form in z = (x, 1). The modules, in the order
in which they build on each other:

    plant       the system in coordinates that do not depend on the user's units
    polyhedra   linear programs: the plane that a polyhedron spans, and gaps in a law
    zones       sets of states, as the S-procedure needs them
    lmi         the solver, and the recheck that does not trust it
    borders     where modes switch, meet and slide, if that can be told
    family      the piecewise quadratic functions that do not rise at a switch
    search      the conditions of a proof, and the largest rate that meets them
    witness     states at which a condition fails
    constants   the theorem's constants
    trace       the proof's signals along a response
    certificate, certify, design, gains, switching      what users call and get
"""

from .certificate import Certificate
from .certify import certify
from .design import Design, design_gains, design_switching

# All that the layers above may use.
__all__ = ["Certificate", "Design", "certify", "design_gains", "design_switching"]
