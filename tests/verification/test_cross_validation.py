import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gridcal as gc
from gridcal.verification import comparison, folds
from gridcal.verification.assessment import assess
from gridcal.verification.findings import Survey
from tests.methods.series import archive

SIM = gc.simulate(start="2017", end="2019", leads=["24h", "120h"], region=(40, 50, 0, 0), members={"gefs": 5})
FORECAST, TRUTH = SIM.forecast.compute(), SIM.truth.compute()


@pytest.mark.parametrize("text", ["mos", "reforecast:years=1", "blend", "decaying+emos", "emos:rolling=20"])
def test_a_split_equals_fit_and_predict(text):
    forecast = FORECAST.sel(time=slice("2019-02"))
    model = gc.method(text).fit(forecast.sel(time=slice("2018")), TRUTH.sel(time=slice("2018")))
    expected = model.predict(forecast.sel(time="2019"), TRUTH).quantile([0.2, 0.9])
    found = gc.cross_validate(text, forecast, TRUTH, split="2019").quantile([0.2, 0.9])
    assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize(
    "text",
    [
        "emos:transform=sqrt,distribution=censored-logistic",
        "emos:transform=sqrt,rolling=30",
        "emos:transform=sqrt,members=distinct",
        "decaying+emos:transform=sqrt",
        "auto",
        "analog",
        "climatology",
        "reep:thresholds=[0,2,5]",
    ],
)
@pytest.mark.filterwarnings("ignore:tp is bounded")
def test_a_split_equals_fit_and_predict_for_rain(text):
    forecast, truth = archive(last="2019-01-20", rain=True)
    model = gc.method(text).fit(forecast.sel(time=slice("2018")), truth.sel(time=slice("2018")))
    expected = model.predict(forecast.sel(time="2019"), truth).quantile([0.5, 0.9])
    found = gc.cross_validate(text, forecast, truth, split="2019").quantile([0.5, 0.9])
    assert_allclose(found, expected, atol=1e-3)


def test_members_come_back_from_a_forecast_of_another_name():
    forecast = FORECAST.rename(t2m="x")
    dist = gc.cross_validate("raw", forecast, TRUTH, split="2019-12", variable="t2m", forecast_variable="x")
    assert_allclose(dist.members(like=forecast), forecast["x"].sel(time="2019-12"))


def test_methods_keep_their_texts_as_names():
    texts = ["emos:transform=sqrt,distribution=logistic", "decaying:weight=.1", "decaying:weight=0.1"]
    assert list(comparison.named_methods([*texts, gc.MOS()])) == [*texts[:2], "mos"]


@pytest.mark.parametrize("text", ["ekdmos", "analog", "climatology:bounded=true"])
def test_a_year_is_forecast_from_the_others(text):
    others = FORECAST.sel(time=FORECAST["time"].dt.year != 2018)
    model = gc.method(text).fit(others, TRUTH.where(TRUTH["time"].dt.year != 2018))
    with pytest.warns(gc.GridcalWarning, match="flatter"):
        expected = model.predict(FORECAST.sel(time="2018")).mean()
    found = gc.cross_validate(text, FORECAST, TRUTH).sel(time="2018").mean()
    assert_allclose(found, expected, atol=1e-3)
    assert not found["in_sample"].any()


@pytest.mark.parametrize("text", ["decaying:grace=0", "decaying:truth_delay=2d+emos:rolling=20"])
@pytest.mark.filterwarnings("ignore:.*will flatter it")
def test_a_running_state_crosses_the_years_as_in_one_replay(text):
    forecast = FORECAST.isel(time=np.r_[150:728, 740:800], step=[0])
    model = gc.method(text).fit(forecast.sel(time=slice("2017-12-20")), TRUTH.sel(time=slice("2017-12-20")))
    expected = model.predict(forecast.sel(time=slice("2017-12-21", None)), TRUTH).mean()
    found = gc.cross_validate(text, forecast, TRUTH).mean()
    assert_allclose(found.sel(time=slice("2018", None)), expected.sel(time=slice("2018", None)), atol=1e-3)


@pytest.mark.filterwarnings("ignore:The truth.s t2m stays at 300")
@pytest.mark.parametrize("text", ["blend", "reforecast+mos"])
def test_no_start_sees_the_later_truth_of_its_year(text):
    changed = TRUTH.where(
        (TRUTH["time"] <= np.datetime64("2018-06-01")) | (TRUTH["time"].dt.year > 2018), 300
    )
    options = {"reforecast": FORECAST}
    before, after = (
        gc.cross_validate(text, FORECAST, y, **options).mean().compute() for y in (TRUTH, changed)
    )
    early = slice("2018-01-01", "2018-06-01")
    xr.testing.assert_equal(before.sel(time=early), after.sel(time=early))
    assert (before.sel(time="2017-08") != after.sel(time="2017-08")).all()


def test_a_large_archive_stays_lazy_and_gives_the_same(shrink):
    expected = gc.cross_validate("reforecast", FORECAST, TRUTH).mean()
    shrink("1kB")
    xr.testing.assert_allclose(gc.cross_validate("reforecast", FORECAST, TRUTH).mean(), expected)


def test_winters_are_held_out_whole():
    starts = pd.date_range("2016-10", "2018-03-31")
    winter, steps = starts[(starts.month > 9) | (starts.month < 4)].values, np.array([48], "m8[h]")
    assert [fold.label for fold in folds.years(winter, steps)] == ["2016/17", "2017/18"]
    assert [fold.label for fold in folds.years(starts.values, steps)] == ["2016", "2017", "2018"]


@pytest.mark.parametrize(
    ("period", "text", "split", "message"),
    [
        ("2017", "mos", None, "No year can be left out"),
        ("2018", "mos", "2017", "Nothing comes before"),
        ("2018", "mos", "2020", "No start with a truth"),
        ("2018", "mos", "01/02/2018", "not a date"),
        ("2018", "mos:min_cases=900", None, "Too few cases to fit mos"),
    ],
)
def test_refusals(period, text, split, message):
    with pytest.raises(gc.GridcalError, match=message):
        gc.cross_validate(text, FORECAST.sel(time=slice(period)), TRUTH, split=split)


@pytest.fixture(scope="module")
def compared():
    return gc.compare({"a": "decaying", "b": gc.MOS()}, FORECAST, TRUTH, by="season,point")


def test_compare_agrees_with_verify(compared):
    own = gc.cross_validate("mos", FORECAST, TRUTH)
    expected = gc.verify(own, TRUTH, reference=FORECAST, uncertainty=True)
    found = compared.by_lead.sel(forecast="b", other="raw")
    for name in ("crps", "crps_low", "difference_high", "p_value", "cases"):
        assert_allclose(found[name], expected[name], rtol=1e-5)
    assert_allclose(found["crpss_raw"], expected["crpss"], rtol=1e-5)
    climate = gc.verify(own, TRUTH, reference="climatology", by="point")
    assert_allclose(compared.maps["crpss_climatology"].sel(forecast="b"), climate["crpss"], rtol=1e-5)


def test_what_a_comparison_holds(compared):
    assert compared.ranking == ("b", "a", "raw")
    assert compared.scorecard["difference_high"].sel(forecast="b", other="raw") < 0
    assert compared.scores["crps"].dims == ("forecast", "season", "latitude", "longitude")
    assert compared.by_lead["rank_histogram"].sel(forecast="b").isnull().all()
    assert_allclose(
        compared.scorecard["threshold"] - 273.15,
        (compared.scorecard["threshold"] - 273.15).round(),
        atol=1e-9,
    )
    assert compared.about["folds"] == ["2017", "2018", "2019"] and not compared.failed
    assert "crpss_raw" in repr(compared)


def test_a_split_by_season_has_its_own_blocks_and_leaves_the_scorecard_alone(compared):
    seasons = gc.compare({"a": "decaying", "b": gc.MOS()}, FORECAST, TRUTH, by="season")
    xr.testing.assert_identical(seasons.scorecard, compared.scorecard)
    expected = gc.verify(FORECAST, TRUTH, by="season", uncertainty=True)
    assert (seasons.about["block"], seasons.scores.attrs["block"]) == ("1 month", expected.attrs["block"])
    assert_allclose(seasons.scores["crps_low"].sel(forecast="raw"), expected["crps_low"], rtol=1e-5)


def test_lead_by_lead_gives_the_same(compared, shrink):
    shrink("10kB")
    again = comparison.compare({"a": "decaying", "b": gc.MOS()}, FORECAST, TRUTH, by="season,point")
    xr.testing.assert_allclose(again.by_lead, compared.by_lead)


def test_members_are_read_once_for_the_fits_and_once_for_the_scores():
    reads = []
    lazy = FORECAST["t2m"].chunk(time=400)
    counted = lazy.data.map_blocks(lambda block: reads.append(1) or block, meta=lazy.data._meta)
    gc.compare(
        ["decaying", "reforecast", "mos"], FORECAST.assign(t2m=lazy.copy(data=counted)), TRUTH, checks=False
    )
    assert len(reads) == 2 * lazy.data.npartitions


def test_lost_cases_and_failed_methods_are_reported():
    forecast = FORECAST.sel(time=slice("2017-06", "2018-08"), step=["24h"])
    methods = {"bias": "reforecast", "few": "mos:min_cases=900", "odd": "mos:predictors=[t850]"}
    with pytest.warns(gc.GridcalWarning, match="Left out (few|odd)"):
        found = gc.compare(methods, forecast, TRUTH, split="2018")
    assert "Too few cases" in found.failed["few"] and "t850" in found.failed["odd"]
    card = found.scorecard
    assert card["lost"].sel(forecast="raw") == 0 and card["lost"].sel(forecast="bias") > 200
    assert (card["cases"] + card["lost"].sum() == 2 * forecast.sel(time="2018").sizes["time"]).all()
    with pytest.raises(gc.GridcalError, match="t850"):
        gc.compare(["mos:predictors=[t850]"], forecast, TRUTH, split="2018")


def test_a_climatology_without_cases_costs_the_others_none():
    found = gc.compare(
        ["decaying"], FORECAST.sel(time=slice("2017-03")), TRUTH.sel(time="2017"), split="2017-01-12"
    )
    assert "climatology" in found.failed and "crpss_climatology" not in found.scorecard
    assert found.about["cases"] == 79 * 2 * 2


@pytest.mark.parametrize(("named", "split"), [("raw", None), ("climatology", None), ("raw", "2019")])
def test_compare_and_verify_share_one_climatology_where_starts_are_rare(named, split):
    rare = FORECAST.thin(time=45)
    found = gc.compare([named], rare, TRUTH, split=split, thresholds=[])
    expected = gc.verify(rare.sel(time=slice(split, None)), TRUTH, reference="climatology")["crpss"]
    assert_allclose(found.by_lead["crpss_climatology"].sel(forecast="raw"), expected, rtol=1e-5)
    assert "31 days around the valid date" in found.about["climatology"]


def test_one_store_gives_a_comparison_too():
    store = gc.cross_validate("mos", FORECAST, TRUTH, split="2019").to_dataset().compute()
    found = assess(store, TRUTH, Survey(), reference=FORECAST)
    assert found.ranking == ("mos", "raw") and found.about["score"] == "crps_quantiles"
    expected = gc.verify(store, TRUTH, reference="climatology")["crpss"]
    assert_allclose(found.by_lead["crpss_climatology"].sel(forecast="mos"), expected)
    assert expected[0] > expected[1] > 0.1
