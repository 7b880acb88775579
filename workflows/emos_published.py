"""Set EMOS beside published results: python workflows/emos_published.py FOLDER

FOLDER holds toulouse_tigge_multimodel, uwme_t2m and innsbruck_gefs_rain_day5to8, each with forecast.nc and
truth.nc. docs/methods/emos.md discusses the figures.
"""

import argparse
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import gridcal as gc


def toulouse(folder: Path) -> dict[str, dict[str, float]]:
    """For each centre, a 60-day rolling EMOS beside Zamo's, which is published as 30 random draws."""
    forecast, truth = _opened(folder / "toulouse_tigge_multimodel")
    reference = gc.open_forecast(folder / "toulouse_tigge_multimodel" / "reference_emos.nc")["t2m"].load()
    first, later = slice("2019-04-30"), slice("2019-05-01", None)
    observed = truth["t2m"].sel(time=(reference["time"] + reference["step"]).sel(time=later))
    table = {}
    for system in dict.fromkeys(forecast["system"].values):
        own = forecast.isel(number=forecast["system"].values == system)
        model = gc.EMOS(rolling=60).fit(own.sel(time=first), truth.sel(time=first))
        emos = model.predict(own.sel(time=later), truth)
        theirs = reference.isel(number=reference["system"].values == system).sel(time=later)
        size = theirs.sizes["number"]
        crps, mean, sd = dask.compute(emos.crps(truth), emos.mean(), emos.std())  # from one replay
        table[str(system)] = {
            "gridcal": float(crps.mean()),
            "published": _crps(theirs, observed.variable, size * size),
            "published, fair": _crps(theirs, observed.variable, size * (size - 1)),
            "gap of means": _rms(mean - theirs.mean("number")),
            "gap from sampling": _rms(sd) / size**0.5,
            "ratio of spreads": _rms(sd) / _rms(theirs.std("number", ddof=1)),
        }
    return table


def uwme(folder: Path) -> dict[str, dict[str, float]]:
    """Pooled EMOS on 25 days of distinct members, valid on 31 January 2004, beside BMA (Fraley et al.)."""
    forecast, truth = _opened(folder / "uwme_t2m")
    day = "2004-01-29"
    past, known = forecast.sel(time=slice(day)), truth.sel(time=slice(day))
    later = forecast.sel(time=slice(day, None))
    paper = {"members": "distinct", "pool": True, "rolling": 25}
    methods = {
        "raw": gc.Raw(),
        "EMOS": gc.EMOS(**paper),
        "EMOS+": gc.EMOS(**paper, nonnegative=True),
        "EMOS+, likelihood": gc.EMOS(**paper, nonnegative=True, loss="likelihood"),
    }
    table = {}
    for name, method in methods.items():
        model = method.fit(past, known)
        score = model.predict(later, truth).crps(truth).compute()
        table[name] = {
            "CRPS": float(score[0].mean()),
            "stations": int(score[0].count()),
            "CRPS, all later starts": float(score.mean()),
            "least b": float(model.parameters["b"].min()) if "b" in model.parameters else np.nan,
        }
    return table | {"published BMA": {"CRPS": 1.380526, "stations": 712}}


def innsbruck(folder: Path) -> dict[str, dict[str, float]]:
    """Censored regression on square roots (Messner, Mayr and Zeileis; Jordan, Krüger and Lerch)."""
    forecast, truth = _opened(folder / "innsbruck_gefs_rain_day5to8")
    forecast = forecast.where(forecast["tp"].max("number") > forecast["tp"].min("number"))
    settings = {"scale": "log", "loss": "likelihood"}
    fitted = (
        gc.EMOS(distribution="censored-logistic", transform="sqrt", **settings)
        .fit(forecast, truth)
        .parameters
    )
    table = {
        "gridcal": {name: fitted[name].item() for name in "abcd"},
        "published": {"a": -0.8527, "b": 0.7869, "c": 0.1174, "d": 0.2705},
    }
    # The published scores are of the square roots themselves.
    roots, observed = (
        data.assign(tp=data["tp"].copy(data=np.sqrt(data["tp"].values))) for data in (forecast, truth)
    )
    for shape, published in {"logistic": 0.875, "normal": 0.876}.items():
        model = gc.EMOS(distribution=f"censored-{shape}", **settings).fit(
            roots, observed.sel(time=slice("2004-11-30"))
        )
        score = model.predict(roots.sel(time=slice("2004-12-24", None))).crps(observed)
        table["gridcal"][f"CRPS, {shape}"] = float(score.mean())
        table["published"][f"CRPS, {shape}"] = published
    return table


def _opened(folder: Path) -> tuple[xr.Dataset, xr.Dataset]:
    return gc.open_forecast(folder / "forecast.nc").load(), gc.open_truth(folder / "truth.nc").load()


def _crps(values: xr.DataArray, truth: xr.Variable, pairs: int) -> float:
    """The mean CRPS of K values: empirical with K² `pairs`, and fair with K(K − 1)."""
    sample = values.variable
    gaps = abs(sample - values.rename(number="other").variable).sum(["number", "other"])
    return float((abs(sample - truth).mean("number") - gaps / (2 * pairs)).mean())


def _rms(values: xr.DataArray) -> float:
    return float((values**2).mean() ** 0.5)


if __name__ == "__main__":
    import pandas as pd

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    data = parser.parse_args().folder
    try:
        for comparison in (toulouse, uwme, innsbruck):
            print(comparison.__doc__, pd.DataFrame(comparison(data)).T.round(4).to_string(), "", sep="\n")
    except gc.GridcalError as error:
        parser.exit(1, f"{error}\n")
