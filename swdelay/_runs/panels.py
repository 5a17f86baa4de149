"""Named signals against time, on axes stacked one above the other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._base import Array
from .._base import checks as check

DASHES = ("-", "--", ":", "-.")
MOST_IN_LEGEND = 12
_MOST_TO_AVOID = 50_000  # points; finding the legend a free corner among more is slow


@dataclass(frozen=True, eq=False)
class Curve:
    """One signal, with a value for each time."""

    name: str
    values: Array
    held: bool = False  # constant from each time to the next
    beside: str | None = None  # the curve whose colour it shares, as its estimate does


def curves(names: Sequence[str], rows: Array, *, held: bool = False) -> list[Curve]:
    """The curves of a (signal, time) array."""
    return [Curve(name, row, held) for name, row in zip(names, rows, strict=True)]


def pick(signals: Any, groups: Mapping[str, Sequence[Curve]]) -> list[Curve]:
    """The curves that a user asked for, each by its own name or by its group's."""
    known: dict[str, Sequence[Curve]] = {k: group for k, group in groups.items() if group}
    for group in reversed(list(groups.values())):  # of two namesakes, the first counts
        known |= {curve.name: [curve] for curve in group}
    names = (
        list(signals)
        if np.iterable(signals) and not isinstance(signals, str)
        else [signals]
    )
    if not names or not all(isinstance(name, str) and name in known for name in names):
        raise ValueError(f"signals must be names from {list(known)}, got {signals!r}")
    return list(dict.fromkeys(curve for name in names for curve in known[name]))


def arrange(
    groups: Mapping[str, Sequence[Curve]], signals: Any, plot_inputs: bool | str | None
) -> dict[str, list[Curve]]:
    """The panels of a loop, whose groups include outputs, states and inputs."""
    if plot_inputs is None:  # python-control's way to ask for the default
        plot_inputs = True
    check.choice(plot_inputs, (True, False, "overlay"), "plot_inputs")
    outputs, states, inputs = groups["outputs"], groups["states"], groups["inputs"]
    if signals is not None:
        picked = pick(signals, groups)
    elif (
        not groups.get("references")
        and len(outputs) == len(states)
        and all(map(_alike, outputs, states))
    ):
        picked = list(states)
    else:
        picked = [*outputs, *groups.get("references", ())]
    if signals is None:
        picked += _estimates_of(picked, states, groups.get("estimated_states", ()))
    upper = [curve for curve in picked if curve not in inputs]
    lower = [curve for curve in picked if curve in inputs]
    if plot_inputs and not lower:
        lower = list(inputs)
    if upper and lower and plot_inputs in (False, "overlay"):
        return {"signals": upper + lower}
    if set(upper).isdisjoint(outputs):
        side = "state $X(t)$"
    else:
        side = "output $Y(t)$" if set(upper).isdisjoint(states) else "signals"
    return {
        key: panel for key, panel in ((side, upper), ("command $U(t)$", lower)) if panel
    }


def _alike(one: Curve, other: Curve) -> bool:
    return np.array_equal(one.values, other.values, equal_nan=True)


def _estimates_of(
    drawn: Sequence[Curve], states: Sequence[Curve], estimates: Sequence[Curve]
) -> list[Curve]:
    """Of the states that are drawn, under any name. The others have units of their own."""
    twins = {x.name: y.name for x in states for y in reversed(drawn) if _alike(x, y)}
    twins |= {x.name: x.name for x in states if x in drawn}
    return [replace(c, beside=twins[c.beside]) for c in estimates if c.beside in twins]


def plot_panels(
    time: Array,
    panels: Mapping[str, Sequence[Curve]],
    ax: Any = None,
    *,
    label: str | None = None,
    title: str | None = None,
    style: Mapping[str, Any] | None = None,
) -> Any:
    """Draw each panel on its own axes, with its key up the side. Returns the axes.

    Each run on the same axes has a dash. Each signal has a colour, unless it is alone on
    its axes, and then each run has.
    """
    count = len(panels)
    if ax is None:
        size = (6.4, 1.4 + 1.6 * count)
        figure = plt.figure(figsize=size, layout="constrained")
        ax = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    stack = np.ravel(ax)
    if len(stack) != count or not all(isinstance(axes, Axes) for axes in stack):
        wanted = {1: "one", 2: "two", 3: "three"}.get(count, count)
        raise ValueError(
            f"ax must be {wanted} axes, for {' and '.join(panels)}, got {ax!r:.80}; "
            f"pass what .plot() returned, or plt.subplots({count})[1]"
        )
    style = dict(style or {})
    earlier = sum(line.get_gid() == "run" for line in stack[0].lines)
    if not {"ls", "linestyle"} & style.keys():
        style["linestyle"] = DASHES[earlier % len(DASHES)]
    for axes, (side, panel) in zip(stack, panels.items(), strict=True):
        _draw(axes, time, panel, label, style, earlier)
        axes.set_ylabel(side)
    if title is not None:
        stack[0].set_title(title)
    stack[-1].set_xlabel("time $t$")
    return ax


def _draw(
    axes: Axes,
    time: Array,
    panel: Sequence[Curve],
    label: str | None,
    style: dict[str, Any],
    earlier: int,
) -> None:
    names = {curve.name for curve in panel}
    colours: dict[str | None, str] = {}
    first = earlier if sum(curve.beside not in names for curve in panel) == 1 else 0
    for k, curve in enumerate(panel):
        companion = curve.beside in names
        if companion and any(
            np.array_equal(line.get_xydata(), np.c_[time, curve.values])
            for line in axes.lines
            if line.get_gid() == curve.name
        ):
            continue  # runs that are compared share their set point
        (line,) = axes.plot(
            time,
            curve.values,
            color=colours.setdefault(
                curve.beside if companion else curve.name, f"C{first + len(colours)}"
            ),
            drawstyle="steps-post" if curve.held else "default",
            label=f"{curve.name}, {label}"
            if label and not (companion and curve.held)
            else curve.name,
        )
        line.set(**style)
        line.set_gid("run" if k == 0 else curve.name)
        if companion:
            line.set(alpha=0.35, linewidth=2 * line.get_linewidth())
    axes.margins(x=0)
    axes.grid(True, alpha=0.3)
    if 0 < len(axes.lines) <= MOST_IN_LEGEND:
        axes.legend(
            loc="best" if len(time) <= _MOST_TO_AVOID else "upper right", fontsize="small"
        )
