"""`pta status`."""

import json
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pta_pipeline.cli import options
from pta_pipeline.errors import PtaError

if TYPE_CHECKING:
    from pta_pipeline.store.folder import Folder
    from pta_pipeline.workflows.status import Status


class Format(StrEnum):
    table = "table"
    json = "json"


def status(
    context: typer.Context,
    check: Annotated[
        bool,
        typer.Option("--check", help="Only check decisions, feeds, delivery and model. Exit 1 if one fails."),
    ] = False,
    output: Annotated[Format, typer.Option("--format", help="How to print it.")] = Format.table,
    workspace: options.WorkspaceOption = None,
) -> None:
    """Show what is stored, and what is stale or damaged.

    \b
    Example: pta status --check --format json
    """
    folder = options.open_folder(context, workspace)
    if check:
        _check(folder, output)
        return
    from pta_pipeline.workflows.status import status as status_of

    found = status_of(folder)
    if output == Format.json:
        tables = {name: getattr(found, name).to_dicts() for name in ("inputs", "files", "scenarios")}
        facts = {"timezone": found.timezone, **tables, "ledger": found.ledger, "faults": found.faults}
        _print_json(folder, facts | _health(folder))
    else:
        _print_tables(folder, found)
    if found.faults:
        raise PtaError("\n".join(found.faults))


def _check(folder: "Folder", output: Format) -> None:
    # A monitor that names the wrong folder must not stay green.
    if not (folder.inputs.exists() or folder.settings_file.exists()):
        raise PtaError(f"{folder.root} is not a workspace. Name one with -w.")
    facts = _health(folder)
    if output == Format.json:
        _print_json(folder, facts)
    else:
        for name, finding in facts["checks"].items():
            verdict = "ok" if finding["passed"] else "FAILED"
            print(f"{name:<10} {verdict:<7} {options.printable(finding['detail'])}")
    if not facts["healthy"]:
        raise typer.Exit(1)


def _health(folder: "Folder") -> dict[str, Any]:
    from pta_pipeline.workflows.platform.health import health

    findings = health(folder)
    return {
        "healthy": all(finding.passed for finding in findings.values()),
        "checks": {name: finding._asdict() for name, finding in findings.items()},
    }


def _print_json(folder: "Folder", facts: dict[str, Any]) -> None:
    print(json.dumps({"workspace": str(folder.root), **facts}, indent=1, default=lambda day: day.isoformat()))


def _print_tables(folder: "Folder", found: "Status") -> None:
    from pta_pipeline.cli.tables import print_table

    say, files = options.console().print, found.files
    if found.file_count > len(files):
        files = files.rename({"file": f"file (the last {len(files)} of {found.file_count:,})"})
    say(f"Workspace: {folder.root}" + (f" ({found.timezone})" if found.timezone else ""))
    for table, advice in (
        (found.inputs, "No data yet. Start with `pta ingest FILE --timezone ZONE`, or `pta demo`."),
        (files, None),
        (found.scenarios, "No scenario has been run."),
    ):
        if len(table):
            say()
            print_table(table)
        elif advice:
            say(f"\n{advice}")
    say(f"\nLedger: {found.ledger}.")
