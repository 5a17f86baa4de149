"""What `sweep` returns, and its plots."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from numpy.typing import NDArray

from .._base import Array
from .._runs import one_axes

Index = tuple[int, ...]

_MISSING_GREY = "0.75"


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """What `sweep` returns; its attributes are listed there."""

    grid: dict[str, list[Any]]
    values: NDArray[Any]
    finished: NDArray[np.bool_]
    errors: dict[Index, str]
    _name: str  # of the function
    _yes_or_no: bool  # every value was a truth value

    def __repr__(self) -> str:
        axes = " by ".join(f"{len(axis)} {name}" for name, axis in self.grid.items())
        counts = f"{self.finished.sum()} finished, {len(self.errors)} failed"
        left = self.finished.size - self.finished.sum() - len(self.errors)
        return f"<Sweep over {axes}: {counts}" + (f", {left} not run>" if left else ">")

    def plot(
        self, ax: Axes | None = None, *, label: str | None = None, **style: Any
    ) -> Axes:
        """Draw a line over one axis, or a heat map over two. Returns the axes.

        The first axis runs across. Points with no value are gaps in a line and grey in
        a map. `label` names the line or the colour bar. Other keywords go to
        matplotlib's ``plot`` or ``pcolormesh``, for example ``norm="log"``.

        Examples
        --------
        >>> ax = sd.sweep(lambda a, b: a * b, {"a": [1, 2], "b": [3, 4]}).plot()
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('a', 'b')
        """
        names = list(self.grid)
        if len(names) > 2:
            names = [name for name in names if len(self.grid[name]) > 1] or names[:1]
        if len(names) > 2:
            raise ValueError(
                f"a plot shows one or two axes, and {names} all vary; draw a slice of "
                ".values, or give the other axes one value each"
            )
        if self.values.dtype != float:
            raise TypeError(
                "a plot needs one real number at each point, got "
                f"{type(self.values[self.finished][0]).__name__}; have the function "
                "return one, or draw from .values"
            )
        ax = one_axes(ax, (6.4, 4.4))
        places = [
            _lay_out(axis, name, self.grid[name])
            for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=False)
        ]
        values = self.values.reshape([len(place) for place in places])
        values = values[np.ix_(*map(np.argsort, places))]
        if len(names) == 1:
            self._draw_line(ax, np.sort(places[0]), values, label, style)
        else:
            self._draw_map(ax, [np.sort(place) for place in places], values, label, style)
        return ax

    def _draw_line(
        self, ax: Axes, x: Array, values: Array, label: str | None, style: dict[str, Any]
    ) -> None:
        ax.plot(x, values, marker=".", label=label)[0].set(**style)
        ax.set_ylabel(self._name)
        if self._yes_or_no:
            ax.set_yticks([0, 1], ["no", "yes"])
        ax.grid(True, alpha=0.3)
        if label:
            ax.legend(fontsize="small")

    def _draw_map(
        self,
        ax: Axes,
        places: list[Array],
        values: Array,
        label: str | None,
        style: dict[str, Any],
    ) -> None:
        colours = plt.get_cmap(style.pop("cmap", None))
        if self._yes_or_no:
            colours, style = colours.resampled(2), {"clim": (-0.5, 1.5)} | style
        x, y = map(_cell_edges, (ax.xaxis, ax.yaxis), places)
        greyed = colours.with_extremes(bad=_MISSING_GREY)
        mesh = ax.pcolormesh(x, y, values.T, cmap=greyed, **style)
        # With the scale now set, what it cannot show takes its end colours, not the grey.
        least = 1e-200 if isinstance(mesh.norm, LogNorm) else -1e200
        mesh.set_array(values.T.clip(least, 1e200))
        bar = ax.figure.colorbar(mesh, ax=ax, label=label or self._name)
        if self._yes_or_no:
            bar.set_ticks([0, 1], labels=["no", "yes"])


def is_real(value: Any) -> bool:
    if isinstance(value, np.ndarray | np.generic):
        return value.ndim == 0 and value.dtype.kind in "biuf"
    return isinstance(value, Real)


def _lay_out(axis: Axis, name: str, entries: list[Any]) -> Array:
    """Label and scale an axis of a plot. Returns where the entries lie on it."""
    axis.set_label_text(name)
    numeric = all(is_real(e) and not isinstance(e, bool) for e in entries)
    if not numeric or not np.isfinite(np.array(entries, float)).all():
        axis.set_ticks(range(len(entries)), [f"{entry!s:.20}" for entry in entries])
        return np.arange(len(entries), dtype=float)
    places = np.array(entries, float)
    ordered = np.unique(places)
    # Choose the scale on which the entries are more evenly spread.
    if len(ordered) > 2 and 0 < 10 * ordered[0] <= ordered[-1]:
        linear, log = np.diff(ordered), np.diff(np.log(ordered))
        if log.max() / log.min() < linear.max() / linear.min():
            axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    return places


def _cell_edges(axis: Axis, places: Array) -> Array:
    """Edges halfway between the places, as the axis's scale sees it."""
    scale = axis.get_transform()
    centres = scale.transform(places)
    if len(centres) == 1:
        axis.set_ticks(places)
        return centres + np.array([-0.5, 0.5])
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return scale.inverted().transform((padded[:-1] + padded[1:]) / 2)
