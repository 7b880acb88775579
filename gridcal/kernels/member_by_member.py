"""The linear correction of members that has the least CRPS.

With a case's members corrected to α + β·m + γ·e + δ·e/d, their CRPS is the mean absolute error less (γ·d + δ)/2.
That is convex. Each step minimises a quadratic above it, with the weights 1/|error|, so no step makes it worse.
"""

import numpy as np

from gridcal.kernels.jit import kernel, step

_LEAST_ERROR = 0.01  # in units of the mean absolute error. It rounds off the kink of |error|
_STRIDE = 1.9  # times the step to the quadratic's minimum; anything below 2 still descends
_MOST_STEPS, _SWEEPS = 300, 30


@kernel
def fit(
    mean: np.ndarray,
    departures: np.ndarray,
    difference: np.ndarray,
    truth: np.ndarray,
    tolerance: float,
    out: np.ndarray,
) -> None:
    """Fill `out` (4, point) with α, β, γ ≥ 0 and δ ≥ 0, until a step gains less than `tolerance` of the score.

    `departures` e are (start, member, point). The others are (start, point): the ensemble `mean` m, the mean
    absolute `difference` d between members, and the `truth`. NaN is left out.
    """
    starts, members, points = departures.shape
    # For each member of each case: m, e, e/d, the truth, and the member's share of its case.
    table = np.empty((5, starts * members), np.float32)
    for point in range(points):
        cases = np.flatnonzero(np.abs(mean[:, point] + truth[:, point]) < np.inf)
        if not len(cases):
            continue
        m, y = mean[:, point][cases].astype(np.float64), truth[:, point][cases].astype(np.float64)
        usual, observed = m.mean(), y.mean()
        m, y = m - usual, y - observed
        slope = (m * y).sum() / (m * m).sum() if m.any() else 1.0
        error = np.abs(y - slope * m).mean()
        unit = error if error > 0 else 1.0
        size, pull = 0, np.zeros(4)
        for i, start in enumerate(cases):
            d, first = difference[start, point], size
            for e in departures[start, :, point]:
                if abs(e) < np.inf:
                    table[0, size], table[1, size], table[3, size] = m[i] / unit, e / unit, y[i] / unit
                    table[2, size] = e / d if d > 0 else 0
                    size += 1
            table[4, first:size] = 1 / (size - first)
            pull[2] += d / unit / 2
            pull[3] += (d > 0) / 2
        fitted = np.array([0, slope, 0, 1.0 if error > 0 else 0.0])
        for _ in range(_MOST_STEPS if error > 0 else 0):
            if _descend(table, size, pull, fitted) < tolerance * len(cases):
                break
        alpha, beta, gamma, delta = fitted
        out[0, point], out[1, point] = observed + unit * alpha - beta * usual, beta
        out[2, point], out[3, point] = gamma, unit * delta


@step
def _descend(table: np.ndarray, size: int, pull: np.ndarray, fitted: np.ndarray) -> float:
    """Move the `fitted` coefficients one step, and return about how much that gains."""
    means, departures, shapes, truths, shares = table[0], table[1], table[2], table[3], table[4]
    alpha, beta, gamma, delta = fitted.astype(np.float32)
    least = np.float32(_LEAST_ERROR)
    # Weighted sums of products, in scalars so that the loop vectorises. r is the error.
    w1 = wm = we = wu = mm = me = mu = ee = eu = uu = r1 = rm = re = ru = np.float32(0)
    for i in range(size):
        m, e, u = means[i], departures[i], shapes[i]
        r = alpha + beta * m + gamma * e + delta * u - truths[i]
        w = shares[i] / (abs(r) if abs(r) > least else least)
        w1, wm, we, wu = w1 + w, wm + w * m, we + w * e, wu + w * u
        mm, me, mu = mm + w * m * m, me + w * m * e, mu + w * m * u
        ee, eu, uu = ee + w * e * e, eu + w * e * u, uu + w * u * u
        r1, rm, re, ru = r1 + w * r, rm + w * r * m, re + w * r * e, ru + w * r * u
    curvature = np.array(((w1, wm, we, wu), (wm, mm, me, mu), (we, me, ee, eu), (wu, mu, eu, uu))) / _STRIDE
    slope = np.array((r1, rm, re, ru)) - pull
    gain = (slope * fitted).sum()
    left = slope.copy()
    for _ in range(_SWEEPS):  # one coefficient at a time, which keeps the bounds and needs no full rank
        for j in range(4):
            move = -left[j] / curvature[j, j] if curvature[j, j] > 0 else 0.0
            move = max(move, -fitted[j]) if j >= 2 else move
            fitted[j] += move
            for k in range(4):
                left[k] += move * curvature[j, k]
    return gain - (slope * fitted).sum()
