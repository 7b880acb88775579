"""The data that the experiments run on: simulated, or public station sets that you supply."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

import gridcal as gc


@dataclass(frozen=True)
class Archive:
    """Forecasts and truths. Starts from `split` on are scored, or else each year in turn."""

    title: str
    credit: str
    forecast: xr.Dataset
    truth: xr.Dataset
    split: str | None = None
    reforecast: xr.Dataset | None = None
    variable: str = "t2m"

    def compare(self, methods: Mapping[str, gc.Method | str], **options: Any) -> gc.Comparison:
        options |= {"split": self.split, "reforecast": self.reforecast, "variable": self.variable}
        return gc.compare(methods, self.forecast, self.truth, **options)


@dataclass(frozen=True)
class Stations:
    """A public set, as forecast.nc and truth.nc in the subfolder `name`."""

    name: str
    title: str
    credit: str
    variable: str
    split: str
    leads: tuple[str, ...] = ()
    #: A single run that takes the place of member 0.
    control: str | None = None

    def open(self, folder: Path) -> Archive:
        held = gc.open_forecast(folder / self.name / "forecast.nc")
        forecast = held[[self.variable]]
        truth = gc.open_truth(folder / self.name / "truth.nc")[[self.variable]]
        if self.control and self.control not in held:
            raise gc.GridcalError(f"The forecast of {self.name} lacks the run {self.control}.")
        if self.control:
            forecast = forecast.where(forecast["member"] != 0, held[self.control])
        if self.leads:
            forecast = forecast.sel(step=list(self.leads))
        return Archive(
            self.title, self.credit, forecast.load(), truth.load(), self.split, variable=self.variable
        )


GERMANY = Stations(
    "germany_ecmwf_t2m", "Magdeburg and Sylt", "ECMWF; Hemri et al.; Möller and Groß", "t2m", "2011"
)
GERMANY_HRES = replace(GERMANY, title="Magdeburg and Sylt, high-resolution control", control="t2m_hres")
INNSBRUCK = Stations("innsbruck_gefs", "Innsbruck", "NOAA; Ogimet; Messner", "tmin", "2011")
TOULOUSE = Stations("toulouse_tigge_multimodel", "Toulouse", "TIGGE; Météo-France; Zamo", "t2m", "2020-04")
FRANKFURT = Stations(
    "frankfurt_ecmwf_rain",
    "Frankfurt rain",
    "TIGGE; Ogimet; Henzi, Ziegel, Gneiting; Walz et al.",
    "tp",
    "2015",
)
UWME = Stations(
    "uwme_t2m", "UWME", "University of Washington; Fraley, Raftery, Sloughter, Gneiting", "t2m", "2004-02"
)
WIMBLEBALL = Stations(
    "wimbleball_ecmwf_hindcast",
    "Wimbleball",
    "ECMWF, Copernicus; Peñuela et al.",
    "t2m",
    "2000",
    ("48h", "120h", "192h", "264h"),
)
WROCLAW = [
    Stations(
        "wroclaw_pangu",
        f"Wrocław, {name}",
        "Bülte et al.; Lipiecki; Copernicus",
        name,
        "2022",
        ("24h", "72h", "120h", "168h"),
    )
    for name in ("z500", "t850", "t2m")
]


def simulated(split: str, **arguments: Any) -> Archive:
    """The simulator's output, in memory. By default: the GEFS-like system at twelve points, 20° apart."""
    defaults = {"region": (20, 60, 0, 60), "resolution": 20, "members": {"gefs": 21}}
    sim = gc.simulate(**defaults | arguments)
    reforecast = sim.reforecast.compute() if "reforecast_years" in arguments else None
    return Archive(
        "Simulated", "gridcal's simulator", sim.forecast.compute(), sim.truth.compute(), split, reforecast
    )
