"""Scores from point to point: as maps, or as a chart where the points are few or have no position."""

import numpy as np
import xarray as xr
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gridcal._errors import GridcalError, listing
from gridcal.data.dims import space_dims
from gridcal.viz.degrees import position
from gridcal.viz.maps import draw_map, map_shape, style_bar
from gridcal.viz.plot import sheet
from gridcal.viz.plot.evidence import Evidence, Scores, label_text
from gridcal.viz.plot.sheet import IDEAL, WIDTH, Canvas
from gridcal.viz.style import FAINT, FONT_SIZE, style_axes

_ROWS_UP_TO = 8  # points; more make a map
_SPLITS = ("forecast", "step", "cycle", "year", "season", "month", "day", "region")


def maps(scores: Scores, *, score: str | None = None, figure: Canvas | None = None) -> Figure:
    """A map of one score for each forecast, all on one colour scale.

    Up to eight points get a row each instead. Points without latitude and longitude are sorted by their score.

    Parameters
    ----------
    scores
        A `Comparison`, or scores by point of one lead and season, or of all together.
    score
        Its name, such as "bias". The default is the skill against raw, or any skill, or else the CRPS.
    figure
        A figure or subfigure to draw in.
    """
    evidence = Evidence(scores, "maps")
    score = score or [*evidence.skills, evidence.crps][0]
    fields = evidence.plain(score)
    others = [dim for dim in _SPLITS[1:] if dim in fields.dims]
    if several := [dim for dim in others if fields.sizes[dim] > 1]:
        raise GridcalError(f"A map shows one field. Select one value of: {listing(several)}.")
    fields = fields.squeeze(others).transpose("forecast", ...)
    if fields.ndim == 1 and not {"latitude", "station"} & set(fields.coords):
        raise GridcalError("These scores are not split by point. Verify with by='point'.")
    if score in evidence.skills and len(evidence.names) > 1:
        fields = fields.drop_sel(forecast=evidence.reference(score), errors="ignore")
    evidence.require(score, "Select points that have cases.")
    if fields[0].size <= _ROWS_UP_TO:
        return _rows(figure, evidence, score, fields)
    return (_maps if is_placed(fields) else _sorted)(figure, evidence, score, fields)


def is_mapped(scores: xr.Dataset) -> bool:
    """Whether `maps` draws these as maps."""
    return scores["cases"].size > _ROWS_UP_TO * scores.sizes["forecast"] and is_placed(scores["cases"])


def is_placed(fields: xr.DataArray) -> bool:
    return all(name in fields.coords and fields[name].notnull().any() for name in ("latitude", "longitude"))


def _is_signed(score: str) -> bool:
    return score.startswith(("crpss", "bias", "difference"))


def _maps(figure: Canvas | None, evidence: Evidence, score: str, fields: xr.DataArray) -> Figure:
    if fields.ndim == 2:  # a station without cases would only widen the map
        fields = fields[:, fields.notnull().any("forecast").values]
    names, shape = fields["forecast"].values.tolist(), np.clip(map_shape(fields[0]), 0.25, 1.6)
    wide = shape < 0.6 or (len(names) == 4 and shape < 1.3)
    columns = sheet.columns_for(figure, len(names), min(len(names), 2) if wide else None)
    narrow = isinstance(figure, sheet.Column)  # its colour bar lies below
    inches = min(sheet.NARROW - 0.6 if narrow else (WIDTH - 1.3) / columns, 3.4 / shape)
    rows = -(-len(names) // columns)
    height = 0.96 * inches * shape + 0.32
    figure = sheet.canvas(figure, inches * columns + 1.3, rows * height + 0.3)
    figure, axes = sheet.grid(
        figure, len(names), height=height + 0.45 / rows, columns=columns, sharex=True, sharey=True
    )
    levels = _levels(fields.values, score)
    cmap = "BrBG" if score.startswith("crpss") else "RdBu_r" if _is_signed(score) else "cividis"
    for ax, name in zip(axes, names, strict=True):
        drawn = draw_map(ax, fields.sel(forecast=name), levels=levels, cmap=cmap, bar=False)
        if isinstance(drawn, PathCollection):
            drawn.set(sizes=[np.clip(1400 * inches**2 * shape / fields[0].size, 7, 45)], linewidth=0.2)
        for layer in ax.collections:  # or a page of maps would take megabytes
            layer.set_rasterized(True)
        ax.locator_params(nbins=int(np.clip(1.8 * inches, 3, 7)))
        ax.tick_params(labelsize=FONT_SIZE - 1)
        sheet.title(ax, "" if name == "forecast" else name, width=int(11 * inches))
    size = {"location": "bottom"} if narrow else {"fraction": 0.04, "shrink": 0.9 if rows == 1 else 0.7}
    bar = figure.colorbar(drawn, ax=axes, pad=0.02, aspect=22, **size)  # type: ignore[arg-type]
    ticks = [level for k, level in enumerate(levels) if not (narrow and min(k, levels.size - 1 - k) % 2)]
    bar.set_ticks(ticks, labels=[f"{level:g}".replace("-", "−") for level in ticks])
    style_bar(bar, sheet.wrapped(evidence.label(score), 36))
    return figure


def _levels(values: np.ndarray, score: str) -> np.ndarray:
    """Round boundaries that a few wild points do not stretch. Signed ones have 0 in the middle."""
    known, signed = values[np.isfinite(values)], _is_signed(score)
    low, high = np.quantile(abs(known) if signed else known, [0.02, 0.98])
    if signed:
        half = np.array(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, high or 1))
        if score == "bias":  # a neutral band, for the sign of a small bias means nothing
            half[0] = half[1] / 2
        return np.unique([-half, half]) + 0.0
    return np.asarray(MaxNLocator(10).tick_values(*((low, high) if low < high else (low - 1, low + 1))))


def _rows(figure: Canvas | None, evidence: Evidence, score: str, fields: xr.DataArray) -> Figure:
    names, first = fields["forecast"].values.tolist(), fields[0]
    places = [first[at] for at in np.ndindex(first.shape)]
    height = len(places) * (0.2 + 0.09 * len(names))
    figure = sheet.canvas(figure, WIDTH, height + 1.0)
    ax = figure.subplots()
    for at, name in enumerate(names):
        rows = np.arange(len(places)) + 0.7 * ((at + 0.5) / len(names) - 0.5)
        look, values = evidence.looks[name], fields.values[at].ravel()
        ax.hlines(rows, 0, values, color=look.colour, linewidth=1.5)
        ax.plot(values, rows, **look.line(linestyle="none"))
    ax.axvline(0, **IDEAL)
    style_axes(ax, x=evidence.label(score))
    ax.grid(axis="y", visible=False)
    ax.grid(axis="x", color=FAINT, linewidth=0.7)
    ax.spines["left"].set_visible(False)
    sheet.name_rows(ax, [_place_name(place, space_dims(first)) or str(at) for at, place in enumerate(places)])
    sheet.legend(figure, {name: evidence.looks[name] for name in names})
    return figure


def _place_name(place: xr.DataArray, dims: tuple[str, ...]) -> str:
    named = [
        dim for dim in dims or ["station"] if dim in place.coords and dim not in ("latitude", "longitude")
    ]
    words = [label_text(place[dim]) for dim in named]
    if is_placed(place):
        words.append(position(place["latitude"].item(), place["longitude"].item(), 2))
    return ", ".join(words)


def _sorted(figure: Canvas | None, evidence: Evidence, score: str, fields: xr.DataArray) -> Figure:
    names = fields["forecast"].values.tolist()
    figure = sheet.canvas(figure, WIDTH, 3.2)
    ax = figure.subplots()
    for name, values in zip(names, fields.values, strict=True):
        known = np.sort(values[np.isfinite(values)])
        share = 100 * (np.arange(known.size) + 0.5) / max(known.size, 1)
        ax.plot(share, known, **evidence.looks[name].line(), markevery=known.size // 20 + 1)
    if _is_signed(score):
        ax.axhline(0, **IDEAL)
    style_axes(ax, x="Points, from the lowest value up (%)", y=evidence.label(score))
    sheet.legend(figure, {name: evidence.looks[name] for name in names})
    return figure
