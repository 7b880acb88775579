import numpy as np
import pytest
import scoringrules as sr
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import gridcal as gc
from gridcal.distributions.members import Members
from gridcal.distributions.normal import Normal
from gridcal.verification import tally
from tests.verification.builders import area_mean, as_truth, calibrated, cases, one_case

NORMAL, MEMBERS, OBSERVED = calibrated()
TRUTH = as_truth(OBSERVED)
MEAN, SD, Y = (array.values.astype(float) for array in (NORMAL.mean(), NORMAL.std(), OBSERVED))
ENSEMBLE = MEMBERS._arrays["members"].rename("t2m").assign_attrs(units="K")


def by_lead(values):
    return area_mean(values, OBSERVED)


def test_basic_scores_follow_their_formulas_with_area_weights():
    scores = gc.verify(NORMAL, TRUTH)
    half = stats.norm.ppf(0.9) * SD
    expected = {
        "crps": by_lead(sr.crps_normal(Y, MEAN, SD)),
        "bias": by_lead(MEAN - Y),
        "mae": by_lead(abs(MEAN - Y)),
        "rmse": by_lead((MEAN - Y) ** 2) ** 0.5,
        "spread": by_lead(SD**2) ** 0.5,
        "coverage": by_lead(abs(MEAN - Y) <= half),
        "width": by_lead(2 * half),
        "cases": [2400, 2400],
        "in_sample": [0, 0],
    }
    assert list(scores) == list(expected)
    for name, values in expected.items():
        assert scores[name].dims == ("step",)
        assert_allclose(scores[name], values, rtol=1e-4, atol=1e-6, err_msg=name)
    assert scores["crps"].attrs["units"] == "K"


def test_diagnostics_match_scoringrules_and_numpy():
    scores = gc.verify(NORMAL, TRUTH, diagnostics=True, quantiles=[0.025, 0.3, 0.975], thresholds=["7 degC"])
    quantile, chance = stats.norm.ppf(0.3, MEAN, SD), stats.norm.cdf(280.15, MEAN, SD)
    event, third = np.less_equal(Y, 280.15), (chance >= 0.2) & (chance < 0.3)
    pit = stats.norm.cdf(Y, MEAN, SD)
    heights = np.transpose([10 * by_lead(np.floor(10 * pit) == k) for k in range(10)])
    below = np.transpose([by_lead(pit < level) for level in (0.025, 0.3, 0.975)])
    assert_allclose(scores["quantile_score"][:, 1], by_lead(sr.quantile_score(Y, quantile, 0.3)), rtol=1e-4)
    assert_allclose(scores["brier"][:, 0], by_lead(sr.brier_score(event * 1.0, chance)), rtol=1e-4)
    assert_allclose(scores["binned_frequency"][:, 0, 2], by_lead(event & third) / by_lead(third), rtol=1e-4)
    assert_allclose(scores["pit_histogram"], heights, atol=0.006)
    assert_allclose(scores["sb"], ((heights - 1) ** 2).mean(1), atol=2e-4)
    assert_allclose(scores["crd"], abs(below - [0.025, 0.3, 0.975]).max(1), atol=1e-6)
    assert_allclose(scores["interval_coverage"].sel(interval=0.95), 0.95, atol=0.012)


def test_members_match_the_scores_package():
    probability = pytest.importorskip("scores.probability")
    found = gc.verify(MEMBERS, TRUTH, fair=True, diagnostics=True)
    common = {"preserve_dims": ["step"], "weights": np.cos(np.deg2rad(OBSERVED["latitude"]))}
    for name, method in (("crps", "ecdf"), ("crps_fair", "fair")):
        expected = probability.crps_for_ensemble(ENSEMBLE, OBSERVED, "number", method=method, **common)
        assert_allclose(found[name], expected, rtol=1e-4)
    ranks = probability.rank_histogram(ENSEMBLE, OBSERVED, "number", **common)
    assert_allclose(found["rank_histogram"], ranks.transpose("step", ...), atol=1e-5)


def test_missing_members_are_left_out():
    scores = gc.verify(*one_case([1, 3, np.nan], 2), fair=True)
    assert (scores["crps"].item(), scores["crps_fair"].item()) == (0.5, 0)
    with pytest.raises(gc.GridcalError, match="nothing to score"):
        gc.verify(*one_case([np.nan] * 3, 2))


def test_a_lead_without_forecasts_scores_nan():
    gappy = Members(ENSEMBLE.where(ENSEMBLE["step"] > np.timedelta64(0, "s")))
    scores = gc.verify(gappy, TRUTH, diagnostics=True, uncertainty=True)
    assert scores["cases"].values.tolist() == [0, 2400]
    assert scores.isel(step=0).drop_vars("cases").isnull().all().to_dataarray().all()


def test_ties_share_their_ranks():
    scores = gc.verify(*one_case([0, 0, 0, 0], 0), diagnostics=True)
    assert_allclose(scores["rank_histogram"], [[0.2] * 5])
    assert_allclose(scores["pit_histogram"], 1)
    assert scores["crd"] < 1e-6


def test_members_stay_flat_when_some_are_missing_or_pile_up_at_zero():
    rng = np.random.default_rng(1)
    rain = Members((ENSEMBLE - 280).clip(0).where(rng.random(ENSEMBLE.shape) < 0.8))
    scores = gc.verify(rain, (TRUTH - 280).clip(0), by=None, diagnostics=True)
    assert_allclose(scores["rank_histogram"], 0.1, atol=0.012)
    assert scores["sb"] < 0.003


def test_the_simulated_ideal_forecast_is_calibrated_and_the_raw_one_is_not():
    sim = gc.simulate(start="2018", end="2019", leads=["48h"], resolution=30, members={"gefs": 5})
    ideal = gc.verify(sim.ideal, sim.truth, by=None, diagnostics=True)
    assert ideal["sb"] < 0.001 and ideal["crd"] < 0.012
    assert_allclose(ideal["binned_rmse"], ideal["binned_spread"], rtol=0.05)
    assert gc.verify(sim.forecast.thin(time=8), sim.truth, by=None, diagnostics=True)["sb"] > 0.1


def test_rounding_takes_the_comb_out_and_noise_the_u():
    narrow = Normal(xr.full_like(OBSERVED, 280), xr.full_like(OBSERVED, 2))
    rounded = as_truth(OBSERVED.copy(data=(280 + 2 * (Y - MEAN) / SD).round()))
    assert gc.verify(narrow, rounded, by=None, diagnostics=True)["sb"] > 0.1
    assert gc.verify(narrow, rounded, by=None, diagnostics=True, rounding=1)["sb"] < 0.006
    noisy = TRUTH.copy(data=TRUTH.values + np.random.default_rng(2).normal(0, 1.5, TRUTH.shape))
    assert gc.verify(MEMBERS, noisy, by=None, diagnostics=True)["rank_histogram"][0] > 0.17
    flat = gc.verify(MEMBERS, noisy, by=None, diagnostics=True, noise=1.5)["rank_histogram"]
    assert_allclose(flat, 0.1, atol=0.015)


RANDOM = {"diagnostics": True, "rounding": 1, "noise": 1, "by": "lead,point"}


@settings(max_examples=5)
@given(time=st.integers(15, 40), step=st.integers(1, 2), latitude=st.integers(1, 3))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_chunks_change_nothing(time, step, latitude):
    some = ENSEMBLE.isel(time=slice(40))
    chunked = Members(some.chunk(time=time, step=step, latitude=latitude, number=4))
    xr.testing.assert_allclose(gc.verify(chunked, TRUTH, **RANDOM), gc.verify(Members(some), TRUTH, **RANDOM))


def test_batches_and_slices_change_nothing(monkeypatch):
    options = {"by": "lead,season", "diagnostics": True, "rounding": 1, "noise": 1}
    whole = gc.verify(MEMBERS, TRUTH, **options)
    for name, size in (("_BATCH_BYTES", 1), ("_BLOCK_CASES", 240), ("_SLICE_CASES", 100)):
        monkeypatch.setattr(tally, name, size)
    xr.testing.assert_allclose(gc.verify(MEMBERS, TRUTH, **options), whole)


def test_a_selection_keeps_its_scores_and_its_random_numbers():
    at = {"step": 1, "latitude": 2, "longitude": 1}
    alone = gc.verify(MEMBERS.isel(at), TRUTH, **RANDOM)
    xr.testing.assert_allclose(alone, gc.verify(MEMBERS, TRUTH, **RANDOM).isel(at))
    assert gc.verify(NORMAL.isel(time=3), TRUTH)["cases"].values.tolist() == [12, 12]


def test_splits_equal_selections():
    regions = {"box": (25, 65, -5, 15), "mask": OBSERVED["latitude"] < 10}
    scores = gc.verify(NORMAL, TRUTH, by="lead,season", regions=regions, diagnostics=True)
    assert scores["crps"].dims == ("step", "season", "region")
    spring = NORMAL.sel(time=slice("2020-03", "2020-05"))
    for name, where in (("box", {"latitude": [1, 2], "longitude": [0, 1]}), ("mask", {"latitude": [0]})):
        alone = gc.verify(spring.isel(where), TRUTH.isel(where), diagnostics=True)
        xr.testing.assert_allclose(scores.sel(season="MAM", region=name, drop=True), alone)
    months = gc.verify(NORMAL, TRUTH, by=["month", "season", "point"], regions=regions)
    assert months["cases"].sel(month=2, region="box").values.tolist() == [[0] * 4] + [[58, 58, 0, 0]] * 2
    assert months["season"].sel(month=6) == "JJA"


def test_a_band_is_matched_to_the_points_as_a_map_is():
    band = OBSERVED["longitude"] > 5
    turned = band.assign_coords(longitude=band["longitude"] - 360)
    cases = gc.verify(NORMAL, TRUTH, by=None, regions={"band": band, "turned": turned})["cases"]
    assert cases.values.tolist() == [int(OBSERVED.where(band).count())] * 2
    with pytest.raises(gc.GridcalError, match="The grids differ: the mask"):
        gc.verify(NORMAL, TRUTH, regions={"coarse": band[::2]})


def test_spread_against_error_by_hand():
    at = {"step": 0, "latitude": 0, "longitude": 0}
    scores = gc.verify(NORMAL.isel(at), TRUTH, diagnostics=True)
    sd, error = SD[:, 0, 0, 0], (MEAN - Y)[:, 0, 0, 0]
    spread, rmse = (np.sqrt((x[sd.argsort()] ** 2).reshape(10, 20).mean(1)) for x in (sd, error))
    assert_allclose(scores["binned_spread"], spread, rtol=1e-5)
    assert_allclose(scores["binned_rmse_low"], rmse * np.sqrt(20 / stats.chi2.ppf(0.975, 20)), rtol=1e-5)
    assert_allclose(scores["spread_reliability"], np.linalg.norm(spread - rmse), rtol=1e-4)
    assert_allclose(scores["spread_resolution"], stats.iqr(sd), rtol=1e-5)


def test_sorted_scores_keep_to_a_fixed_memory(monkeypatch):
    monkeypatch.setattr(tally, "_SAMPLE_CASES", 2000)
    with pytest.warns(gc.GridcalWarning, match="5 of 12 points"):
        scores = gc.verify(NORMAL, TRUTH, by="point", diagnostics=True)
    assert scores["spread_resolution"].count() == 5 and scores["sb"].count() == 12


def test_skill_is_on_common_cases_and_in_strata():
    at = {"latitude": 0, "longitude": 0}
    wide = Normal(xr.full_like(OBSERVED, 280), (NORMAL.std() + 2).assign_attrs(units="K"))
    scores = gc.verify(
        NORMAL.isel(step=[0], **at), TRUTH, reference=wide.isel(time=slice(160)), diagnostics=True
    )
    y, mean, sd = (x[:160, 0, 0, 0] for x in (Y, MEAN, SD))
    own, other = sr.crps_normal(y, mean, sd), sr.crps_normal(y, 280, sd + 2)
    strata = [x[sd.argsort()].reshape(8, 20).mean(1) for x in (own, other)]
    assert scores["cases"] == 160
    assert_allclose(scores["crpss"], 1 - own.mean() / other.mean(), rtol=1e-5)
    assert_allclose(scores["difference"], (own - other).mean(), rtol=1e-5)
    assert_allclose(scores["crpss_stratified"], (1 - strata[0] / strata[1]).mean(), rtol=1e-5)


def test_raw_members_and_other_units():
    celsius = (TRUTH - 273.15).assign_attrs(units="degC")
    expected = gc.verify(MEMBERS, TRUTH)["crps"]
    assert_allclose(gc.verify(MEMBERS, celsius)["crps"], expected, rtol=1e-4)
    assert_allclose(gc.verify(ENSEMBLE.to_dataset(), celsius)["crps"], expected, rtol=1e-4)
    renamed = TRUTH.rename("tas").to_dataset()
    assert_allclose(gc.verify(MEMBERS, renamed, variable="tas")["crps"], expected)


@pytest.mark.parametrize(
    ("levels", "nominal", "absent"),
    [
        (None, 0.8, []),
        ([0.25, 0.75], 0.5, []),
        ([0.5], None, ["coverage", "sb"]),
        ([0.8, 0.9], None, ["mae"]),
    ],
)
def test_a_store_answers_what_its_levels_allow(levels, nominal, absent):
    scores = gc.verify(NORMAL.to_dataset(quantiles=levels), TRUTH, diagnostics=True, reference=NORMAL)
    assert not {"crps", *absent} & set(scores)
    assert_allclose(scores["crpss"], 0, atol=1e-6)
    if nominal:
        assert scores["coverage"].attrs["nominal"] == nominal
        assert_allclose(scores["coverage"], nominal, atol=0.03)
    if levels is None:
        assert_allclose(scores["crps_quantiles"], gc.verify(NORMAL, TRUTH)["crps"], rtol=0.015)


def test_the_share_in_sample():
    flagged = NORMAL._replace(arrays=NORMAL._arrays.assign_coords(in_sample=("time", np.arange(200) < 50)))
    assert_allclose(gc.verify(flagged, TRUTH)["in_sample"], 0.25)
    assert_allclose(gc.verify(flagged.isel(time=0), TRUTH)["in_sample"], 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "seson"}, "Did you mean 'season'"),
        ({"by": "region"}, "name some"),
        ({"regions": {"sea": "70,80,0,10"}}, "No point lies in the region 'sea'"),
        ({"regions": {"land": TRUTH[0].drop_vars("time")}}, "more than 0 and 1"),
        ({"fair": True}, "is for members"),
        ({"rounding": 1}, "diagnostics=True"),
        ({"rounding": -1, "diagnostics": True}, "from 0 up"),
        ({"reference": "climatology"}, "longer truth"),
        ({"reference": NORMAL._replace(attrs={"units": "degC"})}, "reference is in degC"),
        ({"reference": Normal(*[cases(np.ones((2, 2, 3, 4)), start="2001")] * 2)}, "no start in common"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gc.GridcalError, match=message):
        gc.verify(NORMAL, TRUTH, **options)


def test_published_raw_scores_at_frankfurt(real_data):
    folder = real_data / "pairs" / "frankfurt_ecmwf_rain"
    forecast, truth = (xr.load_dataset(folder / name) for name in ("forecast.nc", "truth.nc"))
    members = xr.concat([forecast["tp"], forecast["tp_hres"].expand_dims(number=[51])], "number")
    scores = gc.verify(members, truth.sel(time=slice("2015", None)))
    assert (scores["cases"] == 721).all()
    assert_allclose(scores["crps"], [0.752232, 0.846823, 0.855970, 0.916328, 0.979671], atol=1e-6)


def test_published_raw_score_of_uwme(real_data):
    folder = real_data / "pairs" / "uwme_t2m"
    scores = gc.verify(folder / "forecast.nc", gc.open_truth(folder / "truth.nc").sel(time=["2004-01-31"]))
    assert scores["cases"] == 712
    assert_allclose(scores["crps"], 1.59073, atol=1e-5)
