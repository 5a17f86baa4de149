"""What bdedit, bdsim's editor, needs of the blocks, checked without opening it."""

import json
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from bdsim import bdload
from diagrams import SIM

import swdelay as sd
import swdelay.blocks

EXAMPLES = Path(__file__).parents[2] / "examples"
SYSTEM, GAINS = sd.reference_example()
BLOCKS = [
    name.upper()
    for name in swdelay.blocks.__all__
    if hasattr(getattr(swdelay.blocks, name), "nin")
]


@pytest.mark.parametrize("suffix", ["", "_flipped"])
@pytest.mark.parametrize("block", BLOCKS)
def test_every_block_has_an_icon_where_the_editor_looks(block, suffix):
    folder = Path(swdelay.blocks.__file__).parent / "Icons"
    icon = plt.imread(folder / f"{block.lower()}{suffix}.png")
    assert icon.shape == (250, 250, 4)
    assert 0.02 < icon[..., 3].mean() < 0.5  # some ink, on a clear ground


@pytest.mark.parametrize(
    ("block", "given", "left_empty"),
    [
        ("SWITCHEDPLANT", {"system": "=system"}, ["x0"]),
        ("MODESELECTOR", {"law": "=system.law"}, ["clock"]),
        ("DELAYLINE", {"clock": "=clock", "delay": 0.5}, ["history", "interpolation"]),
        ("PREDICTOR", {"clock": "=clock", "system": "=system"}, ["x0", "history"]),
    ],
)
def test_a_field_left_empty_means_the_default(block, given, left_empty, tmp_path):
    def load(parameters):
        saved = {
            "id": 1,
            "block_type": block,
            "title": "block",
            "inputs": [],
            "outputs": [],
        }
        saved["parameters"] = list(parameters.items())
        path = tmp_path / "saved.bd"
        path.write_text(json.dumps({"blocks": [saved], "wires": []}))
        bd = SIM.blockdiagram()
        names = {"system": SYSTEM, "clock": bd.clock(0.1)}
        loaded = bdload(bd, path, globalvars=names, allow_eval=True)["block"]
        return [getattr(loaded, name) for name in left_empty]

    np.testing.assert_equal(load(given | dict.fromkeys(left_empty)), load(given))


def test_the_example_file_is_the_papers_loop():
    out = runpy.run_path(str(EXAMPLES / "editor_loop.py"))["out"]
    controller = sd.PredictorFeedback(SYSTEM, GAINS, dt=0.01)
    response = sd.closed_loop_response(SYSTEM, controller, 10, [2, -1])
    assert out.solver == "exact"
    np.testing.assert_allclose(out.x[-1], response.states[:, -1], atol=1e-9)
