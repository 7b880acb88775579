"""The steps that replace the model by a new fit once that has passed a check, and bring the old one back."""

from contextlib import ExitStack

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, warn
from gridcal.data import grids, selection
from gridcal.distributions.base import Distribution
from gridcal.distributions.quantiles import open_calibrated
from gridcal.io.stores import lock
from gridcal.io.stores.folder import Folder, StoreUnavailable
from gridcal.io.stores.identity import kind_of, open_store
from gridcal.io.stores.transaction import recover
from gridcal.jobs.arrivals import truth_after
from gridcal.jobs.job import Job, for_each_variable, in_period, truth_source
from gridcal.jobs.recipe import Refit
from gridcal.jobs.steps.calibrating import calibrated
from gridcal.jobs.steps.learning import fit_into
from gridcal.model import registry
from gridcal.model.model import Model
from gridcal.verification.verify import verify

_EVER = np.datetime64("1678-01-01", "ns"), np.datetime64("2262-01-01", "ns")
_MINUTE = np.timedelta64(1, "m")


@for_each_variable
def restore_previous(job: Job) -> None:
    """On request, let the model before the last refit serve again. The schedule then counts from now."""
    table = job.recipe.fit
    if job.request != "rollback":
        return
    if not job.dry_run:
        for path in (table.model, table.beside("previous")):
            recover(path, kind="model")
    if not kind_of(table.beside("previous")):
        if any(kind_of(part.recipe.fit.beside("previous")) for part in job.whole.parts()):
            job.say("no refit has replaced this model")
            return
        raise GridcalError(
            f"There is no model to bring back: no refit has replaced {job.relative(table.model)}."
        )
    previous = registry.load(table.beside("previous"))
    if kind_of(table.model) and _identity(job.model()) == _identity(previous):
        job.say("the previous model serves already")
    elif job.dry_run:
        job.say(f"would bring back {previous.method}")
    else:
        if kind_of(table.model):
            job.model().save(table.beside("new"), overwrite=True)
        _record(job, job.arrivals(previous).newest, "the previous model was brought back")
        previous.save(table.model, overwrite=True)


@for_each_variable
def refit_if_due(job: Job) -> None:
    """Refit on request or on schedule, and say what pruning must keep for the next time."""
    recipe, archives = job.recipe, job.recipe.archives()
    if not (recipe.refit or job.request or job.recall("refit")):  # the note tells that one may be under way
        return
    with ExitStack() as stack:
        try:
            if not job.dry_run:
                stack.enter_context(lock.held(Folder(f"{job.state}/refit")))
        except lock.Busy:
            job.say("another run is fitting the new model")
            job.keep_from.update({table.archive: _EVER[0] for table in archives.values()})
            return
        if not (recipe.refit or job.request == "refit"):
            return
        if job.outdated & {recipe.fit.model, *job.inputs()}:
            job.say("would refit if that is due or was asked for, once the steps above are done")
            return
        model = job.model()
        arrivals = job.arrivals(model)
        starts = arrivals.all_starts[arrivals.all_starts <= arrivals.newest]
        # Without a table, the fit's own period grows to the newest start.
        first = np.append(in_period(starts, recipe.fit.period or "/"), starts)[0]
        table = recipe.refit or Refit(period=f"{selection.format_time(first)}/")
        starts = in_period(starts, table.period)
        for name, own in archives.items() if recipe.refit and starts.size else ():
            # From the first of a month, so that a long archive is rewritten monthly and not daily.
            needed = _EVER[0] if name.startswith("reforecast") else starts[0].astype("M8[M]")
            job.keep_from[own.archive] = min(needed, job.keep_from.get(own.archive, needed))
        due = _due(job, table, model)
        if job.request != "refit" and (due is None or not starts.size or starts[-1] < due):
            job.say(
                "only on request" if due is None else f"due with the start of {selection.format_time(due)}"
            )
        elif job.interrupted:
            job.gap("No refit was made, since a server failed and the archives lack fields.")
        elif job.dry_run:
            job.say(
                f"would fit {recipe.fit.method} on {table.period}, and check it on the last {table.check}"
            )
        else:
            _refit(job, table, model, starts)


def _due(job: Job, table: Refit, model: Model) -> np.datetime64 | None:
    """The schedule goes by the starts, not by the clock. After a refusal, it waits only for new days to check on."""
    note, attrs = job.recall("refit"), model.parameters.attrs
    known = [text for text in (note.get("last"), attrs.get("fitted_until", attrs.get("known_until"))) if text]
    if not (table.every and known):
        return None
    waits = [table.every, table.check] if note.get("refused") else [table.every]
    return max(map(np.datetime64, known)) + min(map(selection.duration, waits))


def _refit(job: Job, table: Refit, old: Model, starts: np.ndarray) -> None:
    fit, method = job.recipe.fit, registry.method(job.recipe.fit.method)
    job.note("refit", job.recall("refit") | {"method": str(method)})
    newest = job.arrivals(old).newest
    try:
        source = truth_source(job.recipe.truth, old.variable)
        last_truth = truth_after(source, _EVER[1], old.variable)["time"].values[-1]
        verified = starts[starts + old.parameters["step"].values[0] <= last_truth]
        held = in_period(verified, table.check)
        if held.size == verified.size:
            raise GridcalError(
                f"No start of {table.period} lies before the {table.check} that are kept for the check."
            )
        end = held[0] - selection.duration(method.truth_delay) - _MINUTE
        with job.aside():
            new = fit_into(job, fit.beside("new"), "/".join(map(selection.format_time, (starts[0], end))))
        verdict = _checked(job, table, new, held, truth_after(source, held[0] - _MINUTE, old.variable))
    except StoreUnavailable:
        raise
    except GridcalError as error:
        _record(job, newest, f"the new model was refused. {error}", refused=True)
        job.alarms.append(
            f"{old.variable}: the refit of {selection.format_time(newest)} was refused, and {job.relative(fit.model)} "
            f"goes on serving. {error} Check the training data, [fit] and [refit], then `gridcal run RECIPE --refit`."
        )
        return
    # Other runs may have updated the old model in the meantime. Each copy appears whole or not at all.
    job.model().save(fit.beside("previous"), overwrite=True)
    new.save(fit.model, overwrite=True)
    trained = " to ".join(new.parameters.attrs.get("training_period", ["nothing"]))
    _record(job, newest, f"a new model serves, trained on {trained}. {verdict}")
    Folder(fit.beside("new")).remove_tree("")


def _checked(job: Job, table: Refit, new: Model, starts: np.ndarray, truth: xr.Dataset) -> str:
    """Set the new model against what was issued for starts that it never saw, or else against the raw forecast."""
    arrivals = job.arrivals(new)
    if not (known := np.intersect1d(starts, arrivals.all_starts)).size:
        raise GridcalError(f"It has no forecast for {selection.format_span(starts)}.")
    forecast = calibrated(job, new, arrivals, known)
    issued = _issued(job.recipe.apply.output, forecast, starts)
    rival, name = (arrivals.raw(forecast), "raw") if issued is None else (issued, "issued")
    wanted = int(verify(rival, truth, by=None)["cases"])
    days = verify(forecast, truth, reference=rival, by="day").to_dataframe().query("cases > 0")
    cases, score = days["cases"], days["crps" if "crps" in days else "crps_quantiles"]
    crps, excess = (np.average(own, weights=cases) for own in (score, days["difference"]))
    span = selection.format_span(starts)
    verdict = f"Its CRPS on the starts {span} is {crps:.3g}, against {crps - excess:.3g} as {name}."
    if lost := wanted - cases.sum():
        lacks = f"has no forecast for {lost:,} of the {wanted:,} cases that it was checked on."
        if lost > table.tolerance * wanted:
            raise GridcalError(f"It {lacks}")
        warn(f"The new model {lacks}")
    # A few days at a few stations may favour either by chance.
    if excess > table.tolerance * (crps - excess) and not excess < 2 * days["difference"].sem():
        raise GridcalError(verdict)
    return verdict


def _issued(output: str, forecast: Distribution, starts: np.ndarray) -> Distribution | None:
    """What the output holds of some starts. Refuses a forecast that could not be added to it."""
    if not kind_of(output):
        return None
    stored, mean = open_store(output, kind="calibrated"), forecast.mean()
    if not grids.point_dim(stored):
        grids.match_points(mean, stored, names=("new model", "output"))
    wanted = stored["time"].isin(starts) & ~stored["in_sample"]
    return (
        open_calibrated(stored.isel(time=wanted.values).chunk(time="auto", step=1)) if wanted.any() else None
    )


def _record(job: Job, newest: np.datetime64, outcome: str, *, refused: bool = False) -> None:
    method = str(registry.method(job.recipe.fit.method))
    job.note(
        "refit",
        {"method": method, "last": selection.format_time(newest), "outcome": outcome, "refused": refused},
    )
    job.say(outcome)


def _identity(model: Model) -> str:
    return str(model.parameters.attrs["model_id"])
