"""An archive takes no data that cannot be in its units."""

import pytest

import gridcal as gc
from tests.cli.running import run
from tests.weather import changed, weather


@pytest.mark.parametrize("name", ["t2m", "x"])
@pytest.mark.parametrize("units", [{"units": "K"}, {}])
@pytest.mark.parametrize("kind", ["forecast", "truth"])
def test_a_day_in_celsius_is_refused_and_nothing_is_stored(tmp_path, name, units, kind):
    data, store = weather(name=name, days=41)[kind == "truth"], tmp_path / "archive.zarr"
    gc.ingest(data[:40], store, kind=kind)
    day = (data[40:] - 273.15).drop_attrs().assign_attrs(units)
    with pytest.raises(gc.GridcalError, match=r"of 2018-02-.* cannot be in K. Nothing was stored"):
        gc.ingest(day, store, kind=kind)
    assert gc.ingest(day.assign_attrs(units="degC"), store, kind=kind).added


def test_one_day_among_others_is_found_in_a_first_ingest_unless_checks_are_off(tmp_path):
    forecast = changed(weather(days=20)[0], lambda old: old - 273.15, time="2018-01-09")
    with pytest.raises(gc.GridcalError, match=r"t2m of 2018-01-09 .* may be in degC.* checks=False"):
        gc.ingest(forecast, tmp_path / "archive.zarr")
    assert gc.ingest(forecast, tmp_path / "archive.zarr", checks=False).added == 220


def test_the_command_without_checks_summarises_what_it_is_given(tmp_path):
    changed(weather(days=20)[0], lambda old: old - 273.15, time="2018-01-09").to_netcdf(tmp_path / "f.nc")
    command = ("ingest", tmp_path / "f.nc", "--summarise", "-o", tmp_path / "archive.zarr")
    assert "--no-checks" in run(*command).err
    assert run(*command, "--no-checks")[::2] == (0, "")


def test_a_few_odd_values_do_not_hold_back_a_file(tmp_path):
    truth, store = weather(days=21)[1], tmp_path / "archive.zarr"
    gc.ingest(truth[:20], store, kind="truth")
    assert gc.ingest(changed(truth[20:], [-9999, 12.5], station=["S1", "S2"]), store, kind="truth").added == 1
