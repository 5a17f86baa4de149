"""The reference loop as it is usually built in other tools.

python-control and PathSim have no predictor, so they get the one that people write:
Euler's rule in NumPy. The plant's mode is updated at the ticks. Each function returns the
state at time T, from an x0 in mode 0.
"""

from collections import deque

import control as ct
import numpy as np
import pathsim
from independent import integrate
from pathsim import blocks
from pathsim.solvers import RK4


class _Model:
    def __init__(self, system, gains, dt):
        self.A = np.array([mode.A for mode in system.modes])
        self.B = np.array([mode.B[:, 0] for mode in system.modes])
        self.P, self.K, self.dt = system.law.matrices, gains[:, 0], dt
        self.N, self.band = round(system.delay / dt), system.law.hysteresis

    def mode(self, x, i):
        energies = self.P @ x @ x
        return 1 - i if energies[1 - i] > (1 + self.band) * energies[i] else i

    def field(self, x, i, u):
        return self.A[i] @ x + self.B[i] * u

    def command(self, x, i, transit):
        for u in transit:
            x = x + self.dt * self.field(x, i, u)
            i = self.mode(x, i)
        return -self.K[i] @ x


def by_scipy(system, gains, dt, T, x0):
    """The true answer: a perfectly predicted loop is open for one delay, then has none."""
    x, i = x0, 0
    for k in range(round(T / dt)):
        u = -gains[i] @ x if k >= round(system.delay / dt) else [0]
        x, i, _ = integrate(system, x, i, u, dt)
    return x


def in_python_control(system, gains, dt, T, x0):
    """Two discrete-time systems, with the modes sampled and the delay as states."""
    model = _Model(system, gains, dt)
    sampled = [mode.sample(dt) for mode in system.modes]

    def plant_update(t, state, u, params):
        i = int(state[2])
        x = sampled[i].dynamics(t, state[:2], u)
        return np.r_[x, model.mode(x, i)]

    def controller_update(t, transit, state, params):
        return np.r_[transit[1:], model.command(state[:2], int(state[2]), transit)]

    names = ["x0", "x1", "mode"]
    plant = ct.nlsys(plant_update, None, inputs="u", outputs=names, states=3, dt=dt)
    controller = ct.nlsys(
        controller_update,
        lambda t, transit, x, params: transit[:1],
        inputs=names,
        outputs="u",
        states=model.N,
        dt=dt,
    )
    loop = ct.interconnect([plant, controller], inputs=[], outputs=names[:2])
    times = dt * np.arange(round(T / dt) + 1)
    return ct.input_output_response(loop, times, 0, [*x0, 0]).outputs[:, -1]


def in_pathsim(system, gains, dt, T, x0):
    """An ODE block under RK4 with a step of dt, and a sampled block with a queue."""
    model = _Model(system, gains, dt)
    transit, i = deque([0.0] * model.N), 0

    def tick(*x):
        nonlocal i
        i = model.mode(np.array(x), i)
        transit.append(model.command(np.array(x), i, transit))
        return transit.popleft()

    plant = blocks.ODE(lambda x, u, t: model.field(x, i, u[0]), np.array(x0, float))
    controller = blocks.Wrapper(tick, T=dt)
    wires = [(plant[0], controller[0]), (plant[1], controller[1]), (controller, plant)]
    connections = [pathsim.Connection(*wire) for wire in wires]
    simulation = pathsim.Simulation(
        [plant, controller], connections, dt=dt, Solver=RK4, log=False
    )
    simulation.run(T - dt / 2)
    assert abs(simulation.time - T) < dt / 10
    return plant.outputs.to_array()
