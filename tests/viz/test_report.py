import base64
import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr

import gridcal as gc
from gridcal.distributions.bounded import Bounded
from gridcal.distributions.normal import Normal
from gridcal.verification.assessment import assess
from gridcal.verification.findings import Survey
from gridcal.viz.report.verdict import verdict
from gridcal.viz.report.wording import Wording
from gridcal.viz.style import unit_text
from tests.verification.builders import as_truth, calibrated, cases
from tests.viz.compared import SIM, compared

NORMAL, _, OBSERVED = calibrated(400)
TRUTH = as_truth(OBSERVED)
AWKWARD = '_<script>alert(1)</script> $\\frac{$ "&amp; {{7*7}} 東京'


class Page(HTMLParser):
    """The text, the tags and the figures of some HTML."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.pieces, self.figures = [], [], {}
        self.feed(re.sub(r"<style>.*?</style>", "", str(html), flags=re.S))
        self.text = " ".join("".join(self.pieces).replace("●", "").split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self.pieces.append(" " * (tag in ("td", "th", "small", "dd")))
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(dict(attrs)["src"].partition(",")[2]))
            self.figures[dict(attrs)["alt"]] = [own.text for own in svg.iterfind(".//{*}text")]

    def handle_data(self, data):
        self.pieces.append(data)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "new folder" / "report.html"
    compared().report(path)
    return path


def said(comparison):
    found = verdict(Wording(comparison))
    return Page(" ".join([found.headline, *(text for _, text in found.answers), *found.cautions])).text


def normal(shift=0.0, widen=1.0):
    return Normal((NORMAL.mean() + shift).assign_attrs(units="K").rename("t2m"), NORMAL.std() * widen)


def against(forecast, reference, truth=TRUTH):
    return said(assess(forecast, truth, Survey(thresholds=[]), name="new", reference=reference))


def test_the_verdict_comes_first_and_the_numbers_are_the_scorecard(report):
    text, card = Page(report.read_text("utf-8")).text, compared().scorecard.sel(forecast="mos")
    parts = [
        "Simulated data",
        f"mos is the most accurate, with {card['crpss_raw']:.0%} less error than the raw forecast.",
        "Scorecard",
        f"{card['crps']:.3f} {card['crps_low']:.3f} to {card['crps_high']:.3f} {card['crpss_raw']:+.1%}",
        f"Jun–Aug {compared().scores['crps'].sel(forecast='mos', season='JJA'):.3f}",
        "Each of 2 years (2018 to 2019)",
        "31 days around the valid date",
        "weight=0.02",
    ]
    assert sorted(parts, key=text.index) == parts


def test_every_figure_is_inside_with_a_reading_and_units(report):
    page = Page(report.read_text("utf-8"))
    wanted = (
        "Ranking",
        "by lead",
        "coverage",
        "PIT",
        "rank hist",
        "cumulative",
        "spread–error",
        "thresholds",
        "Skill",
        "Bias",
    )
    assert all(word in title for word, title in zip(wanted, page.figures, strict=True))
    assert all(
        any("(K)" in text or "(%)" in text or "Rank" in text for text in own) for own in page.figures.values()
    )
    after = [page.tags[at + 2] for at, (tag, _) in enumerate(page.tags) if tag == "figcaption"]
    assert after == [("p", {"class": "reading"})] * len(wanted)
    links = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    assert all(link.startswith("data:") for link in links)


def test_a_phone_shows_all_of_it_offline(report, browser):
    page, events = browser.new_page(viewport={"width": 390, "height": 800}), []
    page.on("console", lambda message: message.type == "error" and events.append(message.text))
    page.on(
        "request", lambda request: request.url.startswith(("file:", "data:")) or events.append(request.url)
    )
    page.goto(report.as_uri())
    assert events == []
    shown = page.evaluate("[...document.images].map(image => [image.naturalWidth, image.width])")
    assert len(shown) == 10 and all(300 < drawn <= 358 and width >= 0.95 * drawn for drawn, width in shown)
    assert page.evaluate(
        "[...document.querySelectorAll('html, .scroll')].every(e => e.scrollWidth <= e.clientWidth)"
    )


@pytest.mark.filterwarnings("error::UserWarning")
def test_names_stay_text(tmp_path):
    def stations(data):
        data = data.isel(latitude=0, longitude=[0, 1], drop=True).swap_dims(longitude="station")
        data = data.assign_coords(station=["<b>$x$", "b\x07"])
        data["t2m"].attrs = {"long_name": AWKWARD, "units": "K"}
        return data

    methods = {AWKWARD: "decaying", "<i>": "mos:predictors=[<u>]"}
    regions = {"<script>": xr.DataArray([True, False], {"station": ["<b>$x$", "b\x07"]})}
    with pytest.warns(gc.GridcalWarning, match="Left out"):
        found = gc.compare(
            methods, stations(SIM.forecast), stations(SIM.truth), thresholds=[], regions=regions
        )
    found = replace(found, about={**found.about, "truth_source": "https://me:secret@host/a.zarr?sig=secret"})
    found.report(tmp_path / "report.html")
    for html in ((tmp_path / "report.html").read_text("utf-8"), found._repr_html_()):
        page = Page(html)
        assert not {"script", "i", "u"} & {tag for tag, _ in page.tags}
        assert AWKWARD in page.text and "<i> was left out" in page.text and "secret" not in page.text
    texts = Page((tmp_path / "report.html").read_text("utf-8")).figures["Skill by point"]
    assert "<b>$x$" in texts and AWKWARD.replace(" ", "") in "".join(texts).replace(" ", "")


def test_the_notebook_forms_compute_nothing(no_compute):
    comparison = compared()
    with no_compute():
        text, html = repr(comparison), comparison._repr_html_()
    crps = f"{comparison.scorecard['crps'].sel(forecast='mos'):.3f}"
    assert text.splitlines()[2].split()[:2] == ["mos", crps] and len(text.splitlines()) == 5
    assert "mos is the most accurate" in Page(html).text and crps in html


@pytest.mark.parametrize(
    ("forecast", "reference", "phrases"),
    [
        (normal(), normal(2), ["less error than the reference. Yes.", "held 80%", "at all 12 grid points"]),
        (
            normal(2),
            normal(),
            ["new does not improve on the reference.", "too steady to be chance", "range of new held"],
        ),
        (normal(0.03), normal(-0.03), ["Not for certain. These data cannot tell"]),
        (normal(0.5), normal(0.505), ["Yes, but it is small."]),
        (normal(widen=0.5), normal(3), ["So it is too narrow"]),
        (normal(widen=2), normal(3), ["So it is too wide"]),
        (normal(1), normal(3), ["So it is too high"]),
        (
            normal(xr.DataArray([0, 1], dims="step")),
            normal(xr.DataArray([3, 0], dims="step")),
            ["is better at 6 h"],
        ),
        (normal().isel(time=slice(5)), normal(2), ["but that may be chance", "too short"]),
        (normal(), normal(2).isel(time=slice(390)), ["reference gave no forecast in 240 cases"]),
    ],
)
def test_the_verdict_says_what_is_so_by_construction(forecast, reference, phrases):
    text = against(forecast, reference)
    assert [phrase for phrase in phrases if phrase not in text] == [], text


def assessed(forecast, truth, **options):
    return assess(forecast, truth, Survey(thresholds=options.pop("thresholds", [])), **options)


def test_one_lead_or_one_tail_that_is_off_does_not_hide_in_the_pooled_coverage():
    found = assessed(normal(widen=xr.DataArray([0.74, 1.5], dims="step")), TRUTH)
    assert found.scorecard["coverage"].item() == pytest.approx(0.8, abs=0.01)
    assert "No. At 6 h" in said(found) and "clearly off at every lead" in said(found)
    shifted = assessed(normal(NORMAL.std() * 0.4, 1.08), TRUTH)
    assert shifted.scorecard["coverage"].item() == pytest.approx(0.8, abs=0.01)
    assert "So it is too high" in said(shifted)


@pytest.mark.parametrize(
    ("location", "widen", "phrases"), [(15, 4, ["No.", "too wide"]), (-0.5, 1, ["Yes.", "held 80%"])]
)
def test_zeros_excuse_nothing_and_do_no_harm(location, widen, phrases):
    wind = {"name": "si10", "attrs": {"units": "m s**-1"}}
    centre = NORMAL.mean() * 0 + location
    forecast = Bounded(centre, NORMAL.std() * widen, "censored-normal", **wind)
    observed = (centre + OBSERVED - NORMAL.mean()).clip(0).rename("si10").assign_attrs(wind["attrs"])
    found = assessed(forecast, as_truth(observed))
    answer = Page(dict(verdict(Wording(found)).answers)["Do the ranges hold?"]).text
    assert all(phrase in answer for phrase in phrases), answer
    assert "m/s" in found._repr_html_() and found.scorecard["coverage"].item() > 0.88


def test_a_rival_that_wins_at_one_lead_qualifies_the_verdict():
    forecasts = {
        "a": normal(xr.DataArray([0, 0.5], dims="step")),
        "b": normal(xr.DataArray([1, 0], dims="step")),
    }
    raw = NORMAL.mean() + xr.DataArray([3, 4], dims="number")
    text = said(gc.compare(forecasts, raw.rename("t2m").assign_attrs(units="K"), TRUTH, thresholds=[]))
    assert "Not quite. a clearly beats" in text and "b is better at 6 h" in text, text


def test_a_skill_whose_interval_includes_zero_may_be_chance():
    usual = NORMAL.mean() * 0 + 280
    forecast = Normal(usual + 0.5, usual * 0 + 3.3, name="t2m", attrs={"units": "K"}).isel(time=slice(30))
    found = assessed(forecast, TRUTH)
    assert found.scorecard["crpss_climatology_low"] < 0 < found.scorecard["crpss_climatology_high"]
    assert "error than climatology, but that may be chance." in said(found)


def test_a_reference_in_sample_is_named_and_the_forecast_is_not_blamed():
    seen = normal(1)._replace(
        arrays=normal(1)._arrays.assign_coords(in_sample=("time", np.arange(400) < 100))
    )
    with pytest.warns(gc.GridcalWarning, match="reference's starts are in sample"):
        text = against(normal(), seen)
    assert "reference is flattered, which lowers the skill against it: 25%" in text and "too good" not in text


def test_chance_at_one_of_many_leads_is_no_fault():
    rng = np.random.default_rng(1)
    usual = cases(np.full((60, 12, 1, 1), 280.0), every="31D")
    assert "So it is" not in said(
        assessed(Normal(usual, usual * 0 + 1), as_truth(usual + rng.normal(size=usual.shape)))
    )


@pytest.mark.parametrize(
    ("folder", "variable", "chosen", "phrases"),
    [
        (
            "wimbleball_ecmwf_hindcast",
            "t2m",
            {"time": slice("2008", None), "step": ["1D", "20D", "30D", "40D"]},
            ["No. At 1 day", "held 35%"],
        ),
        (
            "iberia_cfs_grid_rain",
            "tp",
            {"step": ["1080h", "1200h"]},
            ["too narrow", "spread of 1.4", "(RMSE) of 5.2"],
        ),
    ],
)
def test_real_raw_ensembles_are_too_narrow(real_data, folder, variable, chosen, phrases):
    forecast, truth = (
        xr.load_dataset(real_data / "pairs" / folder / f"{name}.nc")[[variable]]
        for name in ("forecast", "truth")
    )
    text = said(assessed(forecast.sel(chosen), truth))
    assert [phrase for phrase in phrases if phrase not in text] == [], text


def test_a_store_that_loses_has_its_own_figures_and_every_source_is_named(tmp_path):
    paths = {name: tmp_path / f"{name}.zarr" for name in ("store", "better", "truth")}
    sim = gc.simulate(
        start="2019-01", end="2019-02", leads=["24h"], region=(40, 40, 0, 0), members={"gefs": 3}
    )
    gc.ingest(sim.truth, paths["truth"], kind="truth")
    mean = sim.ideal.mean().compute()
    for name, shift in (("store", 3), ("better", 0)):
        dist = Normal(mean + shift, mean * 0 + 1, name="t2m", attrs={"units": "K"})
        dist.to_zarr(paths[name], thresholds=[280] if shift else [280, 285])
    given = {"reference": paths["better"], "thresholds": [280, 285], "by": None}
    scores = gc.verify(paths["store"], paths["truth"], report=tmp_path / "r.html", **given)
    page = Page((tmp_path / "r.html").read_text("utf-8"))
    for phrase in (
        "Simulated data",
        f"{scores['crps_quantiles']:.3f} K mean error (CRPS) of forecast, against",
        f"{-scores['crpss']:.0%} more error for forecast than for the reference",
        f"{scores['brier'][1]:.4f} interpolated",
        "the store of forecast lacks the threshold",
        *map(str, paths.values()),
    ):
        assert phrase in page.text
    assert scores["interpolated"].values.tolist() == [False, True]
    (texts,) = (own for title, own in page.figures.items() if "thresholds" in title)
    assert sum("interpolated" in text for text in texts) == 1


@pytest.mark.parametrize(
    ("unit", "text"),
    {
        "m s**-1": "m/s",
        "W m-2": "W/m²",
        "kg m-2 s-1": "kg/(m² s)",
        "s-1": "1/s",
        "degree_C": "°C",
        "1": "",
        "10^3 t": "10^3 t",
    }.items(),
)
def test_units_are_as_people_write_them(unit, text):
    assert unit_text(unit) == text


def test_equal_methods_share_the_verdict_and_extra_predictors_are_named():
    forecast = SIM.forecast.isel(step=[0], latitude=[0]).compute()
    hint = SIM.truth["t2m"].isel(latitude=[0]).sel(time=forecast["time"].values + np.timedelta64(1, "D"))
    tied = gc.compare({"a": "mos", "b": "mos:min_cases=16"}, forecast, SIM.truth.isel(latitude=[0]))
    assert said(tied).startswith("a and b are the most accurate")
    forecast["hint"] = hint.assign_coords(time=forecast["time"]).round().expand_dims(step=forecast["step"])
    unequal = gc.compare(["mos", "decaying"], forecast, SIM.truth.isel(latitude=[0]))
    assert "mos could also draw on hint" in said(unequal)


def test_verify_reports_on_one_case_of_a_median_in_sample(tmp_path):
    flagged = NORMAL._replace(arrays=NORMAL._arrays.assign_coords(in_sample=("time", np.ones(400, bool))))
    store = flagged.isel(time=[0], step=[0], latitude=[0], longitude=[0]).to_dataset(quantiles=[0.5])
    truth = TRUTH.isel(time=slice(9), latitude=[0], longitude=[0])
    scores = gc.verify(store, truth, report=tmp_path / "one.html")
    xr.testing.assert_identical(scores, gc.verify(store, truth))
    text = Page((tmp_path / "one.html").read_text("utf-8")).text
    assert f"has a mean error (CRPS) of {scores['crps_quantiles'].item():.3f} K" in text
    assert "The scores of forecast are too good: 100%" in text and not re.search(r"\bnan\b", text)


def test_only_an_earlier_report_is_replaced(report, tmp_path, monkeypatch):
    monkeypatch.setattr("gridcal.viz.report.page.pictures", lambda words: {})
    shutil.copy(report, tmp_path / "old.html")
    compared().report(tmp_path / "old.html", title="Second try")
    assert "<h1>Second try</h1>" in (tmp_path / "old.html").read_text("utf-8")
    (tmp_path / "mine.html").write_text("mine")
    refused = {
        "mine.html": "not a gridcal report",
        ".": "not a gridcal report",
        "mine.html/a": "Cannot write",
    }
    for name, message in refused.items():
        with pytest.raises(gc.GridcalError, match=message):
            compared().report(tmp_path / name)
    with pytest.raises(gc.GridcalError, match="local file"):
        compared().report(True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.html", "old.html"]
    assert (tmp_path / "mine.html").read_text() == "mine"
