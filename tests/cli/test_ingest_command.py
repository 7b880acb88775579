import numpy as np
import pytest
import xarray as xr

from tests.cli.running import run
from tests.labelled import forecast, hours


def test_a_table_is_ingested_with_its_settings_and_only_once(tmp_path):
    (table := tmp_path / "t.csv").write_text("Date;007;010\n01/02/2020;1,5;-99\n")
    arguments = (
        "ingest",
        table,
        "-o",
        tmp_path / "t.zarr",
        "--as",
        "truth",
        "--variable",
        "t2m",
        "--units",
        "degC",
    )
    code, _, err = run(*arguments)
    assert code == 2 and "--table dates=day-first" in err and not (tmp_path / "t.zarr").exists()
    arguments += ("--table", "dates=day-first", "--table", "missing=-99")
    assert "Added 1 field of t2m" in run(*arguments)[1]
    assert "1 already there" in run(*arguments)[1]
    stored = xr.open_zarr(tmp_path / "t.zarr").t2m
    np.testing.assert_array_equal(stored.sel(time="2020-02-01", station=["007", "010"]), [1.5, np.nan])
    assert stored.units == "degC"


def test_windows_are_summed_before_leads_are_selected_and_the_grid_is_coarsened(tmp_path):
    rain = xr.ones_like(forecast({"latitude": np.arange(11.0), "longitude": np.arange(11.0)})).rename(
        t2m="tp"
    )
    rain.tp.attrs = {"units": "mm", "cell_methods": "time: sum"}
    rain.assign_coords(tp_interval=("step", hours(24, 24))).to_netcdf(tmp_path / "rain.nc")
    selection = (
        "--window",
        "48h",
        "--leads",
        "48h",
        "--period",
        "2020-01-02",
        "--grid",
        "2",
        "--region",
        "2,6,4,6",
    )
    assert run("ingest", tmp_path / "rain.nc", "-o", tmp_path / "r.zarr", *selection)[0] == 0
    stored = xr.open_zarr(tmp_path / "r.zarr")
    np.testing.assert_allclose(stored.tp, np.full((1, 1, 3, 3, 2), 2), rtol=1e-6)
    assert stored.latitude.values.tolist() == [2, 4, 6]


@pytest.mark.parametrize(
    ("option", "message"),
    [(("--table", "dates"), "KEY=VALUE"), (("--table", "date=x"), "'dates'"), (("--as", "obs"), "no kind")],
)
def test_a_wrong_option_is_bad_input(tmp_path, option, message):
    code, _, err = run("ingest", tmp_path / "a.csv", "-o", tmp_path / "a.zarr", *option)
    assert code == 2 and message in err
