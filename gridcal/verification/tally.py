"""Add up the sums of all cases, a few leads at a time and each block as it is read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.distributions.base import Distribution
from gridcal.distributions.family import LEADING, Family, flattened, laid_out
from gridcal.engine.chunking import scaled
from gridcal.engine.maps import blockwise, reduced
from gridcal.engine.progress import Tracker, track
from gridcal.verification.request import Request
from gridcal.verification.splits import Frame, Split
from gridcal.verification.terms import Forecast, Sums, Truth, block_sums, scored_cases

_BATCH_BYTES = 500e6  # to read; smaller leads are computed together
_BLOCK_CASES = 4_000_000
_SLICE_CASES = 130_000  # so that the terms of a slice stay in the cache
_SAMPLE_CASES = 8_000_000  # kept for the scores that sort cases


@dataclass(frozen=True)
class _Part:
    """What some blocks add."""

    #: For each split, the groups that they touch and the sums of those.
    groups: list[np.ndarray]
    sums: list[Sums]
    #: Rows, and their part of `Tally.sample`.
    samples: list[tuple[np.ndarray, np.ndarray]]


class Tally:
    """The sums of some forecasts, for each of `splits`.

    With diagnostics, `sample` (forecast, 3, row, point) holds the standard deviation, squared error and CRPS
    of the cases at the points `sampled`. Those are all points, or as many as a fixed amount of memory allows.
    """

    def __init__(self, frame: Frame, splits: Sequence[Split], request: Request) -> None:
        self.frame, self.splits, self.request = frame, splits, request
        self.sums: list[Sums] = [{} for _ in splits]
        self._keys = frame.row_keys(), frame.point_keys()
        affordable = max(1, _SAMPLE_CASES // frame.lead.size) if request.diagnostics else 0
        self.sampled = np.sort(np.argsort(self._keys[1], kind="stable")[:affordable])
        forecasts = max([request.rivals - 1, *request.references.values()]) + 1
        self.sample = np.full((forecasts, 3, frame.lead.size, self.sampled.size), np.nan, np.float32)

    def add(
        self,
        forecasts: Sequence[Distribution],
        truth: xr.DataArray,
        leads: slice,
        tracker: Tracker,
        periods: Sequence[slice] = (slice(None),),
    ) -> None:
        """Score the frame's starts and points at some of its `leads`, for some `periods` of starts in turn."""
        frame = self.frame
        rows = np.arange(frame.lead.size).reshape(frame.starts.size, -1)[:, leads]
        marks = (own._arrays.coords.get("in_sample", False) for own in forecasts)
        in_sample = np.array([np.broadcast_to(own, frame.starts.size) for own in marks], bool)
        scorer = _Scorer(
            tuple((forecast._family, len(forecast._parameters)) for forecast in forecasts),
            self.request,
            self.splits,
            in_sample.repeat(frame.steps.size, axis=1),
            *self._keys,
            self.sampled,
        )
        parameters = [
            forecast._arrays.variables[key] for forecast in forecasts for key in forecast._parameters
        ]
        inputs = [xr.Variable(LEADING, rows), truth.variable, *parameters]
        for period in periods:
            own = [variable.isel(time=period, missing_dims="ignore") for variable in inputs]
            ((part,),) = tracker.compute(_over_blocks(scorer, own, frame), units=own[0].size / len(rows))
            for split, total, groups, sums in zip(
                self.splits, self.sums, part.groups, part.sums, strict=True
            ):
                _add(total, split.lead.size, groups, sums)
            for some, values in part.samples:
                self.sample[:, :, some] = values


def fill(tally: Tally, forecasts: Sequence[Distribution], truth: xr.DataArray) -> None:
    """Add all leads of forecasts that lie on the truth's cases. Refuses if there is nothing to score."""
    size = tally.frame.steps.size
    with track("Verifying", size) as tracker:
        for leads in lead_batches(size, sum(forecast._arrays.nbytes for forecast in forecasts)):
            tally.add([own.isel(step=leads) for own in forecasts], truth.isel(step=leads), leads, tracker)
    if not tally.sums[0]["weight"].any():
        needed = "a forecast, a reference" if tally.request.rivals > 1 else "a forecast"
        raise GridcalError(
            f"There is nothing to score: no case has {needed} and a truth. Look for NaN in each."
        )


def lead_batches(leads: int, nbytes: float) -> Iterator[slice]:
    """The leads that are computed together, where all of them take `nbytes` to read."""
    size = max(1, int(scaled(_BATCH_BYTES) * leads / max(nbytes, 1)))
    return (slice(first, min(first + size, leads)) for first in range(0, leads, size))


def _over_blocks(scorer: "_Scorer", inputs: Sequence[xr.Variable], frame: Frame) -> Any:
    """The `_Part` of all blocks, lazily. A block holds whole maps."""
    operands = []
    for i, variable in enumerate(inputs):
        if i == 0:  # the rows, whose chunks all the others follow
            most = max(1, _BLOCK_CASES // (frame.points.size * variable.shape[1]))
            variable = variable.chunk({"time": _starts_in_blocks(inputs, most)})
        data = laid_out(variable, (*LEADING, *frame.space))
        whole = data if variable.chunks is None else data.rechunk(dict.fromkeys(range(2, data.ndim), -1))
        operands.append((whole, (*LEADING, *(f"{axis} of {i}" for axis in range(2, data.ndim)))))
    return reduced(blockwise(scorer, "score", LEADING, operands, object), _merged)


def _starts_in_blocks(inputs: Sequence[xr.Variable], most: int) -> tuple[int, ...]:
    """The inputs' own chunks of starts, cut where they hold more than `most`. Other cuts would hold chunks back."""
    size = inputs[0].sizes["time"]
    ends = np.unique([0, size, *(end for own in inputs for end in np.cumsum(own.chunksizes.get("time", ())))])
    cuts = [cut for first, last in pairwise(ends.astype(int)) for cut in range(first, last, most)]
    return tuple(np.diff([*cuts, size]).tolist())


@dataclass(frozen=True)
class _Scorer:
    """Makes the `_Part` of one block."""

    #: Each with the number of its parameters.
    families: tuple[tuple[Family, int], ...]
    request: Request
    splits: Sequence[Split]
    in_sample: np.ndarray
    row_keys: np.ndarray
    point_keys: np.ndarray
    sampled: np.ndarray

    def __call__(self, rows: np.ndarray, *blocks: np.ndarray) -> _Part:
        arrays = [flattened(block, rows.shape[:2], blocks[0].shape[3:]) for block in blocks]
        rows, size = rows.ravel(), max(1, _SLICE_CASES // self.point_keys.size)
        total = None
        for first in range(0, rows.size, size):
            some = slice(first, first + size)
            part = self._slice(rows[some], *(array[some] if len(array) > 1 else array for array in arrays))
            total = part if total is None else _merged(total, part)
        return total or _Part([], [], [])

    def _slice(self, rows: np.ndarray, observed: np.ndarray, *arrays: np.ndarray) -> _Part:
        truth = Truth(np.where(np.isinf(observed), np.nan, observed), self.row_keys[rows], self.point_keys)
        remaining = iter(arrays)
        forecasts = [
            Forecast(family, [next(remaining) for _ in range(count)], truth, self.request)
            for family, count in self.families
        ]
        groups, own = zip(
            *(np.unique(split.group[rows], return_inverse=True) for split in self.splits), strict=True
        )
        sums = block_sums(forecasts, self.in_sample[:, rows], self.splits, own)
        return _Part(list(groups), sums, [(rows, self._sample(forecasts))] if self.sampled.size else [])

    def _sample(self, forecasts: Sequence[Forecast]) -> np.ndarray:
        fields = [(*forecast.moments[::-1], forecast.crps) for forecast in forecasts]
        values = np.array([[field[:, 0, self.sampled] for field in own] for own in fields])
        values[:, 1] **= 2
        return np.where(scored_cases(forecasts)[:, self.sampled], values, np.float32(np.nan))


def _merged(*parts: _Part) -> _Part:
    parts = tuple(part for part in parts if part.groups) or parts[:1]
    groups = [np.unique(np.concatenate(own)) for own in zip(*(part.groups for part in parts), strict=True)]
    totals: list[Sums] = [{} for _ in groups]
    for part in parts:
        for total, every, own, sums in zip(totals, groups, part.groups, part.sums, strict=True):
            _add(total, every.size, np.searchsorted(every, own), sums)
    return _Part(groups, totals, [sample for part in parts for sample in part.samples])


def _add(total: Sums, size: int, groups: np.ndarray, sums: Sums) -> None:
    for name, values in sums.items():
        if name not in total:
            total[name] = np.zeros((size, *values.shape[1:]))
        total[name][groups] += values
