import pytest

from pta_pipeline.base.clock import day_instances
from pta_pipeline.evaluation.paper.sweeps import TASK_COUNTS, sample_size, sampled_tasks
from pta_pipeline.market.checkins import checkin_tables
from pta_pipeline.market.settings import MarketSettings
from tests.town import DAY, ZONE, small_city


@pytest.mark.parametrize(
    ("available", "sizes", "usual"),
    [(9000, [500, 1000, 1500, 2000, 2500], 2000), (200, [40, 80, 120, 160, 200], 200)],
)
def test_scarce_tasks_are_taken_in_the_papers_proportions(available, sizes, usual):
    assert [sample_size(available, count) for count in TASK_COUNTS] == sizes
    assert sample_size(available, None) == usual


def test_samples_are_seeded_nested_and_from_the_hours():
    tables = checkin_tables(small_city(venues=400, checkins=5000), DAY, ZONE, MarketSettings())
    hours = day_instances(DAY, ZONE, 10)[60:84]

    def sample(count, seed):
        return set(sampled_tasks(tables, hours, count, [seed])[0].tasks["task_id"])

    published = tables.tasks.select("task_id", "published_us").rows()
    pool = {task for task, at_us in published if hours[0].start_us <= at_us < hours[-1].decision_us}
    assert set() < sample(500, 0) < sample(1500, 0) < sample(2500, 0) == pool
    assert sample(1000, 0) == sample(1000, 0) != sample(1000, 1)
