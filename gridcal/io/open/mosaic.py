"""One lazy array from many tiles, each placed by label.

Sorting, flipping, joining and converting all happen inside the task that reads a chunk. So the graph has
one task for each chunk whatever the input's layout, and Dask never reorders members.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from gridcal._errors import GridcalError
from gridcal.data.dims import NAMED_DIMS
from gridcal.data.grids import as_slice
from gridcal.data.selection import format_labels
from gridcal.engine.graphs import Chunks, Graph
from gridcal.io.stores.indexing import outer
from gridcal.kernels import buffers

#: Along each axis, ascending places.
Window = tuple[np.ndarray, ...]


@dataclass(frozen=True)
class Tile:
    """Stored values, and where they go."""

    values: xr.Variable  # lacks the dimensions along which it has a single place
    places: dict[str, np.ndarray]  # by dimension of the mosaic: each index's place in it, or -1 for none
    conversion: tuple[float, float]
    origin: str

    def read(self, window: Window) -> tuple[tuple[Any, ...], np.ndarray] | None:
        """An index into the window and the values that belong there, or None if there are none."""
        stored, order, target = {}, {}, []
        for (dim, places), wanted in zip(self.places.items(), window, strict=True):
            inside = np.flatnonzero((places >= wanted[0]) & (places <= wanted[-1]))
            inside = inside[wanted[np.searchsorted(wanted, places[inside])] == places[inside]]
            if not len(inside):
                return None
            # Reading ascends, which every backend does well. The order is put right in memory.
            stored[dim], order[dim] = as_slice(inside), as_slice(np.argsort(places[inside]))
            target.append(as_slice(np.searchsorted(wanted, np.sort(places[inside]))))
        block = self.values.isel(stored, missing_dims="ignore")
        try:
            block = xr.Variable(block.dims, block.values)
        except (OSError, RuntimeError) as error:  # what netCDF and the codecs raise on damaged data
            raise GridcalError(
                f"Cannot read {self.origin}: {error}. Check that it is there and whole."
            ) from error
        values = block.set_dims(tuple(order)).values
        for axis, index in enumerate(order.values()):
            values = (
                values[(*[slice(None)] * axis, index)]
                if isinstance(index, slice)
                else values.take(index, axis)
            )
        scale, offset = self.conversion
        if scale != 1:
            values = values * scale
        if offset != 0:
            values = values + offset
        return outer(target), values


class Mosaic(BackendArray):
    """A float32 array that reads its tiles when it is sliced, and is NaN where there is none."""

    dtype = np.dtype(np.float32)

    def __init__(self, name: str, tiles: Sequence[Tile], labels: dict[str, np.ndarray]) -> None:
        self.name, self.labels = name, labels
        self.shape = tuple(len(along) for along in labels.values())
        self.tiles = [part for tile in tiles for part in _without_repeats(tile)]
        self._boxes = np.array([_box(tile) for tile in self.tiles]).reshape(-1, self.ndim, 2)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def lazy(self) -> indexing.LazilyIndexedArray:
        """The mosaic as data that xarray reads only as far as they are selected."""
        if not any(tile.values.chunks for tile in self.tiles):
            self._compare_first_repeat()
        return indexing.LazilyIndexedArray(self)

    def from_blocks(self, chunks: Chunks) -> Any:
        """The mosaic as a Dask array, for tiles that are Dask arrays. Each chunk takes the blocks that it needs."""
        tile = self.tiles[0]
        in_place = (
            np.array_equal(p, np.arange(n)) for p, n in zip(tile.places.values(), self.shape, strict=True)
        )
        if len(self.tiles) == 1 and tile.conversion == (1, 0) and all(in_place):
            return tile.values.set_dims(tuple(tile.places)).data.astype(self.dtype).rechunk(chunks)
        graph, tasks = Graph(), []
        blocks = [block for tile in self.tiles for block in _blocks(tile, graph)]
        boxes = np.array([_box(tile) for tile, _ in blocks])
        for _, window in _windows(chunks):
            needed = [blocks[i] for i in _touching(boxes, window)]
            mosaic = Mosaic(self.name, [tile for tile, _ in needed], self.labels)
            tasks.append(graph.task(partial(_fill_from_blocks, mosaic, window), *(ref for _, ref in needed)))
        return graph.array(f"open-{self.name}", tasks, chunks, self.dtype)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        wanted = [np.arange(size)[index] for size, index in zip(self.shape, key, strict=True)]
        if not all(places.size for places in wanted):
            return np.empty([places.size for places in wanted if places.ndim], self.dtype)
        window, order = zip(*(np.unique(places, return_inverse=True) for places in wanted), strict=True)
        values = self._fill(window)[outer([as_slice(own.ravel()) for own in order])]
        return values.squeeze(tuple(axis for axis, places in enumerate(wanted) if not places.ndim))

    def _fill(self, window: Window) -> np.ndarray:
        shape = tuple(map(len, window))
        tiles = [self.tiles[i] for i in _touching(self._boxes, window)]
        out = None
        for count, tile in enumerate(tiles):
            if (found := tile.read(window)) is None:
                continue
            index, values = found
            if out is None and len(tiles) == 1 and values.shape == shape:
                return np.ascontiguousarray(values, self.dtype)
            if out is None:
                out = buffers.full(shape, np.nan, self.dtype)
            elif not (free := np.isnan(held := out[index])).all():
                differ = ~free & (np.abs(held - values) > 1e-6 * (np.abs(held) + abs(tile.conversion[1])))
                if differ.any():
                    clash = np.zeros(shape, bool)
                    clash[index] = differ
                    at = [places[i] for places, i in zip(window, np.argwhere(clash)[0], strict=True)]
                    raise self._conflict(at, tiles[: count + 1])
                values = np.where(free, values, held)
            out[index] = values
        return np.full(shape, np.nan, self.dtype) if out is None else out

    def _conflict(self, at: list[int], tiles: list[Tile]) -> GridcalError:
        labels = zip(self.labels.items(), at, strict=True)
        where = format_labels({dim: along[i] for (dim, along), i in labels if dim in NAMED_DIMS})
        holders = (t.origin for t in tiles if all(i in p for i, p in zip(at, t.places.values(), strict=True)))
        return GridcalError(
            f"{self.name} has two different fields for {where}, in {' and '.join(dict.fromkeys(holders))}. "
            "Remove one, or, if they are of different systems, give each system a name."
        )

    def _compare_first_repeat(self) -> None:
        """Read one field that the first tile shares, to refuse at once what would fail in any case."""
        first = self.tiles[0].places
        for other in _touching(self._boxes, tuple(self._boxes[0]))[1:]:
            shared = {
                dim: np.intersect1d(first[dim], p[p >= 0]) for dim, p in self.tiles[other].places.items()
            }
            if all(len(places) for places in shared.values()):
                self._fill(tuple(p[:1] if dim in NAMED_DIMS else p for dim, p in shared.items()))
                return


def _fill_from_blocks(mosaic: Mosaic, window: Window, *blocks: np.ndarray | None) -> np.ndarray:
    tiles = [
        tile if block is None else replace(tile, values=xr.Variable(tile.values.dims, block))
        for tile, block in zip(mosaic.tiles, blocks, strict=True)
    ]
    return Mosaic(mosaic.name, tiles, mosaic.labels)._fill(window)


def _blocks(tile: Tile, graph: Graph) -> Iterator[tuple[Tile, Any]]:
    """A tile for each Dask block, with a stand-in for the values that its key will give."""
    if tile.values.chunks is None:
        yield tile, None
        return
    dims = tuple(map(str, tile.values.dims))
    stand_in = xr.Variable(dims, np.empty((0,) * len(dims)))
    for position, window in _windows(tile.values.chunks):
        places = tile.places | {dim: tile.places[dim][span] for dim, span in zip(dims, window, strict=True)}
        if all((along >= 0).any() for along in places.values()):
            yield replace(tile, values=stand_in, places=places), graph.block(tile.values.data, position)


def _windows(chunks: Sequence[Sequence[int]]) -> Iterator[tuple[tuple[int, ...], Window]]:
    spans = [[np.arange(*ends) for ends in pairwise(np.cumsum((0, *sizes)))] for sizes in chunks]
    return zip(product(*(range(len(along)) for along in spans)), product(*spans), strict=True)


def _without_repeats(tile: Tile) -> Iterator[Tile]:
    """Tiles that have each place once, so that fields under the same labels meet and are compared."""
    for dim, places in tile.places.items():
        first = np.zeros(len(places), bool)
        first[np.unique(places, return_index=True)[1]] = True
        if (places[~first] >= 0).any():
            for keep in (first, ~first):
                yield from _without_repeats(
                    replace(tile, places=tile.places | {dim: np.where(keep, places, -1)})
                )
            return
    yield tile


def _box(tile: Tile) -> list[tuple[int, int]]:
    return [(places[places >= 0].min(), places.max()) for places in tile.places.values()]


def _touching(boxes: np.ndarray, window: Window) -> np.ndarray:
    first, last = ([places[end] for places in window] for end in (0, -1))
    return np.flatnonzero(((boxes[..., 1] >= first) & (boxes[..., 0] <= last)).all(axis=1))
