"""Fit a block of points: each alone or all together, on all their cases or on a rolling window.

Predictors are float32 (predictor, start, point), and the truth is (start, point). A case with a NaN is skipped.
Under a family that stops at zero, the truth must not be negative.
"""

from itertools import accumulate, pairwise

import numpy as np

from gridcal.kernels.emos import newton
from gridcal.kernels.emos.design import coefficient, departure, mark_cases, standardise
from gridcal.kernels.emos.workspace import (
    Design,
    Problem,
    Workspace,
    as_design,
    designs,
    scratch,
    tiles_of,
    workspace,
)
from gridcal.kernels.jit import inline, kernel, step
from gridcal.kernels.lanes import WIDTH, floats_of, prefetch

# A rolling fit starts from the one before, except that every so many start afresh. Any fit can thus be reproduced
# exactly from a few before it, whichever others were skipped.
_CHAIN = 16
_AHEAD = 16  # starts


def layout(locations: int, scales: int) -> dict[str, slice]:
    """Where each result lies in the record of a fit with these numbers of predictors.

    Beside the coefficients: the training mean of each predictor, the variance of each location predictor less
    the mean of the others, the least value of each scale predictor, and the number of cases.
    """
    sizes = {"a": 1, "b": locations, "c": 1, "d": scales}
    sizes |= {"predictor_mean": locations, "predictor_departure": locations}
    sizes |= {"spread_mean": scales, "spread_least": scales, "cases": 1}
    edges = pairwise(accumulate(sizes.values(), initial=0))
    return {name: slice(*edge) for name, edge in zip(sizes, edges, strict=True)}


def fit(
    location: np.ndarray,
    scale: np.ndarray,
    truth: np.ndarray,
    problem: Problem,
    *,
    pool: bool = False,
) -> np.ndarray:
    """The records (see `layout`) as (entry, point), or as (entry, 1) with `pool`.

    Parameters
    ----------
    location, scale
        The predictors, without intercepts. There may be any number of each, or none.
    """
    arrays = [array.astype(np.float32, copy=False) for array in (location, scale, truth[None])]
    if pool:
        arrays = [array.reshape(len(array), truth.size, 1) for array in arrays]
    _, starts, points = arrays[-1].shape
    terms = len(location) + len(scale) + 2
    out = np.empty((points, layout(len(location), len(scale))["cases"].stop))
    _fit_points(
        arrays[0],
        arrays[1],
        arrays[2],
        problem,
        memory=scratch(terms),
        room=designs(min(points, WIDTH), terms, starts),
        out=out,
    )
    return out.T


def roll(
    held: np.ndarray,
    new: np.ndarray,
    learnt: np.ndarray,
    record: np.ndarray,
    seen: np.ndarray,
    problem: Problem,
    *,
    pool: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move a window over new starts, of which those with a complete case enter it.

    Parameters
    ----------
    held, new
        The window and the new starts, as (row, start, point). The rows are the location's predictors, one
        predictor of the scale, and the truth.
    learnt, record
        For each point, how many starts have entered so far, and the record of the last fit.
    seen
        Ascending numbers of new starts after which a fit is wanted.

    Returns
    -------
    records, held, learnt
        The records are float32 (seen, entry, point). With `pool` they and `learnt` have one point.
    """
    rows, window, points = held.shape
    cases = np.concatenate([held, new], axis=1, dtype=np.float32)
    sets, terms = 1 if pool else points, rows + 1
    out = np.empty((len(seen), len(record), sets), np.float32)
    kept, learnt = np.zeros((window, sets), np.intp), learnt[:sets].astype(np.int64)
    design = designs(1, terms, window * points // sets)[0]
    record, seen = record.astype(np.float32), seen.astype(np.intp)
    _roll_sets(
        cases, record, seen, problem, memory=scratch(terms), design=design, learnt=learnt, kept=kept, out=out
    )
    return out, np.where(kept < 0, np.nan, np.take_along_axis(cases, kept[None], axis=1)), learnt


@step
def _fit_set(design: Design, problem: Problem, work: Workspace, record: np.ndarray) -> None:
    """Replace `record`. If it holds coefficients, the search starts from them."""
    split, terms = work.split, work.terms
    count = mark_cases(design, work)
    record[-1] = count
    if count < max(problem.min_cases, 1):
        for j in range(len(record) - 1):
            record[j] = np.nan
        return
    standardise(design, count, problem, work)
    if work.varies[terms]:
        if np.isfinite(record[split]) and record[split] != 0:
            newton.start_from(record, problem, work)
        else:
            newton.start_from_least_squares(design, count, problem, work)
        newton.minimise(design, count, problem, work)
        for j in range(terms):
            record[j] = coefficient(work, j)
    else:  # a constant truth is a point mass
        for j in range(terms):
            record[j] = 0.0
        record[0], record[split] = work.mean[terms], -np.inf if problem.log_scale else 0.0
    locations, scales = split - 1, terms - split - 1
    for j in range(locations):
        record[terms + j] = work.mean[1 + j]
        record[terms + locations + j] = departure(design, 1 + j, count, work)
    for j in range(scales):
        record[terms + 2 * locations + j] = work.mean[split + 1 + j]
        record[terms + 2 * locations + scales + j] = work.least[split + 1 + j]


@kernel
def _fit_points(
    location: np.ndarray,
    scale: np.ndarray,
    truth: np.ndarray,
    problem: Problem,
    memory: tuple[np.ndarray, np.ndarray],
    room: np.ndarray,
    out: np.ndarray,
) -> None:
    work = workspace(memory, len(location), len(scale))
    for first in range(0, len(out), WIDTH):
        lanes = min(WIDTH, len(out) - first)
        _regroup(location, first, lanes, room, 1)
        _regroup(scale, first, lanes, room, work.split + 1)
        _regroup(truth, first, lanes, room, work.terms)
        for lane in range(lanes):
            out[first + lane, work.split] = np.nan
            _fit_set(as_design(room[lane]), problem, work, out[first + lane])


@step
def _regroup(values: np.ndarray, first: int, lanes: int, room: np.ndarray, row: int) -> None:
    """Copy some neighbouring points, which share cache lines, each into its own design from `row` on."""
    rows, starts, points = values.shape
    stride = room.shape[1] * room.shape[2]
    for j in range(rows):
        source, target = floats_of(tiles_of(values[j, :, first:])), floats_of(tiles_of(room[0, row + j]))
        for t in range(starts):
            ahead = j * values.strides[0] + (t + _AHEAD) * values.strides[1] + 4 * (first + WIDTH - 1)
            prefetch(np.intp(values.ctypes.data) + ahead)
            for lane in range(lanes):
                target[lane * stride + t] = source[t * points + lane]
        for lane in range(lanes):
            for t in range(starts, room.shape[2]):
                room[lane, row + j, t] = np.nan


@kernel
def _roll_sets(
    cases: np.ndarray,
    records: np.ndarray,
    seen: np.ndarray,
    problem: Problem,
    memory: tuple[np.ndarray, np.ndarray],
    design: np.ndarray,
    learnt: np.ndarray,
    kept: np.ndarray,
    out: np.ndarray,
) -> None:
    work = workspace(memory, len(cases) - 2, 1)
    window, sets = kept.shape
    size = cases.shape[2] // sets
    usable, record = np.empty(cases.shape[1], np.intp), np.empty(len(records))
    for own in range(sets):
        found = fitted = 0  # among the usable starts: all, and those up to the last fit
        for t in range(cases.shape[1]):
            if _any_complete(cases, t, own * size, size):
                usable[found] = t
                found, fitted = found + 1, fitted + (t < window)
        forgotten = learnt[own] - fitted
        for j in range(len(record)):
            record[j] = records[j, own]
        for i in range(len(seen)):
            wanted = fitted
            while wanted < found and usable[wanted] < window + seen[i]:
                wanted += 1
            for end in range(max(fitted + 1, wanted - (forgotten + wanted) % _CHAIN), wanted + 1):
                if (forgotten + end) % _CHAIN == 0:
                    record[work.split] = np.nan
                _load(cases, usable[max(end - window, 0) : end], own * size, size, design)
                _fit_set(as_design(design), problem, work, record)
                for j in range(len(record)):
                    record[j] = np.float32(record[j])  # as a stored model would resume
            fitted = wanted
            for j in range(len(record)):
                out[i, j, own] = record[j]
        learnt[own] = forgotten + found
        for slot in range(window):
            kept[slot, own] = usable[found - window + slot] if found - window + slot >= 0 else -1


@inline
def _any_complete(cases: np.ndarray, t: int, first: int, size: int) -> bool:
    for point in range(first, first + size):
        complete = True
        for j in range(len(cases)):
            complete &= cases[j, t, point] < np.inf
        if complete:
            return True
    return False


@inline
def _load(cases: np.ndarray, starts: np.ndarray, first: int, size: int, design: np.ndarray) -> None:
    for j in range(len(cases)):
        row = j + 1 if j < len(cases) - 2 else j + 2  # skips the intercepts
        for i in range(len(starts)):
            for point in range(size):
                design[row, i * size + point] = cases[j, starts[i], first + point]
        for case in range(len(starts) * size, design.shape[1]):
            design[row, case] = np.nan
