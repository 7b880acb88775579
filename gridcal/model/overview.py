"""A first reading of several leads, for a method that learns from them together. Its cost is bounded."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gridcal.data import calendar
from gridcal.engine.graphs import Graph
from gridcal.engine.passes import Pass
from gridcal.engine.progress import Tracker, threads
from gridcal.engine.record import Record
from gridcal.engine.scratch import scratch_folder
from gridcal.model import stages
from gridcal.model.cases import by_cycle
from gridcal.model.contract import AcrossLeads, Contract
from gridcal.model.folds import Fold, without

_CASES, _LEAST_POINTS = 400_000, 100  # in the sample
_READ_BYTES, _LEAST_LEADS = 40e9, 4
_GOLDEN = (5**0.5 - 1) / 2

#: Of one lead and band, by fold: the totals, and each cycle's cases at the sample's points.
_Seen = list[tuple[np.ndarray, list[xr.Dataset]]]


def overviews(
    method: Contract, record: Record, folds: Sequence[Fold | None], tracker: Tracker, scratch: str | None
) -> list[Any]:
    """For each fold, the last stage's `_overview`; None if it takes none."""
    if not stages.spans_leads(method, record):
        return [None] * len(folds)
    graph, starts = Graph(), np.sort(np.concatenate([part.starts for part in record.parts]))
    maps = min(_CASES / min(record.points, _LEAST_POINTS), _READ_BYTES * len(starts) / record.lead_bytes)
    recent = np.count_nonzero(starts > starts[-1] - np.timedelta64(730, "D"))
    leads = _spread(len(record.steps), max(int(maps / recent), _LEAST_LEADS))
    thinned = _at_starts(record, _latest(starts, max(int(maps / len(leads)), 1)))
    taken = sum(len(part.starts) for part in thinned.parts) * len(leads)
    look = partial(_look, method, record.cycles, folds, regular_sample(record, max(_CASES // taken, 1)))
    keep = partial(stages.kept, [method])
    nbytes = thinned.kept_bytes(keep)
    with scratch_folder(scratch, nbytes * len(leads)) as folder:
        passes = (Pass(graph, thinned, lead, threads() / len(leads)) for lead in leads)
        seen = [
            graph.task(_joined, *own.by_points(keep, look, nbytes=nbytes, folder=folder)[0]) for own in passes
        ]
        made = [graph.task(partial(_overview, stages.last(method), at), *seen) for at in range(len(folds))]
        return list(tracker.compute(graph.objects(made), units=0)[0])


def regular_sample(record: Record, most: int) -> np.ndarray:
    """At most so many points, at equal steps along each dimension of space."""
    sizes = list(record.space.values())
    stride = next(
        n for n in range(1, max(sizes, default=1) + 1) if math.prod(-(-size // n) for size in sizes) <= most
    )
    every = np.arange(record.points).reshape(sizes)
    return every[tuple(slice((size - 1) % stride // 2, None, stride) for size in sizes)].ravel()


def _spread(leads: int, most: int) -> list[int]:
    """The first, the last and some between, denser at first, in steps that follow no time of day."""
    shares = np.array([0, 1, *(np.arange(1, 4 * leads) * _GOLDEN % 1) ** 1.5])
    order = dict.fromkeys([*np.rint(shares * (leads - 1)).astype(int).tolist(), *range(leads)])
    return sorted(list(order)[:most])


def _latest(starts: np.ndarray, most: int) -> np.ndarray:
    """The latest starts; if these would not span a year, the first days of each month in the last year."""
    year = starts[starts > starts[-1] - np.timedelta64(365, "D")]
    if most >= len(year):
        return starts[-most:]
    into_month = calendar.days(year) - calendar.days(year.astype("M8[M]"))
    return year[np.argsort(into_month, kind="stable")[:most]]


def _at_starts(record: Record, starts: np.ndarray) -> Record:
    *old, new = (replace(part, starts=np.intersect1d(part.starts, starts)) for part in record.parts)
    return (
        replace(new, reforecast=old[0] if old and old[0].starts.size else None) if new.starts.size else old[0]
    )


def _look(
    method: Contract,
    cycles: Sequence[int],
    folds: Sequence[Fold | None],
    points: np.ndarray,
    cases: xr.Dataset,
) -> _Seen:
    final, sampled, seen = stages.last(method), np.isin(cases["point_number"].values, points), []
    assert isinstance(final, AcrossLeads)
    for fold in folds:
        own = by_cycle(without(fold, cases, method.truth_delay), cycles)
        parts = [stages.train(method, part, before_last=True)[1] for part in own if part.sizes["time"]]
        seen.append(
            (np.sum(list(map(final._totals, parts)), 0), [part.isel(point=sampled) for part in parts])
        )
    return seen


def _joined(*bands: _Seen) -> _Seen:
    join: Any = partial(xr.concat, dim="point", data_vars="minimal", coords="minimal", compat="override")
    by_fold = (zip(*own, strict=True) for own in zip(*bands, strict=True))
    return [(np.hstack(totals), list(map(join, zip(*parts, strict=True)))) for totals, parts in by_fold]


def _overview(method: Any, fold: int, *leads: _Seen) -> Any:
    return method._overview(
        [own for lead in leads for own in lead[fold][1]], sum(lead[fold][0] for lead in leads)
    )
