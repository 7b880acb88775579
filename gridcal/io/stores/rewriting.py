"""Writing a whole archive anew, for the changes that cannot be made in place."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from gridcal.io.stores.chunking import archive_chunks
from gridcal.io.stores.layout import Layout
from gridcal.io.stores.merging import Rule
from gridcal.io.stores.reading import read_variable
from gridcal.io.stores.transaction import Transaction
from gridcal.io.stores.writing import write_fields


def rewrite(transaction: Transaction, change: Callable[[Layout, xr.Variable], xr.Variable]) -> None:
    """Stage each array of an archive that is being overwritten, as `change` makes it, and its attributes."""
    stored = transaction.stored
    assert stored is not None
    arrays = {}
    slots: dict[str, np.ndarray] = {}
    for name, layout in stored.arrays.items():
        array = change(layout, read_variable(transaction.folder, stored.edition_of(name), layout))
        if layout.shards is None:
            transaction.put_labels(name, array, tick=layout.tick)
            continue
        chunks, shards = archive_chunks(layout.field_dims, array.shape[len(layout.field_dims) :])
        transaction.add(replace(layout, shape=array.shape, chunks=chunks, shards=shards, record=""))
        arrays[name] = array.chunk(dict(zip(layout.dims, shards, strict=True)))
        slots |= {dim: np.arange(array.sizes[dim]) for dim in layout.field_dims}
    write_fields(transaction, arrays, slots, dict.fromkeys(arrays, Rule(replace=False, sparse=True)))
    transaction.manifest.attrs = dict(stored.attrs)
