"""The paper's loop as people write it: Euler's rule for the predictor and the plant.

Each function runs `ticks` ticks from x, which is in mode 0, with zero input history. It
returns the commands. The law is MaxQuadratic(P, band), and u = -K x.
"""

import numba
import numpy as np


def in_numpy(A, B, P, K, band, dt, N, x, ticks):
    def advance(x, mode, u):
        x = x + dt * (A[mode] @ x + B[mode] @ u)
        energies = P @ x @ x
        best = energies.argmax()
        return x, best if energies[best] > (1 + band) * energies[mode] else mode

    commands, mode = np.zeros((N + ticks, B.shape[2])), 0
    for k in range(ticks):
        ahead, mode_ahead = x, mode
        for u in commands[k : k + N]:
            ahead, mode_ahead = advance(ahead, mode_ahead, u)
        commands[k + N] = -K[mode_ahead] @ ahead
        x, mode = advance(x, mode, commands[k])
    return commands[N:]


@numba.njit(fastmath=True)
def in_numba(A, B, P, K, band, dt, N, x, ticks):
    """Any sizes. Nothing is allocated in the loop, and the plant is its first step."""
    nmodes, n, m = B.shape
    Phi, Gamma = np.eye(n) + dt * A, dt * B
    commands, mode = np.zeros((N + ticks, m)), 0
    x, now, new = x.copy(), np.empty(n), np.empty(n)
    for k in range(ticks):
        ahead = mode
        for i in range(n):
            now[i] = x[i]
        for sample in range(k, k + N):
            for i in range(n):
                total = 0.0
                for j in range(n):
                    total += Phi[ahead, i, j] * now[j]
                for j in range(m):
                    total += Gamma[ahead, i, j] * commands[sample, j]
                new[i] = total
            for i in range(n):
                now[i] = new[i]
            best, most, own = 0, 0.0, 0.0
            for each in range(nmodes):
                energy = 0.0
                for i in range(n):
                    for j in range(n):
                        energy += now[i] * P[each, i, j] * now[j]
                if each == ahead:
                    own = energy
                if energy > most:
                    best, most = each, energy
            if most > (1 + band) * own:
                ahead = best
            if sample == k:
                mode = ahead
                for i in range(n):
                    x[i] = now[i]
        for j in range(m):
            for i in range(n):
                commands[k + N, j] -= K[ahead, j, i] * now[i]
    return commands[N:]


@numba.njit(fastmath=True)
def hard_wired(A, B, P, K, band, dt, N, x, ticks):
    """Only for two states, two modes and one input, with all of it in registers."""
    Phi, Gamma = np.eye(2) + dt * A, dt * B
    S = P[::-1] - (1 + band) * P  # mode i is left when x' S[i] x > 0
    commands, mode, x0, x1 = np.zeros(N + ticks), 0, x[0], x[1]
    for k in range(ticks):
        p0, p1, i, sample = x0, x1, mode, k
        while sample < k + N:
            a, b, c, d = Phi[i, 0, 0], Phi[i, 0, 1], Phi[i, 1, 0], Phi[i, 1, 1]
            g0, g1 = Gamma[i, 0, 0], Gamma[i, 1, 0]
            s00, s01, s11 = S[i, 0, 0], 2 * S[i, 0, 1], S[i, 1, 1]
            end, left = k + N if sample > k else k + 1, False
            while sample < end and not left:
                u = commands[sample]
                p0, p1 = a * p0 + b * p1 + g0 * u, c * p0 + d * p1 + g1 * u
                left = (s00 * p0 + s01 * p1) * p0 + s11 * p1 * p1 > 0
                sample += 1
            i ^= left
            if sample == k + 1:
                x0, x1, mode = p0, p1, i
        commands[k + N] = -K[i, 0, 0] * p0 - K[i, 0, 1] * p1
    return commands[N:].reshape(-1, 1)
