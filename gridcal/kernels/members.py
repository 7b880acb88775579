"""The empirical distribution of members.

Arrays are (row, value, point). Members that are not finite are skipped.
"""

import numpy as np

from gridcal.kernels.jit import kernel, step
from gridcal.kernels.lanes import Lanes, Rows, full, maximum, minimum, sqrt, where
from gridcal.kernels.tiles import buffer, read, run, tiles, write


def quantile(levels: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The smallest member at which the empirical CDF reaches each of the 1-D `levels`."""
    # Rounding must not lift 0.3 × 10 members above 3.
    lowered = (levels * (1 - 2e-7)).astype(np.float32)
    return run(_quantile, levels.size, (members,), lowered)


def cdf(x: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The share of members at or below `x`."""
    return run(_cdf, x.shape[1], (x, members))


def moments(members: np.ndarray) -> np.ndarray:
    """The mean, and the standard deviation with the divisor K."""
    return run(_moments, 2, (members,))


def crps(truth: np.ndarray, members: np.ndarray, *, fair: bool = False) -> np.ndarray:
    """mean |xᵢ − y| − Σ|xᵢ − xⱼ| / (2K²), with K(K − 1) for K² if `fair`."""
    return run(_crps, 1, (truth, members), float(fair))


@step
def sort(values: Rows, count: int) -> Lanes:
    """Sort each lane, with its missing values last as infinity, and return the number present."""
    present = full(0)
    for k in range(count):
        finite = abs(values[k]) < np.inf
        values[k] = where(finite, values[k], np.inf)
        present += where(finite, 1, 0)
    # Batcher's merge exchange. Positions are computed, since reading them from a table stalls the stores.
    top = 1
    while 2 * top < count:
        top *= 2
    p = top
    while p:
        q, i, distance = top, 0, p
        while distance:
            offset = i
            while i + distance < count:
                a, b = values[i], values[i + distance]
                values[i], values[i + distance] = minimum(a, b), maximum(a, b)
                i = ((i | p) + 1) & ~p | offset  # the next position with the same bit p
            q, i, distance = q // 2, p, q - p
        p //= 2
    return present


@kernel
def _quantile(members: np.ndarray, levels: np.ndarray, out: np.ndarray, work: np.ndarray) -> None:
    count, values, result = members.shape[1], buffer(work, 0), buffer(work, 1)
    for first in tiles(out):
        read(members, count, first, out.shape, values)
        present = sort(values, count)
        for q in range(levels.size):
            rank, chosen = present * levels[q], full(np.nan)
            for k in range(count):
                chosen = where(rank > k, values[k], chosen)
            result[q] = chosen
        write(result, first, out)


@kernel
def _cdf(x: np.ndarray, members: np.ndarray, out: np.ndarray, work: np.ndarray) -> None:
    count, values, result = members.shape[1], buffer(work, 0), buffer(work, 1)
    for first in tiles(out):
        read(members, count, first, out.shape, values)
        read(x, x.shape[1], first, out.shape, result)
        for t in range(x.shape[1]):
            at, below, present = result[t], full(0), full(0)
            for k in range(count):
                weight = where(abs(values[k]) < np.inf, 1, 0)
                below += where(values[k] <= at, weight, 0)
                present += weight
            result[t] = where(at == at, below / present, np.nan)
        write(result, first, out)


@kernel
def _moments(members: np.ndarray, out: np.ndarray, work: np.ndarray) -> None:
    count, values, result = members.shape[1], buffer(work, 0), buffer(work, 1)
    for first in tiles(out):
        read(members, count, first, out.shape, values)
        origin = present = total = squares = full(0)
        for k in range(count):
            finite = abs(values[k]) < np.inf
            origin = where(finite & (present == 0), values[k], origin)
            total += where(finite, values[k] - origin, 0)
            present += where(finite, 1, 0)
        offset = total / present
        for k in range(count):
            deviation = where(abs(values[k]) < np.inf, values[k] - origin - offset, 0)
            squares += deviation * deviation
        result[0], result[1] = origin + offset, sqrt(squares / present)
        write(result, first, out)


@kernel
def _crps(truth: np.ndarray, members: np.ndarray, fair: float, out: np.ndarray, work: np.ndarray) -> None:
    count, values, result = members.shape[1], buffer(work, 0), buffer(work, 1)
    for first in tiles(out):
        read(members, count, first, out.shape, values)
        read(truth, 1, first, out.shape, result)
        present = sort(values, count)
        # No term is negative: each error, times the number of ranks that lie further from the truth.
        observed, total = result[0], full(0)
        below, above = full(0.5 - 0.5 * fair), present - (0.5 + 0.5 * fair)
        for k in range(count):
            error = where(values[k] < np.inf, values[k] - observed, 0)
            total += abs(error) * where(error < 0, below, above)
            below, above = below + 1, above - 1
        result[0] = 2 * total / (present * (present - fair))
        write(result, first, out)
