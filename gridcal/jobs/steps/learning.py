"""The steps that keep the model: fit the first, and update it."""

from gridcal._errors import GridcalError, listing
from gridcal.io.stores import groups
from gridcal.io.stores.folder import Folder
from gridcal.io.stores.manifest import ROOT
from gridcal.io.stores.transaction import recover
from gridcal.io.urls import without_credentials
from gridcal.jobs.fit import fit
from gridcal.jobs.inputs import training_data
from gridcal.jobs.job import Job, fingerprints, for_each_variable, truth_source
from gridcal.jobs.update import update
from gridcal.model import registry
from gridcal.model.model import Model
from gridcal.model.stages import learns


@for_each_variable
def fit_if_absent(job: Job) -> None:
    """Fit the model if there is none. One that is there must be of the recipe's method, or await a refit."""
    recipe, table = job.recipe, job.recipe.fit
    method, name = registry.method(table.method), without_credentials(table.model)
    if not job.dry_run:
        recover(table.model, kind="model")
    if Folder(table.model).exists(ROOT):
        model = job.model()
        held = f"{model.method} for {model.variable}"
        mismatch = (
            f"{name} is {held}, but the recipe asks for {method} for {table.variable or model.variable}."
        )
        if table.variable not in (None, model.variable):
            raise GridcalError(f"{mismatch} Give fit.model and apply.output new paths.")
        if model.method != method and not job.request and job.recall("refit").get("method") != str(method):
            raise GridcalError(f"{mismatch} To change it: gridcal run RECIPE --refit")
        job.say(
            f"the model exists: {held}" + f", until a refit with {method} passes" * (model.method != method)
        )
        return
    if job.interrupted:  # a model is fitted only once, so it must not make do with a part
        job.say(f"waits for the rest of {listing(job.interrupted)}, whose server failed")
        job.whole.waits = True
        return
    for key, archive in recipe.archives().items():
        if archive.is_fed and archive.archive not in job.outdated and not Folder(archive.archive).exists():
            how, check = ("fetched", "period") if archive.fetch else ("ingested", "files")
            raise GridcalError(
                f"There are no data to fit on: no file of [{key}] could be {how}. Check {key}.{check}."
            )
    if job.dry_run:
        job.say(f"would fit {method} on {table.period or 'all starts'}, into {name}")
        job.outdated.add(table.model)
        return
    job.say(f"fitted {method} for {fit_into(job, table.model, table.period).variable}")


def fit_into(job: Job, store: str, period: str | None) -> Model:
    """Fit the recipe's method on the starts of a period."""
    recipe, table = job.recipe, job.recipe.fit
    truth, old_truth = recipe.truth, recipe.reforecast_truth
    data = training_data(
        job.forecasts(),
        truth_source(truth, table.variable),
        reforecast={system: old.archive for system, old in recipe.reforecast.items()} or None,
        reforecast_truth=None if old_truth is None else truth_source(old_truth, table.variable),
        period=period,
        **table.model_dump(include={"region", "regrid", "lapse_rate", "variable", "forecast_variable"}),
    )
    options = table.model_dump(include={"variable", "forecast_variable", "leads"})
    if job.variable:  # briefly, since other runs go on during a refit
        with groups.writing(job.whole.recipe.fit.model, "model", list(job.whole.recipe.variables)):
            pass
    return fit(table.method, data, store, overwrite=store != table.model, **options)


@for_each_variable
def update_model(job: Job) -> None:
    """Teach the model what has verified, unless no store has changed since it last learnt."""
    path, truth = job.recipe.fit.model, job.recipe.truth
    method = registry.method(job.recipe.fit.method) if path in job.outdated else job.model().method
    if not learns(method):
        job.say("nothing to learn: the method has no running state")
        return
    inputs = fingerprints(*job.inputs())

    def stores() -> list[str] | None:
        return inputs and [*inputs, *(fingerprints(path) or ())]

    if not job.outdated & {path, *job.inputs()} and inputs and stores() == job.recall("update").get("stores"):
        job.say("nothing new")
    elif job.dry_run:
        job.say("would learn from the cases that have verified")
    else:
        job.say(str(update(path, job.forecasts(), truth_source(truth, job.recipe.fit.variable))))
        job.note("update", {"stores": stores()})
