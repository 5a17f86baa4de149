"""Certificates of stability, and designs that come with one.

Every set and function here is a quadratic form in z = (x, 1). The modules, in the order
in which they build on each other:

    loop        the loop to prove, measured from its equilibrium
    plant       the same in coordinates that do not depend on the user's units
    polyhedra   linear programs: the plane that a polyhedron spans, and gaps in a law
    zones       sets of states, as the S-procedure needs them
    lmi         the solver, and the recheck that does not trust it
    borders     where modes switch, meet and slide, if that can be told
    mesh        finer cells; partition cuts the regions and borders by them
    family      the piecewise quadratic functions that do not rise at a switch
    conditions  what a proof must show; sampled has it for a held command
    search      the largest rate that meets them; refine tries ever finer cells
    one_mode    the exact answer for a loop that does not switch
    witness     states at which a condition fails
    obstacles   reasons not to search; given checks the user's matrices
    constants   the overshoot, and the theorem's constants
    lyapunov    V in the user's units; trace follows it along a response
    prove       from a loop to its certificate; sample_time does it for many a dt
    modelling, gains, switching         the searches of the designs
    certificate, certify, design        what users call and get
"""

from .certificate import Certificate
from .certify import certify, max_sample_time
from .design import Design, design_gains, design_switching

# All that the layers above may use.
__all__ = [
    "Certificate",
    "Design",
    "certify",
    "design_gains",
    "design_switching",
    "max_sample_time",
]
