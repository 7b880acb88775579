"""Scores by lead."""

import numpy as np
import xarray as xr

from gridcal._progress import track
from gridcal.data.grids import area_weights
from gridcal.distributions.base import Distribution
from gridcal.io.opening import Source


def verify(distribution: Distribution, truth: Source) -> xr.Dataset:
    """Score a forecast against the truth, by lead."""
    paired, observed = distribution._paired(truth)
    low, median, high = (paired.quantile([0.1, 0.5, 0.9]).isel(quantile=i, drop=True) for i in range(3))
    mean, sd = paired._moments()
    crps = paired._crps(observed)
    terms = {
        paired._crps_name: crps,
        "bias": mean - observed,
        "mae": abs(median - observed),
        "rmse": (mean - observed) ** 2,
        "spread": sd**2,
        "coverage": (low <= observed) & (observed <= high),
    }
    scored = crps.notnull()
    weights = area_weights(observed) * scored
    dims = [dim for dim in crps.dims if dim != "step"]
    scores = xr.Dataset(
        {k: (v.astype(float) * weights).sum(dims) / weights.sum(dims) for k, v in terms.items()}
    )
    scores["cases"] = scored.sum(dims)
    with track("Verifying") as tracker:
        (scores,) = tracker.compute(scores)
    return scores.assign(rmse=np.sqrt(scores["rmse"]), spread=np.sqrt(scores["spread"]))
