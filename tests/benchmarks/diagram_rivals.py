"""Two loops of stock blocks, in swdelay, PathSim and Jaxonomy.

Each function builds its diagram, and returns a job that runs it and gives the final output.
"""

import logging
from math import exp, factorial

import numpy as np
from diagrams import SIM, chain, summed

DT = 1e-3
# A sampled PID, clipped to +-LIMIT, drives 1 / (s^2 + 2 s + 1) through a dead time.
P, I, D, LIMIT, DEAD_TIME, PID_END = 2.0, 1.0, 0.3, 1.5, 0.2505, 5  # noqa: E741
# dx/dt = -x - 2 x(t - DELAY), from x = 1 and a history of zero.
DELAY, EQUATION_END = 0.7, 5


def equation_truth():
    ages = [max(EQUATION_END - DELAY * k, 0) for k in range(9)]
    return sum((-2 * age) ** k / factorial(k) * exp(-age) for k, age in enumerate(ages))


def pid_truth():
    """The same difference equations in plain Python, with the plant's closed form."""

    def flow(y, v, u, h):
        a = y - u
        return u + (a + (a + v) * h) * exp(-h), (v - (a + v) * h) * exp(-h)

    whole, fraction = divmod(DEAD_TIME, DT)
    y = v = total = error = 0.0
    sent = [0.0] * (int(whole) + 1)
    for k in range(round(PID_END / DT)):
        # bdsim's sampled blocks read the error from before the tick.
        previous, error = error, 1 - y if k else 0.0
        total += I * DT * previous
        sent.append(np.clip(P * error + total + D * (error - previous) / DT, -LIMIT, LIMIT))
        y, v = flow(*flow(y, v, sent[k], fraction), sent[k + 1], DT - fraction)
    return y


def pid_in_blocks(solver):
    bd = SIM.blockdiagram()
    clock, plant = bd.clock(DT), bd.LTI_SISO(1, [1, 2, 1])
    pid = bd.PID_S(clock, P=P, I=I, D=D)
    bd.connect(bd.CONSTANT(0.0), pid[0])
    chain(bd, summed(bd, "+-", bd.STEP(T=0), plant), bd.ZOH(clock), pid[1])
    chain(bd, pid, bd.CLIP(-LIMIT, LIMIT), bd.DELAYLINE(clock, DEAD_TIME), plant)
    bd.compile()
    return lambda: SIM.run(bd, PID_END, solver=solver, watch=[plant]).y[-1, 0]


def equation_in_blocks(solver):
    bd = SIM.blockdiagram()
    x, twice = bd.INTEGRATOR(x0=1), bd.GAIN(2)
    clock = None if solver == "exact" else bd.clock(DT)
    chain(bd, x, bd.DELAYLINE(clock, DELAY, interpolation="linear"), twice)
    bd.connect(summed(bd, "--", x, twice), x)
    bd.compile()
    return lambda: SIM.run(bd, EQUATION_END, solver=solver).x[-1, 0]


def _in_pathsim(wires, output, end):
    import pathsim
    from pathsim.solvers import RK4

    blocks = dict.fromkeys(getattr(port, "block", port) for wire in wires for port in wire)
    connections = [pathsim.Connection(*wire) for wire in wires]
    simulation = pathsim.Simulation(list(blocks), connections, dt=DT, Solver=RK4, log=False)
    simulation.run(end - DT / 2)
    assert abs(simulation.time - end) < DT / 10
    return output.outputs[0]


def pid_in_pathsim():
    from pathsim import blocks

    def job():
        error, plant = blocks.Adder("+-"), blocks.TransferFunctionNumDen([1], [1, 2, 1])
        gains = [[I * DT, -D / DT]], P + D / DT
        pid = blocks.DiscreteStateSpace([[1, 0], [0, 0]], [1, 1], *gains, T=DT, tau=DT)
        clip, line = blocks.Clip(-LIMIT, LIMIT), blocks.Delay(DEAD_TIME)
        wires = [(blocks.Constant(1), error[0]), (plant, error[1]), (error, pid)]
        return _in_pathsim(
            [*wires, (pid, clip), (clip, line), (line, plant)], plant, PID_END
        )

    return job


def equation_in_pathsim():
    from pathsim import blocks

    def job():
        x, line, twice = blocks.Integrator(1.0), blocks.Delay(DELAY), blocks.Amplifier(2)
        rate = blocks.Adder("--")
        wires = [(x, line, rate[0]), (line, twice), (twice, rate[1]), (rate, x)]
        return _in_pathsim(wires, x, EQUATION_END)

    return job


def equation_in_jaxonomy():
    """Its first run compiles, and is not timed."""
    import jaxonomy
    from jaxonomy import library

    logging.getLogger("jaxonomy").setLevel(logging.ERROR)
    builder = jaxonomy.DiagramBuilder()
    x, line, twice, rate = (
        builder.add(block)
        for block in (
            library.Integrator(1.0),
            library.TransportDelay(DT, DELAY),
            library.Gain(2.0),
            library.Adder(2, operators="--"),
        )
    )
    for source, target, port in [
        (x, line, 0),
        (line, twice, 0),
        (x, rate, 0),
        (twice, rate, 1),
        (rate, x, 0),
    ]:
        builder.connect(source.output_ports[0], target.input_ports[port])
    diagram = builder.build()
    context, options = diagram.create_context(), jaxonomy.SimulatorOptions()

    def job():
        result = jaxonomy.simulate(
            diagram, context, (0.0, float(EQUATION_END)), options=options
        )
        return float(result.context[x.system_id].continuous_state)

    return job
