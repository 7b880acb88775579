"""The figures of the verification report, as functions.

Each takes a `Comparison`, one of its Datasets, or the Dataset that `verify` gives, and returns a Matplotlib
figure. The figure shows itself in a notebook. For a window, pass ``figure=pyplot.figure()``.

Examples
--------
>>> import gridcal as gc
>>> sim = gc.simulate(start="2019", end="2019", leads=["48h"], region=(40, 60, 0, 20))
>>> figure = gc.plot.rank_histogram(gc.verify(sim.forecast, sim.truth, diagnostics=True))
"""

from gridcal.viz.plot.accuracy import by_lead, ranking
from gridcal.viz.plot.diagrams import cumulative_reliability, reliability, spread_error
from gridcal.viz.plot.histograms import pit_histogram, rank_histogram
from gridcal.viz.plot.places import maps

__all__ = [
    "by_lead",
    "cumulative_reliability",
    "maps",
    "pit_histogram",
    "rank_histogram",
    "ranking",
    "reliability",
    "spread_error",
]


def __dir__() -> list[str]:
    return __all__
