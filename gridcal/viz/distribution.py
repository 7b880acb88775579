"""`Distribution.plot`: a map, a fan chart and a density."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from gridcal._errors import GridcalError, suggestion
from gridcal.data import quantities, units
from gridcal.data.dims import space_dims
from gridcal.data.points import Points
from gridcal.data.selection import format_lead, format_time
from gridcal.data.units import conversion
from gridcal.distributions.base import Distribution
from gridcal.io.open.opening import Source
from gridcal.viz.degrees import position
from gridcal.viz.density import Density, density_of
from gridcal.viz.fan import draw_fan
from gridcal.viz.inline import InlineFigure
from gridcal.viz.maps import draw_map
from gridcal.viz.style import (
    CALIBRATED,
    FONT_SIZE,
    INK,
    RAW,
    fan_levels,
    quantity,
    set_title,
    style_axes,
    unit_text,
)

_STATISTICS = ("median", "mean", "spread")
#: Short of the darkest blue, on which coastlines would vanish.
_CHANCES = ListedColormap(colormaps["GnBu"](np.linspace(0, 0.8, 10)))


class DistributionPlots:
    """Figures of one start of a distribution. Each computes only what it shows.

    Keywords such as ``time="2019-03-01"``, ``step="48h"`` and ``station="10361"`` choose the case, and
    `latitude` with `longitude` choose the nearest point. The default is the newest start, the first lead and
    the middle point. `units` converts what is shown, and `ax` is where to draw instead of a new figure.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2019-01-01", end="2019-01-02", region=(40, 60, 0, 20))
    >>> frost = sim.ideal.plot.map(step="72h", below="0 degC")
    >>> fan = sim.ideal.plot.fan(latitude=52, longitude=13, forecast=sim.forecast, truth=sim.truth, units="degC")
    """

    def __init__(self, distribution: Distribution) -> None:
        self._whole = distribution

    def map(
        self,
        show: str | float = "median",
        *,
        below: float | str | None = None,
        above: float | str | None = None,
        units: str | None = None,
        ax: Axes | None = None,
        **case: Any,
    ) -> Figure:
        """A map of the "median", the "mean", the "spread" or the quantile at a level such as 0.9.

        With a threshold `below` or `above`, it shows that probability instead.
        """
        one = _chosen(self._whole, case, ("time", "step"))
        field, what, look = _field(one, show, below, above, units)
        figure, ax = _canvas(ax, (8.5, 4.8))
        draw_map(ax, field, **look)
        set_title(ax, f"{what}\n{_when(field)}")
        return figure

    def fan(
        self,
        *,
        forecast: Source | None = None,
        truth: Source | None = None,
        units: str | None = None,
        ax: Axes | None = None,
        **case: Any,
    ) -> Figure:
        """The quantiles at one point against lead, with the members of the raw `forecast` and the `truth`."""
        one = _chosen(*_at_point(self._whole, case), ("time",))
        if one._template().sizes.get("step", 1) < 2:
            raise GridcalError("A fan chart needs two leads or more. For one lead, use plot.density().")
        levels = fan_levels(getattr(one, "_levels", None))
        quantiles = _known(_shown(one.quantile(levels), units))
        members, observed = _evidence(one, forecast, truth, quantiles)
        figure, ax = _canvas(ax, (8.5, 3.8))
        draw_fan(ax, quantiles, members=members, truth=observed)
        set_title(ax, f"{_where(quantiles)}{_when(quantiles)}")
        return figure

    def density(
        self,
        *,
        forecast: Source | None = None,
        truth: Source | None = None,
        units: str | None = None,
        ax: Axes | None = None,
        **case: Any,
    ) -> Figure:
        """The density of one case, with the members of the raw `forecast` and the `truth`."""
        one = _chosen(*_at_point(self._whole, case), ("time", "step"))
        one = one._replace(arrays=one._arrays.compute())
        mean = _known(_shown(one.mean(), units))
        members, observed = _evidence(one, forecast, truth, mean)
        figure, ax = _canvas(ax, (7, 3.8))
        unit = mean.attrs.get("units")
        _draw_density(ax, density_of(one), conversion(one._attrs.get("units"), unit), members, observed)
        label = quantity(mean.rename(one._name).drop_attrs().assign_attrs(one._attrs, units=unit))
        style_axes(ax, x=label, y=f"Probability per {unit_text(unit) or 'unit'}")
        set_title(ax, f"{_where(mean)}{_when(mean)}")
        return figure


def _at_point(distribution: Distribution, case: dict[str, Any]) -> tuple[Distribution, dict[str, Any]]:
    """The point that `case` names or is nearest to, or else the middle one; and the rest of `case`."""
    cases, axes = distribution._template(), ("latitude", "longitude")
    rest = {key: label for key, label in case.items() if key not in axes}
    if len(rest) == len(case):
        chosen = distribution.sel({dim: rest.pop(dim) for dim in space_dims(cases) if dim in rest})
        left = chosen._template()
        return chosen.isel({dim: left.sizes[dim] // 2 for dim in space_dims(left)}), rest
    if not all(axis in case and axis in cases.coords for axis in axes):
        raise GridcalError(
            "A position needs both latitude and longitude, in the keywords and in the forecast."
        )
    north, east = xr.broadcast(*(cases[axis].astype(float) for axis in axes))
    nearest = Points(north.values, east.values).nearest(case["latitude"], case["longitude"])
    at = map(int, np.unravel_index(nearest, north.shape))
    return distribution.isel(dict(zip(north.dims, at, strict=True))), rest


def _chosen(distribution: Distribution, case: dict[str, Any], single: tuple[str, ...]) -> Distribution:
    """The selection, with one label left of each dimension in `single`."""
    chosen = distribution.sel(case) if case else distribution
    cases = chosen._template()
    if not cases.size:
        raise GridcalError("The selection is empty, so there is nothing to draw.")
    return chosen.isel({dim: -1 if dim == "time" else 0 for dim in single if dim in cases.dims})


def _field(
    one: Distribution, show: str | float, below: Any, above: Any, unit: str | None
) -> tuple[xr.DataArray, str, dict[str, Any]]:
    """The values of a map, their name, and the keywords of their colours."""
    if below is not None or above is not None:
        if (below is not None and above is not None) or show != "median":
            raise GridcalError("A map shows one thing: a statistic, or the probability below= or above=.")
        threshold = above if below is None else below
        chance = 100 * (one.cdf(threshold) if above is None else 1 - one.cdf(threshold))
        chance.attrs = {"long_name": "probability", "units": "%"}
        text = (
            threshold if isinstance(threshold, str) else f"{threshold:g} {unit_text(one._attrs.get('units'))}"
        )
        side = "at or below" if above is None else "above"
        what = f"Probability of {one._name} {side} {text.replace('degC', '°C').strip()}"
        return chance, what, {"levels": np.arange(10, 91, 10), "cmap": _CHANCES}
    if isinstance(show, str) and show not in _STATISTICS:
        raise GridcalError(f"A map cannot show {show!r}. {suggestion(show, _STATISTICS)} Or give a level.")
    if show == "spread":
        return _shown(one.std(), unit), "Standard deviation", {"cmap": "Purples"}
    if show == "mean":
        field, what = one.mean(), "Mean"
    elif isinstance(show, str):
        field, what = one.quantile(0.5), "Median"
    else:
        field, what = one.quantile(show), f"{100 * show:g}% quantile"
    warm = units.is_temperature(one._attrs.get("units", ""))
    colours = "RdYlBu_r" if warm else "YlGnBu" if quantities.is_bounded(one._name, one._attrs) else "cividis"
    return _shown(field, unit), what, {"cmap": colours}


def _evidence(
    one: Distribution, forecast: Source | None, truth: Source | None, shown: xr.DataArray
) -> tuple[xr.DataArray | None, xr.DataArray | None]:
    """The raw members and the truth of the cases, in the units that are shown."""
    unit = shown.attrs.get("units")
    members = None if forecast is None else _shown(one._raw_members(forecast), unit)
    return members, None if truth is None else _shown(one._paired(truth)[1], unit)


def _draw_density(
    ax: Axes,
    density: Density,
    converted: tuple[float, float],
    members: xr.DataArray | None,
    truth: xr.DataArray | None,
) -> None:
    """With the raw members as ticks and the truth as a line. The density takes the scale and offset `converted`."""
    scale, offset = converted
    x, y = density.x * scale + offset, density.y / scale
    ax.fill_between(x, y, color=CALIBRATED, alpha=0.2, linewidth=0)
    ax.plot(x, y, color=CALIBRATED, linewidth=2, label="Forecast" if x.size else density.origin)
    if density.at_zero:
        ax.axvline(offset, color=CALIBRATED, linewidth=5, label=density.at_zero)
    if density.at_top:
        ax.axvline(density.top[0] * scale + offset, color=CALIBRATED, linewidth=5, label=density.at_top)
    if members is not None:
        ticks: dict[str, Any] = {"markersize": 14, "alpha": 0.7, "transform": ax.get_xaxis_transform()}
        ax.plot(members.values, np.full(members.size, 0.035), "|", color=RAW, label="Raw members", **ticks)
    if truth is not None and truth.notnull():
        ax.axvline(float(truth), color=INK, linestyle="--", linewidth=1.5, label="Truth")
    ax.set_ylim(bottom=0)
    ax.legend(edgecolor="none", fontsize=FONT_SIZE, labelcolor=INK)


def _shown(values: xr.DataArray, unit: str | None) -> xr.DataArray:
    return (units.convert(values, unit) if unit else values).compute()


def _known(values: xr.DataArray) -> xr.DataArray:
    if values.isnull().all():
        raise GridcalError(
            f"There is no forecast to draw: {_where(values)}{_when(values)}. Choose another case."
        )
    return values


def _canvas(ax: Axes | None, size: tuple[float, float]) -> tuple[Figure, Axes]:
    if ax is None:
        ax = InlineFigure(figsize=size, dpi=110, layout="constrained").add_subplot()
    return ax.figure.figure, ax


def _when(values: xr.DataArray) -> str:
    parts = []
    if "time" in values.coords:
        parts.append(f"start {format_time(np.ravel(values['time'])[0])}")
    if "step" in values.coords and not values["step"].ndim:
        parts.append(f"lead {format_lead(values['step'].values[()])}")
    return ", ".join(parts)


def _where(values: xr.DataArray) -> str:
    if "station" in values.coords:
        return f"Station {values['station'].item()}, "
    if {"latitude", "longitude"} <= set(values.coords):
        return f"{position(float(values['latitude']), float(values['longitude']))}, "
    return ""
