"""The search for each case's nearest neighbours in an archive, at many points at once.

A full selection among some thousand candidates is avoided. They are dealt into a few more groups than analogs are
wanted, and the n-th smallest of the groups' least distances bounds the n-th smallest of all. Few more than n lie
within that bound, and only these are sorted.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from gridcal.kernels.jit import inline, kernel, step
from gridcal.kernels.lanes import WIDTH, Lanes, Rows, floats_of, full, minimum, where
from gridcal.kernels.members import sort
from gridcal.kernels.tiles import buffer, read, write

_BITS = 24  # that a float32 holds exactly
_LARGEST = np.finfo(np.float32).max


def nearest(
    today: np.ndarray,
    means: np.ndarray,
    truths: np.ndarray,
    allowed: np.ndarray,
    order: np.ndarray,
    size: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The `truths` of the `size` cases whose `means` lie nearest to `today`.

    `today` is (start, point), and the archive (case, point) with NaN means where a case is unusable. `allowed`
    (start, case) marks each start's candidates. Of equally near ones, the first in `order` is taken.

    Returns
    -------
    members : (start, `size`, point)
        In `order`, and NaN where the candidates run out.
    candidates : (start, point)
        How many there were to choose from; 0 where `today` is missing.
    """
    allowed = allowed[:, order]
    rows = np.broadcast_to(order.astype(np.uint32), allowed.shape)[allowed]
    ends = np.concatenate([[0], np.count_nonzero(allowed, axis=1).cumsum()])
    members = np.empty((len(today), size, today.shape[1]), np.float32)
    candidates = np.empty((1, *today.shape), np.float32)
    archive = np.empty((2, len(means) + 1, WIDTH), np.float32)  # a spare row is for alignment
    work = np.zeros((6, max(np.diff(ends).max(), _groups(size), len(today)) + 3, WIDTH), np.float32)
    fields = (np.asarray(field, np.float32)[None] for field in (today, means, truths))
    _search(
        *fields, rows, ends, _groups(size), members=members, counts=candidates, archive=archive, work=work
    )
    return members, candidates[0].astype(np.int32)


def _groups(size: int) -> int:
    return size * 5 // 2


@kernel
def _search(
    today: np.ndarray,
    means: np.ndarray,
    truths: np.ndarray,
    rows: np.ndarray,
    ends: np.ndarray,
    groups: int,
    members: np.ndarray,
    counts: np.ndarray,
    archive: np.ndarray,
    work: np.ndarray,
) -> None:
    starts, size, points = members.shape
    mean, truth = buffer(archive, 0), buffer(archive, 1)
    wanted, found, words = buffer(work, 0), buffer(work, 1), buffer(work, 2)
    distances, ranked, chosen = buffer(work, 3), buffer(work, 4), buffer(work, 5)
    hits, lengths = np.empty((WIDTH, work.shape[1]), np.uint32), np.zeros(WIDTH, np.int64)
    for first in range(0, points, WIDTH):
        lanes = min(WIDTH, points - first)
        read(means, means.shape[1], first, means.shape, mean)
        read(truths, truths.shape[1], first, truths.shape, truth)
        read(today, starts, first, today.shape, wanted)
        for t in range(starts):
            own = rows[ends[t] : ends[t + 1]]
            found[t] = _least_by_group(mean, own, wanted[t], groups, ranked)
            sort(ranked, groups)
            pairs = _mark(mean, own, wanted[t], minimum(ranked[size - 1], _LARGEST), words)

            longest = size
            for lane in range(lanes):
                lengths[lane] = _marked(words, pairs, lane, hits)
                longest = max(longest, lengths[lane])
            for k in range(longest):
                distances[k] = np.inf
            for lane in range(lanes):
                x = floats_of(wanted)[t * WIDTH + lane]
                for k in range(lengths[lane]):
                    row = hits[lane, np.uint64(k)] = own[hits[lane, np.uint64(k)]]
                    floats_of(distances)[k * WIDTH + lane] = abs(floats_of(mean)[row * WIDTH + lane] - x)

            _keep_nearest(distances, longest, size, ranked)
            for k in range(size):
                chosen[k] = np.nan
            for lane in range(lanes):
                cell = lane
                for k in range(lengths[lane]):
                    floats_of(chosen)[cell] = floats_of(truth)[hits[lane, np.uint64(k)] * WIDTH + lane]
                    cell += WIDTH * (floats_of(distances)[k * WIDTH + lane] > 0)
            write(chosen, first, members[t : t + 1])
        write(found, first, counts)


@step
def _least_by_group(mean: Rows, rows: np.ndarray, x: Lanes, groups: int, least: Rows) -> Lanes:
    """Fill `least`, and return the number of candidates."""
    total = full(0)
    for group in range(groups):
        smallest, count = full(np.inf), full(0)
        for k in range(group, len(rows), groups):
            distance = abs(mean[rows[np.uint64(k)]] - x)
            smallest = minimum(distance, smallest)
            count = where(distance < np.inf, count + 1, count)
        least[group] = smallest
        total += count
    return total


@step
def _mark(mean: Rows, rows: np.ndarray, x: Lanes, bound: Lanes, words: Rows) -> int:
    """Set one bit of `words` for each candidate within the `bound`, and return the number of pairs of words."""
    pairs = (len(rows) + 2 * _BITS - 1) // (2 * _BITS)
    for w in range(2 * pairs):
        word, bit = full(0), full(1)
        for k in range(w * _BITS, min((w + 1) * _BITS, len(rows))):
            word = where(abs(mean[rows[np.uint64(k)]] - x) <= bound, word + bit, word)
            bit += bit
        words[w] = word
    return pairs


@inline
def _marked(words: Rows, pairs: int, lane: int, hits: np.ndarray) -> int:
    """List the positions of one lane's bits in `hits`, and return their number."""
    cells, count = floats_of(words), 0
    for pair in range(pairs):
        cell = 2 * pair * WIDTH + lane
        bits = np.int64(cells[cell]) | np.int64(cells[cell + WIDTH]) << _BITS
        while True:
            for _ in range(4):  # regardless of whether any is left: a branch for each would be mispredicted
                hits[lane, np.uint64(count)] = pair * 2 * _BITS + trailing_zeros(bits)
                count += bits != 0
                bits &= bits - 1
            if not bits:
                break
    return count


@step
def _keep_nearest(distances: Rows, count: int, size: int, ranked: Rows) -> None:
    """Replace the `size` smallest distances by 1, the first ones in a tie, and the others by 0."""
    for k in range(count):
        ranked[k] = distances[k]
    sort(ranked, count)
    radius, ties = ranked[size - 1], full(0)
    for k in range(size):
        ties += where(ranked[k] == radius, 1, 0)
    for k in range(count):
        tied = (distances[k] == radius) & (ties > 0)
        distances[k] = where((distances[k] < radius) | tied, 1, 0)
        ties -= where(tied, 1, 0)
