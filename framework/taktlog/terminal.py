"""For commands: progress and status on standard error, tables on standard output."""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import taktlog
from taktlog._cli.status_text import printable, status_lines

if TYPE_CHECKING:
    from rich.live import Live

__all__ = ["choose_series", "print_table", "printable", "progress", "run_with_status"]

_LOG_SECONDS = 5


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
        if time.monotonic() - logged >= _LOG_SECONDS / 2:
            logged = time.monotonic()
            share = f"{min(done / total, 1):.0%}" if total else f"{done:,.0f}"
            print(f"{printable(description)}: {share}", file=sys.stderr, flush=True)

    yield advance


class _StatusDisplay:
    def __init__(self) -> None:
        self.last: dict[str, Any] | None = None
        self._live: Live | None = None
        self._logged = -float("inf")

    def show(self, status: dict[str, Any]) -> None:
        self.last = status
        if status["state"] in ("stopped", "failed"):
            return
        if sys.stderr.isatty():
            self._draw("\n".join(status_lines(status)))
        elif time.monotonic() - self._logged >= _LOG_SECONDS:
            first, self._logged = self._logged < 0, time.monotonic()
            with contextlib.suppress(OSError):
                lines = ["recording"] if first else status_lines(status)
                print(*lines, sep="\n", file=sys.stderr, flush=True)

    def _draw(self, text: str) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        if self._live is None:
            console = Console(stderr=True)
            self._live = Live(
                console=console, auto_refresh=False, transient=True, redirect_stdout=False
            )
            self._live.start()
        self._live.update(Text(text), refresh=True)

    def close(self) -> None:
        if self._live:
            self._live.stop()
        if self.last:
            print(*status_lines(self.last), sep="\n", flush=True)


def run_with_status(
    deployment: "taktlog.Deployment",
    duration: str | None = None,
    on_status: Callable[[dict[str, Any]], None] | None = None,
) -> dict[str, Any]:
    """Run as `taktlog run` does: with a live status, and a summary at the end."""

    def show(status: dict[str, Any]) -> None:
        display.show(status)
        if on_status:
            on_status(status)

    with contextlib.closing(_StatusDisplay()) as display:
        return deployment.run(duration, show)
