"""Finds the decisions that a question to `pta explain` is about."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date

import polars as pl

from pta_pipeline.base.clock import Instance, as_day, as_moment_us, day_span_us, local_time
from pta_pipeline.base.database import literal
from pta_pipeline.base.ids import stored_id
from pta_pipeline.base.plural import counted
from pta_pipeline.base.shipped import statement
from pta_pipeline.errors import PtaError, UsageError
from pta_pipeline.market.explanations import Paragraph, task_story, worker_story
from pta_pipeline.market.reasons import REASONS, PastDecision, task_fates
from pta_pipeline.stages.replay import simulates
from pta_pipeline.stages.scenario import scenario_as_run
from pta_pipeline.stages.sources import Sources
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger import reading_ledger
from pta_pipeline.store.scenarios import registered
from pta_pipeline.store.views import query
from pta_pipeline.workflows.past_decisions import dispatched_decisions, replayed_decisions


def explain(
    folder: Folder, worker_id: str | None, task_id: str | None, at: str | None, scenario_name: str | None
) -> list[Paragraph]:
    """About the ledger, unless a scenario is named or nothing was dispatched. `at` is a day or a time."""
    if worker_id is None and task_id is None:
        raise UsageError("Say what to explain: --worker ID, --task ID, or both.")
    worker_id, task_id = (None if typed is None else stored_id(typed) for typed in (worker_id, task_id))
    with folder.reading():
        sources = Sources(folder)
        sources.require_data()
    timezone = sources.timezone
    with reading_ledger(folder) as ledger:
        of_ledger = scenario_name is None and ledger.span_us() is not None
    if not of_ledger and not registered(folder):
        raise PtaError("Nothing has been decided yet. Start with `pta run` or `pta dispatch`.")
    scenario = None if of_ledger else scenario_as_run(folder, scenario_name)
    decided = (
        f"SELECT instance_start FROM metrics WHERE scenario = {literal(scenario.name)}"
        if scenario
        else "SELECT instance_start FROM dispatch_instances"
    )
    from_us, until_us = _period(at, timezone) if at else (0, 2**62)
    if task_id is not None:
        task_id, days = _find_task(folder, task_id, decided, from_us, until_us)
    else:
        days = list(_days_of(folder, "worker_days", worker_id or "", decided, from_us, until_us)["day"][-1:])
    if at and worker_id is not None:
        days = [local_time(from_us, timezone).date()]

    def wanted(instance: Instance) -> bool:
        return instance.start_us < until_us and from_us < instance.decision_us

    def pasts() -> Iterator[PastDecision]:
        for day in days:
            if scenario:
                yield from replayed_decisions(folder, scenario, day, wanted)
            else:
                yield from dispatched_decisions(folder, day, wanted)

    where = f"scenario {scenario.name}" if scenario else "the ledger"
    where += ", whose answers are simulated" if scenario and simulates(scenario.settings) else ""
    if worker_id is None:
        story = task_story(task_id or "", pasts())
        nothing = f"Task {task_id} was not open at any decision of {where}"
    else:
        about = (past for past in pasts() if task_id is None or task_id in past.snapshot.problem.tasks.ids)
        story = list(worker_story(worker_id, about, task_id))
        nothing = f"Worker {worker_id} was not online at any decision of {where}"
        nothing += f" while task {task_id} was open" if task_id else ""
    if not story:
        return [Paragraph(nothing + (f" at {at}." if at else "."))]
    return [Paragraph(f"From {where}."), *story]


def _period(at: str, timezone: str) -> tuple[int, int]:
    if len(at) <= len("YYYY-MM-DD"):
        return day_span_us(as_day(at), timezone)
    return as_moment_us(at, timezone), as_moment_us(at, timezone) + 1


def _days_of(folder: Folder, name: str, id_: str, decided: str, from_us: int, until_us: int) -> pl.DataFrame:
    """The decided days within the period on which the worker or task appears."""
    appears = query(folder, statement(f"explain/{name}").format(id=literal(id_), decided=decided))
    if appears.is_empty():
        what = name.removesuffix("_days")
        raise UsageError(f"There is no {what} {id_!r} in this workspace. `pta sql` can list them.")
    overlaps = (pl.col("day_end").dt.epoch("us") > from_us) & (pl.col("day_start").dt.epoch("us") < until_us)
    return appears.filter("is_decided", overlaps)


def _find_task(
    folder: Folder, given: str, decided: str, from_us: int, until_us: int
) -> tuple[str, list[date]]:
    """A venue's id stands for its task on the last such day."""
    days = _days_of(folder, "task_days", given, decided, from_us, until_us)
    task_id = days["task_id"][-1] if len(days) else given
    return task_id, days.filter(pl.col("task_id") == task_id)["day"].to_list()


def why_nothing(pasts: Iterable[PastDecision]) -> str:
    """For decisions that made no offer at all."""
    fates = Counter(task_fates(pasts).values())
    if not fates:
        return "No task was open at any decision."
    (reason, count), tasks = fates.most_common(1)[0], counted(fates.total(), "task")
    return f"Of {tasks}, {count:,} got nobody for this reason: {REASONS[reason].of_task}. See `pta explain`."
