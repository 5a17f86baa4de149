"""The manual and the docstrings run, and print what they show."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
from functools import partial
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.optimize import brentq

import swdelay as sd
import swdelay.blocks

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")
# What a search finds moves a little between versions of its solver.
SEARCHING = "certificates", "paper", "proof", "robustness"
MODULES = [each.name for each in pkgutil.walk_packages(sd.__path__, "swdelay.")]


def words_and_numbers(text):
    return NUMBER.sub("#", text).split(), [float(n) for n in NUMBER.findall(text)]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page_runs_and_its_links_lead_somewhere(page, capsys, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda **_: None)
    monkeypatch.chdir(ROOT)
    text, names = page.read_text(encoding="utf-8"), {"__name__": "manual"}
    slack = 0.05 if page.stem in SEARCHING else 1e-3
    for code, shown in BLOCK.findall(text):
        exec(compile(code, str(page), "exec"), names)
        words, numbers = words_and_numbers(capsys.readouterr().out)
        if shown:
            assert words == words_and_numbers(shown)[0]
            assert numbers == pytest.approx(words_and_numbers(shown)[1], rel=slack)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_a_picture_after_code_has_no_other_script_to_draw_it():
    folder = ROOT / "docs" / "figures"
    blocks = runpy.run_path(str(folder / "draw_pages.py"))["blocks"]
    pictures = [path.name for page in PAGES for _, paths in blocks(page) for path in paths]
    scripts = "".join(path.read_text(encoding="utf-8") for path in folder.glob("*.py"))
    assert pictures and [name for name in pictures if name in scripts] == []


def test_readme_lists_every_page_in_the_order_of_the_site():
    readme, index = (
        (ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/index.md")
    )
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*)\.md\)", readme, re.M)
    assert listed == re.findall(r"^[a-z-]+$", index, re.M)
    assert {*listed, "index"} == {page.stem for page in PAGES[1:]}


def test_reference_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = re.findall(r"^   (\w+)$", text, re.M)
    assert sorted(listed) == sorted(sd.__all__ + swdelay.blocks.__all__)


def test_the_heaters_rivals_are_tuned_as_well_as_their_margin_allows():
    names = {}
    for code, _ in BLOCK.findall((ROOT / "docs" / "heater.md").read_text(encoding="utf-8")):
        exec(code, names)
    bath, pi, peak = names["bath"], names["pi"], names["peak_sensitivity"]
    options = names["options"]
    rivals = {
        "PI": partial(sd.OutputFeedback, **options),
        "Smith": partial(sd.SmithPredictor, bath, **options, initial_state=names["cold"]),
    }

    def error(controller):
        return abs(names["run"](controller).outputs - 40).sum()

    def boldest(make, integral_time):
        gain = brentq(
            lambda k: peak(make(pi(k, integral_time))) - 1.6, 0.005, 0.25, xtol=1e-4
        )
        return make(pi(gain, integral_time))

    for name, make in rivals.items():
        best = min(error(boldest(make, time)) for time in (8, 10, 11, 12, 13, 16))
        assert error(names["controllers"][name]) == pytest.approx(best, rel=0.01)


def test_docstring_examples():
    results = [
        doctest.testmod(
            importlib.import_module(name),
            globs={"sd": sd, "np": np, "ct": ct},
            optionflags=doctest.ELLIPSIS,
        )
        for name in MODULES
    ]
    assert sum(each.failed for each in results) == 0
    assert sum(each.attempted for each in results) > 50


@pytest.mark.parametrize("package", [sd, swdelay.blocks])
def test_every_public_name_has_an_example(package):
    docs = {name: inspect.getdoc(getattr(package, name)) for name in package.__all__}
    assert [name for name, doc in docs.items() if ">>>" not in doc] == []


def test_reference_script():
    names = runpy.run_path(str(ROOT / "examples" / "reference_loop.py"))
    assert names["wired"].solver == "exact"
    np.testing.assert_allclose(names["wired"].states, names["called"].states, atol=1e-9)
