"""Open what `gridcal explore` shows."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data import selection
from gridcal.io.open.opening import Source, open_forecast, open_truth
from gridcal.io.stores.identity import kind_of
from gridcal.jobs.inputs import inputs_of, open_systems, systems
from gridcal.model.registry import load
from gridcal.regridding import regrid as regridding
from gridcal.viz.explorer.latest import Latest
from gridcal.viz.explorer.sources import Sources, distribution_of, part_of, variables_of


def latest_of(
    store: str,
    forecast: Sequence[str] | None,
    truth: str | None,
    model: str | None,
    *,
    variable: str | None,
    **options: Any,
) -> Latest:
    """For a calibrated store, or for a recipe's. Forecasts are `[NAME=]PATH` texts."""
    raw: Source | None = systems(forecast) if forecast else None
    observed: Source | None = truth
    health = None
    if store.lower().endswith(".toml"):
        from gridcal.jobs.job import Job, truth_source
        from gridcal.jobs.recipe_file import read_recipe

        recipe = read_recipe(store)
        if not kind_of(store := recipe.apply.output):
            raise GridcalError("The recipe has calibrated nothing yet. Run it first.")
        job = Job(recipe)
        raw, model, health = raw or job.forecasts(), model or recipe.fit.model, job.health_file("page")
        observed = truth or truth_source(recipe.truth, recipe.fit.variable)
    if options["regrid"] and not raw:
        raise GridcalError(
            "--regrid puts the raw forecast on the store's points. Add --forecast, or drop it."
        )
    given = store, raw, observed, model
    opener = partial(_opened, *given, **options)
    return Latest(opener, [given, options["reference"]], variables_of(store), variable, health)


def _opened(
    store: str,
    forecast: Source | None,
    truth: Source | None,
    model: str | None,
    *,
    variable: str | None,
    reference: str | None,
    forecast_variable: str | None,
    period: str | None,
    leads: str | None,
    region: str | None,
    regrid: str | None,
    member: int | None,
    lead: str | None,
    **reading: Any,
) -> Sources:
    """One variable cut to the selection, with whatever else is given."""
    stored = distribution_of(store, variable)
    cases = selection.select(stored._arrays, period=period, leads=leads, region=region)
    fitted = None if model is None else load(part_of(model, stored._name))
    how: Mapping[str, Any] | None = fitted.parameters.attrs.get("regridding") if fitted else None
    how = {"method": regrid} if regrid else how
    raw = truths = None
    if forecast:
        needed = [forecast_variable] if forecast_variable else inputs_of(fitted) if fitted else []
        opened = partial(open_systems, partial(open_forecast, **reading), forecast, apart=bool(how))
        try:
            raw = opened(needed)
        except GridcalError:
            if needed:
                raise
            raw = opened([stored._name])
        if how and not isinstance(raw, xr.Dataset):  # systems on different grids
            raw = open_forecast({name: regridding.regrid(own, cases, **how) for name, own in raw.items()})
            how = {}
    if truth is not None:
        truths = open_truth(truth, variables=stored._name, member=member, lead=lead, **reading)
    return Sources(
        stored._replace(arrays=cases),
        raw,
        truths,
        fitted,
        forecast_variable=forecast_variable,
        regridding=how,
        reference=reference,
    )
