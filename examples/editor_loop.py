"""Run a loop that was drawn in bdedit, bdsim's editor.

To open it there, install PySide6, and name the package that holds the blocks:

    BDSIMPATH=swdelay bdedit editor_loop.bd

A parameter that starts with "=" is a Python expression in the names given below.
"""

from pathlib import Path

from bdsim import bdload

import swdelay as sd
from swdelay.blocks import BDSim

system, gains = sd.reference_example()

sim = BDSim()
bd = sim.blockdiagram()
# The editor has no clock block, so the clock is one of the names.
names = {"system": system, "gains": gains, "x0": [2, -1], "clock": bd.clock(0.01)}
bdload(bd, Path(__file__).with_suffix(".bd"), globalvars=names, allow_eval=True)
bd.compile()
out = sim.run(bd, T=10)
print("final state:", out.x[-1])
