"""Tags that put the runs which workers are waiting for ahead of any backfill."""

URGENT_QUEUE = "urgent"


def urgent(priority: int) -> dict[str, str]:
    """The highest priority leaves Dagster's queue first. In a cluster, all have a queue to themselves."""
    return {"dagster/priority": str(priority), "dagster-celery/queue": URGENT_QUEUE}
