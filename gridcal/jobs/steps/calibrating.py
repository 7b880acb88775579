"""The step that calibrates the pending starts."""

import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from gridcal._errors import GridcalError, GridcalWarning, about, counted, listing, warn
from gridcal.data import selection
from gridcal.data.status import WITHHELD, Status
from gridcal.distributions.base import Distribution
from gridcal.io.stores import groups
from gridcal.io.stores.calibrated import stored_starts, write_calibrated
from gridcal.io.stores.identity import open_store
from gridcal.io.stores.transaction import recover
from gridcal.jobs.arrivals import Arrivals, truth_after
from gridcal.jobs.job import PATIENCE, Job, in_period, truth_source
from gridcal.jobs.members import members_for, store_members
from gridcal.model import updating
from gridcal.model.agreement import kept, limit_of, limited
from gridcal.model.model import Model
from gridcal.model.stages import learns

#: Each run writes the newest files of the output again. At stations, one would otherwise grow for years.
_SHARD_STARTS = 32


def apply_pending(job: Job) -> None:
    """Calibrate the starts that the output lacks, or of which more has arrived, each with the truth of its day."""
    parts, archives = job.parts(), [table.archive for table in job.recipe.forecast.values()]
    if job.outdated & {*(part.recipe.fit.model for part in parts), *archives}:
        job.say("would calibrate the starts that the output lacks, once the steps above are done")
        job.outdated.update(part.recipe.apply.output for part in parts)
        return
    by_name = {part.model().variable: part for part in parts}
    models = {name: part.model() for name, part in by_name.items()}
    arrivals = parts[0].arrivals(next(iter(models.values())))
    limits = {name: limit_of(name, models) or name for name in models}
    plans = {}
    for name, part in by_name.items():
        # Variables that agree are calibrated again together, or not at all.
        together = sorted(other for other in models if limits[other] == limits[name])
        identity = " ".join(models[other].parameters.attrs["model_id"] for other in together)
        with about(part.variable):
            if plan := _plan(part, models[name], identity, arrivals.to(models[name])):
                plans[name] = plan

    output, names = job.recipe.apply.output, list(job.recipe.variables)
    is_group = names and not job.dry_run and (plans or groups.unfinished(output))
    with groups.writing(output, "calibrated", names) if is_group else nullcontext():
        for limit in dict.fromkeys(map(limits.get, plans)):
            alone = cache(partial(_alone, job, models, arrivals))  # held only while these variables need it
            for name in (name for name in plans if limits[name] == limit):
                with about(by_name[name].variable):
                    forecast = alone(name, starts := tuple(plans[name].starts))
                    forecast = forecast if name == limit else limited(forecast, alone(limit, starts))
                    _store(by_name[name], models[name], plans[name], forecast, arrivals.to(models[name]))


@dataclass(frozen=True)
class _Plan:
    """The starts that one variable lacks, with the number of fields of each and the models that will make them."""

    starts: np.ndarray
    fields: np.ndarray
    identity: str
    #: By start: the models that calibrated it, and from how many fields.
    done: dict[str, Any]
    #: The starts after this may yet get more fields.
    open_after: np.datetime64

    def note(self, fields: np.ndarray) -> dict[str, Any]:
        """What will be `done`."""
        keys = map(selection.format_time, self.starts)
        return self.done | {key: [self.identity, int(n)] for key, n in zip(keys, fields, strict=True)}

    def __str__(self) -> str:
        return f"{counted(self.starts.size, 'start')} ({selection.format_span(self.starts)})"


def _plan(job: Job, model: Model, identity: str, arrivals: Arrivals) -> _Plan | None:
    """None if there is nothing to do, as in a dry run. Another model's starts stay as they are."""
    table = job.recipe.apply
    if not job.dry_run:
        recover(table.output, kind="calibrated")
    starts = _due(model, arrivals.all_starts, table.period)
    keys, fields = list(map(selection.format_time, starts)), arrivals.fields(starts)
    done = job.recall("apply")
    grown = [
        done.get(key, [None])[0] == identity and done[key][1] < n for key, n in zip(keys, fields, strict=True)
    ]
    pending = ~np.isin(starts, stored_starts(table.output)) | np.array(grown, bool)
    pending &= _ready(job, model, arrivals, starts, pending)
    if not pending.any():
        job.say("no start is pending")
        return None
    done = {key: done[key] for key in keys if key in done}
    plan = _Plan(starts[pending], fields[pending], identity, done, starts[-1] - PATIENCE)
    if job.dry_run:
        job.say(f"would calibrate {plan}")
        job.outdated.add(table.output)
        return None
    return plan


def _alone(
    job: Job, models: Mapping[str, Model], arrivals: Arrivals, name: str, starts: tuple[np.datetime64, ...]
) -> Distribution:
    return kept(calibrated(job, models[name], arrivals.to(models[name]), np.array(starts)))


def _store(job: Job, model: Model, plan: _Plan, forecast: Distribution, arrivals: Arrivals) -> None:
    table = job.recipe.apply
    job.note("apply", plan.note(0 * plan.fields))  # in case of a kill
    products = forecast.to_dataset(quantiles=table.quantiles, thresholds=table.thresholds)
    write_calibrated(products, table.output, shard_starts=_SHARD_STARTS)
    if table.members:
        known = truth_source(job.recipe.truth, model.variable), model.method.truth_delay
        runs = partial(arrivals.open, arrivals.all_starts)
        members = members_for(
            forecast,
            arrivals.open(plan.starts),
            table.members,
            table.output,
            *known,
            runs,
            midpoints=table.midpoints,
        )
        store_members(members, table.members, table.output, overwrite=True)
    # These are tried again, in case their files are put right.
    again = np.isin(plan.starts, _withheld(job, plan.starts)) & (plan.starts > plan.open_after)
    job.note("apply", plan.note(plan.fields * ~again))
    job.say(f"calibrated {plan}")


def _withheld(job: Job, starts: np.ndarray) -> np.ndarray:
    """Report the cases of these starts whose raw forecast was not believed; give the starts that have no others."""
    status = open_store(job.recipe.apply.output, kind="calibrated")["status"].sel(time=starts)
    codes = np.array([np.bincount(own.values.ravel(), minlength=len(Status)) for own in status.variable])
    empty = np.zeros(len(starts), bool)
    for own in WITHHELD:
        if (cases := codes[:, own]).any():
            when = listing(map(selection.format_time, starts[cases > 0]), 3)
            of, why = f" of {job.variable}" * bool(job.variable), own.name.lower().replace("_", " ")
            job.gap(f"No forecast{of} in {counted(cases.sum(), 'case')} of {when}: {why}.")
            empty |= (cases > 0) & (codes[:, Status.OK] == 0)
    return starts[empty]


def _due(model: Model, starts: np.ndarray, period: str | None) -> np.ndarray:
    """The starts in the period or, without one, those that the fit knew nothing of."""
    if period is not None:
        return in_period(starts, period)
    attrs = model.parameters.attrs
    if (fitted := attrs.get("fitted_until", attrs.get("known_until"))) is None:
        return starts
    return starts[starts - selection.duration(model.method.truth_delay) >= np.datetime64(fitted)]


def _ready(job: Job, model: Model, arrivals: Arrivals, starts: np.ndarray, pending: np.ndarray) -> np.ndarray:
    """Which starts need not wait for a system. Reports the pending ones that lack one."""
    ready, systems = np.ones(len(starts), bool), model.parameters.attrs["systems"]
    for system in systems if len(systems) > 1 and starts.size else ():
        if system not in job.recipe.forecast and not job.recipe.apply.allow_missing:
            raise GridcalError(
                f"The model needs the system {system}. Add [forecast.{system}], or set apply.allow_missing = true."
            )
        absent = ~np.isin(starts, arrivals.starts.get(system, starts[:0]))
        recent = starts[absent & pending & (starts > starts[-1] - PATIENCE)]
        lacking = f"{system} has no start at {listing(map(selection.format_time, recent), 3)}"
        if not job.recipe.apply.allow_missing:
            ready &= ~absent
            if recent.size:
                job.gap(f"Waiting: {lacking}. To go on without it, set apply.allow_missing = true.")
        elif recent.size:
            report = job.gap if system in job.recipe.forecast else warn
            report(f"Going on without a system: {lacking}. Should it come, that start is calibrated again.")
    return ready


def calibrated(job: Job, model: Model, arrivals: Arrivals, starts: np.ndarray) -> Distribution:
    """Some starts, each with the truth of its day."""
    given, truth = starts, None
    if learns(model.method):
        # The replay needs every start that the model has not learnt, even those that are not pending.
        unlearnt = arrivals.unlearnt()
        given = np.union1d(starts, unlearnt[unlearnt < starts[-1]])
        closed = model.parameters["closed_until"].values.min()
        truth = truth_after(truth_source(job.recipe.truth, model.variable), closed, model.variable)
        model = Model(model.method, updating.for_replay(model.parameters))
    forecast = arrivals.open(given)
    with warnings.catch_warnings():
        if job.recipe.fit.leads:
            warnings.filterwarnings("ignore", "Left out the leads", GridcalWarning)
        # That warning would also count the starts that are only replayed.
        warnings.filterwarnings("ignore", ".* starts come before the model's last truth", GridcalWarning)
        distribution = model.predict(forecast, truth, allow_missing=True).sel(time=starts)
    if (early := starts[distribution._arrays["in_sample"].values]).size:
        warn(
            f"The model was trained on truth that came after {counted(early.size, 'start')} "
            f"({selection.format_span(early)}), whose scores will flatter it. The coordinate in_sample marks them."
        )
    return distribution
