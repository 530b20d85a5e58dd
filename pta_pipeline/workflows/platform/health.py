"""Whether a live workspace is doing its job. Each check reads a few small records, whatever its size."""

from collections.abc import Callable, Mapping
from datetime import date, timedelta
from math import inf
from typing import NamedTuple

from pta_pipeline.base.clock import HOUR_US, MINUTE_US, day_span_us, local_time, now_us
from pta_pipeline.base.plural import counted
from pta_pipeline.errors import PtaError
from pta_pipeline.settings import Settings
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.inputs.snapshot import Inputs
from pta_pipeline.store.ledger import Entry, reading_ledger
from pta_pipeline.store.ledger.events import commit_times_us, events_after
from pta_pipeline.store.source_cursors import SourceCursor
from pta_pipeline.store.webhook_cursor import WebhookCursor
from pta_pipeline.workflows.platform.delivery import refused_events

_RECENT = timedelta(7)
# A receiver that is restarted may miss a post or two.
_OUTAGE_TRIES, _OUTAGE_US = 3, MINUTE_US


class Finding(NamedTuple):
    passed: bool
    detail: str


def is_live(inputs: Inputs, settings: Settings) -> bool:
    """Whether it is meant to be dispatching now."""
    if settings.live is not None:
        return settings.live
    today = _today(inputs.timezone)
    return any(today - _RECENT <= day <= today for day in inputs.days("tasks"))


def check(name: str, folder: Folder, settings: Settings) -> Finding:
    """One of `CHECKS`. What it cannot read fails it."""
    try:
        if not is_live(Inputs(folder), settings):
            return Finding(True, "The workspace is not live.")
        return CHECKS[name](folder, settings)
    except PtaError as error:
        return Finding(False, str(error))


def health(folder: Folder) -> dict[str, Finding]:
    settings = folder.settings()
    return {name: check(name, folder, settings) for name in CHECKS}


def _decisions(folder: Folder, settings: Settings) -> Finding:
    """No decision has been missed, and the last one passed its audit."""
    if not (entry := _latest_entry(folder)):
        return Finding(False, "Nothing has been decided. Start `pta ui`, or set live = false.")
    if entry.dropped:
        return Finding(
            False, f"The last decision dropped {counted(entry.dropped, 'offer')} that failed the audit."
        )
    age_us = now_us() - entry.decision_us
    detail = f"The last decision was due {_span(age_us)} ago." + " New offers are paused." * settings.paused
    return Finding(age_us <= _longest_pause_us(settings), detail)


def _feeds(folder: Folder, settings: Settings) -> Finding:
    """Each feed has brought new rows lately, and each database source has been read."""
    faults = []
    with folder.reading():
        inputs = Inputs(folder)
        news_us = {kind: inputs.last_news_us(kind) for kind in settings.max_quiet_hours}
    for kind, hours in settings.max_quiet_hours.items():
        if last_day := inputs.last_day(kind):
            # A roster may be sent weeks ahead. Old rows are no sign of life, however lately they came.
            is_planned = kind == "workers" and any(
                day >= _today(inputs.timezone) for day in inputs.days(kind)
            )
            ends_us = day_span_us(min(last_day, _today(inputs.timezone)), inputs.timezone or "UTC")[1]
            if not is_planned and now_us() - min(news_us[kind], ends_us) > hours * HOUR_US:
                faults.append(f"There have been no new {kind} for over {hours:g} h.")
    entry = _latest_entry(folder) if settings.sources else None
    for name in settings.sources:
        cursor = SourceCursor.load(folder, name, with_seen=False)
        if not (cursor and cursor.question):
            faults.append(f"Source {name} has never been read.")
            continue
        age_us, has_missed_two = now_us() - cursor.known_us, entry and cursor.known_us < entry.start_us
        if has_missed_two or age_us > _longest_pause_us(settings):
            faults.append(f"Source {name} was last read {_span(age_us)} ago.")
    return Finding(not faults, " ".join(faults) or "No feed has gone quiet.")


def _delivery(folder: Folder, settings: Settings) -> Finding:
    """The webhook takes what it is sent, and no event has waited long for it."""
    if not settings.webhook_url:
        return Finding(True, "There is no webhook.")
    if not (cursor := WebhookCursor.load(folder)):
        return Finding(True, "The webhook starts with the next decision.")
    findings = [_waiting(folder, settings, cursor)]
    # Only a message that gets through ends an outage: the offers that wait may just lapse.
    if outage := cursor.outage_at(settings.webhook_url):
        age_us = now_us() - outage.since_us
        is_brief = outage.tries < _OUTAGE_TRIES and age_us < _OUTAGE_US and not outage.is_gone
        findings.append(Finding(is_brief, f"Posts have failed for {_span(age_us)}. {outage.cause}"))
    if refused := refused_events(cursor):
        findings.append(Finding(False, refused))
    return Finding(all(each.passed for each in findings), " ".join(each.detail for each in findings))


def _waiting(folder: Folder, settings: Settings, cursor: WebhookCursor) -> Finding:
    with reading_ledger(folder) as ledger:
        if not (waiting := events_after(ledger, cursor.done)):
            return Finding(True, "No event is waiting.")
        newest = ledger.newest_entry()
        since_us = [*commit_times_us(ledger, waiting).values(), newest and newest.decided_us]
    age_us = now_us() - min(filter(None, [*since_us, cursor.behind_since_us, now_us()]))
    # A receiver that is slower than offers last loses them all.
    limit_minutes = min(settings.max_delivery_lag_minutes, settings.offer_timeout_minutes or inf)
    return Finding(
        age_us <= limit_minutes * MINUTE_US,
        f"The events after {cursor.done} have waited for {_span(age_us)}.",
    )


def _model(folder: Folder, settings: Settings) -> Finding:
    """The last decision had a recent model."""
    if not (entry := _latest_entry(folder)):
        return Finding(True, "No model has been used yet.")
    if not entry.model_day:
        return Finding(False, "The last decision had no model.")
    age_days = (_today(Catalog.load(folder).timezone) - date.fromisoformat(entry.model_day)).days
    return Finding(
        age_days <= settings.max_model_age_days,
        f"The last decision used the model of {entry.model_day}, which is {counted(age_days, 'day')} old.",
    )


CHECKS: Mapping[str, Callable[[Folder, Settings], Finding]] = {
    "decisions": _decisions,
    "feeds": _feeds,
    "delivery": _delivery,
    "model": _model,
}


def _latest_entry(folder: Folder) -> Entry | None:
    with reading_ledger(folder) as ledger:
        return ledger.last_entry()


def _longest_pause_us(settings: Settings) -> float:
    """After this long, the next decision can no longer be made."""
    return settings.instance_minutes * MINUTE_US + settings.max_dispatch_delay_s * 1e6


def _today(timezone: str | None) -> date:
    return local_time(now_us(), timezone or "UTC").date()


def _span(length_us: int) -> str:
    if length_us < MINUTE_US:
        return f"{length_us / 1e6:.0f} s"
    return f"{length_us / MINUTE_US:.0f} min" if length_us < 2 * HOUR_US else f"{length_us / HOUR_US:,.0f} h"
