"""Draw the figures that the pages' own code makes.

The pictures between a `python` block and the next block or heading are its figures, in
order. Name some pages to draw only theirs: python docs/figures/draw_pages.py heater
"""

import os
import re
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Each `python` block of a page, with the paths of the pictures that follow it."""
    for part in page.read_text(encoding="utf-8").split("```python\n")[1:]:
        code, text = part.split("```\n", 1)
        section = re.split(r"^#+ ", text, flags=re.M)[0]
        yield code, [page.parent / path for path in re.findall(r"!\[.*\]\((.*)\)", section)]


def draw(page):
    names = {"__name__": "manual"}
    for code, paths in blocks(page):
        exec(code, names)
        for number, path in zip(plt.get_fignums(), paths, strict=bool(paths)):
            figure = plt.figure(number)
            if len(figure.axes) > 1:  # signals against time or frequency
                figure.set_size_inches(7.5, 3.8 if len(figure.axes) == 2 else 5)
            figure.savefig(path, dpi=120)
        plt.close("all")


if __name__ == "__main__":
    os.chdir(ROOT)
    warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
    for page in PAGES:
        if page.stem in sys.argv[1:] or not sys.argv[1:]:
            draw(page)
