"""The overshoot and the theorem's constants, as logarithms that no delay overflows."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ..._base import Array
from ..._engine import Region, flat_region
from ..analysis.rate_search import LARGE, Proof
from ..problem.loop import CentredLoop
from ..problem.scaling import ScaledPlant, held_fields, rounding_off
from ..solver.forms import padded
from ..solver.s_procedure import Program, pack


class Sizes(NamedTuple):
    """On each piece, alpha |x|^2 <= V <= beta |x|^2 and |dV/dx B| <= 2 push |x|."""

    alphas: Array
    betas: Array
    pushes: Array
    has_kinks: bool
    has_cells: bool


def sizes_of(loop: CentredLoop, plant: ScaledPlant, proof: Proof, scale: float) -> Sizes:
    """The bounds on `scale` times the proof's V, in the user's units."""
    T, alphas, nearness = plant.T[:-1, :-1], [], []
    of_modes = _nearness_of_modes(loop)
    for (mode, cell, _), floor in zip(proof.parts.pieces, proof.floors, strict=True):
        inner, cross, corner = floor[:-1, :-1], floor[:-1, -1], floor[-1, -1]
        if corner > 0:
            inner = inner - np.outer(cross, cross) / corner
        # The largest eigenvalue of the inverse keeps its digits in any units.
        alphas.append(scale / np.linalg.norm(T @ np.linalg.inv(inner) @ T.T, 2))
        faces = -proof.parts.mesh.bounds[cell].faces @ plant.T_inverse
        both = of_modes[mode], _nearness(flat_region(faces[:, :-1], faces[:, -1]))
        nearness.append(min(filter(None, both), default=0))
    # Affine terms are bounded by linear ones, through |x| >= 1 / nearness on the piece.
    forms, near = scale * plant.user_forms(proof.pieces), np.array(nearness)
    P, linear, constant = forms[:, :-1, :-1], forms[:, -1:, :-1], forms[:, -1, -1]
    betas = _norms(P) + 2 * _norms(linear) * near + abs(constant) * near**2
    B = loop.matrices.B[[piece.mode for piece in proof.parts.pieces]]
    pushes = _norms(P @ B) + _norms(linear @ B) * near
    return Sizes(
        np.array(alphas),
        betas,
        pushes,
        bool((forms != forms[0]).any()),
        len(proof.parts.mesh) > 1,
    )


def largest_gain(loop: CentredLoop) -> float:
    """A bound on |u| / |x|."""
    return _largest(loop, loop.feedback, loop.biases)


def log_constants(loop: CentredLoop, sizes: Sizes, rate: float) -> dict[str, float]:
    """ln of b, kappa, mu, nu1, nu2, rho and xi, for the continuous-time loop."""
    D, B = loop.delay, loop.matrices.B
    M_A = _largest(loop, loop.matrices.A, loop.drifts)
    M_H = _largest(loop, loop.closed, loop.closed_drifts)
    with np.errstate(divide="ignore"):  # a delay or a gain of zero has the logarithm -inf
        log_D, log_B, log_K = np.log([D, _norms(B).max(), largest_gain(loop)])
        log_alpha, log_beta = np.log(sizes.alphas), np.log(sizes.betas)
        log_q = np.log(2 * rate) + log_alpha  # Q_i = q_i I, as V' <= -2 rate V
        b = (np.log(2) + 2 * np.log(sizes.pushes) - log_q).max()
    b = b if np.isfinite(b) else log_alpha.min()  # with no input at all, any b will do
    mu = min((log_q - np.log(2) - log_beta).min(), 0.0)
    kappa = max(log_beta.max(), b + D) - min(log_alpha.min(), b)

    def nu(growth: float) -> float:
        shared = np.log(4) + 2 * log_K + log_D + 2 * growth * D
        return max(
            np.logaddexp(shared, 0), np.logaddexp(shared + log_D + 2 * log_B, np.log(2))
        )

    nu1, nu2 = nu(M_A), nu(M_H)
    squared = kappa + nu1 + nu2
    if sizes.has_cells or (sizes.has_kinks and not loop.matrices.law.hysteresis):
        # The input history may force a slide over a kink of V, or a switch that the loop
        # would not make, which the functional does not cover.
        # Gronwall's inequality over the first delay does.
        state = np.log(2) + max(2 * log_B + log_D, 0) + 2 * M_A * D
        state += log_beta.max() - log_alpha.min() + np.logaddexp(0, 2 * log_K + log_D)
        squared = max(squared, np.exp(mu) * D + np.logaddexp(0, state))
    rho, xi = (np.log(2) + squared) / 2, mu - np.log(2)
    logs = {"b": b, "kappa": kappa, "mu": mu, "nu1": nu1, "nu2": nu2, "rho": rho, "xi": xi}
    return {name: float(value) for name, value in logs.items()}


def log_sampled_constants(
    loop: CentredLoop, overshoot: float, rate: float
) -> dict[str, float]:
    """ln of rho and xi, from ln of the overshoot: each command is a gain times a state."""
    commands = np.log1p(largest_gain(loop) * np.sqrt(loop.delay))
    rho = np.logaddexp(overshoot + commands, rate * loop.delay)
    return {"rho": float(rho), "xi": float(np.log(rate))}


def log_overshoot(
    loop: CentredLoop, plant: ScaledPlant, proof: Proof, sizes: Sizes
) -> float:
    """ln M: the growth over the open first delay, then under V, then between two ticks."""
    rate, D, dt = proof.rate * plant.speed, loop.delay, loop.dt or 0.0
    spread = min(sizes.betas.max() / sizes.alphas.min(), _tight_spread(plant, proof))
    free, _ = held_fields(loop, plant)
    # Growth is least in a norm that suits the open plant, but the change of norm costs.
    shapes = [plant.T, plant.T @ rounding_off(free[:, :-1, :-1])]
    metrics = [np.eye(loop.system.nstates), *(np.linalg.inv(T[:-1, :-1]) for T in shapes)]
    first, between, gain = [], [], largest_gain(loop)
    for W in metrics:
        back = np.linalg.inv(W)
        A, stretch = W @ loop.matrices.A @ back, float(np.linalg.norm(back, 2))
        drifts = np.linalg.norm(loop.drifts @ W.T, axis=1) * _nearness_of_modes(loop)
        growth = (
            np.linalg.eigvalsh(A + A.swapaxes(1, 2))[:, -1] / 2 + drifts * stretch
        ).max()
        with np.errstate(divide="ignore"):
            state, push, command = np.log(
                [
                    stretch * float(np.linalg.norm(W, 2)),
                    stretch * _norms(W @ loop.matrices.B).max(),
                    gain,
                ]
            )
        history = push + _log_integral(2 * growth, D) / 2 + rate * D
        first.append(max(state + max(growth + rate, 0) * D, history) if D else 0.0)
        held = push + command + _log_integral(growth, dt)
        between.append(
            np.logaddexp(state + max(growth, 0) * dt, held) + rate * dt if dt else 0.0
        )
    return float(min(first) + np.log(spread) / 2 + min(between))


def log10_linear_radius(
    loop: CentredLoop, plant: ScaledPlant, proof: Proof, room: Array
) -> float:
    """Of the starts from which no command of a loop with one mode uses up its `room`.

    V never rises from one prediction to the next, so the first bounds every command. No
    step of that takes the norm of a later state, whose entries may differ in their units.
    """
    root = np.linalg.cholesky(proof.pieces[0, :-1, :-1]).T  # V = |root z|^2
    into, back = plant.T_inverse[:-1, :-1], plant.T[:-1, :-1]
    gains = np.linalg.norm(loop.feedback[0] @ back @ np.linalg.inv(root), axis=1)
    with np.errstate(all="ignore"):
        flow, gramian = _reach(
            into @ loop.matrices.A[0] @ back, into @ loop.matrices.B[0], loop.delay
        )
        start = root @ flow @ into
        squares = np.array([start @ start.T, root @ gramian @ root.T])
        if not np.isfinite(squares).all() or (size := _norms(squares).max()) < 1e-200:
            return -np.inf
        return float(np.log10((room / gains).min() / np.sqrt(size)))


def _reach(A: Array, B: Array, time: float) -> tuple[Array, Array]:
    """exp(A time) and the controllability Gramian, by doubling, as A may be stiff."""
    n, halvings = len(A), int(np.log2(1 + np.linalg.norm(A) * time)) + 1
    size = np.linalg.norm(B) ** 2 or 1.0
    block = expm(np.block([[-A, B @ B.T / size], [0 * A, A.T]]) * time / 2.0**halvings)
    flow = block[n:, n:].T
    gramian = size * flow @ block[:n, n:]
    for _ in range(halvings):
        flow, gramian = flow @ flow, gramian + flow @ gramian @ flow.T
    return flow, gramian


def _log_integral(growth: float, time: float) -> float:
    """ln of the integral of exp(growth t) from 0 to a time."""
    exponent = abs(growth) * time
    with np.errstate(divide="ignore"):
        decaying = np.log(-np.expm1(-exponent) / abs(growth) if exponent else time)
    return float(decaying + max(growth, 0) * time)


def _tight_spread(plant: ScaledPlant, proof: Proof) -> float:
    """A bound on beta / alpha that looks at each form only on its own piece."""
    zones = [piece.zone for piece in proof.parts.pieces]
    if len(plant.T) > LARGE or len(zones) == 1:
        return np.inf
    T = plant.T[:-1, :-1] / np.linalg.norm(plant.T[:-1, :-1], 2)
    lengths = [zone.restrict(padded(T.T @ T)) for zone in zones]
    values = [zone.restrict(form) for zone, form in zip(zones, proof.pieces, strict=True)]
    # The margin is tied to a small share of the factor, so that both are made largest.
    program, factors = Program(zones, np.array([[1e-4]])), []
    for above, below in ((values, lengths), (lengths, values)):
        fixed, slope = (np.concatenate([*map(pack, forms)]) for forms in (above, below))
        found = program.solve(fixed, -slope[:, None])
        if found is None or (factor := found.parameters[0]) <= 0:
            return np.inf
        for index, (top, bottom) in enumerate(zip(above, below, strict=True)):
            terms = np.linalg.norm(top) + factor * np.linalg.norm(bottom)
            if program.remainder(found, index, top - factor * bottom, terms) is None:
                return np.inf
        factors.append(factor)
    return 1 / float(np.prod(factors))


def _largest(loop: CentredLoop, matrices: Array, offsets: Array) -> float:
    """A bound on |matrices[i] x + offsets[i]| / |x| in the region of each mode i."""
    return float(
        (_norms(matrices) + _norms(offsets[:, None]) * _nearness_of_modes(loop)).max()
    )


def _nearness_of_modes(loop: CentredLoop) -> Array:
    return np.array([_nearness(region) for region in loop.regions(widened=True)])


def _norms(matrices: Array) -> Array:
    return np.linalg.norm(matrices, 2, axis=(1, 2))


def _nearness(region: Region) -> float:
    """A bound on 1 / |x| in a region, or 0 if it holds the origin."""
    # A guard that is d > 0 at the origin needs |S| r^2 + |c| r >= d to be met at radius r.
    S, c, d = (part[region.d > 0] for part in region)
    bends, slopes = np.sqrt(_norms(S)) * np.sqrt(d), np.linalg.norm(c, axis=1)
    return float(min((slopes + np.hypot(slopes, 2 * bends)) / (2 * d), default=0))
