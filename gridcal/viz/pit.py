"""A histogram of the probability integral transform, which is flat for a calibrated forecast."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridcal._errors import GridcalError
from gridcal.viz.style import CALIBRATED, INK, style_axes


def draw_pit(ax: Axes, counts: xr.DataArray, *, colour: str = CALIBRATED) -> None:
    """Draw the heights of equal bins from 0 to 1, scaled so that a flat histogram is at 1.

    Parameters
    ----------
    counts : (bin)
        The count or weight of the cases in each bin. Counts add up, so they may come from any amount of data.
    """
    heights = np.asarray(counts, np.float64)
    if heights.ndim != 1 or not (heights >= 0).all() or not heights.any():
        raise GridcalError("A PIT histogram needs one count for each bin, and at least one case.")
    width = 1 / heights.size
    centres = (np.arange(heights.size) + 0.5) * width
    ax.bar(centres, heights / heights.mean(), width=0.9 * width, color=colour, linewidth=0)
    ax.axhline(1, color=INK, linewidth=0.9, linestyle=(0, (4, 3)))
    ax.set_xlim(0, 1)
    style_axes(ax, x="Forecast probability below the truth (PIT)", y="Relative frequency")
