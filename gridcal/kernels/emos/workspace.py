"""What a fit is asked to do, and the memory in which it does it.

The terms of a regression are, in order: the location's intercept and predictors, then the scale's. A design is
float32 (term, case) with the truth as one more row. Its cases fill whole tiles of lanes, padded with NaN.
"""

from typing import NamedTuple

import numpy as np

from gridcal.kernels.jit import inline, step
from gridcal.kernels.lanes import WIDTH, Lanes, Rows, floats_of, rows_at

#: Tiles that are summed in float32 before the sum moves to float64.
RUN = 256


class Problem(NamedTuple):
    """Fit μ = a + Σ bⱼxⱼ, and σ² = c + Σ dⱼsⱼ with c, d ≥ 0 or else log σ = c + Σ dⱼsⱼ."""

    #: One of the families in `losses`.
    family: int
    likelihood: bool
    log_scale: bool
    #: Whether b ≥ 0.
    nonnegative: bool
    #: A set with fewer cases gets NaN.
    min_cases: int


class Workspace(NamedTuple):
    """Scratch for one fit after another. The optimiser sees standardised data and coefficients θ."""

    #: The position of the scale's intercept, and the number of terms.
    split: int
    terms: int
    #: For each row of the design: its mean and least value; what was taken off it, and what it was divided by.
    mean: np.ndarray
    least: np.ndarray
    centre: np.ndarray
    unit: np.ndarray
    varies: np.ndarray
    #: In the data's units the coefficients are offset + basis·θ. The basis is upper triangular.
    offset: np.ndarray
    basis: np.ndarray
    #: The ridge penalty's weights, and the coefficients towards which it pulls.
    penalty: np.ndarray
    prior: np.ndarray
    theta: np.ndarray
    previous: np.ndarray
    gradient: np.ndarray
    #: The upper triangle.
    hessian: np.ndarray
    #: A step in θ, its lower bounds, and which of its terms are off them.
    move: np.ndarray
    floor: np.ndarray
    free: np.ndarray
    factor: np.ndarray
    direction: np.ndarray
    #: One row of lanes for each sum over the cases.
    sums: np.ndarray


def workspace(locations: int, scales: int) -> Workspace:
    """For these numbers of predictors, without a penalty."""
    terms = locations + scales + 2
    special = {
        "split": locations + 1,
        "terms": terms,
        "sums": aligned(((terms + 1) * (terms + 2) // 2, WIDTH)),
        **{name: np.zeros((terms, terms)) for name in ("basis", "hessian", "factor")},
        **{name: np.zeros(terms + 1, bool) for name in ("varies", "free")},
    }
    return Workspace._make(special.get(name, np.zeros(terms + 1)) for name in Workspace._fields)


def designs(count: int, terms: int, cases: int) -> np.ndarray:
    """Room for `count` designs."""
    return aligned((count, terms + 1, -(-cases // WIDTH) * WIDTH))


def aligned(shape: tuple[int, ...]) -> np.ndarray:
    """An empty float32 array whose tiles do not straddle cache lines."""
    size = int(np.prod(shape))
    memory = np.empty(size + WIDTH, np.float32)
    first = -memory.ctypes.data // 4 % WIDTH
    return memory[first : first + size].reshape(shape)


@inline
def tiles_of(array: np.ndarray) -> Rows:
    """A contiguous float32 array as one run of tiles."""
    return rows_at(np.intp(array.ctypes.data))


@inline
def total(values: Lanes, scratch: Rows) -> float:
    """The sum over the lanes."""
    scratch[0] = values
    cells, result = floats_of(scratch), np.float32(0)
    for lane in range(WIDTH):
        result += cells[lane]
    return np.float64(result)


@step
def lowest(values: Lanes, scratch: Rows) -> float:
    """The least of the lanes."""
    scratch[0] = values
    cells, result = floats_of(scratch), np.float32(np.inf)
    for lane in range(WIDTH):
        result = cells[lane] if cells[lane] < result else result
    return np.float64(result)
