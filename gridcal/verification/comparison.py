"""Which method is best, and how sure that is."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing, warn
from gridcal.distributions.arguments import Levels, Thresholds
from gridcal.distributions.base import Distribution
from gridcal.distributions.quantiles import open_calibrated
from gridcal.engine.checking import checking
from gridcal.engine.progress import track
from gridcal.io.open.opening import Source
from gridcal.methods.climatology import Climatology
from gridcal.methods.raw import Raw
from gridcal.model import leadwise, stages
from gridcal.model.fitting import Folded
from gridcal.model.method import Method, open_sources
from gridcal.verification.cross_validation import Trial, as_method, climatology_for, climatology_text
from gridcal.verification.findings import Comparison, Survey, describe, unused
from gridcal.verification.folds import Date
from gridcal.verification.matching import on_cases
from gridcal.verification.splits import By, Regions
from gridcal.verification.tally import Tally, lead_batches

Entry = Method | str | Distribution | os.PathLike[str] | xr.Dataset
Methods = Mapping[str, Entry] | Sequence[Entry]


def compare(
    methods: Methods,
    forecast: Source,
    truth: Source,
    *,
    split: Date | None = None,
    variable: str | None = None,
    forecast_variable: str | None = None,
    reforecast: Source | None = None,
    reforecast_truth: Source | None = None,
    by: By = "lead",
    regions: Regions | None = None,
    quantiles: Levels | None = None,
    thresholds: Thresholds | None = None,
    fair: bool = False,
    rounding: float | None = None,
    noise: float | None = None,
    checks: bool = True,
) -> Comparison:
    """Cross-validate methods, and score them on the cases that they all forecast.

    The raw forecast always takes part, and skill is measured against it and against climatology. A method that
    cannot be fitted is left out with a warning.

    Parameters
    ----------
    methods
        Methods or their texts, in a list or by name. Finished forecasts may be among them: distributions, or the
        paths of calibrated stores.
    forecast, truth, split, variable, forecast_variable, reforecast, reforecast_truth, checks
        As for `cross_validate`.
    by, regions, quantiles, fair, rounding, noise
        As for `verify`. `by` shapes only the result's `scores`.
    thresholds
        As for `verify`. The default is round values near the truth's 10th, 50th and 90th percentiles.

    Returns
    -------
    Comparison
        Computed. It has the Datasets `scorecard`, `by_lead`, `scores` and `maps`, all along `forecast`,
        and the methods `plot` and `report`.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2017", end="2019", leads=["48h"], region=(40, 60, 0, 20))
    >>> gc.compare(["decaying", "mos"], sim.forecast, sim.truth).ranking
    ('mos', 'decaying', 'raw')
    """
    chosen = named_methods(methods)
    survey = Survey(by, regions, quantiles, thresholds, fair, rounding, noise)
    trial = Trial.of(
        open_sources(forecast, truth, reforecast, reforecast_truth), split, variable, forecast_variable
    )
    with checking(checks):
        return compare_on(chosen, trial, survey)


def named_methods(methods: Methods) -> dict[str, Method | Distribution]:
    """The methods and finished forecasts by name. In a list, each is named by its text, as that was written."""
    if isinstance(methods, Mapping) and not isinstance(methods, xr.Dataset):
        named = {str(name): _entry(method) for name, method in methods.items()}
    else:
        given: Any = methods if isinstance(methods, list | tuple) else [methods]
        named = {}
        for own in given:
            if (entry := _entry(own)) not in named.values():
                unnamed = isinstance(own, Distribution | xr.Dataset) and isinstance(entry, Distribution)
                text = entry._provenance.get("method", "forecast") if unnamed else own  # type: ignore[union-attr]
                named[unused(str(text).strip(), named)] = entry
    if not named:
        raise GridcalError("Name at least one method to compare, such as emos.")
    return named


def _entry(given: Any) -> Method | Distribution:
    if isinstance(given, Distribution):
        return given
    is_path = isinstance(given, str) and (
        given.endswith(".zarr") or "/" in given.partition(":")[0] or "://" in given
    )
    return (
        open_calibrated(given) if is_path or isinstance(given, os.PathLike | xr.Dataset) else as_method(given)
    )


def compare_on(methods: Mapping[str, Method | Distribution], trial: Trial, survey: Survey) -> Comparison:
    """`compare`, with its arguments checked."""
    contest = _Contest(trial, survey)
    if not any(isinstance(method, Raw) for method in methods.values()):
        contest.enter(unused("raw", methods), Raw())
    for name, method in methods.items():
        contest.enter(name, method)
    if not any(isinstance(method, Climatology) for method in methods.values()):
        contest.yardstick = unused("climatology", methods)
        contest.enter(contest.yardstick, Climatology())

    tally = None
    while tally is None:  # a method that turns out to have no forecast leaves the others no common cases
        if not methods.keys() & contest.rivals:
            reasons = dict.fromkeys(contest.failed[name] for name in methods)
            raise GridcalError("\n".join(reasons))
        tally = contest.run()
    if contest.yardstick in contest.climatologies and not tally.sums[0]["crpss_climatology"].any():
        contest.drop(contest.yardstick, "The truth's other years do not cover the seasons that are forecast.")
    for name in (name for name in methods if name in contest.failed):
        warn(f"Left out {name}. {contest.failed[name]}")

    fitted = {name: entry.training.attrs for name, entry in contest.entries.items()}
    attrs, sources = next(iter(fitted.values())), trial.sources
    about = describe(tally, trial.variable, attrs["variable_attrs"], sources.truth) | {
        "forecast_source": sources.forecast.encoding.get("source", ""),
        "reforecast_source": None
        if sources.reforecast is None
        else sources.reforecast.encoding.get("source", ""),
        "systems": attrs["systems"],
        "members": len(attrs["members"]),
        "inputs": {name: [key for key, _ in own["inputs"]] for name, own in fitted.items()},
        "folds": [fold.label for fold in trial.folds],
        "methods": {name: own["settings"] for name, own in fitted.items()}
        | {name: own._provenance.get("settings", []) for name, own in contest.finished.items()}
        | {
            name: stages.settings(own)
            for name, own in contest.climatologies.items()
            if name != contest.yardstick
        },
        "finished": {name: own._arrays.encoding.get("source", "") for name, own in contest.finished.items()},
        "climatology": next(map(climatology_text, contest.climatologies.values()), None),
    }
    return survey.findings(tally, contest.rivals, contest.failed, about)


@dataclass
class _Contest:
    """The methods that are still in, and why the others are out."""

    trial: Trial
    survey: Survey
    entries: dict[str, Folded] = field(default_factory=dict)
    #: Forecasts that exist already.
    finished: dict[str, Distribution] = field(default_factory=dict)
    #: Those that are made as `verify` makes its own: from all of the truth, and not only where a forecast is valid.
    climatologies: dict[str, Climatology] = field(default_factory=dict)
    #: All that were entered, in order.
    names: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    #: A climatology that nobody asked for. It measures skill, but its gaps cost the others no cases.
    yardstick: str = ""

    @property
    def rivals(self) -> list[str]:
        return [name for name in self.names if name != self.yardstick and name not in self.failed]

    def enter(self, name: str, method: Method | Distribution) -> None:
        self.names.append(name)
        try:
            if isinstance(method, Distribution):
                self.finished[name] = method
            elif isinstance(method, Climatology) and (name == self.yardstick or len(self.trial.folds) > 1):
                self.climatologies[name] = method  # after a split, a rival must not see the later years
            else:
                self.entries[name] = self.trial.prepare(method)
        except GridcalError as error:
            self.failed[name] = str(error)

    def drop(self, name: str, reason: str) -> None:
        for kind in (self.entries, self.finished, self.climatologies):
            kind.pop(name, None)
        self.failed[name] = reason

    def run(self) -> Tally | None:
        """Score all entries, or drop some and give up."""
        records = [entry.training.record for entry in self.entries.values()]
        steps = reduce(np.intersect1d, (record.steps for record in records))
        observed = self.trial.sources.truth
        nbytes, rows = max(record.lead_bytes for record in records), self.trial.rows(self.trial.starts)
        # Where a lead is large, only a few folds' models are at work at a time, and the others may wait on disk.
        together = leadwise.batches(np.arange(len(rows)), nbytes / len(rows))
        periods = [slice(rows[own[0]].start, rows[own[-1]].stop) for own in together]
        tally = None
        with track("Comparing", steps.size) as tracker, track("Fitting") as fitting:
            for leads in lead_batches(steps.size, nbytes * steps.size):
                found = self.trial.out_of_fold(list(self.entries.values()), steps[leads], fitting)
                forecasts = dict(zip(self.entries, found, strict=True))
                truth = found[0]._paired(observed, checked=True)[1]
                forecasts |= {name: on_cases(own, found[0]) for name, own in self.finished.items()}
                for name, method in self.climatologies.items():
                    try:
                        forecasts[name] = on_cases(climatology_for(found[0], observed, method), found[0])
                    except GridcalError as error:
                        self.drop(name, str(error))
                        return None
                ordered = [forecasts[name] for name in (*self.rivals, self.yardstick) if name in forecasts]
                tally = tally or self._tally(ordered, truth, steps)
                tally.add(ordered, truth, leads, tracker, periods)
        assert tally is not None
        return tally if self._all_forecast(tally) else None

    def _tally(self, forecasts: Sequence[Distribution], truth: xr.DataArray, steps: np.ndarray) -> Tally:
        references: dict[str, int] = {}
        for position, name in enumerate((*self.rivals, self.yardstick)):
            method = (
                self.entries[name].training.method if name in self.entries else self.climatologies.get(name)
            )
            if isinstance(method, Raw | Climatology):
                references.setdefault(f"crpss_{method._name}", position)
        return self.survey.tally(forecasts, truth, steps, rivals=len(self.rivals), references=references)

    def _all_forecast(self, tally: Tally) -> bool:
        scored, lost, _, made = tally.sums[0]["counts"][:, 0].sum(0).T
        empty = [name for name, count in zip(self.rivals, made, strict=True) if not count]
        if not empty and not scored.any():
            losses = (f"{name} {count:,.0f}" for name, count in zip(self.rivals, lost, strict=True))
            raise GridcalError(
                f"The methods have no case in common; they lost: {listing(losses)}. Leave one out."
            )
        for name in empty:
            if name not in self.entries:
                self.drop(name, "It has no forecast for any of the cases that are held out.")
                continue
            method = self.entries[name].training.method
            advice = (
                stages.last(method)._advice() if made.any() else "Look for NaN in the forecast and the truth."
            )
            self.drop(
                name, f"Too few cases to fit {method._name}: it forecast none of those held out. {advice}"
            )
        return not empty
