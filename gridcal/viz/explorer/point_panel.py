"""The chosen point: its fan chart, density and table."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from gridcal._errors import counted
from gridcal.viz.explorer import parts, point
from gridcal.viz.explorer.layers import Scored
from gridcal.viz.explorer.measures import Measure, decimals
from gridcal.viz.explorer.point_figures import DensityFigure, FanFigure, Table
from gridcal.viz.explorer.sources import Sources
from gridcal.viz.explorer.words import Words
from gridcal.viz.style import fan_levels, number

_STARTS = 31  # on the fan chart of a forecast that has one lead


@dataclass(frozen=True)
class Case:
    """What the reader has chosen, by position, and what the map has scored, if that is several starts."""

    start: int
    lead: int
    point: int
    measure: Measure
    scored: Scored | None


class PointPanel:
    """The fan chart runs over the leads of a start. Under a map of scores it shows the cases behind them."""

    def __init__(self, sources: Sources, words: Words) -> None:
        self._sources, self._calibrated, self._words = sources, sources.calibrated, words
        self.fan = FanFigure(fan_levels(self._calibrated.levels), "days" if words.in_days else "hours")
        self.density, self.table = DensityFigure(), Table()
        self._read = lru_cache(4)(partial(point.read_run, sources))
        self._fan_shows: tuple[object, ...] = ()

    def run(self, case: Case) -> point.Run:
        """The cases on the fan chart."""
        starts, leads = self._calibrated.starts.size, self._calibrated.leads.size
        if case.scored:
            return self._read(case.scored.starts, (case.lead,), case.point)
        if leads > 1:
            return self._read((case.start,), tuple(range(leads)), case.point)
        end = case.start + 1 + (starts - 1 - case.start) % _STARTS  # in pages, so that the chart holds still
        return self._read(
            tuple(range(max(end - _STARTS, 0), max(end, min(_STARTS, starts)))), (0,), case.point
        )

    def nearest(self, case: Case, x: float) -> tuple[int, int]:
        """The start and the lead that a click on the fan chart means."""
        run = self.run(case)
        return run.cases[int(abs(self._along(run) - x).argmin())]

    def show(self, case: Case, *, thoroughly: bool) -> bool:
        """Draw the fan chart and the table, and `thoroughly` the density too. Returns whether that is still owed."""
        sources, measure, when = self._sources, case.measure, (case.start, case.lead)
        place, run = sources.geometry.describe(case.point), self.run(case)
        if self._fan_shows != (run, measure, case.scored):
            self._fan_shows = run, measure, case.scored
            self.fan.show(run, self._along(run), measure, apart=bool(case.scored))
            self.fan.label(place, *self._captions(case, run))
        self.fan.point_at(self._along(run)[run.cases.index(when)] if when in run.cases else None)
        if when not in run.cases:
            run = self._read((case.start,), (case.lead,), case.point)
        at, dist = run.cases.index(when), self._calibrated.cases(*when, case.point)
        self.table.show(place, point.table_rows(sources, dist, run, at, case.point), run, at, measure)
        density = None
        if np.isnan(run.quantiles[:, at]).any():
            if not case.scored:
                parts.tell(self.fan.message, point.why_empty(self._calibrated, *when, case.point))
        elif not thoroughly:
            return True
        else:
            density = point.density_at(sources, dist, *when, case.point)
        self.density.show(density, run.members[:, at], run.truth[at], measure)
        name = sources.geometry.names[case.point] if sources.geometry.names else place
        facts = (
            [f"Per {measure.label or 'unit'}", density.at_zero, density.at_top, density.origin]
            if density
            else []
        )
        self.density.label(
            f"Density at {self._words.lead(case.lead)}, {name}",
            [f"Start {self._words.start(case.start)}"] * bool(case.scored),
            facts,
        )
        return False

    def _captions(self, case: Case, run: point.Run) -> list[list[str]]:
        words, unit = self._words, case.measure.label
        lines = [[f"{words.quantity} ({unit})" if unit else words.quantity]]
        if run.starts.size > 1:
            lines[0].append(f"{words.lead(case.lead)}, by valid date")
        if case.scored and (count := int(case.scored.cases[case.point])):
            crps = {
                name: float(case.measure.difference(own[case.point]))
                for name, own in case.scored.crps.items()
            }
            places = decimals(max(crps.values()))
            scores = ", ".join(f"{name} {number(value, places)}" for name, value in crps.items())
            lines.append([f"{counted(count, 'case')} scored", f"CRPS: {scores}"])
        for name, values in run.left_out.items():
            if values.size:
                first = f"{case.measure.value(values[0]):.4g} {unit}".strip().replace("-", "−")
                more = f" and {values.size - 1:,} more" * (values.size > 1)
                lines.append([f"The checks left out: {name} {first}{more}"])
        return lines

    def _along(self, run: point.Run) -> np.ndarray:
        """Where the cases of a run lie on the fan chart."""
        leads = self._calibrated.leads[run.leads]
        if run.starts.size > 1:
            return (self._calibrated.starts[run.starts] + leads[0]).astype("M8[ms]").astype(float)
        return leads / np.timedelta64(1, "D" if self._words.in_days else "h")
