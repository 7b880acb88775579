"""The cost of the regression of `auto` beside `emos`."""

from collections.abc import Iterator, Mapping
from functools import partial

import gridcal as gc
from benchmarks._measure import Result, timed

_PAST = slice("2017", "2018")
_MOST = 10  # times as long as emos


def run() -> Iterator[Result]:
    yield _compared("auto, one system", {"gefs": 21})
    yield _compared("auto, two systems", {"gefs": 21, "cmc": 21})


def _compared(work: str, members: Mapping[str, int]) -> Result:
    """Whole fits from members in memory, so that no reading flatters the ratio. The error is a loss of CRPS."""
    sim = gc.simulate(start="2017", end="2019-02", leads=["48h"], resolution=3, members=members)
    forecast, truth = (data.sel(time=slice("2017", None)).compute() for data in (sim.forecast, sim.truth))
    past, later = (forecast.sel(time=_PAST), truth.sel(time=_PAST)), forecast.sel(time="2019")
    seconds, scores = {}, {}
    for name, text in {"emos": "emos", "auto": "auto:network=false"}.items():
        seconds[name], model = timed(partial(gc.method(text).fit, *past), repeats=3)
        scores[name] = float(model.predict(later, truth).crps(truth).mean())
    points = model.parameters["cases"].size
    return Result(
        work=work,
        baseline="emos",
        baseline_rate=points / seconds["emos"],
        gridcal_rate=points / seconds["auto"],
        target=1 / _MOST,
        error=max(scores["auto"] / scores["emos"] - 1, 0),
        tolerance=0.005,
        error_unit="relative",
        unit="fits/s",
        stated=(f"{seconds['auto'] / seconds['emos']:.1f}× the time", f"at most {_MOST}×"),
        note=f"730 simulated starts at {points:,} points; CRPS {scores['auto']:.3f} against {scores['emos']:.3f}",
    )
