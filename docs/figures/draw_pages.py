"""Draw the figures that the pages' own code makes.

On these pages, the pictures after a `python` block are its figures, in order.
"""

import os
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parents[2]
PAGES = ["first-steps", "heater", "diagrams", "blocks", "models", "simulation"]

os.chdir(ROOT)
warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
for page in [ROOT / "README.md", *(ROOT / "docs" / f"{name}.md" for name in PAGES)]:
    names = {}
    for part in page.read_text(encoding="utf-8").split("```python\n")[1:]:
        code, text = part.split("```\n", 1)
        exec(code, names)
        paths = re.findall(r"!\[.*\]\((.*)\)", text)
        for number, path in zip(plt.get_fignums(), paths, strict=True):
            figure = plt.figure(number)
            if len(figure.axes) > 1:  # signals against time
                figure.set_size_inches(7.5, 3.8)
            figure.savefig(page.parent / path, dpi=120)
        plt.close("all")
