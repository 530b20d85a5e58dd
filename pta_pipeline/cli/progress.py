"""Progress bars, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from pta_pipeline.cli.options import console, note, printable


@contextmanager
def share_bar() -> Iterator[Callable[[str, float], None]]:
    """Yields a function to tell what is being done, and what share of it is. Shown on a terminal only."""
    screen = console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal) as bar:
        task = bar.add_task("Starting", total=None)
        # A bar that reached its end would stop its clock.
        yield lambda step, share: bar.update(
            task, description=printable(step), completed=min(share, 0.999), total=1
        )


@contextmanager
def step_bar(total: int) -> Iterator[Callable[[str, object], None]]:
    """Yields a function to call after each step. Off a terminal, it prints a line per kind of step."""
    kinds: list[str] = []
    with share_bar() as show:

        def advance(kind: str, detail: object) -> None:
            if not console(stderr=True).is_terminal and kind not in kinds[-1:]:
                note(f"[{len(kinds) + 1}/{total}] {kind} {detail}")
            kinds.append(kind)
            show(f"{kind} {detail}", len(kinds) / total)

        yield advance
