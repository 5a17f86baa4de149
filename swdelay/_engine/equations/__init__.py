"""A flow described as equations, and the two forms in which the engine runs them.

A `Builder` states them as `nodes`. `parts` has the guards of the nodes that switch.
`recording` writes them on a tape, which takes anything. `matrices` multiplies out each
combination of affine ones, which can then take long jumps.
"""
