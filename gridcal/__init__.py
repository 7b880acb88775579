"""Calibrated quantile grids from ensemble weather forecasts.

The names in `__all__` are the public interface. Every submodule is private, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridcal._errors import GridcalError, GridcalWarning
from gridcal._forms import MAKERS as _MAKERS
from gridcal._version import __version__

if TYPE_CHECKING:
    from gridcal.distributions.base import Distribution as Distribution
    from gridcal.distributions.bounded import Logistic as Logistic
    from gridcal.distributions.members import Members as Members
    from gridcal.distributions.mixture import Mixture as Mixture
    from gridcal.distributions.normal import Normal as Normal
    from gridcal.distributions.polyline import Quantiles as Quantiles
    from gridcal.distributions.quantiles import open_calibrated as open_calibrated
    from gridcal.distributions.schaake import schaake_template as schaake_template
    from gridcal.events.answering import derive as derive
    from gridcal.events.answering import probability as probability
    from gridcal.io.open.opening import open_forecast as open_forecast
    from gridcal.io.open.opening import open_truth as open_truth
    from gridcal.jobs.check import check as check
    from gridcal.jobs.ingest import ingest as ingest
    from gridcal.methods.analog import Analog as Analog
    from gridcal.methods.auto.method import Auto as Auto
    from gridcal.methods.blend import Blend as Blend
    from gridcal.methods.bma import BMA as BMA
    from gridcal.methods.climatology import Climatology as Climatology
    from gridcal.methods.decaying import DecayingAverage as DecayingAverage
    from gridcal.methods.ekdmos import EKDMOS as EKDMOS
    from gridcal.methods.emos.method import EMOS as EMOS
    from gridcal.methods.idr import IDR as IDR
    from gridcal.methods.mapping import Mapping as Mapping
    from gridcal.methods.mbm import MBM as MBM
    from gridcal.methods.mos import MOS as MOS
    from gridcal.methods.raw import Raw as Raw
    from gridcal.methods.reep import REEP as REEP
    from gridcal.methods.reforecast import ReforecastBias as ReforecastBias
    from gridcal.model.chain import Chain as Chain
    from gridcal.model.loading import load as load
    from gridcal.model.method import Method as Method
    from gridcal.model.model import Model as Model
    from gridcal.model.registry import method as method
    from gridcal.model.several import Models as Models
    from gridcal.regridding.regrid import regrid as regrid
    from gridcal.simulation.archive import simulate as simulate
    from gridcal.verification.comparison import compare as compare
    from gridcal.verification.conformance import check_method as check_method
    from gridcal.verification.cross_validation import cross_validate as cross_validate
    from gridcal.verification.findings import Comparison as Comparison
    from gridcal.verification.joint import energy_score as energy_score
    from gridcal.verification.joint import variogram_score as variogram_score
    from gridcal.verification.pairs import pair as pair
    from gridcal.verification.verify import verify as verify
    from gridcal.viz import plot as plot
    from gridcal.viz.explorer.app import explore as explore

# Imported on first use, so that `gridcal --help` need not wait for xarray and Numba.
_HOMES = {
    "Analog": "methods.analog",
    "Auto": "methods.auto.method",
    "BMA": "methods.bma",
    "Blend": "methods.blend",
    "Chain": "model.chain",
    "Climatology": "methods.climatology",
    "Comparison": "verification.findings",
    "DecayingAverage": "methods.decaying",
    "Distribution": "distributions.base",
    "EKDMOS": "methods.ekdmos",
    "EMOS": "methods.emos.method",
    "IDR": "methods.idr",
    "Logistic": "distributions.bounded",
    "MBM": "methods.mbm",
    "MOS": "methods.mos",
    "Mapping": "methods.mapping",
    "Members": "distributions.members",
    "Method": "model.method",
    "Mixture": "distributions.mixture",
    "Model": "model.model",
    "Models": "model.several",
    "Normal": "distributions.normal",
    "Quantiles": "distributions.polyline",
    "REEP": "methods.reep",
    "Raw": "methods.raw",
    "ReforecastBias": "methods.reforecast",
    "check_method": "verification.conformance",
    "check": "jobs.check",
    "compare": "verification.comparison",
    "cross_validate": "verification.cross_validation",
    "derive": "events.answering",
    "energy_score": "verification.joint",
    "explore": "viz.explorer.app",
    "ingest": "jobs.ingest",
    "load": "model.loading",
    "method": "model.registry",
    "open_calibrated": "distributions.quantiles",
    "open_forecast": "io.open.opening",
    "open_truth": "io.open.opening",
    "pair": "verification.pairs",
    "probability": "events.answering",
    "regrid": "regridding.regrid",
    "schaake_template": "distributions.schaake",
    "simulate": "simulation.archive",
    "variogram_score": "verification.joint",
    "verify": "verification.verify",
}

_MAKERS.update(
    {
        "Comparison.html": "gridcal.viz.report.page:summary_html",
        "Comparison.plot": "gridcal.viz.plot.accuracy:overview",
        "Comparison.report": "gridcal.viz.report.page:write_report",
        "Distribution.html": "gridcal.viz.summaries:distribution_html",
        "Distribution.plot": "gridcal.viz.distribution:DistributionPlots",
        "Method.html": "gridcal.viz.summaries:method_html",
        "Model.html": "gridcal.viz.summaries:model_html",
    }
)

__all__ = ["GridcalError", "GridcalWarning", "__version__", "plot"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("gridcal.viz.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'gridcal' has no attribute {name!r}")
    return getattr(import_module(f"gridcal.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
