"""Values dealt out in the rank order of raw members."""

import numpy as np

from gridcal.kernels.jit import kernel

_BLOCK = 256  # points whose members stay in the first-level cache


def deal(values: np.ndarray, raw: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """Give the member of rank i the i-th of `values`. All are (row, member, point), but `turn` (row, member).

    Of tied members, the one with the lower `turn` ranks lower. A missing member takes no rank, and stays NaN.
    """
    out = np.empty(raw.shape, np.float32)
    _deal(values, raw, turn, out=out)
    return out


@kernel
def _deal(values: np.ndarray, raw: np.ndarray, turn: np.ndarray, out: np.ndarray) -> None:
    rows, members, points = raw.shape
    rank = np.empty(_BLOCK, np.int32)
    for row in range(rows):
        for first in range(0, points, _BLOCK):
            last = min(first + _BLOCK, points)
            for i in range(members):
                own = raw[row, i, first:last]
                rank[:] = 0
                for j in range(members):  # counting has no branch on the data, unlike sorting
                    other = raw[row, j, first:last]
                    if turn[row, j] < turn[row, i]:
                        for p in range(own.size):
                            rank[p] += other[p] <= own[p]
                    else:
                        for p in range(own.size):
                            rank[p] += other[p] < own[p]
                for p in range(own.size):
                    out[row, i, first + p] = np.nan if np.isnan(own[p]) else values[row, rank[p], first + p]
