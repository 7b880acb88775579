import numpy as np
import pytest
import xarray as xr

import gridcal as gc
from tests.cli.running import run
from tests.cli.small import small
from tests.methods.series import archive


@pytest.fixture
def store(tmp_path):
    return tmp_path / "c.zarr"


def apply(store, *words, forecast=None):
    return run("apply", small().model, *(forecast or small().both), "-o", store, *words)


def part(tmp_path, system, change):
    forecast = small().forecast
    forecast = change(forecast.isel(number=forecast["system"].values == system))
    gc.ingest(forecast.sel(time="2018-06"), tmp_path / f"{system}.zarr")
    return f"{system}={tmp_path / f'{system}.zarr'}"


def test_the_store_holds_what_the_library_predicts(store):
    asked = (
        "--quantiles",
        ".1, .5,.9",
        "--thresholds",
        "-5degC,280",
        "--leads",
        "48h/",
        "--region",
        "40,50,0,30",
    )
    code, out, err = apply(store, "--period", "2018-06", *asked)
    assert (code, err) == (0, "")
    assert out == f"Wrote {store}: t2m at 8 points, for 30 starts (2018-06-01 to 2018-06-30) and 2 leads.\n"
    forecast = small().forecast.sel(time="2018-06", step=["48h", "72h"], latitude=[40, 50])
    expected, found = gc.load(small().model).predict(forecast), xr.open_zarr(store)
    np.testing.assert_allclose(found["t2m"], expected.quantile([0.1, 0.5, 0.9]), atol=1e-3)
    np.testing.assert_allclose(found["t2m_cdf"], expected.cdf([268.15, 280]), atol=1e-4)


def test_a_store_grows_and_is_replaced_only_on_request(store):
    assert apply(store, "--period", "latest").code == 0
    assert apply(store, "--period", "latest").out.startswith("Nothing to add")
    assert "6 added, 0 replaced, 3 skipped" in apply(store, "--period", "3d").out
    assert apply(store, "--period", "latest", "--quantiles", ".5").code == 2
    assert xr.open_zarr(store)["t2m"].shape == (3, 3, 13, 4, 4)
    assert apply(store, "--period", "latest", "--quantiles", ".5", "--overwrite").code == 0
    assert xr.open_zarr(store)["t2m"].shape == (1, 3, 1, 4, 4)


@pytest.mark.parametrize("in_one_file", [False, True])
def test_a_system_without_a_selected_start_is_absent(tmp_path, store, in_one_file):
    late = ("--forecast", small().both[1], part(tmp_path, "cmc", lambda data: data.isel(time=slice(-1))))
    if in_one_file:
        joined = gc.open_forecast({"gefs": small().gefs, "cmc": tmp_path / "cmc.zarr"})
        joined.sel(time="2018-06").drop_encoding().to_netcdf(tmp_path / "both.nc")
        late = ("--forecast", tmp_path / "both.nc")
    code, _, err = apply(store, "--period", "2d", forecast=late)
    assert code == 2
    assert "cmc has no forecast for the start 2018-06-30" in err
    assert "--allow-missing" in err
    assert not store.exists()

    code, out, _ = apply(store, "--period", "2d", "--allow-missing", forecast=late)
    assert code == 3
    assert "cmc was absent at 1 start" in out
    assert xr.open_zarr(store)["member_count"].values[:, 0, 0, 0].tolist() == [7, 4]
    assert apply(store, "--period", "2d").code == 0
    assert (xr.open_zarr(store)["member_count"] == 7).all()


def test_empty_maps_are_gaps_that_a_rerun_fills(tmp_path, store):
    def cut(data):
        return data.where((data["time"] < data["time"][-1]) | (data["step"] < data["step"][-1]))

    early = ("--forecast", part(tmp_path, "gefs", cut), part(tmp_path, "cmc", cut))
    code, out, _ = apply(store, "--period", "2d", forecast=early)
    assert code == 3
    assert "No forecast in 16 of 96 cases: 16 had no raw forecast." in out
    assert apply(store, "--period", "2d").code == 0
    assert xr.open_zarr(store)["t2m"].notnull().all()


def test_the_truth_replays_a_running_state(tmp_path, store):
    data = ("--forecast", small().gefs, "--truth", small().truth)
    assert run("fit", "decaying", *data, "--period", "/2018-04", "-o", tmp_path / "m.zarr").code == 0
    assert run("apply", tmp_path / "m.zarr", *data, "--period", "2018-05/", "-o", store)[::2] == (0, "")
    forecast = gc.open_forecast(small().gefs).sel(time=slice("2018-05", None))
    expected = gc.load(tmp_path / "m.zarr").predict(forecast, small().truth)
    np.testing.assert_allclose(xr.open_zarr(store)["t2m_mean"], expected.mean(), atol=1e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--quantiles 10,90", "divide by 100"),
        ("--quantiles .1,,.9", "are not levels"),
        ("--thresholds 3mm", "mm"),
        ("--leads 96h", "24h, 48h, 72h"),
        ("--variable tp", "calibrates t2m"),
        ("--member 0", "--truth"),
    ],
)
def test_bad_input_gets_a_short_message_and_writes_nothing(store, words, message):
    code, out, err = apply(store, "--period", "latest", *words.split())
    assert (code, out) == (2, "")
    assert message in err
    assert len(err.splitlines()) <= 2
    assert not store.exists()


def test_stores_of_the_wrong_kind_are_refused(store):
    assert "not a model" in run("apply", small().truth, *small().both, "-o", store).err
    assert "is a truth archive" in apply(small().truth, "--period", "latest", "--overwrite").err


def test_members_follow_the_store_through_a_late_system(store, tmp_path):
    archive = tmp_path / "members.zarr"
    asked = ("--period", "2018-06-01/2018-06-03", "--members-to", archive)
    assert apply(store, *asked, "--allow-missing", forecast=("--forecast", f"cmc={small().cmc}")).code == 3
    assert xr.open_zarr(archive).sizes["number"] == 3
    assert "the calibrated members of 9 maps" in apply(store, *asked).out
    forecast = small().forecast.sel(time=slice("2018-06-01", "2018-06-03"))
    expected = gc.load(small().model).predict(forecast).members(like=forecast)
    np.testing.assert_array_equal(gc.open_forecast(archive)["t2m"], expected)
    assert "calibrated members" not in apply(store, *asked).out


@pytest.mark.parametrize(("target", "message"), [("gefs", "holds raw forecasts"), ("truth", "truth archive")])
def test_members_never_go_over_other_data(store, target, message):
    code, _, err = apply(store, "--period", "latest", "--members-to", getattr(small(), target), "--overwrite")
    assert (code, store.exists()) == (2, False)
    assert message in err


@pytest.mark.parametrize(("words", "kept"), [((), 3), (("--region", "49,51.5,0,10"), 2)])
def test_days_with_other_stations_go_into_one_store(tmp_path, store, words, kept):
    forecast, truth = archive("2018-01-01", "2018-03-03", stations=3)
    forecast = forecast.assign_coords(
        latitude=("station", [50.0, 51, 52]), longitude=("station", [5.0, 6, 7])
    )
    model = gc.EMOS().fit(forecast.sel(time="2018-01"), truth.sel(time="2018-01"))
    model.save(tmp_path / "model.zarr")

    def day(start, stations):
        forecast.sel(time=[start]).isel(station=stations).to_netcdf(path := tmp_path / f"{start}.nc")
        return run("apply", tmp_path / "model.zarr", "--forecast", path, "-o", store, *words)

    for start, stations in {"2018-03-01": [2, 0], "2018-03-02": [1, 0], "2018-03-03": 1}.items():
        code, _, err = day(start, stations)
        assert (code, err) == (0, "")
    present = np.array([[1, 0, 1], [1, 1, 0], [0, 1, 0]], bool)[:, None]
    expected = np.where(present, model.predict(forecast.sel(time="2018-03")).mean(), np.nan)
    np.testing.assert_allclose(xr.open_zarr(store)["t2m_mean"], expected[..., :kept])
    forecast["station"] = ["a", "b", "c"]
    assert "none of the model's stations" in day("2018-02-28", [0, 1]).err
