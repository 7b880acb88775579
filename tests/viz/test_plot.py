import io

import numpy as np
import pytest
import xarray as xr
from matplotlib import rcParams
from matplotlib.collections import LineCollection, PathCollection, QuadMesh
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import gridcal as gc
from tests.viz.compared import SIM, compared


def marked(ax):
    """The lines that stand for forecasts, by colour."""
    return {to_hex(line.get_color()): line for line in ax.lines if line.get_marker() != "None"}


def colours():
    (legend,) = gc.plot.by_lead(compared()).legends
    pairs = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {text.get_text(): to_hex(handle.get_color()) for text, handle in pairs}


@pytest.fixture(scope="module")
def verified():
    return gc.verify(SIM.forecast.thin(time=5), SIM.truth, diagnostics=True, thresholds="0 degC")


def test_the_ranking_shows_the_scorecard():
    card = compared().scorecard.sel(forecast=list(compared().ranking))
    bars, gaps = gc.plot.ranking(compared()).axes
    assert [label.get_text() for label in bars.get_yticklabels()] == ["mos", "decaying", "raw"]
    assert_allclose([bar.get_width() for bar in bars.patches], card["crps"])
    last = card.sel(forecast="raw", other="mos")
    assert_allclose(
        gaps.collections[-1].get_segments()[0][:, 0], [last["difference_low"], last["difference_high"]]
    )
    assert bars.get_xlabel() == "CRPS (K)"


def test_skill_by_lead_is_in_per_cent_with_its_intervals():
    own = compared().by_lead.sel(forecast="mos")
    crps, skill, _ = gc.plot.by_lead(compared()).axes
    assert_allclose(marked(crps)[colours()["mos"]].get_ydata(), own["crps"])
    assert_allclose(marked(skill)[colours()["mos"]].get_ydata(), 100 * own["crpss_raw"])
    assert colours()["raw"] not in marked(skill)
    bars = [layer for layer in skill.collections if isinstance(layer, LineCollection)][-1]
    assert_allclose(np.array(bars.get_segments())[:, 0, 1], 100 * own["crpss_raw_low"])
    assert (skill.get_xlabel(), skill.get_ylabel()) == ("Lead (days)", "Skill (%)")


def test_each_method_keeps_its_colour_in_every_figure_and_selection():
    expected = colours()
    assert len(set(expected.values())) == 3
    panels = gc.plot.pit_histogram(compared()).axes
    assert {ax.get_title("left"): to_hex(ax.patches[0].get_facecolor()) for ax in panels} == expected
    assert {
        ax.get_title("left"): next(iter(marked(ax))) for ax in gc.plot.spread_error(compared()).axes
    } == expected
    for draw in (gc.plot.cumulative_reliability, gc.plot.reliability):
        assert list(marked(draw(compared().scorecard.sel(forecast="mos")).axes[0])) == [expected["mos"]]


def test_histograms_and_diagrams_show_the_scores(verified):
    own = verified.isel(step=1)
    pit = gc.plot.pit_histogram(verified).axes[1]
    assert pit.get_title("left") == "120h"
    assert_allclose([bar.get_height() for bar in pit.patches], own["pit_histogram"])
    assert_allclose(
        gc.plot.rank_histogram(own).axes[0].patches[0].get_data().values, 6 * own["rank_histogram"]
    )
    (line,) = marked(gc.plot.spread_error(own).axes[0]).values()
    assert_allclose(line.get_data(), [own["binned_spread"], own["binned_rmse"]])
    (line,) = marked(gc.plot.cumulative_reliability(own).axes[1]).values()
    assert_allclose(abs(line.get_ydata()).max(), 100 * own["crd"])
    diagram = gc.plot.reliability(own).axes[0]
    full = (own["binned_share"][0] * own["cases"]).values >= 9.5
    assert diagram.get_title("left") == "At most 0 °C (273.15 K)"
    assert_allclose(next(iter(marked(diagram).values())).get_ydata(), 100 * own["binned_frequency"][0, full])


def test_maps_share_one_scale_around_zero():
    *panels, bar = gc.plot.maps(compared(), score="bias").axes
    meshes = [layer for ax in panels for layer in ax.collections if isinstance(layer, QuadMesh)]
    assert_allclose(meshes[2].get_array(), compared().maps["bias"].sel(forecast="mos"))
    assert len({tuple(mesh.norm.boundaries) for mesh in meshes}) == 1
    assert_allclose(meshes[0].norm.boundaries, -meshes[0].norm.boundaries[::-1])
    assert bar.get_ylabel() == "Bias (K)"
    assert [ax.get_title("left") for ax in gc.plot.maps(compared()).axes[:-1]] == ["decaying", "mos"]


def test_stations_make_a_map_or_rows_or_a_curve():
    stations = compared().maps.stack(station=["latitude", "longitude"]).reset_index("station")
    stations["station"] = [f"${at}_" for at in range(stations.sizes["station"])]
    assert any(isinstance(layer, PathCollection) for layer in gc.plot.maps(stations).axes[0].collections)
    few = gc.plot.maps(stations.isel(station=[0, 1]))
    assert few.axes[0].get_yticklabels()[1].get_text() == "$1_, 40°N 10°E"
    curves = gc.plot.maps(stations.drop_vars(["latitude", "longitude"]), score="rmse").axes[0]
    assert_allclose(marked(curves)[colours()["raw"]].get_ydata(), np.sort(stations["rmse"][0]))


def test_a_comparison_plots_itself_and_leaves_matplotlib_alone():
    before, own = dict(rcParams), Figure()
    assert compared().plot()._repr_png_().startswith(b"\x89PNG")
    assert compared().plot(figure=own) is own and len(own.axes) == 5
    own.savefig(io.BytesIO())
    assert dict(rcParams) == before


@pytest.mark.parametrize(
    ("name", "change", "options", "message"),
    [
        ("by_lead", lambda scores: scores["crps"], {}, "Plot a Comparison"),
        ("by_lead", lambda scores: scores.isel(step=0), {}, "not split by lead"),
        ("by_lead", xr.Dataset.copy, {"score": "rsme"}, "Did you mean 'rmse'"),
        ("ranking", xr.Dataset.copy, {}, "Select one lead"),
        ("pit_histogram", lambda scores: scores[["crps", "cases"]], {}, "diagnostics=True"),
        ("pit_histogram", lambda scores: scores.expand_dims(station=7), {}, "14 groups"),
        ("rank_histogram", lambda scores: scores.drop_dims("rank"), {}, "of members"),
        ("reliability", lambda scores: scores.drop_dims("threshold"), {}, "thresholds="),
        ("maps", xr.Dataset.copy, {}, "Select one value of: step"),
        ("maps", lambda scores: scores.isel(step=0), {}, "by='point'"),
    ],
)
def test_refusals(verified, name, change, options, message):
    with pytest.raises(gc.GridcalError, match=message):
        getattr(gc.plot, name)(change(verified), **options)
