"""Fitting and applying: what is matched, refused, warned of and recorded."""

import dask
import numpy as np
import pytest
import xarray as xr

import gridcal as gc
from gridcal.model.method import METHODS
from tests.methods.stations import record, split

METHOD = gc.EKDMOS(seasons="none", predictors="t2m")


@pytest.fixture(scope="module")
def data():
    return split(*record(120, stations=3, leads=(1, 2)), 100)


@pytest.fixture(scope="module")
def model(data):
    return METHOD.fit(*data[:2])


def median(distribution):
    return distribution.quantile(0.5).values


def test_a_truth_in_celsius_gives_forecasts_in_celsius(data, model):
    past, truth, future = data
    celsius = (truth["t2m"] - 273.15).assign_attrs(units="degC")
    actual = METHOD.fit(past, celsius).predict(future).quantile(0.5)
    assert actual.attrs["units"] == "degC"
    np.testing.assert_allclose(actual, median(model.predict(future)) - 273.15, atol=1e-3)


def test_predictors_are_converted_to_the_units_of_training(data):
    past, truth, future = data
    model = gc.MOS(seasons="none").fit(past, truth)
    other = future.assign(t850=(future["t850"] - 273.15).assign_attrs(units="degC"))
    np.testing.assert_allclose(median(model.predict(other)), median(model.predict(future)), atol=1e-3, rtol=0)


def test_earlier_starts_warn_and_are_marked(data, model):
    past, truth, future = data
    assert model.known_until == truth["time"].values[-1]
    with pytest.warns(gc.GridcalWarning, match="3 of 23 starts"):
        marked = model.predict(xr.concat([past.isel(time=slice(-3, None)), future], "time")).mean()[
            "in_sample"
        ]
    assert marked.values.tolist() == [True] * 3 + [False] * 20


def test_empty_maps_at_the_end_of_the_truth_are_not_known(data):
    past, truth, _ = data
    assert METHOD.fit(
        past, truth.where(truth["time"] < np.datetime64("2019-03-01"))
    ).known_until == np.datetime64("2019-02-28")


def test_cycles_never_share(data, model):
    past, truth, future = data
    noon = np.timedelta64(12, "h")

    def with_noon(early, offset):
        return xr.concat([early, (early + offset).assign_coords(time=early["time"] + noon)], "time")

    both = METHOD.fit(with_noon(past, 0), with_noon(truth, 5))
    actual = median(both.predict(with_noon(future.isel(time=slice(1, None)), 0)))
    np.testing.assert_allclose(actual[1::2] - actual[::2], 5, atol=1e-3)
    with pytest.raises(gc.GridcalError, match="starts at 00 UTC, not at 12 UTC"):
        model.predict(future.assign_coords(time=future["time"] + noon))


def test_stations_and_leads_that_the_model_lacks_are_left_out_or_refused(data):
    past, truth, future = data
    small = METHOD.fit(past.isel(station=[2, 0], step=[0]), truth)
    with pytest.warns(gc.GridcalWarning) as caught:
        actual = small.predict(future).mean()
    assert [str(each.message)[:19] for each in caught] == ["Left out 1 stations", "Left out the leads "]
    assert sorted(actual["station"].values) == ["00000", "00002"]
    with pytest.raises(gc.GridcalError, match="leads 24h, but the forecast has 48h"):
        small.predict(future.isel(step=[1], station=[0]))


def test_an_absent_system_stops_unless_allowed(data):
    past, truth, future = data
    model = METHOD.fit({"gefs": past.isel(number=slice(4)), "cmc": past.isel(number=slice(4, None))}, truth)
    alone = {"gefs": future.isel(number=slice(4))}
    with pytest.raises(gc.GridcalError, match="lacks the system cmc"):
        model.predict(alone)
    with pytest.raises(gc.GridcalError, match="Name the systems"):
        model.predict(future)
    products = model.predict(alone, allow_missing=True).to_dataset().compute()
    assert (products["member_count"] == 4).all()
    own = METHOD.fit(past.isel(number=slice(4)), truth).predict(alone["gefs"]).mean()
    np.testing.assert_allclose(products["t2m_mean"], own, atol=1e-3, rtol=0)


def test_short_and_empty_records_get_their_status(data):
    past, truth, future = data
    truth = truth.copy(deep=True)
    truth["t2m"][12:, 1] = truth["t2m"][:, 2] = np.nan
    with pytest.warns(
        gc.GridcalWarning, match="Of 6 sets of parameters, 2 have too few cases and 2 have no data"
    ):
        model = METHOD.fit(past, truth)
    products = model.predict(future.where(future["time"] != future["time"][0])).to_dataset().compute()
    assert products["status"].values[:2, 0].tolist() == [[3, 1, 2], [0, 1, 2]]
    assert (products["t2m_mean"].isnull() == (products["status"] != 0)).all()


def test_a_fit_without_enough_cases_is_refused_and_stores_nothing(data, tmp_path):
    past, truth, _ = data
    for _ in range(2):
        with pytest.raises(gc.GridcalError, match=r"the best has 9\. Train on a longer period"):
            METHOD.fit(past.isel(time=slice(9)), truth, store=tmp_path / "model.zarr")
        assert not list(tmp_path.iterdir())


def test_an_interrupted_fit_resumes_at_the_next_lead(data, model, tmp_path, shrink):
    paths, seen = [tmp_path / "forecast.nc", tmp_path / "truth.nc"], []
    for each, path in zip(data, paths, strict=False):
        each.to_netcdf(path)

    class FailingOnce(gc.EKDMOS):
        def train(self, cases):
            seen.append(cases.step.item())
            if len(set(seen)) == 2 and None not in seen:
                seen.append(None)
                raise KeyboardInterrupt
            return super().train(cases)

    method = FailingOnce(**METHOD.model_dump())
    shrink("100B")
    with dask.config.set(scheduler="synchronous"):
        with pytest.raises(KeyboardInterrupt):
            method.fit(*paths, store=tmp_path / "model.zarr")
        resumed = method.fit(*paths, store=tmp_path / "model.zarr")
    assert set(seen[seen.index(None) + 1 :]) == {seen[-1]} != {seen[0]}
    xr.testing.assert_allclose(resumed.parameters.compute(), model.parameters)


def test_a_reforecast_with_fewer_members_lengthens_the_record():
    forecast, truth = record(130)
    old, past = forecast.isel(time=slice(100), number=slice(3)), forecast.isel(time=slice(90, None))
    padded = forecast.where((forecast["number"] < 3) | (forecast["time"] >= past["time"][0]))
    actual = METHOD.fit({"gefs": past}, truth, reforecast=old).parameters
    xr.testing.assert_allclose(actual, METHOD.fit({"gefs": padded}, truth).parameters)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda f, t: (f, t.assign_coords(time=t["time"] + np.timedelta64(900, "D"))),
            "do not overlap in time",
        ),
        (lambda f, t: (f, t * np.nan), "missing at all of the forecast's valid times"),
        (lambda f, t: (f, t["t2m"].assign_attrs(units="m s-1")), "m s-1"),
        (lambda f, t: (f.rename(t2m="tas"), t), "share no variable"),
    ],
)
def test_bad_training_data_are_refused(data, change, message):
    with pytest.raises(gc.GridcalError, match=message):
        METHOD.fit(*change(*data[:2]))


def test_a_bounded_variable_warns_unless_told_otherwise(data):
    past, truth = (each[["t2m"]].rename(t2m="tp") for each in data[:2])
    with pytest.warns(gc.GridcalWarning, match="tp is bounded"):
        gc.MOS(seasons="none").fit(past, truth)
    assert gc.MOS(seasons="none", bounded=False).fit(past, truth).variable == "tp"


#: The settings that gridcal 0.1.0 reads, besides `truth_delay`. It refuses any other.
SCREENING = "predictors max_predictors seasons screen_with interpolate min_cases"
FIRST_FORMAT = {
    "raw": "positions",
    "climatology": "window bounded min_cases",
    "decaying": "grace weight gain",
    "reforecast": "window every years min_cases",
    "blend": "grace weight exponent correlation_weight window every years min_cases",
    "analog": "size window min_cases",
    "mos": f"{SCREENING} bounded basis output",
    "ekdmos": f"{SCREENING} bounded spread spread_factor weights",
    "reep": f"{SCREENING} thresholds",
    "emos": "bounded grace members nonnegative pool rolling loss distribution transform scale min_cases",
    "auto": "grace predictors bounded transform",
}


class Newer(gc.Method):
    def train(self, cases):
        return {"bias": (cases.ensemble_mean - cases.truth).mean("time")}


@pytest.mark.filterwarnings("ignore::gridcal.GridcalWarning")
@pytest.mark.parametrize(
    "text",
    [
        *(name for name in METHODS if name != "reep"),
        *("reep:thresholds=280", "auto:network=false", "mos:predictors=[t2m,lsm]", "newer"),
        *("decaying+emos", "mapping+emos", "decaying+auto:network=false"),
    ],
)
def test_a_model_has_the_first_format_if_its_readers_can_use_it(data, text, tmp_path):
    past, truth = data[0].isel(step=[0]).assign_coords(lsm=("station", [0, 1, 1])), data[1]
    gc.method(text).fit(past, truth, store=tmp_path / "model.zarr")
    loaded = gc.load(tmp_path / "model.zarr")
    stages = loaded.parameters.attrs["settings"]
    known = all(own["method"] in FIRST_FORMAT for own in stages) and "lsm" not in text
    assert loaded.method == gc.method(text)
    assert loaded.parameters.attrs["gridcal_format"] == (1 if known else 2)
    for own in stages if known else ():
        assert own.keys() == {"method", "truth_delay", *FIRST_FORMAT[own["method"]].split()}


def test_auto_lists_its_inputs_in_the_order_of_its_coefficients(data):
    """gridcal 0.1.0 pairs them by position."""
    parameters = gc.Auto().fit(data[0].isel(step=[0]), data[1]).parameters
    inputs = [name for name, _ in parameters.attrs["inputs"][1:]]
    assert inputs == parameters["field"].values[2:].tolist() == ["noise", "t850"]


def test_an_update_refuses_amounts_over_another_interval(data):
    past, truth, future = (own["t2m"].rename("tp").assign_attrs(units="mm") / 100 for own in data)

    def over(hours, forecast):
        return forecast.assign_coords(tp_interval=("step", np.full(2, hours, "m8[h]")))

    model = gc.DecayingAverage().fit(over(24, past), truth)
    assert model.update(over(24, future), truth).parameters["open_start"][-1] > past["time"][-1]
    with pytest.raises(gc.GridcalError, match="covers 6h, but the model was trained on 24h"):
        model.update(over(6, future), truth)
