import numpy as np
import pytest
import xarray as xr

from gridcal import GridcalError
from gridcal.data import leads

HOUR = np.timedelta64(1, "h")


def forecast(hours, function):
    hours = np.array(hours)
    steps = (hours * HOUR).astype("m8[ns]")
    return xr.Dataset({"t2m": (("time", "step"), function(hours)[None].astype("f4"))}, {"step": steps}).chunk(
        step=1
    )


def test_interpolation_is_exact_for_a_parabola_on_uneven_leads():
    def parabola(hours):
        return 280 + 0.5 * hours - 0.02 * hours**2

    result = leads.interpolated(forecast([6, 12, 18, 30], parabola), 3 * HOUR)
    assert (result["step"].values // HOUR).tolist() == list(range(6, 31, 3))
    assert result["t2m"].dtype == np.float32
    np.testing.assert_allclose(result["t2m"][0], parabola(np.arange(6, 31, 3)), rtol=1e-6)


def test_totals_are_not_interpolated():
    given = forecast([6, 12, 18], np.sqrt)
    given = given.assign(tp=given["t2m"]).assign_coords(tp_interval=("step", np.full(3, 6 * HOUR)))
    result = leads.interpolated(given, 3 * HOUR)
    assert result["tp"].isnull().values.ravel().tolist() == [False, True, False, True, False]
    assert result["t2m"].notnull().all()


def test_a_shift_takes_the_other_lead_of_the_same_run():
    array = forecast([0, 6, 12, 24], lambda hours: hours)["t2m"]
    name, offset = leads.split_offset("t2m@-6h")
    np.testing.assert_array_equal(leads.shifted(array, offset, name)[0], [np.nan, 0, 6, np.nan])
    with pytest.raises(GridcalError, match="no two leads 5h apart"):
        leads.shifted(array, 5 * HOUR, "t2m@+5h")
