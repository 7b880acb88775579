"""The task that merges incoming fields with one stored shard, and stages the result."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridcal.io.stores.indexing import Positions, outer
from gridcal.io.stores.layout import Shape
from gridcal.io.stores.shards import Shard, compress, damaged, decompress
from gridcal.io.stores.transaction import Stage
from gridcal.kernels import buffers

#: The share by which a conversion between units may change a value.
ROUNDING = 2 * float(np.finfo(np.float32).eps)


class Segment(NamedTuple):
    """Along one dimension: positions in a block of the incoming array, and where in a chunk they go."""

    block: int
    source: Positions
    target: Positions


class Rule(NamedTuple):
    """How incoming fields meet stored ones.

    Attributes
    ----------
    replace
        Whether a different field takes the stored one's place. Otherwise it raises `FieldClash`.
    sparse
        Whether a field that is wholly NaN counts as absent.
    unit_offset
        None if the values came in the store's units. Otherwise the offset of their conversion, and fields
        that differ only by its rounding are the same.
    """

    replace: bool
    sparse: bool = False
    unit_offset: float | None = None


class FieldClash(Exception):
    """A stored field differs from the incoming one. The arguments are the array and the field's position."""


@dataclass
class Outcome:
    """What became of one shard. `complete` is its part of the new record."""

    complete: np.ndarray
    added: int = 0
    skipped: int = 0
    replaced: int = 0


@dataclass(frozen=True)
class Merge:
    """The work on one shard.

    Attributes
    ----------
    stored
        Which of the shard's fields are complete already.
    axes
        For each dimension, the segments that fall in each chunk.
    """

    shard: Shard
    stage: Stage
    rule: Rule
    stored: np.ndarray
    axes: tuple[dict[int, list[Segment]], ...]

    def blocks(self) -> list[Shape]:
        """The blocks of the incoming array that `run` takes, in order."""
        along = [sorted({s.block for segments in axis.values() for s in segments}) for axis in self.axes]
        return list(itertools.product(*along))

    def run(self, *blocks: np.ndarray) -> np.ndarray:
        """Stage the shard if it changes. Returns its `Outcome`, as a block of a Dask array."""
        layout = self.shard.layout
        incoming = dict(zip(self.blocks(), blocks, strict=True))
        outcome = Outcome(self.stored.copy())
        inside = np.minimum(self.shard.grid, -(-np.array(layout.shape) // layout.chunks))
        held = [c for c in np.ndindex(*inside) if self.stored[self._fields(c)].any()]
        touched = list(itertools.product(*self.axes))
        contents = dict(self.shard.read([chunk for chunk in held if chunk in touched]))
        for chunk in touched:
            values, given = self._gather(chunk, incoming)
            stored = self.stored[self._fields(chunk)]
            added, differing = given & ~stored, given & stored
            if given.any() and stored.any():
                differing = self._combine(chunk, values, given, contents[chunk])
            if added.any() or differing.any():
                contents[chunk] = compress(values.astype(layout.stored_dtype, copy=False))
            outcome.complete[self._fields(chunk)] |= given
            outcome.added += int(added.sum())
            outcome.replaced += int(differing.sum())
            outcome.skipped += int((given & stored & ~differing).sum())
        if outcome.added or outcome.replaced:
            contents.update(self.shard.read([chunk for chunk in held if chunk not in contents]))
            # A chunk that was lost stays lost, and readers go on reporting it.
            intact = {chunk: content for chunk, content in contents.items() if content is not None}
            self.stage.write(self.shard.key, *self.shard.assemble(intact))
        return np.array([outcome], object)

    def _fields(self, chunk: Shape) -> tuple[slice, ...]:
        return self.shard.layout.field_slices(chunk, self.shard.layout.chunks)

    def _gather(self, chunk: Shape, incoming: dict[Shape, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """A chunk of incoming values, and which of its fields they give."""
        layout = self.shard.layout
        values = buffers.full(layout.chunks, layout.fill_value, layout.stored_dtype)
        given = np.zeros(layout.per_field(layout.chunks), bool)
        is_field = [dim in layout.field_dims for dim in layout.dims]
        for segments in itertools.product(*(axis[i] for axis, i in zip(self.axes, chunk, strict=True))):
            block, source, target = zip(*segments, strict=True)
            values[outer(target)] = layout.encode(np.asarray(incoming[block])[outer(source)])
            given[outer([t if f else slice(0, 1) for t, f in zip(target, is_field, strict=True)])] = True
        # A first value settles most fields, and saves a pass over all of them.
        if self.rule.sparse and np.isnan(values[tuple(map(slice, given.shape))][given]).any():
            given &= ~np.isnan(values).all(self._within_field(), keepdims=True)
        return values, given

    def _combine(self, chunk: Shape, values: np.ndarray, given: np.ndarray, old: bytes | None) -> np.ndarray:
        """Put the stored fields that stay into `values`, and return which are replaced."""
        layout, stored = self.shard.layout, self.stored[self._fields(chunk)]
        if old is None:
            if self.rule.replace and not (stored & ~given).any():
                return stored  # all that was lost has come again
            raise damaged(self.shard.folder, self.shard.key)
        before = decompress(old, np.empty_like(values))
        differing = given & stored
        if differing.any():
            differing &= ~self._same(values, before).all(self._within_field(), keepdims=True)
        if differing.any() and not self.rule.replace:
            origin = (np.multiply(self.shard.index, self.shard.grid) + chunk) * layout.chunks
            raise FieldClash(layout.name, (origin + np.argwhere(differing)[0]).tolist())
        np.copyto(values, before, where=stored & ~differing)
        return differing

    def _same(self, values: np.ndarray, before: np.ndarray) -> np.ndarray:
        if self.rule.unit_offset is None:
            return (values == before) | ((values != values) & (before != before))
        return np.isclose(values, before, ROUNDING, ROUNDING * abs(self.rule.unit_offset), equal_nan=True)

    def _within_field(self) -> Shape:
        layout = self.shard.layout
        return tuple(axis for axis, dim in enumerate(layout.dims) if dim not in layout.field_dims)
