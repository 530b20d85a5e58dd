"""Each task as it stood."""

import random
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import pytest

from pta_pipeline.store.inputs.removal import remove_file
from tests.ingest.samples import TASKS, ZONE, Desk, table, utc

MIDNIGHT = utc("2012-04-10 04:00")
DAYS = [date(2012, 4, 10) + timedelta(n) for n in range(6)]


def task(task_id, hour, hours=1, category="Bar"):
    published = MIDNIGHT + timedelta(hours=hour)
    return (task_id, category, 40.7, -74.0, published, published + timedelta(hours=hours))


def standing_on(day, rows):
    """By the rule itself, from all the rows in the order of their ingest."""
    standing = []
    for n, row in enumerate(rows):
        until = min((later[4] for later in rows[n + 1 :] if later[0] == row[0]), default=None)
        if until is None or until > row[4]:
            standing.append((row, until if until and until <= row[5] else None))
    return sorted(
        (*row, until, min(other[4] for other, _ in standing if other[0] == row[0]))
        for row, until in standing
        if row[4].astimezone(ZoneInfo(ZONE)).date() <= day
        and (until - timedelta(seconds=1) if until else row[5]).astimezone(ZoneInfo(ZONE)).date() >= day
    )


@pytest.mark.parametrize("seed", range(3))
def test_publications_follow_the_rule_through_ingests_and_removals(tmp_path, seed):
    choose, desk, files, seen = random.Random(seed), Desk(tmp_path), {}, {}

    def check():
        inputs, rows = desk.inputs, [row for rows in files.values() for row in rows]
        for day in DAYS:
            found = inputs.publications(day, day).select(
                *TASKS.split(","), "replaced_at", "first_published_at"
            )
            expected = standing_on(day, rows)
            assert sorted(found.rows()) == expected
            assert seen.setdefault((day, inputs.digest("tasks", day, day)), expected) == expected
            begun = [row for row in expected if row[4].astimezone(ZoneInfo(ZONE)).date() == day]
            assert inputs.row_count("tasks", day) == len(begun)

    for name in "1234":
        files[name] = [
            task(choose.choice("abcd"), 12 * choose.randrange(8), choose.choice([1, 12, 40]), f"c{name}{n}")
            for n in range(5)
        ]
        desk.ingest(table(files[name], TASKS), name=name)
        check()
    for name in choose.sample(list(files), 3):
        remove_file(desk.folder, desk.root / name)
        del files[name]
        check()


def test_publishing_an_expired_task_again_leaves_its_first_day_alone(tmp_path):
    desk, first = Desk(tmp_path), DAYS[0]
    desk.ingest(table([task("t", 10), task("u", 9)], TASKS))
    before = (
        desk.inputs.digest("tasks", first, first),
        desk.inputs.publications(first, first).drop("is_current").rows(),
    )
    desk.ingest(table([task("t", 82, category="Gym")], TASKS))
    assert (
        desk.inputs.digest("tasks", first, first),
        desk.inputs.publications(first, first).drop("is_current").rows(),
    ) == before
    assert desk.rows("tasks", "task_id", "category") == [("u", "Bar"), ("t", "Gym")]
