"""`pta demo`."""

from dataclasses import replace

import typer

from pta_pipeline.cli import options

_TIMEZONE = "America/Chicago"
_FILE_NAME = "synthetic-city.csv"
_FIRST_DAY, _LAST_DAY = "2024-05-02", "2024-05-06"
_SYNTHETIC = "This city is synthetic, with planted habits. Its figures say nothing of any real one."
_POLICIES = (
    ("hctd", "mcta"),
    ("hctd", "nearest"),
    ("hctd", "pta"),
    ("hctd", "spta"),
    ("hctd", "tpta"),
    ("blend", "pta"),
    ("blend", "selective"),
    # It knows which offers will succeed, so it need not try reserves on earlier days.
    ("oracle", "selective", "reserve=0"),
)


def demo(context: typer.Context, workspace: options.WorkspaceOption = None) -> None:
    """Compare the algorithms on a synthetic city.

    \b
    Example: pta demo -w pta-demo
    """
    from pta_pipeline.base.clock import as_day
    from pta_pipeline.cli.commands.report import publish_report
    from pta_pipeline.cli.scenario_runs import chosen_scenario, replay
    from pta_pipeline.errors import UsageError
    from pta_pipeline.store.inputs.snapshot import Inputs
    from pta_pipeline.synthetic.city import synthetic_checkins
    from pta_pipeline.workflows.ingest import IngestOptions, ingest_files
    from pta_pipeline.workflows.report.gather import gather_report

    folder = options.open_folder(context, workspace)
    with folder.reading():
        files = Inputs(folder).sources()["file"]
    if not files.str.ends_with(_FILE_NAME).all():
        raise UsageError(
            f"{folder.root} holds your own data. Give the demo another folder: pta demo -w pta-demo"
        )
    checkins = synthetic_checkins(timezone=_TIMEZONE)
    with folder.scratch() as scratch:
        checkins.write_csv(scratch / _FILE_NAME)
        ingest_files(folder, [scratch / _FILE_NAME], IngestOptions(timezone=_TIMEZONE))
    options.note(f"Ingested a synthetic city of {len(checkins):,} check-ins.")
    scenarios = [chosen_scenario(folder, model, algorithm, more) for model, algorithm, *more in _POLICIES]
    for scenario in scenarios:
        replay(folder, scenario, _FIRST_DAY, _LAST_DAY)
    days = as_day(_FIRST_DAY), as_day(_LAST_DAY)
    content = gather_report(folder, [scenario.name for scenario in scenarios], False, *days)
    publish_report(folder, replace(content, notes=[_SYNTHETIC, *content.notes]))
