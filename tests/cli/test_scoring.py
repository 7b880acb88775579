import json

import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gridcal as gc
from tests.cli.running import run


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scoring")
    sim = gc.simulate(
        start="2018", end="2019", leads=["24h", "72h"], region=(40, 50, 0, 10), members={"gefs": 4}
    )
    forecast, truth = sim.forecast.compute(), sim.truth.sel(time=slice("2017", None)).compute()
    forecast.to_netcdf(folder / "forecast.nc")
    truth.to_netcdf(folder / "truth.nc")
    (truth["t2m"][0].drop_vars("time") * 0 + (truth["latitude"] > 45)).to_netcdf(folder / "mask.nc")
    model = gc.MOS().fit(forecast.sel(time="2018"), truth.sel(time="2018"))
    with pytest.warns(gc.GridcalWarning):
        model.predict(forecast.sel(latitude=[50])).to_zarr(folder / "store.zarr")
    return {path.stem: str(path) for path in folder.iterdir()}


def test_verify_prints_a_table_and_says_what_is_in_sample(files):
    code, out, err = run("verify", files["store"], "--truth", files["truth"])
    assert code == 0 and "crps_quantiles" in out and "72h" in out
    assert "of the cases are in sample" in err
    options = ("--period", "2019", "--reference", files["forecast"], "--uncertainty", "--thresholds", "0degC")
    code, out, err = run("verify", files["store"], "--truth", files["truth"], *options)
    assert (code, err) == (0, "") and "crpss" in out and "brier<=273.15" in out


def test_a_year_is_printed_as_a_year(files):
    out = run(
        "verify", files["forecast"], "--truth", files["truth"], "--by", "year", "--period", "2018-03"
    ).out
    assert out.splitlines()[-1].split()[0] == "2018"


def test_verify_gives_json_for_raw_members(files):
    areas = ("--area", f"north={files['mask']}", "--area", "box=45,55,0,10")
    code, out, _ = run(
        "verify", files["forecast"], "--truth", files["truth"], *areas, "--diagnostics", "--json"
    )
    rows = json.loads(out)["scores"]
    expected = gc.verify(files["forecast"], files["truth"], regions={"box": "45,55,0,10"})
    assert code == 0 and [(row["lead"], row["region"]) for row in rows[:2]] == [
        ("24h", "north"),
        ("24h", "box"),
    ]
    assert_allclose([row["crps"] for row in rows], expected["crps"].values.repeat(2))
    assert len(rows[0]["rank_histogram"]) == 5


def test_compare_ranks_and_marks(files):
    data = ("--forecast", files["forecast"], "--truth", files["truth"])
    code, out, err = run("compare", "mos", "mos:min_cases=16", "mos:predictors=[x]", *data, "--split", "2019")
    table = [line.split() for line in out.splitlines()[3:6]]
    assert code == 0 and "Left out mos:predictors=[x]" in err
    assert [row[:3] for row in table[:2]] == [["1", "mos", "*"], ["2", "mos:min_cases=16", "*"]]
    assert table[2][1] == "raw" and "*" not in table[2] and "unsure" in table[0] and "yes" in table[1]
    code, out, _ = run("compare", "decaying", *data, "--leads", "24h", "--by", "season", "--json")
    document = json.loads(out)
    assert document["ranking"] == ["decaying", "raw"] and len(document["scores"]) == 8


def test_both_commands_write_a_report(files, tmp_path, monkeypatch):
    monkeypatch.setattr("gridcal.viz.report.page.pictures", lambda words: {})  # slow, and tested elsewhere
    path, data = tmp_path / "report.html", ("--truth", files["truth"], "--leads", "24h")
    options = ("--reference", files["forecast"], "--period", "2019", "--rounding", "0.1", "--noise", "1")
    code, out, err = run("verify", files["store"], *data, *options, "--json", "--report", path)
    (row,) = json.loads(out)["scores"]
    page = path.read_text("utf-8")
    assert code == 0 and str(path) in err
    assert f"{row['crpss']:.0%} less error than the raw forecast" in page
    assert files["store"] in page and "standard deviation 1 " in page
    code, out, _ = run("compare", "decaying", "--forecast", files["forecast"], *data, "--report", path)
    assert code == 0 and "vs raw" in out and "removes the recent bias" in path.read_text("utf-8")


def test_a_report_that_cannot_be_written_stops_the_work_at_once(files):
    data = ("--truth", files["truth"], "--report", files["mask"])
    for words in (("verify", files["store"]), ("compare", "mos", "--forecast", files["forecast"])):
        code, out, err = run(*words, *data)
        assert (code, out) == (2, "") and "not a gridcal report" in err


@pytest.mark.parametrize(
    ("option", "message"),
    [("--by=week", "split by"), ("--area=alps", "own name"), ("--area=a=no.nc", "neither")],
)
def test_bad_options(files, option, message):
    code, _, err = run("verify", files["forecast"], "--truth", files["truth"], option)
    assert code == 2 and message in err


def test_a_station_store_is_set_against_its_raw_grid(files, tmp_path):
    forecast, truth = gc.open_forecast(files["forecast"]), gc.open_truth(files["truth"])
    places = {"latitude": ("station", [42.0, 47.0]), "longitude": ("station", [3.0, 8.0])}
    stations = gc.regrid(truth, xr.Dataset(coords={"station": ["a", "b"], **places})).rename(t2m="air")
    stations.to_netcdf(tmp_path / "stations.nc")
    forecast.assign(other=forecast["t2m"] + 5).to_netcdf(tmp_path / "grid.nc")
    raw = gc.regrid(forecast, stations).rename(t2m="air").sel(time="2019")
    gc.Raw().fit(raw + 1, stations).predict(raw + 1).to_zarr(tmp_path / "store.zarr")
    options = ("--truth", tmp_path / "stations.nc", "--reference", tmp_path / "grid.nc", "--by", "year")
    options += ("--forecast-variable", "t2m", "--json")
    assert "--regrid" in run("verify", tmp_path / "store.zarr", *options).err
    code, out, err = run("verify", tmp_path / "store.zarr", *options, "--regrid", "bilinear")
    assert (code, err) == (0, "")
    expected = gc.verify(tmp_path / "store.zarr", stations, reference=raw, by="year")
    rows = json.loads(out)["scores"]
    assert [row["year"] for row in rows] == [2019, 2020]
    assert_allclose([row["crpss"] for row in rows], expected["crpss"], atol=1e-5)

    # A store on a grid is regridded too.
    gc.Raw().fit(forecast, truth).predict(forecast.sel(time="2019")).to_zarr(tmp_path / "grid.zarr")
    options = ("--truth", tmp_path / "stations.nc", "--variable", "air", "--regrid", "bilinear", "--json")
    rows = json.loads(run("verify", tmp_path / "grid.zarr", *options).out)["scores"]
    assert_allclose([row["bias"] for row in rows], gc.verify(raw, stations)["bias"], atol=1e-3)


def test_compare_prints_a_store_among_the_methods(files):
    data = ("--forecast", files["forecast"], "--truth", files["truth"], "--split", "2019-02")
    code, out, err = run("compare", files["store"], *data, "--region", "50,50,0,10")
    assert code == 0, err
    assert out.splitlines()[3].split()[:2] == ["1", files["store"]] and "from the quantiles" in out
