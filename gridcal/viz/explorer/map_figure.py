"""The map: an image or dots, coastlines, a colour bar and a ring round the chosen point."""

import math
from typing import Any

import numpy as np
from bokeh import models
from bokeh.layouts import column
from bokeh.models.annotations.legends import ColorBar

from gridcal.viz.explorer import parts
from gridcal.viz.explorer.geometry import Box, Geometry
from gridcal.viz.explorer.measures import decimals
from gridcal.viz.explorer.scales import Scale
from gridcal.viz.style import FAINT, INK, MUTED, number

_MOST_CELLS = 300_000  # sent to the browser at a time; a finer grid is thinned until the reader zooms in
_MISSING = "#D3D7DC"
_LATITUDE = "Math.abs(+v.toFixed(3)) + '°' + (v > 0 ? 'N' : v < 0 ? 'S' : '')"
_LONGITUDE = (
    "(w => Math.abs(+w.toFixed(3)) + '°' + (w % 180 == 0 ? '' : w > 0 ? 'E' : 'W'))((v + 900) % 360 - 180)"
)
#: Formats the class of a cell, which is never NaN, as its value: Bokeh would not pass a NaN on.
_VALUE = """
    const {classes, places, unit} = field.tags[0]
    const cell = special_vars.image_index, column = field.data.value
    const v = cell ? column[0][cell.flat_index] : column[special_vars.index]
    if (!isFinite(v)) return 'none'
    return classes.length ? classes[v] : v.toFixed(places).replace('-', '−') + ' ' + unit
"""


class MapFigure:
    """Draws values that are already in the units shown."""

    def __init__(
        self, geometry: Geometry, *, wheel: bool, prefix: str = "", follows: "MapFigure | None" = None
    ) -> None:
        self._geometry = geometry
        zoom = models.WheelZoomTool(zoom_on_axis=False)
        tools = [
            models.PanTool(),
            zoom,
            models.ZoomInTool(factor=0.5),
            models.ZoomOutTool(factor=0.5),
            models.ResetTool(),
        ]
        self.plot, self._caption = plot, _ = parts.chart(
            f"{prefix}map",
            tools=tools,
            toolbar_location="right",
            match_aspect=True,
            aspect_scale=geometry.aspect,
        )
        plot.update(outline_line_color=FAINT, min_border_right=8)
        plot.toolbar.active_scroll = zoom if wheel else None
        self.message = parts.overlay(f"{prefix}map-message")
        self.layout = column(plot, self.message, sizing_mode="stretch_both", styles={"position": "relative"})

        self._mapper = models.LinearColorMapper(palette=[_MISSING], low=0, high=1, high_color=_MISSING)
        self._field = models.ColumnDataSource(name=f"{prefix}field")
        self._coast = models.ColumnDataSource({"x": [], "y": []}, name=f"{prefix}coast")
        self._ring = models.ColumnDataSource({"x": [], "y": []}, name=f"{prefix}ring")
        self.values = np.full(geometry.size, np.nan, np.float32)
        self._scale = Scale(np.empty(0), [_MISSING])
        self._cells: np.ndarray = np.arange(geometry.size)
        self._window: tuple[int, ...] = ()
        self._coast_view: Box | None = None
        self._frame()
        self._draw()
        self._colour_bar(f"{prefix}bar")
        if follows:
            plot.update(x_range=follows.plot.x_range, y_range=follows.plot.y_range)

    def show(self, values: np.ndarray, scale: Scale | None, unit: str) -> None:
        scale = scale or self._scale
        self.values = values.astype(np.float32, copy=False)
        if scale is not self._scale:
            self._scale, ticks = scale, scale.ticks()
            # Missing values have the class after the last, which lies above `high`.
            self._mapper.update(palette=scale.colours, low=-0.5, high=len(scale.colours) - 0.5)
            self._bar.ticker.ticks = [tick - 0.5 for tick in ticks]
            self._bar.major_label_overrides = {tick - 0.5: text for tick, text in ticks.items()}
        places = decimals(np.ptp(scale.edges) / 10) if scale.edges.size else 0
        self._field.tags = [{"classes": list(scale.classes), "places": places, "unit": unit}]
        self._bar.visible = bool(np.isfinite(self.values).any())
        self._field.data.update(self._painted())

    def value_at(self, point: int) -> str:
        """What the map shows at a point, as the hover would put it; nothing where it has no value."""
        (style,), value = self._field.tags, float(self.values[point])
        if not math.isfinite(value):
            return ""
        return (
            style["classes"][int(value)]
            if style["classes"]
            else f"{number(value, style['places'])} {style['unit']}".strip()
        )

    def label(self, title: str, *lines: list[str]) -> None:
        parts.label(self.plot, self._caption, title, lines)

    def mark(self, point: int) -> None:
        self._ring.data = {"x": self._geometry.x[[point]], "y": self._geometry.y[[point]]}

    def look_at(self, view: Box) -> None:
        """Bring in the detail that a new view needs."""
        geometry, drawn = self._geometry, self._coast_view
        wide = view.east - view.west
        if drawn is None or (
            geometry.in_degrees
            and (
                max(abs(a - b) for a, b in zip(view, drawn, strict=True))
                > 0.3 * min(wide, view.north - view.south)
            )
        ):
            self._coast_view = view
            self._coast.data = dict(
                zip("xy", geometry.coast(view).T.astype(np.float32, order="C"), strict=True)
            )
        if geometry.raster is not None and (window := self._window_for(view)) != self._window:
            self._window = first_row, end_row, first_column, end_column, stride = window
            cells = geometry.raster[first_row:end_row:stride, first_column:end_column:stride]
            self._cells = np.ascontiguousarray(cells)
            west, east, south, north = geometry.box
            high, wide = (north - south) / geometry.raster.shape[0], (east - west) / geometry.raster.shape[1]
            self._field.data = self._painted() | {
                "latitude": [geometry.latitude[cells].astype(np.float32)],
                "longitude": [geometry.longitude[cells].astype(np.float32)],
                "x": [west + (first_column - (stride - 1) / 2) * wide],
                "y": [south + (first_row - (stride - 1) / 2) * high],
                "dw": [cells.shape[1] * stride * wide],
                "dh": [cells.shape[0] * stride * high],
            }

    def _window_for(self, view: Box) -> tuple[int, ...]:
        """The first and end row, the first and end column, and the stride."""
        raster, box = self._geometry.raster, self._geometry.box
        assert raster is not None
        if raster.size <= _MOST_CELLS:
            return 0, raster.shape[0], 0, raster.shape[1], 1
        ends: list[int] = []
        for count, whole, part in zip(raster.shape, (box[2:], box[:2]), (view[2:], view[:2]), strict=True):
            low, high = ((end - whole[0]) / (whole[1] - whole[0]) * count for end in part)
            margin = (high - low) / 4
            first = min(max(math.floor(low - margin), 0), count - 1)
            ends += [first, max(min(math.ceil(high + margin), count), first + 1)]
        return *ends, math.ceil(math.sqrt((ends[1] - ends[0]) * (ends[3] - ends[2]) / _MOST_CELLS))

    def _painted(self) -> dict[str, object]:
        values = np.where(self._cells >= 0, self.values[self._cells], np.nan)
        classes = self._scale.classify(values)
        if self._geometry.raster is None:
            return {
                "value": values,
                "class": classes,
                "size": np.where(np.isnan(values), 3, self._dot_size()),
            }
        return {"value": [values], "class": [classes]}

    def _dot_size(self) -> int:
        return int(np.clip(260 / math.sqrt(self._geometry.size), 5, 16))

    def _frame(self) -> None:
        plot, geometry = self.plot, self._geometry
        west, east, south, north = geometry.box
        # The view follows this box, and not whatever part of the grid has been sent. It shows where white is a value.
        outline = None if geometry.raster is None else MUTED
        box = plot.quad(west, east, north, south, fill_color=None, line_color=outline)
        for axis_range in (plot.x_range, plot.y_range):
            axis_range.update(renderers=[box], range_padding=0)
        plot.grid.visible = False
        plot.axis.visible = geometry.in_degrees
        plot.axis.axis_line_color = None
        for axis, code in ((plot.xaxis[0], _LONGITUDE), (plot.yaxis[0], _LATITUDE)):
            axis.ticker = models.AdaptiveTicker(mantissas=[1, 2, 3, 6], desired_num_ticks=7)
            axis.formatter = models.CustomJSTickFormatter(code=f"const v = tick; return {code}")
        plot.yaxis.bounds = (-90, 90) if north - south > 120 else "auto"

    def _draw(self) -> None:
        plot, geometry = self.plot, self._geometry
        lines = {"line_color": INK, "line_width": 0.7, "line_alpha": 0.85, "line_join": "round"}
        tips = [("Value", "@class{custom}")]
        if geometry.raster is None:
            plot.background_fill_color = "#F7F9FB"
            plot.line("x", "y", source=self._coast, **lines)
            self._field.data = self._painted() | {
                "x": geometry.x,
                "y": geometry.y,
                "place": [geometry.describe(point) for point in range(geometry.size)],
            }
            fill = {"field": "class", "transform": self._mapper}
            drawn = plot.scatter(
                "x", "y", size="size", source=self._field, fill_color=fill, line_color=MUTED, line_width=0.4
            )
            tips.append(("At", "@place"))
        self.look_at(geometry.box)
        if geometry.raster is not None:
            drawn = plot.image("class", "x", "y", "dw", "dh", source=self._field, color_mapper=self._mapper)
            plot.line(*geometry.graticule().T, line_color=INK, line_width=0.5, line_alpha=0.25)
            plot.line("x", "y", source=self._coast, **lines)
            if np.isfinite(geometry.latitude).any():
                tips.append(("At", "@latitude{custom} @longitude{custom}"))
        for colour, width in (("white", 5), ("black", 2)):
            plot.scatter(
                "x", "y", source=self._ring, size=15, fill_color=None, line_color=colour, line_width=width
            )
        formatters: dict[str, Any] = {
            "@class": models.CustomJSHover(args={"field": self._field}, code=_VALUE),
            "@latitude": models.CustomJSHover(code=f"const v = value; return {_LATITUDE}"),
            "@longitude": models.CustomJSHover(code=f"const v = value; return {_LONGITUDE}"),
        }
        plot.add_tools(
            models.HoverTool(renderers=[drawn], tooltips=tips, formatters=formatters, visible=False)
        )

    def _colour_bar(self, name: str) -> None:
        self._bar: Any = ColorBar(
            name=name,
            color_mapper=self._mapper,
            ticker=models.FixedTicker(ticks=[]),
            height=12,
            padding=2,
            margin=0,
            bar_line_color=FAINT,
            major_tick_line_color=None,
            major_label_text_color=INK,
            major_label_text_font=parts.FONT,
        )
        self.plot.add_layout(self._bar, "below")
