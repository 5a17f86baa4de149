"""Pictures of diagrams, made in the order of these files.

    reading    the blocks and wires as the user made them, into the types of `graph`
    faces      what each kind of block shows, from `glyphs` and `captions`
    sizes      how large that makes it
    columns    which wires are feedback, and each block's column and direction
    stacking   what lies above what, for few crossings
    rows       the heights, for straight wires
    routing    the wires between two columns
    layout     all of those, for each connected part
    painting   the result, on matplotlib axes

It is Sugiyama's layered method, with ports, and with one tree of wires for each signal.
"""

from .painting import draw, notebook_picture

__all__ = ["draw", "notebook_picture"]
