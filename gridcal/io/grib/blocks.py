"""Decode fields, a block at a time."""

import math
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from gridcal.io.grib.codec import decode
from gridcal.io.grib.geometry import Layout
from gridcal.io.grib.messages import Location, opened, read_message
from gridcal.kernels import buffers

_MANY_VALUES = 500_000  # in a block; fewer do not repay loading Numba


@dataclass(frozen=True)
class Block:
    """A Dask task that knows where its own fields lie, and no others."""

    shape: tuple[int, ...]
    fields: list[tuple[Location, Layout, tuple[int, ...]]]  # the last is the field's index in the block

    def __call__(self) -> np.ndarray:
        block = buffers.empty(self.shape, np.float32)
        absent = np.ones(self.shape[: len(self.fields[0][2])] if self.fields else self.shape[:1], bool)
        for path, fields in groupby(sorted(self.fields), key=lambda field: field[0].path):
            with opened(path) as file:
                for location, layout, index in fields:
                    values = self._decode(read_message(file, location), path, math.prod(layout.shape))
                    block[index] = layout.arrange(values)
                    absent[index] = False
        block[absent] = np.nan
        return block

    def _decode(self, content: bytes, path: str, size: int) -> np.ndarray:
        if size * len(self.fields) >= _MANY_VALUES:
            from gridcal.io.grib.plain import decode_plain

            if (values := decode_plain(content, size)) is not None:
                return values
        return decode(content, path, size)


def read_map(location: Location, layout: Layout) -> np.ndarray:
    """One field, at once."""
    return Block((1, *layout.shape), [(location, layout, (0,))])()[0]
