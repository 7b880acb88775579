"""The fan charts of all variables at one point, one below the other."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from bokeh.layouts import column

from gridcal._errors import GridcalError
from gridcal.viz.explorer import parts, point
from gridcal.viz.explorer.measures import Measure
from gridcal.viz.explorer.point_figures import FanFigure
from gridcal.viz.explorer.point_panel import Case
from gridcal.viz.explorer.sources import Sources
from gridcal.viz.explorer.words import Words
from gridcal.viz.style import described, fan_levels

_MARGIN = 0.03  # of the leads' span


class Meteogram:
    """It opens the other variables, and makes its figures, when it is first shown."""

    def __init__(
        self, sources: Sources, words: Words, variables: Sequence[str], opener: Callable[[str], Sources]
    ) -> None:
        self._sources, self._words, self._variables = sources, words, variables
        self._open, self._shows = cache(opener), ()
        self._heading = parts.block("meteogram-heading", sizing_mode="stretch_width", margin=(4, 0, 0, 42))
        self.fans: list[FanFigure] = []
        self.layout = column(
            self._heading, name="meteogram-charts", sizing_mode="stretch_both", visible=False
        )
        self.layout.styles = {"overflow": "hidden auto"}

    def show(self, case: Case) -> None:
        """All leads of the case's start."""
        calibrated, words = self._sources.calibrated, self._words
        unit = np.timedelta64(1, "D" if words.in_days else "h")
        if not self.fans:
            self._make()
        if self._shows != (shows := (case.start, case.point, case.measure)):
            self._shows, spans = shows, [calibrated.leads / unit]  # type: ignore[assignment]
            place = parts.in_html(self._sources.geometry.describe(case.point))
            self._heading.text = f"<b>{place}</b> · start {words.start(case.start)}"
            for name, fan in zip(self._variables, self.fans, strict=True):
                fan.clear(name)
                with parts.reported(fan.message):
                    spans.append(self._draw(fan, self._open(name), case, unit))
            first, last = np.concatenate(spans).min(), np.concatenate(spans).max()
            margin = _MARGIN * (last - first) or 1
            for fan in self.fans:
                fan.plot.x_range.update(start=first - margin, end=last + margin)
        for fan in self.fans:
            fan.point_at(calibrated.leads[case.lead] / unit)

    def _make(self) -> None:
        levels, unit = fan_levels(self._sources.calibrated.levels), "days" if self._words.in_days else "hours"
        self.fans = [FanFigure(levels, unit, f"meteogram{k}-") for k in range(len(self._variables))]
        for fan in self.fans:
            fan.shrink(is_last=fan is self.fans[-1])
        self.layout.children = [self._heading, *(fan.layout for fan in self.fans)]

    def _draw(self, fan: FanFigure, own: Sources, case: Case, unit: np.timedelta64) -> np.ndarray:
        calibrated, shown, measure = own.calibrated, self._sources, case.measure
        if calibrated.name != shown.calibrated.name:  # in the reader's units, where it can be
            offered = calibrated.unit_choices
            measure = Measure(calibrated.unit, measure.shown if measure.shown in offered else offered[0])
        starts = np.flatnonzero(calibrated.starts == shown.calibrated.starts[case.start]).tolist()
        if not starts:
            raise GridcalError("It lacks this start.")
        if fan_levels(calibrated.levels) != fan_levels(shown.calibrated.levels):
            raise GridcalError("It is stored at other levels.")
        at = case.point
        if not calibrated.points.equals(shown.calibrated.points):
            if (address := shown.geometry.address(at)) not in map(
                own.geometry.address, range(own.geometry.size)
            ):
                raise GridcalError("It lacks this point.")
            at = own.geometry.find(address)[0]
        run = point.read_run(own, tuple(starts), tuple(range(calibrated.leads.size)), at)
        fan.show(run, calibrated.leads / unit, measure, apart=False)
        title = described(calibrated.name, calibrated.dist._attrs)
        count = sum(values.size for values in run.left_out.values())
        fan.label(title + f" ({measure.label})" * bool(measure.label) + f", {count} left out" * bool(count))
        return calibrated.leads / unit
