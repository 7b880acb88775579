"""Maps of one forecast: calibrated, raw, and the change from one to the other."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from gridcal._errors import GridcalError, counted
from gridcal.data import units
from gridcal.data.status import Status
from gridcal.distributions.base import Distribution
from gridcal.distributions.quantiles import Stored
from gridcal.viz.explorer.layers import Layer, Picture, Selection
from gridcal.viz.explorer.reading import Calibrated
from gridcal.viz.explorer.scales import Look
from gridcal.viz.explorer.sources import Sources

STATUS = Look(None, classes=tuple(status.name.lower().replace("_", " ") for status in Status))
_LEFT_OUT = Look(None, classes=("none", "raw values", "the truth", "both"))
SIZE = Look("difference", "magma_r", "zero")
_PROBABILITY = Look(None, "rain", unit="%", edges=(2, 10, 20, 30, 40, 50, 60, 70, 80, 90, 98))
_RATIO = Look(None, "PuOr", edges=(0.25, 0.33, 0.5, 0.67, 0.8, 0.9, 1.1, 1.25, 1.5, 2, 3, 4))


def value_look(calibrated: Calibrated) -> Look:
    """The colours for the variable itself."""
    if units.is_temperature(calibrated.unit):
        return Look("value", "RdYlBu_r")
    if calibrated.is_rain:
        return Look("value", "rain", "rain")
    return Look("value", "YlGnBu", "zero") if calibrated.bounded else Look("value")


def change_look(calibrated: Calibrated) -> Look:
    """The colours for its differences: red for warmer, green for wetter."""
    return Look("difference", "BrBG" if calibrated.is_rain else "RdBu_r", "signed")


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def forecast_layers(sources: Sources) -> Iterator[Layer]:
    """The maps that the sources allow."""
    calibrated = sources.calibrated

    @lru_cache(6)
    def reference(start: int, lead: int) -> list[Layer]:
        return list(_own_layers(Calibrated(sources.of_reference(np.array([start]), np.array([lead])))))

    def of_reference(position: int, at: Selection) -> Picture:
        return reference(at.start, at.lead)[position].draw(replace(at, start=0, lead=0))

    def status(at: Selection) -> Picture:
        return Picture(np.asarray(calibrated.status(at.start, at.lead)), "Status of the forecast")

    def members(at: Selection) -> Picture:
        return Picture(calibrated.member_count(at.start, at.lead), "Number of members used")

    def left_out(at: Selection) -> Picture:
        case, believed = (np.array([at.start]), np.array([at.lead])), sources.believed
        codes = np.zeros(sources.geometry.size)
        if sources.has_raw:
            codes += believed.wrong_members(sources.raw_values(*case), None).any(axis=2).ravel()
        if sources.has_truth:
            codes += 2 * believed.wrong_truth(sources.observed(*case), None).ravel()
        note = f"Impossible, or far outside the record, at {counted(int((codes > 0).sum()), 'point')}."
        return Picture(codes, "Values that the checks leave out", note)

    for position, layer in enumerate(_own_layers(calibrated)):
        yield replace(layer, of_reference=partial(of_reference, position))
    if "status" in calibrated.dist._arrays:
        yield Layer("Calibrated", "Status", STATUS, status)
    if "member_count" in calibrated.dist._arrays:
        yield Layer("Calibrated", "Members used", Look(None, "YlGnBu", "zero"), members)
    if sources.has_raw or sources.has_truth:
        yield Layer("Calibrated", "Left out by the checks", _LEFT_OUT, left_out)
    if sources.has_raw:
        yield from _raw_layers(sources)


def _own_layers(calibrated: Calibrated) -> Iterator[Layer]:
    value = value_look(calibrated)

    def quantiles(levels: list[float], at: Selection) -> tuple[np.ndarray, str]:
        stored, note = calibrated.levels, ""
        if stored is not None:
            if min(levels) < stored[0] - 1e-9 or max(levels) > stored[-1] + 1e-9:
                raise GridcalError(
                    f"The store holds quantiles from {percent(stored[0])} to {percent(stored[-1])}. "
                    "Choose within them, or apply the model again with more levels."
                )
            if not np.isin(np.round(levels, 9), stored.round(9)).all():
                note = "Interpolated between the stored quantiles."
        return calibrated.quantiles(levels, at.start, at.lead), note

    def quantile(at: Selection) -> Picture:
        (values,), note = quantiles([at.share], at)
        return Picture(values, "Median" if at.share == 0.5 else f"{percent(at.share)} quantile", note)

    def width(at: Selection) -> Picture:
        (low, high), note = quantiles([round(0.5 + side * at.share / 2, 12) for side in (-1, 1)], at)
        return Picture(high - low, f"Width of the central {percent(at.share)} interval", note)

    def probability(at: Selection) -> Picture:
        below = calibrated.cdf(at.threshold, at.start, at.lead)
        exact = not isinstance(calibrated.dist, Stored) or calibrated.dist._holds(at.threshold)
        note = "" if exact else "Read off the stored quantiles; beyond the outermost, the tails are assumed."
        if calibrated.bounded and at.threshold == 0 and not exact:
            note = "The store lacks the chance of 0, which may reach up to its next level. Apply with --overwrite."
        if at.chosen["Side"]:
            return Picture(100 * below, f"Probability of {at.threshold_text} or less", note)
        return Picture(100 * (1 - below), f"Probability of more than {at.threshold_text}", note)

    def mean(at: Selection) -> Picture:
        return Picture(calibrated.mean(at.start, at.lead).ravel(), "Mean")

    def spread(at: Selection) -> Picture:
        return Picture(calibrated.spread(at.start, at.lead).ravel(), "Standard deviation")

    group = "Calibrated"
    yield Layer(group, "Quantile", value, quantile, "level")
    yield Layer(group, "Mean", value, mean)
    yield Layer(group, "Spread", SIZE, spread)
    yield Layer(group, "Interval width", SIZE, width, "coverage")
    yield Layer(
        group, "Probability", _PROBABILITY, probability, "threshold", {"Side": ["above", "at or below"]}
    )


def _raw_layers(sources: Sources) -> Iterator[Layer]:
    calibrated = sources.calibrated

    def raw(at: Selection) -> Distribution:
        return sources.raw(np.array([at.start]), np.array([at.lead]))

    def raw_mean(at: Selection) -> Picture:
        if np.isnan(values := raw(at).mean().values.ravel()).all():
            raise GridcalError("The raw forecast has nothing for this start and lead.")
        return Picture(values, "Raw mean")

    def raw_spread(at: Selection) -> Picture:
        if np.isnan(values := raw(at).std().values.ravel()).all():
            raise GridcalError("The raw forecast has no spread for this start and lead.")
        return Picture(values, "Raw standard deviation")

    def change(at: Selection) -> Picture:
        return Picture(
            calibrated.mean(at.start, at.lead).ravel() - raw_mean(at).values, "Calibrated mean − raw mean"
        )

    @np.errstate(divide="ignore", invalid="ignore")
    def ratio(at: Selection) -> Picture:
        values = calibrated.spread(at.start, at.lead).ravel() / raw_spread(at).values
        return Picture(
            values, "Calibrated spread ÷ raw spread", "Above 1, the calibration widened the forecast."
        )

    group = "Against raw"
    yield Layer(group, "Change in mean", change_look(calibrated), change)
    yield Layer(group, "Change in spread", _RATIO, ratio)
    yield Layer(group, "Raw mean", value_look(calibrated), raw_mean)
    yield Layer(group, "Raw spread", SIZE, raw_spread)
