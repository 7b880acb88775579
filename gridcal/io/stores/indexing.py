"""Positions along one dimension, grouped by the blocks that they fall in."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

Positions = slice | np.ndarray


def groups(keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each distinct key, and where in `keys` it occurs."""
    order = np.argsort(keys, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        if members.size:
            yield int(keys[members[0]]), members


def compact(positions: np.ndarray) -> Positions:
    """A slice if the positions are consecutive, since slices index without copying."""
    if (np.diff(positions) == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions


def outer(positions: Sequence[Positions]) -> tuple[Any, ...]:
    """A NumPy index that takes all combinations of the positions along each axis."""
    listed = [axis for axis, item in enumerate(positions) if not isinstance(item, slice)]
    if len(listed) < 2:
        return tuple(positions)
    # NumPy keeps the order of the axes only if those indexed by arrays are adjacent.
    first, last = listed[0], listed[-1] + 1
    arrays = [
        np.arange(p.start, p.stop, p.step) if isinstance(p, slice) else p for p in positions[first:last]
    ]
    return (*positions[:first], *np.ix_(*arrays), *positions[last:])
