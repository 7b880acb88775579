"""What the explorer shows of a daily job: its variables, their meteogram, what the checks left out, and its health."""

from html import unescape

import numpy as np
import pytest
import xarray as xr

import gridcal as gc
from gridcal.viz.explorer import serving
from tests.cli.running import run
from tests.viz.explorer.driving import Reader, Tab, running

NAMES = ["t2m", "d2m", "si10"]
RECIPE = """\
format = 1
forecast = {gefs.archive = "gefs.zarr", ai.archive = "ai.zarr"}
truth.archive = "truth.zarr"
fit = {model = "model.zarr", method = "decaying", period = "/2019-01-20", regrid = "bilinear"}
apply.output = "out.zarr"
variables = {t2m = {}, d2m = {}, si10 = {}}
"""


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """Its two systems lie on different grids."""
    folder = tmp_path_factory.mktemp("job")
    sim = gc.simulate(
        start="2019-01-01",
        end="2019-01-24",
        leads=["24h", "48h", "72h"],
        region=(40, 60, 0, 20),
        members={"gefs": 5},
        variables=NAMES,
        reforecast_years=0,
    )
    forecast = sim.forecast.compute().drop_vars(["system", "member"])
    gc.ingest(forecast.isel(number=slice(4)), folder / "gefs.zarr")
    gc.ingest(forecast.isel(number=[4], latitude=[0, 2]), folder / "ai.zarr")
    gc.ingest(sim.truth.sel(time=slice("2019", None)), folder / "truth.zarr", kind="truth")
    (folder / "job.toml").write_text(RECIPE)
    result = run("run", folder / "job.toml")
    assert result.code == 0, result.err
    return folder


def stored(job, name, **labels):
    return xr.open_zarr(job / "out.zarr" / name)[name].sel(quantile=0.5, **labels)


def test_another_variable_keeps_the_start_the_lead_and_the_point(job):
    reader = Reader(job / "out.zarr", truth=job / "truth.zarr", variable="d2m")
    assert reader["variable"].value == "d2m" and reader["variable"].options == NAMES
    view = reader.set(start=1, lead=2, search="60N 20E", units="degF", variable="si10").page.view()
    assert (view["variable"], view["units"], view["lead"]) == ("si10", "m/s", "72h")
    expected = stored(job, "si10")[1, 2]
    np.testing.assert_allclose(reader.field().ravel(), expected.values.ravel(), atol=1e-4)
    assert reader.numbers()["Calibrated"]["50%"] == pytest.approx(expected.values[-1, -1], abs=0.051)
    assert Reader(job / "out.zarr", view=view).page.view() == view
    assert "no variable tp" in Reader(job / "out.zarr", view=view | {"variable": "tp"}).text("note")


def test_the_meteogram_has_every_variable_and_names_what_one_lacks(job):
    reader = Reader(job / "out.zarr", view={"charts": "meteogram", "point": "40N 10E", "units": "degF"})
    for k, (name, scale, offset) in enumerate(zip(NAMES, (1.8, 1.8, 1), (-459.67, -459.67, 0), strict=True)):
        expected = stored(job, name, latitude=40, longitude=10)[-1] * scale + offset
        np.testing.assert_allclose(reader[f"meteogram{k}-bands"].data["middle"][0], expected, atol=1e-3)
    reader = Reader(
        job / "out.zarr", truth=xr.open_zarr(job / "truth.zarr")[NAMES[:2]], view=reader.page.view()
    )
    assert "no variable 'si10'" in reader.text("meteogram2-point-message")
    assert reader.set(variable="si10")["variable"].value == "t2m"


def test_what_the_checks_leave_out_is_shown_and_not_scored(job):
    forecast, truth = (xr.open_zarr(job / f"{name}.zarr")[["t2m"]].load() for name in ("gefs", "truth"))
    forecast["t2m"][-1, 0, 0, 0, 0] = 9999
    truth["t2m"].loc["2019-01-25", 50, 10] = -999
    reader = Reader(job / "out.zarr/t2m", forecast, truth).set(units="K", layer="Left out by the checks")
    assert reader.field().ravel().tolist() == [1, 0, 0, 0, 2, 0, 0, 0, 0]
    assert "left out: truth −999 K" in reader["fan"].above[0].text and reader["fan"].y_range.start > 200
    assert "left out: raw 9999 K" in reader.set(search="40N 0E")["fan"].above[0].text
    with pytest.warns(gc.GridcalWarning, match="Left out"):
        scores = gc.verify(job / "out.zarr/t2m", truth, reference=forecast, by="lead,point")
    shown = reader.set(layer="CRPS skill").choose("Over", "all starts").field()
    np.testing.assert_allclose(shown.ravel(), 100 * scores["crpss"][0].values.ravel(), atol=0.01)


def test_a_recipe_brings_its_systems_and_its_health(job, monkeypatch):
    served = []
    monkeypatch.setattr(serving, "serve", lambda latest, **_: served.append(latest))
    assert run("explore", job / "job.toml", "--variable", "si10").code == 0
    (latest,) = served
    assert latest.sources.calibrated.name == "si10" and latest.sources.members[-2:] == ["gefs_3", "ai_4"]
    reader = Reader(job / "out.zarr", health=latest.health)
    assert reader["health"].label == "Health: no check fails"
    reader["health"].active = True
    assert "What has come" in unescape(reader["health-page"].text) and "<h2" not in reader["health-page"].text
    assert Reader(job / "out.zarr", health=job / "absent.html")["health"].label == "Health: unknown"


def test_in_a_browser(chromium, job):
    with running("-m", "gridcal", "explore", job / "job.toml", "--port", 0, "--no-browser") as server:
        tab = Tab(chromium)
        tab.page.goto(server.stdout.readline().strip())
        tab.settled(0, "50°N 10°E")
        tab.choose("variable", "si10")
        tab.titled("Median (m/s)")
        tab.page.get_by_role("button", name="Meteogram").click()
        tab.until("meteogram2-bands", "m.data.middle.length")
        tab.page.wait_for_url("**variable=si10&charts=meteogram**")
        tab.page.get_by_role("button", name="Health: no check fails").click()
        tab.page.frame_locator("iframe").get_by_text("What has come").wait_for()
        tab.page.close()
    assert tab.faults == []
