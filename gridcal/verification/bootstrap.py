"""How sure a score is. Blocks of time are resampled whole, with all their points, leads and forecasts."""

from functools import lru_cache

import numpy as np
from scipy import special

from gridcal.verification.request import Request
from gridcal.verification.scores import Scores, averages
from gridcal.verification.terms import Sums

DRAWS = 10_000
CONFIDENCE = 0.95
_FEWEST_BLOCKS = 3
_WITHOUT_INTERVAL = ("binned_share", "binned_probability")


def uncertainty(blocks: Sums, request: Request) -> Scores:
    """The `_low` and `_high` of each score, and the `p_value` of differences, from sums (block, rival, value).

    Plain percentiles are too narrow where blocks are few, so the levels are widened to those at which a normal
    matches Student's t (Hesterberg's expanded percentile interval).
    """
    filled = blocks["weight"][:, 0, 0] > 0
    blocks, size = {name: values[filled] for name, values in blocks.items()}, int(filled.sum())
    if size < _FEWEST_BLOCKS:
        weights, tail = np.full((1, size), np.nan), 0.0
    else:
        weights = _resampled(size)
        tail = special.ndtr(np.sqrt(size / (size - 1)) * special.stdtrit(size - 1, (1 - CONFIDENCE) / 2))
    draws = averages({name: np.tensordot(weights, values, 1) for name, values in blocks.items()}, request)
    found = {}
    for name, values in draws.items():
        if name not in _WITHOUT_INTERVAL:
            found[f"{name}_low"], found[f"{name}_high"] = _ends(values, tail)
    if request.rivals > 1:
        found["p_value"] = paired_t(blocks["crps"][..., 0], blocks["weight"][:, 0, 0])
    return found


@np.errstate(all="ignore")
def paired_t(totals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The two-sided p value for each pair of rivals, from their `totals` (block, rival) of a score.

    With equal `weights` (block) it is the paired t test of the blocks' means.
    """
    size, differences = len(totals), totals[:, :, None] - totals[:, None]
    total = differences.sum(0)
    if size < _FEWEST_BLOCKS:
        return total * np.nan
    residuals = differences - np.multiply.outer(weights / weights.sum(), total)
    t = total / np.sqrt((residuals**2).sum(0) * size / (size - 1))
    return np.where(total == 0, 1, 2 * special.stdtr(size - 1, -abs(t)))


@lru_cache(maxsize=4)
def _resampled(size: int) -> np.ndarray:
    """(draw, block): how often each block is drawn."""
    drawn = np.random.default_rng(0).integers(size, size=(DRAWS, size)) + size * np.arange(DRAWS)[:, None]
    return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(DRAWS, size).astype(np.float64)


def _ends(draws: np.ndarray, tail: float) -> tuple[np.ndarray, np.ndarray]:
    """The quantiles at `tail` and 1 − `tail` of those draws that have a value."""
    ordered = np.ascontiguousarray(np.moveaxis(draws, 0, -1))
    ordered.sort()
    last = np.maximum((~np.isnan(ordered)).sum(-1, keepdims=True) - 1, 0)
    low = np.floor(last * tail).astype(int)
    return np.take_along_axis(ordered, low, -1)[..., 0], np.take_along_axis(ordered, last - low, -1)[..., 0]
