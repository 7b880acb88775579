"""Each map against the store, read without gridcal, or against `gc.verify`."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gridcal as gc
from gridcal.io.stores import reading
from gridcal.model.method import METHODS
from tests.viz.explorer.driving import Reader


def as_drawn(array):
    array = array.assign_coords(longitude=(array["longitude"] + 180) % 360 - 180)
    return array.sortby(["latitude", "longitude"]).transpose("latitude", "longitude").values


@pytest.fixture
def reader(stores):
    return Reader(stores.calibrated, stores.forecast, stores.truth, stores.model)


def test_forecast_maps(reader, stores):
    reader.set(start="3", lead=2)
    case = xr.open_zarr(stores.calibrated).isel(time=3, step=2).load()
    members = xr.open_zarr(stores.forecast)["t2m"].isel(time=3, step=2).load()

    def level(p):
        return case["t2m"].sel(quantile=p, drop=True)

    for controls, expected in [
        ({"level": 90}, level(0.9) - 273.15),
        ({"level": 85}, (level(0.8) + level(0.9)) / 2 - 273.15),
        ({"layer": "Mean", "units": "degF"}, (case["t2m_mean"] - 273.15) * 1.8 + 32),
        ({"layer": "Spread"}, case["t2m_sd"] * 1.8),
        ({"layer": "Interval width", "coverage": 50}, (level(0.75) - level(0.25)) * 1.8),
        ({"layer": "Probability"}, 100 * (1 - case["t2m_cdf"].sel(threshold=273.15))),
        ({"layer": "Change in mean", "units": "K"}, case["t2m_mean"] - members.mean("number")),
        ({"layer": "Raw mean"}, members.mean("number")),
        ({"layer": "Status"}, case["status"]),
        ({"layer": "Truth"}, xr.open_zarr(stores.truth)["t2m"].sel(time=case["valid_time"].values)),
    ]:
        np.testing.assert_allclose(
            reader.set(**controls).field(), as_drawn(expected), atol=2e-4, err_msg=str(controls)
        )
    ratio = reader.set(layer="Change in spread").field()
    np.testing.assert_allclose(
        ratio * reader.set(layer="Raw spread").field(), as_drawn(case["t2m_sd"]), rtol=1e-5
    )


def test_a_threshold_keeps_its_meaning_in_other_units(reader):
    above = reader.set(layer="Probability", units="degF").field()
    assert reader["threshold"].value == "32"
    assert reader["map"].title.text == "Probability of more than 32 °F (%)"
    assert "Read off" not in reader.text("note")
    np.testing.assert_allclose(reader.choose("Side", "at or below").field(), 100 - above, atol=1e-4)
    assert "Read off the stored quantiles" in reader.set(threshold=30).text("note")


def test_a_distribution_gives_any_level(stores):
    dist = gc.load(stores.model).predict(stores.recent)
    reader = Reader(dist).set(level=99.5, units="K")
    np.testing.assert_allclose(
        reader.field(), as_drawn(dist.quantile(0.995).isel(time=-1, step=0)), atol=1e-4
    )
    assert "7 kernels" in reader["density"].above[0].text


def test_scores_are_those_of_verify(reader, stores):
    reader.set(start="10", lead=1, layer="CRPS").choose("Over", "all starts")
    scores = gc.verify(
        stores.calibrated, stores.truth, by="lead,point", reference=stores.forecast, diagnostics=True
    ).isel(step=1)
    for layer, expected in {
        "CRPS": scores["crps_quantiles"],
        "Raw CRPS": scores["crps_quantiles"] - scores["difference"],
        "CRPS skill": 100 * scores["crpss"],
        "Bias": scores["bias"],
        "MAE": scores["mae"],
        "RMSE": scores["rmse"],
        "Coverage": 100 * scores["share_inside"],
    }.items():
        np.testing.assert_allclose(
            reader.set(layer=layer).field(), as_drawn(expected), atol=2e-3, err_msg=layer
        )
    assert "11 starts, 2019-01-10 to 2019-01-20" in reader["map"].above[0].text


def test_scores_begin_out_of_sample(stores):
    both = xr.concat([stores.training.isel(time=slice(-20, None)), stores.recent], "time")
    with pytest.warns(gc.GridcalWarning, match="flatter"):
        dist = gc.load(stores.model).predict(both)
    reader = Reader(dist, truth=stores.truth).set(layer="Bias")
    expected = gc.verify(dist.sel(time=stores.recent["time"]), stores.truth, by="lead,point")["bias"][0]
    np.testing.assert_allclose(reader.field(), as_drawn(expected), atol=1e-3)
    assert "20 of the starts are in sample" in reader.choose("Over", "all starts").text("note")
    assert "This start is in sample" in reader.set(layer="Mean", start="0").text("note")


def training_pairs(stores, lead):
    mean = stores.training["t2m"].isel(step=lead).mean("number").astype(float)
    truth = stores.observed["t2m"].sel(time=(mean["time"] + mean["step"]).values).astype(float)
    return mean, truth.assign_coords(time=mean["time"])


def test_model_maps_against_the_training_data(reader, stores):
    mean, truth = training_pairs(stores, 1)
    reader.set(lead=1, layer="Bias in training")
    np.testing.assert_allclose(reader.field(), as_drawn((mean - truth).mean("time")), atol=1e-3)
    np.testing.assert_allclose(
        reader.set(layer="r²").field(), as_drawn(xr.corr(mean, truth, "time") ** 2), atol=1e-3
    )
    slope = xr.cov(mean, truth, "time") / mean.var("time", ddof=1)
    np.testing.assert_allclose(reader.set(layer="Coefficients").field(), as_drawn(slope), atol=1e-3)
    np.testing.assert_array_equal(reader.set(layer="Chosen predictors").field(), as_drawn(slope * 0 + 1))
    holds = xr.open_zarr(stores.model)["skill_holds"].isel(step=1).squeeze()
    np.testing.assert_array_equal(
        reader.set(layer="Where Spread-Skill holds").field(), as_drawn(holds + 0 * slope)
    )
    assert reader.set(layer="Status of the fit").field()[0, 0] == 2


@pytest.mark.filterwarnings("ignore::gridcal.GridcalWarning")
@pytest.mark.parametrize("text", [*(name for name in METHODS if name != "ekdmos"), "decaying+mos"])
def test_every_map_of_every_method(text, stores):
    text += ":thresholds=[280,283,286]" * (text == "reep")
    winter = stores.training.isel(step=[0], latitude=[0, 1], longitude=[0, 1])
    truth = stores.observed.sel(latitude=winter["latitude"], longitude=winter["longitude"])
    model = gc.method(text).fit(winter, truth)
    last = winter.isel(time=[-1])
    reader = Reader(model.predict(last), last, truth, model)
    offered = reader.layers().get("Model", [])
    assert (text == "raw") == (not offered)
    assert len(set(offered)) == len(offered)
    for layer in offered:
        is_empty = np.isnan(reader.set(layer=layer).field()).all()
        assert is_empty == (layer == "constant") == bool(reader.text("map-message")), layer
    assert len(reader["curve"].data["x"]) > 10
    if text == "emos":  # its errors in training nearly cancel, so the correction is nearly the bias
        mean, observed = (
            a.sel(latitude=truth["latitude"], longitude=truth["longitude"]) for a in training_pairs(stores, 0)
        )
        expected = as_drawn((mean - observed).mean("time"))
        np.testing.assert_allclose(reader.set(layer="Bias in training").field(), expected, atol=0.15)


@pytest.mark.filterwarnings("ignore::gridcal.GridcalWarning")
def test_the_season_follows_the_valid_date(stores):
    model = gc.MOS().fit(stores.training, stores.observed)
    reader = Reader(model.predict(stores.training.sel(time=["2018-09-29"])), model=model).set(layer="sigma")
    sigma = model.parameters["sigma"].squeeze()
    np.testing.assert_array_equal(reader.field(), as_drawn(sigma.isel(step=0).sel(season="Apr-Sep")))
    np.testing.assert_array_equal(
        reader.set(lead=1).field(), as_drawn(sigma.isel(step=1).sel(season="Oct-Mar"))
    )
    np.testing.assert_array_equal(reader.choose("Season", "Apr-Sep").field(), as_drawn(sigma[1, 0]))


@pytest.mark.parametrize("layer", ["Quantile", "Spread", "Change in mean", "CRPS", "sigma"])
def test_colours_hold_still_over_leads_and_match_the_bar(reader, layer):
    bar = reader.set(layer=layer)["bar"]
    ticks, colours = dict(bar.major_label_overrides), bar.color_mapper.palette
    for lead in (1, 2):
        values, classes = reader.set(lead=lead).field(), reader["field"].data["class"][0]
        assert (bar.major_label_overrides, bar.color_mapper.palette) == (ticks, colours)
        known = np.isfinite(values)
        assert (classes[~known] > bar.color_mapper.high).all()
        for tick, label in ticks.items():
            assert ((classes > tick) == (values >= np.float32(label.replace("−", "-"))))[known].all()


def test_it_reads_only_what_is_on_screen(stores, monkeypatch):
    reader = Reader(stores.calibrated, stores.forecast, stores.truth)
    reads, read = [], reading._ShardedArray._read

    def noted(self, key):
        values = read(self, key)
        reads.append((self.layout.name, values.size))
        return values

    monkeypatch.setattr(reading._ShardedArray, "_read", noted)
    reader.page.request.tags = [99, 1, 0]
    assert reads == [("t2m", 35)]
    reader.send("map", "tap", x=15, y=45)
    assert sum(size for _, size in reads) < 200


def test_messages_instead_of_a_blank_map(stores):
    truth, forecast = stores.observed.sel(time="2018"), stores.recent.isel(step=[0])
    reader = Reader(stores.calibrated, forecast, truth)
    for controls, message in [
        ({"level": 99}, "The store holds quantiles from 5% to 95%."),
        ({"layer": "Probability", "threshold": ""}, "Type a number for the threshold."),
        ({"layer": "Truth"}, "There is no truth for 2019-01-21."),
        ({"layer": "CRPS"}, "There is no truth for 2019-01-21."),
        ({"layer": "Change in mean", "lead": 1}, "The raw forecast has nothing for this start and lead."),
    ]:
        assert reader.set(**controls).text("map-message").startswith(message)
        assert np.isnan(reader.field()).all()
    assert reader.set(lead=0).text("map-message") == ""


def test_a_start_without_forecasts(stores):
    data = xr.open_zarr(stores.calibrated).load()
    for name in ("t2m", "t2m_mean", "t2m_sd"):
        data[name][-1] = np.nan
    reader = Reader(data)
    assert "nothing to show" in reader.text("map-message")
    assert "No forecast at this point" in reader.text("point-message")
    assert reader.send("earlier", "button_click").text("map-message") == ""
    assert np.isfinite(reader.numbers()["Calibrated"]["Mean"])


def test_many_starts_are_split_by_year():
    sim = gc.simulate(start="2017", end="2019", leads=["24h"], region=(40, 50, 0, 10), members={"gefs": 3})
    reader = Reader(gc.Raw().fit(sim.forecast, sim.truth).predict(sim.forecast)).set(year="2017")
    assert len(reader["start"].options) == 365
    assert "start 31 Dec 2017" in reader["map"].above[0].text
    reader.send("later", "button_click")
    assert (reader["year"].value, reader["start"].options[0]) == ("2018", ("365", "2018-01-01 00 UTC"))


def test_summaries_stand_in_for_members(stores):
    members = stores.recent["t2m"]
    summaries = xr.Dataset({"t2m_mean": members.mean("number"), "t2m_sd": members.std("number")})
    raw = Reader(stores.calibrated, summaries).numbers()["Raw"]
    mean, sd = (summaries[name].sel(latitude=50, longitude=5)[-1, 0].item() for name in summaries)
    assert raw["90%"] == pytest.approx(stats.norm(mean - 273.15, sd).ppf(0.9), abs=0.006)
