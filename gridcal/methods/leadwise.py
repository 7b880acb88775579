"""Compute a model's parameters a few leads at a time, into memory or into a store."""

import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize
from fsspec.core import url_to_fs

from gridcal._progress import track
from gridcal.data import grids
from gridcal.data.regrouping import scratch_space
from gridcal.io.stores.identity import open_store
from gridcal.io.stores.model import ModelWriter
from gridcal.methods.gathering import without_lone_point

Path = str | os.PathLike[str]
#: The lazy parameters of the leads at some positions.
Recipe = Callable[[slice | np.ndarray], xr.Dataset]

_BATCH_BYTES = 500e6  # to read; smaller leads are computed together


def build(
    recipe: Recipe,
    steps: np.ndarray,
    *,
    description: str,
    nbytes: float,
    attrs: Mapping[str, Any],
    store: Path | None,
    overwrite: bool,
    scratch: Path | None = None,
    job: str | None = None,
    inspect: Callable[[Iterator[xr.Dataset], bool], None] | None = None,
) -> xr.Dataset:
    """All the parameters. A lead is the unit of work: it bounds the graph and the memory, and a job resumes there.

    Parameters
    ----------
    nbytes
        How much the recipe reads for all leads.
    scratch
        A folder for temporary files. By default they lie beside the store, which every worker can see.
    job
        Tells this job's half-written store from another's, where the `model_id` in `attrs` does not.
    inspect
        Consumes the parts as they are computed, and is told whether they are all. If it raises, no model is stored.
    """
    size = max(1, int(_BATCH_BYTES * len(steps) / max(nbytes, 1)))
    consume = inspect or (lambda parts, whole: None)

    def computed(positions: np.ndarray, keep: Callable[[xr.Dataset], None]) -> Iterator[xr.Dataset]:
        with track(description, len(positions)) as tracker:
            for first in range(0, len(positions), size):
                batch = positions[first : first + size]
                with scratch_space(_scratch_folder(scratch, store)):
                    (part,) = tracker.compute(
                        without_lone_point(recipe(grids.as_slice(batch))), units=len(batch)
                    )
                keep(part)
                yield part

    def run(positions: np.ndarray, keep: Callable[[xr.Dataset], None]) -> None:
        parts = computed(positions, keep)
        consume(parts, len(positions) == len(steps))
        for _ in parts:
            pass

    if store is None:
        held: list[xr.Dataset] = []
        run(np.arange(len(steps)), held.append)
        whole = xr.concat(held, "step", data_vars="all", coords="minimal", compat="override", join="exact")
        return whole.drop_attrs(deep=False).assign_attrs(attrs)
    draft = {**attrs, "model_id": job or attrs["model_id"]}
    with ModelWriter(store, steps=steps, attrs=draft, overwrite=overwrite) as writer:
        run(np.searchsorted(steps, writer.pending), writer.write)
        writer.finish(attrs)
    return stored_parameters(store)


def _scratch_folder(scratch: Path | None, store: Path | None) -> str | None:
    """A folder of this job's own. It is named after the store, so that a rerun clears what a kill left."""
    if store is None:
        return f"{os.fspath(scratch)}/gridcal-scratch-{os.urandom(6).hex()}" if scratch else None
    path = os.fspath(store).rstrip("/")
    if scratch is None:
        return f"{path}.gridcal-scratch"
    return f"{os.fspath(scratch)}/gridcal-scratch-{tokenize(url_to_fs(path)[1])[:12]}"


def stored_parameters(store: Path) -> xr.Dataset:
    """The parameters of a stored model, lazily."""
    return open_store(store, kind="model", chunks={})
