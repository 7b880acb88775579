"""Ensemble model output statistics."""

from functools import partial
from typing import ClassVar

import numpy as np
import xarray as xr
from scipy.special import erf

from gridcal.data.blocks import Output
from gridcal.distributions.base import Distribution
from gridcal.distributions.normal import Normal
from gridcal.kernels.moments import pooled_moments
from gridcal.methods.base import CASE_REPORT, FIT_REPORT, AssumesNormal, case_status, fit_status, reported
from gridcal.methods.cases import Cases
from gridcal.methods.gathering import joined
from gridcal.methods.settings import Count

_PARAMETERS = {"a": Output(), "b": Output(("system",)), "c": Output(), "d": Output()}


class EMOS(AssumesNormal):
    """N(a + Σ bⱼXⱼ, c + d·S²), fitted by minimum CRPS (Gneiting et al. 2005)."""

    _name: ClassVar[str] = "emos"

    min_cases: Count = 15

    def _fit(self, cases: Cases) -> xr.Dataset:
        record = joined(cases)
        inputs = {**record.moments().data_vars, "truth": record.observed}
        return record.per_point(partial(_fit, self.min_cases), inputs, _PARAMETERS | FIT_REPORT)

    def _predict(self, parameters: xr.Dataset, cases: Cases) -> Distribution:
        inputs = {
            **cases.moments().data_vars,
            **{name: parameters[name] for name in (*_PARAMETERS, "status")},
        }
        outputs = dict.fromkeys(("location", "scale"), Output(("time",))) | CASE_REPORT
        result = cases.per_start(_predict, inputs, outputs)
        return reported(Normal(result["location"], result["scale"]), result)


@np.errstate(all="ignore")
def _fit(least: int, mean: np.ndarray, variance: np.ndarray, count: np.ndarray, truth: np.ndarray) -> dict:
    spread = pooled_moments(mean, variance, count, np.full(len(mean), np.nan))[1]
    used = np.isfinite(mean.sum(0) + spread + truth)
    n = used.sum(0)
    x, y, s = (np.where(used, v, 0).astype(float) for v in (mean, truth, spread))
    centre = x.sum(1) / np.maximum(n, 1)
    x, s = np.concatenate([used[None], (x - centre[:, None]) * used]), np.stack([used, s])

    def solve(design: np.ndarray, weight: np.ndarray, right: np.ndarray) -> np.ndarray:
        gram = np.einsum("itp,jtp->pij", design * weight, design) + 1e-8 * np.eye(len(design))
        return np.linalg.solve(gram, (design * right).sum(1).T[..., None])[..., 0].T

    b = solve(x, used, y)
    error = ((y - (b[:, None] * x).sum(0)) ** 2).sum(0) / np.maximum(n, 1) + 1e-6
    c = np.stack([error, 0 * error])
    for _ in range(12):
        sd = np.sqrt(np.maximum((c[:, None] * s).sum(0), 1e-8))
        z = (y - (b[:, None] * x).sum(0)) / sd
        b = b + solve(x, 0.7 / sd, erf(z * 0.5**0.5))
        c = np.maximum(c - solve(s, 0.1 / sd**3, (0.7979 * np.exp(-z * z / 2) - 0.5642) / (2 * sd)), 0)
        c[0] = np.maximum(c[0], 0.01 * error)
    b = np.where(n >= least, b, np.nan)
    fitted = {"a": b[0] - (b[1:] * centre).sum(0), "b": b[1:], "c": c[0], "d": c[1]}
    return fitted | {"cases": n, "status": fit_status(n, least)}


def _predict(mean: np.ndarray, variance: np.ndarray, count: np.ndarray, **fitted: np.ndarray) -> dict:
    spread = pooled_moments(mean, variance, count, np.full(len(mean), np.nan))[1]
    location = fitted["a"] + (fitted["b"][:, None] * mean).sum(0)
    return {
        "location": location,
        "scale": np.sqrt(fitted["c"] + fitted["d"] * spread),
        "status": case_status(location + spread, fitted["status"]),
        "member_count": count.sum(0),
    }
