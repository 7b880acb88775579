"""The scores that sort their cases: spread against error (Veenhuis 2013), and stratified skill."""

import numpy as np
from scipy import special

from gridcal.verification.bootstrap import CONFIDENCE
from gridcal.verification.request import BINS, Request
from gridcal.verification.scores import Scores

_STRATA = 8


@np.errstate(all="ignore")
def ordered_scores(sample: np.ndarray, weights: np.ndarray, request: Request, *, by_point: bool) -> Scores:
    """Scores (cell, rival, ...) of a `Tally.sample`, in the regions `weights` (region, point) or at each point."""
    reference = request.references.get("crpss_climatology", request.references.get("crpss"))
    scores = _by_column(sample, None, request.rivals, reference if by_point else None)
    gaps = scores["binned_spread"] - scores["binned_rmse"]
    local = {
        "spread_reliability": np.sqrt((gaps**2).sum(-1)),
        "spread_resolution": np.stack([_quartile_range(own[0]) for own in sample[: request.rivals]], axis=1),
    }
    if by_point:
        return scores | local
    regions = [_pooled(sample, weight, request.rivals, reference) for weight in weights]
    means = {name: weights @ np.nan_to_num(x) / (weights @ ~np.isnan(x)) for name, x in local.items()}
    return {name: np.concatenate([region[name] for region in regions]) for name in regions[0]} | means


def _pooled(sample: np.ndarray, weight: np.ndarray, rivals: int, reference: int | None) -> Scores:
    inside = weight > 0
    column = (sample if inside.all() else sample.compress(inside, axis=-1)).reshape(*sample.shape[:2], -1, 1)
    return _by_column(column, np.tile(weight[inside], sample.shape[2])[:, None], rivals, reference)


def _by_column(sample: np.ndarray, weights: np.ndarray | None, rivals: int, reference: int | None) -> Scores:
    """Of a `sample` (forecast, 3, case, column), as (column, rival, ...)."""
    tail, found = (1 - CONFIDENCE) / 2, []
    for sd, square, _ in sample[:rivals]:
        bins = _Bins(sd, weights, BINS)
        size, rmse = bins.total(None), np.sqrt(bins.mean(square))
        # Few bins differ in size, and the χ² quantile is slow.
        sizes, own = np.unique(size, return_inverse=True)
        low, high = (np.sqrt(sizes / special.chdtri(sizes, end))[own] for end in (tail, 1 - tail))
        found.append(
            {
                "binned_spread": np.sqrt(bins.mean(sd**2)),
                "binned_rmse": rmse,
                "binned_rmse_low": rmse * low,
                "binned_rmse_high": rmse * high,
            }
        )
    if reference is not None:
        strata = _Bins(sample[reference, 0], weights, _STRATA)
        baseline = strata.mean(sample[reference, 2])
        # A stratum in which the reference is never wrong, as in a dry season, has no skill to measure.
        measured = baseline != 0
        for scores, crps in zip(found, sample[:rivals, 2], strict=True):
            skill = np.where(measured, 1 - strata.mean(crps) / baseline, 0)
            scores["crpss_stratified"] = skill.sum(-1) / measured.sum(-1)
    return {name: np.stack([scores[name] for scores in found], axis=1) for name in found[0]}


class _Bins:
    """The cases of each column, sorted by a standard deviation `key` (case, column) into bins of equal weight."""

    def __init__(self, key: np.ndarray, weights: np.ndarray | None, size: int) -> None:
        present, order = ~np.isnan(key), _ascending(key)
        self._shape = key.shape[1], size
        self._weights = present * (1.0 if weights is None else weights)
        ordered = np.take_along_axis(self._weights, order, 0)
        position = ((ordered.cumsum(0) - ordered / 2) / ordered.sum(0) * size).astype(int).clip(0, size - 1)
        cell = np.empty(key.shape, int)
        np.put_along_axis(cell, order, position + size * np.arange(key.shape[1]), 0)
        self._cell = np.where(present, cell + 1, 0).ravel()  # 0 takes the missing cases
        self._weight = self.total(self._weights)

    def total(self, values: np.ndarray | None) -> np.ndarray:
        """(column, bin): the sum of values, or the number of cases."""
        flat = None if values is None else values.ravel()
        return np.bincount(self._cell, flat, 1 + np.prod(self._shape))[1:].reshape(self._shape)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.total(values * self._weights) / self._weight


def _ascending(key: np.ndarray) -> np.ndarray:
    """The stable order along axis 0 of float32 values from 0 up, with NaN last.

    Such values sort as their bits do. With the row packed behind those, NumPy's vectorised sort is stable, and
    several times faster than `argsort`.
    """
    packed = (abs(key).view(np.uint32).astype(np.int64) << 32) | np.arange(len(key))[:, None]
    return np.sort(packed, axis=0) & 0xFFFFFFFF


def _quartile_range(values: np.ndarray) -> np.ndarray:
    """Of each column. `numpy.nanquantile` would loop over them."""
    ordered = np.sort(values, axis=0)
    position = np.outer([0.25, 0.75], np.maximum((~np.isnan(values)).sum(0) - 1, 0))
    below, above = (np.take_along_axis(ordered, end(position).astype(int), 0) for end in (np.floor, np.ceil))
    lower, upper = below + (above - below) * (position % 1)
    return upper - lower
