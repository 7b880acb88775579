"""Sums and histograms of cases, and the ranks of a truth among members.

Arrays of cases are (row, point) or (row, value, point), and only those that are `scored` count. A row adds to
its `group`. A point adds to each region by its `weights` (region, point) or, `by_point`, to a cell of its own.
"""

import numpy as np

from gridcal.kernels.jit import inline, kernel
from gridcal.kernels.noise import GOLDEN, scramble

_scramble = inline(scramble)


@kernel
def sums(
    values: np.ndarray, scored: np.ndarray, group: np.ndarray, weights: np.ndarray, by_point: bool
) -> np.ndarray:
    """The weighted sums of `values`, as (group, cell, value)."""
    rows, size, points = values.shape
    out = np.zeros((group.max() + 1, size, points if by_point else len(weights)))
    for row in range(rows):
        counted = scored[row]
        for k in range(size):
            line, into = values[row, k], out[group[row], k]
            if by_point:
                for p in range(points):
                    into[p] += line[p] if counted[p] else 0.0
                continue
            for region in range(len(weights)):
                weight, total = weights[region], 0.0
                for p in range(points):
                    total += weight[p] * line[p] if counted[p] & (weight[p] > 0) else 0.0
                into[region] += total
    return out.transpose(0, 2, 1)


@kernel
def histogram(
    low: np.ndarray,
    high: np.ndarray,
    values: np.ndarray,
    bins: int,
    scored: np.ndarray,
    group: np.ndarray,
    weights: np.ndarray,
    by_point: bool,
) -> np.ndarray:
    """Spread each case's `values` evenly from `low` to `high`, over equal bins of 0–1.

    That is what a random position between the two gives on average. The result is (group, cell, value, bin).
    """
    rows, size, points = values.shape
    out = np.zeros((group.max() + 1, points if by_point else len(weights), size, bins))
    for row in range(rows):
        for p in range(points):
            left, right = np.float64(low[row, p]) * bins, np.float64(high[row, p]) * bins
            if not (scored[row, p] and left <= right):
                continue
            # The margin keeps a float32 0.7, or the edge of a rank, in the bin that it is meant to open.
            first = min(max(int(left + 1e-5), 0), bins - 1)
            last = min(max(int(right - 1e-5), first), bins - 1)
            for b in range(first, last + 1):
                share = 1.0 if first == last else (min(right, b + 1) - max(left, b)) / (right - left)
                for region in range(len(weights)):
                    for k in range(size):
                        cell = p if by_point else region
                        out[group[row], cell, k, b] += share * weights[region, p] * values[row, k, p]
    return out


@inline
def _uniform(key: np.uint64) -> float:
    return ((_scramble(key) >> np.uint64(11)) + 0.5) / 2.0**53  # type: ignore[arg-type, return-value]


@kernel
def uniforms(row_keys: np.ndarray, point_keys: np.ndarray) -> np.ndarray:
    """A random number between 0 and 1 for each case, which depends on its two uint64 keys alone."""
    out = np.empty((len(row_keys), len(point_keys)), np.float32)
    for row in range(len(row_keys)):
        for p in range(len(point_keys)):
            out[row, p] = _uniform(row_keys[row] + point_keys[p])
    return out


@kernel
def ranks(
    truth: np.ndarray, members: np.ndarray, noise: float, row_keys: np.ndarray, point_keys: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The part of 0–1 that the truth's rank takes, with its ties, when the K + 1 ranks share it equally.

    K counts the members present. Each first gets normal noise of the standard deviation `noise`, by the keys.
    """
    rows, size, points = members.shape
    low, high = np.empty((rows, points)), np.empty((rows, points))
    counts, moved = np.empty((3, points), np.int32), np.empty(points, np.float32)
    below, reached, present = counts[0], counts[1], counts[2]
    for row in range(rows):
        counts[:] = 0
        for k in range(size):
            for p in range(points):
                moved[p] = members[row, k, p]
            for p in range(points if noise > 0 else 0):
                key = row_keys[row] + point_keys[p] + np.uint64(2 * k + 1) * GOLDEN
                radius = np.sqrt(-2 * np.log(_uniform(key)))
                moved[p] += noise * radius * np.cos(2 * np.pi * _uniform(key + GOLDEN))
            for p in range(points):
                below[p] += moved[p] < truth[row, p]
                reached[p] += moved[p] <= truth[row, p]
                present[p] += abs(moved[p]) < np.float32(np.inf)
        for p in range(points):
            low[row, p], high[row, p] = below[p] / (present[p] + 1), (reached[p] + 1) / (present[p] + 1)
    return low, high
