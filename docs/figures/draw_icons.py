"""The blocks' icons for bdedit, bdsim's editor: black on clear, 250 pixels square."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

ICONS = Path(__file__).parents[2] / "blocks" / "Icons"
BOLD, THIN = 9, 4


def stroke(ax, x, y, width=THIN, **style):
    ax.plot(x, y, color="black", linewidth=width, solid_joinstyle="miter", **style)


def formula(ax, text, size, x=0.5, y=0.5):
    ax.text(x, y, f"${text}$", size=size, ha="center", va="center", math_fontfamily="cm")


def arrow(ax, start, end, y):
    style = {"head_width": 0.13, "head_length": 0.13, "length_includes_head": True}
    ax.arrow(start, y, end - start, 0, width=0.02, color="black", **style)


# Each takes `along`, which turns a position on the way from input to output into x.
# Only a picture of that way is mirrored in a flipped block; text and graphs are not.


def switchedplant(ax, along):
    for y, mode in ((0.78, 0), (0.22, 1)):
        formula(ax, f"A_{mode}", 62, along(0.24), y)
        stroke(ax, [along(0.54)], [y], marker="o", markersize=17)
    stroke(ax, [along(0.54), along(0.88)], [0.78, 0.5], BOLD)
    stroke(
        ax,
        [along(0.88), along(1)],
        [0.5, 0.5],
        BOLD,
        marker="o",
        markevery=[0],
        markersize=17,
    )


def modeselector(ax, along):
    stroke(ax, [0.04, 0.96, 0.96, 0.04, 0.04], [0.04, 0.04, 0.96, 0.96, 0.04])
    stroke(ax, [0.08, 0.92], [0.08, 0.92], BOLD)
    formula(ax, "0", 68, 0.28, 0.66)
    formula(ax, "1", 68, 0.72, 0.27)


def delayline(ax, along):
    formula(ax, "e^{-sD}", 70)


def predictor(ax, along):
    t = np.linspace(0.04, 0.92, 91)
    x = 0.62 - 0.26 * np.cos(6.5 * (t - 0.3)) * (0.5 + t / 2)
    stroke(ax, t[:41], x[:41], BOLD)
    stroke(ax, t[40:], x[40:], BOLD, linestyle=(0, (1, 0.8)))
    stroke(ax, t[[40, -1]], x[[40, -1]], 0, marker="o", markersize=22)
    arrow(ax, t[40], t[-1], 0.16)


def gainscheduler(ax, along):
    stroke(ax, [along(s) for s in (0.12, 0.97, 0.12, 0.12)], [0.04, 0.5, 0.96, 0.04])
    formula(ax, "K_i", 58, along(0.39))


def controller(ax, along):
    formula(ax, "C(z)", 70)


def observer(ax, along):
    formula(ax, r"\hat{x}", 140)


def cross(ax):
    stroke(ax, [0.02, 0.98], [0.5, 0.5], 2)
    stroke(ax, [0.5, 0.5], [0.02, 0.98], 2)


def ratelimit(ax, along):
    stroke(ax, [0.25, 0.25, 0.75], [0.15, 0.85, 0.85], linestyle=(0, (2, 1.5)))
    stroke(ax, [0.03, 0.25, 0.75, 0.97], [0.15, 0.15, 0.85, 0.85], BOLD)


def backlash(ax, along):
    cross(ax)
    stroke(
        ax, [0.25, 0.45, 0.92, 0.55, 0.08, 0.25], [0.15, 0.15, 0.85, 0.85, 0.15, 0.15], BOLD
    )


def quantizer(ax, along):
    edges = np.linspace(0.05, 0.95, 6)
    stroke(ax, edges.repeat(2)[1:-1], np.linspace(0.1, 0.9, 5).repeat(2), BOLD)


def relay(ax, along):
    stroke(ax, [0.04, 0.7, 0.7], [0.18, 0.18, 0.82], BOLD)
    stroke(ax, [0.96, 0.3, 0.3], [0.82, 0.82, 0.18], BOLD)
    for x, tip in ((0.3, "v"), (0.7, "^")):
        stroke(ax, [x], [0.5], marker=tip, markersize=26)


def friction(ax, along):
    cross(ax)
    for x, y in (
        ([0.04, 0.5], [0.27] * 2),
        ([0.5] * 2, [0.1, 0.9]),
        ([0.5, 0.96], [0.73] * 2),
    ):
        stroke(ax, x, y, BOLD)


def variabledelay(ax, along):
    formula(ax, r"t\!-\!D(t)", 50)


def delaysystem(ax, along):
    formula(ax, "G\\,e^{-sD}", 50)


ICONS.mkdir(exist_ok=True)
for paint in (
    switchedplant,
    modeselector,
    delayline,
    predictor,
    gainscheduler,
    controller,
    observer,
    ratelimit,
    backlash,
    quantizer,
    relay,
    friction,
    variabledelay,
    delaysystem,
):
    for suffix, along in (("", lambda s: s), ("_flipped", lambda s: 1 - s)):
        figure = Figure(figsize=(2.5, 2.5), dpi=100)
        ax = figure.add_axes((0, 0, 1, 1), xlim=(0, 1), ylim=(0, 1))
        ax.set_axis_off()
        paint(ax, along)
        path = ICONS / f"{paint.__name__}{suffix}.png"
        figure.savefig(path, transparent=True, metadata={"Software": None})
