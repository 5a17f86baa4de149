"""The manual and the docstrings run, and print what they show."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import swdelay as sd
import swdelay.blocks

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")
MODULES = [each.name for each in pkgutil.walk_packages(sd.__path__, "swdelay.")]


def words_and_numbers(text):
    return NUMBER.sub("#", text).split(), [float(n) for n in NUMBER.findall(text)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page_runs_and_its_links_lead_somewhere(page, capsys, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda **_: None)
    text, names = page.read_text(encoding="utf-8"), {"__name__": "manual"}
    for code, shown in BLOCK.findall(text):
        exec(compile(code, str(page), "exec"), names)
        words, numbers = words_and_numbers(capsys.readouterr().out)
        if shown:
            assert words == words_and_numbers(shown)[0]
            # What a solver finds moves a little between its versions.
            assert numbers == pytest.approx(words_and_numbers(shown)[1], rel=0.05)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [each.lower().replace(" ", "-") for each in headings]


def test_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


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


def test_reference_script(monkeypatch):
    monkeypatch.setattr("sys.argv", ["reference_loop.py"])
    names = runpy.run_path(str(ROOT / "examples" / "reference_loop.py"))
    np.testing.assert_allclose(names["out"].x[-1], names["response"].x[:, -1], atol=1e-6)
