"""A block's port as signals of the loop, and its values as bdsim would pass them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from swdelay._base import Array
from swdelay._engine import Slots

from .._common.wiring import is_numeric


@dataclass(frozen=True, eq=False)
class Form:
    """The type and the shape of a port's values.

    Any other object, such as a pose, is kept in a list, and its signal is its place there.
    """

    example: Any
    objects: list[Any] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.objects.append(self.example)  # a signal that is not computed yet is 0

    @property
    def size(self) -> int:
        return np.size(self.example) if is_numeric(self.example) else 1

    @property
    def is_whole(self) -> bool:
        """Whether it carries integers or truth values."""
        return is_numeric(self.example) and np.asarray(self.example).dtype.kind != "f"

    def floats(self, flat: Array) -> Any:
        """The value with these entries, as floats."""
        if isinstance(self.example, np.ndarray):
            return np.array(flat).reshape(self.example.shape)
        return float(flat[0])

    def value(self, flat: Array) -> Any:
        """The value with these entries, in the port's own type if they allow it."""
        if isinstance(self.example, float) and flat.dtype != object:
            return float(flat[0])
        if not is_numeric(self.example):
            return self.objects[int(flat[0])]
        if flat.dtype == object:  # the symbols of a trace
            is_array = isinstance(self.example, np.ndarray)
            return flat.reshape(self.example.shape) if is_array else flat[0]
        if not isinstance(self.example, np.ndarray):
            own = type(self.example)(flat[0])
            return own if own == flat[0] else float(flat[0])
        return self.values(flat[None])[0]

    def values(self, rows: Array) -> Any:
        """The same for each row."""
        if not is_numeric(self.example):
            return [self.value(row) for row in rows]
        rows = rows.reshape(len(rows), *np.shape(self.example))
        own = rows.astype(np.asarray(self.example).dtype if self.is_whole else float)
        return own if not self.is_whole or (own == rows).all() else rows

    def flat(self, value: Any) -> Array:
        """The entries of a value."""
        if not is_numeric(self.example):
            self.objects.append(value)
            return np.array([len(self.objects) - 1.0])
        entries = np.asarray(value).ravel()
        if entries.size != self.size or entries.dtype.kind not in "biuf":
            raise ValueError(
                f"a signal must stay real and keep its shape {np.shape(self.example)}, "
                f"got {value!r:.80}"
            )
        return entries.astype(float)


@dataclass(frozen=True, eq=False)
class Port:
    """An output port."""

    slots: Slots
    form: Form

    def read(self, signals: Array) -> Any:
        """Its value among a loop's signals."""
        return self.form.value(signals.take(self.slots))


def joined(ports: list[Port]) -> Slots:
    """The signals of several ports, end to end."""
    return tuple(slot for port in ports for slot in port.slots)


def parted(ports: list[Port], flat: Array) -> list[Array]:
    """The reverse, along the last axis."""
    parts, start = [], 0
    for port in ports:
        parts.append(flat[..., start : start + len(port.slots)])
        start += len(port.slots)
    return parts
