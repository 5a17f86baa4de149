import matplotlib.pyplot as plt
import numpy as np
import pytest

import swdelay as sd
from swdelay._cli.demo_figures import plot_prediction
from swdelay._cli.main import main


def test_demo_prints_the_loop_and_writes_its_figures(tmp_path, capsys):
    main(["demo", "--dt", "0.02", "--delay", "0.75", "--output", str(tmp_path / "new")])
    printed = capsys.readouterr()
    system, gains = sd.reference_example(0.75)
    response = sd.closed_loop_response(
        system, sd.PredictorFeedback(system, gains, 0.02), 10, [2, -1]
    )
    report = {line[:32].strip(): line[32:] for line in printed.out.splitlines()}
    assert report["state at t = 10"].startswith(f"[{response.x[0, -1]:.6g}"[:-1])
    assert int(report["switches"]) == len(response.switch_times)
    assert 0 < float(report["largest prediction error"]) < 1e-7
    assert str(tmp_path / "new") in printed.out and "%" not in printed.err
    assert float(report["blocks against function call"]) < 1e-7
    for name in ("diagram", "comparison", "prediction", "modes", "signals", "phase"):
        assert plt.imread(tmp_path / "new" / f"{name}.png").std() > 0


def test_demo_draws_each_arrow_one_delay_long_and_ending_at_a_switch():
    system, gains = sd.reference_example(0.8)
    controller = sd.PredictorFeedback(system, gains, 0.001)
    response = sd.closed_loop_response(system, controller, 4, [2, -1])
    arrows = plot_prediction(response, 0.8).texts
    assert len(arrows) == 3
    for arrow in arrows:
        assert np.subtract(arrow.xy, arrow.xyann) == pytest.approx([0.8, 0], abs=0.02)
        assert arrow.xy[0] in response.switch_times


@pytest.mark.parametrize(
    "flag", ["--dt=0", "--dt=1e-9", "--delay=-1", "--delay=nan", "--delay=30"]
)
def test_demo_refuses_bad_flags(flag, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["demo", flag, "--output", str(tmp_path / "new")])
    assert flag.split("=")[0] in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_labs_writes_the_solved_notebooks_on_request(tmp_path):
    main(["labs", str(tmp_path), "--solved"])
    assert "# SOLUTION" in (tmp_path / "lab1_delay_solved.ipynb").read_text("utf-8")


def test_labs_keeps_a_students_work(tmp_path, capsys):
    main(["labs", str(tmp_path)])
    notebook, *others = sorted(tmp_path.glob("*.ipynb"))
    notebook.write_text("mine")
    main(["labs", str(tmp_path)])
    assert notebook.read_text() == "mine" and len(others) == 6
    assert f"kept  {notebook}" in capsys.readouterr().out
