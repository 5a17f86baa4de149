"""How large a block must be for its text, and where its ports are."""

import math
from functools import lru_cache

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from .graph import PITCH, Box, Terminal

FONT = "DejaVu Sans"  # comes with matplotlib, so the sizes hold everywhere
TITLE, NAME, SMALL = 10, 8.5, 7.5
LINE = 13  # the height of a line of text
PAD = 5
GLYPH = (24, 16)
BAR = 5


@lru_cache(maxsize=4096)
def text_width(text: str, size: float) -> float:
    font = FontProperties(family=FONT, size=size, weight="normal", style="normal")
    # Whole widths keep all positions free of rounding, so that wires meet exactly.
    return math.ceil(text_to_path.get_text_width_height_descent(text, font, False)[0])


def port_label(port: Terminal) -> str:
    """Its name, and its number wherever there is a choice."""
    node = port.node
    if node.face.shape == "sum":
        return port.name
    several = len(node.inputs if port.is_input else node.outputs) > 1
    words = [str(port.number) if several or port.faulty else "", port.name]
    return " ".join(filter(None, words if port.side < 0 else words[::-1]))


def label_width(node: Box, side: int) -> float:
    ports = [port for port in node.inputs + node.outputs if port.side == side]
    return max((text_width(port_label(port), SMALL) for port in ports), default=0)


def padded(width: float) -> float:
    """The room that a label takes, which is none if it is empty."""
    return width + PAD if width else 0


def has_heading(node: Box) -> bool:
    """Whether the title goes above the ports' names, and not between them."""
    named = any(len(port.name) > 1 for port in node.inputs + node.outputs)
    plain = node.face.shape == "box" and not node.face.glyph and not node.face.divisor
    return plain and named


def body_height(node: Box) -> float:
    face = node.face
    symbol = GLYPH[1] + 3 if face.glyph else LINE * (2 if face.divisor else 1)
    return symbol + LINE if face.detail else symbol


def measure(node: Box) -> None:
    """Set its size, and place its ports and its name. A sum moves them later."""
    face = node.face
    rows = PITCH * max(len(node.inputs), len(node.outputs), 1)
    title = max(text_width(face.title, TITLE), text_width(face.divisor, TITLE))
    body = max(title, text_width(face.detail, SMALL), GLYPH[0] if face.glyph else 0)
    labels = [label_width(node, side) for side in (-1, 1)]
    if face.shape == "sum":
        node.width = node.height = 28
    elif face.shape == "bar":
        node.width, node.height = BAR, rows
    elif face.shape == "gain":
        node.height = max(32 if title < 30 else 40, rows)
        node.width = max(34, math.ceil((title + PAD + 2) / (1 - 11 / node.height)))
    elif has_heading(node):
        node.width = max(body + 2 * PAD, sum(labels) + 3 * PAD) + PAD
        node.height = rows + 2 * LINE + 4
    else:
        node.width = max(36, body + sum(map(padded, labels)) + 3 * PAD)
        node.height = max(32, rows, body_height(node) + 2 * PAD)
    for ports in (node.inputs, node.outputs):
        for k, port in enumerate(ports):
            port.at = (port.side * node.width / 2, PITCH * (k - (len(ports) - 1) / 2))
            port.outward = (port.side, 0)
    node.name_at = (0, node.height / 2 + LINE / 2 + 2)


def extent(node: Box) -> tuple[float, float, float]:
    """Half its width, and how far it reaches up and down, with its name."""
    half, up, down = node.width / 2, node.height / 2, node.height / 2
    if node.face.shape == "bar":
        half += max(label_width(node, -1), label_width(node, 1)) + 2 * PAD
    if node.name:
        x, y = node.name_at
        half = max(half, abs(x) + text_width(node.name, NAME) / 2)
        up, down = max(up, LINE / 2 - y), max(down, LINE / 2 + y)
    return half, up, down
