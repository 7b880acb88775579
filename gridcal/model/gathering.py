"""From what a user opened to a `Record`: the variables, systems, units and points that a method needs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from gridcal._errors import GridcalError, suggestion
from gridcal.data import calendar, grids, leads, pairing, units
from gridcal.data.dims import SUMMARIES, UNNAMED, space_coords, space_dims, stem
from gridcal.data.places import in_metres
from gridcal.data.selection import duration, format_lead
from gridcal.engine.chunking import in_chunks
from gridcal.engine.reading import Reader
from gridcal.engine.record import MOMENTS, Field, Record
from gridcal.model.contract import Needs

T = TypeVar("T", xr.Dataset, xr.DataArray)

# What cases hold under these names is not a predictor.
_TAKEN = {*MOMENTS, "members", "control", "truth", "refused", "reforecast", "point", "case"}


def systems_of(forecast: xr.Dataset) -> tuple[str, ...]:
    """The systems of an opened forecast, in its order."""
    labels = (
        label for key in ("source", "system") if key in forecast.coords for label in forecast[key].values
    )
    return tuple(dict.fromkeys(map(str, labels))) or (UNNAMED,)


def cycles_of(forecast: xr.Dataset) -> tuple[int, ...]:
    return tuple(np.unique(calendar.hour(forecast["time"].values)).tolist())


def variables_of(forecast: xr.Dataset) -> tuple[str, ...]:
    """The forecast's variables, with summaries under their stem."""
    names = (str(name) if "number" in array.dims else stem(str(name)) for name, array in forecast.items())
    return tuple(name for name in dict.fromkeys(names) if _forms(forecast, name).keys() - {"_sd"})


def describe(forecast: xr.Dataset, predictor: str) -> xr.DataArray:
    """The array whose attributes describe a predictor."""
    name = leads.split_offset(predictor)[0]
    forms = _forms(forecast, name)
    if not forms.keys() - {"_sd"}:
        raise GridcalError(
            f"The forecast has no variable {name!r}. {suggestion(name, variables_of(forecast))}"
        )
    return next(iter(forms.values()))


def named_like(forecast: xr.Dataset, systems: Sequence[str]) -> xr.Dataset:
    """A lone system under the other side's name for it, where one of the two has no name."""
    own = systems_of(forecast)
    if len(own) != 1 or len(systems) != 1 or UNNAMED not in (*own, *systems):
        return forecast
    keys = [key for key in ("system", "source") if key in forecast.coords] or ["system"]
    dims = {key: forecast[key].dims if key in forecast.coords else (key,) for key in keys}
    return forecast.assign_coords(
        {key: (dim, list(systems) * forecast.sizes.get(dim[0], 1)) for key, dim in dims.items()}
    )


def gather(
    forecast: xr.Dataset,
    inputs: Mapping[str, str | None],
    systems: Sequence[str],
    cycles: Sequence[int],
    needs: Needs,
) -> Record:
    """The `inputs` (name and units; the first is the variable to calibrate) of `systems`, as a record without truth."""
    own, space = systems_of(forecast), space_dims(forecast)
    indexes = {
        dim: forecast.indexes[dim] for dim in ("time", "step", "system", "source") if dim in forecast.dims
    }
    if "number" in forecast.dims:
        pairs = zip(map(str, forecast["system"].values), forecast["member"].values.tolist(), strict=True)
        indexes["number"] = pd.Index(list(pairs), tupleize_cols=False)
    fields, described = {}, {}
    for predictor, unit in inputs.items():
        if predictor != next(iter(inputs)) and predictor in _TAKEN:
            raise GridcalError(f"A predictor cannot be called {predictor!r}. Rename it, or leave it out.")
        attrs = describe(forecast, predictor).attrs
        described[predictor] = attrs | ({} if unit is None else {"units": unit})
        name, offset = leads.split_offset(predictor)
        if not np.isin(forecast["step"].values + offset, forecast["step"].values).any():
            raise GridcalError(
                f"The forecast has no two leads {format_lead(abs(offset))} apart, as {predictor!r} needs."
            )
        for suffix, array in _forms(forecast, name).items():
            labels = {dim: index for dim, index in indexes.items() if dim in array.dims}
            labels |= {"step": labels["step"] - offset} if "step" in labels else {}
            conversion = units.conversion_of(array.name, array.attrs.get("units"), unit)
            # Each system has its own summaries, whereas a plain predictor serves all.
            owner = own[0] if suffix and len(own) == 1 else None
            variable = array.variable.transpose("time", "step", ..., *space, missing_dims="ignore")
            fields[predictor + suffix] = Field(Reader(variable), labels, conversion, owner)
    coords = {key: coord.variable for key, coord in forecast.coords.items() if _describes_cases(key, coord)}
    members = [pair for pair in indexes.get("number", ()) if pair[0] in systems]
    return Record(
        variable=next(iter(inputs)),
        inputs=described,
        fields=fields,
        starts=forecast["time"].values,
        steps=forecast["step"].values,
        cycles=tuple(cycles),
        systems=tuple(systems),
        members=tuple(members),
        space={dim: forecast.sizes[dim] for dim in space},
        coords=xr.Dataset(coords=coords),
        with_control=needs.control,
        with_predictor_members=needs.predictor_members,
    )


def as_read(opened: xr.Dataset, record: Record) -> xr.DataArray:
    """The forecast's variable at those of the record's leads that it has, lazily and in the record's units."""
    array = describe(opened, record.variable).isel(
        step=_positions(np.isin(opened["step"].values, record.steps))
    )
    if array.attrs.get("units") == record.units:
        return array
    return units.convert(in_chunks(array.to_dataset())[array.name], record.units)


def at_leads(record: Record, steps: np.ndarray) -> Record:
    """The record at these leads, which it need not have."""
    return record.changed(steps=steps, coords=record.coords.reindex(step=steps))


def with_truths(record: Record, truth: xr.DataArray, others: Sequence[xr.DataArray] = ()) -> Record:
    """The record with its truths, which are on the forecast's points already."""
    truths = {}
    for key, name, observed in [
        ("truth", record.variable, truth),
        *((f"{o.name}_truth", o.name, o) for o in others),
    ]:
        like = record.coords.assign_coords(time=record.starts)
        if f"{name}_interval" in like.coords:
            like = like.assign_coords({f"{observed.name}_interval": like[f"{name}_interval"].variable})
        pairing.require_same_intervals(observed, like)
        variable = observed.variable.transpose("time", *record.space)
        truths[key] = Field(Reader(variable), {"time": observed.indexes["time"]})
    return replace(record, truths=truths)


def with_lead_spacing(forecast: xr.Dataset, needs: Needs) -> xr.Dataset:
    """The forecast with the leads that a method adds."""
    if needs.lead_spacing is None or not duration(needs.lead_spacing):
        return forecast
    return leads.interpolated(in_chunks(forecast), duration(needs.lead_spacing))


def placed(data: T, to: xr.Dataset | xr.DataArray, names: tuple[str, str]) -> T:
    """`data` on the points of `to`. It may have more points; stations that it lacks become NaN."""
    data = grids.with_dims_of(data, to)
    dim = grids.point_dim(to)
    if dim and dim == grids.point_dim(data):
        rows = grids.find_in_list(data, to, names=names)
        if (rows < 0).any() and (rows >= 0).any():
            padded = data.isel({dim: rows}).where(xr.DataArray(rows >= 0, dims=dim))
            return padded.reset_coords(
                [key for key, c in padded.coords.items() if c.dims == (dim,) and key != dim], drop=True
            ).assign_coords(space_coords(to))
    return grids.match_points(data, to, names=names, subset=True)


def last_known(truth: xr.DataArray) -> np.datetime64:
    """The last time at which the truth has any value, reading from the end."""
    end, length = truth.sizes["time"], 1
    while end > 0:
        tail = truth.isel(time=slice(max(end - length, 0), end))
        present = tail.notnull().any(space_dims(tail)).values
        if present.any():
            return tail["time"].values[present][-1]
        end, length = end - length, min(8 * length, 4096)
    return np.datetime64("NaT", "ns")


def starts_in(forecast: xr.Dataset, cycles: Sequence[int]) -> xr.Dataset:
    """The starts of some cycles."""
    return forecast.isel(time=_positions(np.isin(calendar.hour(forecast["time"].values), cycles)))


def _positions(chosen: np.ndarray) -> slice | np.ndarray:
    return grids.as_slice(np.flatnonzero(chosen)) if chosen.any() else slice(0, 0)


def _forms(forecast: xr.Dataset, name: str) -> dict[str, xr.DataArray]:
    if name in space_coords(forecast) and forecast[name].dtype.kind in "fiub":  # a static field
        sizes = {dim: forecast.sizes[dim] for dim in space_dims(forecast)}
        field = forecast.variables[name]
        if name == "elevation":
            field = xr.Variable(field.dims, in_metres(field.values, field.attrs.get("units")), {"units": "m"})
        return {"": xr.DataArray(field.astype(np.float32).set_dims(sizes), name=name)}
    return {
        suffix: forecast[name + suffix] for suffix in ("", *SUMMARIES) if name + suffix in forecast.data_vars
    }


def _describes_cases(key: object, coord: xr.DataArray) -> bool:
    by_system = {"number", "system", "source"} & set(coord.dims)
    return key == "step" or not (by_system or "time" in coord.dims)
