"""The map with the line below it; and beside it a reference's, and their difference."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from bokeh.layouts import column, row

from gridcal._errors import GridcalError, counted
from gridcal.viz.explorer import parts
from gridcal.viz.explorer.forecast_maps import change_look
from gridcal.viz.explorer.geometry import Box
from gridcal.viz.explorer.layers import Layer, Picture, Selection, thinned
from gridcal.viz.explorer.map_figure import MapFigure
from gridcal.viz.explorer.measures import Measure
from gridcal.viz.explorer.scales import Look, Scale, scale_for
from gridcal.viz.explorer.sources import Sources
from gridcal.viz.explorer.words import Words
from gridcal.viz.style import INK, MUTED, unit_text

_POINTS = Look(
    None, "BrBG", unit="percentage points", edges=(-50, -30, -20, -10, -5, -2, 2, 5, 10, 20, 30, 50)
)


class MapPanel:
    """Draws a layer at a selection."""

    def __init__(self, sources: Sources, words: Words, *, wheel: bool) -> None:
        self._sources, self._words = sources, words
        self.main = MapFigure(sources.geometry, wheel=wheel)
        others = ("reference-", "difference-") if sources.reference else ()
        self.figures = [
            self.main,
            *(MapFigure(sources.geometry, wheel=wheel, prefix=name, follows=self.main) for name in others),
        ]
        css = f".bk-clearfix {{ color: {MUTED}; }} b {{ color: {INK}; }}"
        self._note = parts.block("note", css, sizing_mode="stretch_width", min_height=18, margin=(2, 10))
        #: For the best and the worst point of a map of skill.
        self.extremes = [parts.button(name, visible=False) for name in ("best", "worst")]
        self.notes = column(
            self._note,
            row(*self.extremes, styles={"flex-wrap": "wrap"}, margin=(0, 6), sizing_mode="stretch_width"),
            sizing_mode="stretch_width",
        )
        self.values = np.full(sources.geometry.size, np.nan)
        self._scales: dict[Any, Scale] = {}
        self._remark = ""

    def show(self, layer: Layer, at: Selection, measure: Measure, fault: str = "") -> Picture:
        """Draw the maps, or why there are none. A `fault` in the controls stands in for them."""
        twin = layer.of_reference if self._sources.reference else None
        picture = self._draw(self.main, layer, at, measure, fault, self._sources.name * bool(twin))
        self.values = self.main.values
        for figure in self.figures[1:]:
            figure.layout.visible = twin is not None
        if twin is not None:

            def difference(at: Selection) -> Picture:
                return Picture(layer.draw(at).values.ravel() - twin(at).values.ravel(), "Difference")

            self._draw(
                self.figures[1], replace(layer, draw=twin), at, measure, fault, self._sources.reference_name
            )
            look = change_look(self._sources.calibrated) if layer.look.measure else _POINTS
            self._draw(
                self.figures[2],
                replace(layer, look=look, draw=difference),
                at,
                measure,
                fault,
                "First − second",
            )
        self._remark = picture.note
        if not picture.basis and self._sources.calibrated.in_sample(at.start):
            self._remark += " This start is in sample: the model was trained on its truth, or a later one."
        self._name_extremes(picture, layer.ranks and np.isfinite(self.values).sum() > 1)
        return picture

    def mark(self, point: int, remark: str = "") -> None:
        """Put the ring on a point, and its values below the map."""
        for figure in self.figures:
            figure.mark(point)
        shown = (parts.in_html(figure.value_at(point)) for figure in self.figures if figure.layout.visible)
        values = " · ".join(f"<b>{value}</b>" for value in shown if value)
        self._note.text = f"At the ring: {values}. " * bool(values) + parts.in_html(
            f"{remark} {self._remark}".strip()
        )

    def look_at(self, view: Box) -> None:
        for figure in self.figures:
            figure.look_at(view)

    def _draw(
        self, figure: MapFigure, layer: Layer, at: Selection, measure: Measure, fault: str, source: str
    ) -> Picture:
        look, picture = layer.look, Picture(np.empty(0), layer.label)
        unit = measure.label if look.measure else unit_text(look.unit)
        convert: Callable[..., np.ndarray] = getattr(measure, look.measure) if look.measure else np.asarray
        values, scale = np.full_like(figure.values, np.nan), None
        with parts.reported(figure.message):
            if fault:
                raise GridcalError(fault)
            picture = layer.draw(at)
            values = convert(np.ravel(picture.values).astype(np.float32, copy=False))
            # The colours stay the same over the leads of a start, and for the reference.
            key = layer.group, layer.label, look, measure, repr(replace(at, lead=0))
            if not (scale := self._scales.get(key)):
                sample = np.append(
                    thinned(values), convert(layer.sample(at, self._sources.calibrated.leads.size))
                )
                scale = scale_for(look, sample)
                if not np.isnan(sample).all():
                    self._scales[key] = scale
            if np.isnan(values).all():
                raise GridcalError("There is nothing to show for this start and lead. Choose another.")
        figure.show(values, scale, unit)
        if not self._sources.geometry.has_map:
            parts.tell(
                figure.message,
                "The points have no latitude and longitude, so there is no map. Find one by its name.",
            )
        words = self._words
        when = picture.basis or words.valid(at.start, at.lead)
        what = [source, words.quantity, *[f"start {words.start(at.start)}"] * (not picture.basis)]
        figure.label(
            f"{picture.title} ({unit})" if unit else picture.title, what, [words.lead(at.lead), when]
        )
        return picture

    def _name_extremes(self, picture: Picture, wanted: bool) -> None:
        known = np.where(np.isfinite(self.values), self.values, np.nan)
        for button, find in zip(self.extremes, (np.nanargmax, np.nanargmin), strict=True):
            button.visible = bool(wanted)
            if wanted:
                point = int(find(known))
                place = self._sources.geometry.describe(point)
                place += f", from {counted(picture.scored.cases[point], 'case')}" if picture.scored else ""
                button.update(
                    label=f"{str(button.name).title()}: {self.main.value_at(point)} at {place}", tags=[point]
                )
