"""Block diagrams on the engine, beside bdsim's solver, PathSim and Jaxonomy."""

import io
from contextlib import redirect_stdout

import diagram_rivals as rivals
import numpy as np
from diagrams import SIM, chain, wire_loop
from report import cpu_seconds, row, seconds, table

import swdelay as sd


def five_blocks(solver):
    system, gains = sd.reference_example()
    bd = SIM.blockdiagram()
    wire_loop(bd, bd.clock(1e-3), system, gains, [2, -1])
    bd.compile()
    return lambda: SIM.run(bd, 10, solver=solver).x[-1]


def five_blocks_truth():
    system, gains = sd.reference_example()
    controller = sd.PredictorFeedback(system, gains, 1e-3)
    return sd.closed_loop_response(system, controller, 10, [2, -1]).x[:, -1]


def saturations(solver):
    """Twenty sines, each through a saturation into an integrator, for 2.5 s."""
    bd = SIM.blockdiagram()
    for hertz, level in zip(np.linspace(1, 2, 20), np.linspace(0.2, 0.9, 20), strict=True):
        chain(bd, bd.WAVEFORM("sine", freq=hertz), bd.CLIP(-level, level), bd.INTEGRATOR())
    bd.compile()
    return lambda: SIM.run(bd, 2.5, solver=solver).x[-1]


def saturations_truth():
    t = (np.arange(10**6) + 0.5) * 2.5e-6
    pairs = zip(np.linspace(1, 2, 20), np.linspace(0.2, 0.9, 20), strict=True)
    return [2.5 * np.clip(np.sin(2 * np.pi * f * t), -c, c).mean() for f, c in pairs]


def compare(name, truth, makers):
    """The engine's row, and then the others'. The quick ones take turns with the engine."""
    with redirect_stdout(io.StringIO()):  # bdsim's remarks on spare outputs
        jobs = {tool: make() for tool, make in makers.items()}
    ours, results = jobs["swdelay"], {}
    for tool, job in jobs.items():
        first = cpu_seconds(lambda tool=tool, job=job: results.update({tool: job()}))
        slow = tool in ("bdsim's solver", "PathSim")
        own, theirs = (*seconds(ours, repeats=5), first) if slow else seconds(ours, job)
        error = np.max(abs(np.subtract(results[tool], truth)))
        ratio = "" if job is ours else theirs / own
        row(name if job is ours else "", tool, 1e3 * theirs, ratio, f"{error:.0e}")


def main():
    def both(make):
        return {"swdelay": lambda: make("exact"), "bdsim's solver": lambda: make("RK45")}

    table("Diagram", "Run by", "ms", "Times swdelay's", "Error")
    compare("the paper's five blocks", five_blocks_truth(), both(five_blocks))
    others = {"PathSim": rivals.pid_in_pathsim}
    compare("sampled PID", rivals.pid_truth(), both(rivals.pid_in_blocks) | others)
    others = {
        "PathSim": rivals.equation_in_pathsim,
        "Jaxonomy": rivals.equation_in_jaxonomy,
    }
    compare(
        "delay equation", rivals.equation_truth(), both(rivals.equation_in_blocks) | others
    )
    compare("twenty saturations", saturations_truth(), both(saturations))
