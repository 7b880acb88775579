"""The report's tables, as text."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from gridcal.viz.plot.diagrams import threshold_text
from gridcal.viz.plot.evidence import label_text
from gridcal.viz.report.verdict import level_with_best
from gridcal.viz.report.wording import Wording, leads_text, percent
from gridcal.viz.style import MONTHS, number, printable

_SPLITS = {"step": "Lead"} | {
    dim: dim.title() for dim in ("cycle", "year", "season", "month", "day", "region")
}
_SEASONS = {"DJF": "Dec–Feb", "MAM": "Mar–May", "JJA": "Jun–Aug", "SON": "Sep–Nov"}


@dataclass(frozen=True)
class Cell:
    """A value, and in smaller type its interval or its unit."""

    text: str
    small: str = ""
    marked: bool = False


@dataclass(frozen=True)
class Table:
    """The first `labels` columns name the rows, and the others hold numbers."""

    header: list[Cell]
    rows: list[list[Cell]]
    labels: int = 1


def scorecard(words: Wording) -> Table:
    """The forecasts from the best down."""
    card, unit, level = words.comparison.scorecard, words.unit, level_with_best(words)
    signed, share = partial(words.amount, signed=True), partial(percent, decimals=1)
    columns: dict[str, tuple[Cell, Callable[..., str]]] = {words.score: (Cell("CRPS", unit), words.amount)}
    for skill in words.evidence.skills:
        heading = Cell("Skill", f"against {printable(words.evidence.reference(skill))}")
        columns[skill] = heading, partial(share, signed=True)
    with_intervals = list(columns)
    columns |= {"bias": (Cell("Bias", unit), signed), "rmse": (Cell("RMSE", unit), words.amount)}
    columns["spread"] = Cell("Spread", unit), words.amount
    if "share_inside" in card:
        columns["share_inside"] = Cell("In range", f"aim: {card['share_inside'].attrs['nominal']:.0%}"), share
    if card["lost"].any():
        columns["lost"] = Cell("Lost", "cases"), lambda count: f"{int(count):,}"
    rows = []
    for name in words.ranking:
        own, marked = words.card(name), name in level and len(level) < len(words.ranking)
        row = [Cell(words.name(name), words.meaning(name), marked)]
        for score, (_, form) in columns.items():
            if score in words.evidence.skills and words.evidence.reference(score) == name:
                row.append(Cell("–", marked=marked))
                continue
            ends = [own[f"{score}_{end}"] for end in ("low", "high")] if score in with_intervals else [np.nan]
            interval = " to ".join(map(form, ends)) if np.isfinite(ends).all() else ""
            row.append(Cell(form(own[score]), interval.replace("% to", " to").replace("+", ""), marked))
        rows.append(row)
    return Table([Cell("Forecast"), *(heading for heading, _ in columns.values())], rows)


def further_scores(words: Wording) -> Table:
    """Those for specialists, a row each."""
    card, unit = words.comparison.scorecard.sel(forecast=list(words.ranking)), words.unit
    share, small = partial(percent, decimals=1), partial(number, decimals=4)
    wanted: dict[str, tuple[str, str, Callable[..., str]]] = {
        "crps_fair": ("Fair CRPS", unit, words.amount),
        "mae": ("MAE of the median", unit, words.amount),
        "share_below": ("Below the central range", "", share),
        "share_above": ("Above the central range", "", share),
        "coverage": ("Coverage, with all ties counted in", "", share),
        "width": ("Width of the central range", unit, words.amount),
        "crpss_stratified": ("Stratified skill against climatology", "", partial(share, signed=True)),
        "sb": ("Squared bias of the PIT histogram", "", small),
        "crd": ("Largest cumulative reliability gap", "", share),
        "spread_reliability": ("Spread–error reliability of a point", unit, words.amount),
        "spread_resolution": ("Spread–error resolution of a point", unit, words.amount),
    }
    rows = [
        [Cell(f"{title} ({own})" if own else title), *(Cell(form(value)) for value in card[name].values)]
        for name, (title, own, form) in wanted.items()
        if name in card
    ]
    for limit in card["threshold"].values if "brier" in card else ():
        brier = card["brier"].sel(threshold=limit)
        cells = (
            Cell(small(own.item()), "interpolated" * bool(own.coords.get("interpolated"))) for own in brier
        )
        rows.append([Cell(f"Brier score, at most {threshold_text(limit, words.about['units'])}"), *cells])
    return Table([Cell("Score"), *(Cell(words.name(name)) for name in words.ranking)], rows)


def splits(words: Wording) -> Table | None:
    """The CRPS of each group that `by` asked for, or of each lead. Marked are the best and those level with it."""
    scores = words.comparison.scores
    if not set() < set(scores["cases"].dims) - {"forecast"} <= set(_SPLITS):
        scores = words.comparison.by_lead
    scores = scores.sel({dim: list(words.ranking) for dim in ("forecast", "other") if dim in scores.dims})
    dims = [dim for dim in _SPLITS if dim in scores.dims and (scores.sizes[dim] > 1 or dim == "region")]
    if not dims:
        return None
    scores = scores.squeeze([dim for dim in _SPLITS if dim in scores.dims and dim not in dims])
    labels = [_labels(scores[dim]) for dim in dims]
    crps, cases = (scores[name].transpose(*dims, ...).values for name in (words.score, "cases"))
    behind = scores["difference_low"].transpose(*dims, ...).values if "other" in scores.dims else None
    rows = []
    for at in filter(lambda at: cases[at][0], np.ndindex(cases.shape[:-1])):
        level = (
            np.zeros(len(words.ranking), bool) if behind is None else behind[at][:, crps[at].argmin()] <= 0
        )
        cells = [
            Cell(words.amount(value), marked=bool(own)) for value, own in zip(crps[at], level, strict=True)
        ]
        rows.append(
            [*(Cell(own[i]) for own, i in zip(labels, at, strict=True)), *cells, Cell(f"{cases[at][0]:,}")]
        )
    header = [*(Cell(_SPLITS[dim]) for dim in dims), *(Cell(words.name(name)) for name in words.ranking)]
    return Table([*header, Cell("Cases")], rows, len(dims))


def _labels(labels: xr.DataArray) -> list[str]:
    if labels.name == "step":
        return leads_text(labels.values)
    if labels.name == "month":
        return [MONTHS[month - 1] for month in labels.values]
    return [_SEASONS[own.item()] if labels.name == "season" else printable(label_text(own)) for own in labels]
