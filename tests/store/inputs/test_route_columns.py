from tests.town import at, task, worker


def test_the_limits_of_a_shift_are_stored_and_bad_ones_left_empty(town):
    limits = {"max_jobs": 3, "capacity": 0, "end_lat": 41.5, "end_lon": -87.5}
    bad = {"max_jobs": 2.5, "capacity": -1, "end_lat": 41.5, "end_lon": None}
    town.ingest(workers=[worker("a", 0) | limits, worker("b", 0) | bad])
    stored = town.sql("SELECT max_jobs, capacity, end_lat, end_lon FROM workers ORDER BY worker_id")
    assert stored.rows() == [(3, 0, 41.5, -87.5), (None,) * 4]


def test_a_load_is_null_where_it_is_not_stated(town):
    town.ingest(tasks=[task("t", 1, load=2.5, dropoff_ready_at=at("09:30")), task("u", 1)])
    stored = town.sql("SELECT load, dropoff_ready_at FROM tasks ORDER BY task_id")
    assert stored.rows() == [(2.5, at("09:30")), (None, None)]


def test_a_pickup_is_kept_beside_an_answer_and_an_ending(town):
    pair = {"worker_id": "a", "task_id": "t", "at": at("09:30")}
    town.ingest(outcomes=[pair | {"status": each} for each in ("completed", "picked_up", "accepted")])
    assert town.sql("SELECT status FROM outcomes")["status"].to_list() == [
        "accepted",
        "picked_up",
        "completed",
    ]
