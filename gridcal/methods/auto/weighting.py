"""How `auto` weighs its network against its regression.

To average the quantiles of two logistics is to average their locations and their scales. Forecasts here are both,
as (2, start, point).
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from gridcal.data import calendar
from gridcal.data.selection import duration
from gridcal.kernels.fading import fading_sums
from gridcal.methods.auto import recent
from gridcal.methods.auto.base import times
from gridcal.methods.auto.regression import crps
from gridcal.methods.auto.terms import Form
from gridcal.model.cases import visible, where
from gridcal.model.parameters import Parameter, by_start, labelled

WEIGHT = "weight"
FITTED = {
    WEIGHT: Parameter("weight of the network, before any forecast has been scored"),
    "trained_day": Parameter(
        "the last valid time of training, in days since 1970", (), "float64", elsewhere="greatest"
    ),
}
STATE = {
    "advantage": Parameter("fading sum of what the network has scored better, in units", cold=0),
    "advantage_day": recent.STATE["sums_day"],
}
_ISSUED = by_start({"advantage": Parameter()})

_KEPT = 0.98  # the share of the advantage that stays each day
_RATE = 0.3  # what one unit of it adds to the log odds
_MOST_ADVANTAGE = 2.0  # of one case, in units
_JUDGED_LEADS, _BLOCKS = 8, 10
_TRIED = np.linspace(0.002, 0.998, 11)
_USUAL, _DOUBT = 0.65, 0.15  # what the first weight is expected to be, give or take


def first_weight(
    form: Form,
    samples: Sequence[xr.Dataset],
    of_network: Sequence[np.ndarray],
    of_regression: Callable[[xr.Dataset], np.ndarray],
) -> float:
    """The weight with the least CRPS of held-out forecasts; nearer the usual as far as blocks of time disagree."""
    verified = [own["time"].values[np.isfinite(own["truth"].values).any(1)] for own in samples]
    starts = np.unique(np.concatenate(verified))
    edges, totals = starts[np.arange(1, _BLOCKS) * len(starts) // _BLOCKS], np.zeros((_BLOCKS, len(_TRIED)))
    for at in np.unique(np.linspace(0, len(samples) - 1, _JUDGED_LEADS).round().astype(int)):
        cases, regression = samples[at], of_regression(samples[at])
        step = of_network[at] - regression
        scores = np.nan_to_num([_score(form, cases, regression + weight * step) for weight in _TRIED])
        scores /= np.maximum(scores.mean((0, 1)), 1e-30)  # every point and lead counts alike
        np.add.at(totals, np.searchsorted(edges, cases["time"].values, side="right"), scores.sum(2).T)
    lost = totals - totals[:, [totals.sum(0).argmin()]]
    # On a parabola, twice the t value of a loss is the distance from its minimum in standard errors.
    t = 2 * lost.mean(0) / np.maximum(lost.std(0, ddof=1) / _BLOCKS**0.5, 1e-30)
    cost = t**2 + ((_TRIED - _USUAL) / _DOUBT) ** 2
    return float(np.average(_TRIED, weights=np.exp((cost.min() - cost) / 2)))


def cold(weight: float, cases: xr.Dataset) -> xr.Dataset:
    """The parameters after training on these cases."""
    valid = calendar.days(cases["valid_time"].values[np.isfinite(cases["truth"].values).any(1)])
    values = weight, valid.max(initial=recent.NEVER)
    fitted = {name: np.full(cases.sizes["point"], own) for name, own in zip(FITTED, values, strict=True)}
    return labelled(FITTED | STATE, fitted, cases)


def scan(
    form: Form,
    parameters: xr.Dataset,
    cases: xr.Dataset,
    issue: bool,
    forecasts: Callable[[xr.Dataset], tuple[np.ndarray, np.ndarray]],
) -> xr.Dataset:
    """`Running._scan`, given the `forecasts` of the regression and the network. Training cases do not count."""
    (start, valid), values = times(cases), np.zeros((2, *cases["truth"].shape), np.float32)
    new = (calendar.days(valid) > np.nanmax(parameters["trained_day"].values)) & np.isfinite(
        cases["truth"].values
    ).any(1)
    if new.any():
        scores = [_score(form, where(cases, new), own) for own in forecasts(where(cases, new))]
        gained = ((scores[0] - scores[1]) / parameters["unit"].values).clip(-_MOST_ADVANTAGE, _MOST_ADVANTAGE)
        values[:, new] = np.isfinite(gained), np.nan_to_num(gained)
    kept = np.array([_KEPT])
    state = recent.on_one_day(parameters["advantage"].values[None], parameters["advantage_day"].values, kept)
    known = calendar.days(start - duration(form.truth_delay)), visible(start, valid, form.truth_delay)
    issued, (total,), day = fading_sums(values, np.array([1]), kept, calendar.days(valid), *known, *state)
    arrays = {"issued_advantage": issued[0], "advantage": total, "advantage_day": np.full(len(total), day)}
    return labelled(_ISSUED if issue else STATE, arrays, cases)


def weight_of(first: Any, advantage: Any) -> Any:
    """The network's weight."""
    return expit(logit(first) + _RATE * advantage)


def averaged(regression: np.ndarray, network: np.ndarray, parameters: xr.Dataset) -> np.ndarray:
    """The regression stands alone where it is certain, or where the network has no forecast."""
    weight = weight_of(parameters[WEIGHT].values, parameters["issued_advantage"].values)
    average = regression + weight * (network - regression)
    return np.where(np.isfinite(average).all(0) & (regression[1] > 0), average, regression)


@np.errstate(all="ignore")
def _score(form: Form, cases: xr.Dataset, forecast: np.ndarray) -> np.ndarray:
    low, high = 0 if form.censored else -np.inf, form.transformed(np.array(form.upper, np.float32))
    return crps(form.transformed(cases["truth"].values), forecast[0], forecast[1], low, high)
