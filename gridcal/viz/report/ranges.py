"""Whether a forecast's central range holds: each tail at each lead, and over all of them."""

import numpy as np
import xarray as xr
from markupsafe import Markup
from scipy.special import ndtri

from gridcal.verification.bootstrap import CONFIDENCE
from gridcal.viz.report.wording import Wording, leads_text, percent

_TAILS = ("share_below", "share_above")
_UNNOTICED, _SLIGHT = 0.02, 0.04  # gaps between a tail's share of the truths and its aim


def ranges(words: Wording) -> Markup | None:
    """The answer, with the figures of the lead at which the range is furthest off."""
    card, name = words.card(words.subject), words.name(words.subject)
    if "share_inside" not in card:
        return None
    leads = words.comparison.by_lead.sel(forecast=words.subject)
    leads = leads.isel(step=leads["cases"].values > 0)
    size, tail = leads.sizes["step"], card[_TAILS[0]].attrs["nominal"]
    labels = leads_text(leads["step"].values)
    pooled, by_lead = _real_gap(card, len(_TAILS)), _real_gap(leads, len(_TAILS) * size)
    at_one = size > 1 and by_lead.any()
    worst = leads.isel(step=by_lead.argmax()) if at_one else card
    below, above = (float(worst[key]) - tail for key in _TAILS)
    fact = Markup(
        "{} {} range of {} held {} of the truths: {} fell below it and {} above, against an aim of {} each."
    )
    fact = fact.format(
        f"At {labels[by_lead.argmax()]}, the" if at_one else "The",
        percent(1 - 2 * tail),
        name,
        *(percent(worst[key]) for key in ("share_inside", *_TAILS)),
        percent(tail),
    )
    if not (gap := max(pooled, by_lead.max())):
        if max(abs(below), abs(above), abs(below + above)) > _SLIGHT:
            return Markup("Too few cases to say. ") + fact
        return Markup("Yes. ") + fact + " No lead is clearly off." * (size > 1)
    if below * above < 0 and min(abs(below), abs(above)) > _UNNOTICED:
        fault = "high" if below > 0 else "low"
    else:
        fault = "narrow" if below + above > 0 else "wide"
    opening, degree = ("No", "") if gap > _SLIGHT else ("Nearly", "a little ")
    text = Markup("{}. {} So it is {}too {}, with a spread of {} against an error (RMSE) of {}.").format(
        opening, fact, degree, fault, words.with_unit(worst["spread"]), words.with_unit(worst["rmse"])
    )
    if at_one:
        off = np.count_nonzero(by_lead)
        text += f" It is clearly off at {'every lead' if off == size else f'{off} of the {size} leads'}."
    return text


def _real_gap(scores: xr.Dataset, tests: int) -> np.ndarray:
    """The larger gap of the two tails; 0 unless it would be noticed, and is beyond chance in so many `tests`."""
    gaps, chance = [], (1 - CONFIDENCE) / 2
    for key in _TAILS:
        aim = scores[key].attrs["nominal"]
        gap = abs(scores[key].values - aim)
        resampled = (scores[f"{key}_high"] - scores[f"{key}_low"]).values / (2 * ndtri(1 - chance))
        # A tail that few truths fell in hardly varies when they are resampled.
        error = np.maximum(resampled, np.sqrt(aim * (1 - aim) / scores["cases"].values))
        gaps.append(np.where((gap > _UNNOTICED) & (gap > ndtri(1 - chance / tests) * error), gap, 0))
    return np.max(gaps, axis=0)
