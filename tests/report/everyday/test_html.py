import json
from datetime import timedelta

import polars as pl
import pytest
import vl_convert

from pta_pipeline.market.reasons import REASONS
from pta_pipeline.report.everyday.charts import REASON_KEY
from pta_pipeline.report.everyday.html import everyday_report
from pta_pipeline.report.everyday.map_charts import OUTCOME_COLOURS
from pta_pipeline.workflows.report.gather import gather_report
from tests.town import DAY, Town, small_city

CATEGORY = "</script><b>"
SCENARIO = "\"'</script><b>{{ 7 * 7 }}"


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    checkins = small_city().with_columns(
        pl.col("category").replace("Coffee", CATEGORY), worker_id="<b>" + pl.col("worker_id")
    )
    town, days = Town(folder).ingest(checkins=checkins), (DAY, DAY + timedelta(1))
    town.replay(*days, name=SCENARIO)
    town.replay(*days, algorithm="mcta")
    town.replay(*days, model="oracle")
    (folder / "report.html").write_text(everyday_report(gather_report(town.folder)), encoding="utf-8")
    return town, folder / "report.html"


def test_every_reason_is_explained():
    assert [*REASON_KEY, "assigned"] == list(REASONS)


def test_users_text_cannot_become_markup(reported):
    page = reported[1].read_text(encoding="utf-8")
    assert r"\u003c/script\u003e\u003cb\u003e" in page
    assert "&lt;/script&gt;&lt;b&gt;{{ 7 * 7 }}" in page
    assert "<b>" not in page.split("</main>")[0]
    assert page.count("</script>") == 3


def test_every_chart_is_valid_vega_lite(reported):
    data = reported[1].read_text(encoding="utf-8").split('id="data">')[1].split("</script>")[0]
    charts = json.loads(data)["charts"]
    assert len(charts) >= 12
    for name, spec in charts.items():
        assert vl_convert.vegalite_to_vega(spec)["marks"], name


@pytest.mark.browser
def test_in_a_browser(reported):
    from playwright.sync_api import expect

    from tests.browser import open_page

    town, file = reported
    complaints, requests = [], []
    with open_page() as page:
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        page.wait_for_selector("body[data-drawn]")

        charts = page.locator(".chart").all()
        assert len(charts) >= 12
        for chart in charts:
            assert chart.locator("svg .role-mark > *").count(), chart.get_attribute("id")

        page.select_option("#map-policy", SCENARIO)
        page.select_option("#map-day", str(DAY))
        metrics = town.sql("FROM metrics ORDER BY instance_start").filter(scenario=SCENARIO, day=DAY)
        offers, green = (
            metrics["assignments"],
            page.locator(f"#chart-map line[stroke='{OUTCOME_COLOURS['succeeded']}']"),
        )
        journeys = page.locator("#chart-map .mark-rule.role-mark line")
        for step in (0, offers.arg_max(), offers.to_list().index(1)):
            page.locator("#map-instance").fill(str(step))
            assert page.inner_text("#map-time") == f"{step // 6:02}:{step % 6}0"
            assert journeys.count() == offers[step]
            assert green.count() == metrics["successes"][step]

        ticks = page.locator("#chart-map .role-axis-label text")
        unzoomed = ticks.all_text_contents()
        page.hover("#chart-map")
        page.keyboard.down("Control")
        page.mouse.wheel(0, -900)
        page.keyboard.up("Control")
        expect(ticks).not_to_have_text(unzoomed)

        assert CATEGORY in page.locator("#chart-heat text").all_text_contents()
        cell = page.locator(f"#chart-heat .mark-rect path[aria-label*='{CATEGORY}']")
        cell.first.hover(force=True)
        assert CATEGORY in page.inner_text("#vg-tooltip-element")
        cells = page.inner_html("#chart-heat")
        page.select_option("#heat-worker", index=1)
        assert page.inner_html("#chart-heat") != cells
        assert page.locator("b").count() == 0

        page.locator(".key button").first.click()
        assert page.locator("#chart-offers .mark-line path[opacity='0.12']").count() == 2
        page.set_viewport_size({"width": 390, "height": 800})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 390")
    assert complaints == []
    assert requests == [file.as_uri()]
