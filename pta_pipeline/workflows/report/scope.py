"""Chooses what a report compares, and on which days."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from pta_pipeline.base.plural import counted
from pta_pipeline.errors import PtaError, UsageError
from pta_pipeline.report.wording import period
from pta_pipeline.stages.sources import Sources
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger import reading_ledger
from pta_pipeline.store.scenarios import registered
from pta_pipeline.workflows.report.subjects import Dispatched, Replayed, Subject


@dataclass(frozen=True)
class Scope:
    subjects: Sequence[Subject]
    days: Sequence[date]
    # What was left out, and why.
    notes: list[str]


def report_scope(
    folder: Folder, names: Sequence[str], of_ledger: bool, first: date | None, last: date | None
) -> Scope:
    """With nothing named: every scenario that can be compared, else the ledger."""
    if first and last and last < first:
        raise UsageError(f"--from {first} is after --to {last}.")
    sources, is_chosen = Sources(folder), bool(names or of_ledger)
    sources.require_data()
    subjects: list[Subject] = [
        Replayed(folder, name) for name in (dict.fromkeys(names) if is_chosen else registered(folder))
    ]
    stored = {
        each: [day for day in each.days() if (first or day) <= day <= (last or day)] for each in subjects
    }
    with reading_ledger(folder) as ledger:
        has_ledger = ledger.span_us() is not None
    if of_ledger or (has_ledger and not is_chosen and not any(stored.values())):
        dispatched = Dispatched(folder, sources.timezone, first, last)
        if not names:
            return Scope([dispatched], dispatched.days(), dispatched.notes())
        stored[dispatched] = dispatched.days()
    if not stored:
        raise PtaError("There is nothing to report yet. Start with `pta run` or `pta dispatch`.")

    usable = {each: set(filter(each.is_comparable, days)) for each, days in stored.items()}
    lapses = [_lapse(each, sorted(set(stored[each]) - usable[each])) for each in stored]
    kept = list(usable)
    if not is_chosen and any(usable.values()):
        # The latest of the days that the most scenarios have.
        counts = Counter(day for days in usable.values() for day in days)
        anchor = max(counts, key=lambda day: (counts[day], day))
        kept = [each for each in usable if anchor in usable[each]]
    shared = sorted(set.intersection(*(usable[each] for each in kept)))
    if not shared:
        if any(lapses):
            raise PtaError(next(filter(None, lapses)))
        spans = "; ".join(f"{each.name}: {period(each.days()) if each.days() else 'none'}" for each in kept)
        where = " in that period" if first or last else ""
        raise UsageError(f"No day{where} has been run by all of these ({spans}). Use `pta run` to add some.")
    notes = [lapse for lapse in lapses if lapse][:3]
    if has_ledger and not is_chosen:
        notes.append("These are replays. `pta report --ledger` shows what was really dispatched.")
    if apart := [each.name for each in usable if each not in kept]:
        notes.append(f"Left out, as they lack these days: {', '.join(apart)}. --scenario chooses others.")
    if any(len(usable[each]) > len(shared) for each in kept):
        fewest = min(kept, key=lambda each: len(usable[each]))
        notes.append(
            f"Policies are compared only on the {counted(len(shared), 'day')} that they all have. "
            f"{fewest.name} has the fewest."
        )
    return Scope(kept, shared, notes)


def _lapse(subject: Subject, days: Sequence[date]) -> str:
    if not days:
        return ""
    which = f"{counted(len(days), 'day')} ({period(days)})"
    if isinstance(subject, Dispatched):
        return f"The ledger covers only part of {which}, which cannot be compared with a whole day's replay."
    return (
        f"{subject.name} is stale or damaged on {which}, which cannot be reported. "
        f"Run `pta run --from {days[0]} --to {days[-1]} --scenario {subject.name}`."
    )
