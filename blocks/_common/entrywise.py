"""Blocks that treat each entry of a signal alike, with a parameter for each or for all."""

from typing import Any

import numpy as np

from swdelay._base import Array
from swdelay._base import checks as check

from .engine_only import EngineOnly


def levels(value: Any, name: str, *, infinite: bool = False) -> Any:
    """A parameter as one number, or as a vector with one for each entry."""
    clean = check.vector(value, None, name, infinite=infinite)
    return float(clean[0]) if clean.size == 1 else clean


def require(holds: Any, name: str, expected: str, value: Any) -> None:
    """Refuse a parameter unless something holds for all of its entries."""
    if not np.all(holds):
        raise ValueError(f"{name} must be {expected}, got {np.asarray(value).tolist()}")


def require_order(low_name: str, low: Any, high_name: str, high: Any) -> None:
    """Refuse two parameters unless the first is at most the second."""
    if np.ndim(low) and np.ndim(high) and len(low) != len(high):
        raise ValueError(
            f"{low_name} and {high_name} must have the same length, got {len(low)} and "
            f"{len(high)}"
        )
    require(
        low <= high, high_name, f"at least {low_name}, {np.asarray(low).tolist()}", high
    )


class Entrywise(EngineOnly):
    """Mixin for such a block. It gives `_at_start`, and gets bdsim's `output`."""

    def _at_start(self, *inputs: Array) -> Array:
        """The output at time 0, from flat inputs."""
        raise NotImplementedError

    def output(self, t: float, inputs: list[Any], x: Any) -> list[Any]:
        name = f"the input of {self.name}"
        signals = [check.array(each, name) for each in inputs]
        flat = self._at_start(*map(np.ravel, signals))
        return [flat.reshape(signals[0].shape) if signals[0].ndim else float(flat[0])]

    def _spread(self, size: int, **parameters: Any) -> list[Array]:
        """Each of the parameters, with a value for each entry of the signal."""
        for name, value in parameters.items():
            if np.size(value) not in (1, size):
                raise ValueError(
                    f"{name} of {self.name} must be one number or one for each of the "
                    f"input's {size} entries, got {np.size(value)}"
                )
        return [np.broadcast_to(np.ravel(value), size) for value in parameters.values()]
