"""The cost of `auto` beside `emos`. Run as `python -m benchmarks.auto`, its skill on real forecasts instead."""

import sys
from collections.abc import Iterator

import gridcal as gc
from benchmarks._measure import Result, timed

_PAST = slice("2017", "2018")


def run() -> Iterator[Result]:
    sim = gc.simulate(start="2017", end="2019-02", leads=["48h"], resolution=4, members={"gefs": 21})
    forecast, truth = sim.forecast.compute().chunk(time=64), sim.truth.compute().chunk(time=64)
    past, later = (forecast.sel(time=_PAST), truth.sel(time=_PAST)), forecast.sel(time="2019")
    seconds, scores = {}, {}
    for name in ("emos", "auto"):
        seconds[name], model = timed(lambda name=name: gc.method(name).fit(*past), repeats=2)  # type: ignore[misc]
        scores[name] = float(model.predict(later, truth).crps(truth).mean())
    points = model.parameters["cases"].size
    yield Result(
        work="auto, a whole fit of 730 starts",
        baseline="emos",
        baseline_rate=points / seconds["emos"],
        gridcal_rate=points / seconds["auto"],
        target=0.1,
        error=max(scores["auto"] / scores["emos"] - 1, 0),
        tolerance=0.005,
        error_unit="relative",
        unit="fits/s",
        note=f"{seconds['auto'] / seconds['emos']:.1f}× the time of emos, from 21 simulated members in memory; "
        f"CRPS {scores['auto']:.3f} against {scores['emos']:.3f}",
    )


if __name__ == "__main__":
    from benchmarks._auto_skill import main

    sys.exit(main())
