"""Apply EKDMOS to one cycle of 42 members and 64 leads on a 1° globe, store to store, against xarray and SciPy."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks._inputs import LEADS, cycle_stores, rehearse
from benchmarks._measure import Result, cost
from benchmarks._setup import Setup
from benchmarks.mixture_quantiles import LEVELS, SAMPLE, TOLERANCE, _scipy
from gridcal.data import calendar
from gridcal.jobs.apply import apply

_ROOT_ERROR = 0.822179


def run(setup: Setup) -> Iterator[Result]:
    model, forecasts = cycle_stores(setup)
    ours, theirs = setup.fresh("calibrated.zarr"), setup.fresh("scipy.zarr")
    rehearse(["ekdmos"])
    work = partial(apply, model, {name: str(path) for name, path in forecasts.items()}, ours)
    took = cost(work, repeats=2, before=partial(setup.fresh, ours.name))
    leads = [3, 19, 39, 63] if setup.full else [3, 39]
    baseline = cost(partial(_plainly, model, forecasts, leads, theirs))

    expected = xr.open_zarr(theirs, consolidated=False).load()
    found = xr.open_zarr(ours).isel(time=0).sel(step=expected["step"])
    errors = [(abs(found[name] - expected[name]) / expected["t2m_sd"]).values.max() for name in expected]
    megabytes = 42 * expected["t2m_sd"][0].size * 4 / 1e6  # of members, at one lead
    yield Result(
        work="apply ekdmos, 42 members, 64 leads",
        baseline=f"xarray and SciPy, on {len(leads)} leads",
        baseline_rate=megabytes * len(leads) / baseline.seconds,
        gridcal_rate=megabytes * len(LEADS) / took.seconds,
        unit="MB/s",
        target=50,
        error=float(np.max(errors)),
        tolerance=3 * TOLERANCE,  # both sides have their tolerance
        error_unit="sd",
        memory=took.memory,
        note=f"{took.seconds:.1f} s",
        details={"seconds": took.seconds, "baseline_seconds_a_lead": baseline.seconds / len(leads)},
    )
    setup.fresh(ours.name)
    setup.fresh(theirs.name)


def _plainly(model: Path, forecasts: dict[str, Path], leads: list[int], store: Path) -> None:
    parameters = xr.open_zarr(model, chunks=None).isel(cycle=0, drop=True)
    systems = [xr.open_zarr(path, chunks=None)["t2m"].isel(time=0) for path in forecasts.values()]
    results = []
    for lead in leads:
        members = xr.concat([own.isel(step=lead) for own in systems], "system").astype(float)
        valid = np.atleast_1d((members["time"] + members["step"]).values)
        season = int(calendar.season(valid, "half-years")[0])
        own = parameters.isel(step=lead).isel(season=season, drop=True).load()
        centres, widths = _mixture(own, members.drop_vars("time"), calendar.harmonics(valid)[:, 0])
        results.append(_products(centres, widths))
    xr.concat(results, "step", coords="different", compat="equals").to_zarr(store, consolidated=False)


def _mixture(fit: xr.Dataset, members: xr.DataArray, harmonics: np.ndarray) -> tuple[xr.DataArray, ...]:
    """The kernels after Spread-Skill."""
    waves = xr.DataArray(harmonics, dims="predictor")
    calendar_part = (waves - fit["centre"].isel(predictor=slice(1, None))).fillna(0)

    def linear(weights: xr.DataArray, x: xr.DataArray) -> xr.DataArray:
        first = weights.isel(predictor=0, drop=True) * (x - fit["centre"].isel(predictor=0, drop=True))
        return first + xr.dot(weights.isel(predictor=slice(1, None)), calendar_part, dim="predictor")

    def leverage(x: xr.DataArray) -> xr.DataArray:
        return 1 / fit["cases"] + (linear(fit["whitening"], x) ** 2).sum("rank", skipna=False)

    kernels = ["system", "number"]
    centres = fit["baseline"] + linear(fit["coefficient"], members)
    widths = fit["sigma"] * np.sqrt(1 + leverage(members))
    root = (fit["skill_intercept"] + fit["skill_slope"] * np.sqrt(centres.std(kernels, ddof=1))).clip(0)
    related = np.maximum((root / _ROOT_ERROR) ** 2, fit["residual_sd"] / 4)
    wanted = related.where(fit["skill_holds"], fit["residual_sd"])
    wanted = wanted * np.sqrt(1 + leverage(members.mean("number")).mean("system"))
    mean, scale = centres.mean(kernels), wanted / np.sqrt(centres.var(kernels) + (widths**2).mean(kernels))
    order = ("latitude", "longitude", *kernels)
    return (mean + scale * (centres - mean)).transpose(*order), (scale * widths).transpose(*order)


def _products(centres: xr.DataArray, widths: xr.DataArray) -> xr.Dataset:
    kernels = ["system", "number"]
    mean, sd = centres.mean(kernels), np.sqrt(centres.var(kernels) + (widths**2).mean(kernels))
    c, w, sds = centres.values.reshape(mean.size, -1), widths.values.reshape(mean.size, -1), sd.values.ravel()
    # In batches, so that the temporaries fit the cache.
    batches = [slice(first, first + SAMPLE // 4) for first in range(0, mean.size, SAMPLE // 4)]
    roots = np.hstack([_scipy(c[some], w[some], TOLERANCE * sds[some].min()) for some in batches])
    quantiles = ("quantile", *mean.dims), roots.reshape(-1, *mean.shape)
    return xr.Dataset({"t2m": quantiles, "t2m_mean": mean, "t2m_sd": sd}, {"quantile": LEVELS}).astype("f4")
