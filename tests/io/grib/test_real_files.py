"""Real files, against recorded values and against ecCodes' and cfgrib's own reading."""

import json

import numpy as np
import pytest
import xarray as xr

from gridcal import GridcalError
from gridcal.io.grib.dataset import inventory, open_grib

HOUR = np.timedelta64(1, "h")

# The variable and the labels of the field that expected.json describes.
FIELDS = {
    "gefs_2009_p19_f180.grib2": ("t2m", "2009-06-05T00", 180, 19),
    "gefs_2006_p05_prmsl.grib2": ("prmsl", "2006-10-04T00", 72, 5),
    "gefs_v12_c00_soilw.grib2": ("soilw", "2025-01-01T00", 3, 0),
    "cmc_geps_2010_m10_t925.grib2": ("t925", "2010-11-06T00", 300, 10),
    "era5_members.grib1": ("z500", "2017-01-01T00", 0, 0),
    "gefs_v11_p08_region.grib2": ("tp", "2020-08-25T00", 12, 8),
    "gefs_v11_mean_region.grib2": ("tmax_mean", "2020-08-15T06", 6, None),
    "gefs_reforecast2_c00_apcp.grib2": ("tp", "2019-11-15T00", 6, 0),
    "naefs_gefs_bc_precip_all_members.grib2": ("tp", "2020-06-17T00", 198, 0),
    "cmc_rdpa_24h_precip.grib2": ("tp", "2023-12-18T06", 0, None),
    "gfs_analysis_region.grib2": ("gh500", "2020-03-14T00", 0, None),
    "gfs_two_precip_intervals_tiny.grib2": ("tp", "2020-03-30T18", 12, None),
    "gfs_duplicate_precip_f006.grib2": ("tp", "2020-03-25T18", 6, None),
    "gfs_2011_2p5_subset.grib2": ("tmax", "2011-10-08T00", 72, None),
    "nam_lambert_multifield.grib2": ("t2m", "2018-09-17T00", 0, None),
    "nbm_2t.grib2": ("t2m", "2025-09-01T00", 1, None),
    "ecmwf_ens_51_tiny.grib1": ("z850", "2013-10-25T00", 78, 0),
    "ecmwf_tigge_control.grib2": ("t2m", "2007-05-05T00", 120, 0),
    "gdaswave_with_idx.grib2": ("ws", "2021-11-30T00", 0, None),
}
REFUSED = {"naefs_gefs_bc_pqpf.grib2": "holds probabilities", "ncep_seasonal_lagged.grib1": "too sparse"}


def assert_as_recorded(data, folder, file):
    expected = json.loads((folder / "expected.json").read_text())[file]
    name, time, hours, member = FIELDS[file]
    field = data[name].sel(time=np.datetime64(time), step=hours * HOUR)
    field = (field if member is None else field.sel(number=member)).load()
    assert list(field.shape) == expected["shape"]
    assert int(field.isnull().sum()) == expected["missing"]
    assert np.nanmean(field.values, dtype=float) == pytest.approx(expected["mean"], rel=1e-6)
    point = expected["point"]
    distance = abs(field.latitude - point["lat"]) + abs((field.longitude - point["lon"] + 180) % 360 - 180)
    assert distance.min() < 2e-4
    assert field.values.flat[distance.values.argmin()] == pytest.approx(point["value"], rel=1e-6)


@pytest.fixture
def folder(real_data):
    return real_data / "grib"


def test_every_file_is_covered(folder):
    assert {path.name for path in folder.glob("*.grib?")} == {*FIELDS, *REFUSED}


@pytest.mark.parametrize("file", FIELDS)
def test_recorded_values(folder, file):
    assert_as_recorded(open_grib([folder / file], variables=[FIELDS[file][0]]), folder, file)


@pytest.mark.parametrize("file", REFUSED)
def test_refusals(folder, file):
    with pytest.raises(GridcalError, match=REFUSED[file]):
        open_grib([folder / file])


@pytest.mark.parametrize("file", [*FIELDS, *REFUSED])
def test_no_field_is_lost(folder, file):
    expected = json.loads((folder / "expected.json").read_text())[file]
    table = inventory([folder / file])
    assert table["fields"].sum() == expected["fields"]
    assert table["name"].is_unique


@pytest.mark.parametrize(
    ("file", "name", "keys"),
    [
        ("gefs_2009_p19_f180.grib2", "v10", {"shortName": "10v"}),
        ("era5_members.grib1", "t850", {"shortName": "t", "level": 850}),
        ("gefs_v11_p08_region.grib2", "tp", {"shortName": "tp"}),
        ("nam_lambert_multifield.grib2", "v500", {"shortName": "v", "level": 500}),
        ("ecmwf_tigge_control.grib2", "mx2t6", {"shortName": "mx2t6"}),
    ],
)
def test_against_cfgrib(folder, file, name, keys):
    ours = open_grib([folder / file], variables=[name])[name].squeeze()
    options = {"indexpath": "", "filter_by_keys": keys}
    theirs = xr.open_dataarray(folder / file, engine="cfgrib", backend_kwargs=options, decode_timedelta=True)
    if "latitude" in theirs.dims:
        theirs = theirs.sortby("latitude").transpose(*ours.dims)
    np.testing.assert_array_equal(ours, theirs)
    for label in {"time", "step", "number", "latitude", "longitude"} & set(theirs.coords):
        assert (abs(ours[label].values - theirs[label].values).astype(float) < 1e-9).all()
    assert ours.attrs["units"] == theirs.attrs["units"]


def test_a_control_that_comes_last_joins_the_members(folder):
    assert list(open_grib([folder / "ecmwf_ens_51_tiny.grib1"]).number) == list(range(51))


def test_what_lies_among_the_members_gets_its_own_name(folder):
    data = open_grib([folder / "naefs_gefs_bc_precip_all_members.grib2"], variables=["tp"]).load()
    assert set(data) == {"tp", "tp_hres", "tp_mean", "tp_sd"}
    assert list(data.number) == list(range(21))
    assert float(data.tp_hres.mean()) == pytest.approx(0.492964, abs=1e-5)
    assert float(data.tp_mean.mean()) == pytest.approx(float(data.tp.mean()), rel=0.02)


def test_two_intervals_that_end_together(folder):
    data = open_grib([folder / "gfs_two_precip_intervals_tiny.grib2"], variables=["tp"]).squeeze()
    assert (data.tp[0, 0], data.tp_interval) == (0.3125, 6 * HOUR)
    assert (data.tp_total[0, 0], data.tp_total_interval) == (2.0625, 12 * HOUR)


def test_buckets_keep_their_intervals(folder):
    data = open_grib([folder / "gefs_reforecast2_c00_apcp.grib2"]).sel(step=slice(None, 24 * HOUR))
    assert list(data.tp_interval.values / HOUR) == [0, 3, 6, 3, 6, 3, 6, 3, 6]
    total = data.tp.isel(step=data.tp_interval == 6 * HOUR).sum("step")
    assert float(total.mean()) == pytest.approx(2.461567, rel=1e-5)


@pytest.mark.parametrize(
    ("file", "name", "statistic", "hours"),
    [("gfs_2011_2p5_subset.grib2", "tmin", "minimum", 6), ("cmc_rdpa_24h_precip.grib2", "tp", "sum", 24)],
)
def test_oddly_encoded_intervals(folder, file, name, statistic, hours):
    data = open_grib([folder / file], variables=[name])
    assert data[name].attrs["cell_methods"] == f"time: {statistic}"
    assert data[f"{name}_interval"] == hours * HOUR


def test_pressure_levels_never_take_the_name_of_a_height(folder):
    table = inventory([folder / "gefs_v11_mean_region.grib2"]).set_index("name")
    assert table.description["u10_mean"] == "10 metre U wind component"
    assert table.level["u10hPa_mean"] == "isobaric 10hPa"
