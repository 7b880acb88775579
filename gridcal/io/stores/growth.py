"""What archives and calibrated stores share as they grow: labels, points and intervals."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data.dims import space_dims
from gridcal.data.grids import match_points
from gridcal.data.intervals import labelling
from gridcal.data.selection import format_lead
from gridcal.io.stores.layout import padded
from gridcal.io.stores.transaction import Transaction

_LABEL_ATTRS = {
    "time": {"standard_name": "forecast_reference_time", "long_name": "start of the forecast"},
    "step": {"standard_name": "forecast_period", "long_name": "lead time"},
    "number": {"standard_name": "realization", "long_name": "ensemble member"},
}
_VALID_TIME_ATTRS = {"standard_name": "time", "long_name": "valid time"}
_LABEL_DTYPES = {"time": "datetime64[ns]", "step": "timedelta64[ns]", "number": "int64"}


class Growth:
    """Gives incoming labels their places in a store. New ones go to the end, in ascending order.

    Attributes
    ----------
    labels
        For each growing dimension, all labels in disk order.
    slots
        For each growing dimension, the position of each incoming label.
    """

    def __init__(self, transaction: Transaction, data: xr.Dataset, dims: Iterable[str]) -> None:
        self._transaction = transaction
        self.labels: dict[str, np.ndarray] = {}
        self.slots: dict[str, np.ndarray] = {}
        for dim in dims:
            incoming = _checked_labels(data, dim)
            stored = transaction.read(dim)
            old = incoming[:0] if stored is None else stored.values
            self.labels[dim] = labels = np.concatenate([old, np.setdiff1d(incoming, old)])
            self.slots[dim] = pd.Index(labels).get_indexer(pd.Index(incoming))
            attrs = _VALID_TIME_ATTRS if transaction.manifest.kind == "truth" else _LABEL_ATTRS[dim]
            transaction.put_labels(dim, xr.Variable(dim, labels, attrs))
        for name, layout in list(transaction.manifest.arrays.items()):
            if layout.field_dims:
                transaction.add(layout.grown(self.sizes))
            elif name.endswith("_interval") and len(layout.dims) == 1 and layout.dims[0] in self.labels:
                values = self.along(name, layout.dims[0], np.timedelta64("NaT", "ns"))
                transaction.put_labels(name, xr.Variable(layout.dims, values, layout.attrs))

    @property
    def sizes(self) -> dict[str, int]:
        return {dim: len(labels) for dim, labels in self.labels.items()}

    def along(self, name: str, dim: str, fill: Any) -> np.ndarray:
        """A stored coordinate along `dim`, with `fill` at the new labels."""
        stored = self._transaction.read(name)
        values = np.full(0, fill) if stored is None else stored.values
        return padded(values, self.labels[dim].shape, fill)

    def put_valid_time(self) -> None:
        valid = self.labels["time"][:, None] + self.labels["step"]
        self._transaction.put_labels("valid_time", xr.Variable(("time", "step"), valid, _VALID_TIME_ATTRS))

    def put_interval(self, data: xr.Dataset, variable: str, dim: str) -> None:
        """Record the intervals that a variable's fields cover. Refuses others than those recorded."""
        name = f"{variable}_interval"
        if name not in data.coords:
            return
        incoming = data[name].variable.set_dims({dim: data.sizes[dim]}).values.astype("timedelta64[ns]")
        intervals = self.along(name, dim, np.timedelta64("NaT", "ns"))
        stored = intervals[self.slots[dim]]
        for i in np.flatnonzero((stored != incoming) & ~np.isnat(stored) & ~np.isnat(incoming)):
            where = self.describe({dim: self.slots[dim][i]})
            raise GridcalError(
                f"{self._transaction.folder.name} holds {variable} at {where} "
                f"over an interval of {format_lead(stored[i])}, but the new fields cover "
                f"{format_lead(incoming[i])}. Put them in a store of their own."
            )
        intervals[self.slots[dim]] = np.where(np.isnat(incoming), stored, incoming)
        self._transaction.put_labels(name, xr.Variable(dim, intervals, data[name].attrs))

    def describe(self, position: Mapping[str, int]) -> str:
        """Name a field by its position in the store, as in 'start 2020-01-01T06:00, lead 24h, member 3'."""
        words = []
        for dim in filter(position.__contains__, self.labels):
            label = self.labels[dim][position[dim]]
            if dim == "time":
                word = "time" if self._transaction.manifest.kind == "truth" else "start"
                words.append(f"{word} {np.datetime_as_string(label, 'm')}")
            else:
                words.append(f"lead {format_lead(label)}" if dim == "step" else f"member {label}")
        return ", ".join(words)


def on_stored_points(transaction: Transaction, data: xr.Dataset, stored: xr.Dataset | None) -> xr.Dataset:
    """`data` on the store's points, in their order. A new store takes the points of `data`."""
    if stored is not None:
        return match_points(data, stored, names=("new data", f"store {transaction.folder.name}"))
    space = set(space_dims(data))
    for name, coordinate in data.coords.items():
        if set(coordinate.dims) <= space and name not in (*_LABEL_ATTRS, "valid_time"):
            transaction.put_labels(str(name), coordinate.variable)
    return data


def require_same_statistic(store: str, name: str, stored: Mapping[Any, Any], new: Mapping[Any, Any]) -> None:
    """Refuse to mix sums, maxima, instants and so on in one variable, going by their attributes."""
    before, now = (attrs.get("cell_methods", "time: point") + labelling(attrs) for attrs in (stored, new))
    if before != now:
        raise GridcalError(
            f"{store} holds {name} as {before!r}, but the new fields are {now!r}. "
            "Put them in a store of their own."
        )


def _checked_labels(data: xr.Dataset, dim: str) -> np.ndarray:
    dtype = np.dtype(_LABEL_DTYPES[dim])
    values = data[dim].values
    if dim not in data.coords or not values.size:
        raise GridcalError(f"There is nothing to store: the data have no labels along {dim}.")
    is_whole = dim == "number" and values.dtype.kind in "uf" and not (values % 1).any()
    if not (values.dtype.kind == dtype.kind or is_whole) or pd.isna(values).any():
        raise GridcalError(f"Every label along {dim} must be a {dtype.name}, but they begin {values[:3]}.")
    if len(np.unique(values)) < len(values):
        raise GridcalError(f"The data repeat a label along {dim}. Keep one of each.")
    return values.astype(dtype)
