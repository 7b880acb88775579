"""Whether the truth follows the forecast through time: its timing, its level, and whether it moves at all."""

from collections.abc import Iterator

import numpy as np

from gridcal._errors import listing
from gridcal.data.checks.findings import Finding
from gridcal.data.checks.sample import HOUR, NEAR_LEADS, SHIFTS, Pairs
from gridcal.data.quantities import CATALOGUE
from gridcal.data.selection import format_span, format_time

_LEAST_STARTS, _LEAST_SIDE = 12, 8
_BETTER, _SIGNIFICANT = 0.8, 4  # the share of the error variance that a shift leaves; in standard errors
_JUMP, _JUMP_IN_YEARS = 5, 1.5  # in standard deviations of the error; less, where no season can explain it
_YEAR = np.timedelta64(330, "D")
_STUCK_VALUES, _STUCK_TIME, _CHANCE = 6, np.timedelta64(3, "D"), 1e-6


def timing(pairs: Pairs) -> Iterator[Finding]:
    """A truth that matches the forecast clearly better some hours or a day off."""
    near = slice(NEAR_LEADS)
    forecast, truth = _evened(pairs, pairs.mean[:, near]), _evened(pairs, pairs.observed(0, near))
    gains = {}
    # A maximum follows the temperatures of the hours before it, so of two quantities only the days must agree.
    own = [sample.variable.quantity for sample in (pairs.forecast, pairs.truth)]
    shifts = SHIFTS[:1] if all(own) and own[0] != own[1] else SHIFTS
    for hours in (*shifts, *(-hours for hours in shifts)):
        shifted = _evened(pairs, pairs.observed(hours, near))
        known = np.isfinite(forecast + truth + shifted)
        if (starts := known.any(axis=(1, 2))).sum() < _LEAST_STARTS:
            continue
        before, after = (_unexplained(forecast, each, known)[starts] for each in (truth, shifted))
        gain = before - after
        clear = gain.mean() > _SIGNIFICANT * gain.std() / np.sqrt(gain.size)
        # A model's own day can be an hour or two early.
        if clear and after.sum() < (_BETTER if abs(hours) > 2 else _BETTER**2) * before.sum():
            gains[hours] = after.sum() / before.sum()
    if not gains:
        return
    hours = min(gains, key=gains.__getitem__)
    if hours == -24:
        advice = "If its dates label the start of the day that they cover, give --table stamp=start."
    elif hours == 24:
        advice = "Its dates may be a day late: a time must be the end of the interval that it covers."
    else:
        advice = f"If its times are local, give their zone: --table zone={hours:+03d}:00."
    yield Finding(
        "warning",
        "timing",
        f"The forecast's {pairs.forecast.variable.name} matches the truth of {abs(hours)} h "
        f"{'later' if hours > 0 else 'earlier'} better than that of its valid time: the error's variance is "
        f"{1 - gains[hours]:.0%} less. {advice}",
    )


def level(pairs: Pairs) -> Iterator[Finding]:
    """A difference between forecast and truth that jumps, and stays."""
    forecast, truth = pairs.mean, pairs.observed()
    lead = int(np.isfinite(forecast + truth).any(2).sum(0).argmax())
    forecast, truth, times = forecast[:, lead], truth[:, lead], pairs.forecast.valid[:, lead]
    if times.size < 2 * _LEAST_SIDE:
        return
    error = _error(pairs, forecast, truth)
    known = np.isfinite(error)
    split, jump, noise = _largest_jump(error)
    first, last = times[known.argmax(0)], times[::-1][known[::-1].argmax(0)]
    years = (times[split] - first > _YEAR) & (last - times[split] > _YEAR)
    fewer = np.minimum(
        early := np.take_along_axis(known.cumsum(0), split[None] - 1, 0)[0], known.sum(0) - early
    )
    jumped = abs(jump) > noise * np.where(years, np.maximum(_JUMP_IN_YEARS, 8 / np.sqrt(fewer + 1e-9)), _JUMP)
    if not jumped.any() or (not pairs.stations and jumped.sum() < known.any(0).sum() / 4):
        return
    point = int(np.where(jumped, abs(jump), 0).argmax())
    sides = [known[:, point] & (later == (np.arange(times.size) >= split[point])) for later in (False, True)]
    (ours, theirs), (our_new, their_new) = (
        (forecast[side, point].mean(), truth[side, point].mean()) for side in sides
    )
    place = pairs.place(int(pairs.points[point]))
    place += f" (and {jumped.sum() - 1:,} more points of the sample)" * bool(jumped.sum() > 1)
    scale = pairs.truth.variable.quantity or CATALOGUE["t"]
    kelvins = scale.units == "K" and abs(abs(jump[point]) - 273.15) < 15
    yield Finding(
        "error" if kelvins else "warning",
        "level",
        f"The level of {pairs.truth.variable.name} changes between {format_time(times[sides[0]][-1])} and "
        f"{format_time(times[sides[1]][0])} {place}".rstrip()
        + f": before, the truth averages {theirs:.4g} and the forecast {ours:.4g}; after, {their_new:.4g} and "
        f"{our_new:.4g}. "
        + (
            "That is the step between K and degC. "
            if kelvins
            else "Units, a station or a system may have changed. "
        )
        + "Ingest each part with its own --units, or choose one with --period.",
    )


def stuck(pairs: Pairs) -> Iterator[Finding]:
    """A truth that keeps one value for days, longer than its rounding explains, while the forecast moves."""
    series, times = pairs.series, pairs.truth.times
    if times.size < _STUCK_VALUES or pairs.truth.spacing is None:
        return
    adjacent = (np.diff(times) <= max(2 * pairs.truth.spacing, 48 * HOUR))[:, None]
    same = (series[1:] == series[:-1]) & adjacent & ~np.isin(series[1:], _bounds(pairs))
    found = {}
    for point in np.flatnonzero(same.sum(0) >= _STUCK_VALUES - 1):
        own = series[:, point]
        edges = np.flatnonzero(np.diff(same[:, point], prepend=False, append=False))
        first, last = max(edges.reshape(-1, 2), key=lambda run: run[1] - run[0])
        others = np.delete(own, slice(first, last + 1))
        others = others[np.isfinite(others)]
        if last - first + 1 < _STUCK_VALUES or times[last] - times[first] < _STUCK_TIME:
            continue
        # A value that is common at other times is a bound, or the limit of an instrument.
        if (others == own[first]).sum() > others.size / 10:
            continue
        repeats = (same[:, point].sum() - (last - first) + 1) / (others.size + 4)
        forecast, valid = pairs.mean[..., point], pairs.forecast.valid
        during = forecast[(valid >= times[first]) & (valid <= times[last]) & np.isfinite(forecast)]
        moves = during.size > 2 and during.std() > 0.1 * np.nanstd(forecast)
        if moves and repeats ** (last - first) < _CHANCE / times.size:
            place = pairs.place(int(pairs.points[point]))
            found[point] = " ".join(
                filter(None, (f"{own[first]:g}", place, f"({format_span(times[first : last + 1])})"))
            )
    if found:
        yield Finding(
            "warning",
            "stuck",
            f"The truth's {pairs.truth.variable.name} stays at {listing(found.values(), 3)}, while the forecast "
            "changes. If a sensor was stuck, remove those values, or choose another --period.",
        )


def _is_skewed(pairs: Pairs) -> bool:
    return bool((quantity := pairs.truth.variable.quantity) and quantity.skewed)


def _bounds(pairs: Pairs) -> tuple[float, ...]:
    """The values at which it is natural to stay: zero, for what is never negative, and full cloud."""
    variable = pairs.truth.variable
    if variable.quantity:
        return variable.quantity.bounds_in(variable.units)
    return () if (pairs.series < 0).any() else (0.0,)


def _evened(pairs: Pairs, values: np.ndarray) -> np.ndarray:
    """Values of which a few large ones do not outweigh the rest."""
    return np.sqrt(np.maximum(values, 0)) if _is_skewed(pairs) else values


def _error(pairs: Pairs, forecast: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The truth less the forecast; for amounts, the logarithm of their ratio on days that are wet in both."""
    if not _is_skewed(pairs):
        return truth - forecast
    with np.errstate(all="ignore"):
        return np.where((truth > 0) & (forecast > 0), np.log(truth / forecast), np.nan)


@np.errstate(all="ignore")
def _unexplained(forecast: np.ndarray, truth: np.ndarray, known: np.ndarray) -> np.ndarray:
    """By start, the squared differences between the two, once each is standardised at each point."""
    count, standard = known.sum(axis=(0, 1)), []
    for values in (forecast, truth):
        values = np.where(known, values - np.where(known, values, 0).sum(axis=(0, 1)) / count, 0)
        standard.append(np.nan_to_num(values / np.sqrt((values**2).sum(axis=(0, 1)) / count)))
    return ((standard[0] - standard[1]) ** 2).sum(axis=(1, 2))


@np.errstate(all="ignore")
def _largest_jump(error: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each point, the row at which two means fit best, their difference, and the scatter about them."""
    known = np.isfinite(error)
    total = known.sum(0)
    error = np.where(known, error - np.nansum(error, 0) / total, 0)
    count, sums = known.cumsum(0)[:-1], error.cumsum(0)[:-1]
    weight = total / (count * (total - count))
    explained = np.where(np.minimum(count, total - count) >= _LEAST_SIDE, sums**2 * weight, 0)
    row, points = explained.argmax(0), np.arange(error.shape[1])
    best = explained[row, points]
    noise = np.sqrt(np.maximum((error**2).sum(0) - best, 0) / total)
    return row + 1, np.where(best > 1e-9, -(sums * weight)[row, points], 0), noise
