import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridcal as gc
from tests.cli.running import run

RAIN = "mean(sum(tp, 24h), area) > 2mm"
RECIPE = f"""\
format = 1
forecast.gefs.archive = "gefs.zarr"
truth.archive = "truth.zarr"
health.page = false
fit = {{ model = "model.zarr", method = "decaying", period = "/2019-02-20", variable = "tp" }}
apply = {{ output = "daily.zarr", members = "daily-members.zarr", period = "2d" }}

[[export]]
output = "rain/{{start}}.csv"
events = {{ rain = "{RAIN}" }}
areas = {{ west = [40, 50, 0, 10] }}
"""


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    sim = gc.simulate(
        start="2019-01",
        end="2019-02",
        leads=["12h", "24h", "36h"],
        region=(40, 50, 0, 20),
        members={"gefs": 5},
        variables=["t2m", "tp"],
        reforecast_years=0,
    )
    gc.ingest(sim.forecast, folder / "gefs.zarr")
    gc.ingest(sim.forecast[["t2m"]].isel(number=[0]), folder / "single.zarr")
    gc.ingest(sim.truth, folder / "truth.zarr", kind="truth")
    (folder / "job.toml").write_text(RECIPE)
    code, _, err = run("run", folder / "job.toml")
    assert code == 0, err
    return folder


def test_a_recipe_exports_events_once_and_again_when_an_area_changes(desk):
    members = gc.open_forecast(desk / "daily-members.zarr")["tp"].isel(time=-1).sel(longitude=[0, 10])
    mean = members.weighted(np.cos(np.radians(members.latitude))).mean(["latitude", "longitude"])
    expected = (mean.compute().rolling(step=2).sum() > 2).mean("number")[1:]
    table = pd.read_csv(desk / "rain/2019022800.csv")
    assert list(table) == ["area", "start", "lead_h", "valid_time", "rain"]
    assert list(table["lead_h"]) == [24, 36]
    np.testing.assert_allclose(table["rain"], expected, atol=1e-6)
    assert "csv: nothing new" in run("run", desk / "job.toml").out
    (desk / "job.toml").write_text(RECIPE.replace("west", "east").replace("0, 10]", "10, 20]"))
    assert run("run", desk / "job.toml").code == 0
    assert set(pd.read_csv(desk / "rain/2019022800.csv")["area"]) == {"east"}


def test_events_are_exported_as_maps_at_points_and_for_areas(desk, tmp_path):
    members, events = (
        desk / "daily-members.zarr",
        ["--event", "wet=tp>=1mm", "--event", "day=sum(tp, 1d) > 0"],
    )
    assert run("export", members, *events, "-o", tmp_path / "maps.nc").code == 0
    maps = xr.load_dataset(tmp_path / "maps.nc")
    np.testing.assert_allclose(maps["wet"], (gc.open_forecast(members)["tp"] >= 1).mean("number"), atol=1e-6)
    assert list(maps["day"].isnull().all(["time", "latitude", "longitude"])) == [True, False, False]

    code, _, err = run("export", members, *events, "--point", "a=50,10", "-o", tmp_path / "point.csv")
    assert (code, err) == (0, "")
    expected = maps["wet"].sel(latitude=50, longitude=10).values.ravel()
    np.testing.assert_allclose(pd.read_csv(tmp_path / "point.csv")["wet"], expected, atol=1e-6)

    areas = ["--area", "a=40,50,0,10", "--area", "b=40,40,10,20"]
    assert run("export", members, "--event", f"rain={RAIN}", *areas, "-o", tmp_path / "areas.nc").code == 0
    assert list(xr.load_dataset(tmp_path / "areas.nc")["area"]) == ["a", "b"]


@pytest.mark.parametrize(
    ("store", "words", "message"),
    [
        ("daily.zarr", ["--event", "wet=tp>0"], "need members"),
        ("gefs.zarr", ["--event", "wet=tp>0"], "raw probabilities"),
        ("daily-members.zarr", ["--event", "tp>=0"], "needs a name"),
        ("daily-members.zarr", ["--event", "time=tp>0"], "cannot be called"),
        ("daily-members.zarr", ["--event", "wet=tp>0", "--format", "grib2"], "NetCDF or CSV"),
        ("daily-members.zarr", ["--event", "wet=tp>0", "--quantiles", ".5"], "no meaning"),
        ("daily.zarr", ["--area", "a=40,50,0,10"], "is for events"),
    ],
)
def test_mistakes_are_named(desk, tmp_path, store, words, message):
    assert message in " ".join(run("export", desk / store, *words, "-o", tmp_path / "x.nc").err.split())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('members = "daily-members.zarr",', "", "from members"),
        ("> 2mm", "", "no probability"),
        ("areas =", "#", "needs 'areas'"),
    ],
)
def test_a_recipe_is_checked_before_it_runs(tmp_path, old, new, message):
    (tmp_path / "job.toml").write_text(RECIPE.replace(old, new))
    assert message in " ".join(run("run", tmp_path / "job.toml").err.split())


def test_a_single_run_gets_members_from_the_truth(desk, tmp_path):
    forecast, truth = gc.open_forecast(desk / "single.zarr"), gc.open_truth(desk / "truth.zarr")
    model = gc.method("mos:seasons=none").fit(forecast.sel(time=slice("2019-02-20")), truth)
    model.save(tmp_path / "model.zarr")
    data = ["--forecast", desk / "single.zarr", "--truth", desk / "truth.zarr", "--period", "latest"]
    outputs = ["-o", tmp_path / "out.zarr", "--members-to", tmp_path / "members.zarr", "--midpoints"]
    code, _, err = run("apply", tmp_path / "model.zarr", *data, *outputs)
    assert code == 0, err
    last = forecast.isel(time=[-1])
    expected = model.predict(last).members(
        like=gc.schaake_template(last, truth, runs=forecast), midpoints=True
    )
    np.testing.assert_allclose(gc.open_forecast(tmp_path / "members.zarr")["t2m"], expected, atol=0.01)
    assert expected.sizes["number"] == 19
    assert expected.notnull().all()


def test_a_recipe_of_a_single_run_takes_its_order_from_past_errors(desk):
    text = RECIPE.partition("[[export]]")[0].replace("gefs.zarr", "single.zarr").replace("daily", "one")
    text = (
        text.replace("model.zarr", "one-model.zarr")
        .replace('"tp"', '"t2m"')
        .replace("decaying", "mos:seasons=none")
    )
    (desk / "one.toml").write_text(text.replace('"2d"', '"1d", midpoints = true'))
    code, _, err = run("run", desk / "one.toml")
    assert code == 0, err
    runs = gc.open_forecast(desk / "single.zarr")
    past = gc.schaake_template(last := runs.isel(time=[-1]), desk / "truth.zarr", runs=runs)
    expected = gc.load(desk / "one-model.zarr").predict(last).members(like=past, midpoints=True)
    np.testing.assert_allclose(gc.open_forecast(desk / "one-members.zarr")["t2m"], expected, atol=0.01)


def test_a_recipe_of_several_variables_asks_about_them_together(desk):
    text = (
        RECIPE.replace(', variable = "tp"', "").replace("model.zarr", "models.zarr").replace("daily", "both")
    )
    text = text.replace(RAIN, "any(tp > 0.1mm and t2m < 5degC, area)").replace("rain/", "both/")
    (desk / "both.toml").write_text(f"{text}[variables.t2m]\n[variables.tp]\n")
    code, _, err = run("run", desk / "both.toml")
    assert code == 0, err
    members = gc.open_forecast(desk / "both-members.zarr").isel(time=-1).sel(longitude=[0, 10])
    expected = ((members.tp > 0.1) & (members.t2m < 278.15)).any(["latitude", "longitude"]).mean("number")
    np.testing.assert_allclose(pd.read_csv(desk / "both/2019022800.csv")["rain"], expected, atol=1e-6)


def test_a_recipe_prunes_its_members_and_keeps_their_exports(desk):
    text = (
        RECIPE.replace("daily", "few").replace("rain/", "few/").replace('"2d"', '"3d", keep_members = "1d"')
    )
    (desk / "few.toml").write_text(text)
    for said in ("members: Deleted 2 starts", "members: Nothing to delete"):
        code, out, err = run("run", desk / "few.toml")
        assert code == 0 and said in out, err
    assert gc.open_forecast(desk / "few-members.zarr").sizes["time"] == 1
    assert len(list(desk.glob("few/*.csv"))) == 3
