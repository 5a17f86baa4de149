import matplotlib.pyplot as plt
import numpy as np
import pytest
from independent import mode, relay
from numpy.testing import assert_allclose

import swdelay as sd


@pytest.fixture(scope="module")
def runs():
    system, gains = sd.reference_example(hysteresis=0.2)
    return [sd.ideal_response(system, gains, 4, x0) for x0 in ([2, -1], [20, 0])]


def test_signals_overlay(runs):
    top, bottom = runs[1].plot(runs[0].plot(label="a"), label="b")
    assert_allclose([line.get_ydata() for line in top.lines], [*runs[0].x, *runs[1].x])
    assert [line.get_label() for line in bottom.lines] == ["u[0], a", "u[0], b"]
    assert len({line.get_linestyle() for line in bottom.lines}) == 2
    assert len(plt.get_fignums()) == 1


def test_modes_are_drawn_at_their_instants(runs):
    ax = runs[0].plot_modes()
    instants = [segment[0, 0] for segment in ax.collections[0].get_segments()]
    assert_allclose(instants, runs[0].switch_times)
    assert ax.lines[0].get_ydata()[::3].tolist()[:3] == [0, 1, 0]


def test_slides_are_marked():
    ax = sd.open_loop_response(relay(), 2, 0, 1).plot_modes()
    assert ax.get_legend().get_texts()[0].get_text() == "sliding"


def test_regions_and_band_follow_the_law_and_fill_the_view(runs):
    ax = runs[1].plot_phase(runs[0].plot_phase())
    (image,) = ax.images
    left, right, bottom, top = image.get_extent()
    assert left < runs[1].x[0].min() and right > runs[1].x[0].max()
    cells, law = image.get_array(), sd.reference_example(hysteresis=0.2)[0].law
    assert set(np.unique(cells)) == {0, 1, 2}
    for row, column in np.random.default_rng(0).integers(0, len(cells), (300, 2)):
        x = np.array([left, bottom]) + np.multiply(
            [column + 0.5, row + 0.5], [right - left, top - bottom]
        ) / len(cells)
        assert cells[row, column] == (law(x) if law(x, 0) == law(x, 1) else 2)


def test_plane_of_a_larger_plant():
    system = sd.SwitchedSystem(
        [mode(-np.diag([1, 2, 3]))] * 2, sd.Threshold([0, 0, 1], 0.5)
    )
    response = sd.open_loop_response(system, 1, 0, [1, 1, 1])
    ax = response.plot_phase(states=("x[2]", 0))
    assert_allclose(ax.lines[0].get_data(), response.x[[2, 0]])
    with pytest.raises(ValueError, match="states must be two of"):
        response.plot_phase(states=(0, 3))
    with pytest.raises(ValueError, match="ax must be two axes"):
        response.plot(ax)
