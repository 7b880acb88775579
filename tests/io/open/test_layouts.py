"""Hindcasts, truths by start and lead, projections, stations and unknown dimensions."""

import numpy as np
import pytest
import xarray as xr

import gridcal as gc
from gridcal import GridcalError, GridcalWarning
from gridcal.io.stores.archive import append
from tests.io.grib.builders import message, write
from tests.labelled import dates, forecast, hours, truth

PLAIN = forecast(starts=2)
BARE = PLAIN.isel(latitude=0, longitude=0, drop=True)


def years_of(data):
    return data.time.dt.strftime("%Y-%m-%d").values.tolist()


@pytest.mark.parametrize(
    ("name", "labels", "attrs"),
    [
        ("year", [1, 2], {}),
        ("year", [2000, 2001], {}),
        ("hdate", [486.0, 498], {"units": "months since 1960-01-01", "calendar": "360"}),
        ("hdate", [40.5, 41.5], {"units": "years since 1960-01-01"}),
        ("hdate", xr.date_range("2000-07-01", periods=2, freq="YS-JUL", calendar="360_day"), {}),
        ("hdate", np.array(["2000-07-01", "2001-07-01"], "M8[ns]"), {}),
    ],
)
def test_hindcasts_have_their_true_starts(name, labels, attrs):
    data = xr.concat([PLAIN, PLAIN + 1000], name).assign_coords({name: (name, labels, attrs)})
    found = gc.open_forecast(data.transpose())
    assert years_of(found) == ["2000-01-01", "2000-01-02", "2001-01-01", "2001-01-02"]
    np.testing.assert_array_equal(found.t2m, np.concatenate(data.t2m))
    xr.testing.assert_identical(gc.open_forecast(found), found)
    xr.testing.assert_equal(gc.open_forecast(data.isel({name: [1]})), found.isel(time=[2, 3]))


def test_hindcasts_with_whole_dates():
    one = PLAIN.isel(time=0).assign_coords(time=np.datetime64("2014-01-01T12", "ns"))
    found = gc.open_forecast(one.expand_dims(hdate=[19990306, 20000311]))
    np.testing.assert_array_equal(found.time, np.array(["1999-03-06T12", "2000-03-11T12"], "M8[ns]"))
    data = PLAIN.expand_dims(year=[1])
    valid = data.time + data.step - xr.DataArray(hours(365 * 24), dims="year")
    assert years_of(gc.open_forecast(data.assign_coords(valid_time=valid))) == ["2019-01-01", "2019-01-02"]


def test_a_year_that_tells_no_hindcast():
    assert years_of(gc.open_forecast(PLAIN.assign_coords(year=2)))[0] == "2001-01-01"
    for year in (2019, ("time", [1, 1])):
        assert years_of(gc.open_forecast(PLAIN.assign_coords(year=year)))[0] == "2020-01-01"
    for year in ([0, 1], [-2, -1], [20, 21], 2):
        with pytest.raises(GridcalError, match=r"reforecast's years|unknown dimension year"):
            gc.open_forecast(PLAIN.expand_dims(year=year))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_truth_by_start_and_lead(lazy):
    expected = truth(times=6)
    stored = expected.sel(time=PLAIN.time + xr.DataArray(hours(0, 48, 72, 96), dims="step")).drop_vars("time")
    stored = stored.assign_coords(time=PLAIN.time, step=hours(0, 48, 72, 96)).copy(deep=True)
    stored.t2m[0, 2] = np.nan
    xr.testing.assert_equal(gc.open_truth(stored.chunk() if lazy else stored).compute(), expected)


def test_a_forecast_is_no_truth_without_a_word():
    run = PLAIN.isel(number=0)
    with pytest.warns(GridcalWarning, match="read by valid time"):
        gc.open_truth(run.isel(time=[0]))
    with pytest.raises(GridcalError, match="with the lead 24h"):
        gc.open_truth(run.isel(step=[0]))
    with pytest.raises(GridcalError, match="is a forecast"):
        gc.open_truth((0 * run).assign_coords(t2m_interval=run.step.variable.to_base_variable()))


def test_analyses_and_forecasts_in_one_grib_file(tmp_path):
    analyses = [message(hour, time=f"2020-01-01T0{hour}", step=0, member=None) for hour in range(4)]
    rain = {"sample": "GRIB1", "centre": 98, "paramId": 228, "indicatorOfTypeOfLevel": 1, "level": 0}
    path = write(tmp_path / "a", *analyses, *(message(lead, step=lead, **rain) for lead in (1, 2, 3)))
    found = gc.open_truth(path).isel(latitude=0, longitude=0)
    np.testing.assert_array_equal([found.t2m, found.tp], [[0, 1, 2, 3], [np.nan, 1, 2, 3]])
    np.testing.assert_array_equal(found.tp_interval[1:], hours(1, 2, 3))


def projected(mapping, x, y, units):
    data = BARE.expand_dims(y=y, x=x).assign(crs=((), 0, mapping))
    data.t2m.attrs["grid_mapping"] = "crs"
    return data.assign_coords({axis: data[axis].assign_attrs(units=units) for axis in "xy"})


@pytest.mark.parametrize(("units", "metre"), [("m", 1), ("km", 1e-3)])
def test_a_projection_gives_positions(units, metre, tmp_path):
    mapping = {
        "grid_mapping_name": "polar_stereographic",
        "latitude_of_projection_origin": 90.0,
        "straight_vertical_longitude_from_pole": 10.0,
        "scale_factor_at_projection_origin": 1.0,
        "earth_radius": 6371e3,
        "false_easting": 5e5 * metre,
        "false_northing": 0.0,
    }
    x, y = np.array([0, 1e6, 2e6]), np.array([-4e6, -3e6])
    data = projected(mapping, (x + 5e5) * metre, y * metre, units)
    data.to_netcdf(tmp_path / "a.nc")
    found = gc.open_forecast(tmp_path / "a.nc")
    plane = x + 1j * y[:, None]
    np.testing.assert_allclose(found.latitude, 90 - 2 * np.rad2deg(np.arctan(abs(plane) / 2 / 6371e3)))
    np.testing.assert_allclose(found.longitude, 100 + np.angle(plane, deg=True))
    point = xr.Dataset(coords={"latitude": ("station", [59.0]), "longitude": ("station", [20.0])})
    for source in found, data:
        np.testing.assert_allclose(gc.regrid(source, point).t2m[..., 0], BARE.t2m, rtol=1e-6)


def test_a_rotated_pole_and_an_unknown_projection():
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    data = projected({"grid_mapping_name": "rotated_latitude_longitude"} | pole, [0, 1], [0, 2], "degrees")
    found = gc.open_forecast(data).isel(x=0)
    np.testing.assert_allclose([found.latitude, found.longitude], [[50, 52], [10, 10]])
    with pytest.warns(GridcalWarning, match="gives no latitudes"):
        gc.open_forecast(projected({"grid_mapping_name": "flat"}, [0, 1], [0, 2], "m"))


def spots(dim="spot_index", **coords):
    places = {"latitude": [51.5, 52.0], "longitude": [-0.4, -1.0]} | coords
    data = xr.concat([BARE, BARE + 100], dim)
    return data.assign_coords({name: (dim, values) for name, values in places.items()})


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (spots(spot_index=[0, 1], wmo_id=["03772", "03773"]), ["03772", "03773"]),
        (spots(wmo_id=[3772.0, 3773.0]), [3772, 3773]),
        (spots(wmo_id=["03772", "None"]), ["03772", "52N -1E"]),
        (spots(wmo_id=["1", "1"], met_office_site_id=["a", "b"]), ["a", "b"]),
        (spots(station_name=[b"A  ", b"B"]).reset_coords("station_name"), ["A", "B"]),
        (spots("station", station=[0, 1], station_id=["A", "B"]), ["A", "B"]),
        (spots("station", station=[7, 8], wmo_id=["A", "B"]), [7, 8]),
        (spots(icao=["EGLL", "EGKK"]).drop_vars(["latitude", "longitude"]), ["EGLL", "EGKK"]),
    ],
)
def test_stations_named_in_a_coordinate(data, expected):
    found = gc.open_forecast(data)
    assert found.station.values.tolist() == expected
    np.testing.assert_array_equal(found.t2m[..., 1], BARE.t2m + 100)


@pytest.mark.parametrize(
    "places",
    [
        {"station": [3773, 3772]},
        {"station": [0, 1], "latitude": [52.0, 51.5], "longitude": [-1.0, -0.4]},
        {"station": ["b", "a"], "latitude": [52.0, 51.5], "longitude": [-1.0, -0.4]},
    ],
)
def test_such_stations_pair_by_name_or_else_by_position(places):
    members = xr.zeros_like(spots(wmo_id=["03772", "03773"])) + xr.DataArray([281, 282], dims="spot_index")
    observed = xr.Dataset({"t2m": ("station", [282.0, 281])}, {k: ("station", v) for k, v in places.items()})
    assert (gc.verify(members, observed.expand_dims(time=dates(5))).crps == 0).all()


@pytest.mark.parametrize(
    "data",
    [
        BARE.expand_dims(model=2),
        BARE.expand_dims(station=["a", "b"], model=2),
        PLAIN.isel(latitude=0, longitude=0).expand_dims(model=2),
    ],
)
def test_an_unknown_dimension_is_never_space(data):
    with pytest.raises(GridcalError, match="unknown dimension model"):
        gc.open_forecast(data)
    assert "model" not in gc.open_forecast(data.isel(model=[0])).dims


def test_an_archive_keeps_its_own_dimensions(tmp_path):
    append(BARE.expand_dims(gauge=[1, 2], axis=3).chunk(), tmp_path / "a.zarr", kind="forecast")
    assert gc.open_forecast(gc.open_forecast(tmp_path / "a.zarr")).t2m.dims[-1] == "gauge"


def test_variables_that_are_not_used_cannot_stop_a_fit():
    data, observed = forecast(starts=20), truth(times=24)
    expected = gc.method("decaying").fit(data, observed).parameters
    levels = data.assign(z=data.t2m.expand_dims(level=[500, 850]))
    xr.testing.assert_equal(gc.method("decaying").fit(levels, observed, variable="t2m").parameters, expected)
    odd = data.assign(z=data.t2m.expand_dims(level=[1, 137]), zonal=data.t2m.mean("longitude"))
    with pytest.warns(GridcalWarning, match=r"Left out .* z \(latitude, level, longitude\), zonal"):
        xr.testing.assert_equal(gc.method("decaying").fit(odd, observed, variable="t2m").parameters, expected)
    with pytest.raises(GridcalError, match="unknown dimension level"):
        gc.open_forecast(odd, variables="z")


@pytest.mark.parametrize("order", [["u", "u10", "u200"], ["u10", "u200", "u"]])
def test_a_pressure_level_never_takes_the_name_of_a_height(order):
    wind = PLAIN.t2m.assign_attrs(units="m/s")
    data = xr.Dataset({"u": wind.expand_dims(level=[10, 100, 200, 850]), "u10": -wind, "u200": 2 * wind})
    found = gc.open_forecast(data[order])
    assert set(found) == {"u10", "u200", "u10hPa", "u100hPa", "u200hPa", "u850"}
    np.testing.assert_array_equal([found.u10, found.u200, found.u10hPa], [-wind, 2 * wind, wind])


def test_times_in_fractions_of_a_day_are_whole_seconds(tmp_path):
    data = truth(time=dates(48, freq="h"))
    days = ("time", 43829 + (np.arange(48) / 24).round(6), {"units": "days since 1900-01-01"})
    data.assign_coords(time=days).to_netcdf(tmp_path / "a.nc")
    np.testing.assert_array_equal(gc.open_truth(tmp_path / "a.nc").time, data.time)


def test_a_dataset_that_is_still_packed(tmp_path):
    data = truth().where(truth() != 5) / 4 + 280
    packing = {"dtype": "int16", "scale_factor": 0.25, "add_offset": 285.0, "_FillValue": -32767}
    data.to_netcdf(tmp_path / "a.nc", encoding={"t2m": packing})
    with xr.open_dataset(tmp_path / "a.nc", decode_cf=False) as packed:
        xr.testing.assert_equal(gc.open_truth(packed).compute(), data)
        assert packed.t2m.scale_factor == 0.25
    coded = data.fillna(-9999).t2m.assign_attrs(_FillValue=-9999)
    xr.testing.assert_equal(gc.open_truth(coded).compute(), data)


def test_a_code_for_missing_that_hides_dry_weather(tmp_path):
    rain = truth().rename(t2m="tp").drop_attrs()
    rain.to_zarr(tmp_path / "a.zarr", zarr_format=2, encoding={"tp": {"_FillValue": 0}})
    with pytest.warns(GridcalWarning, match="declares 0 to mean missing"):
        gc.open_truth(tmp_path / "a.zarr")
    xr.testing.assert_equal(gc.open_truth(xr.open_zarr(tmp_path / "a.zarr").fillna(0)), rain)
