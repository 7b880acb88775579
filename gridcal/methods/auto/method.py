"""The method for those who do not want to choose."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from gridcal.data.status import Status
from gridcal.distributions.base import Distribution
from gridcal.engine.record import MOMENTS, Record
from gridcal.methods.auto import anywhere, blocks, network, recent, weighting
from gridcal.methods.auto.base import Regression, arrays_of, logistic, predictors_of, remembered, times
from gridcal.methods.auto.network import Network
from gridcal.methods.auto.terms import MEAN, ONE, Form, Standard, label
from gridcal.model.cases import moments, variables
from gridcal.model.parameters import Parameter, by_start, fit_report, labelled

_FITTED = {
    "location": Parameter("coefficients of the location, in units", ("location_term",)),
    "scale": Parameter("coefficients of the log scale", ("scale_term",)),
    "base_location": Parameter("location without further predictors", ("base_location_term",)),
    "base_scale": Parameter("log scale without further predictors", ("base_scale_term",)),
    "recent_location": Parameter("what recent errors add to the location", ("recent_location_term",)),
    "recent_scale": Parameter("what recent errors add to the log scale", ("recent_scale_term",)),
    "offset": Parameter("usual departure of the system from the mean of all", ("system",)),
    "centre": Parameter("mean of the field in training", ("field",)),
    "gain": Parameter("inverse of the field's standard deviation", ("field",)),
    "unit": Parameter("standard deviation of the ensemble mean's error"),
    "constant": Parameter("the truth, where it never varied", elsewhere="absent"),
    "pooled": Parameter("share of the pool in the coefficients of the location"),
} | fit_report()
_ISSUED = by_start(dict.fromkeys(("shift", "widening", "freshness"), Parameter()))
_BASE = (*Standard._fields, "base_location", "base_scale", "recent_location")


class Auto(Regression):
    """The average of a regression at each point and lead, and of one `Network` for all.

    Both give the location and the log scale of a logistic, from each system's mean, the spread, the other variables,
    the season, and their own recent errors. The regression shrinks each point towards a fit to many, so that a
    short record works too. The network joins it from a year of training on, and weighs more where it has lately
    done better. The distribution is censored at any bounds, and fitted on square roots for rain.

    Recent errors and weights go on learning in `Model.update`, and in `Model.predict` when that is given the truth.
    Without newer truth they fade, and leave the forecast of the fixed terms.

    Parameters
    ----------
    network
        False leaves the regression alone, which is quicker and takes each lead by itself.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2017", end="2019", leads=["48h"], region=(40, 60, 0, 20))
    >>> model = gc.Auto().fit(sim.forecast.sel(time=slice("2018")), sim.truth.sel(time=slice("2018")))
    >>> model.predict(sim.forecast.sel(time="2019"), sim.truth).quantile([0.1, 0.5, 0.9]).shape
    (365, 1, 3, 3, 3)
    """

    _name: ClassVar[str] = "auto"

    network: bool = True

    def train(self, cases: xr.Dataset) -> xr.Dataset:
        form, (pool, joined) = self._form(cases), cases.attrs.get("survey") or self._survey(cases)
        fitted = blocks.fit(
            form, pool, *times(cases), truth=cases["truth"].values, **predictors_of(form, cases)
        )
        stages = {"": form.terms(), "base_": form.terms(others=False), "recent_": recent.TERMS}
        labels = {
            f"{prefix}{part}_term": list(map(label, own))
            for prefix, terms in stages.items()
            for part, own in zip(("location", "scale"), terms, strict=True)
        }
        parameters = labelled(
            _FITTED | recent.STATE, fitted, cases, field=form.standardised, sum=recent.SUMS, **labels
        )
        parameters.variables["location"].attrs |= form.attrs
        if joined is None:
            return parameters
        survey, weight = joined
        parts = (
            self._network().train(cases.assign_attrs(survey=survey)),
            weighting.cold(weight, cases),
            parameters,
        )
        return xr.merge(parts[::-1], join="exact", compat="override", combine_attrs="override")

    def calibrate(self, parameters: xr.Dataset, cases: xr.Dataset) -> Distribution:
        form = self._form(cases, parameters["location"].attrs)
        both = _regression(form, parameters, cases)
        if weighting.WEIGHT in parameters:
            both = weighting.averaged(both, network.forecast(form, parameters, cases), parameters)
        uninformed = np.isnan(parameters["issued_shift"].values)
        return logistic(
            form,
            both,
            parameters,
            np.where(uninformed, parameters["status"].values, np.int8(Status.OK)),
            cases,
        )

    def _scan(self, parameters: xr.Dataset, cases: xr.Dataset, issue: bool) -> xr.Dataset:
        form, cases = self._form(cases, parameters["location"].attrs), remembered(cases, issue)
        arrays = arrays_of(parameters, *_BASE, *recent.STATE, "recent_scale") | {
            "truth": cases["truth"].values
        }
        scanned = blocks.scan(form, issue, *times(cases), moments=moments(cases), **arrays)
        state = labelled(_ISSUED if issue else recent.STATE, scanned, cases)
        if weighting.WEIGHT in parameters:
            state.update(variables(network.scan(form, parameters, cases, issue)))
            state.update(
                variables(weighting.scan(form, parameters, cases, issue, partial(_parts, form, parameters)))
            )
        return anywhere.following(state, parameters) if issue else state

    def _line(self, parameters: xr.Dataset) -> xr.Dataset:
        theta, mean = parameters["base_location"] * parameters["unit"], parameters.sel(field=MEAN, drop=True)
        bias, slope = (theta.sel(base_location_term=name, drop=True) for name in (ONE, MEAN))
        return xr.Dataset({"bias": bias, "centre": mean["centre"], "slope": slope * mean["gain"]})

    def _fitted(self) -> Mapping[str, Parameter]:
        return _FITTED | network.FITTED | weighting.FITTED

    def _state(self) -> Mapping[str, Parameter]:
        return recent.STATE | network.STATE | weighting.STATE

    def _spans_leads(self, record: Record) -> bool:
        return self.network and network.has_a_year(record)

    def _totals(self, cases: xr.Dataset) -> np.ndarray:
        return self._network()._totals(cases)

    def _overview(self, samples: Sequence[xr.Dataset], totals: np.ndarray) -> Any:
        form = self._form(samples[0])
        overview, held_out = network.overview_of(form, samples, totals)
        return overview, weighting.first_weight(form, samples, held_out, lambda own: _tuned(form, own)[1])

    def _survey(self, cases: xr.Dataset) -> Any:
        pool, _ = _tuned(self._form(cases), cases)
        if (found := cases.attrs.get("overview")) is None:
            return pool, None
        return pool, (self._network()._survey(cases.assign_attrs(overview=found[0])), found[1])

    def _settings(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude={"network"})  # which the first format lacks

    def _network(self) -> Network:
        return Network(**self.model_dump(exclude={"network"}))


def _tuned(form: Form, cases: xr.Dataset) -> tuple[blocks.Pool, np.ndarray]:
    return blocks.tune(form, *times(cases), truth=cases["truth"].values, **predictors_of(form, cases))


def _parts(form: Form, parameters: xr.Dataset, cases: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The forecasts of the regression and the network, from no more than open cases keep."""
    cases = cases[list(MOMENTS)]
    return _regression(form, parameters, cases), network.forecast(form, parameters, cases)


def _regression(form: Form, parameters: xr.Dataset, cases: xr.Dataset) -> np.ndarray:
    """Its location and scale, as (2, start, point). Without recent errors, if the parameters have none."""
    fitted = arrays_of(parameters, *_BASE, "location", "scale", "constant")
    fitted |= {
        name: parameters[name].values if name in parameters else 0 * fitted["unit"] for name in _ISSUED
    }
    result = blocks.predict(form, cases["valid_time"].values, **predictors_of(form, cases), **fitted)
    return np.array([result["location"], result["scale"]])
