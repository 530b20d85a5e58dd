"""What the commands that run the pipeline share."""

from collections.abc import Sequence
from datetime import date

from pta_pipeline.base.clock import as_day, days_between
from pta_pipeline.base.plural import counted
from pta_pipeline.cli.options import note
from pta_pipeline.cli.progress import share_bar, step_bar
from pta_pipeline.errors import UsageError
from pta_pipeline.stages.engine import Pipeline, open_pipeline
from pta_pipeline.stages.plan import Batch, plan_replay
from pta_pipeline.stages.scenario import Scenario, parse_overrides, resolve_scenario
from pta_pipeline.store.folder import Folder


def chosen_scenario(
    folder: Folder,
    model: str | None,
    algorithm: str | None,
    settings: Sequence[str] | None,
    name: str | None = None,
) -> Scenario:
    named = {key: value for key, value in (("model", model), ("algorithm", algorithm)) if value is not None}
    return resolve_scenario(folder, parse_overrides(settings or ()) | named, name)


def days_with_data(pipeline: Pipeline, first_day: date | str, last_day: date | str) -> list[date]:
    """The asked days, cut to those that the market's data spans."""
    first, last = as_day(first_day), as_day(last_day)
    if last < first:
        raise UsageError(f"--from {first} is after --to {last}.")
    pipeline.sources.require_data()
    what = "feeds" if pipeline.from_feeds else "check-ins"
    span = pipeline.sources.span(*pipeline.market.kinds)
    if span is None:
        raise UsageError(
            f"There are no {what} to make a market of. Ingest check-ins, or both workers and tasks."
        )
    if last < span[0] or first > span[1]:
        raise UsageError(
            f"{first} to {last} is outside the data. Choose from the {what}' {span[0]} to {span[1]}."
        )
    if first < span[0] or last > span[1]:
        note(f"The {what} run from {span[0]} to {span[1]}; days outside that are left out.")
    return days_between(max(first, span[0]), min(last, span[1]))


def carry_out(pipeline: Pipeline, batches: Sequence[Batch], verbose: bool) -> None:
    for error in pipeline.damage.values():
        note(f"{error.path} is damaged; rebuilding it.")
    if roads := pipeline.market.roads:
        with share_bar() as pipeline.market.progress:
            roads.prepare()
    if batches:
        from pta_pipeline.orchestration.launch import materialize

        with step_bar(sum(batch.size for batch in batches)) as advance:
            materialize(pipeline.folder, pipeline.scenario, pipeline.timezone, batches, advance, verbose)


def replay(
    folder: Folder, scenario: Scenario, first: date | str, last: date | str, verbose: bool = False
) -> list[date]:
    """Bring the scenario's days up to date through Dagster. Returns the days."""
    with open_pipeline(folder, scenario) as pipeline:
        days = days_with_data(pipeline, first, last)
        batches = plan_replay(pipeline, days)
        before = pipeline.register()
        if before and before.variants["metrics"] != pipeline.variant("metrics"):
            note(f"{scenario.name} no longer shows the rows of its earlier settings. --scenario keeps both.")
    carry_out(pipeline, batches, verbose)
    made = sum(batch.size for batch in batches)
    note(f"{scenario.name}: " + (f"made {counted(made, 'partition')}." if made else "everything is current."))
    warn_of_missing_categories(folder, scenario, days)
    return days


def warn_of_missing_categories(folder: Folder, scenario: Scenario, days: Sequence[date]) -> None:
    with open_pipeline(folder, scenario, stores=False) as pipeline:
        records = [(day, pipeline.derived.record(pipeline.key("preference_model", day))) for day in days]
    fits = [
        (record.facts["left_out"], record.facts["history_rows"], day)
        for day, record in records
        if record and record.facts
    ]
    if any(record and record.facts.get("calibrated") is False for _, record in records):
        note(
            "acceptance has too few yeses and noes to be calibrated: its numbers rank workers, and are "
            "no chances."
        )
    left_out, used, day = max(fits, default=(0, 0, None))
    if left_out:
        share = f"{left_out:,} of {left_out + used:,} check-ins" if used else f"all {left_out:,} check-ins"
        effect = "" if used else " No preferences were learned."
        note(
            f"The fit for {day} left out {share}, which have no category.{effect} "
            "Add them with `pta ingest --venues FILE`."
        )
