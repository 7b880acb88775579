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
    rivals = []
    for own in sample[: request.rivals]:
        pair = (own, None if reference is None else sample[reference])
        scores = _by_column(*pair, np.ones(1))
        gaps = scores["binned_spread"] - scores["binned_rmse"]
        local = {
            "spread_reliability": np.sqrt((gaps**2).sum(-1)),
            "spread_resolution": _quartile_range(own[0]),
        }
        if by_point:
            rivals.append(scores | local)
            continue
        regions = [_pooled(*pair, weight) for weight in weights]
        scores = {name: np.concatenate([region[name] for region in regions]) for name in scores}
        means = {name: weights @ np.nan_to_num(x) / (weights @ ~np.isnan(x)) for name, x in local.items()}
        rivals.append(scores | means)
    return {name: np.stack([scores[name] for scores in rivals], axis=1) for name in rivals[0]}


def _pooled(own: np.ndarray, reference: np.ndarray | None, weight: np.ndarray) -> Scores:
    inside = weight > 0

    def column(fields: np.ndarray) -> np.ndarray:
        return fields[:, :, inside].reshape(len(fields), -1, 1)

    weights = np.tile(weight[inside], own.shape[1])[:, None]
    return _by_column(column(own), None if reference is None else column(reference), weights)


def _by_column(own: np.ndarray, reference: np.ndarray | None, weights: np.ndarray) -> Scores:
    sd, square, crps = own
    size, (variance, square) = _bin_means(sd, [sd**2, square], weights, BINS)
    rmse, tail = np.sqrt(square), (1 - CONFIDENCE) / 2
    scores = {
        "binned_spread": np.sqrt(variance),
        "binned_rmse": rmse,
        "binned_rmse_low": rmse * np.sqrt(size / special.chdtri(size, tail)),
        "binned_rmse_high": rmse * np.sqrt(size / special.chdtri(size, 1 - tail)),
    }
    if reference is not None:
        _, (crps, baseline) = _bin_means(reference[0], [crps, reference[2]], weights, _STRATA)
        # A stratum in which the reference is never wrong, as in a dry season, has no skill to measure.
        measured = baseline != 0
        scores["crpss_stratified"] = np.where(measured, 1 - crps / baseline, 0).sum(-1) / measured.sum(-1)
    return scores


def _bin_means(
    key: np.ndarray, fields: list[np.ndarray], weights: np.ndarray, bins: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Sort each column by `key` into bins of equal weight. Gives their counts and means, as (column, bin)."""
    columns, order = key.shape[1], np.argsort(key, axis=0, kind="stable")
    present = ~np.isnan(np.take_along_axis(key, order, 0))
    weights = np.take_along_axis(np.broadcast_to(weights, key.shape), order, 0) * present
    position = ((weights.cumsum(0) - weights / 2) / weights.sum(0) * bins).astype(int).clip(0, bins - 1)
    cell, weights = (position + bins * np.arange(columns))[present], weights[present]

    def total(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(cell, values, columns * bins).reshape(columns, bins)

    weight = total(weights)
    return total(None), [total(np.take_along_axis(x, order, 0)[present] * weights) / weight for x in fields]


def _quartile_range(values: np.ndarray) -> np.ndarray:
    """Of each column. `numpy.nanquantile` would loop over them."""
    ordered = np.sort(values, axis=0)
    position = np.outer([0.25, 0.75], np.maximum((~np.isnan(values)).sum(0) - 1, 0))
    below, above = (np.take_along_axis(ordered, end(position).astype(int), 0) for end in (np.floor, np.ceil))
    lower, upper = below + (above - below) * (position % 1)
    return upper - lower
