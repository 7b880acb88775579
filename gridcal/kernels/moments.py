"""Means and variances of ensembles."""

import numpy as np

from gridcal.kernels.jit import kernel

_TILE = 512  # points at a time, so that the second pass finds the members in the cache
_MANY = 1e6  # stands in for an unknown number of members


@kernel
def member_moments(members: np.ndarray, first: int, last: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean, variance (divisor K − 1) and count K of those of the members `first:last` that are present.

    `members` is float32 (start, member, point), and the results are (start, point). One member has variance 0.
    """
    starts, _, points = members.shape
    mean = np.empty((starts, points), np.float32)
    variance = np.empty((starts, points), np.float32)
    count = np.empty((starts, points), np.int16)
    total, squares, present = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE, np.float32)
    for t in range(starts):
        for low in range(0, points, _TILE):
            lanes = min(_TILE, points - low)
            for i in range(lanes):
                total[i] = squares[i] = present[i] = 0
            for k in range(first, last):
                row = members[t, k, low : low + lanes]
                for i in range(lanes):
                    finite = abs(row[i]) < np.float32(np.inf)
                    total[i] += row[i] if finite else np.float32(0)
                    present[i] += np.float32(1) if finite else np.float32(0)
            centre = mean[t, low : low + lanes]
            for i in range(lanes):
                centre[i] = total[i] / present[i]
            for k in range(first, last):
                row = members[t, k, low : low + lanes]
                for i in range(lanes):
                    offset = row[i] - centre[i]
                    squares[i] += offset * offset if abs(offset) < np.float32(np.inf) else np.float32(0)
            spread, size = variance[t, low : low + lanes], count[t, low : low + lanes]
            for i in range(lanes):
                spread[i] = squares[i] / max(present[i] - 1, 1) if present[i] > 0 else np.nan
                size[i] = np.int16(present[i])
    return mean, variance, count


@kernel
def pooled_moments(
    mean: np.ndarray, variance: np.ndarray, count: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and variance of the members of all systems together, from `member_moments` of each.

    The moments are (system, start, point); a count of 0 beside a mean says that the size is unknown.
    `weights` (float64) are the systems' shares, or NaN for the same weight on every member. The variance has the
    divisor 1 − Σw² over the members' weights, which for equal weights makes it the usual K − 1.
    """
    systems, starts, points = mean.shape
    centre = np.empty((starts, points), np.float32)
    spread = np.empty((starts, points), np.float32)
    zero, one, many = np.float32(0), np.float32(1), np.float32(_MANY)
    total, overlap = np.empty(points, np.float32), np.empty(points, np.float32)
    for t in range(starts):
        middle, scatter = centre[t], spread[t]
        for p in range(points):
            total[p] = overlap[p] = middle[p] = scatter[p] = zero
        for s in range(systems):
            means, variances, counts, share = mean[s, t], variance[s, t], count[s, t], np.float32(weights[s])
            for p in range(points):  # Chan's update, which keeps the digits of large values
                own, within, size = means[p], variances[p], np.float32(counts[p])
                size = size if size > zero else many
                weight, present = size if np.isnan(share) else share, not np.isnan(own)
                offset, part = own - middle[p], weight / (total[p] + weight)
                added = weight * (one - one / size) * within + total[p] * part * offset * offset
                middle[p] += part * offset if present else zero
                scatter[p] += added if present else zero
                overlap[p] += weight * weight / size if present else zero
                total[p] += weight if present else zero
        for p in range(points):
            freedom = total[p] - overlap[p] / total[p]
            value = scatter[p] / freedom if freedom > np.float32(1e-5) * total[p] else zero
            scatter[p] = value if total[p] > zero else np.float32(np.nan)
            middle[p] = middle[p] if total[p] > zero else np.float32(np.nan)
    return centre, spread
