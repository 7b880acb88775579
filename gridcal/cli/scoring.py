"""What `verify` and `compare` share: their options, and scores as rows."""

from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    import xarray as xr

By = Annotated[
    str,
    Option(
        "--by",
        metavar="SPLITS",
        help="Any of lead, cycle, year, season, month, day, region and point, or none.",
    ),
]
Areas = Annotated[
    list[str] | None,
    Option("--area", metavar="NAME=WHERE", help="Score this area apart: alps=45,48,5,16 or land=mask.nc."),
]
Thresholds = Annotated[
    str | None,
    Option("--thresholds", metavar="VALUES", help="Add Brier scores for at most these values: -5degC,0degC."),
]
Fair = Annotated[bool, Option("--fair", help="Add the fair CRPS of members.")]
Rounding = Annotated[
    float | None,
    Option("--rounding", metavar="UNIT", help="What the truth was rounded to, for the PIT: 0.1."),
]
Noise = Annotated[
    float | None, Option("--noise", metavar="SD", help="Observation error, added to members before ranking.")
]
Report = Annotated[
    str | None,
    Option(
        "--report", metavar="FILE.html", help="Also write the verdict and all figures as one offline page."
    ),
]


def records(scores: "xr.Dataset") -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """The labels and the scores of each group of cases, with `forecast` varying fastest."""
    dims = sorted(scores["cases"].dims, key=lambda dim: dim == "forecast")
    arrays = {str(name): array.transpose(*dims, ...).values for name, array in scores.items()}
    labels = {"lead" if dim == "step" else str(dim): scores[dim].values for dim in dims}
    for at in product(*(range(scores.sizes[dim]) for dim in dims)):
        own = {name: values[i] for (name, values), i in zip(labels.items(), at, strict=True)}
        yield own, {name: values[at] for name, values in arrays.items()}


def label(value: Any) -> Any:
    """For a table, in which a year or a station's number is no amount."""
    return str(value) if hasattr(value, "dtype") and value.dtype.kind in "iu" else value


def document(scores: "xr.Dataset") -> dict[str, Any]:
    """For JSON: one object for each group, and the labels of the lists in them."""
    inner = [dim for dim in scores.dims if dim not in scores["cases"].dims]
    nominal = {"nominal_coverage": scores["coverage"].attrs["nominal"]} if "coverage" in scores else {}
    return {
        **scores.attrs,
        "units": scores["bias"].attrs.get("units"),
        **nominal,
        "labels": {dim: scores[dim].values for dim in inner},
        "scores": [labels | values for labels, values in records(scores)],
    }


class Cells:
    """Writes scores as text. Those in the variable's units all get the decimals that suit the CRPS."""

    def __init__(self, scores: "xr.Dataset") -> None:
        from gridcal.verification.scores import decimals_for

        self._scores = scores
        typical = float(scores["crps" if "crps" in scores else "crps_quantiles"].median())
        self._decimals = decimals_for(typical)

    def text(self, name: str, value: float) -> str:
        """A dash stands for NaN."""
        sign = "+" if name.startswith(("crpss", "difference", "bias")) else ""
        if name.startswith(("crpss", "coverage", "in_sample")):
            form = ".1%"
        else:
            form = ".4f" if name in ("sb", "crd", "brier") else f".{self._decimals}f"
        return f"{value:{sign}{form}}" if value == value else "-"

    def interval(self, name: str, low: float, high: float) -> str:
        return f"{self.text(name, low)} to {self.text(name, high)}" if low == low else "-"

    def briers(self, values: dict[str, Any]) -> dict[str, str]:
        """A column for each threshold."""
        pairs = zip(self._scores["threshold"].values, values["brier"], strict=True)
        return {f"brier<={limit:g}": self.text("brier", score) for limit, score in pairs}
