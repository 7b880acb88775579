"""A field on a map with coastlines, in plain longitude and latitude."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm, Colormap
from matplotlib.ticker import MaxNLocator

from gridcal._errors import GridcalError, listing
from gridcal.viz.coastlines import coastlines
from gridcal.viz.degrees import latitude_label, longitude_label, stretch, unbroken
from gridcal.viz.style import FAINT, FONT_SIZE, INK, MUTED, printable, quantity


def draw_map(
    ax: Axes,
    field: xr.DataArray,
    *,
    levels: np.ndarray | None = None,
    cmap: str | Colormap = "cividis",
    smooth: bool = False,
    bar: bool = True,
) -> ScalarMappable:
    """Draw one field, with coastlines and a colour bar. Missing values are grey.

    Parameters
    ----------
    field
        With the coordinates `latitude` and `longitude`: as its two dimensions, as 2-D coordinates, or along
        one dimension of points. A global grid keeps its own range of longitudes; a region's western edge
        is put between −180 and 180.
    levels
        The boundaries between colours. By default, round numbers that span the field.
    smooth
        Draw a grid as filled contours, not as cells.
    bar
        Whether to draw the colour bar.
    """
    field = _one_map(field).compute()
    if levels is None:
        known = field.values[np.isfinite(field.values)]
        low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
        levels = np.asarray(MaxNLocator(12).tick_values(*((low, high) if low < high else (low - 1, low + 1))))
    colours = colormaps.get_cmap(cmap)
    paint: dict[str, Any] = {"cmap": colours, "norm": BoundaryNorm(levels, colours.N, extend="both")}

    field = _unbroken(field)
    x, y, values = (
        a.transpose(*field.dims).values for a in xr.broadcast(field.longitude, field.latitude, field)
    )
    drawn: ScalarMappable
    if field.ndim < 2 or 1 in field.shape:
        drawn = ax.scatter(x, y, c=values, s=22, edgecolors=INK, linewidths=0.3, zorder=3, **paint)
        margin = max(
            0.05 * np.nanmax(x) - 0.05 * np.nanmin(x), 0.05 * np.nanmax(y) - 0.05 * np.nanmin(y), 0.5
        )
    else:
        margin = 0
        if smooth:
            drawn = ax.contourf(x, y, values, levels=levels, extend="both", **paint)
        else:
            drawn = ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **paint)
    south, north = max(np.nanmin(y) - margin, -90), min(np.nanmax(y) + margin, 90)
    _frame(ax, south, north, np.nanmin(x) - margin, np.nanmax(x) + margin)

    if bar:
        style_bar(ax.figure.colorbar(drawn, cax=ax.inset_axes((1.015, 0, 0.02, 1))), quantity(field))
    return drawn


def style_bar(bar: Colorbar, label: str) -> None:
    """Give a colour bar its label and light ticks."""
    bar.set_label(printable(label), color=INK, fontsize=FONT_SIZE, parse_math=False)
    bar.ax.tick_params(which="both", colors=MUTED, labelsize=FONT_SIZE, length=0)
    bar.ax.spines[:].set_visible(False)


def map_shape(field: xr.DataArray) -> float:
    """About the height of a field's map, over its width."""
    field = _unbroken(_one_map(field))
    (south, north), (west, east) = (
        (float(x.min()), float(x.max())) for x in (field.latitude, field.longitude)
    )
    return (north - south + 1) / (east - west + 1) * stretch(south, north)


def _one_map(field: xr.DataArray) -> xr.DataArray:
    if not {"latitude", "longitude"} <= set(field.coords):
        raise GridcalError(f"A map needs latitude and longitude, but the field has: {listing(field.coords)}.")
    others = [dim for dim in field.dims if dim not in (*field.latitude.dims, *field.longitude.dims)]
    if several := [dim for dim in others if field.sizes[dim] != 1]:
        raise GridcalError(f"A map shows one field. Select one value of: {listing(several)}.")
    return field.squeeze(others)


def _unbroken(field: xr.DataArray) -> xr.DataArray:
    """Relabel longitudes so that a region is in one piece, and close a global grid at its seam."""
    given = field.longitude.variable.to_base_variable().astype(np.float64)
    known, first = np.unique(given.values[np.isfinite(given.values)] % 360, return_index=True)
    gaps = np.diff(known, prepend=known[-1] - 360)
    is_grid = {"latitude", "longitude"} <= set(field.dims)
    if gaps.size > 2 and gaps.max() < 1.5 * np.median(gaps):  # all the way round
        if not is_grid:
            return field
        field = field.isel(longitude=first).sortby(["latitude", "longitude"])
        seam = field.isel(longitude=[0])
        return xr.concat([field, seam.assign_coords(longitude=seam.longitude + 360)], "longitude")
    field = field.assign_coords(longitude=given.copy(data=unbroken(given.values)))
    return field.sortby(["latitude", "longitude"]) if is_grid else field


def _frame(ax: Axes, south: float, north: float, west: float, east: float) -> None:
    lines = coastlines(south, north, west, east)
    ax.add_collection(LineCollection(lines, colors=INK, linewidths=0.4, zorder=2), autolim=False)
    ax.set(xlim=(west, east), ylim=(south, north), aspect=stretch(south, north), facecolor=FAINT)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 3, 6, 10]))
    ax.xaxis.set_major_formatter(lambda value, _: longitude_label(value))
    ax.yaxis.set_major_formatter(lambda value, _: latitude_label(value))
    ax.tick_params(colors=MUTED, labelsize=FONT_SIZE, length=3)
    ax.spines[:].set_color(MUTED)
