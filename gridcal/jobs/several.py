"""Do a job for each variable of a model or store of several. One of a single variable passes through."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

from gridcal._errors import GridcalError, about, listing, warn
from gridcal.distributions.quantiles import open_calibrated
from gridcal.distributions.several import for_each
from gridcal.io.open.opening import Source, open_truth, open_unchunked
from gridcal.io.stores import groups
from gridcal.io.stores.folder import Location
from gridcal.io.stores.transaction import recover
from gridcal.jobs.apply import Applied, apply
from gridcal.jobs.export import Exported, export, format_of
from gridcal.jobs.inputs import Forecasts, inputs_of, open_systems, open_with, systems
from gridcal.jobs.recipe import READING_KEYS
from gridcal.jobs.update import Updated, update
from gridcal.model import registry
from gridcal.model.agreement import limit_of
from gridcal.model.loading import load
from gridcal.model.method import Method
from gridcal.model.several import Models
from gridcal.model.stages import learns


def names_in(variable: str | None) -> list[str] | None:
    """The names in `--variable t2m,d2m`. None if there is no comma."""
    if variable is None or "," not in variable:
        return None
    return groups.checked(name.strip() for name in variable.split(",") if name.strip())


def by_name(items: Sequence[str] | None, names: Sequence[str], option: str) -> dict[str, list[str]]:
    """By variable, the values among `NAME=VALUE` items. A plain value goes with the name before it."""
    found: dict[str, list[str]] = {}
    name = names[0] if len(names) == 1 else None
    for item in items or ():
        first, equals, value = (part.strip() for part in item.partition("="))
        name = first if equals else name
        if name is None:
            raise GridcalError(f"With several variables, say whose each is: {option} {names[0]}={item}")
        found.setdefault(name, []).append(value if equals else first)
    for_each(found, names, option)
    return found


def one_by_name(items: Sequence[str] | None, names: Sequence[str], option: str) -> dict[str, str]:
    """As `by_name`, with one value for each."""
    found = by_name(items, names, option)
    if twice := [name for name, values in found.items() if len(values) > 1]:
        raise GridcalError(
            f"{option} has more than one value for {listing(twice)}. Write NAME=VALUE for each."
        )
    return {name: values[0] for name, values in found.items()}


def methods_for(
    names: Sequence[str] | None, method: str, others: Sequence[str] | None
) -> Method | dict[str, Method]:
    """The method of a single variable; or that of each of several, with `NAME=METHOD` texts for the exceptions."""
    if not names:
        if others:
            raise GridcalError("--method is for one of several variables. Name them: --variable t2m,tp")
        return registry.method(method)
    own = one_by_name(others, names, "--method")
    return {name: registry.method(own.get(name, method)) for name in names}


def apply_each(
    model: Location,
    forecast: Forecasts,
    store: Location,
    *,
    variable: str | None = None,
    thresholds: Sequence[str] | None = None,
    **options: Any,
) -> Iterator[Applied]:
    """`apply` for the variables that `variable` names, or for all. The forecast and the truth are opened once."""
    models = load(model)
    if not isinstance(models, Models):
        yield apply(models, forecast, store, variable=variable, thresholds=thresholds, **options)
        return
    names = list(map(str, groups.parts(model, names_in(f"{variable or ','.join(models)},"))))
    given = by_name(thresholds, names, "--thresholds")
    reading = {key: options.pop(key, None) for key in READING_KEYS}
    needed = list(dict.fromkeys(name for own in models.values() for name in inputs_of(own)))
    opened = open_systems(partial(open_unchunked, **reading), systems(forecast), needed, apart=True)
    if options.get("truth") is not None:
        reading |= {key: options.pop(key, None) for key in ("member", "lead")}
        options["truth"] = open_with(partial(open_truth, **reading), options["truth"], list(models))
    limits = {name: other for name in models if (other := limit_of(name, models))}
    options["limits"] = dict.fromkeys(limits[name] for name in names if name in limits)
    with groups.writing(store, "calibrated", names, overwrite=options.get("overwrite", False)):
        for name in sorted(names, key=limits.__contains__):
            limit, own = models.get(limits.get(name, "")), groups.below(store, name)
            with about(name):
                applied = apply(models[name], opened, own, limit=limit, thresholds=given.get(name), **options)
            behind = [other for other in groups.variables_in(store) if limits.get(other) == name]
            if applied.written.replaced and set(behind) - set(names):
                warn(f"{listing(behind)} may no longer agree with {name}. Apply the model to that as well.")
            yield applied


def update_each(
    path: Location,
    forecast: Forecasts | None,
    truth: Source | None,
    *,
    reset: list[str] | None,
    **reading: Any,
) -> Iterator[tuple[str | None, Updated]]:
    """`update` for each variable. A reset passes over those that have no running state, if any other has."""
    if not groups.variables_in(path):
        yield None, update(path, forecast, truth, reset=reset, **reading)
        return
    parts = groups.parts(path)
    for own in parts.values():
        recover(own, kind="model")
    models = load(path)
    assert isinstance(models, Models)
    running = [name for name, model in models.items() if learns(model.method)]
    for name in running if reset and running else models:
        with about(name):
            updated = update(parts[name], forecast, truth, reset=reset, **reading)
        yield name, updated


def export_each(
    store: Location,
    output: str,
    *,
    variable: str | None = None,
    thresholds: Sequence[str] | None = None,
    **options: Any,
) -> Exported:
    """`export` for the variables that `variable` names, or for all: each to its own files, or all to one Zarr store."""
    parts = groups.parts(store, (variable and names_in(f"{variable},")) or None)
    if None in parts:
        if variable is not None:
            open_calibrated(store, variable=variable)
        return export(store, output, thresholds=thresholds, **options)
    names, done = list(map(str, parts)), Exported()
    given = by_name(thresholds, names, "--thresholds")
    together = format_of(output, options.get("format")) == "zarr" and len(names) > 1
    if len(names) > 1 and not together and "{variable}" not in output:
        raise GridcalError(
            f"Each of {listing(names)} needs its own file. Put {{variable}} in the name, or choose one with --variable."
        )
    if len(names) > 1 and options.get("parameter"):
        raise GridcalError("--parameter says what one variable is. Choose that with --variable.")
    overwrite = options.get("overwrite", False)
    with groups.writing(output, "calibrated", names, overwrite=overwrite) if together else nullcontext():
        for name in names:
            with about(name):
                target = groups.below(output, name) if together else output
                formats: dict[str, Any] = {"format": "zarr"} if together else {}
                own = export(parts[name], target, thresholds=given.get(name), **options | formats)
            done = Exported(**{key: value + vars(own)[key] for key, value in vars(done).items()})
    return done
