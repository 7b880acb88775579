"""Score one forecast against the truth."""

import os
from collections.abc import Sequence
from typing import Literal

import xarray as xr

from gridcal.distributions.arguments import Levels, Thresholds
from gridcal.distributions.base import Distribution
from gridcal.engine.checking import checking
from gridcal.io.export.report import require_writable
from gridcal.io.open.opening import Source
from gridcal.verification.assessment import assess
from gridcal.verification.cross_validation import climatology_for
from gridcal.verification.findings import Survey
from gridcal.verification.matching import (
    as_distribution,
    as_reference,
    on_cases,
    paired,
    warn_of_plain_numbers,
)
from gridcal.verification.request import Request, make_request
from gridcal.verification.splits import By, Frame, Regions, checked_by
from gridcal.verification.summary import summarise
from gridcal.verification.tally import Tally, fill


def verify(
    forecast: Distribution | Source,
    truth: Source,
    *,
    variable: str | None = None,
    by: By = "lead",
    regions: Regions | None = None,
    reference: "Distribution | Source | Literal['climatology'] | None" = None,
    uncertainty: bool = False,
    diagnostics: bool = False,
    quantiles: Levels | None = None,
    thresholds: Thresholds | None = None,
    fair: bool = False,
    rounding: float | None = None,
    noise: float | None = None,
    report: str | os.PathLike[str] | None = None,
    checks: bool = True,
) -> xr.Dataset:
    """Score a forecast against the truth. Latitude–longitude grids are weighted by cos(latitude).

    Parameters
    ----------
    forecast
        A distribution, a calibrated store, or raw members as `open_forecast` takes them.
    truth
        Whatever `open_truth` takes. It is matched by valid time and point, and its units are converted.
    variable
        The variable's name in the truth, where that is not evident.
    by
        Any of "lead", "cycle", "year", "season", "month", "day", "region" and "point", as a list or joined by
        commas. The cycle is the start's hour; dates go by valid time. With None, all cases are scored together.
    regions
        By name, boxes (south, north, west, east) or masks of true and false.
    reference
        A second forecast, or "climatology", to measure skill against. Only cases that both have are scored.
    uncertainty
        Add the ends of 95% intervals, such as `crps_low` and `crps_high`, from a block bootstrap. The
        attribute `block` gives the blocks' length.
    diagnostics
        Add PIT and rank histograms, cumulative reliability, quantile scores and the spread–error diagram.
    quantiles
        The levels for cumulative reliability, quantile scores and central intervals.
    thresholds
        Add Brier scores and reliability diagrams for a value at or below each of these.
    fair
        Add the fair CRPS of members.
    rounding
        The unit that the truth was rounded to, which would otherwise put a comb into the PIT histogram.
    noise
        The standard deviation of the observation error, to add to members before they are ranked.
    report
        Also write the whole evidence to this HTML file, as `Comparison.report` does. It takes a second pass.
    checks
        Leave out impossible values, and refuse data that do not match, as `check` describes.

    Returns
    -------
    xarray.Dataset
        Computed: `crps` (for a store, `crps_quantiles`), `bias`, `mae`, `rmse`, `spread`, the `coverage` and
        `width` of the central 80% interval, the number of `cases` and the share of them `in_sample`.
        The bias and the RMSE are of the mean, the MAE of the median, and `spread` is the root of the mean variance.
        Each split is a dimension, or a coordinate where another implies it.

    Scores
    ------
    crpss, difference
        With a `reference`: 1 − CRPS / the reference's, and the CRPS less the reference's.
    crps_fair
        With `fair`: the CRPS that unlimited members like these would get.
    brier, binned_probability, binned_frequency, binned_share
        With `thresholds`: the Brier score, the reliability diagram, and how full its ten bins are. The
        coordinate `interpolated` marks thresholds that a store lacks.
    frequency_below, crd, quantile_score, interval_coverage, interval_width
        With `quantiles` or `diagnostics`: cumulative reliability, its largest gap from the level, the pinball
        loss, and the central intervals that two levels bound. The scores below need `diagnostics`.
    pit_histogram, sb
        Ten bins, of which flat is 1; and Σ bin width × (height − 1)². The PIT of members is their rescaled rank.
    share_below, share_inside, share_above
        Of the truths, against the central interval. `coverage` counts both ends as inside, but these share
        ties, so they should be 10%, 80% and 10% for rain too.
    rank_histogram
        For members: shares that add up to 1. Ranks among fewer members are stretched over the same bins.
    binned_spread, binned_rmse
        Ten equally full bins of the spread. The RMSE's χ² interval takes the cases as independent.
    spread_reliability, spread_resolution
        At each point, the root of the summed squared gaps over those bins (NaN below ten cases), and the
        interquartile range of the spread; then their means. `sorted_points` tells the size of a sample.
    crpss_stratified
        With a `reference`: the mean skill in eight equally full strata of its spread.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2019", end="2019", leads=["48h"], region=(40, 60, 0, 20))
    >>> gc.verify(sim.forecast, sim.truth, by="lead,season")["crps"].dims
    ('step', 'season')
    """
    splits = checked_by(by, regions)
    if report is not None:
        require_writable(report)
    with checking(checks):
        given = as_distribution(forecast, truth, variable)
        scored, observed = paired(given, truth)
        forecasts = [scored]
        rival = None
        if isinstance(reference, str) and reference == "climatology":
            forecasts.append(on_cases(climatology_for(scored, truth), scored))
        elif reference is not None:
            rival = as_reference(reference, scored, truth)
            forecasts.append(on_cases(rival, scored))
        for_report_only = report is not None and not diagnostics
        request = make_request(
            forecasts,
            rivals=len(forecasts),
            references={"crpss": 1} if reference is not None else {},
            diagnostics=diagnostics,
            quantiles=quantiles,
            thresholds=thresholds,
            fair=fair,
            rounding=None if for_report_only and quantiles is None else rounding,
            noise=None if for_report_only else noise,
        )
        warn_of_plain_numbers(scored, truth, thresholds, rounding=rounding, noise=noise)
        scores = scores_of(forecasts, observed, request, splits, regions, uncertainty=uncertainty)
        scores = scores.isel(forecast=0, other=1, drop=True, missing_dims="ignore").drop_vars("lost")
        if "rank" in scores.dims:  # the reference may have more members
            scores = (
                scores.isel(rank=slice(request.ranks[0])) if request.ranks[0] else scores.drop_dims("rank")
            )
        if "step" in scores.dims and "step" not in given._arrays.dims:
            scores = scores.squeeze("step")
        if report is not None:
            coarse = [name for name in splits if name != "point"]  # the report has its own maps
            survey = Survey(coarse, regions, quantiles, thresholds, fair, rounding, noise)
            assess(given, truth, survey, reference=rival).report(report)
        return scores.assign_attrs(variable=scored._name)


def scores_of(
    forecasts: Sequence[Distribution],
    observed: xr.DataArray,
    request: Request,
    splits: Sequence[str],
    regions: Regions | None = None,
    *,
    uncertainty: bool = False,
) -> xr.Dataset:
    """The scores of a forecast and any reference, along `forecast`. Both lie on the cases of `observed`."""
    frame = Frame(forecasts[0]._template(), observed["step"].values, regions)
    split = frame.by_point(splits, blocks=uncertainty) if "point" in splits else frame.by_region(splits)
    tally = Tally(frame, [split], request)
    fill(tally, forecasts, observed)
    names = ["forecast", "reference"][: len(forecasts)]
    return summarise(tally, 0, splits, names, forecasts[0]._attrs.get("units"), uncertainty=uncertainty)
