"""The report, as a real browser shows it."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import skf_monitor as skf
from skf_monitor.web.report import write_report


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def show(browser, tmp_path):
    """Open the report on some daily readings, and check that it gave no error and asked for nothing."""
    page, problems = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("request", lambda request: request.url.startswith("http") and problems.append(request.url))

    def show(values, source="", **fields):
        model = skf.Model(column="x", step=1.0, observation_sd=0.5, limits={"shift": 4}, **{"unit": "mm", **fields})
        record = pd.DataFrame({"x": values}, pd.date_range("2020-01-01", periods=len(values), tz="UTC"))
        write_report(skf.replay(model, record), tmp_path / "report.html", source=source)
        page.goto((tmp_path / "report.html").as_uri())
        return page

    yield show
    page.close()
    assert problems == []


def readings(days, step=0.0):
    """Noise, and a step on 2022-01-01."""
    return np.random.default_rng(2).normal(0, 0.5, days) + step * (np.arange(days) >= 731)


def test_a_step_is_stated_listed_and_plotted(show):
    page = show(readings(900, step=-10))
    assert page.inner_text(".headline").startswith("1 alert, raised on")
    level, onset, _, _, kind, size, *_ = page.locator("tbody tr").first.locator("td").all_inner_texts()
    assert (level, onset, kind) == ("alert", "2022-01-01", "step")
    assert float(size.split()[0]) == pytest.approx(-10, abs=1)
    assert page.locator(".plot").first.locator(".scatterlayer .point").count() == 900


def test_zooming_one_plot_zooms_them_all(show):
    page = show(readings(900))
    assert page.inner_text(".headline").startswith("No alert")
    spans = "[...document.querySelectorAll('.plot')].map(plot => String(plot.layout.xaxis.range))"
    before = page.evaluate(spans)
    box = page.locator(".plot").first.bounding_box()
    page.mouse.move(box["x"] + 300, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 500, box["y"] + 100, steps=3)
    page.mouse.up()
    page.wait_for_function(f"before => new Set({spans}).size == 1 && {spans}[0] != before", arg=before[0])
    assert len(before) >= 3


def test_a_record_that_ends_in_the_warm_up_is_not_called_normal(show):
    values = readings(30)
    values[20] = 100
    assert show(values).inner_text(".headline").startswith("Nothing could be judged")


def test_a_jump_in_the_last_reading_is_on_watch_and_an_old_spike_is_not(show):
    values = readings(732, step=10)
    values[600] += 10
    page = show(values)
    assert "1 event on watch" in page.inner_text(".headline")
    assert page.locator("tbody td:nth-child(2)").all_inner_texts() == ["2022-01-01"]


def test_names_stay_text(show):
    text = "</script><b>A & B</b>"
    page = show(readings(900, step=10), source=text, name=text, unit=text)
    assert page.inner_text("h1") == text
    assert page.locator(".ytitle").first.text_content() == text
    assert page.locator("b").count() == 0
