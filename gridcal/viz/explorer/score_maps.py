"""Maps of the truth, and of scores at one lead over some starts. The scores are those of `verify` by point."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from gridcal._errors import GridcalError, counted
from gridcal.data import grids
from gridcal.data.selection import format_span, format_time
from gridcal.verification.request import make_request
from gridcal.verification.scores import Scores, averages, counts
from gridcal.verification.terms import Sums, point_sums
from gridcal.viz.explorer.forecast_maps import SIZE, change_look, value_look
from gridcal.viz.explorer.layers import Layer, Picture, Scored, Selection
from gridcal.viz.explorer.reading import Calibrated
from gridcal.viz.explorer.scales import Look
from gridcal.viz.explorer.sources import Sources

#: Picks the starts to score from those that have a truth, given the start on screen.
Period = Callable[[np.ndarray, int], np.ndarray]

_BATCH_POINTS = 500_000  # cases in memory at a time
_QUICK_POINTS = 2_000_000  # cases that the default period may hold
_SKILL = Look(None, "RdBu", unit="%", edges=(-60, -45, -30, -20, -10, -3, 3, 10, 20, 30, 45, 60))
_COVERAGE = Look(None, "PuOr", unit="%", edges=(50, 60, 65, 70, 75, 85, 88, 91, 94, 97))


def score_layers(sources: Sources) -> Iterator[Layer]:
    """The maps that need the truth."""
    if not sources.has_truth:
        return
    calibrated = sources.calibrated
    periods = _periods(calibrated, sources.geometry.size)
    scores_of = lru_cache(8)(partial(_scores, sources))

    def truth(at: Selection) -> Picture:
        if np.isnan(values := sources.truth(np.array([at.start]), np.array([at.lead]))).all():
            raise _no_truth(sources, at)
        return Picture(values, "Truth")

    def score(
        label: str, title: str, look: Look, name: str, note: str = "", *, rival: str = "", of: int = 0
    ) -> Layer:
        def draw(at: Selection) -> Picture:
            period = list(periods.values())[at.chosen.get("Over", 0)]
            starts = period(sources.verified(at.lead, rival), at.start)
            if not starts.size:
                raise _no_truth(sources, at, rival)
            scores = scores_of(tuple(starts.tolist()), at.lead, rival)
            values = scores[name][:, of] * (100 if look.unit == "%" else 1)
            if starts.size == 1 and starts[0] == at.start:
                return Picture(values, title, f"{note} One start alone is largely chance.".strip())
            warnings = [
                f"{seen:,} of the starts are in sample, which flatters the {whose}."
                for whose, seen in sources.in_sample(starts, rival).items()
                if seen
            ]
            basis = f"{counted(starts.size, 'start')}, {format_span(calibrated.starts[starts])}"
            crps = dict(zip(("calibrated", rival), scores["crps"].T, strict=False))
            scored = Scored(tuple(starts.tolist()), scores["cases"][:, 0], crps)
            return Picture(values, title, " ".join([note, *warnings]).strip(), basis, scored)

        menus = {"Over": list(periods)} if len(periods) > 1 else {}
        return Layer("Scores", label, look, draw, menus=menus, costly=True, ranks=look is _SKILL)

    levels = calibrated.levels
    alike = "Both are scored at the store's quantile levels." * (levels is not None)
    yield Layer("Scores", "Truth", value_look(calibrated), truth)
    yield score("CRPS", "CRPS", SIZE, "crps", "From the stored quantiles." * (levels is not None))
    if sources.has_raw:
        note = "At the store's quantile levels." * (levels is not None)
        yield score("Raw CRPS", "CRPS of the raw forecast", SIZE, "crps", note, rival="raw", of=1)
        note = f"Blue is better than raw. {alike}"
        yield score("CRPS skill", "CRPS skill against the raw forecast", _SKILL, "crpss", note, rival="raw")
    if sources.reference:
        note = f"Blue is better than {sources.reference_name}. {alike}"
        yield score(
            "Skill against reference",
            "CRPS skill against the reference",
            _SKILL,
            "crpss",
            note,
            rival="reference",
        )
    yield score("Bias", "Bias: calibrated mean − truth", change_look(calibrated), "bias")
    if levels is None or levels[0] <= 0.5 <= levels[-1]:
        yield score("MAE", "Mean absolute error of the median", SIZE, "mae")
    yield score("RMSE", "Root-mean-square error of the mean", SIZE, "rmse")
    if levels is None or (levels[0] <= 0.1 and levels[-1] >= 0.9):
        note = "80% is right. A truth that ties with an end counts in part."
        yield score("Coverage", "Truths within the central 80% interval", _COVERAGE, "share_inside", note)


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


def _no_truth(sources: Sources, at: Selection, rival: str = "") -> GridcalError:
    valid = sources.calibrated.starts[at.start] + sources.calibrated.leads[at.lead]
    other = f", or no {rival} forecast" * bool(rival)
    return GridcalError(f"There is no truth for {format_time(valid)}{other}. Choose another start or lead.")


def _scores(sources: Sources, starts: tuple[int, ...], lead: int, rival: str) -> Scores:
    """As (point, forecast), on the cases that the calibrated forecast shares with the "raw" or the "reference"."""
    batch, leads = max(_BATCH_POINTS // sources.geometry.size, 1), np.array([lead])
    total: Sums = {}
    for first in range(0, len(starts), batch):
        some = np.array(starts[first : first + batch])
        forecasts = [sources.calibrated.cases(grids.as_slice(some), grids.as_slice(leads))]
        if rival:
            forecasts.append(
                sources.raw(some, leads) if rival == "raw" else sources.of_reference(some, leads)
            )
        request = make_request(forecasts, rivals=len(forecasts), references={"crpss": 1} if rival else {})
        request = replace(request, tails=True)
        for name, sums in point_sums(forecasts, sources.truth(some, leads), request).items():
            total[name] = total.get(name, 0) + sums
    scores = averages(total, request) | counts(total)
    return scores | {"crps": scores[request.crps_name]}
