"""The work of `pta dispatch`, and what it says."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from pta_pipeline.base.clock import Instance, as_moment_us, local_time, now_us
from pta_pipeline.base.plural import counted
from pta_pipeline.cli.options import console, note
from pta_pipeline.cli.scenario_runs import carry_out, days_with_data, warn_of_missing_categories
from pta_pipeline.errors import UsageError
from pta_pipeline.market.offers.offer import Offer
from pta_pipeline.stages.engine import Pipeline
from pta_pipeline.stages.plan import plan_models
from pta_pipeline.stages.scenario import Scenario
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.inputs.catalog import Catalog
from pta_pipeline.store.ledger import reading_ledger, writing_ledger
from pta_pipeline.workflows.dispatch import decide
from pta_pipeline.workflows.dispatch.cycle import Log, dispatch


def start_new_ledger(folder: Folder) -> None:
    if folder.ledger_file.exists():
        raise UsageError(
            f"--new-ledger: {folder.ledger_file} exists. If it is past saving, move it away first."
        )
    with writing_ledger(folder, anew=True):
        note("Started a new ledger. Tasks that are still open may be offered again.")


def dispatch_range(
    folder: Folder, scenario: Scenario, first: str, last: str, redo: bool, verbose: bool
) -> None:
    chosen: list[Instance] = []

    def choose(pipeline: Pipeline) -> list[Instance]:
        chosen.extend(_prepared(pipeline, first, last, redo, verbose))
        return chosen

    log = Log(note, lambda warning: note(f"Warning: {warning}"))
    result, delivery = dispatch(folder, scenario, choose, log, redo=redo)
    if chosen:
        from pta_pipeline.orchestration.launch import record_dispatches

        timezone = Catalog.load(folder).timezone or "UTC"
        record_dispatches(folder, scenario, timezone, chosen, result, verbose)
        _report(result, timezone)
    if summary := delivery.summary():
        console().print(summary)


def _prepared(pipeline: Pipeline, first: str, last: str, redo: bool, verbose: bool) -> list[Instance]:
    """The instances to decide, with their models fitted."""
    asked = _due_instances(pipeline, first, last)
    decide.require_dispatchable(pipeline, asked)
    with reading_ledger(pipeline.folder) as ledger:
        replaced = decide.replaced_by_redo(pipeline, ledger, asked) if redo else []
        due = decide.redone_instances(pipeline, asked, replaced) if redo else decide.undecided(ledger, asked)
        span_us = ledger.span_us()
    if kept := len(asked) - len(due) if not redo else 0:
        note(f"Kept {counted(kept, 'instance')} already dispatched. To decide again, add --redo.")
    if not due:
        return []
    if not redo and pipeline.from_feeds and span_us and span_us[1] > due[0].start_us:
        note("Later instances are already dispatched, so the workers and places that they use are held back.")
    days = sorted({instance.day for instance in due})
    batches = plan_models(pipeline, days)
    # Dispatch tries a failed fit once more, then falls back to an older model and says why.
    with suppress(Exception):
        carry_out(pipeline, batches, verbose)
    warn_of_missing_categories(pipeline.folder, pipeline.scenario, days)
    return asked if redo else due


def _due_instances(pipeline: Pipeline, first: str, last: str) -> list[Instance]:
    timezone = pipeline.timezone
    from_us, until_us = as_moment_us(first, timezone), as_moment_us(last, timezone)
    if until_us <= from_us:
        raise UsageError(f"--to {last} must be after --from {first}: the range does not include its end.")
    days = days_with_data(
        pipeline, *(local_time(at_us, timezone).date() for at_us in (from_us, until_us - 1))
    )
    asked = [each for day in days for each in pipeline.instances(day) if from_us <= each.start_us < until_us]
    if not asked:
        raise UsageError(
            f"No instance starts in that range. One starts every {pipeline.settings.instance_minutes} min."
        )
    due = [instance for instance in asked if instance.decision_us <= now_us()]
    if due and len(due) < len(asked):
        note(f"Left out {counted(len(asked) - len(due), 'instance')} whose decision is not yet due.")
    return due or asked


def _report(result: decide.Dispatched, timezone: str) -> None:
    say = console().print
    if entries := result.withdrawn_entries:
        first, last = (local_time(entry.start_us, timezone) for entry in (entries[0], entries[-1]))
        changed = len(_pairs(result.withdrawn_offers) - _pairs(result.offers))
        say(
            f"Replaced {counted(len(result.withdrawn_offers), 'offer')} "
            f"in {counted(len(entries), 'instance')}, {first:%F %R} to {last:%F %R}; "
            f"{changed:,} came out differently. The view withdrawn_dispatches keeps the old rows."
        )
    if how := Counter(reason.replace("_", " ") for event, reason in result.told if event == "revoked"):
        say(
            f"Revoked {counted(how.total(), 'offer')}: {', '.join(f'{n:,} {why}' for why, n in how.items())}."
        )
    for reason, count in Counter(reason for event, reason in result.told if event == "offered").items():
        say(f"{reason.capitalize()} {counted(count, 'offer')}.")
    tasks, workers = ({getattr(offer, name) for offer in result.offers} for name in ("task_id", "worker_id"))
    say(
        f"Dispatched {counted(len(result.offers), 'offer')} of {counted(len(tasks), 'task')} "
        f"to {counted(len(workers), 'worker')} in {counted(len(result.entries), 'instance')}."
    )


def _pairs(offers: Sequence[Offer]) -> set[tuple[int, str, str]]:
    return {(offer.start_us, offer.worker_id, offer.task_id) for offer in offers}
