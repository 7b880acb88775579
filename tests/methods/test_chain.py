"""Chains, and the open cases that let truth come late."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import gridcal as gc
from tests.methods.stations import DAY, record, split


def corrected_by_hand(forecast, truth, weight):
    """Each start's members, less the decaying average of the errors that had verified by then."""
    corrected = forecast.copy(deep=True)
    for lead, step in enumerate(forecast["step"].values):
        means = forecast["t2m"].values[:, lead].mean(1)
        errors = means - truth["t2m"].reindex(time=forecast["time"] + step).values
        bias = np.zeros(errors.shape[1])
        for t in range(step // DAY, len(errors)):
            bias += weight * (errors[t - step // DAY] - bias)
            corrected["t2m"].values[t, lead] -= bias
    return corrected


def test_the_second_stage_trains_on_what_the_first_would_have_issued():
    forecast, truth = record(130, leads=(1, 4))
    past, known, future = split(forecast, truth, 100)
    second = gc.EKDMOS(seasons="none")
    actual = gc.Chain(gc.DecayingAverage(weight=0.2), second).fit(past, known).predict(future, truth)
    past, _, future = split(corrected_by_hand(forecast, truth, 0.2), truth, 100)
    expected = second.fit(past, known).predict(future)
    np.testing.assert_allclose(actual.quantile([0.1, 0.6]), expected.quantile([0.1, 0.6]), atol=2e-3, rtol=0)


def test_two_running_stages_stay_right_through_updates():
    forecast, truth = record(60, leads=(1, 5))
    past, known, _ = split(forecast, truth, 20)
    model = gc.method("decaying:weight=0.2,grace=1+decaying:weight=0.4,grace=1").fit(past, known)
    for first, last in [(20, 21), (21, 35), (35, 38), (38, 50)]:
        model = model.update(forecast.isel(time=slice(first, last)), truth.isel(time=slice(first, last + 1)))
    expected = corrected_by_hand(corrected_by_hand(forecast, truth, 0.2), truth, 0.4)["t2m"].mean("number")
    actual = model.predict(forecast.isel(time=slice(50, None)), truth).mean()
    np.testing.assert_allclose(actual, expected[50:], atol=1e-3, rtol=0)


@settings(max_examples=4)
@given(
    delays=st.lists(st.integers(0, 10), min_size=24, max_size=24), late=st.sampled_from(["truth", "forecast"])
)
def test_whatever_comes_within_the_grace_counts_as_on_time(delays, late):
    forecast, truth = record(45, leads=(1, 3))
    past, known, _ = split(forecast, truth, 10)
    method = gc.DecayingAverage(weight=0.3, gain="kalman")
    model, days = method.fit(past, known), {"forecast": np.arange(45), "truth": np.arange(48)}
    arrival = {name: day.copy() for name, day in days.items()}
    arrival[late][11:35] += delays
    for before, today in [(9, 16), (16, 23), (23, 24), (24, 33), (33, 47)]:
        runs = (before < arrival["forecast"]) & (arrival["forecast"] <= today)
        runs[10] = True  # never none at all
        model = model.update(forecast.isel(time=runs), truth.isel(time=arrival["truth"] <= today))
    expected = method.fit(forecast, truth)
    xr.testing.assert_allclose(model.parameters[["bias", "cases"]], expected.parameters[["bias", "cases"]])
    xr.testing.assert_equal(model.update(forecast, truth).parameters, model.parameters)


def test_a_stale_state_warns_with_its_age():
    forecast, truth = record(60)
    past, known, future = split(forecast, truth, 20)
    with pytest.warns(gc.GridcalWarning, match="39 days old"):
        gc.DecayingAverage().fit(past, known).predict(future)


def test_a_chain_that_cannot_work_says_why():
    with pytest.raises(gc.GridcalError, match="decaying cannot follow ekdmos"):
        gc.method("ekdmos+decaying")
    with pytest.raises(gc.GridcalError, match="two methods or more"):
        gc.Chain(gc.Raw())
