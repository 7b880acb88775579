"""The ways to go through a lead's record: adding it up, by bands of points, and in order of time.

A task reads a long run of starts, so that the number of tasks follows the workers and not the years.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from gridcal.engine import scratch
from gridcal.engine.chunking import scaled
from gridcal.engine.graphs import Graph, Ref, item
from gridcal.engine.reading import Blocks
from gridcal.engine.record import Record

#: Which of `Record.parts`, and which of its starts.
_Run = Sequence[tuple[int, slice]]

_BAND_BYTES = (
    32e6,
    300e6,
)  # a band's record is cut down to the first into as many as `_BANDS`, and to the second
_BANDS, _SUM_BANDS = 32, 4
_HELD_BYTES = 250e6  # of what a task is handed, or leaves in Dask's care
_LEAST_RUN_BYTES = 20e6  # less is not worth a task


@dataclass(frozen=True)
class Pass:
    """One reading of a lead, as tasks of a `graph` that may use so many `threads`."""

    graph: Graph
    record: Record
    lead: int
    threads: float

    def summed(
        self, add: Callable[[Any, xr.Dataset], Any], finish: Callable[..., Any], sum_bytes: float = 0
    ) -> tuple[list[Ref], list[slice]]:
        """The results of `finish(band, *sums)` for some bands, and these bands.

        Each task begins with None for its sums, and calls `sums = add(sums, cases)` on its starts in order. Sums of
        `sum_bytes` are arrays that end in the points, or containers of such; with none, all points are one band.
        """
        # Sums move between workers, so they must stay small beside what is read for them.
        runs = self._runs(min(self.threads, max(self.record.lead_bytes / (8 * sum_bytes or 1), 2)))
        sums = [self._reading(partial(_add_up, add), run) for run in runs]
        bands = self._bands(min(_SUM_BANDS, len(runs)) if sum_bytes > scaled(_BAND_BYTES[0]) else 1)
        parts = [
            sums if len(bands) == 1 else [self.graph.task(partial(_cut, band), own) for own in sums]
            for band in bands
        ]
        return [
            self.graph.task(partial(finish, band), *own) for band, own in zip(bands, parts, strict=True)
        ], bands

    def by_points(
        self,
        reduce: Callable[[xr.Dataset], xr.Dataset],
        function: Callable[..., Any],
        *,
        nbytes: float,
        folder: str | None,
        whole: bool = False,
        survey: tuple[np.ndarray, Callable[[xr.Dataset], Any]] | None = None,
    ) -> tuple[list[Ref], list[slice]]:
        """The results of `function(cases)` for bands of points with their whole record, and these bands.

        Parameters
        ----------
        reduce
            Gives what is kept of cases as they are read: `nbytes` in all, in `folder` or else in Dask's care.
        whole
            Makes all points one band.
        survey
            Some points, and a function of their record. Its result is a second argument for every band.
        """
        fine, coarse = (math.ceil(nbytes / scaled(size)) for size in _BAND_BYTES)
        bands = self._bands(1 if whole else max(min(fine, _BANDS), coarse))
        wanted: list[scratch.Band] = [*bands, *([survey[0]] if survey else [])]
        runs = self._runs(max(2 * self.threads, 0 if folder else nbytes / scaled(_HELD_BYTES)))
        pieces = [self._reading(partial(_regroup, reduce, wanted, folder), run) for run in runs]

        # Pieces on file are only addresses, which every band may as well have whole, and from one place.
        apart = folder is None and len(wanted) > 1
        pieces = pieces if folder is None else [self.graph.task(_addresses, *pieces)]

        def on_band(position: int, function: Callable[..., Any], *more: Ref) -> Ref:
            own = [self.graph.task(partial(_only, position), run) for run in pieces] if apart else pieces
            call = partial(_train, function, self.lead, wanted[position], 0 if apart else position, len(more))
            return self.graph.task(call, self.graph.shared(self.record), *more, *own)

        surveyed = [on_band(len(bands), survey[1])] if survey else []
        return [on_band(position, function, *surveyed) for position in range(len(bands))], bands

    def cases(self, rows: slice) -> Ref:
        """Some starts of the forecast, at all points."""
        needed = self.record.needs(self.lead, rows, every=True)
        return self.graph.reading(partial(_read, self.lead, rows), needed, self.graph.shared(self.record))

    def _runs(self, count: float) -> list[_Run]:
        record = self.record
        blocks = [(position, rows) for position, part in enumerate(record.parts) for rows in part.runs()]
        count = min(count, record.lead_bytes / scaled(_LEAST_RUN_BYTES))
        count = max(count, 1 if record.in_task else record.lead_bytes / scaled(_HELD_BYTES), 1)
        sizes = np.array([rows.stop - rows.start for _, rows in blocks])
        share = ((sizes.cumsum() - sizes / 2) * math.ceil(count) / sizes.sum()).astype(int)
        return [[blocks[i] for i in np.flatnonzero(share == own)] for own in np.unique(share)]

    def _bands(self, count: int) -> list[slice]:
        return bands_of(self.record.space, count)

    def _reading(self, function: Callable[[Iterator[xr.Dataset]], Any], run: _Run) -> Ref:
        record = self.record
        needed: Blocks = {}
        for position, rows in () if record.in_task else run:
            needed |= record.parts[position].needs(self.lead, rows)
        return self.graph.reading(
            partial(_read_run, function, self.lead, run), needed, self.graph.shared(record)
        )


def bands_of(space: Mapping[str, int], count: int) -> list[slice]:
    """At most so many bands of points, each of whole rows along the first dimension of space."""
    rows, *rest = space.values() or [1]
    edges = np.unique(np.linspace(0, rows, max(count, 1) + 1).round().astype(int)) * math.prod(rest)
    return list(map(slice, edges[:-1].tolist(), edges[1:].tolist()))


def _read(lead: int, rows: slice, record: Record, blocks: Blocks) -> xr.Dataset:
    return record.read(lead, rows, blocks, marked=True)


def _read_run(function: Callable[..., Any], lead: int, run: _Run, record: Record, blocks: Blocks) -> Any:
    return function(record.parts[position].read(lead, rows, blocks) for position, rows in run)


def _add_up(add: Callable[[Any, xr.Dataset], Any], run: Iterator[xr.Dataset]) -> Any:
    sums = None
    for cases in run:
        sums = add(sums, cases)
    return sums


def _cut(band: slice, sums: Any) -> Any:
    if isinstance(sums, xr.Dataset):
        return sums.isel(point=band)
    if isinstance(sums, dict):
        return {name: _cut(band, own) for name, own in sums.items()}
    if isinstance(sums, list):
        return [_cut(band, own) for own in sums]
    return sums[..., band] if isinstance(sums, np.ndarray) else sums


def _regroup(
    reduce: Callable[[xr.Dataset], xr.Dataset],
    bands: list[scratch.Band],
    folder: str | None,
    run: Iterator[xr.Dataset],
) -> list[list[scratch.Piece]]:
    return scratch.put(map(reduce, run), bands, folder)


def _addresses(*runs: list[list[scratch.Piece]]) -> list[list[scratch.Piece]]:
    return [list(chain(*band)) for band in zip(*runs, strict=True)]


def _only(position: int, pieces: list[list[scratch.Piece]]) -> list[list[scratch.Piece]]:
    return [item(position, pieces)]


def _train(
    function: Callable[..., Any],
    lead: int,
    band: scratch.Band,
    position: int,
    more: int,
    record: Record,
    *inputs: Any,
) -> Any:
    arrays, starts, is_reforecast = scratch.joined(
        [piece for run in inputs[more:] for piece in run[position]]
    )
    return function(record.cases(arrays, lead, starts, is_reforecast, band), *inputs[:more])
