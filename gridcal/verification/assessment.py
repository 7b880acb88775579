"""The whole evidence on one forecast that exists already, such as a calibrated store."""

from gridcal._errors import GridcalError
from gridcal.distributions.base import Distribution
from gridcal.io.open.opening import Source, open_truth
from gridcal.verification.cross_validation import climatology_for, climatology_text
from gridcal.verification.findings import Comparison, Survey, describe, unused
from gridcal.verification.matching import as_distribution, as_reference, on_cases, paired
from gridcal.verification.tally import fill


def assess(
    forecast: Distribution | Source,
    truth: Source,
    survey: Survey,
    *,
    name: str | None = None,
    reference: Distribution | Source | None = None,
) -> Comparison:
    """A `Comparison` of one forecast, and of a `reference` if that is given, which takes the place of raw.

    Skill against climatology comes from the truth's other years; where there are none, `failed` says so.
    The forecast's `name` defaults to the method that made it.
    """
    given = as_distribution(forecast, truth, None)
    scored, observed = paired(given, truth)
    made = scored._provenance
    name = name or _name_of(scored, "forecast")
    rivals, references, failed, rival = {name: scored}, {}, {}, None
    if reference is not None:
        rival = as_reference(reference, scored, truth)
        baseline = on_cases(rival, scored)
        other = _name_of(baseline, "reference")
        rivals = {unused("reference", rivals) if other == name else other: baseline} | rivals
        references = {"crpss_raw": 0}
    forecasts = list(rivals.values())
    try:
        forecasts.append(on_cases(climatology_for(scored, truth), scored))
        references["crpss_climatology"] = len(rivals)
    except GridcalError as error:
        failed["climatology"] = str(error)
    tally = survey.tally(
        forecasts, observed, observed["step"].values, rivals=len(rivals), references=references
    )
    fill(tally, forecasts, observed)
    about = describe(tally, scored._name, scored._attrs, open_truth(truth)) | {
        "forecast_source": given._arrays.encoding.get("source", ""),
        "reference_source": rival and rival._arrays.encoding.get("source", ""),
        "reforecast_source": None,
        "systems": made.get("systems", []),
        "members": made.get("ensemble_size", 0),
        "climatology": None if failed else climatology_text(),
        "inputs": {},
        "folds": made.get("folds", []),
        "methods": {key: own._provenance.get("settings", []) for key, own in rivals.items()},
        "training_period": made.get("training_period"),
    }
    return survey.findings(tally, list(rivals), failed, about)


def _name_of(forecast: Distribution, default: str) -> str:
    """That of the method that made it, less the settings."""
    stages = [stage["method"] for stage in forecast._provenance.get("settings", [])]
    return "+".join(stages) or default
