"""Calibrated quantile grids from ensemble weather forecasts.

The names in `__all__` are the public interface. Every submodule is private, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridcal._errors import GridcalError, GridcalWarning
from gridcal._version import __version__

if TYPE_CHECKING:
    from gridcal.distributions.base import Distribution
    from gridcal.distributions.quantiles import open_calibrated
    from gridcal.io.opening import open_forecast, open_truth
    from gridcal.jobs.ingest import ingest
    from gridcal.methods.base import Method
    from gridcal.methods.blend import Blend
    from gridcal.methods.chain import Chain
    from gridcal.methods.decaying import DecayingAverage
    from gridcal.methods.ekdmos import EKDMOS
    from gridcal.methods.model import Model
    from gridcal.methods.mos import MOS
    from gridcal.methods.raw import Raw
    from gridcal.methods.reforecast import ReforecastBias
    from gridcal.methods.registry import load, method
    from gridcal.simulation.archive import simulate
    from gridcal.verification.verify import verify

# Imported on first use, so that `gridcal --help` need not wait for xarray and Numba.
_HOMES = {
    "Blend": "methods.blend",
    "Chain": "methods.chain",
    "DecayingAverage": "methods.decaying",
    "Distribution": "distributions.base",
    "EKDMOS": "methods.ekdmos",
    "MOS": "methods.mos",
    "Method": "methods.base",
    "Model": "methods.model",
    "Raw": "methods.raw",
    "ReforecastBias": "methods.reforecast",
    "ingest": "jobs.ingest",
    "load": "methods.registry",
    "method": "methods.registry",
    "open_calibrated": "distributions.quantiles",
    "open_forecast": "io.opening",
    "open_truth": "io.opening",
    "simulate": "simulation.archive",
    "verify": "verification.verify",
}

__all__ = [
    "EKDMOS",
    "MOS",
    "Blend",
    "Chain",
    "DecayingAverage",
    "Distribution",
    "GridcalError",
    "GridcalWarning",
    "Method",
    "Model",
    "Raw",
    "ReforecastBias",
    "__version__",
    "ingest",
    "load",
    "method",
    "open_calibrated",
    "open_forecast",
    "open_truth",
    "simulate",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gridcal' has no attribute {name!r}")
    return getattr(import_module(f"gridcal.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
