"""Deleting the oldest times of an archive."""

from dataclasses import replace
from typing import Literal

import numpy as np

from gridcal._errors import GridcalError
from gridcal.data.selection import format_time
from gridcal.io.stores.folder import Location
from gridcal.io.stores.identity import open_store
from gridcal.io.stores.merging import Rule
from gridcal.io.stores.reading import read_variable
from gridcal.io.stores.transaction import Transaction
from gridcal.io.stores.writing import write_fields

#: An attribute: the latest time that was pruned away.
PRUNED_UNTIL = "gridcal_pruned_until"


def drop_until(path: Location, last: np.datetime64, *, kind: Literal["forecast", "truth"]) -> None:
    """Delete the times up to and including `last`.

    The rest is written in order, as a new edition. So readers see the archive whole, before or after,
    and no label is left without its fields.
    """
    with Transaction(path, kind=kind, overwrite=True) as transaction:
        times = open_store(path, kind=kind)["time"].values
        stored = transaction.stored
        assert stored is not None
        rows = np.argsort(times)[(times <= last).sum() :]
        if not rows.size:
            raise GridcalError(f"That would leave nothing of {transaction.folder.name}. Delete it instead.")
        arrays = {}
        slots: dict[str, np.ndarray] = {}
        for name, layout in stored.arrays.items():
            array = read_variable(transaction.folder, stored.edition_of(name), layout)
            array = array.isel(time=rows, missing_dims="ignore")
            if layout.shards is None:
                transaction.put_labels(name, array, tick=layout.tick)
                continue
            transaction.add(replace(layout, shape=array.shape, record=""))
            arrays[name] = array.chunk(dict(zip(layout.dims, layout.shards, strict=True)))
            slots |= {dim: np.arange(array.sizes[dim]) for dim in layout.field_dims}
        write_fields(transaction, arrays, slots, dict.fromkeys(arrays, Rule(replace=False, sparse=True)))
        until = max(last, np.datetime64(stored.attrs.get(PRUNED_UNTIL, last)))
        transaction.manifest.attrs = stored.attrs | {PRUNED_UNTIL: format_time(until)}
        transaction.commit()
