"""The look that all figures share. It is applied to each Axes, and leaves Matplotlib's settings alone."""

import xarray as xr
from matplotlib.axes import Axes

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
CALIBRATED = "#0072B2"
RAW = "#D55E00"

INK = "#1F2933"
MUTED = "#616E7C"
FAINT = "#E4E7EB"
FONT_SIZE = 9


def style_axes(ax: Axes, *, x: str = "", y: str = "") -> None:
    """Give a chart light axes, horizontal grid lines, and labels that are never read as mathematics."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(colors=MUTED, labelsize=FONT_SIZE, length=3)
    ax.grid(axis="y", color=FAINT, linewidth=0.7)
    ax.set_axisbelow(True)
    ax.set_xlabel(x, color=INK, fontsize=FONT_SIZE, parse_math=False)
    ax.set_ylabel(y, color=INK, fontsize=FONT_SIZE, parse_math=False)


def set_title(ax: Axes, title: str) -> None:
    """Title a panel at its left edge."""
    ax.set_title(title, loc="left", color=INK, fontsize=FONT_SIZE + 2, fontweight="bold", parse_math=False)


def quantity(array: xr.DataArray) -> str:
    """An axis label such as "2 metre temperature (°C)"."""
    name = str(array.attrs.get("long_name") or array.name or "")
    units = str(array.attrs.get("units", "1"))
    return name if units in ("", "1") else f"{name} ({units.replace('degC', '°C')})".strip()
