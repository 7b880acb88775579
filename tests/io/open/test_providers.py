"""The commands of docs/how-to/providers.md, on small files with made-up values in each provider's layout."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.cli.running import run
from tests.io.grib.builders import RAIN, message, write
from tests.labelled import dates, hours

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*Zarr V3 specification")

PAGE = Path(__file__).parents[3] / "docs/how-to/providers.md"
GRIDS = PAGE.read_text().partition("## Station")[0]
COMMANDS = dict(re.findall(r"^\| ([^|]+) \|[^|]+\| `gridcal (.+)` \|$", GRIDS, re.MULTILINE))

TIMES = pd.DatetimeIndex(dates(72, "2024-06-01T01", "h"))
HOURLY = pd.Series(np.random.default_rng(0).integers(0, 9, 72) / 1024, TIMES)
SINCE_MIDNIGHT = HOURLY.groupby((TIMES - pd.Timedelta("1h")).date).cumsum()
WARMTH = pd.Series(np.random.default_rng(1).integers(270, 300, 72).astype(float), TIMES)
POINTS = {"latitude": [51.0, 50.0], "longitude": [9.0, 10.0]}
ERA5 = {"sample": "GRIB1", "centre": 98, "indicatorOfTypeOfLevel": 1, "level": 0}


def era5_netcdf(path, rain):
    fields = {"tp": (rain, "m", "accum"), "t2m": (WARMTH, "K", "instant")}
    data = xr.Dataset(
        {n: ("valid_time", v.values, {"units": u, "GRIB_stepType": t}) for n, (v, u, t) in fields.items()},
        {"valid_time": TIMES, "number": 0, "expver": ("valid_time", ["0001"] * 72)},
    )
    data.expand_dims(POINTS, axis=(1, 2)).to_netcdf(path)


def era5_grib(path, rain, first, every, steps):
    """Analysed temperatures, and rain from runs that begin at the hour `first`."""
    parts = [message(WARMTH[t], time=f"{t:%Y-%m-%dT%H}", step=0, paramId=167, **ERA5) for t in TIMES[:6]]
    for time in TIMES:
        lead = (time.hour - first - 1) % every + 1
        start = f"{time - pd.Timedelta(hours=lead):%Y-%m-%dT%H}"
        parts.append(message(rain[time], time=start, paramId=228, **steps(lead), **ERA5))
    write(Path(path), *parts)


def hourly_steps(lead):
    return {"stepType": "accum", "step": f"{lead - 1}-{lead}"}


def daily(store, name, expected):
    found = store[name].isel(latitude=0, longitude=0).to_series().dropna()
    pd.testing.assert_series_equal(
        found, expected.dropna(), check_names=False, check_dtype=False, check_freq=False
    )
    assert (store[f"{name}_interval"].sel(time=found.index) == np.timedelta64(24, "h")).all()


def era5_rain_netcdf(ingest):
    era5_netcdf("era5.nc", HOURLY)
    daily(ingest(), "tp", HOURLY.rolling(24).sum())


def era5_rain_grib(ingest):
    era5_grib("era5.grib", HOURLY, 6, 12, hourly_steps)
    daily(ingest(), "tp", HOURLY.rolling(24).sum())


def era5_daily_maximum(ingest):
    era5_netcdf("era5.nc", HOURLY)
    daily(ingest(), "t2m", WARMTH.rolling(24).max())


def era5_with_era5t(ingest):
    values = [[280, np.nan], [281, np.nan], [np.nan, 282]]
    data = xr.Dataset({"t2m": (("time", "expver"), values)}, {"time": dates(3), "expver": [1, 5]})
    data.expand_dims(POINTS, axis=(2, 3)).to_netcdf("era5t.nc")
    np.testing.assert_array_equal(ingest().t2m[:, 0, 0], [280, 281, 282])


def era5_land_rain_netcdf(ingest):
    era5_netcdf("era5-land.nc", SINCE_MIDNIGHT)
    daily(ingest(), "tp", HOURLY.rolling(24).sum())


def era5_land_rain_grib(ingest):
    for steps in (lambda lead: {"step": lead}, hourly_steps):
        era5_grib("era5-land.grib", SINCE_MIDNIGHT, 0, 24, steps)
        daily(ingest(), "tp", HOURLY.rolling(24).sum())


def tigge_and_s2s_grib(ingest):
    keys = RAIN | {"centre": 98, "parameterNumber": 52}
    for name, members in (("cf", [0]), ("pf", [1, 2])):
        parts = (
            message((m + 1) * s**2, member=m, step=f"0-{s}", **keys) for m in members for s in (12, 24, 36)
        )
        write(Path(f"tigge-{name}.grib"), *parts)
    found = ingest().tp[0, :, :, 0, 0]
    np.testing.assert_array_equal(found, np.outer([24**2, 36**2 - 12**2], [1, 2, 3]))


def tigge_and_s2s_netcdf_by_start_and_lead(ingest):
    leads = ("forecast_period", [24.0, 48, 72], {"units": "hours"})
    data = xr.Dataset({"tp": ("forecast_period", [1.0, 3, 7], {"GRIB_stepType": "accum"})}, {leads[0]: leads})
    data.expand_dims({"number": [0, 1], "forecast_reference_time": dates(2), **POINTS}).to_netcdf("s2s.nc")
    np.testing.assert_array_equal(ingest().tp[1, :, 1, 0, 0], [1, 2, 4])


def s2s_hindcasts_from_the_iri_data_library(ingest):
    def axis(name, values, standard_name, units):
        return name, np.float32(values), {"standard_name": standard_name, "units": units}

    data = xr.Dataset({"tas": (("hdate", "S"), [[1.0, 2], [3, 4]], {"units": "Kelvin_scale"})})
    data.expand_dims(M=2, L=1, Y=1, X=1).assign_coords(
        hdate=("hdate", [486.0, 498], {"units": "months since 1960-01-01", "calendar": "360"}),
        S=axis("S", [21915, 21974], "forecast_reference_time", "days since 1960-01-01"),
        M=axis("M", [1, 2], "realization", "unitless"),
        L=axis("L", [1], "forecast_period", "days"),
        Y=axis("Y", [50], "latitude", "degree_north"),
        X=axis("X", [9], "longitude", "degree_east"),
    ).to_netcdf("hindcasts.nc", format="NETCDF3_CLASSIC")
    found = ingest().tas[:, 0, 0, 0, 0].to_series()
    expected = {"2000-01-01": 1, "2000-02-29": 2, "2001-01-01": 3, "2001-02-28": 4}
    assert found.to_dict() == {pd.Timestamp(day): value for day, value in expected.items()}


def eupp():
    """Each value tells its valid time: the year, and the day in hundredths."""
    year, day, lead = np.ix_([1997, 1998], [2, 5], range(6))
    return (
        xr.Dataset(
            {"t2m": (("year", "time", "step"), year + (day + lead) / 100)},
            {"year": [1, 2], "time": dates(2, "2017-01-02", "3D"), "step": hours(*range(0, 121, 24))},
        )
        .expand_dims(station_id=[9901, 9902])
        .assign_coords(
            station_latitude=("station_id", [50.8, 51.2]),
            station_longitude=("station_id", [4.4, 3.0]),
            model_latitude=("station_id", [50.75, 51.25]),
        )
    )


def euppbench_reforecasts(ingest):
    eupp().expand_dims(number=[0, 1], surface=[0.0]).to_zarr("eupp-reforecasts.zarr")
    found = ingest()
    assert found.t2m.shape == (4, 6, 2, 2)
    assert (list(found.station), list(found.latitude)) == ([9901, 9902], [50.8, 51.2])
    valid = (found.time + found.step).dt
    np.testing.assert_allclose(found.t2m[:, :, 0, 0], valid.year + valid.day / 100, rtol=1e-7)


def euppbench_observations(ingest):
    eupp().to_zarr("eupp-observations.zarr")
    found = ingest()
    assert found.t2m.shape == (18, 2)
    np.testing.assert_allclose(found.t2m[:, 0], found.time.dt.year + found.time.dt.day / 100, rtol=1e-7)


def euppbench_rain(ingest):
    data = xr.Dataset({"tp6": ("step", [0.5, 0.25])}, {"step": hours(6, 12)})
    data.expand_dims(time=dates(2), number=[0, 1], **POINTS).to_zarr("eupp-processed.zarr")
    found = ingest()
    np.testing.assert_array_equal(found.tp6[0, :, 0, 0, 0], [0.5, 0.25])
    np.testing.assert_array_equal(found.tp6_interval, hours(6, 6))
    assert found.tp6.attrs["cell_methods"] == "time: sum"


def weatherbench_2_forecasts(ingest):
    data = xr.Dataset({"2m_temperature": 280.0, "geopotential": ("level", [5e4, 1e4])}, {"level": [500, 850]})
    axes = {"time": dates(2), "number": [1, 2], "prediction_timedelta": hours(0, 6)}
    data.expand_dims(axes | dict(reversed(POINTS.items()))).to_zarr("wb2-ens.zarr", zarr_format=2)
    assert {name: float(a.mean()) for name, a in ingest().items()} == {
        "2m_temperature": 280,
        "geopotential500": 5e4,
    }


def weatherbench_2_rain(ingest):
    rain = HOURLY.rolling(24).sum()[5::6]
    data = xr.Dataset({"total_precipitation_24hr": ("time", rain.values)}, {"time": rain.index})
    data.expand_dims(POINTS).to_zarr("wb2-era5.zarr", zarr_format=2)
    found = ingest()
    daily(found, "total_precipitation_24hr", rain)
    assert found["total_precipitation_24hr"].attrs == {"units": "m", "cell_methods": "time: sum"}


def test_every_command_is_found():
    assert len(COMMANDS) == GRIDS.count("`gridcal ") > 10


@pytest.mark.parametrize("row", COMMANDS)
def test_the_command_reads_rightly(row, tmp_path, monkeypatch):
    def ingest():
        words = shlex.split(COMMANDS[row])
        store = Path(words[words.index("-o") + 1])
        code, _, err = run(*words)
        assert (code, err) == (0, "")
        found = xr.open_zarr(store).load()
        store.rename(f"{len(list(tmp_path.iterdir()))}-{store}")
        return found

    monkeypatch.chdir(tmp_path)
    globals()[re.sub(r"\W+", "_", row.lower())](ingest)
