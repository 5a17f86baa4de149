"""The parts of a picture. Lengths are in points, and y grows downward."""

from dataclasses import dataclass, field

Point = tuple[float, float]
Segment = tuple[Point, Point]

GRID = 10  # every level wire lies on a multiple of this, except for a detour
PITCH = 2 * GRID  # between two ports


@dataclass(frozen=True)
class Face:
    """What a block shows inside its outline."""

    shape: str = "box"  # or "gain", "sum" or "bar"
    title: str = ""
    divisor: str = ""  # makes the title a fraction
    glyph: tuple[tuple[Point, ...], ...] = ()  # curves in a unit square, with y upward
    detail: str = ""
    role: str = ""  # "controller", "plant" or "dynamic": where a loop starts and ends
    turns: bool = False  # the glyph shows a path, so it is mirrored with its block
    tinted: bool = False


@dataclass(eq=False)
class Terminal:
    node: "Box" = field(repr=False)
    number: int
    is_input: bool
    name: str = ""  # at a sum, the sign
    wired: bool = False
    faulty: bool = False  # the block has no such port, or two wires drive it
    at: Point = (0, 0)  # on the outline, from the block's centre
    outward: Point = (0, 0)

    @property
    def point(self) -> Point:
        return self.node.x + self.at[0], self.node.y + self.at[1]

    @property
    def side(self) -> int:
        """-1 on the left of its block, and 1 on the right."""
        return -1 if self.is_input != self.node.flipped else 1


@dataclass(eq=False)
class Box:
    name: str
    face: Face
    inputs: list[Terminal] = field(default_factory=list)  # from the top
    outputs: list[Terminal] = field(default_factory=list)
    flipped: bool = False  # its signal runs right to left
    loop: int | None = None  # shared by blocks that all reach each other
    column: int = 0
    x: float = 0
    y: float = 0
    width: float = 0
    height: float = 0
    name_at: Point = (0, 0)  # the centre of the name, from that of the block


@dataclass(eq=False)
class WireTree:
    """One signal: a tree of wires from an output to the inputs that read it."""

    source: Terminal
    targets: list[Terminal] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)  # they meet only at their ends
