import eccodes
import numpy as np
import pytest
import xarray as xr

from gridcal import GridcalError
from gridcal.io.grib.dataset import open_grib
from gridcal.io.grib.writing import write_members


@pytest.fixture
def members():
    coords = {
        "time": np.array(["2020-02-29T12"], "datetime64[ns]"),
        "step": np.array([24, 300], "timedelta64[h]").astype("timedelta64[ns]"),
        "number": [0, 1, 2],
        "latitude": np.arange(30, 50, 0.5),
        "longitude": np.arange(-10, 10, 0.5),
    }
    values = np.random.default_rng(0).normal(280, 10, (1, 2, 3, 40, 40)).astype(np.float32)
    return xr.DataArray(values, coords, name="t2m", attrs={"units": "K"})


@pytest.mark.parametrize("centre", ["gefs", "cmc"])
def test_round_trip(members, tmp_path, centre):
    members[0, 0, 1, :3] = np.nan
    members[0, 1, 1] = 273.15
    members[0, 1, 2] = np.nan
    back = open_grib(write_members(members, tmp_path, centre=centre)).t2m
    xr.testing.assert_allclose(back, members, rtol=0, atol=0.0051)


@pytest.mark.parametrize(
    ("centre", "files", "name", "keys"),
    [
        (
            "gefs",
            6,
            "gep02.t12z.pgrb2a.0p50.f300",
            ["kwbc", "3", "2", "0", "grid_complex_spatial_differencing"],
        ),
        (
            "cmc",
            2,
            "CMC_geps-raw_TMP_TGL_2m_latlon0p5x0p5_2020022912_P300_allmbrs.grib2",
            ["cwao", "4", "3", "1", "grid_jpeg"],
        ),
    ],
)
def test_encoded_like_the_centre(members, tmp_path, centre, files, name, keys):
    paths = write_members(members, tmp_path, centre=centre)
    assert (len(paths), paths[-1].name) == (files, name)
    handle = eccodes.codes_new_from_message(b"GRIB" + paths[-1].read_bytes().rpartition(b"GRIB")[2])
    asked = "centre typeOfEnsembleForecast numberOfForecastsInEnsemble jScansPositively packingType"
    assert [eccodes.codes_get_string(handle, key) for key in asked.split()] == keys
    theirs = xr.open_dataarray(
        paths[-1], engine="cfgrib", indexpath="", decode_timedelta=True, filter_by_keys={"number": 2}
    )
    assert theirs.valid_time == np.datetime64("2020-03-13T00")
    np.testing.assert_allclose(theirs.sortby("latitude"), members[0, 1, 2], atol=0.0051)


def test_bad_input(members, tmp_path):
    with pytest.raises(GridcalError, match="no centre 'gfs'"):
        write_members(members, tmp_path, centre="gfs")
    with pytest.raises(GridcalError, match="Only t2m"):
        write_members(members.rename("tp"), tmp_path, centre="gefs")
    with pytest.raises(GridcalError, match="evenly spaced"):
        write_members(members.isel(latitude=[0, 1, 5]), tmp_path, centre="cmc")
    assert not list(tmp_path.iterdir())
