"""Redraw every figure of the manual."""

import os
import subprocess
import sys
from pathlib import Path

for script in sorted(Path(__file__).parent.glob("draw_*.py")):
    print(script.name, flush=True)
    subprocess.run(
        [sys.executable, script], check=True, env=os.environ | {"MPLBACKEND": "Agg"}
    )
