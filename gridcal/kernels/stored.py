"""A distribution known by a few quantiles.

Arrays are (row, value, point); `stored` holds the ascending levels, for all cases or for each. The CDF is linear
between the quantiles. Beyond them it decays exponentially from the density of the outermost segment.
"""

import numpy as np

RARE = 0.005


def quantile(levels: np.ndarray, quantiles: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """The quantiles at 1-D `levels` within the stored range."""
    position = np.interp(levels, stored, np.arange(stored.size))
    nearest = np.round(position)
    position = np.where(abs(position - nearest) < 1e-9, nearest, position)
    below, above = (quantiles[:, index.astype(int)] for index in (np.floor(position), np.ceil(position)))
    return np.minimum(below + (above - below) * (position % 1).astype(np.float32)[:, None], above)


def with_knot(
    quantiles: np.ndarray, stored: np.ndarray, x: float, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The quantiles and each case's levels with one more: `x`, where the CDF is `known`. Needs two levels.

    A tail that all but never reaches `x` stays exponential: its knot halves the first segment, and changes nothing.
    """
    levels, count = _of_each(stored, quantiles), quantiles.shape[1]
    reached = (quantiles <= x).sum(1, keepdims=True)
    ends = np.pad(levels, ((0, 0), (1, 1), (0, 0)), constant_values=(0, 1))
    level = known.clip(*(np.take_along_axis(ends, reached + i, 1) for i in (0, 1)))
    counts = ((reached > 0) | (level > RARE)) & ((reached < count) | (level < 1 - RARE)) & ~np.isnan(level)
    knots, levels = (
        np.sort(np.concatenate([old, np.where(counts, new, old[:, :2].mean(1, keepdims=True))], 1), 1)
        for old, new in ((quantiles, np.float32(x)), (levels, level))
    )
    return knots, levels


@np.errstate(all="ignore")
def quantile_between(levels: np.ndarray, quantiles: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """As `quantile`, where each case has its own `stored` levels."""
    wanted = levels.astype(np.float32)[:, None]
    segment = np.asarray(sum(stored[:, k : k + 1] < wanted for k in range(1, stored.shape[1] - 1)))
    p, q, left, right = (
        np.take_along_axis(own, segment + i, 1) for own in (stored, quantiles) for i in (0, 1)
    )
    return np.minimum(left + (right - left) * (wanted - p) / (q - p), right)


@np.errstate(all="ignore")
def cdf_and_pdf(x: np.ndarray, quantiles: np.ndarray, stored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P(Y ≤ x) and its slope to the right, which is infinite where quantiles tie at `x`. Needs two levels."""
    levels, last = _of_each(stored, quantiles), quantiles.shape[1] - 1
    reached = np.zeros(np.broadcast_shapes(x.shape, quantiles[:, :1].shape), np.int32)
    ties = np.zeros_like(reached)
    for k in range(last + 1):
        reached += quantiles[:, k : k + 1] <= x
        ties += quantiles[:, k : k + 1] == x
    segment = np.clip(reached - 1, 0, last - 1)
    p, q, left, right = (
        np.take_along_axis(own, segment + i, 1) for own in (levels, quantiles) for i in (0, 1)
    )
    slope = (q - p) / (right - left)

    lower, upper = reached == 0, reached > last
    outside = np.where(lower, p, 1 - q)
    distance = np.where(lower, left - x, x - right)
    decay = np.where(lower | upper, np.exp(-slope * distance / outside), 1)
    decay[upper & np.isinf(slope)] = 0  # tied quantiles leave no room for a tail
    cdf = np.select([lower, upper], [outside * decay, 1 - outside * decay], p + slope * (x - left))
    pdf = np.where(ties > 1, np.inf, np.where(decay == 0, 0, slope * decay))
    missing = np.isnan(x) | np.isnan(quantiles).any(axis=1, keepdims=True)
    return np.where(missing, np.nan, cdf), np.where(missing, np.nan, pdf)


def crps(truth: np.ndarray, quantiles: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """Twice the quantile score, each level weighted by the share of 0–1 that lies nearest to it."""
    shares = np.diff(np.concatenate([[0], (stored[1:] + stored[:-1]) / 2, [1]]))
    total = np.zeros(np.broadcast_shapes(truth.shape, quantiles[:, :1].shape), np.float32)
    for k, (level, share) in enumerate(zip(stored.tolist(), shares.tolist(), strict=True)):
        error = truth - quantiles[:, k : k + 1]
        total += np.maximum(2 * share * level * error, 2 * share * (level - 1) * error)
    return total


def _of_each(stored: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    levels = stored.astype(np.float32, copy=False)
    return np.broadcast_to(levels[:, None] if levels.ndim == 1 else levels, quantiles.shape)
