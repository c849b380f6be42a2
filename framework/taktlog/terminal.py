"""For commands: progress and status on standard error, tables on standard output."""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import taktlog
from taktlog._cli.display import StatusDisplay
from taktlog._cli.status_text import printable

__all__ = ["choose_series", "print_table", "printable", "progress", "run_with_status"]

_LOG_SECONDS = 2.5


def choose_series(store: str | os.PathLike[str], name: str | None) -> "taktlog.Series":
    """The series that `--series` names; without a name, the store's only one."""
    opened = taktlog.open(store)
    if name is None and len(opened) > 1:
        raise taktlog.InputError(f"{store}: add --series; {taktlog.suggest('', opened, 'series')}")
    return opened[next(iter(opened)) if name is None else name]


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Aligned columns: the first to the left, the others to the right."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *others in cells:
        print(first.ljust(widths[0]), *map(str.rjust, others, widths[1:]), sep="  ")


@contextlib.contextmanager
def progress(description: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Gives `advance(amount)`. Shows a bar on a terminal, else a line every few seconds."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(printable(description)), total=total)
            yield lambda amount: bar.advance(task, amount)
        return
    done, logged = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, logged
        done += amount
        if time.monotonic() - logged >= _LOG_SECONDS:
            logged = time.monotonic()
            share = f"{min(done / total, 1):.0%}" if total else f"{done:,.0f}"
            print(f"{printable(description)}: {share}", file=sys.stderr, flush=True)

    yield advance


def run_with_status(
    deployment: "taktlog.Deployment",
    duration: str | None = None,
    on_status: Callable[[dict[str, Any]], None] | None = None,
) -> dict[str, Any]:
    """Run as `taktlog run` does: with a live status, and a summary at the end.

    `on_status` is called from the display's thread, so it may print.
    """
    try:
        taktlog.parse_duration("0s" if duration is None else duration)
    except taktlog.InputError as error:
        raise taktlog.InputError(f"--for: {error}") from None
    display = StatusDisplay(on_status)
    with display.running():
        return deployment.run(duration, display.show)
