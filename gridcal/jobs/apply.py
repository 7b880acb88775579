"""Calibrate a forecast with a model, into a store."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, GridcalWarning, listing
from gridcal._progress import track
from gridcal.data import selection
from gridcal.data.dims import space_dims
from gridcal.data.status import Status
from gridcal.distributions.base import Distribution
from gridcal.io.opening import Source, open_forecast, open_truth
from gridcal.io.stores.calibrated import write_calibrated
from gridcal.io.stores.identity import open_store
from gridcal.io.stores.writing import Appended
from gridcal.jobs.inputs import Forecasts, forecast_for, systems
from gridcal.methods.model import Model
from gridcal.methods.registry import load

Path = str | os.PathLike[str]


@dataclass(frozen=True)
class Applied:
    """What `apply` was asked for, and what the store now holds of it."""

    variable: str
    starts: np.ndarray
    leads: np.ndarray
    points: int
    #: Counts maps, each of one start and lead.
    written: Appended
    #: The number of cases (start, lead and point) with each status.
    statuses: dict[Status, int]
    #: The number of maps that are empty for want of a forecast. A rerun fills them once it has arrived.
    gaps: int


def apply(
    model: Model | Path,
    forecast: Forecasts,
    store: Path,
    *,
    truth: Source | None = None,
    member: int | None = None,
    lead: str | None = None,
    variable: str | None = None,
    period: str | None = None,
    leads: str | None = None,
    region: str | None = None,
    quantiles: Sequence[float | str] | None = None,
    thresholds: Sequence[float | str] | None = None,
    allow_missing: bool = False,
    overwrite: bool = False,
) -> Applied:
    """Add the calibrated forecasts of the selected starts, leads and points to `store`.

    `truth` replays a running state, and `member` and `lead` are those of `open_truth`. `variable` only
    confirms the model's.
    """
    model = model if isinstance(model, Model) else load(model)
    if variable not in (None, model.variable):
        raise GridcalError(f"The model calibrates {model.variable}, not {variable}. Fit another for that.")
    levels = None if quantiles is None else [_level(text) for text in quantiles]
    opened = forecast_for(model, forecast, period=period, region=region)
    observed = None if truth is None else open_truth(truth, member=member, lead=lead)
    distribution = _predict(model, opened, observed, leads, allow_missing)
    products = distribution.to_dataset(quantiles=levels, thresholds=thresholds)
    if not allow_missing:
        _require_systems(model, systems(forecast), products["time"].values)
    written = write_calibrated(products, store, overwrite=overwrite)
    return _summary(model.variable, products, store, written)


def _level(text: float | str) -> float:
    try:
        return float(text)
    except ValueError:
        raise GridcalError(f"{text!r} is not a quantile level. Give numbers such as .1,.5,.9.") from None


def _predict(
    model: Model, forecast: xr.Dataset, truth: xr.Dataset | None, leads: str | None, allow_missing: bool
) -> Distribution:
    """Leads are selected last, since a predictor may come from another lead."""
    if leads is None:
        return model.predict(forecast, truth, allow_missing=allow_missing)
    wanted = selection.select(forecast, leads=leads)["step"].values
    trained = model.parameters["step"].values
    if not (known := np.isin(wanted, trained)).all():
        raise GridcalError(
            f"The model is for the leads {listing(map(selection.format_lead, trained))}, not for "
            f"{listing(map(selection.format_lead, wanted[~known]))}. Change --leads."
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Left out the leads", GridcalWarning)
        return model.predict(forecast, truth, allow_missing=allow_missing).sel(step=wanted)


def _require_systems(model: Model, source: Source, starts: np.ndarray) -> None:
    """Joined systems share their starts, so a run that has not arrived shows only in its own archive."""
    if not isinstance(source, Mapping) or isinstance(source, xr.Dataset) or len(source) < 2:
        return
    for name in filter(source.__contains__, model.parameters.attrs["systems"]):
        absent = np.setdiff1d(starts, open_forecast(source[name])["time"].values)
        if absent.size:
            raise GridcalError(
                f"The system {name} has no start at {listing(map(selection.format_time, absent), 3)}. "
                "Add it, choose another --period, or go on without it with --allow-missing."
            )


def _summary(variable: str, products: xr.Dataset, store: Path, written: Appended) -> Applied:
    starts, leads = products["time"].values, products["step"].values
    status = open_store(store, kind="calibrated")["status"].sel(time=starts, step=leads)
    status = status.chunk(dict.fromkeys(status.dims, -1) | {"time": "auto"})
    codes = xr.DataArray(list(map(int, Status)), dims="code")
    with track("Counting cases") as tracker:
        (counts,) = tracker.compute((status == codes).sum(space_dims(status)).transpose("code", ...).data)
    empty = (counts[Status.OK] == 0) & (counts[Status.NO_FORECAST] > 0)
    statuses = {code: int(counts[code].sum()) for code in Status}
    return Applied(variable, starts, leads, status[0, 0].size, written, statuses, int(empty.sum()))
