"""Daytime maximum temperature from 6-hourly forecasts, on simulated data.

The ensemble has no maximum of its own, so the equations take the temperature at several leads around it.
Run it with ``python workflows/daytime_maximum.py``.
"""

import warnings

import numpy as np
import xarray as xr

import gridcal as gc

LEAD = np.timedelta64(42, "h")  # 18 UTC tomorrow, when the day's window closes
TRAINING, TESTING = slice("2017", "2018"), slice("2019", "2019")


def observations(temperature: xr.DataArray) -> xr.Dataset:
    """The extremes from 06 to 18 UTC, stamped at the end of that window."""
    window = temperature.rolling(time=5)  # 3-hourly values
    extremes = xr.Dataset({"tmax": window.max(), "tmin": window.min()})
    return extremes.sel(time=extremes["time"].dt.hour == 18).map(lambda field: field.assign_attrs(units="K"))


def fit(method: gc.EKDMOS, forecast: xr.Dataset, truth: xr.Dataset, variable: str) -> gc.Model:
    with warnings.catch_warnings():
        # Only the lead that ends at 18 UTC has a truth. The others are there as predictors.
        warnings.filterwarnings("ignore", "Of .* have no data", gc.GridcalWarning)
        return method.fit(
            forecast.sel(time=TRAINING), truth.sel(time=TRAINING), variable=variable, forecast_variable="t2m"
        )


def main() -> dict[str, tuple[float, xr.DataArray]]:
    """For each model, its CRPS and which predictors it chose."""
    sim = gc.simulate(
        start="2017",
        end="2019",
        leads=[f"{hour}h" for hour in range(24, 49, 3)],
        region=(40, 50, 0, 10),
        members={"gefs": 5},
    )
    forecast = sim.forecast.isel(step=slice(None, None, 2)).compute()  # as a centre would issue it: 6-hourly
    truth = observations(sim.truth["t2m"].compute())

    # Interpolation supplies t2m@-3h and t2m@-9h. Screening for both extremes gives them the same predictors.
    several = ["t2m", "t2m@-3h", "t2m@-6h", "t2m@-9h", "t2m@-12h", "harmonics"]
    jobs = {
        "maximum, one lead": ("tmax", gc.EKDMOS(predictors=["t2m", "harmonics"])),
        "maximum": ("tmax", gc.EKDMOS(predictors=several, interpolate="3h", screen_with=["tmin"])),
        "minimum": ("tmin", gc.EKDMOS(predictors=several, interpolate="3h", screen_with=["tmax"])),
    }
    results = {}
    for name, (variable, method) in jobs.items():
        model = fit(method, forecast, truth, variable)
        crps = float(model.predict(forecast.sel(time=TESTING)).sel(step=LEAD).crps(truth).mean())
        chosen = model.parameters["coefficient"].sel(step=LEAD) != 0
        used = [str(predictor) for predictor, own in chosen.groupby("predictor") if own.any()]
        print(f"Daytime {name}: CRPS {crps:.2f} K, from {', '.join(used)}")
        results[name] = crps, chosen
    return results


if __name__ == "__main__":
    main()
