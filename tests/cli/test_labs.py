"""The labs as they are handed out: solved, blank, and with students' usual mistakes."""

import filecmp
import importlib
import json
import re
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

from swdelay._cli.labs import write_labs
from swdelay.blocks import diagram_response

# For each check: text of the solved cell, what a student writes instead, and the hint.
MISTAKES = {
    "lab1_delay": {
        "behaviour": [
            ('"rings"', '"creeps"', "contradicts 1 of your 3"),
            ('"rings"', '"wobbles"', "choose among"),
            ("0.5:", "0.6:", "Keep one prediction for each"),
        ],
        "critical_delay": [
            ("np.pi / (2 * k)", "np.pi / 2 * k", "more delay or less"),
            ("np.pi / (2 * k)", "1 / k", "no root lies on the imaginary axis"),
            ("np.pi / (2 * k)", "5 * np.pi / (2 * k)", "crossed at a shorter delay"),
            ("np.pi / (2 * k)", "'pi/2k'", "should be one number"),
        ],
        "some_gain_works": [("False", "True", "contradicts 1 of your 3")],
        "predictor": [
            ("np.exp(a * dt)", "1 + a * dt", "all commands zero"),
            ("/ a * u", "/ a * 0", "no effect"),
            ("in commands", "in commands[::-1]", "look at the order"),
            ("(growth - 1) / a", "dt", "not the commands' share"),
        ],
        "longest_delay": [("np.log(10)", "1", "peaks at 2.72")],
    },
    "lab2_switching": {
        "outcome": [('"grows"', '"settles"', "contradicts 1 of your 2")],
        "neutral_damping": [("np.pi / 4", "np.pi / 2", "multiplies the state by 4")],
        "at_the_line": [('"crosses"', '"slides"', "contradicts 2 of your 4")],
        "sliding_velocity": [
            ("(1 - w) * v0 + w * v1", "(v0 + v1) / 2", "leaves the surface"),
            (
                "(1 - w) * v0 + w * v1",
                "v0 - normal * (normal @ v0) / 5",
                "no weighted mean",
            ),
            ("(1 - w) * v0 + w * v1", "w", r"shape \(2,\)"),
        ],
        "switch_ratio": [("= 2", "= 4", "counts say otherwise")],
        "band": [("0.05", "0.01", "wear out"), ("0.05", "0.2", "still reaches 0.2")],
    },
    "lab3_blocks": {
        "modes": [('later": 1', 'later": 0', "contradicts 1 of your 2")],
        "plant_side": [
            ("b.plant.x,", "b.predictor.x_ahead,", "gets predictor.x_ahead"),
            ("b.plant.mode", "b.plant.u", "has two wires"),
            ("b.plant.mode", "b.predictor.mode", "not an input to wire"),
            ("b.selector.mode, b.plant.mode", "b.plant[1], b.selector[0]", "comes first"),
        ],
        "controller_side": [
            ("b.scheduler.u, b.pre", "b.line.delayed, b.pre", "when it is sent"),
            ("b.predictor.mode_ahead", "b.selector.mode", "when the command will act"),
            ("_ahead", "", "predictor.x is an input, so no wire can start"),
            ("mode_ahead", "mode", "predictor.mode is an input"),
            (
                "b.scheduler.x",
                "b.scheduler.u",
                "scheduler.u is an output, so no wire can end",
            ),
        ],
        "present_mode": [(", b.scheduler.mode", "", "scheduler.mode has no wire")],
        "frozen_model": [
            ("modes[0]", "modes[1]", "In region 0"),
            ("] * 2)", "], law=None, offsets=0)", "Keep two modes"),
            ("* 2)", "* 2, delay=0)", "Keep the delay"),
        ],
        "what_breaks": [('"overshoots"', '"no harm"', "contradicts 1 of your 2")],
    },
    "lab4_proof": {
        "derivative": [
            ("H.T @ P + P @ H", "P @ H", "half the true rate"),
            ("H.T @ P + P @ H", "H @ P + P @ H.T", "which H is transposed"),
        ],
        "common_conditions": [
            ("np.eye(2)", "0", "not positive definite"),
            ("H.T @ P + P @ H", "H @ P + P @ H.T", "does not fall everywhere"),
            ("in matrices", "in matrices[1:]", "does not fall everywhere in mode 0"),
            ("P >> np.eye(2), ", "", "accept an unstable mode"),
            ("<< -", ">> ", "reject two modes"),
            ("*falls", "falls", "flat list"),
        ],
        "kind_of_proof": [('"this law"', '"any law"', "contradicts 1 of your 3")],
        "witness": [
            ("[1, -1]", "[0, 0]", "nothing moves"),
            ("[1, -1]", "[0, 1]", "that state is in region 1"),
            ("[1, -1]", "[1, 1]", "V falls there"),
        ],
        "decay_rate": [("= 2", "= 1", "still reaches"), ("= 2", "= 3", "command reaches")],
        "never_rises": [('"V(X)": False', '"V(X)": True', "contradicts 1 of your 3")],
    },
    "lab5_robustness": {
        "mismatch": [('0.9: "grows"', '0.9: "settles"', "contradicts 1 of your 3")],
        "amplification": [
            (" / np.linalg.norm(error)", "", "By what factor"),
            ("noisy - clean", "noisy", "difference between the two"),
        ],
        "noise_ratio": [("10", "100", "runs say otherwise")],
        "coarse_sampling": [('"settles"', '"grows"', "contradicts 1 of your 2")],
        "growth_rate": [
            ("np.polyfit", "-np.polyfit", "should be positive"),
            ("np.log(", "np.log10(", "natural logarithm"),
            (
                "np.polyfit(times, np.log(sizes), 1)[0]",
                "np.log(sizes[-1]) / times[-1]",
                "Use a slope",
            ),
        ],
        "robust_factor": [("1.5", "1", "delay of 0.5"), ("1.5", "3", "delay of 0.46")],
    },
    "lab6_tank": {
        "upper_mode": [
            ("-(0.02", "(0.02", "What sign"),
            ("0.06) / 2", "0.06)", "How many litres"),
            ("0.02 + ", "", "Count both"),
            ("0.06 * 40 / 2", "0", "still dry"),
        ],
        "ultimate_gain": [
            ("0.085", "0.14", "the other has done so before"),
            ("0.085", "8.5", "too high"),
            ("0.085", "0.03", "too low"),
        ],
        "pi_gain": [("0.02", "0.03", "only 37.8"), ("0.02", "0.01", "cm off")],
        "after_the_tap": [('"stays low"', '"returns"', "contradicts 1 of your 4")],
        "least_dip": [
            ("0.4 / 0.08 * (1 - np.exp(-0.04 * 30))", "6", "less leaves"),
            (" * (1 - np.exp(-0.04 * 30))", "", "For how long"),
            ("* 30", "* 27", "close, but too low"),
            ("0.4 /", "-0.4 /", "positive number"),
        ],
        "unstable_from": [
            ("(0.15 + a)", "0.15", "multiplies the error by -?0.00"),
            ("np.log(", "14.2  # ", "close, but too high"),
        ],
        "fast_enough": [
            ("proof.holds and ", "", "decay_rate is None"),
            (" and proof.decay_rate >= 0.08", "", "not of that rate"),
            (" >= 0.08", "", "True or False"),
            (">=", "<", "says no"),
        ],
        "sample_time": [
            ("next(", "2  # ", "so is a longer sample"),
            ("next(", "9  # ", "the proved rate is only"),
            ("next(", "15  # ", "there is no proof"),
            ("next(", "4.5  # ", "whole number"),
        ],
    },
    "lab7_heater": {
        "plan": [
            ("25", "18", "less than 5 K"),
            ("25", "40", "more than 35"),
            ("600", "200", "still rises"),
        ],
        "model": [("=15", "=0", "resting before"), ("=15", "=15, order=2", "one lag")],
        "loop": [
            (" * sd.delay(fit.delay)", "", "no exact dead time"),
            ("pi(kp) * ", "", "wrong size"),
            ("return pi", "return -pi", "not the phase"),
        ],
        "pi_gain": [
            ("3.75", "20", "unstable"),
            ("3.75", "6", "may grow only"),
            ("3.75", "2", "could be faster"),
        ],
        "ringing": [
            ("2 * np.pi", "1", "radians"),
            ("2 * np.pi", "np.pi", "on the imaginary axis"),
        ],
        "handover": [
            (", bumpless=True", "", "first command is 0%"),
            ("=voltage", "=25", "at 40%"),
        ],
        "limit": [("0.04", "0.02", "a lower temp"), ("0.04", "0.08", "a higher temp")],
    },
}
LABS = list(MISTAKES)
STUDY = re.compile(r"sd\.(sweep|delay_margin|max_sample_time)\(")
CHECK = re.compile(r"^check[._](\w+)\(", re.M)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labs")
    write_labs(folder)
    write_labs(folder, solved=True)
    return folder


@contextmanager
def working_in(folder):
    """Import the checks and the diagrams that lie in that folder, as a kernel would."""
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(folder)
            yield
    finally:
        for name in list(sys.modules):
            if name.startswith(("labchecks", "labdiagrams")):
                del sys.modules[name]


@pytest.fixture
def in_folder(folder):
    with working_in(folder):
        yield


@pytest.fixture(scope="module", params=["6cffe18", "b8a2ffe"])
def released_folder(request, tmp_path_factory):
    """What ``swdelay labs`` wrote in a release, with and without --solved."""
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(Path(__file__).with_name(f"labs_{request.param}.zip"), folder)
    return folder


def code(path):
    cells = nbformat.read(path, 4).cells
    return [cell.source for cell in cells if cell.cell_type == "code"]


def setting(widget, end):
    value = getattr(widget, end, widget.value)
    return widget.base**value if hasattr(widget, "base") else value


@pytest.mark.usefixtures("in_folder")
@pytest.mark.filterwarnings("ignore:.* is an (in|out)put")  # of lab 3's wrong wires
@pytest.mark.parametrize("lab", LABS)
def test_checks_pass_the_solved_lab_and_fail_blanks_and_mistakes(folder, lab, capsys):
    not_yet = importlib.import_module("labchecks").NotYet
    solved, student = code(folder / f"{lab}_solved.ipynb"), code(folder / f"{lab}.ipynb")
    names, exercise, checked = {}, None, []

    def attempt(answer, check, hint):
        trial = dict(names)
        exec(answer, trial)
        with pytest.raises(not_yet, match=hint):
            exec(check, trial)

    for cell, blank in zip(solved, student, strict=True):
        exec(cell, names)
        if cell != blank:
            assert exercise is None, "the exercise before this one has no check"
            exercise = cell, blank
        if check := CHECK.search(cell):
            assert "Right." in capsys.readouterr().out
            (answer, blank), exercise = exercise, None
            attempt(blank, cell, "still blank|no wire")
            for old, new, hint in MISTAKES[lab][check[1]]:
                assert old in answer
                attempt(answer.replace(old, new), cell, hint)
            checked.append(check[1])
        plt.close("all")
    assert exercise is None and checked == list(MISTAKES[lab])

    # ipywidgets swallows what a slider's function raises, so call it at both ends.
    for function in [value for key, value in names.items() if key.startswith("explore")]:
        widgets = function.widget.kwargs_widgets
        for end in ("min", "max"):
            function(**{w.description: setting(w, end) for w in widgets})
            assert plt.gcf().axes[0].has_data()
            plt.close("all")


def assert_passes_its_checks(cells, folder, capsys):
    names = {}
    with working_in(folder):
        for cell in cells:
            exec(cell.partition("@interact")[0], names)
            plt.close("all")
    checks = len(CHECK.findall("\n".join(cells)))
    assert capsys.readouterr().out.count("Right.") == checks > 0


def work(path):
    """The cells after the imports, less the lines that name the exercises they need."""
    return [re.sub(r"^needs\(.*\)\n+", "", cell) for cell in code(path)[1:]]


def stale(lab, old, new):
    """Whether a lab's checks or diagrams in the old folder differ from today's."""
    names = ["labchecks/__init__.py", f"labchecks/{lab[:4]}.py", "labdiagrams.py"]
    kept = [name for name in names if (old / name).exists()]
    return not all(filecmp.cmp(old / name, new / name) for name in kept)


@pytest.mark.filterwarnings("ignore:the state ran into")  # lab 5's mistuned loops do
def test_released_labs_still_pass_their_checks(released_folder, folder, capsys):
    notebooks = sorted(released_folder.glob("*_solved.ipynb"))
    assert len(notebooks) >= 5
    for path in notebooks:
        # What today's lab has word for word is run above: all of it, or its long studies.
        today = work(folder / path.name)
        if work(path) != today or stale(path.stem, released_folder, folder):
            studies = [cell for cell in today if STUDY.search(cell)]
            cells = [cell for cell in code(path) if cell not in studies]
            assert_passes_its_checks(cells, released_folder, capsys)


def test_labs_written_into_a_released_folder_work_with_the_checks_kept_there(
    released_folder, folder, tmp_path, capsys
):
    mixed = shutil.copytree(released_folder, tmp_path / "labs")
    for notebook in mixed.glob("*_solved.ipynb"):
        notebook.unlink()
    write_labs(mixed, solved=True)
    # A lab whose checks are all today's is run above.
    labs = [lab for lab in LABS if stale(lab, mixed, folder)]
    assert "lab3_blocks" in labs
    for lab in labs:
        cells = [c for c in code(mixed / f"{lab}_solved.ipynb") if not STUDY.search(c)]
        assert_passes_its_checks(cells, mixed, capsys)


@pytest.mark.usefixtures("in_folder")
@pytest.mark.filterwarnings("ignore:the state ran into")
@pytest.mark.parametrize("lab", LABS)
def test_a_cell_that_a_blank_answer_reaches_names_the_open_exercise(folder, lab):
    not_yet = importlib.import_module("labchecks").NotYet
    solved, student = code(folder / f"{lab}_solved.ipynb"), code(folder / f"{lab}.ipynb")
    names, open_names, stopped = {}, set(), []
    for cell, blank in zip(solved, student, strict=True):
        if cell != blank and not re.search(r"= {$", blank, re.M):  # a dict keeps its keys
            open_names |= set(re.findall(r"^(?:def )?(\w+)(?:\(| =)", blank, re.M))
        slow = STUDY.search(blank) or "@interact" in blank or "certif" in blank
        if slow and not blank.startswith("needs(") and cell == blank:
            assert not open_names & set(compile(blank, lab, "exec").co_names)
            assert not any(re.search(rf"\b{name}\(", blank) for name in open_names)
            continue
        try:
            exec(blank, names)
        except not_yet as error:
            stopped += re.findall(r"needs exercise (\d)", str(error))
        plt.close("all")
    assert stopped


@pytest.mark.usefixtures("in_folder")
@pytest.mark.parametrize("lab", LABS)
def test_checks_are_in_the_order_of_the_exercises_that_they_count_for(folder, lab):
    cells = nbformat.read(folder / f"{lab}.ipynb", 4).cells
    text = "\n".join(cell.source for cell in cells)
    found = re.findall(r"^### Exercise (\d).*?^check\.(\w+)", text, re.M | re.S)
    track = importlib.import_module("labchecks.exercises").track
    check, _ = track(importlib.import_module(f"labchecks.{lab[:4]}"))
    assert found == [(str(k), name) for k, name in enumerate(vars(check), 1)]


@pytest.mark.usefixtures("in_folder")
def test_every_diagram_that_a_lab_shows_is_a_whole_loop_that_runs(folder):
    cells = [cell for lab in LABS for cell in code(folder / f"{lab}.ipynb")]
    shown = re.findall(r"labdiagrams\.(\w+)\(\)", "\n".join(cells))
    assert len(shown) == 5
    for name in shown:
        bd = getattr(importlib.import_module("labdiagrams"), name)()
        assert bd._repr_png_()[0].startswith(b"\x89PNG")
        assert diagram_response(bd, 2).success


@pytest.mark.parametrize("lab", LABS)
def test_a_student_notebook_is_valid_and_holds_no_answers(folder, lab):
    student, solved = (
        nbformat.read(folder / f"{lab}{s}.ipynb", 4) for s in ("", "_solved")
    )
    nbformat.validate(student)
    text = "\n".join(cell.source for cell in student.cells)
    answers = [c.source for c in solved.cells if "solution" in c.metadata.get("tags", ())]
    assert answers and not any(answer in text for answer in answers)
    assert "SOLUTION" not in text and "**Goals.**" in text


def test_what_students_keep_uses_only_public_names(folder):
    texts = [path.read_text("utf-8") for path in folder.rglob("*.py")]
    texts += [cell for lab in LABS for cell in code(folder / f"{lab}_solved.ipynb")]
    assert re.findall(r"\._[a-z]\w*|from swdelay\S* import _\w+", "\n".join(texts)) == []


def test_in_jupyter_a_blank_lab_stops_at_the_first_check_with_one_line(folder, monkeypatch):
    # The kernel inherits it, and would then keep its figures out of the notebook.
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(folder / "lab1_delay.ipynb", 4)
    with pytest.raises(CellExecutionError, match="still blank"):
        NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert outputs[-1].traceback == [
        "Not yet. Fill in your prediction for 0.1: it is still blank."
    ]


def test_writing_again_restores_what_is_missing_and_overwrites_nothing(tmp_path):
    folder = tmp_path / "course" / "week 1"
    first, kept = write_labs(folder)
    assert kept == [] and [path.stem for path in first if path.suffix == ".ipynb"] == LABS
    worked_on, lost = first[:2]
    worked_on.write_text("my work")
    lost.unlink()
    written, kept = write_labs(folder)
    assert written == [lost] and set(kept) == set(first) - {lost}
    assert worked_on.read_text() == "my work" and json.loads(lost.read_text())["cells"]
    with pytest.raises(NotADirectoryError, match="folder must be a directory"):
        write_labs(worked_on)
