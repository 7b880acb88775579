"""Model stores, written lead by lead."""

import json
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from gridcal._errors import GridcalError, listing, warn
from gridcal.data.selection import format_lead
from gridcal.engine.graphs import fingerprint
from gridcal.io.stores.chunking import parameter_chunks
from gridcal.io.stores.folder import Location
from gridcal.io.stores.layout import Layout, storable_attrs
from gridcal.io.stores.merging import Rule
from gridcal.io.stores.transaction import Transaction
from gridcal.io.stores.writing import write_fields

_SIGNATURE = "gridcal_signature"  # an attribute of unfinished models only


class ModelWriter:
    """A context in which a model's parameters are stored, some leads at a time.

    Until `finish`, the path holds no model, or still the old one, which the new parameters may read lazily.
    Leads that were written outlast an error or a kill: a writer with the same `model_id` and leads resumes.
    But a `GridcalError` between the last lead and `finish` refuses the fit, and leaves nothing.

    Parameters
    ----------
    steps
        All the model's leads.
    attrs
        JSON-able. `model_id` identifies the fit.
    overwrite
        Replace an existing model at `finish`. Otherwise one is refused on entering, unless it is this fit.
    revises
        The `encoding["edition"]` of the stored model, if the new one is derived from it. Should another have
        taken its place since, the writer is refused.
    """

    def __init__(
        self,
        path: Location,
        *,
        steps: ArrayLike,
        attrs: Mapping[str, Any],
        overwrite: bool = False,
        revises: str | None = None,
    ) -> None:
        self._revises = revises
        self._steps = np.atleast_1d(np.asarray(steps, "timedelta64[ns]"))
        self._attrs, self._overwrite = storable_attrs(attrs), overwrite
        identity = self._attrs.get("model_id")
        resume = json.dumps([identity, self._steps.view(np.int64).tolist()]) if identity else None
        self._transaction = Transaction(path, kind="model", overwrite=overwrite, resume=resume)
        self._finished = self._finishing = False

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            transaction = stack.enter_context(self._transaction)
            if transaction.stored and not self._overwrite:
                # A fit may have been killed after it had stored its model, and then its rerun succeeds.
                name, stored = transaction.folder.name, transaction.stored.attrs
                self._finished = "model_id" in stored and all(
                    stored.get(key) == self._attrs.get(key) for key in ("model_id", "known_until")
                )
                if not self._finished:
                    raise GridcalError(
                        f"{name} already holds a model. Write to another path, or replace it with "
                        "--overwrite (overwrite=True)."
                    )
                warn(
                    f"{name} already holds this method's fit to these files. "
                    "To fit again, add --overwrite (overwrite=True)."
                )
            if self._revises and self._revises != (transaction.stored and transaction.stored.edition.id):
                raise GridcalError(
                    f"Another job changed {transaction.folder.name} since it was opened. Nothing was stored. "
                    "Try again."
                )
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._cleanup:
            # A fit that was refused for its result must not come back as a finished one.
            if isinstance(error, GridcalError) and not self.pending.size and not self._finishing:
                self._transaction.discard_draft()

    @property
    def pending(self) -> np.ndarray:
        """The leads that are not stored yet."""
        arrays = self._transaction.manifest.arrays.values()
        done = [array.complete.ravel() for array in arrays if array.field_dims]
        if self._finished:
            return self._steps[:0]
        return self._steps[~np.any(done, axis=0)] if done else self._steps

    def write(self, parameters: xr.Dataset) -> None:
        """Store the parameters of some pending leads. They may be in memory or lazy.

        Each call must bring the same variables, and the same labels along all dimensions but `step`.
        """
        transaction = self._transaction
        steps = parameters["step"].values.astype("timedelta64[ns]")
        if not np.isin(steps, self.pending).all():
            raise ValueError(f"Not all of these leads are pending: {listing(map(format_lead, steps))}")
        variables = {str(name): array for name, array in parameters.variables.items() if name != "step"}
        by_lead = {name: array for name, array in variables.items() if "step" in array.dims}
        signature = _signature(parameters)
        if not transaction.manifest.arrays:
            transaction.put_labels("step", xr.Variable("step", self._steps, parameters["step"].attrs))
            for name, array in variables.items():
                self._declare(name, array, is_coordinate=name in parameters.coords)
            transaction.manifest.attrs = storable_attrs(parameters.attrs) | {_SIGNATURE: signature}
        elif transaction.manifest.attrs[_SIGNATURE] != signature:
            raise GridcalError(
                f"The leads in {transaction.folder.name} have other variables or labels than lead "
                f"{format_lead(steps[0])}. If they are left from a fit on other data, write to another path."
            )
        for name, array in by_lead.items():
            if array.dtype.kind in "US":  # later leads may have longer texts
                layout = transaction.manifest.arrays[name]
                transaction.add(replace(layout, dtype=np.promote_types(layout.dtype, array.dtype)))
        slots = {"step": pd.Index(self._steps).get_indexer(pd.Index(steps))}
        if by_lead:
            write_fields(transaction, by_lead, slots, dict.fromkeys(by_lead, Rule(replace=True)))
            transaction.save_draft()

    def finish(self, attrs: Mapping[str, Any], *, keep: Iterable[str] = ()) -> None:
        """Make the store a model, with these attributes besides those given at first.

        `keep` names variables of the model that it `revises`, which stay as they are without being rewritten.
        """
        if self._finished:
            return
        manifest = self._transaction.manifest
        has_leads = any(array.field_dims for array in manifest.arrays.values())
        if has_leads and self.pending.size:
            raise ValueError(f"These leads were not written: {listing(map(format_lead, self.pending))}")
        if not manifest.arrays:
            self._transaction.put_labels("step", xr.Variable("step", self._steps))
        for name in keep:
            self._transaction.keep(name)
        manifest.attrs.pop(_SIGNATURE, None)
        manifest.attrs |= self._attrs | storable_attrs(attrs)
        self._finishing = True
        self._transaction.commit()
        self._finished = True

    def _declare(self, name: str, array: xr.Variable, *, is_coordinate: bool) -> None:
        tick = np.datetime_data(array.dtype)[0] if array.dtype.kind in "mM" else "s"
        if "step" not in array.dims:
            self._transaction.put_labels(name, array, tick=tick)
            layout = self._transaction.manifest.arrays[name]
            self._transaction.add(replace(layout, is_coordinate=is_coordinate))
            return
        dims = tuple(map(str, array.dims))
        shape = tuple(len(self._steps) if dim == "step" else array.sizes[dim] for dim in dims)
        chunks, shards = parameter_chunks(dims, shape, array.dtype.itemsize)
        self._transaction.add(
            Layout(
                name=name,
                dims=dims,
                shape=shape,
                dtype=array.dtype,
                chunks=chunks,
                shards=shards,
                attrs=storable_attrs(array.attrs, array.dtype),
                is_coordinate=is_coordinate,
                tick=tick,
                field_dims=("step",),
            )
        )


def _signature(parameters: xr.Dataset) -> str:
    """A digest of all that must not differ between leads."""
    parts: list[Any] = []
    for name, array in sorted(parameters.variables.items(), key=lambda item: str(item[0])):
        is_text = array.dtype.kind in "UOTS"
        sizes = sorted((str(dim), n) for dim, n in array.sizes.items() if dim != "step")
        parts.append((name, sizes, "text" if is_text else array.dtype.str))
        if "step" not in array.dims:
            parts.append(repr(array.values.tolist()) if is_text else array.values.tobytes())
    return fingerprint(parts)
