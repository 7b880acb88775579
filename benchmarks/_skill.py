"""Every method's scores on one real set, and how they compare."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.stats import ttest_1samp

import gridcal as gc
from benchmarks._skill_sets import Set

_DRAWS = 10_000
_LEAST_MONTHS = 6  # with fewer, the bootstrap draws runs of three starts
_LEAST_SHARE = 0.8  # of the cases; a method that forecasts fewer is left out


@dataclass(frozen=True)
class Gain:
    """In percent of the reference's CRPS, with its 95% interval."""

    estimate: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.estimate:.1f} ({self.low:.1f} to {self.high:.1f})".replace("-", "−")


class Trial:
    """One split of a set. With `validate` it is that of the training period, and the test is never read."""

    def __init__(self, folder: Path, own: Set, *, validate: bool = False) -> None:
        forecast = gc.open_forecast(folder / own.folder / "forecast.nc").load()
        truth = gc.open_truth(folder / own.folder / "truth.nc")[[own.variable]].load()
        self.own, self.split = own, np.datetime64(own.validated if validate else own.tested, "ns")
        self.forecast, self.truth = _before(own.tested, forecast, truth) if validate else (forecast, truth)
        #: By the method's text, the CRPS of each case; None where the method refuses the set.
        self.scores: dict[str, xr.DataArray | None] = {}
        self.coverage: dict[str, tuple[float, float]] = {}

    def score(self, text: str) -> xr.DataArray | None:
        if text not in self.scores:
            try:
                issued = self._issued(text)
            except gc.GridcalError:  # too few cases, or no members
                self.scores[text] = None
            else:
                self.scores[text] = self._tested(issued.crps(self.truth))
                self.coverage |= {text: self._coverage(issued)} if text == "auto" else {}
        return self.scores[text]

    def best(self, texts: Iterable[str]) -> str | None:
        """The one against which `auto` gains least, among those that forecast most cases."""
        cases = self.score("auto").count()
        usable = [
            text
            for text in texts
            if (own := self.score(text)) is not None and own.count() >= _LEAST_SHARE * cases
        ]
        return min(usable, key=lambda text: self.gain("auto", text).estimate, default=None)

    def mean(self, text: str) -> float:
        return float(self.score(text).weighted(self._weight).mean())

    def gain(self, text: str, reference: str) -> Gain:
        """On the cases that both forecast, from a paired bootstrap over the months of the starts."""
        totals = self._totals(text, reference).sum("step").values
        drawn = totals[
            :, np.random.default_rng(0).integers(totals.shape[1], size=(_DRAWS, totals.shape[1]))
        ].sum(-1)
        low, high = np.percentile(100 * (1 - drawn[0] / drawn[1]), [2.5, 97.5])
        return Gain(100 * (1 - totals[0].sum() / totals[1].sum()), low, high)

    def leads_lost(self, text: str, reference: str) -> int:
        """At how many leads the method is worse, by a one-sided t test over the months at 5% for all leads together."""
        ours, theirs = self._totals(text, reference).values
        return int((ttest_1samp(ours - theirs, 0, alternative="greater").pvalue < 0.05 / ours.shape[1]).sum())

    def left_out(self, text: str) -> tuple[Gain, float, float]:
        """At every third station, whose truth no method gets: the gain over pooled `emos`, and the coverages."""
        new, whole = np.arange(self.truth.sizes["station"]) % 3 == 0, self.truth
        known, later = (
            whole.where(xr.DataArray(~new, dims="station")),
            self.forecast.sel(time=slice(self.split, None)),
        )
        names = f"{text}, anywhere", "emos, anywhere"
        for name, method in zip(names[::-1], ("emos:pool=true", text), strict=True):
            model = gc.method(method).fit(*_before(self.split, self.forecast, known))
            issued = model.predict(later, known, anywhere=method == text)
            self.scores[name] = issued.crps(whole).compute().isel(station=new)
        return self.gain(*names), *self._coverage(issued.isel(station=new), station=new)

    @cached_property
    def _weight(self) -> xr.DataArray:
        return (
            np.cos(np.deg2rad(self.truth["latitude"])) if "latitude" in self.truth.dims else xr.DataArray(1)
        )

    def _totals(self, *texts: str) -> xr.DataArray:
        """(method, block of starts, lead)"""
        scores = xr.concat(
            [self.score(text).reset_coords(drop=True) for text in texts], "method", join="inner"
        )
        scores = (scores * self._weight).where(scores.notnull().all("method"))
        sums = scores.sum([dim for dim in scores.dims if dim not in ("method", "time", "step")])
        months = np.unique(sums["time"].values.astype("M8[M]"), return_inverse=True)[1]
        few = months.max() + 1 < _LEAST_MONTHS and months.size > 3 * (months.max() + 1)
        blocks = xr.DataArray(np.arange(months.size) // 3 if few else months, dims="time", name="block")
        totals = sums.groupby(blocks).sum().transpose("method", "block", "step")
        return totals.isel(block=totals.any(["method", "step"]).values)

    def _issued(self, text: str) -> gc.Distribution:
        model = gc.method(text).fit(
            *_before(self.split, self.forecast, self.truth), variable=self.own.variable
        )
        first = self.split - self.forecast["step"].values.max() if self.own.by_valid_time else self.split
        return model.predict(
            self.forecast.sel(time=slice(first, None)), self.truth if self.own.replay else None
        )

    def _tested(self, values: xr.DataArray) -> xr.DataArray:
        values = values.compute()
        return values.where(values["valid_time"] >= self.split) if self.own.by_valid_time else values

    def _coverage(self, issued: gc.Distribution, **points: np.ndarray) -> tuple[float, float]:
        """Of the 80% and the 98% interval. A dry day counts by the share of the mass at zero that lies within."""
        _, observed = gc.pair(
            self.forecast.sel(time=issued.mean()["time"].values), self.truth, variable=self.own.variable
        )
        observed = observed.isel(points)
        upper = self._tested(issued.cdf(observed))
        dry = (self.own.variable in ("tp", "wsmax")) & (observed.variable <= 0)
        central, wide = (
            xr.where(dry, (upper.clip(low, high) - low) / upper.clip(1e-9), (upper > low) & (upper <= high))
            for low, high in ((0.1, 0.9), (0.01, 0.99))
        )
        return tuple(100 * float(own.where(upper.notnull()).mean()) for own in (central, wide))


def _before(date: str | np.datetime64, *data: xr.Dataset) -> list[xr.Dataset]:
    return [own.isel(time=own["time"] < np.datetime64(date)) for own in data]
