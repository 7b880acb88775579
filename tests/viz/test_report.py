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
from gridcal.distributions.normal import Normal
from gridcal.verification.assessment import assess
from gridcal.verification.findings import Survey
from gridcal.viz.report.verdict import verdict
from gridcal.viz.report.wording import Wording
from tests.verification.builders import as_truth, calibrated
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
        "weight=0.02",
    ]
    assert sorted(parts, key=text.index) == parts


def test_every_figure_is_inside_with_a_reading_and_units(report):
    page = Page(report.read_text("utf-8"))
    wanted = (
        "Ranking",
        "by lead",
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


def test_chromium_shows_it_offline(report):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as browser:
        page, events = browser.new_page(offline=True, viewport={"width": 400, "height": 800}), []
        page.on("console", lambda message: events.append(message.text))
        page.on("request", lambda request: events.append(request.url))
        page.goto(report.as_uri())
        assert events == [report.as_uri()]
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 300)") == [True] * 9
        assert page.evaluate("document.documentElement.scrollWidth") == 400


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
    texts = Page((tmp_path / "report.html").read_text("utf-8")).figures["Skill by place"]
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
        (normal(2), normal(), ["new does not improve on the reference.", "too steady to be chance"]),
        (normal(0.03), normal(-0.03), ["Not for certain. These data cannot tell"]),
        (normal(0.5), normal(0.505), ["Yes, but it is small."]),
        (normal(widen=0.5), normal(3), ["so the ranges are too narrow"]),
        (normal(widen=2), normal(3), ["so the ranges are too wide"]),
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
    assert "The scores are too good: 100%" in text and not re.search(r"\bnan\b", text)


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
