"""Users' Python functions, as signals of the engine.

`reach.py` lists all that a function can read or change. If that is known, `paths.py` calls
it on `symbols.py`, along each of its branches, which gives `expressions.py`. `emission.py`
states those on a builder. Any other function is sampled. Start at `function.py`.
"""

from .function import PythonFunction, Varies
from .places import Place, Snapshot
from .reach import Reach

# All that the layers above may use.
__all__ = ["Place", "PythonFunction", "Reach", "Snapshot", "Varies"]
