import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gridcal as gc

SIM = gc.simulate(start="2019-01", end="2019-01", leads=["24h"], region=(40, 70, 0, 20), members={"gefs": 4})
FORECAST, TRUTH = SIM.forecast.compute(), SIM.truth.compute()
CELSIUS = TRUTH.assign(t2m=(TRUTH["t2m"] - np.float32(273.15)).assign_attrs(units="degC"))


@pytest.mark.parametrize("part", [{"latitude": slice(50, 60)}, {"latitude": [70, 50], "longitude": [10]}])
def test_a_part_of_a_distribution_is_scored_against_the_whole_truth(part):
    assert_allclose(SIM.ideal.sel(part).crps(TRUTH), SIM.ideal.crps(TRUTH).sel(part))
    found = gc.verify(SIM.ideal.sel(part), TRUTH, by="point", reference=FORECAST)
    expected = gc.verify(SIM.ideal, TRUTH, by="point", reference=FORECAST).sel(part)
    xr.testing.assert_allclose(found, expected)


def test_raw_members_may_cover_a_box_of_the_truth_but_not_a_coarser_grid():
    box = {"latitude": slice(50, 60)}
    xr.testing.assert_equal(gc.verify(FORECAST.sel(box), TRUTH), gc.verify(FORECAST.sel(box), TRUTH.sel(box)))
    with pytest.raises(gc.GridcalError, match="grids differ"):
        gc.verify(FORECAST.sel(latitude=[40, 60]), TRUTH)


def test_a_raw_reference_takes_the_units_of_the_forecast():
    found, expected = (gc.verify(SIM.ideal, truth, reference=FORECAST) for truth in (CELSIUS, TRUTH))
    assert_allclose(found["crpss"], expected["crpss"], atol=1e-4)


def test_a_plain_threshold_is_flagged_where_the_units_differ():
    gc.verify(SIM.ideal, CELSIUS, thresholds=["0 degC"], diagnostics=True, rounding=1)
    with pytest.warns(gc.GridcalWarning, match="forecast's K: the threshold 0"):
        gc.verify(SIM.ideal, CELSIUS, thresholds=[0, "5 degC"])


@pytest.mark.parametrize(
    ("reference", "message"), [("raw", "give its data"), (gc.EMOS(), "not yet a forecast")]
)
def test_what_is_no_reference(reference, message):
    with pytest.raises(gc.GridcalError, match=message):
        gc.verify(SIM.ideal, TRUTH, reference=reference)
