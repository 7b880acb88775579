"""Read the members once: their moments, and the truth, then serve every method and fold."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import dask
import dask.array as da
import xarray as xr

from gridcal.methods.cases import MOMENTS, Cases


@dataclass(frozen=True)
class HeldCases(Cases):
    """Cases whose moments lie in the forecast beside the members, so that a selection takes them along."""

    def moments(self, name: str | None = None) -> xr.Dataset:
        name = name or self.variable
        if _key(name, "mean") not in self.forecast:
            return super().moments(name)
        moments = {key: self.forecast.variables[_key(name, key)] for key in MOMENTS}
        if name == self.variable and self.bias is not None:
            moments["mean"] = moments["mean"] - self.bias.variable
        return xr.Dataset(moments)


def reduced_bytes(cases: Cases) -> int:
    """About what `held` keeps in memory."""
    own = cases.observed.size * (4 + 10 * len(cases.systems) * len(cases.inputs))
    return own + (reduced_bytes(cases.reforecast) if cases.reforecast else 0)


def held(records: Sequence[Cases], with_moments: Sequence[bool], *, in_memory: bool = True) -> list[Cases]:
    """The records with their moments and truths, which are computed together if they are to be `in_memory`."""
    arrays: dict[str, da.Array] = {}
    makers = [_maker(cases, wanted, arrays) for cases, wanted in zip(records, with_moments, strict=True)]
    if in_memory:
        arrays = dict(zip(arrays, dask.persist(*arrays.values()), strict=True))
    return [make(arrays) for make in makers]


def _maker(cases: Cases, with_moments: bool, arrays: dict[str, da.Array]) -> Callable[[Mapping], Cases]:
    """Add what the cases need to `arrays`, in which records share equal ones; later, take it from there."""

    def noted(array: xr.DataArray) -> xr.Variable:
        # A fit wants all the starts of some points, so the regrouping is done here, once.
        variable = array.variable.chunk({"time": -1, cases.space[0]: "auto"})
        arrays[variable.data.name] = variable.data
        return variable

    names = cases.inputs if with_moments else ()
    moments = {_key(name, key): noted(array) for name in names for key, array in cases.moments(name).items()}
    truth, companions = noted(cases.observed), {name: noted(own) for name, own in cases.companions.items()}
    old = cases.reforecast and _maker(cases.reforecast, with_moments, arrays)

    def make(ready: Mapping[str, Any]) -> Cases:
        def taken(variable: xr.Variable) -> xr.DataArray:
            return xr.DataArray(variable.copy(deep=False, data=ready[variable.data.name]))

        own: dict[str, Any] = {field.name: getattr(cases, field.name) for field in fields(cases)} | {
            "forecast": cases.forecast.assign({name: taken(array) for name, array in moments.items()}),
            "truth": taken(truth),
            "companions": {name: taken(array) for name, array in companions.items()},
            "reforecast": old and old(ready),
        }
        return HeldCases(**own)

    return make


def _key(name: str, moment: object) -> str:
    return f"{moment} of {name}"
