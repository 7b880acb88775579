"""What is shown of one point: its run of forecasts, the density of one of them, and both as a table."""

import csv
import io
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from gridcal._errors import GridcalError
from gridcal.data import grids
from gridcal.data.selection import format_time
from gridcal.data.status import Status
from gridcal.distributions.base import Distribution
from gridcal.distributions.members import Members
from gridcal.viz.density import Density, density_of
from gridcal.viz.explorer.layers import Selection
from gridcal.viz.explorer.measures import Measure
from gridcal.viz.explorer.reading import Calibrated
from gridcal.viz.explorer.sources import Sources
from gridcal.viz.style import fan_levels

_REASONS = {
    Status.TOO_FEW_CASES: "there were too few training cases",
    Status.OUT_OF_RANGE: "the raw forecast was far outside the range of training",
    Status.TOO_FEW_MEMBERS: "there were too few members",
    Status.NO_TRAINING_DATA: "there were no training data",
}


@dataclass(frozen=True, eq=False)
class Run:
    """All leads of one start or some starts at one lead. In the data's units."""

    starts: np.ndarray
    leads: np.ndarray
    levels: list[float]
    quantiles: np.ndarray  # (level, case)
    raw: Distribution | None  # (time, step, point), of which one runs along the cases
    members: np.ndarray  # (member, case)
    truth: np.ndarray
    #: The values that the checks leave out, of the "truth" and the "raw" forecast.
    left_out: dict[str, np.ndarray]

    @cached_property
    def cases(self) -> list[tuple[int, int]]:
        """The start and the lead of each."""
        return list(product(self.starts.tolist(), self.leads.tolist()))


def read_run(sources: Sources, starts: tuple[int, ...], leads: tuple[int, ...], point: int) -> Run:
    calibrated, at, count = sources.calibrated, (np.array(starts), np.array(leads)), len(starts) * len(leads)
    levels = fan_levels(calibrated.levels)
    quantiles = calibrated.quantiles(levels, grids.as_slice(at[0]), grids.as_slice(at[1]), point)
    raw = sources.raw(*at, point) if sources.has_raw else None
    members = raw._arrays["members"].values if isinstance(raw, Members) else np.empty((count, 0))
    truth = sources.observed(*at, point).ravel() if sources.has_truth else np.full(count, np.nan)
    wrong = sources.believed.wrong_truth(truth, point)
    left_out = {"truth": truth[wrong]}
    if raw is not None and len(starts) == 1:  # which is still in memory
        values = sources.raw_values(*at, point)
        left_out["raw"] = values[sources.believed.wrong_members(values, point)]
    return Run(
        *at,
        levels,
        quantiles.reshape(len(levels), count),
        raw,
        members.reshape(count, members.size // count).T,
        np.where(wrong, np.nan, truth),
        left_out,
    )


def table_rows(sources: Sources, case: Distribution, run: Run, at: int, point: int) -> dict[str, np.ndarray]:
    """The mean, the spread and the run's quantiles of one case, for each forecast."""
    forecasts = {"Calibrated": case}
    if sources.reference:
        with suppress(GridcalError):  # its map says why
            whole = sources.of_reference(*(np.array([own]) for own in run.cases[at]))
            forecasts["Reference"] = Calibrated(whole).cases(0, 0, point)
    if run.raw is not None:
        forecasts["Raw"] = run.raw.isel(time=at // run.leads.size, step=at % run.leads.size, point=0)
    rows = {}
    for name, own in forecasts.items():
        rows[name] = np.array([own.mean(), own.std(), *[np.nan] * len(run.levels)], float)
        with suppress(GridcalError):  # a reference without these levels
            rows[name][2:] = own.quantile(run.levels).values
    return rows


def why_empty(calibrated: Calibrated, start: int, lead: int, point: int) -> str:
    """A sentence for a case without a forecast."""
    status = calibrated.status(start, lead, point)
    reason = _REASONS.get(None if status is None else status.item())  # type: ignore[arg-type]
    return (
        f"No forecast at this point: {reason}."
        if reason
        else "No forecast at this point for this start and lead."
    )


def density_at(sources: Sources, case: Distribution, start: int, lead: int, point: int) -> Density:
    """The density of a case that has a forecast: from the model, if that gives the same as the store."""
    levels = sources.calibrated.levels
    if levels is None or (predicted := sources.predicted(start, lead, point)) is None:
        return density_of(case)
    stored = case.quantile().values
    tolerance = 0.01 * float(case.std()) + 1e-6 * abs(stored).max()
    if (abs(predicted.quantile(levels).values - stored) <= tolerance).all():
        return density_of(predicted)
    density = density_of(case)
    return replace(density, origin=f"{density.origin}; the model now gives others")


def as_csv(sources: Sources, run: Run, point: int, measure: Measure, asked: Selection | None) -> str:
    """A row for each case of the run, in the units shown: all quantiles, and the probability `asked` for."""
    from gridcal.io.export.table import as_text

    calibrated, geometry = sources.calibrated, sources.geometry
    dist = calibrated.cases(grids.as_slice(run.starts), grids.as_slice(run.leads), point)
    fixed = {"station": as_text(geometry.names[point])} if geometry.names else {}
    fixed |= {"latitude": _cell(geometry.latitude[point]), "longitude": _cell(geometry.longitude[point])}
    fixed |= {"source": as_text(sources.name + " (simulated)" * sources.simulated)}
    fixed |= {"variable": as_text(calibrated.name), "units": as_text(measure.shown)}
    quantiles = dist.quantile().transpose("quantile", ...)
    numbers = {"mean": measure.value(dist.mean().values), "sd": measure.difference(dist.std().values)}
    numbers |= {f"q{q['quantile'].item():g}": measure.value(q.values) for q in quantiles}
    if asked:
        below = dist.cdf(asked.threshold).values
        fixed["threshold"] = asked.threshold_text.replace("−", "-").partition(" ")[0]
        numbers |= {"probability_above": 1 - below, "probability_at_or_below": below}
    if sources.has_truth:
        numbers["truth"] = measure.value(run.truth)
    if run.raw is not None:
        numbers["raw_mean"] = measure.value(run.raw.mean().values)
        numbers["raw_sd"] = measure.difference(run.raw.std().values)
    numbers |= dict(zip(map(as_text, sources.members), measure.value(run.members), strict=True))

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*fixed, "time", "lead_hours", "valid_time", *numbers])
    cases = ((start, step) for start in calibrated.starts[run.starts] for step in calibrated.leads[run.leads])
    for row, (start, step) in enumerate(cases):
        times = format_time(start), f"{step / np.timedelta64(1, 'h'):g}", format_time(start + step)
        writer.writerow([*fixed.values(), *times, *(_cell(values.flat[row]) for values in numbers.values())])
    return text.getvalue()


def _cell(value: float) -> str:
    return f"{value:.7g}" if np.isfinite(value) else ""
