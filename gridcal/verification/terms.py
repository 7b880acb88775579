"""From a block of cases to sums that add. Arrays are (row, value, point), as a `Family` has them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridcal.distributions.base import Distribution
from gridcal.distributions.family import Family, flattened, laid_out
from gridcal.distributions.members import StepsFamily
from gridcal.kernels import stored, tallies
from gridcal.verification.request import BINS, Request
from gridcal.verification.splits import Split

#: By name, arrays of (group, cell, rival, value).
Sums = dict[str, np.ndarray]


@dataclass(frozen=True)
class Truth:
    """What was observed, and the seeds of each case's random numbers."""

    values: np.ndarray
    row_keys: np.ndarray
    point_keys: np.ndarray


@dataclass(frozen=True)
class Forecast:
    """One forecast of a block's cases. Whatever is asked of it is computed once."""

    family: Family
    parameters: Sequence[np.ndarray]
    truth: Truth
    request: Request

    @cached_property
    def crps(self) -> np.ndarray:
        if levels := self.request.crps_levels:
            return stored.crps(self.truth.values, self.quantile(levels), np.array(levels))
        return self._whole(self.family.crps(self.truth.values, *self.parameters))

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The error of the mean, and the standard deviation."""
        both = self._whole(self.family.moments(*self.parameters))
        return both[:, :1] - self.truth.values, both[:, 1:]

    def quantile(self, levels: Sequence[float]) -> np.ndarray:
        known, values = self._quantiles
        return values.take(np.searchsorted(known, levels), axis=1)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self._whole(self.family.cdf(x, *self.parameters))

    @cached_property
    def unrounded(self) -> np.ndarray:
        """The truth, anywhere within the unit that it was rounded to. No rain stays no rain."""
        truth = self.truth
        if not self.request.rounding:
            return truth.values
        offset = tallies.uniforms(truth.row_keys, truth.point_keys)[:, None] - np.float32(0.5)
        moved = truth.values + np.float32(self.request.rounding) * offset
        return np.where(truth.values == 0, truth.values, moved) if self.request.bounded else moved

    @cached_property
    def jump(self) -> tuple[np.ndarray, np.ndarray]:
        """The CDF just below the truth, and at it."""
        truth = self.unrounded
        below = np.minimum(np.nextafter(truth, np.float32(-np.inf)), truth - np.float32(1e-30))
        high = self.cdf(truth)
        return np.minimum(self.cdf(below), high), high

    def pit(self) -> tuple[np.ndarray, np.ndarray]:
        """The range of the PIT. For members it is that of the rank, without which no ensemble would be flat."""
        if isinstance(self.family, StepsFamily):
            return self.rank(self.unrounded, 0.0)
        return self.jump[0][:, 0], self.jump[1][:, 0]

    def rank(self, truth: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
        members = self._whole(self.parameters[0])
        return tallies.ranks(truth[:, 0], members, noise, self.truth.row_keys, self.truth.point_keys)

    def below(self, levels: Sequence[float]) -> np.ndarray:
        """Whether the truth lies below each quantile. On one, the share of the CDF's jump up to its level."""
        quantiles = self.quantile(levels)
        below, tied = (self.unrounded < quantiles).astype(np.float32), self.unrounded == quantiles
        if tied.any():
            level, low, high = (
                np.broadcast_to(own, tied.shape)[tied] for own in (_column(levels), *self.jump)
            )
            below[tied] = np.nan_to_num(np.clip((level - low) / (high - low), 0, 1), nan=0.5)
        return below

    @cached_property
    def _quantiles(self) -> tuple[np.ndarray, np.ndarray]:
        request = self.request
        levels = np.unique([*request.interval, *request.median, *request.levels, *request.crps_levels])
        return levels, self._whole(self.family.quantile(levels, *self.parameters))

    def _whole(self, values: np.ndarray) -> np.ndarray:
        rows, _, points = self.truth.values.shape
        return np.broadcast_to(values.astype(np.float32, copy=False), (rows, values.shape[1], points))


@dataclass(frozen=True)
class _Binned:
    """Values to spread over the bins of 0–1 that lie between `low` and `high`."""

    low: np.ndarray
    high: np.ndarray
    values: np.ndarray
    bins: int


def scored_cases(forecasts: Sequence[Forecast]) -> np.ndarray:
    """(row, point): whether a case has a truth and a forecast from each rival."""
    return ~np.any([np.isnan(rival.crps[:, 0]) for rival in forecasts[: forecasts[0].request.rivals]], axis=0)


@np.errstate(all="ignore")
def block_sums(
    forecasts: Sequence[Forecast],
    in_sample: np.ndarray,
    splits: Sequence[Split],
    groups: Sequence[np.ndarray],
) -> list[Sums]:
    """The sums of each split, whose `groups` number the rows from 0. `in_sample` is (forecast, row)."""
    rivals = forecasts[: forecasts[0].request.rivals]
    scored = scored_cases(forecasts)
    possible = ~np.all([np.isnan(rival.crps[:, 0]) for rival in rivals], axis=0)
    found: list[dict[str, dict[int, np.ndarray]]] = [{} for _ in splits]
    for position, rival in enumerate(rivals):
        lost = np.isnan(rival.crps)
        counts = _joined(scored[:, None], lost, (scored & in_sample[position, :, None])[:, None], ~lost)
        for split, group, into in zip(splits, groups, found, strict=True):
            inside = (split.weights > 0).astype(np.float64)
            into.setdefault("counts", {})[position] = tallies.sums(
                counts, possible, group, inside, split.by_point
            )
        for basic, terms in ((True, _basic(position, forecasts)), (False, _further(position, rival))):
            for name, term in terms:
                for split, group, into in zip(splits, groups, found, strict=True):
                    if basic or not split.basic:
                        into.setdefault(name, {})[position] = _summed(term, scored, group, split)
    return [{name: _by_rival(parts, len(rivals)) for name, parts in own.items()} for own in found]


def point_sums(forecasts: Sequence[Distribution], observed: np.ndarray, request: Request) -> Sums:
    """The basic sums (point, rival, value) of forecasts in memory, whose truth is (time, step, point)."""
    rows, points = observed.shape[:2], observed.shape[2]
    values = np.where(np.isinf(observed), np.nan, observed).reshape(-1, 1, points)
    truth, group = Truth(values, np.empty(0), np.empty(0)), np.zeros(len(values), int)

    def flat(forecast: Distribution) -> Forecast:
        dims, arrays = forecast._case_dims(), forecast._arrays
        space = tuple(arrays.sizes[dim] for dim in dims[2:])
        parameters = [
            flattened(laid_out(arrays.variables[key], dims), rows, space) for key in forecast._parameters
        ]
        return Forecast(forecast._family, parameters, truth, request)

    split = Split(group, group[:1], group[:1], group[:1], "", np.ones((1, points)), by_point=True, basic=True)
    (sums,) = block_sums(
        [*map(flat, forecasts)], np.zeros((len(forecasts), group.size), bool), [split], [group]
    )
    return {name: own[0] for name, own in sums.items()}


def _basic(position: int, forecasts: Sequence[Forecast]) -> Iterator[tuple[str, np.ndarray | _Binned]]:
    forecast = forecasts[position]
    request, truth, (error, sd) = forecast.request, forecast.truth.values, forecast.moments
    yield "weight", np.ones_like(truth)
    yield "crps", forecast.crps
    yield "moments", _joined(error, error**2, sd**2)
    if request.median:
        yield "mae", abs(forecast.quantile(request.median) - truth)
    if request.interval:
        low, high = (forecast.quantile([level]) for level in request.interval)
        yield "interval", _joined((low <= truth) & (truth <= high), high - low)
    if request.interval and request.tails:
        yield "tails", forecast.below(request.interval)
    for name, other in request.references.items():
        reference = forecasts[other].crps
        yield name, np.where(np.isnan(reference), np.float32(0), _joined(forecast.crps, reference))


def _further(position: int, forecast: Forecast) -> Iterator[tuple[str, np.ndarray | _Binned]]:
    request, truth = forecast.request, forecast.truth.values
    one = np.ones_like(truth)
    if request.fair and request.ranks[position]:
        fair = StepsFamily(fair=True).crps(truth, forecast.parameters[0])
        yield "fair", np.where(np.isnan(fair), np.float32(0), _joined(fair, one))
    if request.pit:
        yield "pit", _Binned(*forecast.pit(), one, BINS)
    if request.diagnostics and request.ranks[position]:
        yield "rank", _Binned(*forecast.rank(truth, request.noise), one, request.ranks[position])
    if request.levels:
        quantiles, levels = forecast.quantile(request.levels), _column(request.levels)
        yield "below", forecast.below(request.levels)
        yield "quantile_score", (truth - quantiles) * (levels - (truth < quantiles))
        if request.central:
            low, high = (quantiles[:, list(end)] for end in zip(*request.central, strict=True))
            yield "covered", (low <= truth) & (truth <= high)
            yield "width", high - low
    if request.thresholds:
        limits = _column(request.thresholds)
        chance, event = forecast.cdf(limits), truth <= limits
        yield "brier", (chance - event) ** 2
        for k in range(limits.size):
            values = _joined(one, chance[:, k : k + 1], event[:, k : k + 1])
            yield f"reliability {k}", _Binned(chance[:, k], chance[:, k], values, BINS)


def _summed(term: np.ndarray | _Binned, scored: np.ndarray, group: np.ndarray, split: Split) -> np.ndarray:
    cells = (scored, group, split.weights, split.by_point)
    if isinstance(term, _Binned):
        low, high = (end.astype(np.float64, copy=False) for end in (term.low, term.high))
        counts = tallies.histogram(low, high, term.values, term.bins, *cells)
        return counts.reshape(*counts.shape[:2], -1)
    return tallies.sums(term.astype(np.float32, copy=False), *cells)


def _by_rival(parts: dict[int, np.ndarray], rivals: int) -> np.ndarray:
    """NaN stands for what a rival does not have, such as ranks."""
    groups, cells, size = max(part.shape for part in parts.values())
    whole = np.full((groups, cells, rivals, size), np.nan)
    for position, part in parts.items():
        whole[:, :, position, : part.shape[2]] = part
    return whole


def _joined(*values: np.ndarray) -> np.ndarray:
    return np.concatenate(values, axis=1, dtype=np.float32)


def _column(values: Sequence[float]) -> np.ndarray:
    return np.array(values, np.float32)[None, :, None]
