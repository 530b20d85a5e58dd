"""What every dispatch does before it decides. Afterwards, it calls `delivery.deliver`."""

from collections.abc import Callable

from pta_pipeline.errors import PtaError
from pta_pipeline.settings import Settings
from pta_pipeline.store.folder import Folder
from pta_pipeline.workflows.platform.delivery import switch_on


class StaleSourceError(PtaError):
    """A database has been out of reach for too long to make offers."""


def before_decision(
    folder: Folder, settings: Settings, tell: Callable[[str], None], warn: Callable[[str], None]
) -> None:
    """Call it before the pipeline takes its snapshot of the inputs."""
    switch_on(folder, settings)
    if not settings.sources:
        return
    # SQLAlchemy takes a while to load.
    from pta_pipeline.workflows.platform.polling import poll_sources

    polled = poll_sources(folder, settings)
    for receipt in polled.receipts:
        tell(receipt)
    for warning in polled.warnings:
        warn(warning)
    if polled.refusal:
        raise StaleSourceError(polled.refusal)
