"""The switching signal, and the trajectory over the law's regions."""

from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .._base import Array, Indices
from .._base import checks as check
from .._model import FunctionLaw, Law, law_parts
from .panels import DASHES, MOST_IN_LEGEND

_MOST_INSTANTS = 200  # more lines than this would only blacken the figure
_BAND_GREY = (0.55, 0.55, 0.55)
_MODE_COLOURS = ("C0", "C3", "C2", "C1", "C4", "C9", "C8", "C6", "C5")


def plot_modes(
    time: Array,
    instants: Array,
    modes: Indices,
    sliding_intervals: Array,
    nmodes: int,
    ax: Axes | None,
    *,
    label: str | None,
    title: str | None,
    style: dict[str, Any],
) -> Axes:
    """The mode against time, with a thin line at each switch and slides shaded.

    `modes` has the first mode, and then the one entered at each of the `instants`.
    """
    ax = one_axes(ax, (6.4, 2.4))
    if title is not None:
        ax.set_title(title)
    edges = np.r_[time[0], instants, max([time[-1], *instants[-1:]])]
    gaps = np.full(len(modes), np.nan)
    (line,) = ax.plot(
        np.c_[edges[:-1], edges[1:], gaps].ravel(),
        np.c_[modes, modes, gaps].ravel(),
        linewidth=3,
        linestyle=DASHES[len(ax.lines) % len(DASHES)],
        solid_capstyle="butt",
        label=label,
    )
    line.set(**style)
    full_height = ax.get_xaxis_transform()
    if len(instants) <= _MOST_INSTANTS:
        colour = "black" if len(ax.lines) == 1 else line.get_color()
        ax.vlines(instants, 0, 1, transform=full_height, color=colour, linewidth=0.5)
    slides = [(start, stop - start) for start, stop in sliding_intervals]
    if slides:
        shade = ax.broken_barh(slides, (0, 1), transform=full_height, label="sliding")
        shade.set(color=line.get_color(), alpha=0.2)
    ax.set(xlabel="time $t$", ylabel=r"mode $\sigma(X(t))$")
    ax.set_ylim(-0.3, max(nmodes - 0.7, ax.get_ylim()[1]))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.margins(x=0)
    if label or slides:
        ax.legend(loc="center right", fontsize="small")
    return ax


def plot_phase(
    trajectory: Array,
    names: list[str],
    law: Law | None,
    ax: Axes | None,
    *,
    states: Any,
    label: str | None,
    title: str | None,
    style: dict[str, Any],
) -> Axes:
    """A (state, time) trajectory in the plane of two states, over the regions."""
    plane = _plane(states, names)
    ax = one_axes(ax, (5.6, 4.6))
    if title is not None:
        ax.set_title(title)
    runs = sum(line.get_gid() == "run" for line in ax.lines)
    first, second = trajectory[plane]
    (line,) = ax.plot(first, second, color=f"C{runs - 1}" if runs else "black", gid="run")
    line.set(label=label, **style)
    ax.plot(first[0], second[0], "o", color=line.get_color(), markersize=5)
    ax.set(xlabel=names[plane[0]], ylabel=names[plane[1]])
    # An overlaid run may have widened the view, so the regions are painted anew.
    for image in [image for image in ax.images if image.get_gid() == "regions"]:
        image.remove()
    keys = [] if law is None else _paint_regions(ax, law, plane, len(names))
    handles = [*ax.get_legend_handles_labels()[0], *keys]
    if 0 < len(handles) <= MOST_IN_LEGEND:
        ax.legend(handles=handles, loc="best", fontsize="small")
    return ax


def one_axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is None:
        return plt.subplots(figsize=size, layout="constrained")[1]
    check.instance(ax, Axes, "ax", "pass one matplotlib axes")
    return ax


def _plane(states: Any, names: list[str]) -> list[int]:
    known = {key: k for k, name in enumerate(names) for key in (k, name)}
    plane = [known.get(state, -1) for state in states] if np.iterable(states) else []
    if len(plane) != 2 or min(plane) < 0:
        raise ValueError(
            f"states must be two of {names}, by name or index, got {states!r}"
            + ("; with one state, use .plot()" if len(names) == 1 else "")
        )
    return plane


def _paint_regions(ax: Axes, law: Law, plane: list[int], nstates: int) -> list[Patch]:
    """Tint the regions behind the present view. Returns their legend entries."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    count = 200 if isinstance(law, FunctionLaw) or law.nmodes > 8 else 1000
    centres = (np.arange(count) + 0.5) / count
    grid = np.stack(
        np.meshgrid(left + centres * (right - left), bottom + centres * (top - bottom)), -1
    )
    cells = _cells(law, grid, plane, nstates)
    hues = zip(range(law.nmodes), cycle(_MODE_COLOURS))
    colours = [*(0.78 + 0.22 * np.array(to_rgb(hue)) for _, hue in hues), _BAND_GREY]
    x_free, y_free = ax.get_autoscalex_on(), ax.get_autoscaley_on()
    image = ax.imshow(
        np.ma.masked_less(cells, 0),
        cmap=ListedColormap(colours),
        vmin=-0.5,
        vmax=law.nmodes + 0.5,
        extent=(left, right, bottom, top),
        origin="lower",
        aspect=ax.get_aspect(),
        interpolation_stage="rgba",
        gid="regions",
    )
    image.sticky_edges.x[:] = image.sticky_edges.y[:] = []
    ax.set_xlim(left, right, auto=x_free)
    ax.set_ylim(bottom, top, auto=y_free)
    ax.relim()
    names = [*(f"mode {i}" for i in range(law.nmodes)), "hysteresis band"]
    return [Patch(color=colours[k], label=names[k]) for k in np.unique(cells) if k >= 0]


def _cells(law: Law, grid: Array, plane: list[int], nstates: int) -> np.ndarray:
    """The mode at each point: nmodes where it depends on the past, and -1 in a gap."""
    if isinstance(law, FunctionLaw):
        axes = np.eye(nstates)[plane]
        return np.array(
            [[law_parts(law).select(point @ axes, None) for point in row] for row in grid]
        )
    cells, claims = np.full(grid.shape[:2], -1), np.zeros(grid.shape[:2], dtype=int)
    for mode, region in enumerate(law_parts(law).widened):
        section = region._replace(S=region.S[:, plane][:, :, plane], c=region.c[:, plane])
        inside = (section.values(grid) < 0).all(axis=-1)
        cells[inside] = mode
        claims += inside
    return np.where(claims > 1, law.nmodes, cells)
