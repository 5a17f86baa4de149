"""Checks for lab 4."""

import control as ct
import cvxpy as cp
import numpy as np

import swdelay as sd

from . import filled, numbers, predictions, require, right


def _spirals(damping):
    return np.array([[[-damping, 1], [-4, -damping]], [[-damping, 4], [-1, -damping]]])


def _solve(conditions, matrices):
    P = cp.Variable((2, 2), symmetric=True)
    constraints = filled(conditions(P, list(matrices)), "the result of conditions")
    require(
        isinstance(constraints, list)
        and all(isinstance(c, cp.Constraint) for c in constraints),
        "conditions should return a flat list of cvxpy constraints.",
    )
    cp.Problem(cp.Minimize(cp.norm(P)), constraints).solve(solver="CLARABEL")
    return P.value


def derivative(function):
    H, P = np.array([[-1.0, 3], [0.5, -2]]), np.array([[2.0, 1], [1, 3]])
    x = np.array([1.0, -2])
    rate = numbers(function(H, P, x), "the result of v_dot")
    before, after = (y @ P @ y for y in (x - 1e-3 * H @ x, x + 1e-3 * H @ x))
    measured = (after - before) / 2e-3
    require(
        not np.isclose(2 * rate, measured),
        "That is half the true rate. V has x on both sides of P, and both change.",
    )
    require(
        np.isclose(rate, measured),
        "That is not the rate at which V changes along dx/dt = H x. Apply the product "
        "rule to x' P x, and mind which H is transposed.",
    )
    right("It is a quadratic form too, and it is linear in P.")


def common_conditions(conditions):
    matrices = np.array([[[-1, 6], [0, -1]], [[-1, 0], [-0.2, -1]]])
    P = _solve(conditions, matrices)
    require(P is not None, "Your conditions reject two modes that do share a function.")
    require(
        np.linalg.eigvalsh(P).min() > 1e-4,
        "Your conditions allow a P that is not positive definite, such as zero.",
    )
    for i, H in enumerate(matrices):
        require(
            np.linalg.eigvalsh(H.T @ P + P @ H).max() < -1e-4,
            f"With the P that your conditions allow, V does not fall everywhere in mode "
            f"{i}. Has each mode a strict condition, on exercise 1's matrix?",
        )
    require(
        _solve(conditions, [np.diag([1.0, -1.0])]) is None,
        "Your conditions accept an unstable mode. What must V itself be?",
    )
    right("The solver now finds a common function whenever there is one.")


def kind_of_proof(answers):
    product = np.array([[0, 1], [1, 0]])
    loops = {
        "wide first, d = 2": (2, -product),
        "wide first, d = 0.1": (0.1, -product),
        "tall first, d = 0.1": (0.1, product),
    }

    def experiment(case):
        damping, form = loops[case]
        modes = [ct.ss(A, [[0], [0]], np.eye(2), 0) for A in _spirals(damping)]
        system = sd.SwitchedSystem(modes, sd.MaxQuadratic([form, -form]))
        # By the symmetry of these two modes, if any P serves both then the identity does.
        if all(np.linalg.eigvalsh(mode.A + mode.A.T).max() < 0 for mode in modes):
            return "any law"
        return "this law" if sd.certify(system, [0, 0]) else "not at all"

    hint = "A common function proves stability under every law. Does each pair have that?"
    predictions(answers, loops, ("any law", "this law", "not at all"), experiment, hint)
    right("A loop that is stable only thanks to its law needs a proof that uses the law.")


def witness(answer):
    system, gains = sd.reference_example()
    x = numbers(answer, "witness", (2,))
    require(x.any(), "At the origin nothing moves. Choose another state.")
    rates = [
        2 * x @ P @ (mode.A - mode.B @ K) @ x
        for mode, K, P in zip(system.modes, gains, system.law.matrices, strict=True)
    ]
    mode = system.law(x)
    require(
        rates[mode] > 0 or rates[1 - mode] <= 0,
        f"V of mode {1 - mode} does rise there, but that state is in region {mode}.",
    )
    require(rates[mode] > 0, f"That state is in region {mode}, and V falls there.")
    right("One state refutes these matrices. It does not make the loop unstable.")


def decay_rate(answer):
    rate = numbers(answer, "decay_rate")
    require(0.25 <= rate <= 3, "Choose a rate that the slider covers.")
    system, _ = sd.reference_example()
    controller = sd.PredictorFeedback(system, sd.design_gains(system, rate).gains, 0.01)
    run = sd.closed_loop_response(system, controller, 5, [2, -1])
    size = np.linalg.norm(run.states[:, run.time >= 4], axis=0).max()
    effort = abs(run.inputs).max()
    require(size <= 0.4, f"After 4 s, |X| still reaches {size:.2f}.")
    require(effort <= 33, f"The command reaches {effort:.1f}.")
    right("These gains meet both limits, and come with their proof.")


def never_rises(answers):
    system, gains = sd.reference_example()
    certificate = sd.certify(system, gains)
    run = sd.ideal_response(system, gains, 8, [2, -1])
    states = run.states.T
    signals = {
        "|X|": np.linalg.norm(states, axis=1),
        "V(X)": [certificate.value(x, i) for x, i in zip(states, run.modes, strict=True)],
        "functional": certificate.trace(run).functional,
    }

    def experiment(case):
        return bool((np.diff(signals[case]) <= 0).all())

    hint = "Look at the first second, before any command has arrived."
    predictions(answers, signals, (True, False), experiment, hint)
    right("Only the functional counts what is still in the delay line.")
