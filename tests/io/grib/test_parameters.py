import numpy as np
import pytest
import xarray as xr

from gridcal import GridcalError, ingest, open_forecast
from tests.io.grib.builders import VALUES, message, write


def grib1(values=VALUES, *, centre=98, table=128, parameter, indicator, step):
    """The octets are set directly, since ecCodes would choose an indicator of its own."""
    content = bytearray(message(values, sample="GRIB1", deleteLocalDefinition=1))
    content[11:13], content[16:20] = (table, centre), (parameter, 1, 0, 0)
    if table == 2:
        content[17:20] = 105, 0, 2  # 2 m above the ground
    content[26:29] = *step, indicator
    return bytes(content)


@pytest.mark.parametrize(
    ("centre", "table", "parameter", "expected"),
    [(98, 128, 121, 6), (98, 128, 122, 1), (98, 128, 202, 1), (7, 2, 15, 6), (7, 2, 16, 1)],
)
def test_a_grib1_extreme_is_what_its_parameter_says(tmp_path, centre, table, parameter, expected):
    keys = {"centre": centre, "table": table, "parameter": parameter, "indicator": 2}
    file = write(tmp_path / "a.grib", grib1(1.0, step=(0, 6), **keys), grib1(6.0, step=(6, 12), **keys))
    ingest(file, tmp_path / "a.zarr", window="12h")
    [stored] = xr.open_zarr(tmp_path / "a.zarr").data_vars.values()
    assert (stored == expected).all()


def test_cfgrib_s_maximum_of_a_minimum_is_a_minimum(tmp_path):
    file = write(tmp_path / "a.grib", grib1(parameter=122, indicator=2, step=(0, 6)))
    data = xr.open_dataset(file, engine="cfgrib", indexpath="", decode_timedelta=True)
    assert open_forecast(data)["mn2t6"].attrs["cell_methods"] == "time: minimum"


def test_a_mean_of_many_analyses_is_no_analysis(tmp_path):
    file = write(tmp_path / "a.grib", grib1(parameter=167, indicator=123, step=(0, 6)))
    assert open_forecast(file)["t2m_avg"].attrs["cell_methods"] == "time: mean"


@pytest.mark.parametrize(("table", "parameter", "name"), [(128, 189, "sund"), (228, 21, "fdir")])
def test_totals_that_are_coded_as_instants(tmp_path, table, parameter, name):
    file = write(tmp_path / "a.grib", grib1(table=table, parameter=parameter, indicator=0, step=(24, 0)))
    assert open_forecast(file)[f"{name}_interval"] == np.timedelta64(24, "h")


def test_a_short_name_leads_to_cfgrib_s(tmp_path):
    file = write(tmp_path / "a.grib", message())
    with pytest.raises(GridcalError, match="Did you mean 't2m'"):
        open_forecast(file, variables="2t")
