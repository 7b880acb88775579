"""Names and numbers as the report writes them. Whatever is not `Markup` is escaped when it reaches the page."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from markupsafe import Markup

from gridcal._errors import counted
from gridcal.verification.findings import Comparison
from gridcal.verification.scores import decimals_for
from gridcal.viz.plot.evidence import Evidence
from gridcal.viz.style import number, printable, unit_text

_METHODS = {
    "raw": "the ensemble as it comes",
    "climatology": "what is usual for the point and season",
    "decaying": "removes the recent bias",
    "reforecast": "removes the season's bias in past years",
    "blend": "removes a blend of recent and seasonal bias",
    "analog": "what followed similar past forecasts",
    "mos": "regression, with a fixed spread",
    "ekdmos": "regression on each member, smoothed",
    "emos": "regression for the mean and the spread",
    "reep": "regression for each threshold's probability",
    "mapping": "moves each member to the truth's climate",
    "mbm": "shifts and stretches the members",
    "bma": "a weighted normal on each member",
    "idr": "any distribution that rises with the forecast",
    "network": "one neural network for all points and leads",
    "auto": "regression with recent errors, and a network where data suffice",
}


class Wording:
    """The phrases of one comparison."""

    def __init__(self, comparison: Comparison) -> None:
        self.comparison, self.about, self.evidence = comparison, comparison.about, Evidence(comparison)
        self.ranking, self.score = comparison.ranking, comparison.about["score"]
        #: What the others are set against, if there is any.
        self.baseline = self.evidence.reference("crpss_raw") if len(self.ranking) > 1 else None
        #: The forecast that the verdict is about: the best but for the baseline.
        self.subject = next(name for name in self.ranking if name != self.baseline)
        self.unit = unit_text(self.about["units"])
        self.has_intervals = bool(comparison.scorecard[f"{self.score}_low"].notnull().any())
        self._decimals = decimals_for(float(comparison.scorecard[self.score].min()))

    @property
    def interpolation(self) -> str:
        """A sentence on the stores that lack some thresholds, if any do."""
        if "interpolated" not in self.comparison.scorecard.coords:
            return ""
        lacking = [printable(name) for name in self.ranking if self.card(name)["interpolated"].any()]
        return (
            f"Interpolated: the store of {' and of '.join(lacking)} lacks the threshold, so its probability is read "
            "off the quantiles. For exact ones, apply the model with --thresholds."
        )

    def card(self, name: str) -> xr.Dataset:
        """The scores of one forecast over all cases."""
        return self.comparison.scorecard.sel(forecast=name)

    def name(self, name: str) -> Markup:
        """A forecast's name behind a dot in its colour."""
        dot = Markup('<span class="dot" style="color:{}">●\N{NO-BREAK SPACE}</span>')
        return Markup('<b class="name">{}{}</b>').format(
            dot.format(self.evidence.looks[name].colour), printable(name)
        )

    def names(self, names: Sequence[str]) -> Markup:
        return series([self.name(name) for name in names])

    def against(self, skill: str) -> str:
        """What a skill score is measured against, within a sentence."""
        name = self.evidence.reference(skill)
        return {"raw": "the raw forecast", "reference": "the reference"}.get(name, printable(name))

    def meaning(self, name: str) -> str:
        """What a forecast's method does."""
        stages = (_METHODS.get(stage["method"], "") for stage in self.about["methods"].get(name, ()))
        return "; then ".join(filter(None, stages))

    def amount(self, value: float | xr.DataArray, *, signed: bool = False) -> str:
        """A number in the variable's units, without them."""
        return number(float(value), self._decimals, signed=signed)

    def with_unit(self, value: float | xr.DataArray) -> str:
        return f"{self.amount(value)}\N{NO-BREAK SPACE}{self.unit}".strip()


def percent(share: float | xr.DataArray, *, decimals: int | None = None, signed: bool = False) -> str:
    """Whole per cents, unless there are under ten."""
    value = 100 * float(share)
    if decimals is None:
        decimals = 0 if abs(value) >= 9.95 or value == 0 else 1
    return number(value, decimals, signed=signed) + "%" * bool(np.isfinite(value))


def series(items: Sequence[str]) -> Markup:
    """Such as "a, b and c"."""
    return Markup(" and ").join(filter(None, [Markup(", ").join(items[:-1]), *items[-1:]]))


def leads_text(steps: np.ndarray) -> list[str]:
    """Leads in hours, or in days if all are whole days and some are long."""
    hours = np.asarray(steps) / np.timedelta64(1, "h")
    if hours.max() > 72 and not (hours % 24).any():
        return [counted(int(own // 24), "day").replace(" ", "\N{NO-BREAK SPACE}") for own in hours]
    return [f"{own:g}\N{NO-BREAK SPACE}h" for own in hours]
