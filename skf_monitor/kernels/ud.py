"""A Kalman filter in UD form, P = U D Uᵀ, in every lane of a grid.

A filter of n states is a grid F of (n + 1, n + 1): U is F[:n, :n], the mean is the column F[:n, n], and D is the row
F[n, :n]. Only U's strict upper triangle is ever written. D is always a sum of squares, so it cannot go negative, and
exact zeros in it are ordinary.

The time step comes as a grid T with a row for each state and the columns below, and a `plan` of integers.
"""

import numpy as np

from skf_monitor.kernels.jit import inner
from skf_monitor.kernels.lanes import Grid, Lanes, if_greater, splat

# Columns of T. Row i of A is A0 at i, A1 at plan[i, NEAR] and A2 at plan[i, FAR]. Q = G diag(QD) Gᵀ, where G has a unit
# diagonal and G1, G2 one and two places above it in column i. PROJECTION is Uᵀ Cᵀ and GAIN is the Kalman gain.
A0, A1, A2, QD, G1, G2, PROJECTION, GAIN, SPARE = range(9)
TERMS = 9

# Columns of the plan. In the work matrix of the time update, column i of A U stands at PLACE and column i of G at
# NOISE_PLACE (-1 for a state without noise); row i is zero from FILLED on. FILLED is 0 for the constant states at the
# end, which the time update leaves alone. MIXED is FILLED's counterpart in the collapse.
NEAR, FAR, PLACE, NOISE_PLACE, FILLED, MIXED = range(6)
PLAN_COLUMNS = 6

_TINY = 1e-280


@inner
def reciprocal(d: Lanes) -> Lanes:
    """1 / d, or 0 where the variance d is zero."""
    return if_greater(d, _TINY, 1.0 / d, 0.0)


@inner
def orthogonalise(W: Grid, rows: int, n: int, plan: np.ndarray, lengths: int, F: Grid) -> None:
    """Factor W diag(w) Wᵀ into the leading `rows` of F, by Thornton's weighted Gram-Schmidt.

    The weights w are row n of W, and row n + 1 is scratch. Row j of W is zero from plan[j, lengths] on.
    """
    for j in range(rows - 1, -1, -1):
        length = plan[j, lengths]
        d = splat(0.0)
        for k in range(length):
            weighted = W[n, k] * W[j, k]
            W[n + 1, k] = weighted
            d += weighted * W[j, k]
        F[n, j] = d
        scale = reciprocal(d)
        # Two rows at a time share their loads; with an odd count the last row is done twice, to the same result.
        for i in range(0, j, 2):
            m = min(i + 1, j - 1)
            u, v = splat(0.0), splat(0.0)
            for k in range(length):
                u += W[i, k] * W[n + 1, k]
                v += W[m, k] * W[n + 1, k]
            u, v = u * scale, v * scale
            F[i, j], F[m, j] = u, v
            for k in range(length):
                pivot = W[j, k]
                W[i, k], W[m, k] = W[i, k] - u * pivot, W[m, k] - v * pivot


@inner
def predict(F: Grid, T: Grid, plan: np.ndarray, W: Grid, out: Grid) -> None:
    """out = (A x, A P Aᵀ + Q). `out` may be F itself; W is scratch of (n + 2, 3 n + 1)."""
    n = len(plan)
    moving = n
    while plan[moving - 1, FILLED] == 0:
        moving -= 1
    spare = plan[0, FILLED] - moving
    for i in range(moving):
        near, far, a0, a1, a2 = plan[i, NEAR], plan[i, FAR], T[i, A0], T[i, A1], T[i, A2]
        for k in range(plan[i, FILLED]):
            W[i, k] = 0.0
        for k in range(min(i, near), moving):
            W[i, plan[k, PLACE]] = a0 * F[i, k] + a1 * F[near, k] + a2 * F[far, k]
        for k in range(moving, n + 1):
            W[i, spare + k] = a0 * F[i, k] + a1 * F[near, k] + a2 * F[far, k]
    for i in range(moving):
        for k in range(moving, n + 1):
            out[i, k] = W[i, spare + k]
        W[n, plan[i, PLACE]] = F[n, i]
        place = plan[i, NOISE_PLACE]
        if place >= 0:
            W[n, place] = T[i, QD]
            W[i, place] = 1.0
            if i >= 1:
                W[i - 1, place] = T[i, G1]
            if i >= 2:
                W[i - 2, place] = T[i, G2]
    for i in range(moving, n):
        out[n, i] = F[n, i]
        for k in range(i + 1, n + 1):
            out[i, k] = F[i, k]
    orthogonalise(W, moving, n, plan, FILLED, out)


@inner
def observe(F: Grid, n: int, C: np.ndarray, first: int, last: int, T: Grid) -> tuple[Lanes, Lanes]:
    """Mean and variance of C x over the states from `first` up to `last`. Leaves Uᵀ Cᵀ in T for `correct`."""
    mean, variance = splat(0.0), splat(0.0)
    for j in range(first, n):
        f = splat(0.0)
        if j < last:
            f = splat(C[j])
            mean += f * F[j, n]
        for i in range(first, min(j, last)):
            f += C[i] * F[i, j]
        T[j, PROJECTION] = f
        variance += F[n, j] * f * f
    return mean, variance


@inner
def correct(F: Grid, n: int, T: Grid, innovation: Lanes, noise: Lanes) -> None:
    """Bierman's measurement update, after `observe` over all states. Leaves the gain in T."""
    total = noise
    inverse = 1.0 / total
    for j in range(n):
        f = T[j, PROJECTION]
        v = F[n, j] * f
        step = f * inverse
        before = total
        total += v * f
        inverse = 1.0 / total
        F[n, j] *= before * inverse
        for i in range(j):
            u = F[i, j]
            F[i, j] = u - step * T[i, GAIN]
            T[i, GAIN] += u * v
        T[j, GAIN] = v
    for i in range(n):
        T[i, GAIN] *= inverse
        F[i, n] += T[i, GAIN] * innovation


@inner
def displace(F: Grid, n: int, T: Grid, size: float, variance: float) -> None:
    """x += g size and P += g gᵀ variance (Agee and Turner), for g in T's SPARE column, which is used up."""
    for i in range(n):
        F[i, n] += T[i, SPARE] * size
    weight = splat(variance)
    for j in range(n - 1, -1, -1):
        g = T[j, SPARE]
        d = F[n, j] + weight * g * g
        kept = if_greater(d, _TINY, F[n, j] / d, 1.0)
        added = weight * g * reciprocal(d)
        F[n, j] = d
        weight *= kept
        for i in range(j):
            # A weighted mean of old and new: the textbook's u + added (g_i - g u) cancels when d was near zero.
            u = F[i, j]
            F[i, j] = kept * u + added * T[i, SPARE]
            T[i, SPARE] -= g * u


@inner
def displace_one(F: Grid, n: int, T: Grid, state: int, size: float, variance: float) -> None:
    """`displace` along one state."""
    for i in range(n):
        T[i, SPARE] = 1.0 if i == state else 0.0
    displace(F, n, T, size, variance)


@inner
def copy_trailing(F: Grid, skip: int, n: int, out: Grid) -> None:
    """Copy the filter of the n states after the first `skip`; in UD form their marginal is the trailing block."""
    for i in range(n):
        out[n, i] = F[skip + n, skip + i]
        for k in range(i + 1, n + 1):
            out[i, k] = F[skip + i, skip + k]
