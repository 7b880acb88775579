"""The fan chart, the density and the table of the chosen point."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from bokeh import models
from bokeh.core.properties import value
from bokeh.layouts import column
from bokeh.models.annotations.geometry import Span
from bokeh.models.annotations.legends import Legend, LegendItem

from gridcal.viz.density import Density
from gridcal.viz.explorer import parts
from gridcal.viz.explorer.forecast_maps import percent
from gridcal.viz.explorer.measures import Measure, decimals
from gridcal.viz.explorer.point import Run
from gridcal.viz.style import CALIBRATED, FAINT, INK, MUTED, RAW, fan_bands, number

_TABLE = f"""
    :host {{ container-type: inline-size; overflow: auto hidden; }}
    table {{ border-collapse: collapse; width: 100%; table-layout: fixed; font-variant-numeric: tabular-nums; }}
    th, td {{ padding: 2px 6px; text-align: right; white-space: nowrap; }}
    thead th {{ color: {MUTED}; font-weight: normal; border-bottom: 1px solid {FAINT}; }}
    tr > :first-child {{ text-align: left; width: 22%; overflow: hidden; text-overflow: ellipsis; }}
    @container (width < 720px) {{
        table {{ font-size: 12px; }} th, td {{ padding: 2px 0; }} tr > :first-child {{ width: 72px; }}
    }}
    @container (460px <= width < 540px) {{ table {{ font-size: 11px; }} }}
    @container (width < 460px) {{  /* each row becomes a column */
        table {{ display: flex; }} thead, tbody {{ display: contents; }}
        tr {{ display: flex; flex-direction: column; flex: 1 1 0; min-width: 0; }}
        tr > :first-child {{ width: auto; text-align: right; }} thead th {{ border: none; }}
        thead tr {{ flex-grow: 1.6; }} thead tr > th, thead tr > :first-child {{ text-align: left; }}
    }}
    .calibrated th {{ color: {CALIBRATED}; }} .raw th {{ color: {RAW}; }}
"""


def _source(name: str, *columns: str) -> Any:
    return models.ColumnDataSource({column: [] for column in columns}, name=name)


def _legend(plot: Any) -> Any:
    legend = Legend(
        orientation="horizontal",
        ncols=4,
        location="left",
        border_line_color=None,
        margin=2,
        spacing=7,
        glyph_width=11,
        glyph_height=14,
        label_height=14,
        label_standoff=3,
        label_text_font=parts.FONT,
        label_text_font_size="11px",
        label_text_color=INK,
    )
    legend.update(padding=0)
    plot.add_layout(legend, "below")
    return legend


def _padded(values: np.ndarray, share: float) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0, 1)
    margin = share * (high - low) or 0.5
    return low - margin, high + margin


def _bands(x: np.ndarray, quantiles: np.ndarray, reach: float, apart: bool) -> dict[str, list[np.ndarray]]:
    """A row for each stretch without a gap, or `apart` for each case. A lone one is drawn `reach` to either side."""
    known = np.isfinite(quantiles).all(axis=0)
    stretches = [
        (x[part], quantiles[:, part])
        if part.size > 1
        else (x[part] + [-reach, reach], quantiles[:, [*part, *part]])
        for part in np.split(np.arange(x.size), np.flatnonzero(np.diff(known) | apart) + 1)
        if known[part[0]]
    ]
    return {
        "x": [xs for xs, _ in stretches],
        "around": [np.append(xs, xs[::-1]) for xs, _ in stretches],
        "middle": [ys[len(ys) // 2] for _, ys in stretches],
    } | {
        f"band{k}": [np.append(ys[k], ys[-1 - k, ::-1]) for _, ys in stretches]
        for k in range(len(quantiles) // 2)
    }


class FanFigure:
    """Bands of quantiles, raw members and truth, against lead or against valid time."""

    def __init__(self, levels: list[float], lead_unit: str, prefix: str = "") -> None:
        self.plot, self._caption = plot, _ = parts.chart(f"{prefix}fan", x_range=(0, 1), y_range=(0, 1))
        plot.min_border_left = 42
        steps = [1, 2, 5] if lead_unit == "days" else [1.2, 2.4, 3, 6]
        self._over_leads = {
            "axis_label": f"Lead ({lead_unit})",
            "ticker": models.AdaptiveTicker(mantissas=steps, min_interval=1, desired_num_ticks=8),
            "formatter": models.BasicTickFormatter(),
        }
        self._over_dates = {
            "axis_label": None,
            "ticker": models.DatetimeTicker(desired_num_ticks=5),
            "formatter": models.DatetimeTickFormatter(days="%d %b", months="%b %Y", hours="%d %b %Hh"),
        }
        self._bands = _source(
            f"{prefix}bands", "x", "around", "middle", *(f"band{k}" for k in range(len(levels) // 2))
        )
        self._members, self._truth = (_source(prefix + name, "x", "y") for name in ("members", "truth"))
        self._now = Span(dimension="height", line_color=INK, line_dash="dotted", line_width=1.2)
        plot.add_layout(self._now)

        items = []
        for k, (label, tint) in enumerate(fan_bands(levels)):
            band = plot.patches("around", f"band{k}", source=self._bands, fill_color=tint, line_color=None)
            items.append((label, band))
        self._raw_dots = plot.scatter(
            "x", "y", source=self._members, color=RAW, size=3, alpha=0.55, line_color=None
        )
        self._raw_lines = plot.line("x", "y", source=self._members, color=RAW, line_width=0.6, alpha=0.55)
        if len(levels) % 2:
            middle = len(levels) // 2
            line = plot.multi_line("x", "middle", source=self._bands, color=CALIBRATED, line_width=2.5)
            items.append(("Median" if levels[middle] == 0.5 else percent(levels[middle]), line))
        self._dots = plot.scatter("x", "y", source=self._truth, fill_color=INK, line_color="white", size=9)
        items += [("Raw", self._raw_lines), ("Truth", self._dots)]
        self._legend = _legend(plot)
        self._legend.items = [LegendItem(label=label, renderers=[drawn]) for label, drawn in items]
        self.message = parts.overlay(f"{prefix}point-message")
        self.layout = column(plot, self.message, sizing_mode="stretch_both", styles={"position": "relative"})

    def show(self, run: Run, x: np.ndarray, measure: Measure, *, apart: bool) -> None:
        quantiles, members, truth = (measure.value(part) for part in (run.quantiles, run.members, run.truth))
        dated = run.starts.size > 1
        self.plot.xaxis[0].update(**(self._over_dates if dated else self._over_leads))
        self._raw_dots.visible, self._raw_lines.visible = x.size == 1 or dated, x.size > 1 and not dated
        self._legend.items[-2].renderers = [self._raw_lines if self._raw_lines.visible else self._raw_dots]
        reach = (0.35 if apart else 0.25) * (float(np.median(np.diff(x))) if x.size > 1 else 1)
        self._bands.data = _bands(x, quantiles, reach, apart)
        self._members.data = {
            "x": np.tile(np.append(x, np.nan), len(members)),
            "y": np.pad(members, ((0, 0), (0, 1)), constant_values=np.nan).ravel(),
        }
        self._truth.data = {"x": x, "y": truth}
        self._dots.glyph.size = 9 if x.size <= 20 else 7 if x.size <= 50 else 5
        for item in self._legend.items[:-2]:
            item.visible = bool(self._bands.data["x"])
        self._legend.items[-2].visible = bool(np.isfinite(members).any())
        self._legend.items[-1].visible = bool(np.isfinite(truth).any())
        low, high = _padded(np.concatenate([quantiles.ravel(), members.ravel(), truth]), 0.06)
        self.plot.y_range.update(start=low, end=high)
        margin = max(0.02 * (x[-1] - x[0]), 1.5 * reach * apart) or 4 * reach
        self.plot.x_range.update(start=x[0] - margin, end=x[-1] + margin)

    def label(self, title: str, *lines: list[str]) -> None:
        parts.label(self.plot, self._caption, title, lines)

    def shrink(self, *, is_last: bool) -> None:
        """Make it one of a stack, in which only the last has an axis of leads and a legend."""
        self._caption.visible, self._legend.visible, self.plot.xaxis.visible = False, is_last, is_last
        self.plot.update(min_border_left=48, min_border_top=0, min_border_bottom=2)
        self.plot.title.update(text_font_size="12px", standoff=1)
        self.plot.yaxis.ticker.desired_num_ticks = 3
        self._dots.glyph.line_width = 0.5
        self.layout.styles = {"position": "relative", "flex": f"1 0 {80 + 75 * is_last}px", "min-height": "0"}

    def clear(self, title: str) -> None:
        for source in (self._bands, self._members, self._truth):
            source.data = {key: [] for key in source.data}
        self.label(title)

    def point_at(self, x: float | None) -> None:
        self._now.update(location=x or 0, visible=x is not None)


class DensityFigure:
    """One case's density with its kernels, the raw members as ticks, and the truth."""

    def __init__(self) -> None:
        self.plot, self._caption = plot, _ = parts.chart("density", x_range=(0, 1), y_range=(0, 1))
        plot.min_border_left = 42
        plot.margin = (10, 0, 0, 0)
        plot.yaxis.ticker.desired_num_ticks = 4
        self._curve, self._kernels = _source("curve", "x", "y"), _source("kernels", "x", "y")
        self._members, self._truth = _source("ticks", "x", "top"), _source("observed", "x", "top")
        plot.varea("x", 0, "y", source=self._curve, color=CALIBRATED, alpha=0.16)
        kernels = plot.line("x", "y", source=self._kernels, color=CALIBRATED, line_width=0.7, alpha=0.6)
        curve = plot.line("x", "y", source=self._curve, color=CALIBRATED, line_width=2.5)
        members = plot.segment("x", 0, "x", "top", source=self._members, color=RAW, line_width=1.3, alpha=0.8)
        truth = plot.segment("x", 0, "x", "top", source=self._truth, color=INK, line_width=2)
        self._legend = _legend(plot)
        items = {"Calibrated": curve, "Kernels": kernels, "Raw": members, "Truth": truth}
        self._legend.items = [LegendItem(label=key, renderers=[drawn]) for key, drawn in items.items()]

    def show(self, density: Density | None, members: np.ndarray, truth: float, measure: Measure) -> None:
        density = density or Density()
        per_unit = 1 / measure.difference(np.ones(1))[0]
        x, y = measure.value(density.x), density.y * per_unit
        members, observed = (measure.value(a[np.isfinite(a)]) for a in (members, np.array([truth])))
        top = 1.08 * float(y.max()) if y.size and y.max() > 0 else 1.0
        if density.mass and y.size > 100:  # next to zero, the density of rain may have no bound
            top = min(top, 2 * float(y[y.size // 30 :].max()) or top)
        # Forty kernels at their true height would lie flat on the axis.
        kernels, enlarged = density.kernels * per_unit, 1
        if kernels.size:
            enlarged = max(
                factor for factor in (1, 2, 5, 10, 20, 50) if factor == 1 or factor * kernels.max() < top / 2
            )
        self._curve.data = {"x": x, "y": y}
        self._kernels.data = {
            "x": np.tile(np.append(x, np.nan), len(kernels)).astype(np.float32),
            "y": np.pad(enlarged * kernels, ((0, 0), (0, 1)), constant_values=np.nan)
            .ravel()
            .astype(np.float32),
        }
        self._members.data = {"x": members, "top": np.full(members.size, 0.1 * top)}
        self._truth.data = {"x": observed, "top": np.full(observed.size, top)}
        self._legend.items[1].label = value("Kernels" if enlarged == 1 else f"Kernels × {enlarged}")
        for item, values in zip(self._legend.items, (x, kernels, members, observed), strict=True):
            item.visible = bool(values.size)
        low, high = _padded(np.concatenate([x, members, observed]), 0.03)
        self.plot.x_range.update(start=low, end=high)
        self.plot.y_range.end = top
        self.plot.yaxis.major_label_text_alpha = float(bool(y.size))

    def label(self, title: str, *lines: list[str]) -> None:
        parts.label(self.plot, self._caption, title, lines)


class Table:
    """The numbers of one case."""

    def __init__(self) -> None:
        self.layout = parts.block(
            "numbers", _TABLE, sizing_mode="stretch_width", min_height=64, margin=(2, 10)
        )

    def show(self, heading: str, rows: Mapping[str, np.ndarray], run: Run, at: int, measure: Measure) -> None:
        """Each row has a forecast's mean, spread and quantiles."""
        spreads = measure.difference(np.array([row[1] for row in rows.values()]))
        places = decimals(float(np.nan_to_num(spreads).max()))
        has_truth = bool(np.isfinite(run.truth).any())
        columns = [heading, "Mean", "Spread", *map(percent, run.levels), *["Truth"] * has_truth]
        html = [
            "<table><thead><tr>",
            *(f"<th>{parts.in_html(text)}</th>" for text in columns),
            "</tr></thead>",
        ]
        for (name, row), spread in zip(rows.items(), spreads, strict=True):
            values = [measure.value(row[0]), spread, *measure.value(row[2:])]
            cells = [f"<td>{number(float(x), places)}</td>" for x in values]
            if has_truth and name == "Calibrated":
                cells.append(f"<td><b>{number(float(measure.value(run.truth[at])), places)}</b></td>")
            html += [f'<tr class="{name.lower()}"><th>{name}</th>', *cells, "</tr>"]
        self.layout.text = "".join([*html, "</table>"])
