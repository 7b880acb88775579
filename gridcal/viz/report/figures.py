"""The report's figures as images within the page, each with a line on how to read it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from matplotlib.figure import Figure

from gridcal.viz import plot
from gridcal.viz.plot.diagrams import FEWEST_IN_BIN
from gridcal.viz.plot.places import is_mapped
from gridcal.viz.plot.sheet import Column
from gridcal.viz.report.images import Image, image, styled
from gridcal.viz.report.wording import Wording


@dataclass(frozen=True)
class Picture:
    """A figure for a wide screen or for paper, and the same for a phone."""

    title: str
    reading: str
    wide: Image
    narrow: Image


def pictures(words: Wording) -> dict[str, list[Picture]]:
    """By section."""
    found: dict[str, list[Picture]] = {}
    with styled():
        for section, title, reading, draw in _wanted(words):
            images = (image(draw(words.comparison, figure=figure)) for figure in (None, Column()))
            found.setdefault(section, []).append(Picture(title, reading, *images))
    return found


def _wanted(words: Wording) -> Iterator[tuple[str, str, str, Callable[..., Figure]]]:
    card, maps = words.comparison.scorecard, words.comparison.maps

    def has(score: str) -> bool:
        return score in card and bool(card[score].notnull().any())

    if len(words.ranking) > 1:
        reading = "A forecast is really behind the best if its line on the right stays clear of zero."
        reading = reading if words.has_intervals else "The best is at the top, but the order may be chance."
        yield "ranking", "Ranking", reading, plot.ranking
    if words.comparison.by_lead.sizes["step"] > 1:  # or it would repeat the scorecard
        sure = " Bars or bands are 95% intervals." * words.has_intervals
        if words.evidence.skills:
            reading = f"Lower CRPS and higher skill are better; a skill of 20% is a fifth less error.{sure}"
            yield "leads", "Error and skill by lead", reading, plot.by_lead
        else:
            reading = f"Lower CRPS is better, and the bias should be on its dashed line.{sure}"
            yield "leads", "Scores by lead", reading, partial(plot.by_lead, score=[words.score, "bias"])
        if has("share_inside"):
            reading = (
                f"How often the truth fell in the central {card['share_inside'].attrs['nominal']:.0%} range, and on "
                f"either side of it. Each should be on its dashed line.{sure}"
            )
            shares = ["share_inside", "share_below", "share_above"]
            yield (
                "trust",
                "Do the ranges hold? (coverage by lead)",
                reading,
                partial(plot.by_lead, score=shares),
            )
    if has("pit_histogram"):
        reading = (
            "Bars should be level with the dashed line. A U means that the forecast is too confident, a hump too "
            "cautious, and a slope biased."
        )
        yield "trust", "Where the truth fell in the forecast (PIT histograms)", reading, plot.pit_histogram
    if has("rank_histogram"):
        reading = "This should be level too. Tall ends mean that the truth often lay outside all the members."
        yield "trust", "Where it fell among the members (rank histograms)", reading, plot.rank_histogram
    if has("frequency_below"):
        reading = (
            "The truth should be below the 30% quantile 30% of the time, and so on: the nearer to the dashed "
            "line, the better."
        )
        yield "trust", "Do the quantiles hold? (cumulative reliability)", reading, plot.cumulative_reliability
    if has("binned_rmse"):
        reading = (
            "On the dashed line, errors are as large as the forecast expected; above it, larger. A long rising "
            "line tells hard cases from easy ones."
        )
        yield (
            "trust",
            "Does the spread foresee the error? (spread–error diagrams)",
            reading,
            plot.spread_error,
        )
    if has("brier"):
        reading = (
            "What gets a 70% chance should happen 70% of the time: the dashed line. Below is how often each chance "
            f"was given. A dot has {FEWEST_IN_BIN} cases or more. {words.interpolation}"
        ).strip()
        yield "trust", "Do the probabilities hold? (reliability for thresholds)", reading, plot.reliability
    if (maps["cases"][0] > 0).sum() < 2:
        return
    mapped = is_mapped(maps)
    grey = " Grey has no cases." * bool(maps["cases"].ndim > 2 and (maps["cases"] == 0).any())
    for skill in [name for name in words.evidence.skills if maps[name].notnull().any()][:1]:
        better, worse = ("Green", "brown") if mapped else ("Above zero", "below zero")
        reading = f"{better} is better than {words.against(skill)}, and {worse} is worse.{grey * mapped}"
        yield "places", "Skill by point", reading, partial(plot.maps, score=skill)
    if not words.evidence.skills:
        reading = f"{'Darker' if mapped else 'Nearer to zero'} is less error.{grey * mapped}"
        yield "places", "Error by point", reading, plot.maps
    high, low, right = ("Red", "blue", "pale") if mapped else ("Above zero", "below zero", "near zero")
    reading = (
        f"{high} is forecast too high on average, {low} too low, and {right} about right.{grey * mapped}"
    )
    yield "places", "Bias by point", reading, partial(plot.maps, score="bias")
