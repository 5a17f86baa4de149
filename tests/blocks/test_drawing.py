"""Pictures of diagrams, checked on the artists that reach the axes."""

import io
import re
from collections import Counter
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from diagrams import SIM, wire_loop
from IPython.core.formatters import DisplayFormatter
from matplotlib.patches import Circle, Polygon
from matplotlib.text import Text
from scipy.sparse.csgraph import connected_components

import swdelay as sd
from swdelay.blocks import draw

SYSTEM, GAINS = sd.reference_example()
MINUS = "\N{MINUS SIGN}"
EPS = 1e-4


class Picture:
    """What `draw` made. A wire is an array (stroke, end, xy), and y grows downward."""

    def __init__(self, bd):
        self.ax = ax = draw(bd)
        self.blocks = self.patches("block")
        self.boxes = np.array([self.bounds(block) for block in self.blocks])
        self.wires = [
            np.array(each.get_segments())
            for each in ax.collections
            if each.get_gid() == "wire"
        ]
        self.tips = np.array([arrow.get_xy()[0] for arrow in self.patches("arrow")])
        self.dots = np.array([dot.center for dot in self.patches("branch")]).reshape(-1, 2)
        self.words = [text.get_text() for text in ax.texts]

    def patches(self, gid):
        return [patch for patch in self.ax.patches if patch.get_gid() == gid]

    def bounds(self, artist):
        box = artist.get_window_extent().transformed(self.ax.transData.inverted())
        return np.sort(box.get_points(), axis=0)

    def block_at(self, point):
        """The one block whose outline passes through a point."""
        (k,) = np.flatnonzero(overlap(self.boxes, np.array([point, point])) > -EPS)
        block = self.blocks[k]
        if isinstance(block, Circle):
            assert np.hypot(*(point - block.center)) == pytest.approx(block.radius, abs=EPS)
        else:
            assert np.abs(self.boxes[k][:, 0] - point[0]).min() < EPS
        return k

    def label_at(self, point):
        places = np.array([text.get_position() for text in self.ax.texts]) - (0, 2.7)
        return self.words[np.hypot(*(places - point).T).argmin()]

    def crossings(self):
        strokes = [np.sort(wire, axis=1) for wire in self.wires]
        return sum(
            (overlap(a[:, None], b) > -EPS).sum() for a, b in combinations(strokes, 2)
        )


def overlap(a, b):
    """How deep rectangles (..., corner, xy) overlap; negative if they are apart."""
    return np.minimum(a[..., 1, :] - b[..., 0, :], b[..., 1, :] - a[..., 0, :]).min(axis=-1)


def ends_and_branches(wire):
    """A wire's loose ends and its branch points. It must be all one piece."""
    strokes = np.sort(wire, axis=1)
    assert connected_components(overlap(strokes[:, None], strokes) > -EPS)[0] == 1
    points = np.unique(wire.reshape(-1, 2).round(5), axis=0)
    corners = np.array([np.array([p, p]) for p in points])
    on = overlap(corners[:, None], strokes) > -EPS
    at_end = (np.abs(points[:, None, None] - wire).max(axis=-1) < EPS).any(axis=-1)
    degree = (2 * on - at_end).sum(axis=1)
    return points[degree == 1], points[degree > 2]


def is_among(point, points):
    return len(points) > 0 and np.abs(points - point).max(axis=1).min() < EPS


def check_geometry(picture):
    for a, b in combinations(picture.boxes, 2):
        assert overlap(a, b) < -5
    for wire in picture.wires:
        assert (np.abs(wire[:, 0] - wire[:, 1]).min(axis=1) < EPS).all()
    strokes = np.sort(np.concatenate(picture.wires), axis=1)
    for block, box in zip(picture.blocks, picture.boxes, strict=True):
        if isinstance(block, Circle):
            nearest = np.clip(block.center, strokes[:, 0], strokes[:, 1])
            assert np.hypot(*(nearest - block.center).T).min() > block.radius - EPS
        else:
            assert overlap(strokes, box).max() < EPS
    # Two signals may only cross: no end of a stroke comes near another signal.
    for a, b in combinations(picture.wires, 2):
        for ends, other in ((a, b), (b, a)):
            points = np.repeat(ends.reshape(-1, 1, 1, 2), 2, axis=2)
            assert overlap(points, np.sort(other, axis=1)).max() < -1.5


def traced(picture, blocks):
    """The wiring that a reader would take from the picture."""
    found, branches = Counter(), 0
    for wire in picture.wires:
        ends, forks = ends_and_branches(wire)
        assert all(is_among(fork, picture.dots) for fork in forks)
        branches += len(forks)
        (start,) = [end for end in ends if not is_among(end, picture.tips)]
        for end in ends:
            if is_among(end, picture.tips):
                found[
                    read_port(picture, blocks, start, False),
                    read_port(picture, blocks, end, True),
                ] += 1
    assert len(picture.dots) >= branches
    for dot in picture.dots:
        near = [
            overlap(np.sort(w, axis=1), np.array([dot, dot])) > -EPS for w in picture.wires
        ]
        assert [each.sum() for each in near if each.any()] == [2]
    return found


def read_port(picture, blocks, point, is_input):
    block = blocks[picture.block_at(point)]
    if block.type == "sum" and is_input:
        return block.name, picture.label_at(point).replace(MINUS, "-")
    if (block.nin if is_input else block.nout) == 1:
        return block.name, 0
    return block.name, int(re.search(r"\d+", picture.label_at(point))[0])


def wiring(bd):
    def port(plug, is_input):
        signed = plug.block.type == "sum" and is_input
        return plug.block.name, plug.block.signs[plug.port] if signed else plug.port

    return Counter((port(wire.start, False), port(wire.end, True)) for wire in bd.wirelist)


def chain(bd, *blocks):
    for k in range(len(blocks) - 1):
        bd.connect(blocks[k], blocks[k + 1])


def pixels(bd):
    canvas = draw(bd).figure.canvas
    canvas.draw()
    return np.array(canvas.buffer_rgba())


def random_diagram(seed):
    """Any output to any input, with loops, and with some inputs left open."""
    random, bd = np.random.default_rng(seed), SIM.blockdiagram()
    makers = [
        lambda: bd.GAIN(random.normal()),
        lambda: bd.SUM("".join(random.choice(["+", "-"], random.integers(2, 6)))),
        lambda: bd.SUM("+-"),
        lambda: bd.INTEGRATOR(),
        lambda: bd.STEP(),
        lambda: bd.SCOPE(nin=2),
        lambda: bd.MUX(3),
        lambda: bd.DEMUX(2),
        lambda: bd.FUNCTION(lambda a, b, c: [a, b, c], nin=3, nout=3),
        lambda: bd.PID(P=1, I=1),
        lambda: bd.SWITCHEDPLANT(SYSTEM),
    ]
    blocks = [bd.FUNCTION(divmod, nin=2, nout=2)]
    blocks += [
        random.choice(makers)() for _ in range(30 if seed == 0 else random.integers(12))
    ]
    outputs = [block[k] for block in blocks for k in range(block.nout)]
    for n, port in enumerate(block[k] for block in blocks for k in range(block.nin)):
        if n == 0 or random.random() < 0.85:
            bd.connect(outputs[random.integers(len(outputs))], port)
    return bd


def pid_loop():
    bd = SIM.blockdiagram()
    pid, plant = bd.PID(P=2, I=0.5, D=0.1, name="pid"), bd.LTI_SISO([1, -2], [2, 0, 1.5])
    bd.connect(bd.STEP(), pid[1])
    chain(bd, pid, bd.CLIP(-1.0, 1.0), bd.DELAYLINE(bd.clock(0.1), 0.55), plant, bd.SCOPE())
    chain(bd, plant, bd.GAIN(3), pid[0])
    return bd


def nested_subsystems():
    def wrap(make):
        inner = SIM.blockdiagram()
        into, out, block = inner.INPORT(2), inner.OUTPORT(2), make(inner)
        inner.connect(into, block)
        chain(inner, block[0], inner.INTEGRATOR(), out[1])
        chain(inner, into[0], inner.INTEGRATOR(), out[0])
        return inner

    bd = SIM.blockdiagram()
    inner = wrap(lambda d: d.SUBSYSTEM(wrap(lambda e: e.PID(P=1, D=1))))
    first, second = bd.SUBSYSTEM(inner, name="first"), bd.SUBSYSTEM(inner, name="second")
    bd.connect(bd.STEP(), first[0])
    bd.connect(first, second)
    bd.connect(second[1], first[1], bd.SCOPE())
    return bd


def paper_loop():
    bd = SIM.blockdiagram()
    wire_loop(bd, bd.clock(0.01), SYSTEM, GAINS, [2, -1])
    return bd


@pytest.mark.parametrize("seed", [*range(37), 165, 314, 319])
def test_a_random_diagram_can_be_read_back(seed):
    bd = random_diagram(seed)
    picture = Picture(bd)
    check_geometry(picture)
    assert traced(picture, bd.blocklist) == wiring(bd)
    open_inputs = sum(block.nin for block in bd.blocklist) - len(bd.wirelist)
    assert len(picture.patches("open input")) == open_inputs


def test_signals_that_swap_places_share_no_wire():
    bd = SIM.blockdiagram()
    a, b = bd.DEMUX(4), bd.MUX(4)
    for k in range(4):
        bd.connect(a[k], b[3 - k])
    picture = Picture(bd)
    check_geometry(picture)
    assert traced(picture, bd.blocklist) == wiring(bd)


def test_the_papers_loop_runs_left_to_right_with_no_crossing():
    bd = paper_loop()
    picture = Picture(bd)
    check_geometry(picture)
    assert traced(picture, bd.blocklist) == wiring(bd)
    assert picture.crossings() == 0
    plant, selector, predictor, scheduler, line = picture.boxes
    assert predictor[1, 0] < scheduler[0, 0] < line[0, 0] < plant[0, 0]
    assert selector[0, 1] > plant[1, 1]
    assert np.concatenate(picture.wires)[..., 1].min() > predictor[0, 1]
    shown = {"Predictor", "2 u", "x_ahead 0", "2 modes, 2 states"}
    assert shown | {"delay = 1, dt = 0.01", f"u = {MINUS}K[mode] x"} <= set(picture.words)


def test_a_pid_loop_is_level_with_its_sensor_turned_round_below():
    picture = Picture(pid_loop())
    pid, plant, _, clip, line, scope, sensor = picture.boxes
    x, y = np.mean([pid, clip, line, plant, scope], axis=1).T
    assert (np.diff(x) > 0).all() and np.ptp(y) < EPS
    assert sensor[0, 1] > plant[1, 1] and picture.crossings() == 0
    triangle = picture.blocks[-1]
    assert isinstance(triangle, Polygon)
    assert np.median(triangle.get_xy()[:3, 0]) == pytest.approx(sensor[1, 0])
    shown = {"P = 2, I = 0.5, D = 0.1", f"s {MINUS} 2", "2s² + 1.5", f"{MINUS}1 to 1", "3"}
    assert shown <= set(picture.words)


@pytest.mark.parametrize("make", [paper_loop, pid_loop, nested_subsystems])
def test_compiling_does_not_change_the_picture(make):
    bd = make()
    before = pixels(bd)
    for _ in range(2):
        bd.compile()
        np.testing.assert_array_equal(pixels(bd), before)


def test_a_failed_compile_leaves_the_open_input_in_view():
    bd = SIM.blockdiagram()
    pid = bd.PID(P=1, I=2)
    chain(bd, pid, bd.INTEGRATOR(), pid[0])
    before = pixels(bd)
    with pytest.raises(Exception):  # noqa: B017, bdsim's error differs with the port
        bd.compile()
    np.testing.assert_array_equal(pixels(bd), before)
    assert len(Picture(bd).patches("open input")) == 1


def test_mistakes_in_the_wiring_are_red():
    bd = SIM.blockdiagram()
    scope, step = bd.SCOPE(nin=2), bd.STEP()
    bd.connect(step, scope[0], scope[1], scope[5])
    bd.connect(bd.RAMP(), scope[1])
    picture = Picture(bd)
    check_geometry(picture)
    red = [t.get_text() for t in picture.ax.texts if t.get_color() == "#d62728"]
    assert red == ["1", "1", "5 ?"]


def every_kind_of_block():
    bd = SIM.blockdiagram()
    clock, one = bd.clock(0.1), np.ones((1, 1))
    plain = "ABS SQRT POW SIGN CLIP DEADBAND SWITCH PROD TIME RAMP STEP NULL PRINT"
    for kind in plain.split():
        getattr(bd, kind)()
    sampled = "ZOH HYSTERESIS_S INTEGRATOR_S DERIV_S LTI_SISO_S ANOISE_S MNOISE_S"
    for kind in sampled.split():
        getattr(bd, kind)(clock)
    for value in (-1234.5, [1, 2], np.eye(3), "text", {"a": 1}):
        bd.CONSTANT(value)
    for gain in (2, -0.0001234, np.ones((2, 3)), np.array([1.5, 2.5, 3.5])):
        bd.GAIN(gain)
    for wave in ("sine", "square", "triangle"):
        bd.WAVEFORM(wave)
    bd.PROD("*/"), bd.INDEX([0, 2]), bd.INDEX(slice(1, 3)), bd.FUNCTION(abs)
    bd.DERIV(0.1, gain=3), bd.DERIV2(10), bd.PID_S(clock, P=1, D=2), bd.SCOPEXY()
    bd.INTEGRATOR(min=0), bd.LTI_SS(one, one, one), bd.LTI_SS_S(clock, one, one, one)
    bd.LTI_SISO(1, np.arange(1.0, 12)), bd.PIECEWISE((0, 1), (1, 2))
    (
        bd.MODESELECTOR(SYSTEM.law, clock),
        bd.SWITCHEDPLANT(SYSTEM, name="a plant with a long name"),
    )
    return bd


@pytest.mark.parametrize("size", [None, (3, 4)])
def test_text_stays_clear_of_outlines_and_other_text_at_any_size(size):
    given = size and plt.subplots(figsize=size, dpi=400)[1]
    ax = draw(every_kind_of_block(), given)
    assert given in (None, ax) and len(plt.get_fignums()) == 1
    ax.figure.savefig(io.BytesIO(), format="raw")
    boxes = [
        p.get_window_extent().get_points() for p in ax.patches if p.get_gid() == "block"
    ]
    boxes = np.sort(boxes, axis=1)
    texts = np.array([Text.get_window_extent(text).get_points() for text in ax.texts])
    depth = overlap(texts[:, None], boxes)
    inside = ((texts[:, None, 0] > boxes[:, 0]) & (texts[:, None, 1] < boxes[:, 1])).all(-1)
    assert (inside | (depth < 0)).all()
    assert (np.triu(overlap(texts[:, None], texts), 1) < 1).all()
    assert "None" not in " ".join(text.get_text() for text in ax.texts)


def test_a_diagram_shows_itself_once_in_a_notebook():
    data, metadata = DisplayFormatter().format(paper_loop())
    assert set(data) == {"text/plain", "image/png"} and plt.get_fignums() == []
    image = plt.imread(io.BytesIO(data["image/png"]))
    assert image.shape[1] == pytest.approx(2 * metadata["image/png"]["width"], abs=2)
    assert image[..., :3].min() < 0.2


def test_an_empty_diagram_says_so():
    assert [text.get_text() for text in draw(SIM.blockdiagram()).texts] == ["no blocks yet"]


def test_wrong_arguments_are_named():
    with pytest.raises(TypeError, match="bd must be a block diagram"):
        draw(SIM)
    with pytest.raises(TypeError, match="ax must be one matplotlib Axes"):
        draw(paper_loop(), plt.subplots(2)[1])


def test_automatic_names_are_hidden_and_captions_are_short():
    bd = SIM.blockdiagram()
    bd.SUM("+-"), bd.GAIN(1234.5678, name="stage.2"), bd.GAIN(1 / 3)
    bd.SWITCH(threshold=0.5), bd.MODESELECTOR(sd.Threshold(1, 2, hysteresis=0.25))
    bd.PROD("**"), bd.PROD("*/")
    words = Picture(bd).words
    assert {"stage.2", "1235", "0.3333", "X if S ≥ 0.5", "1.75 to 2.25"} <= set(words)
    assert not {block.name for block in bd.blocklist} & set(words) - {"stage.2"}
    assert words.count("\N{MULTIPLICATION SIGN}") == 2


def test_a_table_shows_its_curve():
    bd = SIM.blockdiagram()
    bd.INTERPOLATE(x=[0, 1, 4], y=[5, 7, 6])
    ((curve,),) = (
        c.get_segments() for c in draw(bd).collections if len(c.get_paths()[0]) > 3
    )
    x, y = ((curve - curve.min(axis=0)) / np.ptp(curve, axis=0)).T
    np.testing.assert_allclose(1 - y, np.interp(x, [0, 0.25, 1], [0, 1, 0.5]), atol=1e-12)


def test_a_switchs_lever_rests_on_its_first_input_whichever_way_it_faces():
    for feedback in (False, True):
        bd = SIM.blockdiagram()
        lag, switch = bd.LTI_SISO(1, [1, 1]), bd.SWITCH()
        bd.connect(lag, switch[0])
        if feedback:
            error = bd.SUM("+-")
            bd.connect(bd.STEP(), error[0])
            bd.connect(error, lag)
            bd.connect(switch, error[1])
        (glyph,) = (s for c in draw(bd).collections if len((s := c.get_segments())[0]) > 10)
        contact, pivot = glyph[3]
        assert contact[1] < pivot[1] and (contact[0] > pivot[0]) == feedback
