import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zakai
from tests.io.report.browser import CHROMIUM, Browser
from tests.io.store.runs import UNIT, WALK, run
from zakai.io.report.residuals import Residuals, examine
from zakai.io.store.grid_extent import grid_extent

MARKUP = "</script><img src=x onerror='document.title=1'> & \"水位\" {{ 7 }} $x$"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not CHROMIUM:
        pytest.skip("no chromium on PATH")
    opened = Browser(tmp_path_factory.mktemp("profile"))
    yield opened
    opened.close()


def assert_sound(browser):
    assert not browser.seen("Runtime.exceptionThrown") and not browser.seen("Log.entryAdded")
    asked = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
    assert len([url for url in asked if not url.startswith("data:")]) == 1  # the page itself
    assert browser.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert not browser.evaluate(
        "[...document.querySelectorAll('svg')].some(s => /NaN/.test(s.innerHTML))"
    )


def test_the_slider_shows_each_row_s_posterior(browser, tmp_path):
    result = zakai.GridFilter().run(WALK, [1, 2, 3])
    result.report(page := tmp_path / "run.html", pd.date_range("2021-03-01", periods=3))
    browser.open(page)
    assert browser.text("#verdict h2") == "The tolerance 1e-06 was met"
    assert browser.text("#grid h2") == "How the grid moved"
    assert float(browser.text("#loglik")) == pytest.approx(-5.231598, abs=1e-6)
    browser.evaluate("document.getElementById('slider').focus()")
    cursors = []
    for day, mean, variance in [("03", 31 / 13, 8 / 13), ("02", 1.4, 0.6), ("01", 0.5, 0.5)]:
        assert browser.text("#label") == f"2021-03-{day}"
        shown = [float(browser.text(f"[data-text={name}]")) for name in ("mean", "sd", "high")]
        sd = variance**0.5
        assert shown == pytest.approx([mean, sd, mean + 1.64485 * sd], abs=2e-4)
        cursors.append(browser.evaluate("document.querySelector('.cursor').offsetLeft"))
        browser.press("ArrowLeft", 37)
    assert cursors[0] > cursors[1] > cursors[2]
    assert_sound(browser)


def test_users_text_stays_text(browser, tmp_path):
    start = zakai.Gaussian([0, 1], np.diag([1.0, 0.0]))  # one component is known exactly
    model = zakai.Model(start, WALK.signal, zakai.Sensor([[1.0, 0]], UNIT), names=[MARKUP, "b"])
    result = zakai.KalmanFilter().run(model, [1.0])
    result.report(page := tmp_path / "run.html", [MARKUP], title=MARKUP, notes=[MARKUP])
    browser.open(page)
    for selector in ("title", "h1", "#posterior h3", "#label", ".note"):
        assert browser.text(selector) == MARKUP
    assert browser.evaluate("document.querySelectorAll('img[src=x]').length") == 0
    assert (
        browser.evaluate("document.querySelector('#plane .draws').getAttribute('d').length") > 999
    )
    assert_sound(browser)
    for shown in (result, zakai.KalmanFilter().start(model)):
        assert "<img" not in shown._repr_html_() and "&lt;img" in shown._repr_html_()


def test_a_missed_tolerance_is_shown_from_a_file_too(tmp_path):
    with pytest.warns(zakai.ToleranceWarning):
        result = zakai.GridFilter(grid=zakai.Grid([(-2, 2)], [21])).run(WALK, [1, 2, 3])
    result.save(tmp_path / "run.nc")
    zakai.load(tmp_path / "run.nc").report(page := tmp_path / "run.html")
    text = page.read_text("utf-8")
    assert "1e-06 was not met" in text and "1e-06 was not met" in result._repr_html_()
    assert "over the tolerance" in text and "Extent in level" in text
    assert "zakai.load(path, model)" in text  # in place of the residuals
    frames = json.loads(re.search(r'application/json">(.*?)</script>', text)[1])
    assert float(frames[2]["laws"][0]["text"]["mean"]) == pytest.approx(result.mean[2, 0], abs=1e-3)


def test_a_notebook_is_told_what_each_filter_can_claim():
    assert "Exact for this model" in run("kalman")._repr_html_()
    assert "No error estimate" in run("particles")._repr_html_()
    long = zakai.KalmanFilter().run(WALK, np.arange(100.0))
    assert long._repr_html_().count("<tr>") == 8
    assert "Forecast" in long.forecast([200])._repr_html_()


@pytest.mark.parametrize(
    "name",
    [
        "grid",
        "grid, smoothed mixture",
        "grid in a plane",
        "grid, regimes",
        "grid, exact readings",
        "scheme",
    ],
)
def test_the_grid_that_is_drawn_holds_the_posterior(name):
    result = run(name)
    for k, (mean, sd) in enumerate(zip(result.mean, result.sd, strict=True)):
        grid = grid_extent(result, k)
        assert np.all((grid.low <= mean - 2 * sd) & (mean + 2 * sd <= grid.high)) and grid.nodes > 8


def failures(scores):
    reading = examine(1, stats.norm.cdf(scores))
    level = Residuals([reading], len(scores)).level
    return " ".join(check.name for check in reading.checks if check.p < level)


def test_each_residual_check_finds_its_fault():
    white = np.random.default_rng(0).standard_normal(400)
    assert not failures(white)
    assert "Uniform" in failures(white + 0.4)
    assert "size 1" in failures(0.8 * white)
    assert "correlation" in failures((white[1:] + 0.5 * white[:-1]) / 1.118)
    assert "clustering" in failures(white * np.repeat([0.4, 1.35], 200))
    assert "outlier" in failures(np.append(white, 5.5))


def test_residual_checks_seldom_fail_a_true_model():
    runs = np.random.default_rng(1).standard_normal((200, 60))
    assert sum(bool(failures(scores)) for scores in runs) <= 7
