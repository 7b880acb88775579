"""A store as a lazily indexed Dataset, checked against its record of complete fields."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from gridcal.io.stores.folder import Folder
from gridcal.io.stores.indexing import Positions, compact, groups, outer
from gridcal.io.stores.layout import Layout, Shape, padded
from gridcal.io.stores.manifest import PRIVATE, Edition, Manifest
from gridcal.io.stores.shards import Shard, damaged, decompress, is_intact
from gridcal.kernels import buffers


def read_dataset(folder: Folder, manifest: Manifest) -> xr.Dataset:
    """The store's public arrays, in disk order. Coordinates are in memory."""
    arrays = [array for name, array in manifest.arrays.items() if not name.startswith(f"{PRIVATE}/")]
    variables = {a.name: read_variable(folder, manifest.edition_of(a.name), a) for a in arrays}
    data = {a.name: variables[a.name] for a in arrays if not a.is_coordinate}
    coords = {a.name: variables[a.name].load() for a in arrays if a.is_coordinate}
    return xr.Dataset(data, coords, dict(manifest.attrs))


def read_variable(folder: Folder, edition: Edition, layout: Layout) -> xr.Variable:
    """One array: lazily if it is sharded, and otherwise at once."""
    if layout.shards is None:
        return xr.Variable(layout.dims, _read_labels(folder, edition, layout), layout.attrs)
    lazy = indexing.LazilyIndexedArray(_ShardedArray(folder, edition, layout))
    encoding = {"preferred_chunks": dict(zip(layout.dims, layout.chunks, strict=True))}
    return xr.Variable(layout.dims, lazy, layout.attrs, encoding)


def chunk_regions(layout: Layout) -> dict[Shape, tuple[Any, ...]]:
    """The index of each chunk, and the NumPy index of the part of the array that it holds."""
    counts = [math.ceil(n / size) for n, size in zip(layout.shape, layout.chunks, strict=True)]
    return {
        index: (*(slice(i * n, (i + 1) * n) for i, n in zip(index, layout.chunks, strict=True)), ...)
        for index in np.ndindex(*counts)
    }


def _read_labels(folder: Folder, edition: Edition, layout: Layout) -> np.ndarray:
    values = np.empty(layout.shape, layout.stored_dtype)
    for index, region in chunk_regions(layout).items():
        key = edition.key(layout.name, index)
        content = folder.read(key)
        if content is None or not is_intact(content):
            raise damaged(folder, key)
        chunk = decompress(content, np.empty(layout.chunks, layout.stored_dtype))
        values[region] = chunk[tuple(slice(n) for n in values[region].shape)]
    return layout.decode(values)


class _ShardedArray(BackendArray):
    def __init__(self, folder: Folder, edition: Edition, layout: Layout) -> None:
        self.folder, self.edition, self.layout = folder, edition, layout
        self.shape, self.dtype = layout.shape, layout.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        layout, complete = self.layout, self.layout.complete
        assert layout.shards is not None
        positions = [_positions(item, n) for n, item in zip(self.shape, key, strict=True)]
        result = buffers.empty(tuple(map(len, positions)), layout.stored_dtype)
        axes = [_split(*sizes) for sizes in zip(positions, layout.chunks, layout.shards, strict=True)]
        for index in itertools.product(*axes):
            shard = Shard(self.folder, self.edition, layout, index)
            parts = [axis[i] for axis, i in zip(axes, index, strict=True)]
            in_shard = complete[layout.field_slices(index, layout.shards)]
            wanted = {}
            for chunk in itertools.product(*parts):
                source, target = zip(*(part[i] for part, i in zip(parts, chunk, strict=True)), strict=True)
                held = in_shard[layout.field_slices(chunk, layout.chunks)]
                if held.any():
                    wanted[chunk] = source, target, held
                else:
                    result[outer(target)] = layout.fill_value
            for chunk, content in shard.read(list(wanted)):
                if content is None:
                    raise damaged(self.folder, shard.key)
                self._place(content, result, *wanted[chunk])
        dropped = tuple(axis for axis, item in enumerate(key) if isinstance(item, int | np.integer))
        return layout.decode(result).squeeze(dropped)

    def _place(self, content: bytes, result: np.ndarray, source: Any, target: Any, held: np.ndarray) -> None:
        layout = self.layout
        is_view = all(isinstance(item, slice) for item in (*source, *target))
        direct = is_view and result[target].shape == layout.chunks and result[target].flags.c_contiguous
        chunk = decompress(content, result[target] if direct else buffers.empty(layout.chunks, result.dtype))
        if not held.all():  # an append may have filled fields since the store was opened
            np.copyto(chunk, layout.fill_value, where=padded(~held, layout.per_field(layout.chunks), False))
        if not direct:
            result[outer(target)] = chunk[outer(source)]


def _positions(item: Any, length: int) -> range | np.ndarray:
    if isinstance(item, slice) and item.step in (None, 1):
        return range(length)[item]
    return np.atleast_1d(np.arange(length)[item])


def _split(
    positions: range | np.ndarray, chunk: int, shard: int
) -> dict[int, dict[int, tuple[Positions, ...]]]:
    """By shard, then by chunk within it: the positions in that chunk, and their places in the result."""
    parts: dict[int, dict[int, tuple[Positions, ...]]] = {}
    for number, source, target in _by_chunk(positions, chunk):
        index, within = divmod(number, shard // chunk)
        parts.setdefault(index, {})[within] = source, target
    return parts


def _by_chunk(positions: range | np.ndarray, chunk: int) -> Iterator[tuple[int, Positions, Positions]]:
    if not isinstance(positions, range):
        for number, places in groups(positions // chunk):
            yield number, compact(positions[places] % chunk), compact(places)
    elif positions:
        first = positions.start
        for origin in range(first - first % chunk, positions.stop, chunk):
            low, high = max(origin, first), min(origin + chunk, positions.stop)
            yield origin // chunk, slice(low - origin, high - origin), slice(low - first, high - first)
