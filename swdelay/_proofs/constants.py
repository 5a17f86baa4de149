"""The constants of the theorem, as natural logarithms so that no delay overflows them."""

import numpy as np

from .._base import Array
from .._engine import Region
from .._model import SwitchedSystem
from .plant import Plant, regions


def lower_bounds(plant: Plant, floors: list[Array]) -> Array:
    """For each mode, an alpha with alpha |x|^2 <= z' floor z, in the user's units."""
    alphas, T = [], plant.T[:-1, :-1]
    for floor in floors:
        inner, cross, corner = floor[:-1, :-1], floor[:-1, -1], floor[-1, -1]
        if corner > 0:
            inner = inner - np.outer(cross, cross) / corner
        # The largest eigenvalue of the inverse keeps its digits in any units.
        alphas.append(1 / np.linalg.norm(T @ np.linalg.inv(inner) @ T.T, 2))
    return np.array(alphas)


def log_constants(
    system: SwitchedSystem, feedback: Array, forms: Array, alphas: Array, rate: float
) -> dict[str, float]:
    """ln of b, kappa, mu, nu1, nu2, rho and xi, for V = z' forms[i] z in user units."""
    D, B = system.delay, system._B
    # Affine terms are bounded by linear ones, through |x| >= 1 / nearness in the region.
    nearness = np.array([_nearness(r) for r in regions(system, widened=True)])
    P, linear, constant = forms[:, :-1, :-1], forms[:, -1:, :-1], forms[:, -1, -1]
    betas = _norms(P) + 2 * _norms(linear) * nearness + abs(constant) * nearness**2
    pushes = _norms(P @ B) + _norms(linear @ B) * nearness
    drifts = _norms(system.offsets[:, None]) * nearness
    M_A, M_H = ((_norms(A) + drifts).max() for A in (system._A, system._A + B @ feedback))

    with np.errstate(divide="ignore"):  # a delay or a gain of zero has the logarithm -inf
        log_D, log_B, log_K = np.log([D, _norms(B).max(), _norms(feedback).max()])
        log_alpha, log_beta = np.log(alphas), np.log(betas)
        log_q = np.log(2 * rate) + log_alpha  # Q_i = q_i I, as V' <= -2 rate V
        b = (np.log(2) + 2 * np.log(pushes) - log_q).max()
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
    if not system._law.hysteresis and (forms != forms[0]).any():
        # The input history may force a slide over a kink of V, which the functional does
        # not cover. Gronwall's inequality over the first delay does.
        state = np.log(2) + max(2 * log_B + log_D, 0) + 2 * M_A * D
        state += log_beta.max() - log_alpha.min() + np.logaddexp(0, 2 * log_K + log_D)
        squared = max(squared, np.exp(mu) * D + np.logaddexp(0, state))
    rho, xi = (np.log(2) + squared) / 2, mu - np.log(2)
    logs = {"b": b, "kappa": kappa, "mu": mu, "nu1": nu1, "nu2": nu2, "rho": rho, "xi": xi}
    return {name: float(value) for name, value in logs.items()}


def _norms(matrices: Array) -> Array:
    return np.linalg.norm(matrices, 2, axis=(1, 2))


def _nearness(region: Region) -> float:
    """A bound on 1 / |x| in a region, or 0 if it holds the origin."""
    # A guard that is d > 0 at the origin needs |S| r^2 + |c| r >= d to be met at radius r.
    S, c, d = (part[region.d > 0] for part in region)
    bends, slopes = np.sqrt(_norms(S)) * np.sqrt(d), np.linalg.norm(c, axis=1)
    return float(min((slopes + np.hypot(slopes, 2 * bends)) / (2 * d), default=0))
