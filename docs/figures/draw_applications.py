"""Draw the figures of docs/applications.md, by running the examples."""

import runpy
from pathlib import Path

HERE = Path(__file__).resolve().parent

for name in ("car_following", "epidemic", "networked_loop", "pade_or_exact"):
    example = runpy.run_path(str(HERE.parents[1] / "examples" / f"{name}.py"))
    example["figure"].savefig(HERE / f"{name}.png", dpi=100)
