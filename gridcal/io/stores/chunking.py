"""The shapes of chunks and shards. They depend on the size of a map, never on how much came first.

These were measured for an archive of simulated 1° fields (16 starts, 2 leads, 31 members), in uncompressed MB for
each CPU second, on one thread of a shared AMD EPYC with the files cached. Differences of a fifth are noise.

    starts a shard                     1      4      8     16
    writing all starts at once       320    540    550    220
    appending one start at a time    155    180    160     75
    reading, with checksums        1,460  1,650  1,560  1,660
    reading with xarray              670    750    740    720
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from gridcal.io.stores.layout import Layout, Shape

_CHUNK_BYTES = 4_500_000
_SHARD_BYTES = 64_000_000
_MEMBERS = 11  # ensembles of 5, 11, 21, 31 and 51 members leave little of their last chunk empty
_MEMBER_CHUNKS = 5
_MOST_STARTS = 1024  # or the chunks of a few stations would be mostly padding
_START_CHUNKS = 4  # a daily append copies the older chunks of its shard, so these are few
_PRODUCT_CHUNKS = 32
_DATES = 256
_LABEL_CHUNKS = {"time": 4096, "step": 64, "number": 64}


def archive_chunks(dims: tuple[str, ...], space: Shape) -> tuple[Shape, Shape]:
    """Chunks and shards of float32 maps of shape `space`, along `dims`: time, [step], [number]."""
    map_bytes = 4 * math.prod(space)
    members = _fitting(_CHUNK_BYTES, map_bytes, _MEMBERS) if "number" in dims else 1
    starts = _power_of_two(_fitting(_CHUNK_BYTES, members * map_bytes, _MOST_STARTS))
    chunk_bytes = starts * members * map_bytes
    across = (
        _fitting(_SHARD_BYTES, chunk_bytes, _MEMBERS * _MEMBER_CHUNKS // members) if "number" in dims else 1
    )
    along = _power_of_two(_fitting(_SHARD_BYTES, across * chunk_bytes, _START_CHUNKS))
    chunk = {"time": starts, "step": 1, "number": members}
    shard = {"time": starts * along, "step": 1, "number": members * across}
    return (*(chunk[dim] for dim in dims), *space), (*(shard[dim] for dim in dims), *space)


def product_chunks(
    levels: Shape, space: Shape, quantiles: int, most: int | None = None
) -> tuple[Shape, Shape]:
    """Chunks and shards of a calibrated variable of shape (time, step, *levels, *space).

    All variables of a store take as many starts a chunk as its quantiles do. `most` limits the starts of a shard.
    """
    map_bytes, most = 4 * math.prod(space), most or _MOST_STARTS * _PRODUCT_CHUNKS
    starts = _power_of_two(_fitting(_CHUNK_BYTES, max(quantiles, 1) * map_bytes, min(_MOST_STARTS, most)))
    inner = tuple(_fitting(_CHUNK_BYTES, map_bytes, n) for n in levels)
    whole = tuple(math.ceil(n / size) * size for n, size in zip(levels, inner, strict=True))
    start_bytes = math.prod(whole) * map_bytes
    count = min(_PRODUCT_CHUNKS, most // starts)
    along = _power_of_two(_fitting(_START_CHUNKS * _CHUNK_BYTES, starts * start_bytes, count))
    return (starts, 1, *inner, *space), (starts * along, 1, *whole, *space)


def parameter_chunks(dims: tuple[str, ...], shape: Shape, itemsize: int) -> tuple[Shape, Shape]:
    """Chunks and shards of a model's parameter: one lead, and as much of the last dimensions as fits."""
    # A record of past cases, which is searched a few points and days of the year at a time.
    if "date" in dims:
        at = dims.index("date")
        before, dates, space = (1,) * at, min(shape[at], _DATES), shape[at + 1 :]
        if not space:
            return (*before, dates), (*before, dates)
        rows = _fitting(_CHUNK_BYTES // 4, itemsize * dates * math.prod(space[1:]), space[0])
        # A shard has all dates of a few rows, as a fit makes them, so that it never waits for the whole record.
        all_dates = math.ceil(shape[at] / dates) * dates
        band = itemsize * all_dates * rows * math.prod(space[1:])
        bands = _fitting(_SHARD_BYTES, band, math.ceil(space[0] / rows))
        return (*before, dates, rows, *space[1:]), (*before, all_dates, bands * rows, *space[1:])
    chunks: list[int] = []
    shards: list[int] = []
    for dim, n in reversed(list(zip(dims, shape, strict=True))):
        most = 1 if dim == "step" else n
        size = _fitting(_CHUNK_BYTES, itemsize * math.prod(chunks), most)
        count = _fitting(_SHARD_BYTES, itemsize * math.prod(shards) * size, math.ceil(most / size))
        chunks.insert(0, size)
        shards.insert(0, size * count)
    return tuple(chunks), tuple(shards)


def label_chunks(dims: tuple[str, ...], shape: Shape) -> Shape:
    """Chunks of a coordinate, with room along the dimensions that may grow."""
    return tuple(_LABEL_CHUNKS.get(dim, max(n, 1)) for dim, n in zip(dims, shape, strict=True))


def outgrowing(layout: Layout, earlier: Mapping[str, Layout], by: int) -> Layout:
    """The layout of a new edition, with a size that is at least `by` more than in the `earlier` arrays.

    A file's name comes round again every other edition. A plain Zarr reader that still has older metadata must then
    fail on it, and not find other labels' values. So one size only ever grows: that of a shard's index, by empty
    chunks beyond the edge of the map, which fails the index's checksum; or, without maps, that of a chunk.
    """
    before = earlier.get(layout.name)
    if layout.shards and layout.dims[-1] not in layout.field_dims:
        least = by + max(
            (old.chunks_a_shard for old in ([before] if before else earlier.values())), default=0
        )
        factor = max(math.ceil(least / layout.chunks_a_shard), 1)
        return replace(layout, shards=(*layout.shards[:-1], factor * layout.shards[-1]))
    if not (before and before.dims and layout.dims):
        return layout
    length = max(layout.chunks[0], before.chunks[0] + by)
    shards = layout.shards and (layout.shards[0] // layout.chunks[0] * length, *layout.shards[1:])
    return replace(layout, chunks=(length, *layout.chunks[1:]), shards=shards)


def _fitting(room: int, size: int, most: int) -> int:
    return max(1, min(most, room // max(size, 1)))


def _power_of_two(n: int) -> int:
    return 1 << (n.bit_length() - 1)
