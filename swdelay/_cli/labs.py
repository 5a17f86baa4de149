"""Hand out the labs: the notebooks of examples/labs, with their answers taken out."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# The three ways in which a lab marks an answer; docs/teaching.md shows them.
_ANSWER_LINE = re.compile(
    r"^(\s*(?:return |[\w, ]+ = |[^:\n]+: )).*?(,?)  # SOLUTION$", re.M
)
_ANSWER_BLOCK = re.compile(r"^( *)# BEGIN SOLUTION\n.*?# END SOLUTION$", re.M | re.S)
_ANSWER_TAG = "solution"


def write_labs(folder: Path, *, solved: bool = False) -> tuple[list[Path], list[Path]]:
    """Write the notebooks, their checks and their diagrams, and overwrite nothing.

    Returns the files that were written, and those that were kept because they existed.
    Solved notebooks have names of their own, so they can lie beside the students'.
    """
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"folder must be a directory, and {folder} is a file")
    written, kept = [], []
    for name, content in _handouts(solved):
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with path.open("xb") as file:
                file.write(content)
            written.append(path)
        except FileExistsError:
            kept.append(path)
    return written, kept


def _source_folder() -> Path:
    """A wheel carries the labs inside the package; a checkout has them beside it."""
    package = Path(__file__).resolve().parents[1]
    shipped = package / "_lab_files"
    return shipped if shipped.is_dir() else package.parent / "examples" / "labs"


def _handouts(solved: bool) -> Iterator[tuple[Path, bytes]]:
    source = _source_folder()
    notebooks = sorted(source.glob("lab*.ipynb"))
    if not notebooks:
        raise FileNotFoundError(f"the labs are missing from {source}; reinstall swdelay")
    for path in notebooks:
        if solved:
            yield Path(f"{path.stem}_solved.ipynb"), path.read_bytes()
        else:
            notebook = json.loads(path.read_bytes())
            notebook["cells"] = [_unanswered(cell) for cell in notebook["cells"]]
            yield Path(path.name), json.dumps(notebook, indent=1).encode()
    for pattern in ("labchecks/*.py", "labdiagrams.py"):
        for path in sorted(source.glob(pattern)):
            yield path.relative_to(source), path.read_bytes()


def _unanswered(cell: dict[str, Any]) -> dict[str, Any]:
    text = "".join(cell["source"])
    if _ANSWER_TAG in cell["metadata"].get("tags", ()):
        cell, text = cell | {"metadata": {}}, "*Double-click here to write your answer.*"
    elif cell["cell_type"] == "code":
        cell = cell | {"outputs": [], "execution_count": None}
        text = _ANSWER_BLOCK.sub(r"\1...  # your code", text)
        text = _ANSWER_LINE.sub(r"\1...\2", text)
    return cell | {"source": text.splitlines(keepends=True)}
