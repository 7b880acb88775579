"""The skill of `auto` beside `emos` on real forecasts, with bootstrap intervals."""

import argparse
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import gridcal as gc

RAIN = "emos:distribution=censored-logistic,transform=sqrt,scale=log"
WIND = "emos:distribution=truncated-normal"
_DRAWS = 10_000
_LEAST_MONTHS = 6  # with fewer, the bootstrap draws runs of three starts
_DEFAULT = Path(__file__).parents[2] / "shared" / "data" / "pairs"


@dataclass(frozen=True)
class Set:
    """Training takes the cases valid before a date, and the test the starts from then on."""

    folder: str
    variable: str
    tested: str
    #: Dates that split the training period likewise.
    validated: tuple[str, ...]
    baselines: tuple[str, ...] = ("emos",)
    #: The gain aimed at, in percent.
    target: float | None = None
    replay: bool = True
    #: Test the cases that are valid from the date on, as the published scores do.
    by_valid_time: bool = False


def _local_and_pooled(emos: str) -> tuple[str, str]:
    return emos, f"{emos}{',' if ':' in emos else ':'}pool=true"


SETS = (
    Set("germany_ecmwf_t2m", "t2m", "2011", ("2005", "2008"), target=12),
    Set("innsbruck_gefs", "tmin", "2011", ("2004", "2007"), target=27),
    Set("dillingen_ecmwf_predictors", "t2m", "2020", ("2018", "2019"), target=10),
    Set("wimbleball_ecmwf_hindcast", "t2m", "2006", ("1998",), target=5),
    Set("toulouse_tigge_multimodel", "t2m", "2020-07", ("2019-09", "2020-03"), target=5),
    Set("uwme_t2m", "t2m", "2004-01-25", ("2004-01-17",), _local_and_pooled("emos"), target=4),
    Set("frankfurt_ecmwf_rain", "tp", "2015", ("2012",), (RAIN,), replay=False, by_valid_time=True),
    Set("mediterranean_seas5_grid_t2m", "t2m", "2004-11", ("2003-11",), ("emos:pool=true",)),
    Set("innsbruck_gefs", "tp", "2011", ("2007",), (RAIN,)),
    Set("innsbruck_gefs_rain_day5to8", "tp", "2005", ("2003",), (RAIN,)),
    Set("wimbleball_ecmwf_hindcast", "tp", "2006", ("1998",), (RAIN,)),
    Set("iberia_cfs_grid_rain", "tp", "1998-10", ("1994-10",), _local_and_pooled(RAIN)),
    Set("uwme_two_airports", "t2m", "2007-12-20", ("2007-12-12",), _local_and_pooled("emos")),
    Set("uwme_two_airports", "tp", "2007-12-20", ("2007-12-12",), _local_and_pooled(RAIN)),
    Set("uwme_two_airports", "wsmax", "2007-12-20", ("2007-12-12",), _local_and_pooled(WIND)),
)


@dataclass(frozen=True)
class Row:
    """Scores are of the cases that every method forecasts, coverage of all that `auto` does."""

    cases: int
    baseline: str
    crps: tuple[float, float]
    #: In percent: the estimate, and the ends of its 95% interval.
    gain: tuple[float, float, float]
    coverage: tuple[float, float]
    #: Cases with members and truth but no forecast, of the baseline and of `auto`.
    left: tuple[int, int]


def evaluate(folder: Path, own: Set, split: str, *, until: str | None = None, method: str = "auto") -> Row:
    """Train before `split` and score from then on, with no truth from `until` on."""
    forecast = gc.open_forecast(folder / own.folder / "forecast.nc").load()
    truth = gc.open_truth(folder / own.folder / "truth.nc")[[own.variable]].load()
    if until:
        forecast, truth = (data.isel(time=data["time"] < np.datetime64(until)) for data in (forecast, truth))
    scores, issued = {}, {}
    for text in (*own.baselines, method):
        try:
            issued[text] = _forecast(text, own, forecast, truth, np.datetime64(split, "ns"))
        except gc.GridcalError:  # too few cases
            if text == method:
                raise
        else:
            scores[text] = _tested(own, split, issued[text].crps(truth))
    possible = _tested(
        own, split, _forecast("raw", own, forecast, truth, np.datetime64(split, "ns")).crps(truth)
    )
    left = {text: int((possible.notnull() & score.isnull()).sum()) for text, score in scores.items()}
    # A baseline that forecasts under half of the cases would only narrow the comparison.
    scores = {text: score for text, score in scores.items() if left[text] <= 0.5 * possible.count()}
    common = xr.concat(list(scores.values()), "method").notnull().all("method")
    weight = common * (np.cos(np.deg2rad(common["latitude"])) if "latitude" in common.dims else 1)
    means = {text: float((score * weight).sum() / weight.sum()) for text, score in scores.items()}
    best = min((text for text in scores if text != method), key=means.__getitem__)
    return Row(
        int(common.sum()),
        best,
        (means[best], means[method]),
        (100 * (1 - means[method] / means[best]), *_interval(scores[best] * weight, scores[method] * weight)),
        _coverage(own, split, issued[method], truth),
        (left[best], left[method]),
    )


def _forecast(
    text: str, own: Set, forecast: xr.Dataset, truth: xr.Dataset, split: np.datetime64
) -> gc.Distribution:
    past = (data.isel(time=data["time"] < split) for data in (forecast, truth))
    model = gc.method(text).fit(*past, variable=own.variable)
    first = split - forecast["step"].values.max() if own.by_valid_time else split
    return model.predict(forecast.sel(time=slice(first, None)), truth if own.replay else None)


def _tested(own: Set, split: str, values: xr.DataArray) -> xr.DataArray:
    values = values.compute()
    return values.where(values["valid_time"] >= np.datetime64(split)) if own.by_valid_time else values


def _interval(baseline: xr.DataArray, score: xr.DataArray) -> tuple[float, float]:
    """A paired bootstrap over the months of the starts."""
    months = np.unique(score["time"].values.astype("M8[M]"), return_inverse=True)[1]
    daily = months.size > 3 * (months.max() + 1)
    blocks = np.arange(months.size) // 3 if daily and months.max() + 1 < _LEAST_MONTHS else months
    totals = [
        np.bincount(blocks, x.sum([dim for dim in x.dims if dim != "time"]).values) for x in (baseline, score)
    ]
    used = np.flatnonzero(totals[0])
    draws = np.random.default_rng(0).choice(used, (_DRAWS, used.size))
    low, high = np.percentile(100 * (1 - totals[1][draws].sum(1) / totals[0][draws].sum(1)), [2.5, 97.5])
    return low, high


def _coverage(own: Set, split: str, issued: gc.Distribution, truth: xr.Dataset) -> tuple[float, float]:
    """Of the 80% and the 98% interval. A dry day counts by the share of the mass at zero that lies within."""
    observed = truth[own.variable].reindex(time=np.unique(issued.mean()["valid_time"]))
    observed = observed.sel(time=issued.mean()["valid_time"].reset_coords(drop=True).rename(time="start"))
    observed = observed.drop_vars("time").rename(start="time")
    upper = _tested(own, split, issued.cdf(observed))
    bounded = own.variable in ("tp", "wsmax")
    dry = bounded & (observed.variable <= 0)
    shares = [
        xr.where(dry, (upper.clip(low, high) - low) / upper.clip(1e-9), (upper > low) & (upper <= high))
        for low, high in ((0.1, 0.9), (0.01, 0.99))
    ]
    central, wide = (100 * float(share.where(upper.notnull()).mean()) for share in shares)
    return central, wide


def _lines(folder: Path, sets: Sequence[Set], method: str, *, validate: bool) -> Iterator[str]:
    head = "set | from | cases | `emos` | `auto` | gain, % | aim | 80% | 98% | no forecast"
    yield f"| {head} |\n{'|---' * (head.count('|') + 1)}|"
    for own in sets:
        if not (folder / own.folder).is_dir():
            print(f"Skipped {own.folder}, which is not in {folder}.", file=sys.stderr)
            continue
        for split in own.validated if validate else (own.tested,):
            row = evaluate(folder, own, split, until=own.tested if validate else None, method=method)
            cells = (
                f"`{own.folder}`, {own.variable}",
                split,
                f"{row.cases:,}",
                f"{row.crps[0]:.4f}{' pooled' * ('pool' in row.baseline)}",
                f"{row.crps[1]:.4f}",
                "{:.1f} ({:.1f} to {:.1f})".format(*row.gain),
                f"{own.target:g}" if own.target else "",
                *(f"{share:.1f}" for share in row.coverage),
                "{:,} / {:,}".format(*row.left),
            )
            yield f"| {' | '.join(cells)} |"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.auto", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="only the sets whose folder holds this text")
    parser.add_argument(
        "--data", type=Path, default=_DEFAULT, metavar="FOLDER", help="holds a folder for each set"
    )
    parser.add_argument(
        "--validate", action="store_true", help="split the training periods, and never read the tests"
    )
    parser.add_argument("--method", default="auto", help="the method to score in place of auto")
    arguments = parser.parse_args()
    sets = [own for own in SETS if any(name in own.folder for name in arguments.names or [""])]
    if not sets:
        parser.error(
            f"no set is named so; choose from {', '.join(dict.fromkeys(own.folder for own in SETS))}"
        )
    if not arguments.data.is_dir():
        print(f"Skipped: there are no real forecasts in {arguments.data}. Name their folder with --data.")
        return 0
    warnings.simplefilter("ignore", gc.GridcalWarning)
    try:
        with dask.config.set(scheduler="synchronous"):
            for line in _lines(arguments.data, sets, arguments.method, validate=arguments.validate):
                print(line, flush=True)
    except gc.GridcalError as error:
        parser.exit(2, f"{error}\n")
    return 0
