"""Bayesian model averaging: a regression for each group of members, then weights and one width by EM.

The lanes hold cases of the same fit. A group's weight is shared by those of its members that a case has, and
a case's weights are scaled to add up to 1.
"""

import numpy as np

from gridcal.kernels.gaussian import bell
from gridcal.kernels.jit import inline, kernel, step
from gridcal.kernels.lanes import WIDTH, Rows, full, rows_at, where

_FAR = 1e30  # the squared error of a missing member
_FIRST_VARIANCE = 1e24  # so wide that all members present count alike
_LEAST_WEIGHT = 1e-6  # so that a group can stand in when all others are missing
_MOST_STEPS = 2000


@kernel
def fit(
    members: np.ndarray,
    truth: np.ndarray,
    ranges: np.ndarray,
    min_cases: int,
    tolerance: float,
    by_group: np.ndarray,
    sd: np.ndarray,
    cases: np.ndarray,
) -> None:
    """Fill `by_group` (3, group, point) with intercept, slope and weight; and `sd` and `cases` for each point.

    `members` are (case, member, point), and `ranges` has each group's first member and the one after its last.
    A group with fewer than `min_cases` is left as it is. EM ends when no weight, nor the log of the variance,
    moves by `tolerance`.
    """
    count, size, points = members.shape
    tiles = -(-count // WIDTH)
    x = np.empty((count, size), np.float32)
    squares = np.empty((tiles, size, WIDTH), np.float32)
    shares = np.empty((tiles, len(ranges), WIDTH), np.float32)
    for point in range(points):
        y = truth[:, point].copy()
        for i in range(count):
            for k in range(size):
                x[i, k] = members[i, k, point]
        squares[:], shares[:], cases[point] = _FAR, 0, 0
        fitted = np.zeros(len(ranges), np.bool_)
        for group, (first, last) in enumerate(ranges):
            a, b, found = _regression(x, y, first, last)
            cases[point] = max(cases[point], found)
            if found >= min_cases:
                fitted[group], by_group[0, group, point], by_group[1, group, point] = True, a, b
                _errors(x, y, a, b, first, last, squares, shares[:, group])
        if fitted.any():
            weights = fitted / fitted.sum()
            variance, cases[point] = _maximise(squares, shares, ranges, weights, tolerance)
            by_group[2, :, point], sd[point] = weights, np.sqrt(variance)


@step
def _regression(x: np.ndarray, y: np.ndarray, first: int, last: int) -> tuple[float, float, int]:
    """Least squares of the truth on some members as if they were one; and the number of their cases."""
    n = sx = sy = xx = xy = x0 = y0 = 0.0
    cases = 0
    for i in range(len(y)):
        before = n
        for k in range(first, last):
            if abs(x[i, k] + y[i]) < np.inf:
                if n == 0:
                    x0, y0 = x[i, k], y[i]
                u, v = x[i, k] - x0, y[i] - y0
                n, sx, sy, xx, xy = n + 1, sx + u, sy + v, xx + u * u, xy + u * v
        cases += n > before
    slope = (xy - sx * sy / n) / (xx - sx * sx / n) if xx > 0 else 0.0
    return y0 + sy / n - slope * (x0 + sx / n), slope, cases


@step
def _errors(
    x: np.ndarray,
    y: np.ndarray,
    a: float,
    b: float,
    first: int,
    last: int,
    squares: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Enter a group's squared errors, and the share of its weight that each member of a case has."""
    for i in range(len(y)):
        tile, lane, present = i // WIDTH, i % WIDTH, 0
        for k in range(first, last):
            error = a + b * x[i, k] - y[i]
            if abs(error) < np.inf:
                squares[tile, k, lane], present = error * error, present + 1
        shares[tile, lane] = 1 / present if present else 0


@step
def _maximise(
    squares: np.ndarray, shares: np.ndarray, ranges: np.ndarray, weights: np.ndarray, tolerance: float
) -> tuple[float, int]:
    """EM from the given `weights`, which it changes. Returns the variance and the number of cases."""
    # Each case's least square is taken out, so that its densities cannot all round to zero.
    (tiles, size, _), groups = squares.shape, len(ranges)
    nearest, cases = 0.0, 0
    for tile in range(tiles):
        for lane in range(WIDTH):
            least = np.float32(_FAR)
            for k in range(size):
                least = squares[tile, k, lane] if squares[tile, k, lane] < least else least
            if least < np.float32(_FAR):
                nearest, cases = nearest + float(least), cases + 1
                for k in range(size):
                    squares[tile, k, lane] -= least
    variance, sums = _FIRST_VARIANCE, np.empty((3 * groups + 1, WIDTH), np.float32)
    for _ in range(_MOST_STEPS):
        sums[:] = 0
        _expect(squares, shares, ranges, weights, min(1 / variance, _FAR), sums)
        totals = sums.sum(1)
        before, variance = variance, (nearest + totals[-1]) / cases
        new = np.where(weights > 0, totals[:groups] / totals[groups : 2 * groups], 0)
        new = np.where(weights > 0, np.maximum(new / new.sum(), _LEAST_WEIGHT), 0)
        moved = max(np.abs(new - weights).max(), abs(before / variance - 1))
        weights[:] = new
        if variance == 0 or moved < tolerance:
            break
    return variance, cases


@step
def _expect(
    squares: np.ndarray,
    shares: np.ndarray,
    ranges: np.ndarray,
    weights: np.ndarray,
    precision: float,
    out: np.ndarray,
) -> None:
    """Add up, for each group, its chance of being the best, and then how often it was on offer.

    The last row gets the expected square. Those between are scratch.
    """
    groups, sums = len(ranges), _rows(out)
    for tile in range(len(squares)):
        square, share = _rows(squares[tile]), _rows(shares[tile])
        total = expected = offered = full(0)
        for group in range(groups):
            density = moment = full(0)
            for k in range(ranges[group, 0], ranges[group, 1]):
                own = bell(square[k] * precision)
                density, moment = density + own, moment + own * square[k]
            weight = share[group] * weights[group]
            sums[2 * groups + group] = weight * density
            total, expected = total + weight * density, expected + weight * moment
            offered += where(weight > 0, weights[group], 0)
        scale = where(total > 0, 1 / total, 0)
        for group in range(groups):
            sums[group] += sums[2 * groups + group] * scale
            sums[groups + group] += where(share[group] > 0, 1 / offered, 0)
        sums[3 * groups] += expected * scale


@inline
def _rows(array: np.ndarray) -> Rows:
    return rows_at(np.intp(array.ctypes.data))
