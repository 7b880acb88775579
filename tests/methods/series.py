"""Small station archives, and the plain calendar and scores that the methods are checked against."""

import numpy as np
import pandas as pd
import xarray as xr

import gridcal as gc


def archive(first="2017-01-01", last="2020-12-31", *, lead="48h", freq="D", stations=2, rain=False, seed=0):
    """A forecast of three members with a seasonal bias, and its truth. Both are plain, writable Datasets."""
    rng = np.random.default_rng(seed)
    starts, step = pd.date_range(first, last, freq=freq), pd.Timedelta(lead)
    times = pd.date_range(starts[0], starts[-1] + step, freq="12h")
    wave = np.sin(2 * np.pi * times.day_of_year.values / 365)[:, None]
    truth = 8 * wave + 3 * rng.normal(size=(len(times), stations)) + times.hour.values[:, None] / 3
    rows = times.get_indexer(starts + step)
    mean = (truth + 1 + 2 * wave)[rows] + 2 * rng.normal(size=(len(rows), stations))
    members = mean[:, None, None] + rng.normal(size=(len(rows), 1, 3, stations))
    name, attrs = ("tp", {"units": "mm"}) if rain else ("t2m", {"units": "K"})
    members, truth = (np.float32(x.clip(0) if rain else x + 280) for x in (members, truth))
    place = {"station": [f"s{i}" for i in range(stations)]}
    return (
        xr.Dataset(
            {name: (("time", "step", "number", "station"), members, attrs)},
            {"time": starts, "step": [step], "number": [0, 1, 2], **place},
        ),
        xr.Dataset({name: (("time", "station"), truth, attrs)}, {"time": times, **place}),
    )


def punch_holes(data, share, seed=1):
    """The data, with that share of each station's times missing."""
    keep = np.random.default_rng(seed).random((data.sizes["time"], data.sizes["station"])) > share
    return data.where(xr.DataArray(keep, dims=("time", "station")))


def pairs(forecast, truth, station="s0"):
    """One station's start, valid time, ensemble mean `f` and truth `y`, in float64."""
    (name,) = forecast.data_vars
    start = forecast.indexes["time"]
    valid = start + forecast.indexes["step"][0]
    f = forecast[name].sel(station=station).values[:, 0].astype(float).mean(1)
    y = truth[name].sel(station=station).to_series().reindex(valid).values.astype(float)
    return pd.DataFrame({"start": start, "valid": valid, "f": f, "y": y})


def training_table(forecast, truth, station="s0"):
    """The members (case, member), the truth and the valid time of one station's cases that have both."""
    (name,) = forecast.data_vars
    valid = forecast.indexes["time"] + forecast.indexes["step"][0]
    x = forecast[name].sel(station=station).values[:, 0].astype(float)
    y = truth[name].sel(station=station).to_series().reindex(valid).values.astype(float)
    complete = np.isfinite(x).any(1) & np.isfinite(y)
    return x[complete], y[complete], valid[complete]


def corrected(model, forecast):
    """The first station's members as a model corrects them, in their order: (start, member)."""
    return model.predict(forecast)._arrays["members"].values[:, 0, :, 0]


def in_window(times, centre, window):
    """Whether each time lies within the window, once all are moved into one year that is not a leap year."""

    def place(dates):
        dates = pd.DatetimeIndex(dates)
        before = np.cumsum([0, 0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])[dates.month]
        return before + np.where(dates.month == 2, np.minimum(dates.day, 28), dates.day)

    apart = abs(place(times) - place([centre]))
    return np.minimum(apart, 365 - apart) <= window // 2


def subtracted(model, forecast, truth=None, **options):
    """The bias that a model takes off the ensemble mean, as (start, station)."""
    (raw,) = forecast.data_vars.values()
    return (raw.astype(float).mean("number") - model.predict(forecast, truth, **options).mean()).values[:, 0]


def members_of(distribution):
    """(start, member, station), sorted, with NaN last."""
    members = distribution._arrays["members"].isel(step=0)
    return np.sort(members.transpose("time", "number", "station").values, axis=1)


#: The folder, variable and selection of two real series, each trained before 2011 and tested from then on.
REAL = {
    "magdeburg": ("germany_ecmwf_t2m", "t2m", {"station": [0], "step": [1]}),
    "innsbruck": ("innsbruck_gefs", "tmin", {}),
}


def real_crps(real_data, case, method):
    """The mean CRPS on one of the `REAL` series."""
    folder, variable, where = REAL[case]
    forecast = gc.open_forecast(real_data / "pairs" / folder / "forecast.nc")[[variable]]
    truth = gc.open_truth(real_data / "pairs" / folder / "truth.nc")[[variable]]
    forecast, truth = (data.isel(where, missing_dims="ignore").compute() for data in (forecast, truth))
    model = method.fit(forecast, truth.sel(time=slice("2010")))
    return float(model.predict(forecast.sel(time=slice("2011", None)), truth).crps(truth).mean())
