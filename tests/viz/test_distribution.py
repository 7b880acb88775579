import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import gridcal as gc
from gridcal.distributions.members import Members
from tests.distributions.builders import KINDS, STATIONS, ensemble, truth

CASE = {"time": "2020-01-02", "step": "48h"}


def mapped(figure):
    return figure.axes[0].collections[0].get_array().filled(np.nan)


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        ({}, lambda mean, sd: mean),
        ({"show": "mean", "units": "degC"}, lambda mean, sd: mean - 273.15),
        ({"show": "spread", "units": "degF"}, lambda mean, sd: sd * 1.8),
        ({"show": 0.9}, lambda mean, sd: stats.norm.ppf(0.9, mean, sd)),
        ({"below": "0 degC"}, lambda mean, sd: 100 * stats.norm.cdf(273.15, mean, sd)),
        ({"above": 276}, lambda mean, sd: 100 * stats.norm.sf(276, mean, sd)),
    ],
)
def test_a_map_shows_what_was_asked(asked, expected):
    dist = KINDS["normal"](ensemble())
    one = dist.sel(CASE)
    np.testing.assert_allclose(
        mapped(dist.plot.map(**asked, **CASE)), expected(one.mean(), one.std()), atol=2e-3
    )


def test_the_density_is_that_of_the_nearest_point_in_the_units_asked():
    dist = KINDS["normal"](ensemble())
    figure = dist.plot.density(latitude=21, longitude=-318, units="degF", truth=truth(), **CASE)
    one = dist.sel(**CASE, latitude=20, longitude=40)
    curve, observed = figure.axes[0].lines
    x, y = curve.get_data()
    np.testing.assert_allclose(
        y, stats.norm.pdf(x, float(one.mean()) * 1.8 - 459.67, float(one.std()) * 1.8), atol=1e-3
    )
    kelvins = float(truth().sel(time="2020-01-04", latitude=20, longitude=40))
    assert observed.get_xdata()[0] == pytest.approx(kelvins * 1.8 - 459.67, abs=1e-3)
    assert "20°N 40°E, start 2020-01-02" in figure.axes[0].get_title("left")


def test_the_chance_of_a_dry_day_is_marked():
    rain = ensemble(STATIONS).copy(data=np.broadcast_to(np.array([0, 0, 0, 1, 4.0])[:, None], (4, 2, 5, 2)))
    assert "60% at exactly 0" in Members(rain).plot.density().axes[0].get_legend_handles_labels()[1]


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_draws_with_no_arguments_and_shows_in_a_notebook(kind):
    dist = KINDS[kind](ensemble())
    figures = dist.plot.map(), dist.plot.fan(forecast=ensemble(), truth=truth()), dist.plot.density()
    assert all("start 2020-01-04" in figure.axes[0].get_title("left") for figure in figures)
    assert figures[2]._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("inches", [None, 5.5])
def test_the_legend_of_a_fan_stays_inside_its_axes(inches):
    ax = inches and Figure(figsize=(inches, 4)).add_subplot()
    figure = Members(ensemble()).plot.fan(forecast=ensemble(), truth=truth(), ax=ax)
    figure.draw_without_rendering()
    assert figure.axes[0].get_legend().get_window_extent().x1 <= figure.axes[0].bbox.x1


def test_a_fan_goes_into_the_axes_given_and_names_stay_text():
    raw, figure = ensemble({"station": ["$a^$", "b"]}), Figure()
    dist = KINDS["normal"](raw)
    assert dist.plot.fan(station="$a^$", ax=figure.add_subplot()) is figure
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), dist.mean()[-1, :, 0])
    figure.draw_without_rendering()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda plot: plot.map("meen"), "Did you mean 'mean'"),
        (lambda plot: plot.map(below=1, above=2), "shows one thing"),
        (lambda plot: plot.map(time=slice("2030", None)), "selection is empty"),
        (lambda plot: plot.map(lead="24h"), "no dimension 'lead'"),
        (lambda plot: plot.fan(step="24h"), "two leads or more"),
        (lambda plot: plot.fan(latitude=10), "both latitude and longitude"),
        (lambda plot: plot.density(time="2020-01-01", latitude=10, longitude=0), "no forecast to draw"),
    ],
)
def test_what_cannot_be_drawn_is_explained(draw, message):
    with pytest.raises(gc.GridcalError, match=message):
        draw(KINDS["normal"](ensemble()).plot)
