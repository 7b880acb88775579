"""One reader's page: it turns each change of a control into new maps and charts."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import urlencode

import numpy as np
from bokeh import events, models

from gridcal._errors import GridcalError, listing
from gridcal.data import units
from gridcal.data.selection import format_lead, format_time
from gridcal.viz.explorer import measures, parts, point, scripts
from gridcal.viz.explorer.controls import Controls
from gridcal.viz.explorer.forecast_maps import forecast_layers
from gridcal.viz.explorer.geometry import Box
from gridcal.viz.explorer.job_health import JobHealth
from gridcal.viz.explorer.latest import Latest
from gridcal.viz.explorer.layers import Layer, Scored, Selection
from gridcal.viz.explorer.layout import arranged
from gridcal.viz.explorer.map_panel import MapPanel
from gridcal.viz.explorer.measures import Measure
from gridcal.viz.explorer.meteogram import Meteogram
from gridcal.viz.explorer.model_maps import model_layers
from gridcal.viz.explorer.point_panel import Case, PointPanel
from gridcal.viz.explorer.score_maps import score_layers
from gridcal.viz.explorer.words import Words
from gridcal.viz.style import unit_text

_CHARTS = ("one", "meteogram")


class Page:
    """The map comes first. The charts of the point follow once the browser has it, and asks for them.

    A page is of one variable. For another, it gives a new page to `turn`.
    """

    def __init__(
        self,
        latest: Latest,
        view: Mapping[str, str] | None = None,
        *,
        turn: Callable[["Page"], None] = lambda _: None,
        in_notebook: bool = False,
    ) -> None:
        view = view or {}
        sources = latest(view["variable"] if view.get("variable") in latest.variables else None)
        self._other = lambda view: turn(Page(latest, view, turn=turn, in_notebook=in_notebook))
        self._health = JobHealth(latest.health)
        self._sources, self._calibrated, self._geometry = sources, sources.calibrated, sources.geometry
        calibrated = sources.calibrated
        self._layers = [*forecast_layers(sources), *score_layers(sources), *model_layers(sources)]
        self._words = Words(calibrated, simulated=sources.simulated)
        self.controls = Controls(
            self._layers,
            calibrated.starts,
            calibrated.leads.size,
            {unit: unit_text(unit) for unit in calibrated.unit_choices},
            self._geometry.names,
            simulated=sources.simulated,
            variables=latest.variables,
            health=self._health.headline,
        )
        self.controls.variable.value = calibrated.name
        self._meteogram = Meteogram(sources, self._words, latest.variables, latest)
        self._maps, self._charts = (
            MapPanel(sources, self._words, wheel=not in_notebook),
            PointPanel(sources, self._words),
        )
        self.map = self._maps.main
        self.status = models.ColumnDataSource(name="status")
        self.request = models.ColumnDataSource(name="request", tags=[0, 0, 0])

        self._start, self._lead, self._point = calibrated.starts.size - 1, 0, -1
        self._measure = Measure(calibrated.unit, self.controls.units.value)
        self._scored: Scored | None = None
        #: The threshold as it was written for the reader, and what that was rounded from.
        self._rounded: dict[str, float] = {}
        self._follows_newest, self._remark = True, ""
        self._owed, self._busy, self._answered = True, False, 0
        self._set_defaults()
        self._restore(view)
        self._show_map()
        self.status.tags = [self._lead, True, 0, 0]
        figures = [figure.layout for figure in self._maps.figures]
        self.layout, self._add_charts = arranged(
            self.controls.layout,
            figures,
            self._maps.notes,
            self._charts,
            self._meteogram.layout,
            in_notebook=in_notebook,
        )
        self.layout.children = [*self.layout.children, self._health.layout]
        self._choose_charts(self.controls.meteogram.active)
        self._connect()
        if not in_notebook:
            self.layout.js_on_change("tags", models.CustomJS(code=scripts.ADDRESS))

    def view(self) -> dict[str, str]:
        """What is on screen, by labels that keep their meaning when the store grows."""
        controls, layer = self.controls, self._layer
        view = {
            "map": f"{layer.group}/{layer.label}",
            "units": controls.units.value,
            **controls.labels_chosen(),
        }
        if controls.variable.visible:
            view |= {"variable": self._calibrated.name, "charts": _CHARTS[controls.meteogram.active]}
        if layer.number:
            view[layer.number] = controls.numbers[layer.number].value
        if not self._follows_newest:
            view["start"] = format_time(self._calibrated.starts[self._start])
        lead = format_lead(self._calibrated.leads[int(controls.lead.value)])
        return view | {"lead": lead, "point": self._geometry.address(self._point)}

    def _restore(self, view: Mapping[str, str]) -> None:
        controls, lost = self.controls, []

        def position(key: str, labels: Any, otherwise: int) -> int:
            if key in view and view[key] not in (labels := list(labels)):
                lost.append(f"{key} {view[key]}")
            return labels.index(view[key]) if key in view and view[key] in labels else otherwise

        position("variable", [self._calibrated.name], 0)
        controls.meteogram.active = controls.meteogram.visible and bool(position("charts", _CHARTS, 0))
        names = (f"{layer.group}/{layer.label}" for layer in self._layers)
        controls.layer.value = str(position("map", names, int(controls.layer.value)))
        controls.show_options(self._layer)
        for menu, (title, labels) in zip(controls.menus, self._layer.menus.items(), strict=False):
            menu.value = str(position(title, labels, 0))
        offered = self._calibrated.unit_choices
        controls.units.value = offered[position("units", offered, 0)]
        self._convert(controls.units.value)
        for name in controls.numbers.keys() & view.keys():
            controls.numbers[name].value = view[name]
        self._start = position("start", map(format_time, self._calibrated.starts), self._start)
        self._follows_newest = "start" not in view
        controls.show_start(self._start)
        controls.lead.value = self._lead = position("lead", map(format_lead, self._calibrated.leads), 0)
        try:
            self._point = self._geometry.find(view["point"])[0] if view.get("point") else -1
        except GridcalError:
            lost.append(f"point {view['point']}")
        self._remark = f"These data have no {listing(lost)}, so the view differs from the link's." * bool(
            lost
        )

    def _set_defaults(self) -> None:
        calibrated, numbers = self._calibrated, self.controls.numbers
        if (stored := calibrated.levels) is not None:
            if not stored[0] <= 0.5 <= stored[-1]:
                numbers["level"].value = f"{100 * stored[stored.size // 2]:.9g}"
            if (widest := 1 - 2 * max(stored[0], 1 - stored[-1])) > 0:
                numbers["coverage"].value = f"{min(80, 100 * widest):.9g}"
        if calibrated.thresholds.size:
            threshold = float(calibrated.thresholds[0])
        elif units.is_temperature(calibrated.unit) or calibrated.is_rain:
            threshold = self._measure.in_own(float(calibrated.is_rain))
        else:
            typical = self._measure.value(calibrated.mean(self._start, 0))
            threshold = self._measure.in_own(
                float(f"{np.nanmedian(typical):.3g}") if np.isfinite(typical).any() else 0
            )
        self._show_threshold(threshold)
        if calibrated.is_rain:  # the median of rain is often zero everywhere
            self.controls.layer.value = "1"

    # Changes

    def _connect(self) -> None:
        controls, fan = self.controls, self._charts.fan.plot
        maps = [figure.plot for figure in self._maps.figures]

        def on_change(model: Any, handler: Callable[[Any], None], attribute: str = "value") -> None:
            model.on_change(attribute, lambda attr, old, new: self._handle(handler, new))

        def on_event(model: Any, kind: Any, handler: Callable[[Any], None]) -> None:
            model.on_event(kind, lambda event: self._handle(handler, event))

        def fade(plot: Any, *, waiting: bool = True) -> Any:
            return models.CustomJS(args={"plot": plot, "waiting": waiting}, code=scripts.WAIT)

        on_change(controls.variable, self._choose_variable)
        on_change(controls.meteogram, self._choose_charts, "active")
        on_change(controls.health, self._show_health, "active")
        on_change(controls.layer, self._choose_layer)
        for widget in (*controls.numbers.values(), *controls.menus):
            on_change(widget, lambda _: self._show_map())
        on_change(controls.units, self._choose_units)
        on_change(controls.start, lambda value: self._choose_start(int(value)))
        on_change(controls.year, lambda year: self._choose_start(controls.start_in(year)))
        on_event(controls.earlier, events.ButtonClick, lambda _: self._choose_start(self._start - 1))
        on_event(controls.later, events.ButtonClick, lambda _: self._choose_start(self._start + 1))
        on_change(controls.search, self._search)
        on_event(controls.csv, events.ButtonClick, self._save_csv)
        for button in self._maps.extremes:
            on_event(button, events.ButtonClick, lambda event: self._choose_point(event.model.tags[0]))
        for plot in maps:
            on_event(plot, events.Tap, self._tap_map)
            on_event(plot, events.RangesUpdate, lambda e: self._maps.look_at(Box(e.x0, e.x1, e.y0, e.y1)))
            plot.js_on_event(events.Tap, fade(fan))
        on_event(fan, events.Tap, self._tap_fan)
        on_change(self.request, self._answer, "tags")

        shared = {"status": self.status, "slider": controls.lead}
        pump = models.CustomJS(args=shared | {"request": self.request}, code=scripts.PUMP)
        for model, attribute in ((controls.lead, "value"), (self.status, "tags"), (maps[0], "inner_width")):
            model.js_on_change(attribute, pump)
        for widget in (
            controls.variable,
            controls.layer,
            controls.start,
            *controls.numbers.values(),
            *controls.menus,
        ):
            widget.js_on_change("value", fade(maps[0]))
        self.status.js_on_change("tags", fade(maps[0], waiting=False), fade(fan, waiting=False))
        play = models.CustomJS(args=shared | {"button": controls.play}, code=scripts.PLAY)
        controls.play.js_on_change("active", play)
        controls.csv.js_on_change(
            "tags", models.CustomJS(args={"button": controls.csv}, code=scripts.SAVE_CSV)
        )
        plots = [*maps, fan, self._charts.density.plot]
        saved = {"button": controls.png, "plots": plots, "meteogram": self._meteogram.layout}
        save = models.CustomJS(args=saved, code=scripts.SAVE_PNG)
        controls.png.js_on_event(events.ButtonClick, save)

    def _handle(self, handler: Callable[[Any], None], change: Any) -> None:
        if self._busy:  # a handler is setting another widget
            return
        self._busy = True
        try:
            handler(change)
        finally:
            self._busy = False
            self.layout.tags = [urlencode(self.view())]
            self.status.tags = [self._lead, self._owed, self._answered, self.status.tags[3] + 1]

    def _answer(self, request: list[int]) -> None:
        self._answered, lead = request[:2]
        if lead == self._lead:
            self._show_point()
        elif 0 <= lead < self._calibrated.leads.size:
            self._lead, self._owed = int(lead), True
            self._show_map()

    def _choose_variable(self, name: str) -> None:
        """What has the same meaning for any variable stays."""
        view, kept = self.view(), ["start", "lead", "point", "charts"]
        kept += ["map"] * (self._layer.group != "Model" and not self._layer.number)
        with parts.reported(self._message):
            self.controls.variable.value = self._calibrated.name  # in case the other cannot be opened
            self._other({key: view[key] for key in kept if key in view} | {"variable": name})

    def _choose_charts(self, of_all: bool) -> None:
        self._charts.fan.layout.visible = self._charts.density.plot.visible = not of_all
        self._meteogram.layout.visible, self._owed = of_all, True

    def _show_health(self, wanted: bool) -> None:
        for part in self.layout.children[1:-1]:
            part.visible = not wanted
        self._health.show(wanted)

    def _choose_layer(self, _: str) -> None:
        self.controls.show_options(self._layer)
        self._show_map()

    def _choose_units(self, shown: str) -> None:
        self._convert(shown)
        self._show_map()
        self._owed = True

    def _choose_start(self, start: int) -> None:
        self._start, self._owed = min(max(start, 0), self._calibrated.starts.size - 1), True
        self._follows_newest, self._remark = False, ""
        self.controls.show_start(self._start)
        self._show_map()

    def _choose_point(self, chosen: int, remark: str = "") -> None:
        self._point, self._remark = chosen, remark
        self._show_point(thoroughly=self._sources.model is None)

    def _tap_map(self, tap: Any) -> None:
        if (chosen := self._geometry.locate(tap.x, tap.y)) is None:
            parts.tell(self._message, "That click was outside the grid.")
        else:
            self._choose_point(chosen)

    def _tap_fan(self, tap: Any) -> None:
        with parts.reported(self._message):
            start, self.controls.lead.value = self._charts.nearest(self._case, tap.x)
            if start != self._start:
                self._choose_start(start)

    def _search(self, text: str) -> None:
        if text.strip():
            with parts.reported(self._message):
                self._choose_point(*self._geometry.find(text))
            self.controls.search.value = ""

    def _save_csv(self, _: Any) -> None:
        with parts.reported(self._message):
            at, button = self._selection(), self.controls.csv
            asked = at if self._layer.number == "threshold" else None
            text = point.as_csv(
                self._sources, self._charts.run(self._case), self._point, self._measure, asked
            )
            subject = [self._geometry.describe(self._point), *[at.threshold_text] * bool(asked)]
            subject += [f"cases at {self._words.lead(self._lead)}"] * bool(self._scored)
            count = button.tags[2] + 1 if button.tags else 0  # the same again is a change
            button.tags = [self._words.file_name(self._start, " ".join(subject), "csv"), text, count]

    # The state

    @property
    def _layer(self) -> Layer:
        return self._layers[int(self.controls.layer.value)]

    @property
    def _message(self) -> Any:
        """Where to tell of a fault that is not the map's own."""
        return self.map.message if self._meteogram.layout.visible else self._charts.fan.message

    @property
    def _case(self) -> Case:
        return Case(self._start, self._lead, self._point, self._measure, self._scored)

    def _selection(self) -> Selection:
        """The controls that the layer heeds."""
        selection = Selection(self._start, self._lead, chosen=self.controls.chosen())
        if (name := self._layer.number) is None:
            return selection
        typed = measures.typed(self.controls.numbers[name].value, name)
        if name == "threshold":
            text = f"{typed:z.12g} {self._measure.label}".strip().replace("-", "−")
            return replace(selection, threshold=self._threshold(), threshold_text=text)
        if not 0 < typed < 100:
            raise GridcalError(f"The {name} must be above 0 and below 100%.")
        return replace(selection, share=round(typed / 100, 12))

    def _threshold(self) -> float:
        """In the data's units."""
        text = self.controls.numbers["threshold"].value
        return (
            self._rounded[text]
            if text in self._rounded
            else self._measure.in_own(measures.typed(text, "threshold"))
        )

    def _show_threshold(self, threshold: float) -> None:
        label, text = (
            self._measure.label,
            f"{round(float(self._measure.value(np.array(threshold))), 10):z.6g}",
        )
        self._rounded = {text: threshold}
        self.controls.numbers["threshold"].update(
            value=text, title=f"Threshold ({label})" if label else "Threshold"
        )

    def _convert(self, shown: str) -> None:
        """Change the units, and keep the threshold what it was."""
        threshold = next(iter(self._rounded.values()))
        with suppress(GridcalError):
            threshold = self._threshold()
        self._measure = Measure(self._calibrated.unit, shown)
        self._show_threshold(threshold)

    def _show_map(self) -> None:
        try:
            at, fault = self._selection(), ""
        except GridcalError as error:
            at, fault = Selection(self._start, self._lead), str(error)
        picture, lead = self._maps.show(self._layer, at, self._measure, fault), self._words.lead(self._lead)
        self._owed |= bool(picture.scored or self._scored)
        self._scored = picture.scored
        if self._point < 0:
            known = np.isfinite(self._maps.values)
            self._point = self._geometry.central(known | ~known.any())
        self._maps.mark(self._point, self._remark)
        self.controls.lead_text.text = f"<b>{lead.capitalize()}</b>"
        self.controls.png.tags = [self._words.file_name(self._start, f"{lead} {picture.title}", "png")]

    def _show_point(self, *, thoroughly: bool = True) -> None:
        """The fan chart and the table; and the density too, unless the model is to be run for it later."""
        self._owed = False
        self._add_charts()
        self._maps.mark(self._point, self._remark)
        with parts.reported(self._charts.fan.message):
            self._owed = self._charts.show(self._case, thoroughly=thoroughly)
        if self._meteogram.layout.visible:
            self._meteogram.show(self._case)
