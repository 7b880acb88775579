"""A distribution known by a few quantiles.

Arrays are (row, value, point); `stored` holds the ascending levels. The CDF is linear between the quantiles.
Beyond them it decays exponentially from the density of the outermost segment.
"""

import numpy as np


def quantile(levels: np.ndarray, quantiles: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """The quantiles at 1-D `levels` within the stored range."""
    position = np.interp(levels, stored, np.arange(stored.size))
    nearest = np.round(position)
    position = np.where(abs(position - nearest) < 1e-9, nearest, position)
    below, above = (quantiles[:, index.astype(int)] for index in (np.floor(position), np.ceil(position)))
    return np.minimum(below + (above - below) * (position % 1).astype(np.float32)[:, None], above)


@np.errstate(all="ignore")
def cdf_and_pdf(x: np.ndarray, quantiles: np.ndarray, stored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P(Y ≤ x) and its slope to the right, which is infinite where quantiles tie at `x`. Needs two levels."""
    levels, last = stored.astype(np.float32), stored.size - 1
    reached = np.zeros(np.broadcast_shapes(x.shape, quantiles[:, :1].shape), np.int32)
    ties = np.zeros_like(reached)
    for k in range(stored.size):
        reached += quantiles[:, k : k + 1] <= x
        ties += quantiles[:, k : k + 1] == x
    segment = np.clip(reached - 1, 0, last - 1)
    left, right = (np.take_along_axis(quantiles, segment + i, axis=1) for i in (0, 1))
    slope = np.diff(levels)[segment] / (right - left)

    lower, upper = reached == 0, reached > last
    outside = np.where(lower, levels[0], 1 - levels[-1])
    distance = np.where(lower, left - x, x - right)
    decay = np.where(lower | upper, np.exp(-slope * distance / outside), 1)
    decay[upper & np.isinf(slope)] = 0  # tied quantiles leave no room for a tail
    cdf = np.select(
        [lower, upper], [outside * decay, 1 - outside * decay], levels[segment] + slope * (x - left)
    )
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
