"""The tags of routine runs: whose they are, and that workers are waiting for them."""

from hashlib import sha256

from pta_pipeline.settings import Settings
from pta_pipeline.store.folder import Folder

URGENT_QUEUE = "urgent"


def workspace_tag(folder: Folder) -> dict[str, str]:
    """Tells our runs from all others in a shared Dagster. A path may not be a tag's value."""
    return {"pta/workspace": sha256(bytes(folder.root)).hexdigest()[:12]}


def urgent(priority: int, folder: Folder, settings: Settings) -> dict[str, str]:
    """The highest priority leaves Dagster's queue first. In a cluster, all have a queue to themselves."""
    queue = {"dagster-celery/queue": URGENT_QUEUE} if settings.cluster else {}
    return {"dagster/priority": str(priority), **queue, **workspace_tag(folder)}
