import xarray as xr

from tests.cli.running import run
from tests.weather import changed, weather


def test_several_variables_are_checked_under_their_names(tmp_path):
    forecast, truth = weather(days=60)
    broken = changed(truth, -9999, time="2018-01-20")
    xr.Dataset({"t2m": forecast, "dpt": forecast}).to_netcdf(tmp_path / "f.nc")
    xr.Dataset({"t2m": truth, "d2m": broken}).to_netcdf(tmp_path / "t.nc")
    data = ("--forecast", tmp_path / "f.nc", "--truth", tmp_path / "t.nc")
    assert run("check", *data).code == 0
    code, out, err = run("check", *data, "--variable", "t2m,d2m", "--forecast-variable", "d2m=dpt")
    assert (code, err) == (4, "") and "of the truth's d2m" in out
