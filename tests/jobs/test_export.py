import csv
from pathlib import Path

import eccodes
import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from scipy.stats import norm

import gridcal as gc
from gridcal import GridcalError
from gridcal.distributions.normal import Normal
from gridcal.io.export import batches, grib, targets
from gridcal.jobs.export import export
from tests.cli.running import run

TIMES = np.array(["2019-12-31T12", "2020-01-01T12"], "M8[ns]")
STEPS = np.array([24, 48], "m8[h]").astype("m8[ns]")
GRID = {"latitude": [40.0, 41, 42], "longitude": [-1.0, 0, 1, 2]}
NAMES = ["=1+1", "+a", "-5", "@b", " =c", 'Zürich, "Süd"', "007"]
STATIONS = {
    "station": NAMES,
    "latitude": ("station", [40.0, 40, 42, 42, 41, 40.4, 41.7]),
    "longitude": ("station", [-1.0, 2, -1, 2, 0, 1.2, 0.6]),
    "elevation": ("station", np.arange(7) * 100.0),
}
LEVELS = [0.025, 0.1, 0.5, 0.9]


def means(space=GRID, steps=STEPS):
    points = xr.Dataset(coords={"time": TIMES, "step": steps, **space})
    later = xr.DataArray([[0, 1], [2, 3]], dims=("time", "step"))
    return (later + points.latitude - 45 + points.longitude / 4).astype("f4").assign_coords(points.coords)


def stored(path, mean, name="t2m", thresholds=(-2.5, 0), **attrs):
    distribution = Normal(mean, xr.ones_like(mean), name=name, attrs={"units": "degC"} | attrs)
    distribution.to_zarr(path, quantiles=LEVELS, thresholds=thresholds)
    return path


@pytest.fixture(scope="module")
def on_grid(tmp_path_factory):
    mean = means()
    mean[..., 2, 3] = np.nan
    return stored(tmp_path_factory.mktemp("export") / "grid.zarr", mean)


@pytest.fixture(scope="module")
def at_stations(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("export") / "stations.zarr", means(STATIONS))


@pytest.fixture(autouse=True)
def small_batches_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_VALUES", 200)
    monkeypatch.chdir(tmp_path)


def messages(path):
    with Path(path).open("rb") as file:
        return list(iter(lambda: eccodes.codes_grib_new_from_file(file), None))


def keys(message, *names):
    return tuple(eccodes.codes_get(message, name) for name in names)


def values(message):
    eccodes.codes_set(message, "missingValue", 1e30)
    found = eccodes.codes_get_values(message)
    return np.where(found == 1e30, np.nan, found).reshape(3, 4)


@pytest.mark.parametrize("store", ["on_grid", "at_stations"])
def test_netcdf_holds_what_the_store_does(store, request):
    store = request.getfixturevalue(store)
    assert run("export", store, "-o", "a.nc")[:2] == (0, "Wrote a.nc.\n")
    expected = gc.open_calibrated(store).to_dataset()
    with xr.open_dataset("a.nc") as found:
        xr.testing.assert_equal(found, expected)
        xr.testing.assert_equal(gc.open_calibrated(found).mean(), gc.open_calibrated(store).mean())
    with netCDF4.Dataset("a.nc") as file:
        assert (file.Conventions, file["time"].standard_name) == ("CF-1.11", "forecast_reference_time")
        assert (file["step"].units, list(file["step"][:]), file["t2m"].units) == ("hours", [24, 48], "degC")
        assert "t2m" in file.title and f"gridcal {gc.__version__}" in file.history
        assert file["status"].flag_values.dtype == file["status"].dtype


def test_csv_keeps_names_text_and_numbers_numbers(at_stations):
    export(at_stations, "a.csv")
    with Path("a.csv").open(encoding="utf-8") as file:
        header, *rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)  # what has no quotes becomes a number
    table = pd.DataFrame(rows, columns=header)
    assert list(table.station) == [*(f"'{name}" for name in NAMES[:5]), *NAMES[5:]] * 4
    assert list(table.iloc[7][["longitude", "start", "lead_h", "valid_time", "units", "status"]]) == [
        *(-1, "2019-12-31T12:00:00Z", 48, "2020-01-02T12:00:00Z", "degC", "ok")
    ]
    mean = means(STATIONS).values.ravel()
    np.testing.assert_allclose(table["t2m_p2.5"], norm.ppf(0.025, mean), atol=1e-3)
    np.testing.assert_allclose(table["t2m_at_most_-2.5"], norm.cdf(-2.5, mean), atol=1e-4)


def test_a_list_of_points_has_the_numbers_of_any_table(tmp_path):
    (path := tmp_path / "points.csv").write_text(
        'name,lat,lon,alt\nDavos,46.8,9.8,"1,594"\nSea,55.5,−3,-999\n'
    )
    points = targets.points_in(str(path))
    np.testing.assert_array_equal([points["longitude"], points["elevation"]], [[9.8, -3], [1594, np.nan]])
    path.write_text("name,lat,lon (°W),elevation (feet)\nDenver,39.7,105,5280\n", "utf-8")
    points = targets.points_in(str(path))
    np.testing.assert_allclose([points["longitude"], points["elevation"]], [[-105], [1609.344]])
    path.write_text("name,lat,lon\nDavos,46.8,east\n")
    with pytest.raises(
        gc.GridcalError, match=r"line 2, column 'lon' has 'east', which is no number. Correct it.$"
    ):
        targets.points_in(str(path))


def test_csv_at_chosen_points(on_grid):
    choice = "--period", "latest", "--leads", "48h"
    code, _, err = run(
        "export", on_grid, *choice, "--point", "A=40.5,359.5", "--point", "-10,0", "-o", "a.csv"
    )
    assert (code, "1 of 2 points lie outside" in err) == (0, True)
    Path("points.csv").write_text("My places\n\nName;Lat;Lon\n01;40,5;-0,5\n", "utf-16")
    export(on_grid, "b.csv", points="points.csv", period="latest", leads="48h")
    table = pd.concat([pd.read_csv(name, dtype={"station": str}) for name in ("a.csv", "b.csv")])
    assert (list(table.station), list(table.status)) == (["A", "'-10,0", "01"], ["ok", "no_forecast", "ok"])
    np.testing.assert_allclose(table.t2m_p50, [-1.625, np.nan, -1.625], atol=1e-4)


@pytest.mark.parametrize(("name", "surface"), [("u100", "heightAboveGround"), ("u100hPa", "isobaricInhPa")])
def test_grib_tells_a_pressure_from_a_height(name, surface):
    export(stored("a.zarr", means(), name, units="m/s"), "a.grib2")
    assert keys(messages("a.grib2")[0], "typeOfLevel", "level") == (surface, 100)


def test_grib_percentiles_and_probabilities(on_grid):
    export(on_grid, "a.grib2")
    found = messages("a.grib2")
    assert [keys(m, "productDefinitionTemplateNumber")[0] for m in found] == [86, 6, 6, 6, 5, 5] * 4
    lowest, tenth, _, _, cold, frost = found[6:12]
    assert keys(lowest, "quantileValue", "totalNumberOfQuantiles") == (25, 1000)
    assert keys(tenth, "percentileValue", "shortName", "units", "dataType") == (10, "2t", "K", "fc")
    assert keys(tenth, "dataDate", "dataTime", "validityDate", "validityTime") == (
        20191231,
        1200,
        20200102,
        1200,
    )
    assert eccodes.codes_get_long(tenth, "centre") == 255
    assert keys(frost, "probabilityType", "scaledValueOfUpperLimit", "scaleFactorOfUpperLimit") == (
        1,
        27315,
        2,
    )
    assert keys(frost, "forecastProbabilityNumber", "totalNumberOfForecastProbabilities") == (2, 2)
    assert eccodes.codes_is_missing(frost, "scaledValueOfLowerLimit")
    latitude, longitude = (
        eccodes.codes_get_array(tenth, key).reshape(3, 4) for key in ("latitudes", "longitudes")
    )
    mean = 1 + latitude - 45 + ((longitude + 180) % 360 - 180) / 4
    mean[2, 3] = np.nan
    np.testing.assert_allclose(values(tenth), norm.ppf(0.1, mean + 273.15), atol=1e-3)
    np.testing.assert_allclose(values(cold), 100 * norm.sf(-2.5, mean), atol=0.01)
    with pytest.raises(GridcalError, match="holds p"):
        gc.open_forecast("a.grib2")


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("slope", [0, 1])
def test_gdal_reads_what_was_exported_constant_maps_too(slope, masked):
    mean = means() * slope + 20.5
    mean[..., 2, 3] *= np.nan if masked else 1
    export(stored("a.zarr", mean, thresholds=[-40, 19, 80]), "a.grib2", period="latest", leads="48h")
    last = mean.values[1, 1, ::-1]  # GDAL's rows run from the north
    expected = [norm.ppf(level, last + 273.15) for level in LEVELS]
    expected += [100 * norm.sf(threshold, last) for threshold in (-40, 19, 80)]
    with rasterio.Env(GRIB_NORMALIZE_UNITS="NO"), rasterio.open("a.grib2") as file:
        np.testing.assert_allclose(file.read(masked=True).filled(np.nan), expected, atol=0.01)
        assert (file.xy(0, 0)[0] % 360, file.xy(0, 0)[1]) == (359, 42)
        assert int(file.tags(2)["GRIB_VALID_TIME"]) == pd.Timestamp("2020-01-03T12").timestamp()


@pytest.mark.parametrize("name", ["lcc", "si100", "temperature", "t", "soilw"])
def test_a_name_that_leaves_the_level_open_is_not_guessed(on_grid, name):
    with pytest.raises(GridcalError, match="no parameter"):
        export(on_grid, "a.grib2", parameter=name)


def test_intervals_end_at_the_valid_time():
    mean = (means() * 0 + 9999).assign_coords(tp_interval=("step", STEPS[[0, 0]] // 4))
    mean[..., 0, :2] = [np.nan, 5]
    store = stored("a.zarr", mean, "tp", [0.254], units="mm", cell_methods="time: sum")
    export(store, "a.grib2")
    found = messages("a.grib2")[-5:]
    assert [keys(m, "productDefinitionTemplateNumber")[0] for m in found] == [87, 10, 10, 10, 9]
    for message in found:
        assert keys(message, "stepType", "stepRange", "parameterNumber") == ("accum", "42-48", 8)
        assert keys(message, *(f"{part}OfEndOfOverallTimeInterval" for part in ("year", "day", "hour"))) == (
            2020,
            3,
            12,
        )
    np.testing.assert_allclose(values(found[2])[0], [np.nan, 5, 9999, 9999], atol=1e-3)
    assert keys(found[4], "scaledValueOfUpperLimit", "scaleFactorOfUpperLimit") == (254, 3)
    export(store, "a.nc")
    with xr.open_dataset("a.nc") as data:
        assert list(data.valid_time_bounds[1, 1]) == list(
            np.array(["2020-01-03T06", "2020-01-03T12"], "M8[ns]")
        )


def test_grib_of_a_variable_with_another_name():
    steps = np.array([90, 180], "m8[m]").astype("m8[ns]")
    store = stored("a.zarr", means(steps=steps) * 0, "wind", [-2.5], units="m/s")
    with pytest.raises(GridcalError, match="parameter="):
        export(store, "a.grib2")
    export(store, "a.grib2", parameter="u850", quantiles=[0.5])
    median, above = messages("a.grib2")[:2]
    assert keys(median, "shortName", "level", "validityTime") == ("u", 850, 1330)
    assert keys(above, "scaledValueOfUpperLimit", "scaleFactorOfUpperLimit") == (-25, 1)
    np.testing.assert_allclose(values(above), 100 * norm.sf(-2.5), atol=0.01)


def test_an_interval_that_the_store_does_not_state():
    store = stored("a.zarr", means(), "tmax")
    with pytest.raises(GridcalError, match="interval="):
        export(store, "a.grib2")
    export(store, "a.grib2", interval="12h")
    assert keys(messages("a.grib2")[1], "stepType", "stepRange") == ("max", "12-24")


def test_stations_to_a_grid(at_stations):
    assert run("export", at_stations, "--grid", 1, "-o", "a.zarr").code == 0
    analysed = xr.open_zarr("a.zarr").load()
    np.testing.assert_allclose(analysed.t2m.sel(quantile=0.5), means(), atol=0.6)
    np.testing.assert_allclose(analysed.t2m.diff("quantile")[:, :, 2, 1, 1], norm.ppf(0.9), atol=1e-3)
    np.testing.assert_allclose(analysed.t2m_cdf[:, :, 0], norm.cdf(-2.5, analysed.t2m_mean), atol=0.1)
    assert (analysed.status == 0).all()
    for name, metres in (("low", 0), ("high", 1000)):
        heights = (("lat", "lon"), np.full((3, 4), metres))
        xr.Dataset(
            {"elevation": heights}, {"lat": GRID["latitude"][::-1], "lon": GRID["longitude"]}
        ).to_netcdf(name)
        export(at_stations, f"{name}.grib2", grid=name, lapse_rate=0.0065, period="latest")
    low, high = (values(messages(f"{name}.grib2")[2]) for name in ("low", "high"))
    np.testing.assert_allclose(low - high, 6.5, atol=2e-3)


def test_a_file_for_each_start_once_it_has_a_forecast():
    mean = means()
    mean[1] = np.nan
    code, out, _ = run("export", stored("a.zarr", mean), "-o", "out/{variable}.{start}.grib2")
    assert (code, [path.name for path in Path("out").iterdir()]) == (3, ["t2m.2019123112.grib2"])
    assert "no forecast for them: out/t2m.2020010112.grib2" in out
    done = export(stored("b.zarr", means()), "out/{variable}.{start}.grib2")
    assert (done.skipped, done.written) == (["out/t2m.2019123112.grib2"], ["out/t2m.2020010112.grib2"])
    assert export("b.zarr", "{start:%Y}/a.nc", region="40,41,0,1").written == ["2019/a.nc", "2020/a.nc"]
    with xr.open_dataset("2020/a.nc") as data:
        assert data.t2m.shape == (1, 2, 4, 2, 2)


def test_a_file_is_replaced_only_when_asked_and_only_by_a_whole_one(on_grid, monkeypatch):
    Path("a.grib2").write_text("old")
    with pytest.raises(GridcalError, match="overwrite="):
        export(on_grid, "a.grib2")

    def full(*arguments):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(grib, "encoded", full)
        with pytest.raises(GridcalError, match="No space left"):
            export(on_grid, "a.grib2", overwrite=True)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"a.grib2": "old"}
    export(on_grid, "a.grib2", overwrite=True, leads="24h", period="latest")
    assert len(messages("a.grib2")) == 6


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("-o a.txt", "tells no format"),
        ("-o a --format grib", "Did you mean 'grib2'"),
        ("-o a.csv", "--point"),
        ("-o a.grib2 --point 41,1", "--grid"),
        ("-o {lead}.nc", "no meaning"),
        ("-o a.csv --point 41", "not a point"),
        ("-o a.csv --point A=41,1 --point A=42,1", "second position"),
        ("-o a.csv --points absent.csv", "absent.csv"),
        ("-o a.nc --grid 1 --point 41,1", "only one"),
        ("-o a.nc --lapse-rate 0.0065", "need other points"),
        ("-o a.nc --quantiles half", "not levels"),
        ("-o a.grib2 --quantiles 0.33333", "four decimals"),
        ("-o a.grib2 --parameter tp", "degC"),
    ],
)
def test_refusals(on_grid, arguments, words):
    code, _, err = run("export", on_grid, *arguments.split())
    assert (code, words in err, list(Path().iterdir())) == (2, True, []), err
