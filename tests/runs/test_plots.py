import control as ct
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


def labels(stack):
    return [[line.get_label() for line in axes.lines] for axes in stack]


def test_outputs_are_drawn_where_they_are_not_the_states():
    response = sd.open_loop_response(sd.SwitchedSystem(ct.tf(2, [10, 1])), 100, 1, 0)
    top, _ = response.plot()
    (line,) = top.lines
    assert_allclose(line.get_ydata(), 2 - 2 * np.exp(-response.time / 10), atol=1e-12)
    assert (line.get_label(), top.get_ylabel()) == ("y[0]", "output $Y(t)$")


@pytest.mark.parametrize(
    ("options", "drawn"),
    [
        ({}, [["x[0]", "x[1]"], ["u[0]"]]),
        ({"signals": "x[1]"}, [["x[1]"], ["u[0]"]]),
        ({"signals": ["outputs", "y[0]", "x[0]"]}, [["y[0]", "y[1]", "x[0]"], ["u[0]"]]),
        ({"signals": "u[0]"}, [["u[0]"]]),
        ({"plot_inputs": False}, [["x[0]", "x[1]"]]),
        ({"plot_inputs": "overlay"}, [["x[0]", "x[1]", "u[0]"]]),
    ],
)
def test_signals_are_picked(runs, options, drawn):
    stack = runs[0].plot(**options)
    assert labels(stack) == drawn
    assert len(runs[1].plot(stack, **options)[0].lines) == 2 * len(drawn[0])


def test_a_prediction_takes_the_colour_of_its_state(runs):
    top, _ = runs[0].plot(signals=["states", "x[1] predicted"])
    assert [line.get_color() for line in top.lines] == ["C0", "C1", "C1"]
    assert_allclose(top.lines[2].get_ydata(), runs[0].predicted_states[1])


def test_every_plot_takes_a_title(runs):
    run = runs[0]
    drawn = [run.plot(title="a")[0], run.plot_modes(title="b"), run.plot_phase(title="c")]
    assert [axes.get_title() for axes in drawn] == ["a", "b", "c"]


@pytest.mark.parametrize(
    "options", [{"signals": "z"}, {"signals": []}, {"signals": 0}, {"plot_inputs": "no"}]
)
def test_a_bad_choice_is_named_and_opens_no_figure(runs, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        runs[0].plot(**options)
    assert not plt.get_fignums()


def test_table_has_the_mode_and_the_predictions(runs):
    table = runs[0](transpose=True).to_pandas()
    assert table["mode"].tolist() == runs[0].modes.tolist()
    assert_allclose(table[["x[0] predicted", "x[1] predicted"]].T, runs[0].predicted_states)
    clash = sd.SwitchedSystem(ct.ss(-1, 1, 1, 0, inputs="mode"))
    table = sd.open_loop_response(clash, 1, 3, 0).to_pandas()
    assert (table["mode"][0], table["mode_"][0]) == (3, 0)
    clash = sd.SwitchedSystem(ct.ss(-1, 1, 1, 0, inputs="time"))
    table = sd.open_loop_response(clash, [0, 1], 3, 0).to_pandas()
    assert table[["time", "time_"]].to_numpy().tolist() == [[0, 3], [1, 3]]


def test_predictions_are_shaped_like_the_states(runs):
    predicted = runs[0].predicted_states
    assert_allclose(runs[0](transpose=True).predicted_states, predicted.T)
    assert_allclose(predicted["x[1]"], predicted[1])
    scalar = sd.ideal_response(sd.SwitchedSystem(ct.ss(1, 1, 1, 0), delay=1), 2, 1, 1)
    assert scalar(squeeze=True).predicted_states.shape == scalar.time.shape
