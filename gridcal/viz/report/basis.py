"""What the scores rest on: the data, the test, and each method's settings."""

import re
from typing import Any

import pandas as pd

from gridcal._errors import counted, listing
from gridcal.data.dims import UNNAMED
from gridcal.model.settings import format_settings
from gridcal.verification.bootstrap import DRAWS
from gridcal.viz.degrees import position
from gridcal.viz.plot.places import is_placed
from gridcal.viz.report.verdict import point_noun
from gridcal.viz.report.wording import Wording, leads_text, series
from gridcal.viz.style import described, printable

# A report gets passed on, so it leaves out a URL's password and its signed query.
_PASSWORD, _QUERY = re.compile(r"(?<=://)[^/\s]*@"), re.compile(r"(://[^\s?]*)\?\S*")


def scope(words: Wording) -> list[str]:
    """A few words each on the period, the points, the leads and the cases."""
    return [
        _period(words.about["period"]),
        _points(words),
        _leads(words),
        counted(words.about["cases"], "case"),
    ]


def subject(words: Wording) -> str:
    """The report's title."""
    variable = words.about["variable"]
    named = described(variable, words.about)
    return f"{named[:1].upper()}{named[1:]} forecasts" if named != variable else f"Forecasts of {variable}"


def unequal_leads(words: Wording) -> str:
    """A warning where the leads do not rest on much the same cases."""
    scores = words.comparison.by_lead
    cases = scores["cases"].values[0]
    cases, labels = cases[cases > 0], leads_text(scores["step"].values[cases > 0])
    if cases.min() >= 0.8 * cases.max():
        return ""
    most, fewest = (f"{cases[at]:,} at {labels[at]}" for at in (cases.argmax(), cases.argmin()))
    return (
        f"The leads rest on different cases ({most}, {fewest}). So compare the forecasts within a lead, and not "
        "one lead with another."
    )


def facts(words: Wording) -> dict[str, str]:
    """Those that are known, by heading."""
    about, folds = words.about, words.about["folds"]
    ensemble = [counted(about["members"], "member")] * bool(about["members"])
    if about["systems"] not in ([], [UNNAMED]):
        ensemble.append(listing(about["systems"]))
    named = [words.subject, words.baseline or ""] * ("reference_source" in about)
    found = {
        "Variable": ", ".join(
            filter(None, dict.fromkeys([about["long_name"], about["variable"], words.unit]))
        ),
        "Forecast": _source(about["forecast_source"], *named[:1], ensemble=" of ".join(ensemble)),
        "Reference": _source(about.get("reference_source"), *named[1:]),
        "Stores": "; ".join(_source(path, name) for name, path in about.get("finished", {}).items()),
        "Reforecast": _source(about["reforecast_source"]),
        "Truth": _source(about["truth_source"]),
        "Period": f"{counted(about['starts'], 'start')}, {_period(about['period'])}",
        "Leads": _leads(words).partition(" ")[2],
        "Points": _points(words) + _extent(words),
        "Cases": (
            f"{about['cases']:,}. A case is one start, lead and point that has a truth"
            + " and a value from every forecast" * (len(words.ranking) > 1)
            + "."
        ),
        "Test": _test(folds, about.get("training_period")),
        "Climatology": about["climatology"],
        "Intervals": _intervals(words),
        "CRPS": "From the stored quantiles, for all forecasts alike." * (words.score != "crps"),
        "Rounding": about["rounding"]
        and f"The truth is spread over steps of {about['rounding']:g} for the PIT.",
        "Noise": about["noise"]
        and f"Members get noise of standard deviation {about['noise']:g} for their ranks.",
        "Made with": f"gridcal {about['gridcal_version']}",
    }
    return {heading: printable(text) for heading, text in found.items() if text}


def settings(words: Wording) -> dict[str, str]:
    """For each forecast, every setting that has a value, as a method's text."""

    def text(stage: dict[str, Any]) -> str:
        own = {key: value for key, value in stage.items() if key != "method" and value not in (None, [])}
        return f"{stage['method']}: {format_settings(own).replace(',', ', ')}"

    def inputs(name: str) -> str:
        own = words.about["inputs"].get(name, ())
        return f"; reads {listing(own, 20)}" * (len(own) > 1)

    stages = words.about["methods"]
    return {
        name: printable(" + ".join(map(text, stages[name])) + inputs(name))
        for name in words.ranking
        if stages.get(name)
    }


def _source(source: str | None, name: str = "", *, ensemble: str = "") -> str:
    """None is a source that was not used, and an empty one has no path."""
    if source is None:
        return ""
    path = _QUERY.sub(r"\1", _PASSWORD.sub("", source)) or "data in memory"
    return (f"{name}, from {path}" if name else path) + f"; {ensemble}" * bool(ensemble)


def _period(ends: list[str]) -> str:
    return " to ".join(dict.fromkeys(f"{day.day} {day:%B %Y}" for day in map(pd.Timestamp, ends)))


def _leads(words: Wording) -> str:
    labels = leads_text(words.comparison.by_lead["step"].values)
    if len(labels) > 3:
        return f"leads {labels[0]} to {labels[-1]}"
    return f"lead{'s' * (len(labels) > 1)} {series(labels)}"


def _points(words: Wording) -> str:
    cases = words.comparison.maps["cases"][0]
    scored, noun = int((cases > 0).sum()), point_noun(words)
    if noun == "station" and cases.size <= 3:
        names = [printable(name) for name in cases["station"].values.ravel()[cases.values.ravel() > 0]]
        return f"station{'s' * (scored > 1)} {' and '.join(filter(None, [', '.join(names[:-1]), names[-1]]))}"
    return f"{scored:,} of " * (scored < cases.size) + counted(cases.size, noun)


def _extent(words: Wording) -> str:
    cases = words.comparison.maps["cases"]
    if not is_placed(cases):
        return ""
    if cases[0].size == 1:
        place = position(cases["latitude"].item(), cases["longitude"].item(), 2)
        return f", at {place}. One point makes no maps."
    return ", weighted by their area" * ("latitude" in cases.dims)


def _intervals(words: Wording) -> str:
    if not words.has_intervals:
        return ""
    whole = words.about["block"]
    split = words.comparison.scores.attrs.get("block", whole)
    blocks = whole + f" ({split} within a season or month)" * (split != whole)
    return (
        f"95%, from {DRAWS:,} draws of whole blocks of {blocks}, the same for all forecasts. They do not allow for "
        "the number of comparisons. Those of the spread–error diagrams take the cases as independent, and so are "
        "too narrow."
    )


def _test(folds: list[str], trained: list[str] | None) -> str:
    if len(folds) > 1:
        return (
            f"Each of {len(folds)} years ({folds[0]} to {folds[-1]}) was forecast by models fitted on the others. "
            "Methods that learn day by day saw only what was known at each start."
        )
    if folds:
        return (
            f"The starts {'' if folds[0].startswith('from') else 'of '}{folds[0]} were held out of the fit."
        )
    return f"The model was fitted on the starts of {_period(trained)}." if trained else ""
