"""Tags that put the runs which workers are waiting for ahead of any backfill."""

from pta_pipeline.settings import Settings

URGENT_QUEUE = "urgent"


def urgent(priority: int, settings: Settings) -> dict[str, str]:
    """The highest priority leaves Dagster's queue first. In a cluster, all have a queue to themselves."""
    queue = {"dagster-celery/queue": URGENT_QUEUE} if settings.cluster else {}
    return {"dagster/priority": str(priority), **queue}
