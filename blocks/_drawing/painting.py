"""A laid-out diagram on matplotlib axes."""

import io
from collections import Counter
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from bdsim.blockdiagram import BlockDiagram
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch, Polygon, Rectangle
from matplotlib.text import Text

from . import sizes
from .graph import Box, Point, Segment, Terminal, WireTree
from .layout import Layout, lay_out
from .reading import read
from .sizes import GLYPH, LINE, NAME, SMALL, TITLE

INK, GREY, TINT, ALARM = "#1f2933", "#52606d", "#e3eefa", "#d62728"
MARGIN = 16
LONGEST = 100  # inches; a larger picture is scaled down to this


def draw(bd: Any, ax: Axes | None = None) -> Axes:
    """Draw a block diagram, with signals from left to right and feedback below.

    The diagram need not be compiled, or even fully wired. An input with no wire is
    marked in red, and so is one with two. A subsystem or a PID is drawn as one block.
    In a notebook, a diagram on the last line of a cell shows the same picture.

    Parameters
    ----------
    bd : bdsim.BlockDiagram
        The diagram. It is left unchanged.
    ax : matplotlib.axes.Axes, optional
        The picture is scaled to fit these axes. By default it gets a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from swdelay.blocks import BDSim, draw
    >>> bd = BDSim().blockdiagram()
    >>> error, plant = bd.SUM("+-"), bd.LTI_SISO(1, [2, 1], name="plant")
    >>> bd.connect(bd.STEP(), error[0])
    >>> bd.connect(error, plant)
    >>> bd.connect(plant, error[1])
    >>> figure = draw(bd).figure  # figure.savefig("loop.pdf") keeps it
    """
    if not isinstance(bd, BlockDiagram):
        raise TypeError(
            f"bd must be a block diagram, from sim.blockdiagram(), got {type(bd).__name__}"
        )
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes or None, got {type(ax).__name__}")
    layout = lay_out(*read(bd))
    if ax is None:
        ax = _fill(plt.figure(), layout)
    _paint(ax, layout)
    return ax


def notebook_picture(bd: Any) -> tuple[bytes, dict[str, int]]:
    """The picture as IPython's `_repr_png_` returns it, at double resolution."""
    layout = lay_out(*read(bd))
    figure = Figure()  # unknown to pyplot, which would show it a second time
    _paint(_fill(figure, layout), layout)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=192, facecolor="white")
    return png.getvalue(), {"width": round(96 * figure.get_figwidth())}


class _Label(Text):
    """Text whose size is in data units, so that it fits its block at any zoom."""

    points: float

    def draw(self, renderer: Any) -> None:
        dots = abs(self.get_transform().get_affine().get_matrix()[0, 0])
        size = max(1, self.points * dots / renderer.points_to_pixels(1))
        if size != self.get_fontsize():  # setting it asks a live window to draw again
            self.set_fontsize(size)
        super().draw(renderer)


def _size(layout: Layout) -> tuple[float, float]:
    width, height = (layout.width, layout.height) if layout.nodes else (100, LINE)
    return width + 2 * MARGIN, height + 2 * MARGIN


def _fill(figure: Figure, layout: Layout) -> Axes:
    inches = np.array(_size(layout)) / 72
    figure.set_layout_engine("none")
    figure.set_size_inches(*inches * min(1, LONGEST / inches.max()))
    return figure.add_axes((0, 0, 1, 1))


def _paint(ax: Axes, layout: Layout) -> None:
    width, height = _size(layout)
    ax.set(xlim=(-MARGIN, width - MARGIN), ylim=(height - MARGIN, -MARGIN), aspect="equal")
    ax.set_axis_off()
    room = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    scale = min(room.width / width, room.height / height) * 72 / ax.figure.dpi
    painter = _Painter(ax, pen=min(scale, 1.5))
    if not layout.nodes:
        painter.text(50, LINE / 2, "no blocks yet", NAME, GREY)
    for net in layout.nets:
        painter.wire(net)
    for node in layout.nodes:
        painter.block(node)


def _strokes(segments: list[Segment]) -> list[Segment]:
    """Straight runs in one piece, since the overlap at each join would show."""
    end_of: dict[tuple[Point, bool], Point] = {}
    for a, b in sorted(map(sorted, segments), reverse=True):
        level = a[1] == b[1]
        end_of[a, level] = end_of.pop((b, level), b)
    return [(a, b) for (a, _), b in end_of.items()]


class _Painter:
    def __init__(self, ax: Axes, pen: float) -> None:
        self.ax, self.pen = ax, pen

    def wire(self, net: WireTree) -> None:
        self.lines(_strokes(net.segments), INK, 1, gid="wire", zorder=1)
        ends = Counter(point for segment in net.segments for point in segment)
        for point in (point for point, count in ends.items() if count > 2):
            self.patch(Circle(point, 2.4, gid="branch"), INK, None)

    def block(self, node: Box) -> None:
        face, x, y, w, h = node.face, node.x, node.y, node.width, node.height
        way = -1 if node.flipped else 1
        outline: Patch = Rectangle((x - w / 2, y - h / 2), w, h)
        if face.shape == "sum":
            outline = Circle((x, y), w / 2)
        elif face.shape == "gain":
            back = x - way * w / 2
            outline = Polygon([(back, y - h / 2), (x + way * w / 2, y), (back, y + h / 2)])
            self.text(back + way * 4, y, face.title, TITLE, INK, side=-way)
        elif sizes.has_heading(node):
            self.text(x, y - h / 2 + LINE / 2 + 3, face.title, TITLE, INK)
            self.text(x, y + h / 2 - LINE / 2 - 2, face.detail, SMALL, GREY)
        elif face.shape == "box":
            self.body(node)
        outline.set_gid("block")
        self.patch(
            outline, INK if face.shape == "bar" else TINT if face.tinted else "white", INK
        )
        self.text(x + node.name_at[0], y + node.name_at[1], node.name, NAME, GREY)
        for port in node.inputs + node.outputs:
            self.port(port)

    def body(self, node: Box) -> None:
        face = node.face
        left, right = (sizes.label_width(node, side) for side in (-1, 1))
        x = node.x + (sizes.padded(left) - sizes.padded(right)) / 2
        top = node.y - sizes.body_height(node) / 2
        if face.glyph:
            corner = np.array([x - GLYPH[0] / 2, top + GLYPH[1] + 1.5])
            curves = [np.array(curve) for curve in face.glyph]
            if face.turns and node.flipped:
                curves = [(1, 0) + curve * (-1, 1) for curve in curves]
            self.lines([corner + c * (GLYPH[0], -GLYPH[1]) for c in curves], INK, 1)
        self.text(x, top + LINE / 2, face.title, TITLE, INK)
        if face.divisor:
            half = (
                max(sizes.text_width(t, TITLE) for t in (face.title, face.divisor)) / 2 + 2
            )
            self.lines([[(x - half, top + LINE), (x + half, top + LINE)]], INK, 0.8)
            self.text(x, top + 1.5 * LINE + 1, face.divisor, TITLE, INK)
        self.text(x, 2 * node.y - top - LINE / 2 + 1, face.detail, SMALL, GREY)

    def port(self, port: Terminal) -> None:
        point, out = np.array(port.point), np.array(port.outward)
        across = out[::-1] * 3
        alarming = port.faulty or (port.is_input and not port.wired)
        colour = ALARM if alarming else INK
        if port.is_input:
            head = Polygon([point, point + 7 * out + across, point + 7 * out - across])
            head.set_gid("arrow" if port.wired else "open input")
            self.patch(
                head, colour if port.wired else "white", None if port.wired else colour
            )
        elif not port.wired:
            self.lines([[point + across, point + 5 * out, point - across]], GREY, 0.9)
        (x, y), size, side = point - 4 * out, SMALL, port.side
        if port.node.face.shape == "sum":
            (x, y), size, side = point - 6 * out, NAME, 0
        elif port.node.face.shape == "bar":
            (x, y), side = point + 8 * out - (0, 6), -port.side
        self.text(x, y, sizes.port_label(port), size, colour, side)

    def lines(self, curves: Any, colour: str, weight: float, **options: Any) -> None:
        style: Any = {"zorder": 3, "capstyle": "round", "joinstyle": "round"} | options
        lines = LineCollection(curves, colors=colour, linewidths=weight * self.pen, **style)
        self.ax.add_collection(lines, autolim=False)

    def patch(self, patch: Patch, fill: str, edge: str | None) -> None:
        patch.set(
            facecolor=fill, edgecolor=edge or "none", linewidth=1.1 * self.pen, zorder=2
        )
        self.ax.add_artist(patch)

    def text(
        self, x: float, y: float, text: str, size: float, colour: str, side: int = 0
    ) -> None:
        """Centred on y. With a `side` of -1 its left end is at x, and with 1 its right."""
        if text:
            label = _Label(x, y + 0.34 * size, text, color=colour, fontsize=size * self.pen)
            label.points = size
            label.set(family=sizes.FONT, weight="normal", style="normal", zorder=4)
            label.set(ha=("left", "center", "right")[side + 1], va="baseline")
            label.set(usetex=False, parse_math=False, in_layout=False)
            self.ax.add_artist(label)
