"""The step that adds to the history of scores, checks the job's health, and shows it."""

from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from gridcal._errors import GridcalError, counted, listing, suggestion, warn
from gridcal.data import grids
from gridcal.data.dims import space_dims
from gridcal.data.selection import format_span
from gridcal.io.stores.folder import Folder, StoreUnavailable
from gridcal.io.stores.identity import kind_of, members_behind, open_store
from gridcal.jobs.arrivals import Arrivals, truth_after
from gridcal.jobs.health import alarms, drift, history, metrics, silence
from gridcal.jobs.job import (
    PATIENCE,
    Job,
    digest,
    fingerprints,
    located,
    publish,
    truth_source,
)
from gridcal.model.model import Model
from gridcal.simulation.archive import is_simulated

_FURTHEST = np.timedelta64(90, "D")  # before the newest start, that a run scores
_LAST_MAPS = 8  # among which the newest truth with a value is sought
_RECENT = pd.Timedelta(days=30)


def check_health(job: Job) -> None:
    """Raise an alarm for each check that fails. While no store changes, only the clock can change the verdict."""
    recipe, table = job.recipe, job.recipe.health
    if job.dry_run:
        job.say("would score the days that have verified, and check the job's health")
        return
    page, gauges = job.health_file("page"), job.health_file("metrics")
    parts, before = job.parts(), job.recall("health")
    made = [path for part in parts for path in (part.recipe.fit.model, part.recipe.apply.output)]
    stores, refits = fingerprints(*job.inputs(), *made), [part.recall("refit") for part in parts]
    state = digest([stores, repr(table), recipe.apply.period, job.alarms, *refits])
    is_shown = all(folder.exists(name) for folder, name in map(located, filter(None, (page, gauges))))
    if stores and is_shown and before.get("state") == state and job.now <= np.datetime64(before["until"]):
        job.alarms = before["alarms"]
    else:
        until = _check(job, page, gauges)
        job.note("health", {"state": state, "until": str(until), "alarms": job.alarms})
    job.say(counted(len(job.alarms), "alarm") if job.alarms else "no check fails")


def _check(job: Job, page: str | None, gauges: str | None) -> np.datetime64:
    """Score, check and show. Returns when the next source will count as silent."""
    table, parts, models = job.recipe.health, {}, {}
    for part in job.parts():
        model = part.model()
        parts[model.variable], models[model.variable] = part, model
    units = {name: own.parameters.attrs["variable_attrs"].get("units", "") for name, own in models.items()}
    for name in table.variables.keys() - units.keys():
        raise GridcalError(
            f"[health.variables.{name}] is no variable of the model. {suggestion(name, units)}"
        )
    arrivals, folder = job.arrivals(model), Folder(table.history or f"{job.state}/history")
    issued = {name: _issued(part.recipe.apply.output) for name, part in parts.items()}
    truths = {
        name: _score(parts[name], own, arrivals.to(own), name, issued[name], folder)
        for name, own in models.items()
    }
    scores = history.recent(folder)
    own = {variable: scores[scores["variable"] == variable] for variable in units}
    days = {variable: np.unique(rows["day"]) for variable, rows in own.items()}
    begun = [starts["time"].values for starts in issued.values() if starts.size] or [np.empty(0, "M8[ns]")]
    sources = silence.sources(job, arrivals, reduce(np.intersect1d, begun), truths, days)
    job.alarms += alarms.of_silence(sources)
    serving = {name: history.model_name(model.parameters.attrs) for name, model in models.items()}
    spells, lately = {}, {}
    for variable, rows in own.items():
        spells[variable] = list(drift.spells(rows, table.limits(variable), serving[variable]))
        lately[variable] = drift.pooled(rows[rows["day"] > rows["day"].max() - _RECENT], "lead")
        job.alarms += alarms.of_drift(job, models[variable], variable, units[variable], spells[variable])
    if gauges:
        publish(gauges, metrics.as_text(job, sources, spells, lately).encode())
    if page:
        from gridcal.viz.health import Record, health_page

        facts, records = {}, []
        for variable, rows in own.items():
            refit, of = parts[variable].recall("refit"), f" of {variable}" * (len(own) > 1)
            facts[f"Model{of}"] = f"{models[variable].method} ({serving[variable]})"
            facts |= {f"Last refit{of}": f"{refit['last']}: {refit['outcome']}"} if "last" in refit else {}
            shaded = sorted({(spell.check, spell.since, spell.until) for spell in spells[variable]})
            records.append(
                Record(variable, units[variable], drift.pooled(rows, "day"), lately[variable], shaded)
            )
        simulated = is_simulated(*(model.parameters.attrs["variable_attrs"] for model in models.values()))
        text = health_page(
            job.recipe._path.name, job.alarms, facts, [each.row() for each in sources], records, simulated
        )
        publish(page, text.encode(errors="replace"))
    return min((each.awaited_until for each in sources if not each.is_silent), default=silence.FOR_EVER)


def _issued(output: str) -> xr.DataArray:
    """The members behind each case of the starts that have a forecast."""
    if not kind_of(output):
        return xr.DataArray(np.empty((0, 0)), {"time": np.empty(0, "M8[ns]")}, ("time", "step"))
    members = members_behind(output)
    return members[(members >= 0).any("step")]


def _score(
    job: Job, model: Model, arrivals: Arrivals, variable: str, issued: xr.DataArray, folder: Folder
) -> np.ndarray:
    """Score the recent days whose truth or forecasts have changed. Returns recent times that have a truth."""
    name, newest = f"history-{variable.encode().hex()}", arrivals.newest.astype("M8[D]")
    note = job.recall(name) if folder.exists() else {}
    since: np.datetime64 = max(newest - _FURTHEST, np.datetime64(note.get("since", "1678"), "D"))
    truth = truth_after(truth_source(job.recipe.truth, variable), since - np.timedelta64(1, "s"), variable)[
        [variable]
    ]
    stored = open_store(job.recipe.apply.output, kind="calibrated") if issued.size else None
    cases = pd.DataFrame({"time": np.empty(0, "M8[ns]"), "members": 0})
    if stored is not None:
        starts = stored.sel(time=issued["time"].values)
        usable = (
            (issued.values >= 0)
            & ~starts["in_sample"].values[:, None]
            & (starts["valid_time"].values >= since)
        )
        cases = pd.DataFrame(
            {"time": starts["valid_time"].values[usable], "members": issued.values[usable] + 1}
        )
    times = truth["time"].values
    field = truth[variable].sel(time=np.union1d(times[-_LAST_MAPS:], np.intersect1d(times, cases["time"])))
    space = space_dims(field)
    maps = xr.Dataset({"count": field.count(space), "sum": field.astype(float).sum(space)}).reset_coords(
        drop=True
    )
    known = maps.compute().to_dataframe().query("count > 0")
    cases = cases.join(known, on="time", how="inner")
    # A day's stamp changes with a late or corrected report, and with a start that was calibrated again.
    sums = cases.groupby(cases.pop("time").dt.strftime("%Y-%m-%d")).sum()
    stamps = {str(day): digest([issued.attrs["edition"], row.tolist()]) for day, row in sums.iterrows()}
    changed = np.array([day for day in stamps if note.get("days", {}).get(day) != stamps[day]], "M8[D]")
    if stored is not None and changed.size:
        _say_new_stations(job, model, truth)
        try:
            truth = truth.isel(time=np.isin(times.astype("M8[D]"), changed))
            history.add(folder, history.scored(stored, variable, truth, arrivals.raw))
            job.say(f"scored {variable} on {format_span(changed)}")
        except StoreUnavailable:
            raise
        except GridcalError as error:
            warn(f"The history has no scores of {variable} on {format_span(changed)}. {error}")
    if stamps:
        since = max(since, min(newest, np.datetime64(max(stamps))) - PATIENCE)
        job.note(
            name, {"since": str(since), "days": {day: stamps[day] for day in stamps if day >= str(since)}}
        )
    return known.index.to_numpy()


def _say_new_stations(job: Job, model: Model, truth: xr.Dataset) -> None:
    if "station" in truth.indexes and "station" in model.parameters.indexes and not job.recipe.fit.region:
        names = (grids.identifiers(data["station"].values) for data in (truth, model.parameters))
        if (new := next(names).difference(next(names))).size:
            job.say(
                f"no forecast until a refit for {counted(new.size, 'station')} of the truth: {listing(new, 5)}"
            )
