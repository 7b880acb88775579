"""Writing a whole archive or calibrated store anew, for the changes that cannot be made in place."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from gridcal.io.stores.chunking import archive_chunks, product_chunks
from gridcal.io.stores.layout import Layout
from gridcal.io.stores.merging import Rule
from gridcal.io.stores.reading import read_variable
from gridcal.io.stores.transaction import Transaction
from gridcal.io.stores.writing import write_fields


def rewrite(transaction: Transaction, change: Callable[[Layout, xr.Variable], xr.Variable]) -> None:
    """Stage each array of a store that is being overwritten, as `change` makes it, and its attributes."""
    stored = transaction.stored
    assert stored is not None
    arrays, cases = {}, None
    slots: dict[str, np.ndarray] = {}
    for name, layout in stored.arrays.items():
        array = change(layout, read_variable(transaction.folder, stored.edition_of(name), layout))
        if layout.shards is None:
            transaction.put_labels(name, array, tick=layout.tick)
            continue
        chunks, shards = archive_chunks(layout.field_dims, array.shape[len(layout.field_dims) :])
        if stored.kind == "calibrated":  # its arrays share one record, in which an empty case counts
            cases = layout.complete.reshape(array.shape[:2])
            if array.ndim > 2:
                levels = tuple(array.sizes[dim] for dim in ("quantile", "threshold") if dim in array.dims)
                quantiles = stored.arrays["quantile"].shape[0] if "quantile" in stored.arrays else 1
                space = array.shape[2 + len(levels) :]
                chunks, shards = product_chunks(levels, space, quantiles, layout.shards[0])
        transaction.add(replace(layout, shape=array.shape, chunks=chunks, shards=shards, record=""))
        arrays[name] = array.chunk(dict(zip(layout.dims, shards, strict=True)))
        slots |= {dim: np.arange(array.sizes[dim]) for dim in layout.field_dims}
    write_fields(
        transaction, arrays, slots, dict.fromkeys(arrays, Rule(replace=False, sparse=cases is None)), cases
    )
    transaction.manifest.attrs = dict(stored.attrs)
