"""Smooth Gaussian fields from counter-based random numbers."""

import numpy as np

from gridcal.kernels.jit import inline, kernel

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
TABLE_SIZE = 4096  # normal deviates to look up; small enough for the first-level cache
_MASK = np.uint64(TABLE_SIZE - 1)


def scramble(x: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64: a one-to-one map of uint64 that mixes all its bits."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


_scramble = inline(scramble)


@kernel
def smooth_fields(
    keys: np.ndarray,
    key_weights: np.ndarray,
    rows: np.ndarray,
    row_weights: np.ndarray,
    columns: np.ndarray,
    column_weights: np.ndarray,
    deviates: np.ndarray,
    lattice: np.ndarray,
    band: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` (field, y, x) with weighted sums of 4 × 4 × 4 nodes of random lattices.

    A node's value depends only on its key, row and column. Sums over points take one term to a loop,
    so a point has the same bits wherever it lies in `out`.

    Parameters
    ----------
    keys, key_weights : (field, 4)
        Each key stands for a lattice of independent normal deviates.
    rows, row_weights : (y,) and (y, 4)
        The first of a point's four lattice rows, ascending, and their weights.
    columns, column_weights : (4, x)
    deviates : (TABLE_SIZE,)
    lattice, band : (lattice column,) and (lattice row, x)
        Work space. The number of columns is a multiple of 4.
    """
    words = lattice.size // 4
    for field in range(out.shape[0]):
        for row in range(rows[0], rows[-1] + 4):
            for word in range(words):  # one random word serves four nodes
                counter = np.uint64(row * words + word) * GOLDEN
                a = b = c = d = np.float32(0)
                for knot in range(4):
                    bits, weight = _scramble(keys[field, knot] + counter), key_weights[field, knot]
                    a += weight * deviates[bits & _MASK]
                    b += weight * deviates[(bits >> np.uint64(16)) & _MASK]
                    c += weight * deviates[(bits >> np.uint64(32)) & _MASK]
                    d += weight * deviates[(bits >> np.uint64(48)) & _MASK]
                node = 4 * word
                lattice[node], lattice[node + 1], lattice[node + 2], lattice[node + 3] = a, b, c, d
            for x in range(out.shape[2]):
                band[row, x] = column_weights[0, x] * lattice[columns[0, x]]
            for tap in range(1, 4):
                for x in range(out.shape[2]):
                    band[row, x] += column_weights[tap, x] * lattice[columns[tap, x]]
        for y in range(out.shape[1]):
            line = out[field, y]
            for x in range(line.size):
                line[x] = 0
            for tap in range(4):
                weight, source = row_weights[y, tap], band[rows[y] + tap]
                for x in range(line.size):
                    line[x] += weight * source[x]
