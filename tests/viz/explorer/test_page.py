"""What is typed, saved, linked and reloaded; the cases behind a score; and a second store."""

import io
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import gridcal as gc
from gridcal.distributions.normal import Normal
from gridcal.viz.explorer.latest import Latest
from gridcal.viz.explorer.sources import Sources
from tests.viz.explorer.driving import Reader
from tests.viz.explorer.test_maps import as_drawn
from tests.viz.explorer.test_point import at_stations


def standard(units="degC"):
    mean = at_stations([0, 1], ["A", "B"]).assign_attrs(units=units)
    return Normal(mean, mean * 0 + 4)


def saved(reader):
    name, text, _ = reader.send("csv", "button_click")["csv"].tags
    return name, pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize(
    ("text", "value"), {"0,5": 0.5, "−5": -5, " +.5 ": 0.5, "0,125": 0.125, "1e1": 10}.items()
)
def test_numbers_are_read_as_people_type_them(text, value):
    field = Reader(standard()).set(layer="Probability", threshold=text).field()
    np.testing.assert_allclose(field, 100 * stats.norm([0, 1], 4).sf(value), atol=1e-3)


def test_what_is_no_clear_number_gives_no_map():
    reader = Reader(standard())
    for controls, message in [
        ({"level": "975"}, "below 100%"),
        ({"layer": "Probability", "threshold": "1,000"}, "may be 1000 or 1.000"),
        ({"threshold": "5 0"}, "not “5 0”"),
        ({"threshold": "nan"}, "not “nan”"),
    ]:
        assert message in reader.set(**controls).text("map-message")
        assert np.isnan(reader.field()).all()


def test_a_threshold_does_not_drift():
    reader = Reader(standard("mm")).set(layer="Probability", threshold=5)
    before = reader.field()
    for units in ("in", "cm", "in", "mm"):
        np.testing.assert_array_equal(reader.set(units=units).field(), before)
    assert reader["threshold"].value == "5"


def test_saved_files_tell_thresholds_and_systems_apart(stores):
    reader = Reader(
        stores.calibrated, {"gefs": stores.forecast, "cmc": stores.recent.drop_vars("system") + 1}
    )
    names = {saved(reader.set(layer="Probability", threshold=t))[0] + reader["png"].tags[0] for t in (5, -5)}
    assert sorted(name.count("minus5") for name in names) == [0, 2]
    rows, case = saved(reader.set(threshold=4))[1], gc.open_calibrated(stores.calibrated).isel(time=-1)
    np.testing.assert_allclose(
        rows["probability_above"], 1 - case.sel(latitude=50, longitude=5).cdf("4 degC"), atol=1e-6
    )
    np.testing.assert_allclose(rows["cmc_6"] - rows["gefs_6"], 1, atol=1e-4)
    assert rows.loc[0, ["source", "threshold"]].tolist() == ["calibrated.zarr (simulated)", 4]


def test_simulated_data_are_marked(stores):
    reader = Reader(stores.calibrated)
    assert reader["simulated"].visible and reader["map"].above[0].text.startswith("Simulated")
    assert not Reader(standard())["simulated"].visible


def test_an_amount_names_the_interval_that_it_covers():
    rain = at_stations([1, 2], ["A", "B"]).rename("tp").assign_attrs(units="mm")
    rain.coords["tp_interval"] = "step", pd.to_timedelta(["6h"])
    assert "lead 24 h · the 6 h to Thu 2 Jan 2020 00 UTC" in Reader(Normal(rain, rain))["map"].above[0].text


def test_a_position_far_from_the_stations_is_outside_and_a_near_one_has_its_distance():
    reader = Reader(standard())
    assert "B, 46°N 6°E, 111 km away" in reader.set(search="47N 6E").text("note")
    message = reader.set(search="44S 175W").text("point-message")
    assert "outside the map" in message and reader.numbers()["Calibrated"]["Mean"] == 1


def test_the_best_and_the_worst_point_and_their_cases(stores):
    reader = Reader(stores.calibrated, stores.forecast, stores.truth).set(
        units="K", lead=1, layer="CRPS skill"
    )
    scores = gc.verify(stores.calibrated, stores.truth, reference=stores.forecast, by="lead,point").isel(
        step=1
    )
    for name, end in (("best", "argmax"), ("worst", "argmin")):
        own = scores.isel(getattr(scores["crpss"], end)(...))
        here = {axis: own[axis].item() for axis in ("latitude", "longitude")}
        assert f"{100 * own['crpss']:.1f} % at {here['latitude']:g}°N".replace("-", "−") in reader[name].label
        reader.send(name, "button_click")
        truth = stores.observed["t2m"].sel(here).sel(time=slice("2019-01-12", "2019-01-22"))
        np.testing.assert_array_equal(reader["truth"].data["y"], truth)
        np.testing.assert_allclose(saved(reader)[1]["truth"], truth, atol=1e-4)
        assert (
            f"11 cases scored · CRPS: calibrated {own['crps_quantiles']:.4f}"[:-3]
            in reader["fan"].above[0].text
        )
    assert not reader.set(layer="Mean")["best"].visible and len(reader["truth"].data["y"]) == 3


def test_skill_on_real_rain_is_that_of_verify(real_data):
    folder = real_data / "pairs" / "iberia_cfs_grid_rain"
    forecast, truth = (
        gc.open_forecast(folder / "forecast.nc").sel(step=["1080h"]).compute(),
        folder / "truth.nc",
    )
    store = (
        gc.Raw()
        .fit(forecast, truth)
        .predict(forecast.copy(data={"tp": forecast["tp"].values * 2}))
        .to_dataset()
        .compute()
    )
    reader, scores = (
        Reader(store, forecast, truth),
        gc.verify(store, truth, reference=forecast, by="point", diagnostics=True),
    )
    for layer, name in (("CRPS skill", "crpss"), ("Coverage", "share_inside")):
        np.testing.assert_allclose(reader.set(layer=layer).field(), as_drawn(100 * scores[name]), atol=1e-3)


def test_a_link_restores_the_view(stores):
    given = stores.calibrated, stores.forecast
    first = Reader(*given).set(
        layer="Probability", units="degF", threshold="40,5", start=2, lead=2, search="45N 5W"
    )
    second = Reader(*given, view=first.choose("Side", "at or below").page.view())
    np.testing.assert_array_equal(second.field(), first.field())
    assert (second.numbers(), second.page.view()) == (first.numbers(), first.page.view())
    stale = Reader(*given, view={"start": "1999-01-01", "map": "<b>", "point": "Oslo", "lead": "48h"})
    assert "no map <b>, start 1999-01-01, point Oslo" in stale.text("note") and stale["lead"].value == 1


def test_a_store_is_opened_again_once_it_has_changed(tmp_path):
    path = tmp_path / "store.zarr"
    standard().to_zarr(path)
    latest = Latest(partial(Sources, path), [path])
    assert latest() is latest()
    standard("K").to_zarr(path, overwrite=True)
    assert latest().calibrated.unit == "K"


def test_a_reference_stands_beside_the_store_with_their_difference(stores):
    raw = gc.Raw().fit(stores.recent, stores.observed).predict(stores.recent.isel(time=slice(2, None)))
    other = raw.to_dataset().isel(latitude=slice(None, None, -1)).compute()
    reader = Reader(stores.calibrated, truth=stores.truth, reference=other).set(level=90, units="degF")
    ours, theirs = (
        as_drawn(own["t2m"].sel(quantile=0.9)[-1, 0]) for own in (xr.open_zarr(stores.calibrated), other)
    )
    np.testing.assert_allclose(reader["reference-field"].data["value"][0], theirs * 1.8 - 459.67, atol=1e-3)
    np.testing.assert_allclose(reader["difference-field"].data["value"][0], (ours - theirs) * 1.8, atol=1e-3)
    assert reader["reference-bar"].major_label_overrides == reader["bar"].major_label_overrides
    assert reader.numbers()["Reference"]["90%"] == pytest.approx(theirs[2, 3] * 1.8 - 459.67, abs=0.051)
    assert "no start in common" in reader.set(start=0).text("reference-map-message")
    skill = gc.verify(stores.calibrated, stores.truth, reference=other, by="lead,point")["crpss"][0]
    np.testing.assert_allclose(
        reader.set(layer="Skill against reference").field(), as_drawn(100 * skill), atol=1e-3
    )
    assert "9 starts, 2019-01-12 to 2019-01-20" in reader["map"].above[0].text
    with pytest.raises(gc.GridcalError, match="reference holds t2m in degC"):
        gc.explore(stores.calibrated, reference=standard())


def test_the_page_needs_no_matplotlib():
    script = "import sys, gridcal.viz.explorer.serving; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
