"""One small neural network for all points and leads."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from gridcal._errors import warn
from gridcal.data import calendar
from gridcal.distributions.base import Distribution
from gridcal.engine.record import Record
from gridcal.methods.auto import anywhere, climate, inputs, recent
from gridcal.methods.auto.base import Regression, arrays_of, logistic, remembered, times
from gridcal.methods.auto.climate import Climate
from gridcal.methods.auto.inputs import Cases
from gridcal.methods.auto.layers import Layers
from gridcal.methods.auto.pieces import Arrays, in_pieces
from gridcal.methods.auto.pooled import Pooled
from gridcal.methods.auto.terms import YEAR, Ensemble, Form, Standard, waves_at
from gridcal.model.cases import mean_of_present, moments
from gridcal.model.parameters import Parameter, by_start, fit_report, fit_status, labelled

#: All its parameters start so, and can stand beside those of `auto`.
PREFIX = "network_"

_LOCAL = {
    "offset": Parameter("usual departure of the system from the mean of all", ("system",)),
    "centre": Parameter("mean of the field in training", ("network_field",)),
    "gain": Parameter("inverse of the field's standard deviation", ("network_field",)),
    "unit": Parameter("standard deviation of the ensemble mean's error"),
    "climate": Parameter("seasonal mean at this lead", ("series", "wave")),
    "variability": Parameter("standard deviation about that mean", ("series",)),
    "overall_climate": Parameter("seasonal mean at all leads", ("series", "wave")),
    "overall_variability": Parameter("standard deviation about that mean", ("series",)),
}
FITTED = {PREFIX + name: own for name, own in _LOCAL.items()} | fit_report()
_WEIGHTS = {
    "first": (("network", "first_sum", "input"), "weights into the hidden units, and then into the outputs"),
    "second": (("network", "output", "hidden_unit"), "weights from the hidden units into the outputs"),
    "origin": (("input",), "what is taken off the input"),
    "factor": (("input",), "what the input is then multiplied by"),
}
STATE = {PREFIX + name: own for name, own in recent.STATE.items()}
_ISSUED = by_start({PREFIX + "recalled": Parameter(None, ("recalled",))})
_LEAST_TIMES = 250  # at which forecasts verify


@dataclass(frozen=True)
class Overview:
    """What all leads have taught."""

    pooled: Pooled
    #: At all points.
    climate: Climate


class Network(Regression):
    """One small neural network for all points and leads, after Rasp and Lerch (2018).

    It gives the location and the log scale of a logistic, and is trained by minimum CRPS. It sees the predictors of
    `auto`, the season, hour, lead and place, each point's climate, its recent errors, and the newest error of any
    lead. It wants a year of training. `auto` averages it with a regression, which is better than either.

    The recent errors go on learning in `Model.update`, and in `Model.predict` when that is given the truth.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2017", end="2019", leads=["48h"], region=(40, 50, 0, 10))
    >>> model = gc.Network().fit(sim.forecast.sel(time=slice("2018")), sim.truth.sel(time=slice("2018")))
    >>> model.predict(sim.forecast.sel(time="2019"), sim.truth).quantile([0.1, 0.5, 0.9]).shape
    (365, 1, 3, 2, 2)
    """

    _name: ClassVar[str] = "network"

    def train(self, cases: xr.Dataset) -> xr.Dataset:
        form, (overview, variance) = self._form(cases), cases.attrs["survey"]
        pooled, wider = overview.pooled, inputs.widened(form)
        overall = {
            f"overall_{name}": own[..., cases["point_number"].values]
            for name, own in overview.climate._asdict().items()
        }
        given = inputs.arrays_of_cases(form, cases) | overall | {"truth": cases["truth"].values}
        local = in_pieces(
            partial(_local, wider, waves_at(cases["valid_time"].values, pooled.seasonal), variance), given
        )
        labels = {"network_field": wider.standardised, "series": climate.SERIES, "wave": climate.WAVES}
        parameters = labelled(FITTED | STATE, local, cases, sum=recent.SUMS, **labels)
        weights = pooled.layers._asdict() | {"origin": pooled.origin, "factor": pooled.factor}
        parameters = parameters.assign(
            {
                PREFIX + name: (dims, weights[name], {"long_name": text})
                for name, (dims, text) in _WEIGHTS.items()
            }
        )
        parameters.variables[PREFIX + "first"].attrs |= form.attrs | {
            "inputs": list(pooled.names),
            "seasonal": pooled.seasonal,
        }
        return parameters

    def calibrate(self, parameters: xr.Dataset, cases: xr.Dataset) -> Distribution:
        form = self._form(cases, parameters[PREFIX + "first"].attrs)
        return logistic(
            form, forecast(form, parameters, cases), parameters, parameters["status"].values, cases
        )

    def _scan(self, parameters: xr.Dataset, cases: xr.Dataset, issue: bool) -> xr.Dataset:
        form = self._form(cases, parameters[PREFIX + "first"].attrs)
        state = scan(form, parameters, remembered(cases, issue), issue)
        return anywhere.following(state, parameters) if issue else state

    def _line(self, parameters: xr.Dataset) -> xr.Dataset:
        bias = parameters[PREFIX + "climate"].sel(series="error", wave="1", drop=True)
        return xr.Dataset({"bias": bias, "centre": 0 * bias, "slope": 0 * bias})

    def _fitted(self) -> Mapping[str, Parameter]:
        return FITTED

    def _state(self) -> Mapping[str, Parameter]:
        return STATE

    def _check(self, record: Record, training: bool) -> None:
        if training and not has_a_year(record):
            warn(
                "The network has less than a year of cases to learn from, and may do badly in new weather. Prefer auto."
            )

    def _spans_leads(self, record: Record) -> bool:
        return True

    def _totals(self, cases: xr.Dataset) -> np.ndarray:
        form = self._form(cases)
        waves = waves_at(cases["valid_time"].values)

        def piece(moments: list[np.ndarray], truth: np.ndarray) -> Arrays:
            ensemble = Ensemble.of(form, moments)
            return {"": climate.sums(waves, mean_of_present(ensemble.mean), ensemble.believed(form, truth))}

        return in_pieces(piece, {"moments": moments(cases), "truth": cases["truth"].values})[""]

    def _overview(self, samples: Sequence[xr.Dataset], totals: np.ndarray) -> Any:
        return overview_of(self._form(samples[0]), samples, totals)[0]

    def _survey(self, cases: xr.Dataset) -> Any:
        form = self._form(cases)
        wider, given = inputs.widened(form), inputs.arrays_of_cases(form, cases)
        ensemble = Ensemble.of(wider, given["moments"], given["others"])
        truth = ensemble.believed(form, cases["truth"].values)
        return cases.attrs["overview"], Standard.of(wider, ensemble, truth, None)[1]


def has_a_year(record: Record) -> bool:
    """Whether the record is long enough for the network."""
    starts = np.concatenate([part.starts for part in record.parts])
    days = np.unique(np.add.outer(starts, record.steps).astype("M8[D]"))
    return np.ptp(calendar.days(starts)) >= YEAR and len(days) >= _LEAST_TIMES


def overview_of(
    form: Form, samples: Sequence[xr.Dataset], totals: np.ndarray
) -> tuple[Overview, list[np.ndarray]]:
    """With each sample's held-out forecasts."""
    pooled, held_out = Pooled.trained(form, samples, totals.shape[-1])
    return Overview(pooled, Climate.of(climate.of_seasons(totals, pooled.seasonal))), held_out


def forecast(form: Form, parameters: xr.Dataset, cases: xr.Dataset) -> np.ndarray:
    """The location and the scale, as (2, start, point). Without recent errors, if the parameters have none."""
    attrs = parameters[PREFIX + "first"].attrs
    # A model of one point gives every parameter an axis for it.
    weights = {
        name: parameters[PREFIX + name].isel(point=0, missing_dims="ignore").values for name in _WEIGHTS
    }
    layers = Layers(weights["first"], weights["second"])
    pooled = Pooled(layers, tuple(attrs["inputs"]), weights["origin"], weights["factor"], attrs["seasonal"])

    def piece(own: Cases, recalled: np.ndarray) -> Arrays:
        return {"": pooled.forecast(own, dict(zip(inputs.RECALLED, recalled, strict=True)))}

    cold = np.zeros((len(inputs.RECALLED), 1, cases.sizes["point"]), np.float32)
    (issued,) = _ISSUED
    return _by_piece(
        piece, form, parameters, cases, recalled=parameters[issued].values if issued in parameters else cold
    )[""]


def scan(form: Form, parameters: xr.Dataset, cases: xr.Dataset, issue: bool) -> xr.Dataset:
    """`Running._scan`."""

    def piece(own: Cases, truth: np.ndarray, sums: np.ndarray, sums_day: np.ndarray) -> Arrays:
        recalled, (sums, day) = own.recalled(
            times(cases)[0], form.transformed(truth), recent.on_one_day(sums, sums_day)
        )
        if issue:
            return dict.fromkeys(_ISSUED, np.array([recalled[name] for name in inputs.RECALLED]))
        return dict(zip(STATE, (sums, np.full(sums.shape[-1], day)), strict=True))

    state = arrays_of(parameters, *recent.STATE, prefix=PREFIX)
    scanned = _by_piece(piece, form, parameters, cases, truth=cases["truth"].values, **state)
    return labelled(_ISSUED if issue else STATE, scanned, cases)


def _by_piece(
    function: Callable[..., Arrays], form: Form, parameters: xr.Dataset, cases: xr.Dataset, **more: np.ndarray
) -> Arrays:
    """`function(cases, **more)` on a few points at a time."""
    wider, seasonal = inputs.widened(form), parameters[PREFIX + "first"].attrs["seasonal"]
    valid, step = cases["valid_time"].values, cases["step"].values

    @np.errstate(all="ignore")
    def piece(moments: Any, others: Any, places: np.ndarray, local: Any, **more: np.ndarray) -> Arrays:
        offset, centre, gain, unit, *climates = local
        fitted = (
            Standard(offset, centre, gain, unit, np.zeros_like(unit)),
            Climate(*climates[:2]),
            Climate(*climates[2:]),
        )
        return function(
            Cases(wider, valid, step, seasonal, Ensemble.of(wider, moments, others), places, *fitted), **more
        )

    local = list(arrays_of(parameters, *_LOCAL, prefix=PREFIX).values())
    return in_pieces(piece, inputs.arrays_of_cases(form, cases) | {"local": local} | more)


@np.errstate(all="ignore")
def _local(form: Form, waves: np.ndarray, variance: np.ndarray, **given: Any) -> Arrays:
    ensemble = Ensemble.of(form, given["moments"], given["others"])
    truth = ensemble.believed(form, given["truth"])
    standard, _ = Standard.of(form, ensemble, truth, variance)
    overall = Climate(given["overall_climate"], given["overall_variability"])
    own = Climate.of(climate.sums(waves, standard.mean(ensemble), truth), overall)
    found = standard._asdict() | own._asdict() | {name: given[name] for name in _LOCAL if name in given}
    return {PREFIX + name: found[name] for name in _LOCAL} | {
        "cases": standard.cases,
        "status": fit_status(standard.cases, 1),
    }
