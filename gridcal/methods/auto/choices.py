"""What `auto` chose, in a few numbers."""

from collections import defaultdict
from typing import Any

import xarray as xr

from gridcal.data.calendar import HARMONICS
from gridcal.engine.progress import track
from gridcal.methods.auto.terms import LEVEL, MEAN, ONE, SHORT
from gridcal.methods.auto.weighting import WEIGHT, weight_of

_NAMES = {ONE: "bias", MEAN: "slope", LEVEL: MEAN} | dict.fromkeys(HARMONICS, "season")


def choices(parameters: xr.Dataset) -> dict[str, Any]:
    """The distribution, the typical size of each predictor's effect, the weights of recent errors, and the network's.

    Effects are root mean squares over the fits, for a predictor that lies one standard deviation from its mean:
    in the location as a share of the raw error's, and in the log scale as they are.
    """
    fitted = parameters["cases"] > 0
    lazy = {name: parameters[name] ** 2 for name in ("location", "scale")}
    lazy |= {name: parameters[name] for name in ("recent_location", "pooled")}
    lazy |= {name: parameters[name] for name in (WEIGHT, "advantage") if name in parameters}
    with track("Summing up the fits") as tracker:
        (means,) = tracker.compute(xr.Dataset(lazy).where(fitted).mean(fitted.dims))
    attrs = parameters["location"].attrs
    weights = means["recent_location"].to_series()
    described = {
        "distribution": attrs["distribution"] + " on square roots" * (attrs["transform"] == "sqrt"),
        "location": _effects(means["location"], ()),
        "scale": _effects(means["scale"], (ONE, SHORT)),
        "recent_errors": {
            f"last {name.removeprefix('error, ')}": float(weight)
            for name, weight in weights.items()
            if name.startswith("error, ") and " * " not in name
        },
    }
    if WEIGHT in means:
        described["network"] = float(weight_of(means[WEIGHT], means["advantage"]))
    alone = fitted.size == parameters.sizes["step"] * parameters.sizes["cycle"]
    return described if alone else described | {"pooled": float(means["pooled"])}


def _effects(squares: xr.DataArray, skipped: tuple[str, ...]) -> dict[str, float]:
    """By field, with its seasonal terms, largest first."""
    sums: dict[str, float] = defaultdict(float)
    for term, square in squares.to_series().items():
        field = term.partition(" * ")[0]
        if field not in skipped:
            sums[_NAMES.get(field, field)] += float(square) * (0.5 if term.endswith(HARMONICS) else 1)
    return {name: square**0.5 for name, square in sorted(sums.items(), key=lambda item: -item[1])}
