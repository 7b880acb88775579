"""The skill of calibrated members over several leads, points and variables. It needs ../shared/data/pairs."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import gridcal as gc
from benchmarks._measure import Result
from benchmarks._setup import Refused

_PAIRS = Path(__file__).resolve().parents[2] / "shared" / "data" / "pairs"
_AREAS = {
    f"{south} {west}": (south, south + 10, west, west + 15) for south in (35, 50) for west in (-15, 5, 25)
}
_EVENTS = ("any(min(t2m, 24h) < 0degC, area)", "mean(sum(tp, 2d), area) > 5mm", "any(i10fg > 15 m/s, area)")
_SPELLS = 20  # of consecutive cases, whose means give a gain's two standard errors
_METHODS = {
    "t2m": "emos",
    "tp": "emos:distribution=censored-logistic,transform=sqrt,scale=log",
    "i10fg": "emos:distribution=truncated-normal",
}


def run() -> Iterator[Result]:
    if not _PAIRS.is_dir():
        raise Refused(f"it needs the real archives in {_PAIRS}")
    with warnings.catch_warnings(action="ignore", category=gc.GridcalWarning):
        yield from daily_maximum(_PAIRS)
        yield from single_run(_PAIRS)
        yield from area_probabilities()


def daily_maximum(pairs: Path) -> Iterator[Result]:
    forecast, truth = _opened(pairs / "netherlands_harmonie_t2m")
    raw = forecast.sel(time=slice("2020-10", None))
    members = _calibrated("emos", forecast, truth, "t2m", raw).members(like=raw).compute()
    observed, *maxima = (
        gc.derive(data, "max(t2m, 24h)").sel(step=["24h", "48h"]).compute()
        for data in (_as_member(truth, raw), raw, members)
    )
    scores = [_crps(own, observed.isel(number=0, drop=True)) for own in maxima]
    yield _gain("CRPS of the daily maximum, Netherlands", "raw", *scores)


def single_run(
    pairs: Path, horizons: tuple[str, ...] = ("48h", "186h"), names: tuple[str, ...] = ()
) -> Iterator[Result]:
    """The order of past errors was chosen on 2020, with a fit on the two years before."""
    forecast, truth = _opened(pairs / "wroclaw_pangu")
    truth, run = truth[list(names or truth)], forecast.sel(time=slice("2021", None))
    calibrated = [_calibrated("mos", forecast, truth, str(name), run) for name in truth]
    errors, weather = (
        xr.merge([own.members(like=past) for own in calibrated], compat="override").compute()
        for past in (gc.schaake_template(run, truth, runs=runs).compute() for runs in (forecast, None))
    )
    for horizon, score in product(horizons, (gc.energy_score, gc.variogram_score)):
        shuffled, ours, plain = (
            score(members.sel(step=slice(horizon)), truth).compute()
            for members in (_shuffled(errors), errors, weather)
        )
        work = f"{score.__name__.replace('_', ' ')} of the Schaake shuffle to {horizon}, Wrocław"
        result = _gain(work, "random order", shuffled, ours)
        yield replace(
            result, note=f"{result.note}; by the weather alone, {_gain(work, '', shuffled, plain).note}"
        )


def area_probabilities(variables: tuple[str, ...] = tuple(_METHODS)) -> Iterator[Result]:
    """Reliability is the mean distance between probability and frequency, over five bins."""
    sim = gc.simulate(
        start="2017",
        end="2019",
        leads=["24h", "36h", "48h", "60h", "72h"],
        region=(35, 60, -15, 40),
        resolution=5,
        members={"gefs": 19},
        variables=variables,
        reforecast_years=0,
    )
    forecast, truth = sim.forecast.compute(), sim.truth.compute()
    raw = forecast.sel(time="2019")
    for name, event in zip(_METHODS, _EVENTS, strict=True):
        if name not in variables:
            continue
        calibrated = _calibrated(_METHODS[name], forecast, truth, name, raw)
        members, plain = (
            calibrated.members(like=raw, midpoints=on).compute().to_dataset() for on in (True, False)
        )
        happened, *chances = (
            gc.probability(data, event, areas=_AREAS).values.ravel()
            for data in (_as_member(truth, raw), raw, _shuffled(members), members, plain)
        )
        raws, shuffled, ours, narrow = (_unreliability(chance, happened) for chance in chances)
        briers = " and ".join(f"{np.mean((chances[at] - happened) ** 2):.4f}" for at in (2, 0))
        yield Result(
            work=f"reliability of {event}, simulated",
            baseline="raw",
            baseline_rate=1 / raws,
            gridcal_rate=1 / ours,
            target=1,
            error=ours,
            tolerance=0.03,
            error_unit="in probability",
            unit="/error",
            stated=(f"{ours:.3f} off", f"under raw's {raws:.3f}"),
            note=f"{narrow:.3f} off without midpoints, and {shuffled:.3f} in random order; "
            f"Brier scores {briers} (raw); "
            f"it happens in {happened.mean():.0%} of {happened.size:,} cases",
        )


def _opened(folder: Path) -> tuple[xr.Dataset, xr.Dataset]:
    return gc.open_forecast(folder / "forecast.nc").compute(), gc.open_truth(folder / "truth.nc").compute()


def _calibrated(method: str, forecast: xr.Dataset, truth: xr.Dataset, name: str, later: xr.Dataset) -> Any:
    past = {"time": slice(later["time"].values[0] - np.timedelta64(1, "s"))}
    return gc.method(method).fit(forecast[[name]].sel(past), truth[[name]].sel(past)).predict(later[[name]])


def _as_member(truth: xr.Dataset, like: xr.Dataset) -> xr.Dataset:
    """What happened, laid out as a forecast of one member, so that it can be asked the same questions."""
    valid = like["time"] + like["step"]
    truth = truth.drop_vars("tp_interval", errors="ignore").reindex(time=np.unique(valid))
    return truth.rename(time="valid").sel(valid=valid).drop_vars("valid").expand_dims(number=[0])


def _shuffled(members: xr.Dataset) -> xr.Dataset:
    rng = np.random.default_rng(0)
    return members.copy(data={name: rng.permuted(array.values, axis=2) for name, array in members.items()})


def _crps(members: xr.DataArray, observed: xr.DataArray) -> xr.DataArray:
    size = members.sizes["number"]
    pairs = sum(abs(members - members.variable.roll(number=k)).mean("number") for k in range(size)) / size
    return abs(members - observed).mean("number") - pairs / 2


def _unreliability(chance: np.ndarray, happened: np.ndarray) -> float:
    return float(
        np.abs(np.bincount(np.minimum(5 * chance, 4).astype(int), chance - happened)).sum() / chance.size
    )


def _gain(work: str, baseline: str, theirs: xr.DataArray, ours: xr.DataArray) -> Result:
    both = np.stack([theirs.values.ravel(), ours.values.ravel()])
    both = both[:, np.isfinite(both).all(axis=0)]
    before, after = both.mean(axis=1)
    spells = [part.mean() / before for part in np.array_split(both[0] - both[1], _SPELLS)]
    error = np.std(spells, ddof=1) / _SPELLS**0.5
    return Result(
        work=work,
        baseline=baseline,
        baseline_rate=1 / before,
        gridcal_rate=1 / after,
        target=1,
        error=0,
        tolerance=0,
        error_unit="",
        unit="/score",
        stated=(f"{after:.4g}", f"under {before:.4g}"),
        note=f"{1 - after / before:.2%} ± {2 * error:.2%} better in {both.shape[1]:,} cases",
    )
