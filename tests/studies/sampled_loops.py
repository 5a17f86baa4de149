"""A linear sampled loop as plain matrices, with a state for each command in transit.

The plant is sampled here with SciPy. The controller's matrices come from running it on
unit vectors, so nothing is shared with the closed forms under test.
"""

import control as ct
import numpy as np
from scipy.linalg import expm

import swdelay as sd

KINDS = "state", "predictor", "euler", "observer", "late observer", "pi", "smith"


def controller_matrices(controller):
    system = controller.to_iosystem()
    states = [k for k, name in enumerate(system.state_labels) if "mode_code" not in name]
    inputs = [k for k, name in enumerate(system.input_labels) if name != "mode"]
    picked = [*states, *np.add(inputs, system.nstates)]

    def both(point):
        x, y = np.split(point, [system.nstates])
        return np.r_[system.dynamics(0, x, y)[states], system.output(0, x, y)]

    units = np.eye(system.nstates + system.ninputs)[picked]
    table, n = np.array([both(unit) - both(0 * unit) for unit in units]).T, len(states)
    return table[:n, :n], table[:n, n:], table[n:, :n], table[n:, n:]


def plant_matrices(system, controller):
    """Its states are X and then the past commands, newest first."""
    (mode,), dt = system.modes, controller.dt
    n, m = mode.B.shape
    delays = np.broadcast_to(system.delay, m) + system.output_delay
    size = n + m * (int(delays.max() / dt) + 2)
    step = np.zeros((size, size + m))  # the last columns are the new command's
    step[:n, :n] = expm(mode.A * dt)
    step[n : n + m, size:], step[n + m :, n : size - m] = np.eye(m), np.eye(size - n - m)
    reads_state = "mode" in controller.to_iosystem().input_labels
    C = np.eye(n, size) if reads_state else np.pad(mode.C, ((0, 0), (0, size - n)))
    for j, delay in enumerate(delays):
        block = np.pad(np.c_[mode.A, mode.B[:, j]], ((0, 1), (0, 0)))
        whole = int(delay / dt + 1e-11)
        part = max(delay - whole * dt, 0)
        column = [size + j, *range(n + j, size, m)]  # by age
        late = expm(block * (dt - part))[:n]
        step[:n, column[whole]] += late[:, n]
        step[:n, column[whole + 1]] += late[:, :n] @ expm(block * part)[:n, n]
        if not reads_state:
            C[:, column[max(whole + (part > 1e-11 * dt), 1)]] += mode.D[:, j]
    return step[:, :size], step[:, size:], C


def closed_loop_poles(system, controller, matrices):
    (A, B, C), (a, b, c, d) = plant_matrices(system, controller), matrices
    return np.linalg.eigvals(np.block([[A + B @ d @ C, B @ c], [b @ C, a]]))


def radius(system, controller, matrices):
    """The largest pole of the closed loop, leaving out those at 1."""
    poles = closed_loop_poles(system, controller, matrices)
    return abs(poles[abs(poles - 1) > 1e-9]).max()


def loop_gain(system, controller, omega):
    (A, B, C), (a, b, c, d) = (
        plant_matrices(system, controller),
        controller_matrices(controller),
    )
    return np.stack(
        [
            -(c @ np.linalg.solve(z * np.eye(len(a)) - a, b) + d)
            @ C
            @ np.linalg.solve(z * np.eye(len(A)) - A, B)
            for z in np.exp(1j * omega * controller.dt)
        ],
        axis=2,
    )


def random_loop(seed, kind):
    """A plant with one or two inputs and any kind of delay, and a controller for it."""
    rng = np.random.default_rng(seed)
    m, dt = rng.integers(1, 3), rng.choice([0.1, 0.25])
    n, classical = m + rng.integers(2), kind in ("pi", "smith")
    A, B, C = (rng.normal(size=shape) for shape in [(n, n), (n, m), (m, n)])
    A -= (np.linalg.eigvals(A).real.max() + rng.uniform(0.4 * classical - 0.2, 1)) * np.eye(
        n
    )
    mode = ct.ss(A, B, C, 0.1 * rng.normal(size=(m, m)) * rng.integers(2))
    delay = rng.uniform(0, 0.9, 1 if kind == "euler" else rng.choice([1, m]))
    plant = sd.SwitchedSystem(
        mode,
        delay=np.round(delay / dt) * dt if rng.integers(2) else delay,
        output_delay=rng.choice([0, 0, dt, 0.13]),
    )
    if classical:
        K = np.linalg.inv(np.atleast_2d(mode.dcgain())) * rng.uniform(0.1, 0.5)
        pi = ct.ss(np.zeros((m, m)), np.eye(m), 0.5 * K, K)
        return plant, (
            sd.OutputFeedback(pi, dt) if kind == "pi" else sd.SmithPredictor(plant, pi, dt)
        )
    K = ct.lqr(mode, np.eye(n), rng.uniform(0.2, 2) * np.eye(m))[0]
    options = {"method": "euler"} if kind == "euler" else {}
    if "observer" in kind:
        options["observer"] = sd.design_observer(plant, 0.5, load=bool(rng.integers(2)))
    make = sd.StateFeedback if kind in ("state", "late observer") else sd.PredictorFeedback
    return plant, make(plant, K, dt, **options)
