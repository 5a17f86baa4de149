"""The names of signals: picking by them, and carrying them through algebra."""

from typing import Any

import numpy as np

from . import formulas
from .formulas import Formula, Operation


def picked(key: Any, labels: list[str], kind: str) -> list[int]:
    """The numbers of the signals that a name, a number, a slice or a list stands for."""
    if isinstance(key, slice):
        numbers = list(range(len(labels))[key])
    else:
        listed = list(key) if isinstance(key, list | tuple | np.ndarray) else [key]
        known = (*labels, *range(-len(labels), len(labels)))
        fits = all(k in known for k in listed)
        numbers = [labels.index(k) if k in labels else int(k) for k in listed if fits]
    if not numbers:
        raise IndexError(f"the {kind} must be among {labels} or their numbers, got {key!r}")
    return numbers


def joined_names(operation: Operation, left: Any, right: Any, result: Formula) -> list[Any]:
    """The inputs' and the outputs' names in a result, or None where they have none."""

    def names(system: Any, kind: str) -> list[str]:
        labels = getattr(system, f"{kind}_labels", [])
        letter = "u" if kind == "input" else "y"
        return [] if labels == [f"{letter}[{k}]" for k in range(len(labels))] else labels

    def only_passes_on(system: Any) -> bool:  # a number or a pure delay renames nothing
        return np.isscalar(system) or getattr(system, "nstates", None) == 0

    found = []
    for kind, size in zip(("input", "output"), result.shape[::-1], strict=True):
        first, second = names(left, kind), names(right, kind)
        if operation is formulas.DIAGONAL:
            labels = first + second
        elif operation is formulas.PRODUCT and kind == "input":
            labels = second or (first if only_passes_on(right) else [])
        elif operation is formulas.PRODUCT:
            labels = first or (second if only_passes_on(left) else [])
        elif operation is formulas.QUOTIENT and kind == "input":
            labels = first if np.isscalar(right) else names(right, "output")
        else:
            labels = first or (second if operation is formulas.SUM else [])
        found.append(labels if len(set(labels)) == len(labels) == size else None)
    return found
