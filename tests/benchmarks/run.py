"""Measure the figures of docs/performance.md, and print them as its tables.

Name some sections to run only those: python tests/benchmarks/run.py ticks start_up
"""

import os
import platform
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

# Each is a file here, with a function `main`.
SECTIONS = [
    "ticks",
    "scaling",
    "start_up",
    "products",
    "delay_systems",
    "other_tools",
    "diagram_speed",
    "large_diagrams",
    "sweeps",
    "nonlinear_diagrams",
    "nonlinear_plant",
    "fits",
    "release",
]

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"no section {sorted(unknown)}; choose from {SECTIONS}")
    # Threads of BLAS would add their waiting to the CPU time.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sys.path.append(str(Path(__file__).parents[1]))  # the tests' diagrams and integrator
    packages = ("numba", "numpy", "control", "bdsim", "pathsim")
    print(f"{os.cpu_count()} cores, Python {platform.python_version()},", end=" ")
    print(", ".join(f"{name} {version(name)}" for name in packages))
    for name in sys.argv[1:] or SECTIONS:
        import_module(name).main()
