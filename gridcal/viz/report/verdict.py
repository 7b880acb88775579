"""The result in plain words. A difference is called real only if its 95% interval excludes zero."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from markupsafe import Markup

from gridcal._errors import counted, listing
from gridcal.viz.report.ranges import ranges
from gridcal.viz.report.wording import Wording, leads_text, percent, series
from gridcal.viz.style import printable

_CHANCE = ", but that may be chance"
_SMALL_SHARE = 0.01  # of the CRPS


@dataclass(frozen=True)
class Verdict:
    """What a reader with one minute should know."""

    headline: Markup
    #: A large number each, and what it is.
    numbers: list[tuple[str, str]]
    #: A question each, and its answer.
    answers: list[tuple[str, Markup]]
    cautions: list[Markup]


def verdict(words: Wording) -> Verdict:
    """About the `subject`."""
    answers = {
        "Is the difference real?": _certainty(words),
        "Do the ranges hold?": ranges(words),
        "At every lead?": _leads(words),
        "Everywhere?": _points(words),
    }
    return Verdict(
        headline(words),
        _numbers(words),
        [(question, answer) for question, answer in answers.items() if answer],
        cautions(words),
    )


def level_with_best(words: Wording) -> list[str]:
    """The best forecast, and those that cannot be told from it."""
    best, *others = words.ranking
    return [best, *(name for name in others if not words.card(name)["difference_low"].sel(other=best) > 0)]


def headline(words: Wording) -> Markup:
    best, level = words.ranking[0], level_with_best(words)
    card, name = words.card(words.subject), words.name(words.subject)
    if words.baseline is None:
        if "crpss_climatology" not in card:
            return Markup("{} has a mean error (CRPS) of {}.").format(
                name, words.with_unit(card[words.score])
            )
        return Markup("{} has {}.").format(name, _claim(words, "crpss_climatology"))
    gain, against = _less(card["crpss_raw"]), words.against("crpss_raw")
    if best == words.baseline:
        if len(words.ranking) > 2:
            text = Markup("No method improves on {1}. The best, {0}, has {2} error{3}.")
        else:
            text = Markup("{0} does not improve on {1}. It has {2} error{3}.")
        return text.format(name, against, gain, _CHANCE * (words.subject in level))
    if words.baseline in level or len(words.ranking) == 2:
        return Markup("{} has {} error than {}{}.").format(
            name, gain, against, _CHANCE * (words.baseline in level)
        )
    if len(level) == 1:
        return Markup("{} is the most accurate, with {} error than {}.").format(name, gain, against)
    gains = dict.fromkeys(percent(words.card(own)["crpss_raw"]) for own in (level[-1], best))
    return Markup("{} are the most accurate, with {} less error than {}.").format(
        words.names(level), " to ".join(gains), against
    )


def cautions(words: Wording) -> list[Markup]:
    """Whatever limits the verdict."""
    card, found = words.card(words.subject), []
    for name in words.ranking:
        if (share := words.card(name)["in_sample"]) > 0:
            text = "The scores of {} are too good: {} of its cases start before the end of its training."
            if name == words.baseline:
                text = "{} is flattered, which lowers the skill against it: {} of its cases are in sample."
            found.append(Markup(text).format(words.name(name), percent(share)))
    if not words.has_intervals:
        found.append(Markup("The period is too short to tell real differences from chance."))
    if words.baseline and "crpss_climatology" in card and not card["crpss_climatology_low"] > 0:
        found.append(
            Markup("{} has {}.").format(words.name(words.subject), _claim(words, "crpss_climatology"))
        )
    lost = {name: int(words.card(name)["lost"]) for name in words.ranking}
    for size in sorted(set(lost.values()) - {0}, reverse=True):
        names = words.names([name for name in lost if lost[name] == size])
        text = "{} gave no forecast in {}, which are left out for all."
        found.append(
            Markup(text if size > 1 else text.replace("are", "is")).format(names, counted(size, "case"))
        )
    found += _unequal_inputs(words)
    for name, reason in words.comparison.failed.items():
        if name == words.evidence.reference("crpss_climatology") and "crpss_climatology" not in card:
            found.append(
                Markup("Skill against climatology could not be measured: it takes more years of data.")
            )
        else:
            found.append(Markup("<b>{}</b> was left out. {}").format(printable(name), printable(reason)))
    return found


def _unequal_inputs(words: Wording) -> list[Markup]:
    """That the best forecast may owe its place to predictors, and not to its method."""
    inputs, best = words.about["inputs"], words.ranking[0]
    others = [set(inputs[name]) for name in words.ranking[1:] if name in inputs]
    if extra := [
        printable(name) for name in inputs.get(best, ()) if others and all(name not in own for own in others)
    ]:
        text = Markup("{} could also draw on {}, which the others did not use.")
        return [text.format(words.name(best), listing(extra, 4))]
    return []


def _less(skill: xr.DataArray) -> str:
    return f"{percent(abs(skill))} {'more' if skill < 0 else 'less'}"


def _claim(words: Wording, skill: str) -> str:
    """Such as "5% less error than climatology", with a doubt unless the interval excludes zero."""
    card = words.card(words.subject)
    real = bool(card[f"{skill}_low"] > 0 or card[f"{skill}_high"] < 0)
    return f"{_less(card[skill])} error than {words.against(skill)}{_CHANCE * (not real)}"


def _numbers(words: Wording) -> list[tuple[str, str]]:
    card, name = words.card(words.subject), printable(words.subject)

    def beside(score: str, form: Callable[[xr.DataArray], str]) -> str:
        if words.baseline is None:
            return ""
        return f", against {form(words.card(words.baseline)[score])} for {words.against('crpss_raw')}"

    found = [
        (
            words.with_unit(card[words.score]),
            f"mean error (CRPS) of {name}{beside(words.score, words.with_unit)}",
        )
    ]
    for skill in words.evidence.skills:
        if words.evidence.reference(skill) != words.subject and np.isfinite(card[skill]):
            ends = [card[f"{skill}_{end}"] for end in ("low", "high")]
            low, high = (
                percent(end, decimals=1) for end in (ends if card[skill] >= 0 else (-ends[1], -ends[0]))
            )
            sure = f" (95% interval: {low} to {high})" if np.isfinite(ends[0]) else ""
            number, _, direction = _less(card[skill]).partition(" ")
            found.append((number, f"{direction} error for {name} than for {words.against(skill)}{sure}"))
    if "share_inside" in card:
        text = f"of the truths fell in the {card['share_inside'].attrs['nominal']:.0%} range of {name}"
        found.append((percent(card["share_inside"]), text + beside("share_inside", percent)))
    return found


def _certainty(words: Wording) -> Markup | None:
    best, *others = words.ranking
    if not others or not words.has_intervals:
        return None
    level = level_with_best(words)[1:]
    if level:
        beaten = [name for name in others if name not in level]
        text = Markup("These data cannot tell {} from {}.").format(words.name(best), words.names(level))
        more = Markup(" The gap to {} is too steady to be chance.").format(words.names(beaten))
        return Markup("Partly. ") + text + more if beaten else Markup("Not for certain. ") + text
    second = words.card(others[0]).sel(other=best)
    share = float(second["difference"] / second[words.score])
    name = words.name(others[0])
    return Markup("{}. {} is {} behind{}, which is too steady to be chance.").format(
        "Yes" if share >= _SMALL_SHARE else "Yes, but it is small",
        Markup("The runner-up, {},").format(name) if others[1:] else name,
        words.with_unit(second["difference"]),
        f" (95% interval: {words.amount(second['difference_low'])} to {words.with_unit(second['difference_high'])})",
    )


def _leads(words: Wording) -> Markup | None:
    scores, best = words.comparison.by_lead, words.subject
    scores = scores.isel(step=scores["cases"].sel(forecast=best).values > 0)
    own, labels = scores.sel(forecast=best), np.array(leads_text(scores["step"].values))
    if labels.size < 2 or own[f"{words.score}_low"].isnull().all():
        return None

    def at(where: np.ndarray) -> Markup:
        if where.all():
            return Markup("at every lead")
        if where.sum() > 2 and (np.diff(np.flatnonzero(where)) == 1).all():
            return Markup("from {} to {}").format(labels[where][0], labels[where][-1])
        if where.sum() > 4:
            return Markup("at {} of the {} leads").format(where.sum(), where.size)
        return Markup("at {}").format(series(labels[where].tolist()))

    sentences, everywhere = [], True
    unbeaten: list[str] = []
    wins: dict[Markup, list[str]] = {}
    for skill in words.evidence.skills:
        if words.evidence.reference(skill) != best:
            won = own[f"{skill}_low"].values > 0
            everywhere &= bool(won.all())
            (wins.setdefault(at(won), []) if won.any() else unbeaten).append(words.against(skill))
    if wins:
        clauses = [Markup("{} {}").format(series(names), where) for where, names in wins.items()]
        sentences.append(
            Markup("{} clearly beats {}.").format(words.name(best), Markup(", and ").join(clauses))
        )
    if unbeaten:
        sentences.append(
            Markup("At no lead does {} clearly beat {}.").format(words.name(best), " or ".join(unbeaten))
        )
    opening = "Yes." if everywhere else "No."
    for name in (name for name in words.ranking if name != best):
        if (better := own["difference_low"].sel(other=name).values > 0).any():
            opening = "Not quite." if everywhere else opening
            sentences.append(Markup("{} is better {}.").format(words.name(name), at(better)))
    return Markup(" ").join([opening, *sentences]) if sentences else None


def _points(words: Wording) -> Markup | None:
    best = words.subject
    skills = [skill for skill in words.evidence.skills if words.evidence.reference(skill) != best]
    if not skills:
        return None
    values = words.comparison.maps[skills[0]].sel(forecast=best).values
    better, size = int((values > 0).sum()), int((~np.isnan(values)).sum())
    if size < 2:
        return None
    noun = f"{point_noun(words)}s"
    where = f"{better:,} of the {size:,}" if better < size else "both" if size == 2 else f"all {size:,}"
    opening = "Yes" if better == size else "Mostly" if better >= 0.75 * size else "No"
    return Markup("{}. {} has less error than {} at {} {}.").format(
        opening, words.name(best), words.against(skills[0]), where, noun
    )


def point_noun(words: Wording) -> str:
    maps = words.comparison.maps
    return "station" if "station" in maps.coords else "grid point" if maps["cases"].ndim > 2 else "point"
