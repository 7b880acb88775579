"""What a fit learns of the range of its data, and how a model keeps that for the data that come later."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from gridcal.data import quantities, units
from gridcal.data.checks.findings import Finding, act_on
from gridcal.data.checks.limits import Limits, Variable, bounds_of
from gridcal.data.checks.pairs import check_pairs, sample_pairs
from gridcal.data.checks.sample import HOUR, Sample, place_of, sample_forecast, sample_truth
from gridcal.data.checks.values import least_members
from gridcal.data.leads import split_offset
from gridcal.data.quantities import Range
from gridcal.engine.checking import Guard, current_checks
from gridcal.engine.record import Record
from gridcal.model.parameters import Parameter

#: The dimension of a model's limits.
CHECKED = "checked"
LIMITS = {
    "low_limit": Parameter("least value that is believed", (CHECKED,), elsewhere="least"),
    "high_limit": Parameter("greatest value that is believed", (CHECKED,), elsewhere="greatest"),
}


@dataclass(frozen=True)
class Sampling:
    """The samples of some sources, which all the methods that are fitted to them share."""

    _samples: dict[Any, list[Sample]] = field(default_factory=dict)
    _errors: dict[Any, list[Finding]] = field(default_factory=dict)

    def of(
        self, record: Record, opened: xr.Dataset, truths: Mapping[str, xr.DataArray], *, reads: bool
    ) -> dict[str, list[Sample]]:
        """Samples of all that a record holds, once they have shown that forecast and truth mean the same."""
        part, name, samples = record.is_reforecast, record.variable, self._samples
        if reads and (key := (part, name)) not in self._errors:
            used = opened.sel(time=slice(*record.starts[[0, -1]]))
            used = used.isel(step=np.flatnonzero(np.isin(used["step"].values, record.steps)))
            systems = sample_pairs(used, name, truths["truth"])
            samples[key] = [pairs.forecast for pairs in systems.values()]
            samples[part, "truth"] = [next(iter(systems.values())).truth]
            found = check_pairs(systems)
            self._errors[key] = [finding for finding in found if finding.severity == "error"]
            act_on(found)
        act_on(self._errors.get((part, name), ()))
        varying = {name for name, own in record.fields.items() if "time" in own.labels}
        inputs = [own for own in record.inputs if reads and {own, f"{own}_mean"} & varying]
        for own in inputs:
            if (part, own) not in samples:
                samples[part, own] = list(sample_forecast(opened, split_offset(own)[0]).values())
        for own, truth in truths.items():
            if (part, own) not in samples:
                samples[part, own] = [sample_truth(truth)]
        return {own: samples[part, own] for own in (*truths, *inputs)}


@dataclass(frozen=True)
class Ranges:
    """Where the variable's distribution ends; and the limits of each field."""

    bounds: Range
    limits: Mapping[str, Limits]

    def guard(self, record: Record, *, held_out: bool) -> Guard:
        """For reading the record. Periods that are `held_out` are later data to their limits."""
        limits = {name: own.later if held_out else own for name, own in self.limits.items()}
        return Guard(limits, place_of(record.coords, record.space))

    def stored(self, record: Record) -> xr.Dataset:
        """The limits as a model keeps them."""
        if not self.limits:
            return xr.Dataset()
        ends = np.stack([own.later.on(record.points) for own in self.limits.values()], axis=1)
        return xr.Dataset(
            {
                name: (
                    (CHECKED, *record.space),
                    values.reshape(-1, *record.space.values()),
                    {"long_name": own.long_name},
                )
                for (name, own), values in zip(LIMITS.items(), ends, strict=True)
            },
            {CHECKED: list(self.limits)},
        )


def ranges_of(
    record: Record, name: str, parts: Sequence[Mapping[str, list[Sample]]], held_out: np.datetime64 | None
) -> Ranges:
    """From the samples of each part of a record, whose truth is called `name`."""
    samples = {
        own: [*found, *(old.without(found[0].times) for part in parts[1:] for old in part.get(own, ()))]
        for own, found in parts[0].items()
    }
    variables = {own: found[0].variable for own, found in samples.items()}
    pair = [own for own in ("truth", record.variable) if own in variables]
    hours = max(variables[own].hours or 0 for own in pair) or None
    for own in pair:
        variables[own] = replace(
            variables[own], attrs={**variables[own].attrs, "units": record.units}, hours=hours
        )
    truth, forecast = variables["truth"], variables.get(record.variable)
    records = {
        own: _record(found, variables[own], None if own in record.inputs else held_out)
        for own, found in samples.items()
    }
    seen, widening = records["truth"][0], dict.fromkeys(records, 1.0)
    if not len(seen):  # all of it is held out in turn, so the forecasts' record stands in
        seen = _record(samples["truth"], truth, None)[0]
        if forecast and (name == record.variable or truth.quantity):
            records["truth"], widening["truth"] = records[record.variable], 2.0
    if forecast and forecast.quantity and forecast.quantity.skewed:
        widening[record.variable] = 0.5  # a model's cloudbursts are means over its cells
    limits = {
        own: Limits.of_record(variables[own], *records[own], widening=widening[own])
        for own in (records if current_checks().on else ())
    }
    bounds = bounds_of(truth, seen)
    named = quantities.is_bounded(record.variable, {**record.inputs[record.variable], "units": None})
    if bounds[0] != 0 and not truth.quantity and named:
        bounds = 0.0, math.inf
    return Ranges(bounds, limits)


def guarded(record: Record, parameters: xr.Dataset) -> Record:
    """The record under the limits of a model on its points; the catalogue's, if the model has none."""
    attrs = parameters.attrs
    if "bounds" in attrs:
        record = replace(record, bounded=True, upper=float([*attrs["bounds"], math.inf][1]))
    if not current_checks().on:
        return record
    interval = parameters["interval"].values / HOUR if "interval" in parameters.coords else 0
    hours = float(np.fmax.reduce(np.ravel(interval), initial=0)) or None
    variables = {
        name: Variable(name, own, hours if name == record.variable else None).within(
            record.steps.max() / HOUR
        )
        for name, own in record.inputs.items()
    } | {"truth": Variable(attrs["variable"], attrs["variable_attrs"], hours)}
    limits = {name: Limits.of_catalogue(own) for name, own in variables.items()}
    if CHECKED in parameters.dims:
        low, high = (parameters.variables[name].transpose(CHECKED, *record.space).values for name in LIMITS)
        for row, name in enumerate(parameters[CHECKED].values.tolist()):
            limits[name] = Limits(
                variables.get(name, Variable(name, {})), low[row].ravel(), high[row].ravel()
            )
    owners = [system for system, _ in attrs["members"]]
    least = least_members(min(map(owners.count, owners), default=0))
    guard = Guard(limits, place_of(record.coords, record.space))
    return replace(record, guard=guard, attrs={**record.attrs, "least_members": least})


def _record(
    samples: Sequence[Sample], variable: Variable, before: np.datetime64 | None
) -> tuple[np.ndarray, np.ndarray]:
    """The samples' maps before a time, in the variable's units, and their times."""
    maps, times = [], []
    for sample in samples:
        values, valid = sample.record(before)
        scale, offset = units.conversion(sample.variable.units, variable.units)
        maps.append(values if (scale, offset) == (1, 0) else values * np.float32(scale) + np.float32(offset))
        times.append(valid)
    return maps[0] if len(maps) == 1 else np.concatenate(maps), np.concatenate(times)
