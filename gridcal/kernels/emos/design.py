"""Standardise a design in place, so that float32 is enough and one tolerance suits all units."""

import numpy as np

from gridcal.kernels.emos.losses import CENSORED_NORMAL
from gridcal.kernels.emos.workspace import RUN, Design, Numbers, Problem, Workspace, lowest, total
from gridcal.kernels.jit import inline, step
from gridcal.kernels.lanes import Rows, full, maximum, minimum, where

_RESOLUTION = 1e-6  # a row whose range is a smaller share of its size is constant


@inline
def mark_cases(design: Design, work: Workspace) -> int:
    """Set both intercepts' rows to 1 for the complete cases and to 0 for the others, and count the former."""
    rows, tiles, count = design.rows, design.tiles, full(0)
    for t in range(tiles):
        used = abs(rows[work.terms * tiles + t]) < np.inf
        for j in range(1, work.split):
            used = used & (abs(rows[j * tiles + t]) < np.inf)
        for j in range(work.split + 1, work.terms):
            used = used & (rows[j * tiles + t] < np.inf)
        rows[t] = rows[work.split * tiles + t] = where(used, 1, 0)
        count += rows[t]
    return int(total(count, work.sums))


@inline
def standardise(design: Design, count: int, problem: Problem, work: Workspace) -> None:
    """Centre and scale the rows, with 0 for incomplete cases, and record how to undo that.

    A predictor of −∞, the logarithm of no spread, becomes the least finite value of its row.
    """
    rows, tiles = design.rows, design.tiles
    for j in range(1, work.terms + 1):
        if j == work.split:
            continue
        least, mean, sd = _describe(design, j, count, work.sums)
        centre, unit = mean, sd if sd > 0 else 1.0
        if j == work.terms and problem.family >= CENSORED_NORMAL:
            centre = 0.0  # keeps the bound at zero
        elif work.split < j < work.terms and sd > 0 and not problem.log_scale:
            centre, unit = 0.0, abs(mean) + sd  # keeps the bound on c
        centre = np.float64(np.float32(centre))
        factor = 1 / unit if sd > 0 or j == work.terms else 0.0
        for t in range(tiles):
            rows[j * tiles + t] = where(
                rows[t] > 0, (maximum(rows[j * tiles + t], least) - centre) * factor, 0
            )
        work.least[j], work.mean[j], work.centre[j], work.unit[j] = least, mean, centre, unit
        work.varies[j] = sd > 0

    unit = work.unit[work.terms]
    _set_basis(work, 0, work.split, unit)
    _set_basis(work, work.split, work.terms, 1.0 if problem.log_scale else unit * unit)
    work.offset[0] = work.centre[work.terms]
    work.offset[work.split] = np.log(unit) if problem.log_scale else 0.0


@inline
def coefficient(work: Workspace, j: int) -> float:
    """The j-th coefficient in the data's units."""
    value = work.offset[j]
    for k in range(j, work.terms):
        value += work.basis[j * work.terms + k] * work.theta[k]
    return value


@inline
def set_coefficients(work: Workspace, coefficients: Numbers) -> None:
    """Set θ from coefficients in the data's units."""
    for j in range(work.terms - 1, -1, -1):
        work.theta[j] = 0.0
        work.theta[j] = (coefficients[j] - coefficient(work, j)) / work.basis[j * work.terms + j]
    for j in range(1, work.terms):
        if j != work.split and not work.varies[j]:
            work.theta[j] = 0.0


@inline
def departure(design: Design, j: int, count: int, work: Workspace) -> float:
    """The variance of a location predictor less the mean of the others; 0 if it is alone."""
    rows, tiles, others = design.rows, design.tiles, work.split - 2
    result = 0.0
    for first in range(0, tiles if others else 0, RUN):
        squares = full(0)
        for t in range(first, min(first + RUN, tiles)):
            gap = rows[j * tiles + t] * (-(others + 1) * work.unit[j])
            for k in range(1, work.split):
                gap += rows[k * tiles + t] * work.unit[k]
            squares += gap * gap
        result += total(squares, work.sums) / (count * others * others)
    return result


@inline
def _set_basis(work: Workspace, first: int, last: int, unit: float) -> None:
    work.basis[first * work.terms + first] = unit
    for j in range(first + 1, last):
        work.basis[j * work.terms + j] = unit / work.unit[j]
        work.basis[first * work.terms + j] = -work.centre[j] * work.basis[j * work.terms + j]


@step
def _describe(design: Design, j: int, count: int, scratch: Rows) -> tuple[float, float, float]:
    """The least value, the mean and the standard deviation of a row's complete cases."""
    rows, tiles = design
    low, high = full(np.inf), full(-np.inf)
    for t in range(tiles):
        value = where((rows[t] > 0) & (rows[j * tiles + t] > -np.inf), rows[j * tiles + t], np.nan)
        low, high = minimum(value, low), maximum(value, high)
    least, most = lowest(low, scratch), -lowest(-high, scratch)
    if most < least:
        return 0.0, 0.0, 0.0
    middle, reach = np.float64(np.float32((least + most) / 2)), most - least
    if reach <= max(_RESOLUTION * abs(middle), 1e-30):
        return least, middle, 0.0
    mean = square = 0.0
    inverse = 1 / reach
    for first in range(0, tiles, RUN):
        values, squares = full(0), full(0)
        for t in range(first, min(first + RUN, tiles)):
            value = where(rows[t] > 0, (maximum(rows[j * tiles + t], least) - middle) * inverse, 0)
            values, squares = values + value, squares + value * value
        mean += total(values, scratch) / count
        square += total(squares, scratch) / count
    return least, middle + reach * mean, reach * np.sqrt(max(square - mean * mean, 0.25 / count))
