"""Forecasts of every start from a model that never saw its year."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data import calendar, pairing, selection
from gridcal.distributions.base import Distribution
from gridcal.engine.checking import checking
from gridcal.engine.chunking import scaled
from gridcal.engine.graphs import fingerprint
from gridcal.engine.progress import Tracker, track
from gridcal.io.open.opening import Source
from gridcal.methods.climatology import Climatology
from gridcal.model import fitting, gathering, predicting, registry, stages
from gridcal.model.folds import Fold
from gridcal.model.forecasting import Reading, Replay, forecast
from gridcal.model.method import Method, open_sources
from gridcal.model.training import Sources, Training, frame, known_times, prepare, shared_record
from gridcal.verification.folds import Date, after, years

_EAGER_BYTES = 5e9  # to read; beyond that, the fits of a lead are made when it is asked for


def cross_validate(
    method: Method | str,
    forecast: Source,
    truth: Source,
    *,
    split: Date | None = None,
    variable: str | None = None,
    forecast_variable: str | None = None,
    reforecast: Source | None = None,
    reforecast_truth: Source | None = None,
    checks: bool = True,
) -> Distribution:
    """Forecast each year's starts with a model that was fitted on the other years.

    A year runs from July to June where the data hold only October to March. A training case is dropped if its
    start or its valid time lies in the held-out year. A running state moves forward through all the years, and
    each start sees only the truth known by then.

    Parameters
    ----------
    method
        A method, or its text.
    forecast, truth, variable, forecast_variable, reforecast, reforecast_truth, checks
        As for `Method.fit`.
    split
        Fit once instead, on the cases valid before this date, and forecast the starts from then on.

    Returns
    -------
    Distribution
        Lazy, and out of sample throughout, for `verify` or `to_zarr`.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2017", end="2019", leads=["48h"], region=(40, 60, 0, 20))
    >>> scores = gc.verify(gc.cross_validate("mos", sim.forecast, sim.truth), sim.truth)
    >>> float(scores["in_sample"][0])
    0.0
    """
    method = as_method(method)
    trial = Trial.of(
        open_sources(forecast, truth, reforecast, reforecast_truth), split, variable, forecast_variable
    )
    with checking(checks):
        return _cross_validated(method, trial)


def as_method(method: Method | str) -> Method:
    """A method from itself or from its text."""
    if not isinstance(method, Method | str):
        raise GridcalError(f"Give a method such as gridcal.EMOS(), or its text, not {method!r}.")
    return registry.method(method) if isinstance(method, str) else method


@dataclass(frozen=True)
class Trial:
    """The data that every method gets, and their folds."""

    sources: Sources
    variable: str
    forecast_variable: str
    leads: str | None
    folds: Sequence[Fold]
    #: The starts that get a forecast.
    starts: np.ndarray

    @classmethod
    def of(
        cls,
        sources: Sources,
        split: Date | None,
        variable: str | None = None,
        forecast_variable: str | None = None,
        leads: str | None = None,
    ) -> "Trial":
        opened, truths, reforecast = sources.forecast, sources.truth, sources.reforecast
        names = pairing.choose_variable(opened, truths, variable, forecast_variable)
        opened, observed = pairing.common_points(opened, truths[names[0]])
        pairing.require_overlap(opened, truths)
        starts, steps = opened["time"].values, opened["step"].values
        rows = np.flatnonzero(np.isin(np.add.outer(starts, steps), known_times(observed)).any(1))
        if not rows.size:
            raise GridcalError(f"The truth's {names[0]} is missing at all of the forecast's valid times.")
        # With the same starts, all methods share one reading of the members.
        opened = opened.isel(time=slice(rows[0], rows[-1] + 1))
        starts = opened["time"].values
        folds = years(starts, steps) if split is None else [after(split, starts)]
        span = selection.format_span(starts)
        if reforecast is None and split is None and len(folds) < 2:
            raise GridcalError(
                f"No year can be left out, since the starts cover only {span}. Give a date as split= (--split)."
            )
        if reforecast is None and split is not None and folds[0].first <= starts[0]:
            raise GridcalError(f"Nothing comes before the split to train on: the starts cover {span}.")
        return cls(replace(sources, forecast=opened), *names, leads, folds, starts[starts >= folds[0].first])

    def prepare(self, method: Method) -> fitting.Folded:
        names = {"variable": self.variable, "forecast_variable": self.forecast_variable}
        training = prepare(method, self.sources, **names, leads=self.leads, held_out=self.folds[0].first)
        return fitting.Folded(training, self.folds)

    def rows(self, starts: np.ndarray) -> list[slice]:
        """Which of these starts each fold forecasts."""
        firsts = np.searchsorted(starts, [fold.first for fold in self.folds]).tolist()
        return list(map(slice, firsts, [*firsts[1:], len(starts)]))

    def out_of_fold(
        self, entries: Sequence[fitting.Folded], steps: np.ndarray, tracker: Tracker, *, lazily: bool = False
    ) -> list[Distribution]:
        """Each method's forecast of `starts` at some leads. Methods that can share their readings do."""
        forecasts: dict[int, Distribution] = {}
        for key in dict.fromkeys(frame(entry.training) for entry in entries):
            group = {at: entry for at, entry in enumerate(entries) if frame(entry.training) == key}
            record = shared_record([entry.training for entry in group.values()])
            fits = fitting.fold_fits(
                list(group.values()), np.searchsorted(record.steps, steps), tracker, lazily=lazily
            )
            record = replace(gathering.at_leads(record, steps), reforecast=None)
            if not any(stages.learns(entry.training.method) for entry in group.values()):
                record = replace(record, truths={})
            rows = self.rows(record.starts)
            reading = Reading(record, [own.start for own in rows])
            for (at, entry), models in zip(group.items(), fits, strict=True):
                training = entry.training
                replays = [
                    Replay(training.method, reading, model, moves=True, rows=own)
                    for model, own in zip(models, rows, strict=True)
                ]
                own = forecast(replays, training.record.inputs, np.isin(record.starts, self.starts))
                tested, in_sample = replace(record, starts=self.starts), np.zeros(self.starts.size, bool)
                forecasts[at] = predicting.labelled(
                    own, tested, training.attrs, in_sample, self._provenance(training)
                )
        return [forecasts[at] for at in range(len(entries))]

    def _provenance(self, training: Training) -> dict[str, object]:
        provenance = {key: training.attrs[key] for key in ("method", "settings", "truth_source", "systems")}
        labels = [fold.label for fold in self.folds]
        return provenance | {"folds": labels, "model_id": fingerprint(training.attrs["model_id"], labels)}


def climatology_text(method: Climatology | None = None) -> str:
    """How `climatology_for` makes it."""
    return (
        f"Climatology is each point's truth in the {(method or Climatology()).window} days around the valid date, at "
        "the same hour, in all other years that the truth holds."
    )


def climatology_for(forecast: Distribution, truth: Source, method: Climatology | None = None) -> Distribution:
    """For the years of a forecast with both `time` and `step`, the climatology of the truth's other years."""
    name, cases = forecast._name, forecast._template()
    observed = forecast._truth(truth)
    observed = pairing.common_points(cases, observed)[1]
    times, own, day = observed["time"].values, cases["time"].values, np.timedelta64(1, "D")
    first = times[0] - cases["step"].values.max()
    daily = [
        np.arange(start - (start - first) // day * day, times[-1] + day, day)
        for start in own[np.unique(calendar.hour(own), return_index=True)[1]]
    ]
    starts = np.unique(np.concatenate([own, *daily]))
    # Climatology takes only labels from a forecast.
    labels = {
        key: x.variable for key, x in cases.coords.items() if "time" not in x.dims and key != "in_sample"
    }
    values = np.broadcast_to(np.float32(0), (starts.size, *cases.shape[1:]))
    blank = xr.Dataset({name: (cases.dims, values, forecast._attrs)}, labels | {"time": starts})
    try:
        trial = Trial.of(open_sources(blank, observed.rename(name).assign_attrs(forecast._attrs)), None)
        folds = [fold for fold in trial.folds if fold.holds(own).any()]
        tested = np.intersect1d(trial.starts, own)
        return _cross_validated(
            method or Climatology(), replace(trial, folds=folds, starts=tested), quiet=True
        )
    except GridcalError:
        raise GridcalError(
            f"The truth ({selection.format_span(times)}) gives no climatology, which takes the same season of "
            "other years than the forecast's. Give a longer truth."
        ) from None


def _cross_validated(method: Method, trial: Trial, *, quiet: bool = False) -> Distribution:
    entry = trial.prepare(method)
    record = entry.training.record
    lazily = record.lead_bytes * len(record.steps) > scaled(_EAGER_BYTES)
    with track(f"Cross-validating {method._name}", 1 if lazily else len(record.steps)) as tracker:
        (found,) = trial.out_of_fold([entry], record.steps, tracker, lazily=lazily)
    if not quiet:
        entry.outcome.report(whole=not lazily)
    elif entry.outcome.is_empty() and not lazily:
        raise GridcalError(method._advice())
    return found
