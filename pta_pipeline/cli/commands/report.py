"""`pta report`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pta_pipeline.cli import options

if TYPE_CHECKING:
    from pta_pipeline.report.everyday.content import Content
    from pta_pipeline.store.folder import Folder

# Characters between the columns of a printed table.
_GAP = 3


def report(
    context: typer.Context,
    scenario: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A scenario to show; repeat it. Default: all.")
    ] = None,
    ledger: Annotated[bool, typer.Option("--ledger", help="Show what was really dispatched.")] = False,
    first: Annotated[
        str | None, typer.Option("--from", metavar="DAY", help="Leave out earlier days.")
    ] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DAY", help="Leave out later days.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: reports/report.html in the workspace.")
    ] = None,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Compare the scenarios, or show the ledger.

    It writes one HTML file that works offline.

    \b
    Example: pta report --scenario hctd-pta --scenario blend-selective
    """
    from pta_pipeline.base.clock import as_day
    from pta_pipeline.errors import UsageError
    from pta_pipeline.workflows.report.gather import gather_report

    folder, out = options.open_folder(context, workspace), out and out.expanduser().resolve()
    if out and out.is_dir():
        raise UsageError(f"--out: {out} is a folder. Name a file, such as {out / 'report.html'}.")
    if out and out.exists() and out.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"--out: {out} exists and is not an HTML file. Choose another name.")
    days = (None if day is None else as_day(day) for day in (first, last))
    publish_report(folder, gather_report(folder, scenario or (), ledger, *days), out)


def publish_report(folder: "Folder", content: "Content", out: Path | None = None) -> None:
    """Write the page, and print the comparison and then the page's path."""
    import polars as pl

    from pta_pipeline.base.plural import counted
    from pta_pipeline.cli.tables import print_table
    from pta_pipeline.report.everyday.html import everyday_report
    from pta_pipeline.report.everyday.verdict import comparison_table, jobs_table, verdict
    from pta_pipeline.report.wording import period

    page = everyday_report(content)
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(page, encoding="utf-8")
    else:
        folder.write_text(out := folder.reports / "report.html", page)
    say, table = options.console().print, comparison_table(content.comparison)
    has_intervals = content.comparison.baseline and len(content.days) > 1
    say(
        f"{period(content.days)}, {counted(len(content.days), 'day')}."
        + (" In brackets: 95% intervals, from a paired bootstrap over days." if has_intervals else "")
    )
    width = sum(max(map(len, [name, *table[name]])) + _GAP for name in table.columns)
    if content.comparison.baseline and sys.stdout.isatty() and width > options.console().width:
        print_table(table.drop(table.columns[-1]))
        say()
        table = table.select(pl.nth(0, -1))
    print_table(table)
    if content.jobs:
        say()
        print_table(jobs_table(content.jobs))
    for line in (*content.notes, verdict(content.comparison, content.jobs).headline):
        say(options.printable(line))
    say(f"Report: {out}")
