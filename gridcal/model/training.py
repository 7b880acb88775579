"""Open, check and pair everything that a fit needs, before any of it is read."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr

from gridcal._errors import GridcalError, listing, suggestion
from gridcal._version import __version__
from gridcal.data import calendar, pairing, selection, units
from gridcal.data.checks.findings import act_on
from gridcal.data.checks.pairs import check_dates
from gridcal.data.checks.sample import Sample
from gridcal.data.dims import space_coords, space_dims
from gridcal.engine.checking import current_checks
from gridcal.engine.graphs import fingerprint
from gridcal.engine.record import POSITION, Record
from gridcal.io.open.wind import with_wind_speed
from gridcal.model import gathering, stages
from gridcal.model.contract import AcrossLeads, Contract, Needs
from gridcal.model.limits import Sampling, ranges_of
from gridcal.model.related import related

_DESCRIPTION = ("units", "standard_name", "long_name", "cell_methods", "simulated")
_FIRST_METHODS = (
    "raw", "climatology", "decaying", "reforecast", "blend", "analog", "mos", "ekdmos", "reep", "emos", "auto"
)  # fmt: skip
_LONGEST_FILLED = np.timedelta64(31, "D")  # a longer gap between starts may be a period held out for testing


@dataclass(frozen=True)
class Sources:
    """The opened data of a fit."""

    forecast: xr.Dataset
    truth: xr.Dataset
    reforecast: xr.Dataset | None = None
    reforecast_truth: xr.Dataset | None = None
    #: The keywords of `regrid` that put the forecasts on the truth's points, if any did.
    regridding: dict[str, Any] | None = None
    sampling: Sampling = field(default_factory=Sampling, init=False)


@dataclass(frozen=True)
class Training:
    """A method, the cases of its fit, and what the model will record of them."""

    method: Contract
    record: Record
    #: By lead, the last valid time with a truth; NaT where there is none.
    known_until: np.ndarray
    attrs: dict[str, Any]
    #: The limits that the model will hold later data to.
    limits: xr.Dataset

    @property
    def points(self) -> dict[str, xr.Variable]:
        """The model's coordinates in space."""
        final = stages.last(self.method)
        own = {} if final._by_system and not isinstance(final, AcrossLeads) else self.record.positions
        return {**own, **space_coords(self.record.coords)}


def prepare(
    method: Contract,
    sources: Sources,
    *,
    variable: str | None = None,
    forecast_variable: str | None = None,
    leads: str | None = None,
    held_out: np.datetime64 | None = None,
) -> Training:
    """Check and pair the sources. `leads` selects among the leads, after predictors are formed.

    Where periods are `held_out` from some time on, no truth of theirs decides what is left out of training.
    """
    needs, sources = stages.needs(method), _with_wind_speed(sources, [variable, forecast_variable])
    truths = believed(sources.truth, "truth") if stages.learns(method) else sources.truth
    opened = gathering.with_lead_spacing(sources.forecast, needs)
    name, forecast_name = pairing.choose_variable(opened, truths, variable, forecast_variable)
    target = gathering.describe(opened, forecast_name)
    description = {
        key: source[key]
        for source in (target.attrs, truths[name].attrs)
        for key in _DESCRIPTION
        if key in source
    }
    wanted = gathering.variables_of(opened) if needs.predictors is None else needs.predictors
    if needs.predictors is None and isinstance(stages.last(method), AcrossLeads):
        wanted = tuple(sorted(wanted))  # as its coefficients are, which the first format pairs by position
    inputs = {forecast_name: description.get("units")}
    inputs |= {key: gathering.describe(opened, key).attrs.get("units") for key in wanted if key not in inputs}

    opened, _ = pairing.common_points(opened, truths[name])
    record = gathering.gather(
        opened, inputs, gathering.systems_of(opened), gathering.cycles_of(opened), needs
    )
    record = gathering.at_leads(record, selection.select(opened, leads=leads)["step"].values)
    record, times = _verified(method, record, opened, truths, name)
    parts, read, sampled = [(record, times)], [opened, truths], [(opened, truths)]
    if sources.reforecast is not None:
        old_truths = truths if sources.reforecast_truth is None else sources.reforecast_truth
        old_opened = gathering.with_lead_spacing(sources.reforecast, needs)
        old, placed = _reforecast(old_opened, record, opened, needs)
        parts.append(_verified(method, old, placed, old_truths, name))
        sampled.append((placed, old_truths))
        pairing.require_overlap(record.coords.assign_coords(time=parts[1][0].starts), old_truths)
        read += [old_opened, old_truths]
    elif sources.reforecast_truth is not None:
        raise GridcalError("A reforecast truth needs a reforecast: give reforecast= (--reforecast) too.")
    else:
        pairing.require_overlap(record.coords.assign_coords(time=record.starts), truths)
    members = record.members
    samples = [
        _samples(sources, part, *own, name, needs) for (part, _), own in zip(parts, sampled, strict=True)
    ]
    ranges = ranges_of(record, name, samples, held_out)
    record = _joined(record, parts[1][0] if parts[1:] else None, needs).changed(
        bounded=ranges.bounds[0] == 0,
        upper=ranges.bounds[1],
        guard=ranges.guard(record, held_out=held_out is not None),
        positions=_positions(truths[name], opened),
    )
    for stage in method._stages():
        stage._check(record, True)
    if spans_leads := stages.spans_leads(method, record):
        record = record.changed(
            related=related(record.steps, record.cycles, method.truth_delay), with_predictor_spreads=True
        )

    known_until = [calendar.latest(part.valid, known) for part, known in parts]
    starts = np.concatenate([part.starts[_verifies(part, known)] for part, known in parts])
    if not starts.size:
        raise GridcalError(f"The truth's {name} is missing at all of the forecast's valid times.")
    attrs: dict[str, Any] = {
        "method": str(method),
        "settings": stages.settings(method),
        "variable": name,
        "variable_attrs": {key: str(text) for key, text in description.items()},
        "inputs": [list(item) for item in inputs.items()],
        "systems": list(record.systems),
        "space": list(record.space),
        "members": [list(label) for label in members],
        "training_period": [selection.format_time(starts.min()), selection.format_time(starts.max())],
        "known_until": selection.format_time(np.fmax.reduce(np.concatenate(known_until))),
        "truth_source": _source(truths),
        "gridcal_version": __version__,
    }
    if any(stage._needs_bounds(record) for stage in method._stages()):
        attrs["bounds"] = [own for own in ranges.bounds if np.isfinite(own)]
    if record.related:
        attrs["related_leads"] = list(map(selection.format_lead, record.steps))
    if further := stages.further_settings(method):
        attrs["further_settings"] = further
    if spans_leads or "bounds" in attrs or not _known_to_first_format(method, record):
        attrs["gridcal_format"] = 2
    if not needs.truth:
        del attrs["training_period"], attrs["known_until"]
    labels = [(part.starts, dict(part.coords.variables)) for part, _ in parts]
    attrs["model_id"] = fingerprint(attrs, labels, [_edition(data) for data in read])
    attrs |= {"regridding": sources.regridding} if sources.regridding else {}
    limits = ranges.stored(record) if held_out is None else xr.Dataset()
    return Training(
        method, record if needs.forecast else record.changed(fields={}), known_until[0], attrs, limits
    )


def frame(training: Training) -> Any:
    """Equal for trainings on the same sources that can share one reading."""
    record, needs = training.record, stages.needs(training.method)
    parts = [(part.starts.tobytes(), part.members) for part in record.parts]
    alike = needs.lead_spacing, needs.forecast, needs.all_points, training.method.truth_delay
    return record.steps.tobytes(), *alike, *parts


def shared_record(trainings: Sequence[Training]) -> Record:
    """The record that has all that trainings of one `frame` need."""

    def union(parts: Sequence[Record]) -> Record:
        joined: dict[str, Any] = {
            name: {key: own for part in parts for key, own in getattr(part, name).items()}
            for name in ("inputs", "fields", "truths")
        }
        for name in ("with_control", "with_predictor_members", "with_predictor_spreads", "related"):
            joined[name] = max((getattr(part, name) for part in parts), key=bool)
        limits = {key: own for part in parts for key, own in part.guard.limits.items()}
        return replace(parts[0], guard=replace(parts[0].guard, limits=limits), **joined)

    *old, record = map(union, zip(*(training.record.parts for training in trainings), strict=True))
    return replace(record, reforecast=old[0] if old else None)


def observed_on(forecast: xr.Dataset, truths: xr.Dataset, name: str, unit: str | None) -> xr.DataArray:
    """One truth on the forecast's points and in `unit`; NaN at stations that it lacks."""
    truths = with_wind_speed(truths, [name])
    if name not in truths.data_vars:
        raise GridcalError(f"The truth has no variable {name!r}. {suggestion(name, truths.data_vars)}")
    return gathering.placed(units.convert(truths[name], unit), forecast, ("truth", "forecast"))


def known_times(truth: xr.DataArray) -> np.ndarray:
    """The truth's times, less the empty maps at its end."""
    times = truth["time"].values
    return times[times <= gathering.last_known(truth)]


def believed(data: xr.Dataset, source: str) -> xr.Dataset:
    """The data less the times that are likely mistyped, which would carry a running state off with them."""
    times = data["time"].values
    if not current_checks().on or not times.size or not (found := list(check_dates(times, source))):
        return data
    act_on(found)
    return data.sel(time=slice(None, calendar.newest(times)))


def _known_to_first_format(method: Contract, record: Record) -> bool:
    """Whether its readers have all these methods, and can read the predictors, of which none may be static."""
    varying = all("time" in own.labels for own in record.fields.values())
    return varying and all(stage._name in _FIRST_METHODS for stage in method._stages())


def _samples(
    sources: Sources, record: Record, opened: xr.Dataset, truths: xr.Dataset, name: str, needs: Needs
) -> dict[str, list[Sample]]:
    names = {"truth": name} | {f"{other}_truth": other for other in needs.truths if other != name}
    placed = {
        key: observed_on(opened, truths, own, None).transpose("time", *record.space)
        for key, own in names.items()
    }
    return sources.sampling.of(record, opened, placed, reads=needs.forecast and current_checks().on)


def _with_wind_speed(sources: Sources, names: list[str | None]) -> Sources:
    given = {key: data for key, data in vars(sources).items() if isinstance(data, xr.Dataset)}
    made: dict[str, Any] = {key: with_wind_speed(data, names) for key, data in given.items()}
    return sources if all(made[key] is given[key] for key in given) else replace(sources, **made)


def _verified(
    method: Contract, record: Record, opened: xr.Dataset, truths: xr.Dataset, name: str
) -> tuple[Record, np.ndarray]:
    """The record with its truth, less the starts at either end that are of no use; and the truth's times."""
    needs, truth = stages.needs(method), observed_on(opened, truths, name, record.units)
    times = known_times(truth)
    pairing.require_comparable(gathering.as_read(opened, record), truth)
    record = record if needs.forecast else replace(record, starts=_every_day(record.starts))
    useful = _verifies(record, times)
    if stages.learns(method) and times.size:  # it keeps the forecasts that will verify next
        useful |= (record.starts >= times[0]) & (record.starts <= times[-1] + stages.open_for(method))
    rows = np.flatnonzero(useful) if useful.any() else [len(record.starts) - 1]
    record = replace(record, starts=record.starts[rows[0] : rows[-1] + 1])
    others = [observed_on(opened, truths, other, None) for other in needs.truths if other != name]
    return gathering.with_truths(record, truth, others), times


def _positions(truth: xr.DataArray, forecast: xr.Dataset) -> dict[str, xr.Variable]:
    """Where the truth says that the forecast's points lie, if the forecast does not."""
    known, sizes = space_coords(truth), {dim: truth.sizes[dim] for dim in space_dims(truth)}
    wanted = {
        key: known[key].set_dims(sizes) for key in POSITION if key in known and key not in forecast.coords
    }
    maps = {key: xr.DataArray(own.astype(float), known) for key, own in wanted.items()}
    return {key: gathering.placed(own, forecast, ("truth", "forecast")).variable for key, own in maps.items()}


def _verifies(record: Record, times: np.ndarray) -> np.ndarray:
    """Whether each start is valid at one of `times`, at any lead."""
    valid = record.valid
    return np.asarray(
        pd.Index(valid.ravel()).isin(times).reshape(valid.shape).any(1)
    )  # it hashes; NumPy sorts


def _every_day(starts: np.ndarray) -> np.ndarray:
    """The starts, and in each cycle those of the days between them."""
    day, hours, filled = np.timedelta64(1, "D"), calendar.hour(starts), [starts]
    for hour in np.unique(hours):
        own = starts[hours == hour]
        gaps = np.flatnonzero((np.diff(own) > day) & (np.diff(own) <= _LONGEST_FILLED))
        filled += [np.arange(own[at], own[at + 1], day) for at in gaps]
    return np.unique(np.concatenate(filled))


def _reforecast(
    old: xr.Dataset, record: Record, points: xr.Dataset, needs: Needs
) -> tuple[Record, xr.Dataset]:
    """The reforecast's record, and the reforecast on the forecast's points."""
    old = gathering.named_like(old, record.systems)
    if strangers := [name for name in gathering.systems_of(old) if name not in record.systems]:
        example = record.systems[0]
        raise GridcalError(
            f"The reforecast's system ({listing(strangers)}) is none of the forecast's ({listing(record.systems)}). "
            f"Name it: reforecast={{{example!r}: ...}} (--reforecast {example}=PATH)."
        )
    old = gathering.starts_in(old, record.cycles)
    if not old.sizes["time"] or not np.isin(record.steps, old["step"].values).any():
        raise GridcalError("The reforecast shares no cycle, or no lead, with the forecast.")
    old = gathering.placed(old, points, ("reforecast", "forecast")).transpose(..., *record.space)
    held = *gathering.variables_of(old), *old.coords
    # A predictor that only the operational runs have is missing in the reforecast years.
    own = {
        key: attrs.get("units")
        for key, attrs in record.inputs.items()
        if key == record.variable or key.partition("@")[0] in held
    }
    gathered = gathering.at_leads(
        gathering.gather(old, own, record.systems, record.cycles, needs), record.steps
    )
    return replace(gathered, inputs=record.inputs, is_reforecast=True), old


def _joined(record: Record, old: Record | None, needs: Needs) -> Record:
    """The record with its reforecast, and with what the cases say of the two."""
    learnt_from = (old or record).starts
    attrs = {
        "has_reforecast": old is not None,
        "reforecast_lacks_a_system": old is not None and len(record.systems) > 1 and bool(old.lacks()),
        "shortest_lead": record.steps[0],
        "span": (learnt_from[0], learnt_from[-1]),
    }
    if old is not None and not needs.own_reforecast:  # of a start that both have, the forecast counts
        starts = np.setdiff1d(old.starts, record.starts)
        old = replace(old, starts=starts) if starts.size else None
    members = record.members
    if old is not None and needs.members and not needs.distinct_members:
        members = tuple(
            sorted({*members, *old.members}, key=lambda own: (record.systems.index(own[0]), own[1]))
        )
    record = replace(record, reforecast=old).changed(attrs=attrs)
    return record.changed(members=members) if needs.members else record


def _edition(data: xr.Dataset) -> object:
    """The same for data read from the same unchanged files, so that a fit resumes; for derived data, never."""
    sources = sorted({str(array.encoding.get("source", "")) for array in data.values()})
    if "" in sources:
        return uuid4().hex
    paths = [Path(name) for source in sources for name in source.split(", ")]
    files = [path / "zarr.json" if os.path.isdir(path) else path for path in paths]  # noqa: PTH112
    return sources, [file.stat().st_mtime_ns for file in files if os.path.isfile(file)]  # noqa: PTH113


def _source(data: xr.Dataset) -> str:
    source = data.encoding.get("source", "")
    return source if isinstance(source, str) else listing(source)
