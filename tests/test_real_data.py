"""The headline results, on the public data sets."""

from datetime import date

from pta_pipeline.base.clock import days_between

WEEK = days_between(date(2012, 5, 14), date(2012, 5, 20))


def test_a_week_of_new_york(real_data, town, pta):
    pta("ingest", real_data / "nyc_2012.txt.gz", "--timezone", "America/New_York")
    for algorithm in ("mcta", "pta", "spta"):
        town.replay(*WEEK, model="hctd", algorithm=algorithm)
    totals = (
        "SELECT scenario, avg(success::INT) asr, avg(distance_km) km FROM assignments GROUP BY 1 ORDER BY 1"
    )
    blind, preferring, near = town.sql(totals).to_dicts()
    assert preferring["asr"] >= max(0.16, 1.6 * blind["asr"])
    assert near["km"] < preferring["km"]


def test_a_day_of_deliveries(real_data, town, pta):
    for kind in ("workers", "tasks"):
        pta("ingest", real_data / f"delivery_{kind}.csv", "--kind", kind, "--timezone", "America/Chicago")
    pta("dispatch", "--from", "2018-06-05 09:00", "--to", "2018-06-05 23:00")
    offers, tasks, in_time = town.sql(
        "SELECT count(*), count(DISTINCT task_id), bool_and(arrives_at <= expires_at AND distance_km <= 5) "
        "FROM dispatches JOIN tasks USING (task_id)"
    ).row(0)
    assert offers == tasks > 3150
    assert in_time
