"""Scores by variable, valid day and lead, in a CSV file for each month. A run touches only the newest files."""

import io
import json
import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from gridcal._errors import GridcalError
from gridcal.data.selection import duration, format_lead
from gridcal.distributions.base import Distribution
from gridcal.distributions.quantiles import open_calibrated
from gridcal.io.stores.folder import Folder, StoreUnavailable
from gridcal.verification.matching import on_cases
from gridcal.verification.request import make_request
from gridcal.verification.verify import scores_of

_KEYS = ["variable", "day", "lead"]
_SCORES = ["cases", "crps", "crps_raw", "bias", "rmse", "spread", "coverage", "nominal", "interval"]
_COLUMNS = [*_KEYS, *_SCORES, "model"]
_MONTHS = 13  # are read
_BATCH_VALUES = 1_000_000  # of the cases of the leads that are scored together

#: Gives the raw forecast beside a calibrated one, or raises a `GridcalError`.
Raw = Callable[[Distribution], Distribution]


def recent(folder: Folder) -> pd.DataFrame:
    """The last year, sorted by variable, day and lead."""
    names = [name for name in folder.names() if re.fullmatch(r"\d{4}-\d\d\.csv", name)][-_MONTHS:]
    return pd.concat([_month(folder, name) for name in names or ["none"]]).sort_values(
        _KEYS, ignore_index=True
    )


def add(folder: Folder, rows: pd.DataFrame) -> None:
    """Put rows in the place of those with the same labels."""
    for month, new in rows.groupby(rows["day"].dt.strftime("%Y-%m")):
        old = _month(folder, name := f"{month}.csv")
        table = (
            pd.concat([old, new] if len(old) else [new])
            .drop_duplicates(_KEYS, keep="last")
            .sort_values(_KEYS)
        )
        table["lead"] = table["lead"].map({lead: format_lead(lead) for lead in set(table["lead"])})
        folder.write(name, table[_COLUMNS].to_csv(index=False, float_format="%.6g").encode(), alone=True)


def _month(folder: Folder, name: str) -> pd.DataFrame:
    content = folder.read(name) or ",".join(_COLUMNS).encode()
    types = dict.fromkeys(_COLUMNS, "str") | dict.fromkeys(_SCORES, "float")
    try:
        table = pd.read_csv(
            io.BytesIO(content), usecols=_COLUMNS, dtype=types, keep_default_na=False, na_values=""
        )
        leads = table["lead"].map({text: duration(text) for text in set(table["lead"])})
        days = pd.to_datetime(table["day"], format="%Y-%m-%d")
        return table.assign(day=days.astype("M8[ns]"), lead=leads.astype("m8[ns]"))
    except (ValueError, GridcalError):
        raise GridcalError(
            f"{folder.name}/{name} is not as gridcal wrote it. Restore it, or delete it to do without that month."
        ) from None


def scored(stored: xr.Dataset, variable: str, truth: xr.Dataset, raw: Raw) -> pd.DataFrame:
    """The rows for the cases of a calibrated store that are valid at the truth's times, and not in sample."""
    wanted = np.isin(stored["valid_time"], truth["time"]) & ~stored["in_sample"].values[:, None]
    # Each lead verifies from other starts. Taken together, the large ones would be read for all of those.
    size = max(1, _BATCH_VALUES // max(1, wanted.any(axis=1).sum() * stored["status"][0, 0].size))
    leads = np.flatnonzero(wanted.any(axis=0))
    leads, parts = leads[np.argsort(stored["step"].values[leads])], []
    for batch in (leads[first : first + size] for first in range(0, leads.size, size)):
        part = stored.isel(step=batch, time=wanted[:, batch].any(axis=1))
        read = part.compute() if part["status"].size <= _BATCH_VALUES else part.chunk(time="auto")
        parts.append(_rows(open_calibrated(read), truth, raw).join(_described(part, variable)))
    return pd.concat(parts).reset_index().assign(variable=variable)


def _rows(given: Distribution, truth: xr.Dataset, raw: Raw) -> pd.DataFrame:
    """Unlike `verify`, this scores a forecast however far off it is."""
    forecast, observed = given._paired(truth, checked=True)

    def scores(*forecasts: Distribution) -> xr.Dataset:
        request = make_request(forecasts, rivals=len(forecasts), references={})
        return scores_of(forecasts, observed, request, ("lead", "day"))

    def rows(found: xr.Dataset) -> pd.DataFrame:
        return as_rows(found.isel(forecast=0, other=1, drop=True, missing_dims="ignore"))

    try:
        both = scores(forecast, on_cases(raw(forecast), forecast))
    except StoreUnavailable:
        raise
    except GridcalError:  # it was pruned, or is a mean without a spread
        return rows(scores(forecast))
    if not both["lost"].isel(forecast=1).any():
        return rows(both)
    alone, beside = rows(scores(forecast)), rows(both)
    return alone.assign(crps_raw=beside["crps_raw"] * (alone["crps"] / beside["crps"]).fillna(1))


def as_rows(scores: xr.Dataset) -> pd.DataFrame:
    """What `verify` gives by lead and day, as the history holds it."""
    nominal = scores["coverage"].attrs["nominal"] if "coverage" in scores else np.nan
    table = (
        scores.reset_coords(drop=True)
        .rename(step="lead", crps_quantiles="crps")
        .to_dataframe(["day", "lead"])
    )
    table = table.assign(crps_raw=table["crps"] - table.get("difference", np.nan), nominal=nominal)
    return table[table["cases"] > 0].reindex(columns=_SCORES[:-1])


def _described(stored: xr.Dataset, variable: str) -> pd.DataFrame:
    """By valid day and lead, the hours that a value covers, and the model behind the last start."""
    made = map(json.loads, stored["provenance"].values) if "provenance" in stored.coords else None
    models = [model_name(attrs) for attrs in made or [stored.attrs] * stored.sizes["time"]]
    labels = xr.Dataset(
        {
            "day": stored["valid_time"].dt.floor("D").variable,
            "model": ("time", models),
            "interval": stored.variables.get(f"{variable}_interval", np.timedelta64("NaT", "h"))
            / np.timedelta64(1, "h"),
        },
        {dim: stored[dim].values for dim in ("time", "step")},
    )
    return labels.rename(step="lead").to_dataframe().sort_index().groupby(["day", "lead"]).last()


def model_name(attrs: dict) -> str:
    """What the column `model` calls the model with these attributes."""
    return str(attrs.get("model_id"))[:8]
