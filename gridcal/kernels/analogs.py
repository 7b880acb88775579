"""The search for each case's nearest neighbours in an archive, at many points at once.

A full selection among a thousand candidates or more is avoided. They are dealt into small groups, and the
n-th smallest of the groups' least distances bounds the n-th smallest of all. Few more than n candidates lie
within that bound, and only these are compared.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gridcal.kernels import buffers
from gridcal.kernels.jit import inline, kernel, step
from gridcal.kernels.lanes import WIDTH, Lanes, Rows, any_lane, floats_of, full, maximum, minimum, where
from gridcal.kernels.tiles import buffer, read, write

_GROUP = 8  # candidates
_BITS = 24  # that a float32 holds exactly
_PAIR = 2 * _BITS
_HALVINGS = 9


def nearest(
    today: np.ndarray,
    means: np.ndarray,
    truths: np.ndarray,
    allowed: np.ndarray,
    order: np.ndarray,
    size: int,
) -> np.ndarray:
    """The `truths` of the `size` cases whose `means` lie nearest to `today`, as (start, `size`, point).

    `today` is (start, point), and the archive (case, point) with NaN means where a case is unusable.
    `allowed` (start, case) marks each start's candidates. Of equally near ones, the first in `order` is
    taken. The results come in that order too, and end in NaN where the candidates run out.
    """
    # Each start's list is filled up to whole pairs of words with the row after the archive, which is NaN.
    counts = np.count_nonzero(allowed, axis=1)
    rows = np.full((len(today), (counts.max() // _PAIR + 1) * _PAIR), len(means), np.uint32)
    listed = np.broadcast_to(order.astype(np.uint32), allowed.shape)[allowed.take(order, axis=1)]
    rows[np.arange(rows.shape[1]) < counts[:, None]] = listed
    members = buffers.empty((len(today), size, today.shape[1]), np.float32)
    archive = np.empty((2, len(means) + 2, WIDTH), np.float32)  # the last row is for alignment
    work = np.zeros((4, max(rows.shape[1], size, len(today)) + 5, WIDTH), np.float32)
    today, means, truths = (np.asarray(field, np.float32)[None] for field in (today, means, truths))
    _search(today, means, truths, rows, members=members, archive=archive, work=work)
    return members


@kernel
def _search(
    today: np.ndarray,
    means: np.ndarray,
    truths: np.ndarray,
    rows: np.ndarray,
    members: np.ndarray,
    archive: np.ndarray,
    work: np.ndarray,
) -> None:
    starts, size, points = members.shape
    cases, groups = means.shape[1], rows.shape[1] // _GROUP
    mean, truth = buffer(archive, 0), buffer(archive, 1)
    wanted, words, distances, chosen = buffer(work, 0), buffer(work, 1), buffer(work, 2), buffer(work, 3)
    hits, lengths = np.empty((WIDTH, work.shape[1]), np.uint32), np.zeros(WIDTH, np.int64)
    mean[cases] = np.nan
    for first in range(0, points, WIDTH):
        lanes = min(WIDTH, points - first)
        read(means, cases, first, means.shape, mean)
        read(truths, cases, first, truths.shape, truth)
        read(today, starts, first, today.shape, wanted)
        for t in range(starts):
            own = rows[t]
            _least_by_group(mean, own, wanted[t], distances)
            _mark(mean, own, wanted[t], _bound(distances, groups, size), words)

            longest = 0
            for lane in range(lanes):
                lengths[lane] = _marked(words, len(own) // _PAIR, lane, hits)
                longest = max(longest, lengths[lane])
            for k in range(longest + 3):
                distances[k] = np.nan
            for lane in range(lanes):
                for k in range(lengths[lane]):
                    cell = hits[lane, np.uint64(k)] = own[hits[lane, np.uint64(k)]] * WIDTH + lane
                    floats_of(distances)[k * WIDTH + lane] = floats_of(mean)[cell]
            for k in range(longest):
                distances[k] = abs(distances[k] - wanted[t])

            _rank_nearest(distances, longest, size)
            for k in range(size):
                chosen[k] = np.nan
            for lane in range(lanes):
                for k in range(lengths[lane]):
                    place = np.int64(floats_of(distances)[k * WIDTH + lane])
                    floats_of(chosen)[place * WIDTH + lane] = floats_of(truth)[hits[lane, np.uint64(k)]]
            write(chosen, first, members[t : t + 1])


@step
def _least_by_group(mean: Rows, rows: np.ndarray, x: Lanes, least: Rows) -> None:
    """A group's members lie far apart in the list, since neighbours in time are alike."""
    groups = len(rows) // _GROUP
    for group in range(groups):
        smallest = full(np.inf)
        for j in range(_GROUP):
            smallest = minimum(abs(mean[rows[np.uint64(group + j * groups)]] - x), smallest)
        least[group] = smallest
    for spare in range(groups, groups + 3):
        least[spare] = np.nan


@step
def _bound(values: Rows, count: int, size: int) -> Lanes:
    """A little more than the `size`-th smallest value. Three NaN must follow the values."""
    low, high, finite = full(np.inf), full(0), full(0)
    for k in range(count):
        low, high = minimum(values[k], low), maximum(where(values[k] < np.inf, values[k], 0), high)
        finite += where(values[k] < np.inf, 1, 0)
    for _ in range(_HALVINGS):
        middle = 0.5 * (low + high)
        a = b = c = d = full(0)  # four sums, so that none waits for another
        for k in range(0, count, 4):
            a, b = where(values[k] <= middle, a + 1, a), where(values[k + 1] <= middle, b + 1, b)
            c, d = where(values[k + 2] <= middle, c + 1, c), where(values[k + 3] <= middle, d + 1, d)
        enough = a + b + c + d >= size
        low, high = where(enough, low, middle), where(enough, middle, high)
    return where(finite >= size, high, np.finfo(np.float32).max)


@step
def _mark(mean: Rows, rows: np.ndarray, x: Lanes, bound: Lanes, words: Rows) -> None:
    """Set one bit of `words` for each candidate within the `bound`."""
    for w in range(len(rows) // _BITS):
        word = full(0)
        for j in range(_BITS):
            word = where(abs(mean[rows[np.uint64(w * _BITS + j)]] - x) <= bound, word + (1 << j), word)
        words[w] = word


@inline
def _marked(words: Rows, pairs: int, lane: int, hits: np.ndarray) -> int:
    """List the positions of one lane's bits in `hits`, and return their number."""
    cells, count = floats_of(words), 0
    for pair in range(pairs):
        cell = 2 * pair * WIDTH + lane
        bits = np.int64(cells[cell]) | np.int64(cells[cell + WIDTH]) << _BITS
        while True:
            for _ in range(4):  # whether or not any is left: a branch for each would be mispredicted
                hits[lane, np.uint64(count)] = pair * _PAIR + trailing_zeros(bits)  # type: ignore[call-arg]
                count += bits != 0
                bits &= bits - 1
            if not bits:
                break
    return count


@step
def _rank_nearest(distances: Rows, count: int, size: int) -> None:
    """Number the `size` smallest distances from 0, taking the first ones in a tie. The others become `size`."""
    radius = _bound(distances, count, size)
    while True:  # down to the radius with at most `size` strictly within it
        inside, next_lower = full(0), full(0)
        for k in range(count):
            inside += where(distances[k] < radius, 1, 0)
            next_lower = maximum(where(distances[k] < radius, distances[k], 0), next_lower)
        if not any_lane(inside > size):
            break
        radius = where(inside > size, next_lower, radius)
    ties, place = size - inside, full(0)
    for k in range(count):
        tied = (distances[k] == radius) & (ties > 0)
        taken = (distances[k] < radius) | tied
        distances[k] = where(taken, place, size)
        ties, place = ties - where(tied, 1, 0), place + where(taken, 1, 0)
