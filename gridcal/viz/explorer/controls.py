"""The widgets above the map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh import events, models
from bokeh.layouts import column, row
from bokeh.models.widgets.buttons import Button, Toggle
from bokeh.models.widgets.inputs import AutocompleteInput, Select, TextInput
from bokeh.models.widgets.sliders import Slider

from gridcal.viz.explorer import parts, scripts
from gridcal.viz.explorer.layers import Layer
from gridcal.viz.explorer.model_maps import MOST_MENUS
from gridcal.viz.style import CALIBRATED, FAINT, INK, MUTED

_MOST_STARTS = 400  # in one menu; more are split by year
_CSS = f"""
    :host {{ font: 13px {parts.FONT}; color: {INK}; --font-size: 13px; --base-font: {parts.FONT}; }}
    label {{ color: {MUTED}; font-size: 11px; white-space: nowrap; }}
    .bk-input {{ padding-left: 8px; color: {INK}; text-overflow: ellipsis; }}
    select:not([multiple]).bk-input {{ padding-right: 22px; }}
    .bk-btn {{ padding: 6px 4px; height: 31px; }}
    .bk-btn.bk-btn-warning {{ color: #6B4700; background: #FCEFD4; font-weight: bold; }}
    .bk-slider-title {{ display: none; }}
    .noUi-target {{ background: {FAINT}; }}
"""
_BADGE = "b { display: block; padding: 4px 8px; border-radius: 3px; background: #FCEFD4; color: #6B4700; }"


class Controls:
    """The widgets, and their values as positions."""

    def __init__(
        self,
        layers: Sequence[Layer],
        starts: np.ndarray,
        leads: int,
        units: dict[str, str],
        names: list[str],
        *,
        simulated: bool,
        variables: Sequence[str],
        health: str,
    ) -> None:
        self._sheet = models.InlineStyleSheet(css=_CSS)
        self._starts = [text.replace("T", " ") + " UTC" for text in _start_texts(starts)]
        groups: dict[str, list[tuple[str, str]]] = {}
        for position, layer in enumerate(layers):
            groups.setdefault(layer.group, []).append((str(position), layer.label))
        make = self._make
        self.variable = make(Select, "variable", 90, title="Variable", options=list(variables))
        self.meteogram = make(Toggle, "meteogram", 92, label="Meteogram")
        self.variable.visible = self.meteogram.visible = len(variables) > 1
        self.health = make(Toggle, "health", 160, label=f"Health: {health}", visible=bool(health))
        self.health.button_type = "warning" if "alarm" in health else "default"
        self.layer = make(Select, "layer", 185, title="Map", options=groups, value="0")
        # As text, since Bokeh's inputs for numbers drop a comma or a true minus sign without a word.
        self.numbers = {
            "level": make(TextInput, "level", 85, title="Level (%)", value="50"),
            "coverage": make(TextInput, "coverage", 85, title="Central (%)", value="80"),
            "threshold": make(TextInput, "threshold", 95),
        }
        for box in self.numbers.values():
            box.js_on_event(events.ValueSubmit, models.CustomJS(code=scripts.SUBMIT))
        self.menus = [make(Select, f"menu{k}", 124, visible=False) for k in range(MOST_MENUS)]
        self.units = make(Select, "units", 76, title="Units", options=list(units.items()))
        self.units.update(value=next(iter(units)), visible=len(units) > 1)
        self.search = make(
            AutocompleteInput,
            "search",
            170,
            title="Find a station" if names else "Go to",
            placeholder="name, or 47.5N 8E" if names else "47.5N 8E",
            completions=sorted(names, key=lambda name: len(name.partition(" ")[0])),  # Enter takes the first
            restrict=False,
            case_sensitive=False,
            search_strategy="includes",
            max_completions=12,
        )
        self.png = make(Button, "png", 84, label="Save PNG")
        self.csv = make(Button, "csv", 84, label="Save CSV")

        years = list(dict.fromkeys(text[:4] for text in self._starts))
        self.year = make(Select, "year", 72, title="Year", options=years, visible=len(starts) > _MOST_STARTS)
        self.start = make(Select, "start", 168 + 20 * (len(self._starts[0]) > 17), title="Start")
        self.earlier = make(Button, "earlier", 26, label="‹", visible=len(starts) > 1)
        self.later = make(Button, "later", 26, label="›", visible=len(starts) > 1)
        self.play = make(Toggle, "play", 76, label="▶ Play", visible=leads > 1)
        self.lead = make(Slider, "lead", None, start=0, end=max(leads - 1, 1), value=0, step=1)
        self.lead.update(visible=leads > 1, tooltips=False, bar_color=CALIBRATED, sizing_mode="stretch_width")
        self.lead.update(min_width=170, styles={"flex": "1 1 170px"}, margin=(0, 12, 4, 14))
        self.lead_text = parts.block("lead-text", width=104, align="end", margin=(0, 4, 7, 4))
        self.show_start(len(starts) - 1)

        badge = parts.block("simulated", _BADGE, text="<b>Simulated data</b>", visible=simulated, align="end")
        what = [self.variable, self.layer, *self.numbers.values(), *self.menus, self.units]
        when = [self.year, self.start, self.earlier, self.later, self.play, self.lead, self.lead_text, badge]
        self.layout = column(
            row(
                *what,
                models.Spacer(styles={"flex": "1 1 0"}),
                self.health,
                self.search,
                self.meteogram,
                self.png,
                self.csv,
                sizing_mode="stretch_width",
                styles={"flex-wrap": "wrap"},
            ),
            row(*when, sizing_mode="stretch_width", styles={"flex-wrap": "wrap"}),
            sizing_mode="stretch_width",
            margin=(0, 4, 4, 4),
        )

    def show_start(self, start: int) -> None:
        year = self._starts[start][:4]
        beginning = year if self.year.visible else ""
        options = [(str(k), text) for k, text in enumerate(self._starts) if text.startswith(beginning)]
        self.year.value = year
        self.start.update(options=options, value=str(start))
        self.earlier.disabled, self.later.disabled = start == 0, start == len(self._starts) - 1

    def start_in(self, year: str) -> int:
        """The start of another year that comes first on or after today's day."""
        wanted = year + self._starts[int(self.start.value)][4:]
        own = [k for k, text in enumerate(self._starts) if text[:4] == year]
        return next((k for k in own if self._starts[k] >= wanted), own[-1])

    def show_options(self, layer: Layer) -> None:
        """Offer what a layer takes. A menu keeps its choice if the layer before had the same."""
        for name, widget in self.numbers.items():
            widget.visible = name == layer.number
        before = {(menu.title, str(menu.options)): menu.value for menu in self.menus}
        for menu, (title, labels) in zip(self.menus, layer.menus.items(), strict=False):
            options = [(str(k), label) for k, label in enumerate(labels)]
            menu.update(
                title=title, options=options, value=before.get((title, str(options)), "0"), visible=True
            )
        for menu in self.menus[len(layer.menus) :]:
            menu.visible = False

    def chosen(self) -> dict[str, int]:
        return {menu.title: int(menu.value) for menu in self.menus if menu.visible}

    def labels_chosen(self) -> dict[str, str]:
        return {menu.title: dict(menu.options)[menu.value] for menu in self.menus if menu.visible}

    def _make(self, kind: Any, name: str, width: int | None, **options: Any) -> Any:
        return kind(
            name=name,
            css_classes=[name],
            width=width,
            align="end",
            margin=(2, 4),
            stylesheets=[self._sheet],
            **options,
        )


def _start_texts(starts: np.ndarray) -> list[str]:
    on_the_hour = (starts == starts.astype("M8[h]")).all()
    return np.datetime_as_string(starts, unit="h" if on_the_hour else "m").tolist()
