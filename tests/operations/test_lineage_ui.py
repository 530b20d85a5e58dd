"""The UI as a person uses it, in Chromium."""

import re
import subprocess
from contextlib import suppress

import pytest
from playwright.sync_api import TimeoutError as PlaywrightTimeoutError
from playwright.sync_api import expect

from pta_pipeline import Workspace
from pta_pipeline.store.folder import Folder
from tests.browser import open_page
from tests.command import PTA
from tests.operations.city import make_city, results, stored_days
from tests.operations.servers import day_of, serving, wait_for

pytestmark = pytest.mark.browser

DAYS = ["2024-04-09", "2024-04-10", "2024-04-11"]
GROUPS = ["history", "tensors", "models", "replay", "evaluation"]
_PATIENCE_MS = 90_000
IN_ORDER = ["recent_tensor", "hctd_model", "preference_model", "assignments", "metrics"]


def launch(page, button, partitions):
    page.get_by_role("button", name=re.compile(button)).first.click()
    dialog = page.get_by_role("dialog")
    field = dialog.get_by_role("textbox").first
    field.fill(partitions)
    field.press("Enter")
    # The dialog moves as its warnings load, and a click may then miss.
    for _ in range(5):
        with suppress(PlaywrightTimeoutError):
            with page.expect_request(
                lambda call: "mutation Launch" in (call.post_data or ""), timeout=20_000
            ):
                dialog.get_by_role("button", name=re.compile("^Launch")).click()
            break
    expect(dialog).to_be_hidden(timeout=_PATIENCE_MS)


def test_a_backfill_from_the_lineage_graph_runs_exactly_its_days(tmp_path, pta):
    root, outside = make_city(tmp_path / "city", "instance_minutes = 60"), []
    with serving(root) as ui, open_page() as page:
        page.set_default_timeout(_PATIENCE_MS)
        page.route(
            lambda url: not url.startswith(ui.url),
            lambda call: (outside.append(call.request.url), call.abort()),
        )
        page.goto(f"{ui.url}/asset-groups")
        groups = [page.locator("foreignObject").get_by_text(name, exact=True).first for name in GROUPS]
        lefts = [group.bounding_box()["x"] for group in groups]
        assert lefts == sorted(set(lefts))

        # A run takes this lock before its results, so the days stay under way until all three are.
        with Folder(root).lock("scenarios"):
            launch(page, "Materialize all", f"[{DAYS[0]}...{DAYS[-1]}]")
            wait_for(lambda: stored_days(root) == DAYS, "the days to run side by side")
        counted = subprocess.run(
            [PTA, "sql", "SELECT count(*) FROM metrics", "-w", root], capture_output=True
        )
        assert counted.returncode == 0, counted.stderr
        assert ui.finished_backfill() == "COMPLETED_SUCCESS"

        page.goto(f"{ui.url}/assets/metrics?view=partitions&status=MATERIALIZED")
        listed = page.locator('[data-tooltip^="2024-"]')
        expect(listed).to_have_text([re.compile(day) for day in reversed(DAYS)], timeout=_PATIENCE_MS)

        assert stored_days(root) == DAYS
        runs = ui.runs()
        assert {run["status"] for run in runs} == {"SUCCESS"}
        daily = [run for run in runs if re.fullmatch(r"\d+-\d+-\d+", day_of(run))]
        assert sorted(map(day_of, daily)) == DAYS
        for day in DAYS:
            fields = f'assetMaterializations(partitions: ["{day}"]) {{ timestamp }}'
            times = [
                int(ui.asset(name, fields)["assetMaterializations"][0]["timestamp"]) for name in IN_ORDER
            ]
            assert times == sorted(times)

        page.goto(f"{ui.url}/assets/dispatches")
        launch(page, "Materialize", "2024-04-12-12:00")
        last = "SELECT strftime(max(instance_start), '%Y-%m-%d %H:%M'), count(*) FROM dispatch_instances"
        wait_for(
            lambda: Workspace(root).sql(last).row(0) == ("2024-04-12 12:00", 3 * 24 + 1), "a single instance"
        )
    assert outside == []

    make_city(pta.workspace, "instance_minutes = 60")
    pta("run", "--from", DAYS[0], "--to", DAYS[-1])
    pta("dispatch", "--from", DAYS[0], "--to", "2024-04-12")
    pta("dispatch", "--from", "2024-04-12 12:00", "--to", "2024-04-12 13:00")
    assert results(root) == results(pta.workspace)
