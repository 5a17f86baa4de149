"""The choice of solver, the adapter for bdsim, and a diagram's limits."""

import ast
import json
import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import bdsim
import numpy as np
import pytest
from diagrams import SIM, chain, rerun

import swdelay.blocks
from swdelay.blocks import BDSim, diagram_response


def sampled_lag(sim=SIM):
    bd = sim.blockdiagram()
    hold, lag = bd.ZOH(bd.clock(0.25), name="hold"), bd.LTI_SISO(1, [1, 1], name="lag")
    chain(bd, bd.CONSTANT(1.0, name="one"), hold, lag, bd.NULL())
    return bd


def test_the_engines_log_has_the_form_of_bdsims(tmp_path):
    bd, logs, saved = sampled_lag(), [], []
    for solver in ("exact", "RK45"):
        files = {key: str(tmp_path / f"{solver}.{key}") for key in ("outfile", "jsonfile")}
        watch = ["lag", "hold[0]"]
        logs.append(SIM.run(bd, 1, 0.125, solver=solver, watch=watch, **files))
        saved.append(json.loads((tmp_path / f"{solver}.jsonfile").read_text()))
        kept = pickle.loads((tmp_path / f"{solver}.outfile").read_bytes())
        np.testing.assert_array_equal(kept.y, logs[-1].y)
    ours, theirs = logs
    assert list(ours) == list(theirs) and list(saved[0]) == list(saved[1])
    assert list(ours[".stats"]) == list(theirs[".stats"])
    clock = bd.clocklist[0].name.replace(".", "")
    assert list(ours[clock]) == list(theirs[clock])
    assert (ours.xnames, ours.ynames) == (theirs.xnames, theirs.ynames)
    for name in ("t", "x", "y"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-6)
    np.testing.assert_array_equal(ours[clock].X, theirs[clock].X)


@pytest.mark.parametrize(
    ("options", "ran"),
    [
        ({}, "exact"),
        ({"solver": "DOP853"}, "DOP853"),
        ({"solver_args": {"method": "RK23"}}, "RK23"),
        ({"solver_args": {"rtol": 1e-9}}, "exact"),
    ],
)
def test_every_way_to_name_a_solver(options, ran):
    out = SIM.run(sampled_lag(), 1, **options)
    assert out.solver == ran
    assert out.x[-1, 0] == pytest.approx(1 - np.exp(-0.75), abs=1e-4)


def test_the_flags_method_and_simtime():
    assert (
        BDSim(sysargs=False, quiet=True, method="RK23").run(sampled_lag()).solver == "RK23"
    )
    out = BDSim(sysargs=False, quiet=True, simtime="2,0.5").run(sampled_lag(), 9)
    assert (out.solver, out.t[-1]) == ("exact", 2)


def test_a_diagram_of_bdsims_own_runs_and_keeps_its_class(solver):
    bd = sampled_lag(bdsim.BDSim(sysargs=False, quiet=True))
    assert rerun(bd, 1).x[-1, 0] == pytest.approx(1 - np.exp(-0.75), abs=1e-6)
    chain(bd, bd["one"], bd.INTEGRATOR())
    assert rerun(bd, 1).x[-1, 1] == pytest.approx(1)
    assert type(bd) is bdsim.BlockDiagram


def test_threads_take_turns_at_one_diagram(solver):
    bd, levels = sampled_lag(), np.arange(1.0, 13)

    def end(level):
        return rerun(bd, 1, setparam={"one:value": level}).x[-1, 0]

    with ThreadPoolExecutor(4) as pool:
        ends = list(pool.map(end, levels))
        responses = list(pool.map(lambda T: diagram_response(bd, T, ["lag"]), levels))
    np.testing.assert_allclose(ends, levels * (1 - np.exp(-0.75)), atol=1e-5)
    np.testing.assert_allclose(
        [r.outputs[0, -1] for r in responses], bd["one"].value * (1 - np.exp(0.25 - levels))
    )


@pytest.mark.parametrize("start", [0, 0.5])
def test_check_false_lets_an_infinity_pass(solver, start):
    bd = SIM.blockdiagram()
    blow_up = bd.FUNCTION(lambda t: np.inf if t >= start else 0.0)
    chain(bd, bd.TIME(), blow_up, bd.NULL())
    chain(bd, bd.CONSTANT(1.0), bd.INTEGRATOR())
    out = rerun(bd, 1, watch=[blow_up], check=False)
    assert (out.y[-1, 0], out.x[-1, 0]) == (np.inf, pytest.approx(1))
    with pytest.raises(RuntimeError, match="NaN or Inf"):
        rerun(bd, 1, watch=[blow_up])


@pytest.mark.parametrize(
    ("size", "last", "limit"),
    [(3000, "INTEGRATOR", "states to 3,000"), (100_000, "GAIN", "100,000 entries")],
)
def test_a_diagram_past_the_engines_limits(size, last, limit):
    bd = SIM.blockdiagram()
    end = bd.INTEGRATOR(x0=np.zeros(size)) if last == "INTEGRATOR" else bd.GAIN(1.0)
    chain(bd, bd.CONSTANT(np.ones(size)), end)
    with pytest.raises(ValueError, match=f"{limit}.* limit is 2,000"):
        SIM.run(bd, 1, solver="exact")
    with pytest.warns(UserWarning, match=limit):
        out = SIM.run(bd, 1, watch=[end])
    np.testing.assert_allclose(out.y[-1], 1)


def test_a_delay_far_shorter_than_the_run():
    bd = SIM.blockdiagram()
    line, x = bd.DELAYLINE(None, 1e-9, name="wire"), bd.INTEGRATOR(x0=1, gain=-1)
    chain(bd, x, line, x)
    assert SIM.run(bd, 3).x[-1, 0] == pytest.approx(np.exp(-3), rel=1e-7)


def test_echoes_without_end_are_refused():
    for lag in (False, True):
        bd = SIM.blockdiagram()
        line = bd.DELAYLINE(None, 1e-9, name="wire")
        lags = [bd.LTI_SISO(1, [1, 1])] if lag else []
        chain(bd, bd.CONSTANT(1.0) - line, *lags, line)
        if lag:
            assert SIM.run(bd, 3).x[-1, 0] == pytest.approx((1 - np.exp(-6)) / 2)
        else:
            with pytest.raises(ValueError, match=r"wire.*limit is 10,000,000.*put a lag"):
                SIM.run(bd, 3)


def test_a_line_with_no_clock_has_a_limit_of_its_own():
    bd = SIM.blockdiagram()
    chain(bd, bd.TIME(), bd.GAIN(np.ones(2000)), bd.DELAYLINE(None, 1))
    with pytest.raises(ValueError, match=r"2,000 entries, and its limit is 200"):
        SIM.run(bd, 3)


def private_names(path):
    """The private attributes that a file uses, and those of its own that it defines."""
    used, defined = set(), set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.FunctionDef):
            defined.add(node.name)
        elif isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
            used.add(node.attr)
            if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
                defined.add(node.attr)
    return used, defined


def test_only_the_adapter_knows_bdsims_private_names():
    theirs = Path(bdsim.__file__).parent
    core = (
        "block",
        "blockdiagram",
        "components",
        "run_sim",
        "blocks/sinks",
        "blocks/sources",
    )
    names = {name for stem in core for name in private_names(theirs / f"{stem}.py")[0]}
    assert {"_clock", "_outport_names", "_get_context"} <= names
    found = []
    for path in Path(swdelay.blocks.__file__).parent.rglob("*.py"):
        used, defined = private_names(path)
        if path.parent.name != "_adapter":
            found += [f"{path.name}: {name}" for name in used & names - defined]
    assert not found, ", ".join(found)
    for ours, base in (
        (BDSim, bdsim.BDSim),
        (type(SIM.blockdiagram()), bdsim.BlockDiagram),
    ):
        assert [n for n in vars(ours) if re.match("_[a-z]", n) and hasattr(base, n)] == []
