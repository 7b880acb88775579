"""`gc.explore`."""

import gc
import os
from functools import partial
from importlib.util import find_spec
from typing import Any

import xarray as xr

from gridcal._errors import GridcalError
from gridcal.distributions.base import Distribution
from gridcal.distributions.several import ByVariable, Distributions
from gridcal.io.open.opening import Source
from gridcal.model.model import Model
from gridcal.viz.explorer.latest import Latest
from gridcal.viz.explorer.sources import Sources, variables_of


class Explorer:
    """What `explore` returns. A notebook shows it, and Panel takes it as a component."""

    def __init__(self, latest: Latest) -> None:
        self._latest = latest

    def show(self, *, port: int | None = None, browser: bool = True) -> None:
        """Serve the explorer to this machine alone, until Ctrl+C. For scripts: a notebook needs no call.

        Parameters
        ----------
        port
            Default: the first free one from 5006.
        browser
            Open the page in the default browser.
        """
        serve(self._latest, port=port, browser=browser, announce=lambda url: print(url, flush=True))

    def __repr__(self) -> str:
        calibrated, points = self._latest.sources.calibrated, self._latest.sources.geometry.size
        sizes = f"time: {calibrated.starts.size}, step: {calibrated.leads.size}, points: {points}"
        return f"<gridcal explorer of {calibrated.name} ({sizes}); .show() opens it in a browser>"

    def __panel__(self) -> Any:
        from gridcal.viz.explorer.notebook import embedded

        return embedded(self._latest)

    def _ipython_display_(self) -> None:
        from IPython import get_ipython
        from IPython.display import display

        if not hasattr(get_ipython(), "kernel"):  # a terminal
            print(repr(self))
            return
        import panel as pn

        pn.extension(inline=True)  # the scripts go into the output, and need no network
        display(self.__panel__())


def explore(
    calibrated: Distribution | Distributions | str | os.PathLike[str] | xr.Dataset,
    forecast: Source | None = None,
    truth: Source | None = None,
    model: Model | ByVariable[Model] | str | os.PathLike[str] | None = None,
    *,
    variable: str | None = None,
    forecast_variable: str | None = None,
    reference: Distribution | str | os.PathLike[str] | xr.Dataset | None = None,
    health: str | os.PathLike[str] | None = None,
) -> Explorer:
    """Look at calibrated forecasts on a map, and at any point as a fan chart and a density.

    It reads only what is on screen, and needs no network. As the last line of a notebook's cell it shows itself;
    in a script, call `show()` on it. It needs the extra `explore`, or `lab` for JupyterLab.

    Parameters
    ----------
    calibrated
        A calibrated store, or any distribution. On a large grid a store is much quicker.
    forecast
        The raw forecast, as `open_forecast` takes it. Adds its members, and maps of the change from raw.
    truth
        Whatever `open_truth` takes. Adds the truth, and maps of scores.
    model
        The model that made the forecast, or its path. Adds maps of its parameters and, together with `forecast`,
        its exact density.
    variable
        The one to begin with, where there are several. The page offers all, and their meteogram.
    forecast_variable
        The variable's name in the raw forecast, where that differs and no model tells it.
    reference
        A second store or distribution. Adds its maps, their difference, and with `truth` the skill against it.
    health
        The path of a daily job's health page. Adds its verdict, and a button that shows it.

    Examples
    --------
    >>> import gridcal as gc
    >>> sim = gc.simulate(start="2018", end="2018", leads=["24h", "48h"], region=(40, 60, 0, 20))
    >>> model = gc.Raw().fit(sim.forecast, sim.truth)
    >>> gc.explore(model.predict(sim.forecast), forecast=sim.forecast, truth=sim.truth, model=model)
    <gridcal explorer of t2m (time: 365, step: 2, points: 9); .show() opens it in a browser>
    """
    require_extra()
    given = calibrated, forecast, truth, model
    opener = partial(Sources, *given, forecast_variable=forecast_variable, reference=reference)
    return Explorer(Latest(opener, [given, reference], variables_of(calibrated), variable, health))


def serve(latest: Latest, **options: Any) -> None:
    """`serving.serve`, which imports Bokeh."""
    gc.freeze()  # or that import makes Python search all other libraries for garbage, for 0.2 s
    from gridcal.viz.explorer import serving

    serving.serve(latest, **options)


def require_extra() -> None:
    """Refuse, with the cure, where Panel or Bokeh is not installed."""
    if missing := [name for name in ("panel", "bokeh") if find_spec(name) is None]:
        raise GridcalError(
            f"The explorer needs {' and '.join(missing)}, which the extra 'explore' of gridcal-nwp brings. "
            "In the checkout, run: pip install '.[explore]' (or '.[lab]', with JupyterLab)."
        )
