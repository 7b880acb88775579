"""The whole evidence on some forecasts: what to gather, and the `Comparison` that holds it."""

import os
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError, listing
from gridcal._forms import form
from gridcal._version import __version__
from gridcal.data import grids, selection
from gridcal.distributions.arguments import Levels, Thresholds
from gridcal.distributions.base import Distribution
from gridcal.simulation.archive import is_simulated
from gridcal.verification.request import make_request
from gridcal.verification.scores import decimals_for
from gridcal.verification.splits import By, Frame, Regions, checked_by
from gridcal.verification.summary import summarise
from gridcal.verification.tally import Tally

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GLIMPSE = 2_000_000  # values of the truth, from which thresholds are chosen


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """Forecasts scored on the cases that they share.

    Each Dataset is computed and has the dimension `forecast`, in the order given. Their variables are those of
    `verify` with every diagnostic, and also `lost`, `crpss_raw`, `crpss_climatology`, and along `other` the
    `difference` in CRPS with its `p_value`. A score that cannot be had is absent, or NaN for that method.

    `difference_high < 0` means really better. `lost` counts the cases that a method lacks and another has. Skill
    against climatology, `crpss_stratified` too, is on the shared cases that it has.

    Attributes
    ----------
    scorecard
        All cases together, with 95% intervals.
    by_lead
        The same along `step`.
    scores
        The same, split as `by` asked. By point there are no intervals.
    maps
        The basic scores and the skill at each point, over all leads.
    failed
        For each method that was left out, the reason.
    about
        The data and settings that the scores rest on, as plain values: the variable, cases, period, folds, each
        method's settings and inputs, the sources, and how the climatology was made.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2017", end="2019", leads=["48h"], region=(40, 60, 0, 20))
    >>> comparison = gc.compare(["decaying", "mos"], sim.forecast, sim.truth)
    >>> bool(comparison.scorecard["difference_high"].sel(forecast="mos", other="raw") < 0)
    True
    >>> figure = comparison.plot()
    """

    scorecard: xr.Dataset
    by_lead: xr.Dataset
    scores: xr.Dataset
    maps: xr.Dataset
    failed: Mapping[str, str]
    about: Mapping[str, Any]

    @property
    def ranking(self) -> tuple[str, ...]:
        """The methods, from the lowest CRPS up."""
        order = np.argsort(self.scorecard[self.about["score"]].values, kind="stable")
        return tuple(self.scorecard["forecast"].values[order].tolist())

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """The ranking, and the CRPS and the skill by lead, in a new Matplotlib figure or in `figure`.

        `gridcal.plot` has the other figures of the report.
        """
        return form("Comparison.plot", self, figure)

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write the whole evidence as one HTML file that opens offline, with the verdict first.

        An earlier report at `path` is replaced; any other file is refused. The `title` defaults to the variable.
        """
        form("Comparison.report", self, path, title=title)

    def _repr_html_(self) -> str:
        return form("Comparison.html", self)

    def __repr__(self) -> str:
        wanted = (self.about["score"], "crpss_raw", "crpss_climatology", "bias", "rmse", "spread", "lost")
        card = self.scorecard[[name for name in wanted if name in self.scorecard]].reset_coords(drop=True)
        frame = card.sel(forecast=list(self.ranking)).to_dataframe().rename_axis(None)
        digits = decimals_for(frame.iloc[0, 0])
        forms = {name: ("{:+.1%}" if "crpss" in name else f"{{:.{digits}f}}").format for name in wanted[:-1]}
        table = frame.to_string(formatters=forms, na_rep="-")
        name = self.about["variable"] + (f" [{self.about['units']}]" if self.about["units"] else "")
        left_out = f"\nLeft out: {listing(self.failed)}" if self.failed else ""
        return f"<gridcal.Comparison for {name}, on {self.about['cases']:,} cases>\n{table}{left_out}"


@dataclass(frozen=True)
class Survey:
    """The options of a comparison, which are those of `verify`."""

    by: By = "lead"
    regions: Regions | None = None
    quantiles: Levels | None = None
    thresholds: Thresholds | None = None
    fair: bool = False
    rounding: float | None = None
    noise: float | None = None

    def __post_init__(self) -> None:
        checked_by(self.by, self.regions)

    def tally(
        self,
        forecasts: Sequence[Distribution],
        truth: xr.DataArray,
        steps: np.ndarray,
        *,
        rivals: int,
        references: Mapping[str, int],
    ) -> Tally:
        """An empty tally for all `steps`, judging by the forecasts and the truth of some of them."""
        first, by = forecasts[0], checked_by(self.by, self.regions)
        thresholds = self.thresholds
        if thresholds is None:
            thresholds = _typical_thresholds(forecasts, truth)
        request = make_request(
            forecasts,
            rivals=rivals,
            references=references,
            diagnostics=True,
            quantiles=self.quantiles,
            thresholds=thresholds,
            fair=self.fair,
            rounding=self.rounding,
            noise=self.noise,
        )
        frame = Frame(first._template(), steps, self.regions)
        splits = [frame.by_region(), frame.by_point((), basic=True)]
        asked = frame.by_point(by) if "point" in by else frame.by_region(by)
        # Seasons may need shorter blocks, which must not change the intervals of the whole.
        if asked.by_point or (asked.block_length, asked.row.size) != (
            splits[0].block_length,
            splits[0].row.size,
        ):
            splits.append(asked)
        return Tally(frame, splits, request)

    def findings(
        self, tally: Tally, names: Sequence[str], failed: Mapping[str, str], about: dict[str, Any]
    ) -> Comparison:
        """What a full `tally` shows. The `names` are those of its rivals."""
        by = checked_by(self.by, self.regions)

        def summary(split: int, by: Sequence[str]) -> xr.Dataset:
            sure = not tally.splits[split].by_point
            scores = summarise(tally, split, by, names, about["units"], uncertainty=sure)
            for skill, position in tally.request.references.items():
                scores[skill].attrs["reference"] = [*names, unused("climatology", names)][position]
            unmeasured = [name for name in tally.request.references if not tally.sums[0][name].any()]
            if "crpss_climatology" in unmeasured:
                unmeasured.append("crpss_stratified")
            return scores.drop_vars([name for name in map(str, scores) if name.startswith(tuple(unmeasured))])

        scorecard, by_lead = summary(0, ()), summary(0, ("lead",))
        scores = {(): scorecard, ("lead",): by_lead}.get(by)
        if scores is None:
            scores = summary(2 if len(tally.splits) > 2 else 0, by)
        return Comparison(scorecard, by_lead, scores, summary(1, ()), dict(failed), about)


def describe(tally: Tally, variable: str, attrs: Mapping[str, Any], truth: xr.Dataset) -> dict[str, Any]:
    """The part of `Comparison.about` that does not depend on where the forecasts came from."""
    frame, request = tally.frame, tally.request
    return {
        "variable": variable,
        "long_name": attrs.get("long_name", variable),
        "units": attrs.get("units"),
        "score": request.crps_name,
        "cases": int(tally.sums[0]["counts"][:, 0, 0, 0].sum()),
        "starts": frame.starts.size,
        "period": [selection.format_time(time) for time in (frame.starts.min(), frame.starts.max())],
        "leads": [selection.format_lead(step) for step in frame.steps],
        "points": grids.describe(frame.points),
        "block": tally.splits[0].block_length,
        "rounding": request.rounding or None,
        "noise": request.noise or None,
        "truth_source": truth.encoding.get("source", ""),
        "bounded": request.bounded,
        "simulated": is_simulated(attrs, truth.attrs, *(array.attrs for array in truth.values())),
        "gridcal_version": __version__,
    }


def unused(name: str, taken: Container[str]) -> str:
    """The name, with primes if it is taken."""
    return name if name not in taken else unused(f"{name}'", taken)


def _typical_thresholds(forecasts: Sequence[Distribution], truth: xr.DataArray) -> list[float]:
    """Round values near three percentiles of the truth. Kelvins are rounded as degrees Celsius."""
    first = truth.isel(step=0)
    values = first.thin(time=min(-(-first.size // _GLIMPSE), first.sizes["time"])).values
    if not np.isfinite(values).any():
        return []
    percentiles = np.quantile(values[np.isfinite(values)].astype(float), [0.1, 0.5, 0.9])
    zero = 273.15 if forecasts[0]._attrs.get("units") == "K" else 0
    digits = -int(np.floor(np.log10((np.ptp(percentiles) or 5) / 5)))
    thresholds = np.unique(((percentiles - zero).round(digits) + zero).round(digits + 8)).tolist()
    try:
        for forecast in forecasts:
            forecast.cdf(thresholds)
    except GridcalError:  # a store with one level
        return []
    return thresholds
