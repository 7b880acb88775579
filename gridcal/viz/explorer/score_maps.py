"""Maps of the truth, and of scores at one lead over some starts."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data import grids
from gridcal.data.selection import format_span, format_time
from gridcal.distributions.base import Distribution
from gridcal.viz.explorer.forecast_maps import SIZE, change_look, value_look
from gridcal.viz.explorer.layers import Layer, Picture, Selection
from gridcal.viz.explorer.reading import Calibrated
from gridcal.viz.explorer.scales import Look
from gridcal.viz.explorer.sources import Sources

Means = dict[str, np.ndarray]
#: Picks the starts to score from those that have a truth, given the start on screen.
Period = Callable[[np.ndarray, int], np.ndarray]

_BATCH_POINTS = 500_000  # cases in memory at a time
_QUICK_POINTS = 2_000_000  # cases that the default period may hold
_SKILL = Look(None, "RdBu", unit="%", edges=(-60, -45, -30, -20, -10, -3, 3, 10, 20, 30, 45, 60))
_COVERAGE = Look(None, "PuOr", unit="%", edges=(50, 60, 65, 70, 75, 85, 88, 91, 94, 97))
_INTERVAL = [0.1, 0.9]


def score_layers(sources: Sources) -> Iterator[Layer]:
    """The maps that need the truth."""
    if not sources.has_truth:
        return
    calibrated = sources.calibrated
    periods = _periods(calibrated, sources.geometry.size)
    means = lru_cache(8)(partial(_means, sources))

    def truth(at: Selection) -> Picture:
        if np.isnan(values := sources.truth(np.array([at.start]), np.array([at.lead]))).all():
            raise _no_truth(sources, at)
        return Picture(values, "Truth")

    def score(
        label: str,
        title: str,
        look: Look,
        formula: Callable[[Means], np.ndarray],
        note: str = "",
        *,
        raw: bool = False,
    ) -> Layer:
        def draw(at: Selection) -> Picture:
            period = list(periods.values())[at.chosen.get("Over", 0)]
            starts = period(sources.verified(at.lead), at.start)
            if not starts.size:
                raise _no_truth(sources, at)
            with np.errstate(divide="ignore", invalid="ignore"):
                values = formula(means(tuple(starts.tolist()), at.lead, raw))
            if starts.size == 1 and starts[0] == at.start:
                return Picture(values, title, f"{note} One start alone is largely chance.".strip())
            seen = int(calibrated.in_sample(starts).sum())
            warning = f"{seen:,} of the starts are in sample, which flatters the model." if seen else ""
            basis = (
                f"{starts.size:,} start{'s' * (starts.size > 1)}, {format_span(calibrated.starts[starts])}"
            )
            return Picture(values, title, f"{note} {warning}".strip(), basis)

        return Layer(
            "Scores",
            label,
            look,
            draw,
            menus={"Over": list(periods)} if len(periods) > 1 else {},
            costly=True,
        )

    stored = "From the stored quantiles." if calibrated.levels is not None else ""
    yield Layer("Scores", "Truth", value_look(calibrated), truth)
    yield score("CRPS", "CRPS", SIZE, lambda m: m["crps"], stored)
    if sources.has_raw:
        yield score("Raw CRPS", "CRPS of the raw forecast", SIZE, lambda m: m["raw"], raw=True)
        yield score(
            "CRPS skill",
            "CRPS skill against the raw forecast",
            _SKILL,
            lambda m: 100 * (1 - m["crps"] / m["raw"]),
            "Blue is better than raw.",
            raw=True,
        )
    yield score("Bias", "Bias: calibrated mean − truth", change_look(calibrated), lambda m: m["error"])
    yield score("MAE", "Mean absolute error of the median", SIZE, lambda m: m["absolute"])
    yield score("RMSE", "Root-mean-square error of the mean", SIZE, lambda m: np.sqrt(m["squared"]))
    if calibrated.levels is None or (calibrated.levels[0] <= 0.1 and calibrated.levels[-1] >= 0.9):
        title = "Truths within the central 80% interval"
        yield score("Coverage", title, _COVERAGE, lambda m: 100 * m["covered"], "80% is right.")


def _periods(calibrated: Calibrated, points: int) -> dict[str, Period]:
    """The choices of starts to score. First comes the longest that is quick, and out of sample if any is."""
    total, unseen = calibrated.starts.size, ~calibrated.in_sample(slice(None))
    offers: list[tuple[str, int, Period]] = [
        ("this start", 1, lambda starts, chosen: starts[starts == chosen])
    ]
    offers += [
        (f"last {count} starts", count, partial(_last, count)) for count in (30, 90, 365) if count < total
    ]
    if 0 < unseen.sum() < total:
        offers.append(("out of sample", unseen.sum(), lambda starts, _: starts[unseen[starts]]))
    if total > 1:
        offers.append(("all starts", total, lambda starts, _: starts))
    most = min(_QUICK_POINTS // points, unseen.sum() or total)
    name, _, period = max(offers, key=lambda offer: offer[1] if offer[1] <= most else 0)
    return {name: period} | {name: period for name, _, period in offers}


def _last(count: int, starts: np.ndarray, chosen: int) -> np.ndarray:
    return starts[starts <= chosen][-count:]


def _no_truth(sources: Sources, at: Selection) -> GridcalError:
    valid = sources.calibrated.starts[at.start] + sources.calibrated.leads[at.lead]
    return GridcalError(f"There is no truth for {format_time(valid)}. Choose another start or lead.")


def _means(sources: Sources, starts: tuple[int, ...], lead: int, with_raw: bool) -> Means:
    """The mean of each term at each point, over the cases that have all terms."""
    calibrated, size = sources.calibrated, sources.geometry.size
    sums: Means = defaultdict(lambda: np.zeros(size))
    cases, batch = np.zeros(size), max(_BATCH_POINTS // size, 1)
    for first in range(0, len(starts), batch):
        some, leads = np.array(starts[first : first + batch]), np.array([lead])
        observed = sources.truth(some, leads)
        terms = _terms(calibrated.cases(grids.as_slice(some), lead), observed[:, 0], calibrated.levels)
        known = np.isfinite(terms["crps"])
        if with_raw and known.any():
            terms["raw"] = _crps(sources.raw(some, leads), observed).reshape(known.shape)
            known &= np.isfinite(terms["raw"])
        cases += known.sum(axis=0)
        for name, values in terms.items():
            sums[name] += np.where(known, values, 0).sum(axis=0, dtype=float)
    return defaultdict(lambda: np.full(size, np.nan), {name: total / cases for name, total in sums.items()})


def _terms(dist: Distribution, observed: np.ndarray, stored: np.ndarray | None) -> Means:
    error = dist.mean().values.reshape(observed.shape) - observed

    def quantile(level: float) -> np.ndarray:
        held = stored is None or stored[0] <= level <= stored[-1]
        return dist.quantile(level).values.reshape(observed.shape) if held else observed * np.nan

    return {
        "crps": _crps(dist, observed).reshape(observed.shape),
        "error": error,
        "squared": error**2,
        "absolute": abs(quantile(0.5) - observed),
        "covered": (quantile(_INTERVAL[0]) <= observed) & (observed <= quantile(_INTERVAL[1])),
    }


def _crps(dist: Distribution, observed: np.ndarray) -> np.ndarray:
    dims = dist._case_dims()
    return dist._crps(xr.DataArray(observed.reshape([dist._arrays.sizes[d] for d in dims]), dims=dims)).values
