"""The look that all figures share. It is applied to each Axes, and leaves Matplotlib's settings alone."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gridcal.data import quantities, units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
CALIBRATED = "#0072B2"
RAW = "#D55E00"

INK = "#1F2933"
MUTED = "#616E7C"
FAINT = "#E4E7EB"
FONT_SIZE = 9
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")

_FAN_LEVELS = [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]
_SIGNS = {"1": "", "degC": "°C", "degF": "°F", "percent": "%", "knot": "kt", "degree": "°"}
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def style_axes(ax: "Axes", *, x: str = "", y: str = "") -> None:
    """Give a chart light axes, horizontal grid lines, and labels that are never read as mathematics."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(colors=MUTED, labelsize=FONT_SIZE, length=3)
    ax.grid(axis="y", color=FAINT, linewidth=0.7)
    ax.set_axisbelow(True)
    ax.set_xlabel(printable(x), color=INK, fontsize=FONT_SIZE, parse_math=False)
    ax.set_ylabel(printable(y), color=INK, fontsize=FONT_SIZE, parse_math=False)


def set_title(ax: "Axes", title: str) -> None:
    """Title a panel at its left edge."""
    ax.set_title(title, loc="left", color=INK, fontsize=FONT_SIZE + 2, fontweight="bold", parse_math=False)


def fan_levels(stored: np.ndarray | None) -> list[float]:
    """The seven levels of a fan chart or, if a store lacks some of them, up to seven of its own."""
    if stored is None or np.isin(_FAN_LEVELS, stored.round(9)).all():
        return _FAN_LEVELS
    return stored[np.linspace(0, stored.size - 1, min(stored.size, 7)).round().astype(int)].tolist()


def fan_bands(levels: list[float]) -> list[tuple[str, str]]:
    """The label and the colour of each band, from the outermost in."""
    tints = 255 - np.outer(
        np.linspace(0.18, 0.52, len(levels) // 2), [255 - c for c in bytes.fromhex(CALIBRATED[1:])]
    )
    return [
        (f"{100 * levels[k]:g}–{100 * levels[-1 - k]:g}%", f"#{tint.astype(np.uint8).tobytes().hex()}")
        for k, tint in enumerate(tints)
    ]


def number(value: float, decimals: int, *, signed: bool = False) -> str:
    """A number with a true minus sign, or a dash where there is none."""
    sign = "+" if signed and round(value, decimals) else ""
    return f"{value:{sign}z,.{decimals}f}".replace("-", "−") if np.isfinite(value) else "–"


def described(name: str, attrs: Mapping[Any, Any]) -> str:
    """A variable in words: its own, or else the catalogue's. Its name if there are none."""
    if (own := attrs.get("long_name") or name) != name:
        return str(own)
    if known := quantities.named(name):
        return known.description
    return str(attrs.get("standard_name", "")).replace("_", " ") or name


def quantity(array: xr.DataArray) -> str:
    """An axis label such as "2 metre temperature (°C)"."""
    name = str(array.attrs.get("long_name") or array.name or "")
    unit = unit_text(array.attrs.get("units"))
    return f"{name} ({unit})".strip() if unit else name


def unit_text(unit: object) -> str:
    """Units as a reader writes them, such as m/s for GRIB's `m s**-1`; nothing for a pure number."""
    normal = units._normal(str(unit or "1"))
    if normal in _SIGNS:
        return _SIGNS[normal]
    parts = normal.split()
    if not all(re.fullmatch(r"[A-Za-z]+(\*\*-?[123])?", part) for part in parts):
        return str(unit)
    over = " ".join(part for part in parts if "-" not in part)
    under = " ".join(part.replace("-", "") for part in parts if "-" in part)
    text = f"{over or 1}/({under})" if " " in under else f"{over or 1}/{under}" if under else over
    return text.replace("**1", "").replace("**2", "²").replace("**3", "³")


def printable(text: object) -> str:
    """Text less the control characters, which no font draws and no SVG may hold."""
    return _UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", str(text))
