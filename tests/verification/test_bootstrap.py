import numpy as np
import scoringrules as sr
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import gridcal as gc
from gridcal.distributions.normal import Normal
from tests.verification.builders import as_truth, cases


def standard(observed, mean=0):
    return Normal(xr.full_like(observed, mean), xr.ones_like(observed))


def test_intervals_and_t_test_match_scipy_on_monthly_means():
    y = np.random.default_rng(0).normal(size=240)
    observed = cases(y.reshape(-1, 1, 1, 1), start="2000-01-15", every="MS")
    scores = gc.verify(
        standard(observed), as_truth(observed), reference=standard(observed, 0.2), uncertainty=True
    )
    own, other = (sr.crps_normal(y, mean, 1.0) for mean in (0.0, 0.2))
    assert scores.attrs["block"] == "1 month"
    assert_allclose(scores["p_value"], stats.ttest_rel(own, other).pvalue, rtol=1e-3)
    for name, values in (("crps", own), ("difference", own - other)):
        ends = stats.bootstrap([values], np.mean, method="percentile", rng=0).confidence_interval
        found = [scores[f"{name}_{end}"].item() for end in ("low", "high")]
        assert_allclose(found, ends, atol=0.04 * (ends.high - ends.low))


def test_intervals_cover_the_true_value_although_errors_persist():
    noise = np.random.default_rng(1).normal(size=(732, 1, 1, 300))
    observed = cases((noise[2:] + noise[1:-1] + noise[:-2]) / 3**0.5)
    observed["longitude"] = np.arange(300.0)
    scores = gc.verify(standard(observed), as_truth(observed), by="point", uncertainty=True)
    for name, true in (("bias", 0), ("crps", np.pi**-0.5)):
        assert 0.91 < ((scores[f"{name}_low"] < true) & (true < scores[f"{name}_high"])).mean() < 0.985


def test_blocks_shorten_where_months_are_few_and_run_out_at_last():
    observed = cases(np.random.default_rng(2).normal(size=(60, 1, 1, 1)))
    scores = gc.verify(standard(observed), as_truth(observed), uncertainty=True, diagnostics=True)
    assert scores.attrs["block"] == "5 days"
    assert (scores["pit_histogram_low"] <= scores["pit_histogram"]).all()
    assert (scores["pit_histogram"] <= scores["pit_histogram_high"]).all()
    assert gc.verify(standard(observed), as_truth(observed[:8]), uncertainty=True)["crps_low"].isnull()
