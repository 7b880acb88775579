"""A model's parameters between their two forms: Dask arrays over leads and space, and Datasets along `point`."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data.grids import as_slice
from gridcal.engine.chunking import scaled
from gridcal.engine.graphs import Graph, Input, Ref
from gridcal.engine.reading import Blocks, Reader, Window

_CHUNK_BYTES = 128e6  # of all parameters together


def outline(piece: xr.Dataset) -> xr.Dataset:
    """What `gathered` needs to know of a piece: all but its points."""
    return piece.isel(point=slice(0), missing_dims="ignore").copy(deep=True)


def gathered(
    graph: Graph,
    pieces: Sequence[Sequence[Ref]],
    outlines: Sequence[xr.Dataset],
    bands: Sequence[slice],
    space: Mapping[str, int],
) -> xr.Dataset:
    """The `pieces` (by lead, then by band) as one lazy Dataset. What has no `point` is the same in all bands."""
    first, across = outlines[0], math.prod(list(space.values())[1:])
    for other in outlines[1:]:
        _require_alike(first, other)
    # A task is handed whole pieces, so even the smallest parameter is joined from no more of them than the largest.
    maps = [own for own in first.values() if "point" in own.dims]
    point_bytes = sum(own.dtype.itemsize * math.prod(own.shape[:-1]) for own in maps)
    group = np.array([band.start * point_bytes // scaled(_CHUNK_BYTES) for band in bands])
    arrays = {}
    for name, like in first.items():
        dtype = np.result_type(*(own[name].dtype for own in outlines))
        inner = {dim: size for dim, size in like.sizes.items() if dim != "point"}
        groups, chunks, dims = [[0]], tuple((size,) for size in inner.values()), tuple(inner)
        if "point" in like.dims:
            groups = [np.flatnonzero(group == own).tolist() for own in np.unique(group)]
            rows = tuple((bands[own[-1]].stop - bands[own[0]].start) // across for own in groups)
            chunks += (rows, *((size,) for size in list(space.values())[1:]))[: len(space)]
            dims += tuple(space)
        join = partial(_parameter, name, dtype, (-1, *list(space.values())[1:])[: len(space)])
        blocks = [graph.task(join, *(lead[i] for i in own)) for lead in pieces for own in groups]
        data = graph.array(str(name), blocks, ((1,) * len(pieces), *chunks), dtype)
        arrays[name] = xr.Variable(("step", *dims), data, like.attrs)
    return xr.Dataset(
        arrays, {name: own.variable for name, own in first.coords.items() if "point" not in own.dims}
    )


class Parameters:
    """A model's parameters on the points of a forecast, from which tasks take what they need."""

    def __init__(self, parameters: xr.Dataset, space: Mapping[str, int]) -> None:
        self.labels = parameters.drop_vars(list(parameters.data_vars))
        self._space = space
        self._arrays = {
            name: array.variable.transpose(..., *(dim for dim in space if dim in array.dims))
            for name, array in parameters.items()
        }
        # A task reads its own window of a file. Any other lazy array may be a whole fit, and is computed only once.
        self._readers = {
            name: Reader(own, in_task="preferred_chunks" in own.encoding)
            for name, own in self._arrays.items()
            if own.chunks
        }
        #: What a lead has once, where there is only one point.
        self._once = {name for name, own in self._arrays.items() if not space and "cycle" not in own.dims}
        self._once -= {name for name in self._once if "open_start" in self._arrays[name].dims}

    def nbytes(self, window: Window) -> int:
        """The size of a window at one lead."""
        sizes = [(own.dtype.itemsize, own.sizes) for own in self._arrays.values()]
        return sum(
            itemsize * math.prod(len(window[d]) if d in window else n for d, n in own.items() if d != "step")
            for itemsize, own in sizes
        )

    def cut(self, graph: Graph, step: np.timedelta64, window: Window, band: slice = slice(None)) -> Input:
        """The Dataset of one lead and one band, which each task that takes it cuts to `window` for itself."""
        selection, needed = self._select(step, window, band)
        return graph.inline(_parameters, needed, graph.shared(selection))

    def read(self, step: np.timedelta64, window: Window, without: tuple[str, ...] = ()) -> xr.Dataset:
        """The same for the first point alone, at once and in this process; `without` names that begin so."""
        selection, needed = self._select(step, window, slice(1), without)
        graph = Graph()
        (piece,) = graph.here([graph.reading(partial(_parameters, selection), needed)])
        return piece.isel(point=slice(1), missing_dims="ignore")

    def _select(
        self, step: np.timedelta64, window: Window, band: slice, without: tuple[str, ...] = ()
    ) -> tuple["_Selection", Blocks]:
        lead = self.labels.indexes["step"].get_indexer([step])
        labels = self.labels.drop_dims(["step", *self._space], errors="ignore")
        labels = labels.drop_vars([name for name, own in labels.coords.items() if not own.dims])
        labels = labels.isel({dim: as_slice(at) for dim, at in window.items()}, missing_dims="ignore")
        labels.attrs = {"model": self.labels.drop_dims(list(self._space), errors="ignore")}
        window = {**window, "step": lead}
        if self._space:
            (first, rows), *rest = self._space.items()
            across = math.prod(size for _, size in rest)
            window[first] = np.arange(rows)[
                (band.start or 0) // across : band.stop and -(-band.stop // across)
            ]
        parts: dict[Any, Any] = {}
        needed: Blocks = {}
        for name, array in self._arrays.items():
            if str(name).startswith(without):
                continue
            reader = self._readers.get(name)
            is_map = bool(self._space.keys() & set(array.dims)) if self._space else name not in self._once
            dims = tuple(dim for dim in array.dims if dim not in self._space)
            parts[name] = dims, is_map, array.attrs, reader or Reader(array).read(window, {})
            needed |= reader.needs(window) if reader and not reader.in_task else {}
        return _Selection(parts, window, labels), needed


@dataclass(frozen=True)
class _Selection:
    #: The dimensions before space, whether it has a value at each point, its attributes, and its values or reader.
    parts: Mapping[Hashable, tuple[tuple[Hashable, ...], bool, dict[str, Any], Reader | np.ndarray]]
    window: Window
    labels: xr.Dataset


def _parameters(selection: _Selection, blocks: Blocks) -> xr.Dataset:
    arrays = {}
    for name, (dims, is_map, attrs, source) in selection.parts.items():
        values = source.read(selection.window, blocks) if isinstance(source, Reader) else source
        if is_map:
            values = values.reshape(*values.shape[: len(dims)], math.prod(values.shape[len(dims) :]))
        array = xr.Variable((*dims, "point") if is_map else dims, values, attrs)
        arrays[name] = array.isel(step=0, missing_dims="ignore")
    return xr.Dataset(arrays, selection.labels.coords, selection.labels.attrs)


def _parameter(name: Hashable, dtype: np.dtype, space: tuple[int, ...], *pieces: xr.Dataset) -> np.ndarray:
    arrays = [piece.variables[name].values.astype(dtype, copy=False) for piece in pieces]
    values = arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=-1)
    return (values.reshape(*values.shape[:-1], *space) if "point" in pieces[0][name].dims else values)[None]


def _require_alike(first: xr.Dataset, other: xr.Dataset) -> None:
    shapes = [{name: dict(array.sizes) for name, array in own.items()} for own in (first, other)]
    for name in shapes[0].keys() | shapes[1].keys():
        if (one := shapes[0].get(name)) != (another := shapes[1].get(name)):
            raise GridcalError(
                f"train must give the same parameters, of the same sizes, for every lead and block of points, "
                f"but {name!r} is {one or 'absent'} for some and {another or 'absent'} for others."
            )
