"""`pta reproduce`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from pta_pipeline.cli import options


def reproduce(
    context: typer.Context,
    first: options.FirstDayOption,
    last: options.LastDayOption,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the tables, figures and report.")],
    settings: options.SetOption = None,
    verbose: options.VerboseOption = False,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Run the paper's experiments, and test its claims.

    If it is stopped, the same command carries on where it ended.

    \b
    Example: pta reproduce --from 2012-05-14 --to 2012-05-20 --out reproduction
    """
    from pta_pipeline.cli.progress import step_bar
    from pta_pipeline.cli.scenario_runs import days_with_data
    from pta_pipeline.cli.tables import print_table
    from pta_pipeline.errors import UsageError
    from pta_pipeline.evaluation.paper.sweeps import EXPERIMENTS
    from pta_pipeline.report.paper.files import claims_table, claims_tally
    from pta_pipeline.stages.engine import open_pipeline
    from pta_pipeline.stages.scenario import parse_overrides
    from pta_pipeline.workflows.reproduce import open_reproduction, paper_scenario

    folder, out = options.open_folder(context, workspace), out.expanduser().resolve()
    scenario = paper_scenario(folder, parse_overrides(settings or ()))
    with open_pipeline(folder, scenario, stores=False) as pipeline:
        days = days_with_data(pipeline, first, last)
        busy_days = len(set(days) & set(pipeline.sources.inputs.days("checkins")))
    existing = next(path for path in (out, *out.parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise UsageError(f"--out: {existing} is not a folder that you can write to.")

    from pta_pipeline.orchestration.launch import materialize_reproduction

    with step_bar(len(EXPERIMENTS) * busy_days) as advance:
        materialize_reproduction(folder, scenario, days[0], days[-1], out, advance, verbose)
    with open_reproduction(folder, scenario, days[0], days[-1]) as reproduction:
        claims = reproduction.claims()
    print_table(claims_table(claims).select("claim", "change", "verdict"))
    options.note(claims_tally(claims))
    options.console().print(f"Report: {out / 'report.html'}")
