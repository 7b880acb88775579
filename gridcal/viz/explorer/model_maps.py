"""Maps of a model, found in its `parameters` whatever the method."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data import calendar, units
from gridcal.data.selection import format_lead
from gridcal.viz.explorer.forecast_maps import SIZE, STATUS, change_look, value_look
from gridcal.viz.explorer.layers import Layer, Picture, Selection
from gridcal.viz.explorer.scales import Look
from gridcal.viz.explorer.sources import Sources
from gridcal.viz.style import MONTHS

#: Reads a parameter at the selection; keywords fix further dimensions by position.
Reader = Callable[..., np.ndarray]

MOST_MENUS = 4
#: The beginnings of names, and the dimensions, of what a method keeps only for its own arithmetic.
_HIDDEN = ("open_", "closed_", "window_", "sums", "network_", "advantage_day", "trained_day")
_HIDDEN_DIMS = {"rank", "slot", "date", "open_start"}
_LABELS = {
    "bias": "Bias correction",
    "explained": "r²",
    "coefficient": "Coefficients",
    "chosen": "Number of predictors",
    "skill_holds": "Where Spread-Skill holds",
    "status": "Status of the fit",
    "cases": "Training cases",
}
_VALUES = ("baseline", "mean", "forecast_mean", "truth_mean", "lower", "upper")
_SIZES = ("sigma", "residual_sd", "sd")
_YES_OR_NO = Look(None, classes=("no", "yes"))
_FOLLOWING = "as valid"


def model_layers(sources: Sources) -> Iterator[Layer]:
    """What can be derived from the parameters, and then each of them that is a map."""
    if sources.model is None:
        return
    parameters = sources.model.parameters
    yield from _derived(sources, parameters)
    order = [*(name for name in _LABELS if name in parameters), *map(str, parameters)]
    for name in dict.fromkeys(order):
        array = parameters[name]
        if (
            {"step", *parameters.attrs["space"]} <= set(array.dims)
            and array.dtype.kind in "fiub"
            and not name.startswith(_HIDDEN)
            and not _HIDDEN_DIMS & set(array.dims)
            and len(_menus(parameters, array.dims)) <= MOST_MENUS
        ):
            meaning = str(array.attrs.get("long_name", ""))
            label = _LABELS.get(name, name.replace("_", " "))
            note = f"Parameter “{name}”: {meaning}." if meaning else ""
            yield _layer(sources, label, _look(sources, array), array.dims, _plain(name), note)


def _plain(name: str) -> Callable[[Reader], np.ndarray]:
    return lambda read: read(name)


def _derived(sources: Sources, parameters: xr.Dataset) -> Iterator[Layer]:
    names, own = set(parameters), parameters.attrs["inputs"][0][0]
    signed = change_look(sources.calibrated)
    if {"baseline", "centre"} <= names and "threshold" not in parameters["baseline"].dims:
        predictors = parameters["predictor"].values.tolist()
        same_units = parameters.attrs["inputs"][0][1] == parameters.attrs["variable_attrs"].get("units")
        if own in predictors and same_units:
            yield _layer(
                sources,
                "Bias in training",
                signed,
                parameters["baseline"].dims,
                lambda read: read("centre", predictor=predictors.index(own)) - read("baseline"),
                "The mean of the forecasts that the equation was fitted to, less the mean truth.",
            )
    last = parameters.attrs["settings"][-1]
    is_linear = last.get("distribution") in ("normal", "logistic") and last.get("transform") != "sqrt"
    if last["method"] == "emos" and is_linear:
        (dim,) = set(parameters["b"].dims) - set(parameters["a"].dims)

        def correction(read: Reader) -> np.ndarray:
            means, slopes = (
                np.array([read(name, **{str(dim): k}) for k in range(parameters.sizes[dim])])
                for name in ("predictor_mean", "b")
            )
            return means.mean(axis=0) - read("a") - (slopes * means).sum(axis=0)

        note = "The mean of the forecasts in training, less the mean of what the equation makes of them."
        yield _layer(sources, "Bias in training", signed, parameters["a"].dims, correction, note)
    if {"covariance", "forecast_variance", "truth_variance"} <= names:
        yield _layer(
            sources,
            "r²",
            Look(None),
            parameters["covariance"].dims,
            lambda read: read("covariance") ** 2 / (read("forecast_variance") * read("truth_variance")),
            "The squared running correlation of ensemble mean and truth.",
        )
    if {"coefficient", "chosen"} <= names:
        yield _layer(
            sources,
            "Chosen predictors",
            _YES_OR_NO,
            parameters["coefficient"].dims,
            lambda read: np.sign(abs(read("coefficient"))),
            "Where the screening took this predictor into the equation.",
        )


def _layer(
    sources: Sources,
    label: str,
    look: Look,
    dims: Sequence[object],
    formula: Callable[[Reader], np.ndarray],
    note: str,
) -> Layer:
    assert sources.model is not None
    parameters = sources.model.parameters
    menus, method = (
        _menus(parameters, dims),
        "+".join(stage["method"] for stage in parameters.attrs["settings"]),
    )
    if sources.calibrated.dist._provenance.get("model_id") not in (None, parameters.attrs.get("model_id")):
        note = f"{note} This is not the model that made the forecast, or it has been updated since.".strip()

    def draw(selection: Selection) -> Picture:
        at, words = _position(sources, parameters, dims, selection)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = formula(lambda name, **fixed: sources.parameter(name, at | fixed))
        if look.classes and look is not STATUS and "status" in parameters:
            # Whole numbers have no NaN to say that nothing was fitted.
            others = [
                dim for dim in parameters["status"].dims if dim not in (*at, *parameters.attrs["space"])
            ]
            statuses = [
                sources.parameter("status", at | dict(zip(map(str, others), index, strict=True)))
                for index in np.ndindex(*(parameters.sizes[dim] for dim in others))
            ]
            values = np.where(np.min(statuses, axis=0) == 0, values, np.nan)
        if np.isnan(values).all():
            raise GridcalError(f"The model has no value of “{label}” anywhere, for this choice.")
        title = f"{label}: {', '.join(words)}" if words else label
        return Picture(
            values, title, note, f"{method}, {int(parameters['cycle'][at['cycle']]):02d} UTC starts"
        )

    return Layer("Model", label, look, draw, menus=menus)


def _menus(parameters: xr.Dataset, dims: Sequence[object]) -> dict[str, list[str]]:
    menus = {}
    for dim in map(str, dims):
        if dim not in ("step", "cycle", *parameters.attrs["space"]) and parameters.sizes[dim] > 1:
            labels = [f"{x:g}" if isinstance(x, float) else str(x) for x in parameters[dim].values.tolist()]
            if dim == "day":
                labels = [f"15 {month}" for month in MONTHS]
            menus[_title(dim)] = [_FOLLOWING, *labels] if _follows(parameters, dim) else labels
    return menus


def _title(dim: str) -> str:
    return dim.replace("_", " ").capitalize()


def _follows(parameters: xr.Dataset, dim: str) -> bool:
    """Whether the valid date says which label applies."""
    halves = list(calendar.SEASONS["half-years"])
    return dim == "day" or (dim == "season" and parameters[dim].values.tolist() == halves)


def _position(
    sources: Sources, parameters: xr.Dataset, dims: Sequence[object], selection: Selection
) -> tuple[dict[str, int], list[str]]:
    """The position along each dimension but space, and the labels chosen."""
    start, step = sources.calibrated.starts[[selection.start]], sources.calibrated.leads[selection.lead]
    if step not in parameters.indexes["step"]:
        raise GridcalError(f"The model has no lead {format_lead(step)}.")
    if (hour := int(calendar.hour(start)[0])) not in parameters.indexes["cycle"]:
        raise GridcalError(f"The model is not for starts at {hour:02d} UTC.")
    at = {
        "step": parameters.indexes["step"].get_loc(step),
        "cycle": parameters.indexes["cycle"].get_loc(hour),
    }
    words = []
    for dim in (str(dim) for dim in dims if dim not in (*at, *parameters.attrs["space"])):
        at[dim] = chosen = selection.chosen.get(_title(dim), 0)
        if dim == "day":
            date = np.array([f"2001-{chosen:02d}-15"], "M8[ns]") if chosen else start + step
            at[dim] = int(calendar.day_of_year(date)[0])
            words.append(f"{date[0].astype('M8[D]').item():%d %b}")
        elif parameters.sizes[dim] > 1:
            if _follows(parameters, dim):
                at[dim] = chosen - 1 if chosen else int(calendar.season(start + step, "half-years")[0])
            words.append(str(parameters[dim].values[at[dim]]))
    return at, words


def _look(sources: Sources, array: xr.DataArray) -> Look:
    assert sources.model is not None
    name, calibrated = str(array.name), sources.calibrated
    if name.endswith("status"):
        return STATUS
    if array.dtype.kind == "b":
        return _YES_OR_NO
    if name == "chosen":
        most = sources.model.parameters.sizes["predictor"]
        return Look(None, classes=tuple(map(str, range(most + 1))))
    own = sources.model.parameters.attrs["variable_attrs"].get("units")
    if "threshold" not in array.dims and units._normal(own or "") == units._normal(calibrated.unit or ""):
        if name.endswith("bias"):
            return change_look(calibrated)
        if name in _SIZES:
            return SIZE
        if name in _VALUES:
            return value_look(calibrated)
    return Look(None, span="any", unit=str(array.attrs.get("units", "")))
