"""`pta run`."""

from typing import Annotated

import typer

from pta_pipeline.cli import options

_DAYS_LISTED = 14


def run(
    context: typer.Context,
    first: options.FirstDayOption,
    last: options.LastDayOption,
    model: options.ModelOption = None,
    algorithm: options.AlgorithmOption = None,
    scenario: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A name for these settings. Default: <model>-<algorithm>."),
    ] = None,
    settings: options.SetOption = None,
    verbose: options.VerboseOption = False,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Replay whole days: what would this policy have done?

    Makes whatever is missing or stale, reuses the rest, and leaves the ledger alone.

    \b
    Example: pta run --from 2012-05-14 --to 2012-05-20 --model hctd --algorithm pta
    """
    from pta_pipeline.base.database import literal
    from pta_pipeline.base.shipped import statement
    from pta_pipeline.cli.scenario_runs import chosen_scenario, replay
    from pta_pipeline.cli.tables import print_table
    from pta_pipeline.preferences.registry import model_spec
    from pta_pipeline.store.views import query
    from pta_pipeline.workflows.explain import why_nothing
    from pta_pipeline.workflows.past_decisions import replayed_decisions

    folder = options.open_folder(context, workspace)
    chosen = chosen_scenario(folder, model, algorithm, settings, scenario)
    days = replay(folder, chosen, first, last, verbose)
    names = {"scenario": literal(chosen.name), "first": literal(str(days[0])), "last": literal(str(days[-1]))}
    totals = query(folder, statement("run_totals").format(**names))
    totals = totals if totals["foreseen"].count() else totals.drop("foreseen")
    print_table(totals.head(1) if len(days) == 1 else totals if len(days) <= _DAYS_LISTED else totals.tail(1))
    if not totals["assignments"][-1]:
        busiest = query(folder, statement("busiest_day").format(**names))["day"][0]
        options.note(
            f"Nothing was assigned. {busiest}: {why_nothing(replayed_decisions(folder, chosen, busiest))}"
        )
    if "foreseen" in totals:
        options.note(
            "Most successes are the check-in that put the worker online. Foreseen are those in the hour "
            "after."
        )
    if chosen.settings.answers == "simulated" and not totals["scenario"][0].endswith("(simulated)"):
        options.note("answers = simulated is for replays of feeds, and did nothing here.")
    if model_spec(chosen.settings.model).sees_the_day:
        options.note(f"{chosen.settings.model} is told the day's truth: it is a ceiling, not a policy.")
