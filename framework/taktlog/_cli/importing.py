"""`taktlog import`."""

import contextlib
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

import typer

import taktlog

if TYPE_CHECKING:
    from taktlog._tables.importer import Imported

T = TypeVar("T")
_MAX_WARNINGS = 12


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def import_files(
    files: Annotated[list[Path], typer.Argument(help="CSV or other text, JSON Lines, Parquet.")],
    into: Annotated[Path, _option("STORE", "The store's folder. It is created if needed.")],
    series: Annotated[str, _option("NAME", "The series to create or append to.")],
    period: Annotated[str | None, _option("2ms", "The time between rows.")] = None,
    start: Annotated[
        str | None, _option("TIME", "Relative times count from here. Default: the series' end.")
    ] = None,
    tolerance: Annotated[
        list[str] | None, _option("[NAME=]X", "Keep numbers to within X, by SDT-LSM. Repeatable.")
    ] = None,
    time: Annotated[
        list[str] | None,
        _option("COLUMN", "The time's column, DATE+TIME, or none. Repeat it for each channel."),
    ] = None,
    time_unit: Annotated[
        str | None, _option("UNIT", "s, ms, us, ns, min, h, 100us, filetime, ticks or excel.")
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, typer.Option(help="How to read 01/02/03.")
    ] = None,
    zone: Annotated[str | None, _option("ZONE", "Of local times: Europe/Berlin, +01:00.")] = None,
    encoding: Annotated[str | None, _option("NAME", "utf-8, cp1252, shift-jis, ...")] = None,
    separator: Annotated[str | None, _option("CHAR", "A character, tab or space.")] = None,
    decimal: Annotated[Literal[".", ","] | None, typer.Option(help="The decimal mark.")] = None,
    header: Annotated[int | None, _option("LINE", "The line of names; 0 if there is none.")] = None,
    lines: Annotated[str | None, _option("FIRST:LAST", "The lines of data.")] = None,
    type_: Annotated[
        list[str] | None,
        typer.Option("--type", metavar="[NAME=]TYPE", help="A column's type. Repeatable."),
    ] = None,
    absent: Annotated[
        list[str] | None, _option("TEXT", "A cell that means no value, as -9999. Repeatable.")
    ] = None,
    tag: Annotated[str | None, _option("COLUMN", "In a log: the tags' column, or none.")] = None,
    value: Annotated[str | None, _option("COLUMN", "In a log: the values' column.")] = None,
    skip_bad: Annotated[
        bool, typer.Option("--skip-bad", help="Leave out, and count, lines that do not fit.")
    ] = False,
) -> None:
    """Append CSV, JSON Lines or Parquet files to a series.

    The layout of each file is detected; the options from --time on override the guesses. If any
    file fails, the store stays as it was.
    """
    from taktlog._tables.importer import Import
    from taktlog._tables.options import Options
    from taktlog._units import counted, parse_tolerance

    typed = (text.rpartition("=") for text in type_ or [])
    try:
        options = Options(
            encoding=encoding,
            separator=separator,
            decimal=decimal,
            header=header,
            lines=lines,
            skip_bad=skip_bad,
            absent=tuple(absent or ()),
            type={name or "*": kind for name, _, kind in typed},
            time=tuple(time or ()),
            time_unit=time_unit,
            date_order=date_order,
            zone=zone,
            tag=tag,
            value=value,
        )
    except taktlog.SettingError as error:
        raise taktlog.InputError(f"--{error.keys[0]}: {error}") from None
    period_ns = None if period is None else _parse("--period", taktlog.parse_duration, period)
    if period_ns == 0:
        raise taktlog.InputError("--period: it must be at least 1ns")
    with _interruptible(), _progress(files) as on_progress:
        results = Import(
            store=into,
            series=series,
            options=options,
            period_ns=period_ns,
            start_ns=None if start is None else _parse("--start", taktlog.parse_time, start),
            tolerances=dict(_parse("--tolerance", parse_tolerance, t) for t in tolerance or []),
            on_progress=on_progress,
        ).run(files)
    _describe(results)
    count = sum(result.records for result in results)
    print(f'imported {counted(count, "record")} into series "{series}" of {into}')


def _parse(option: str, parse: Callable[[str], T], text: str) -> T:
    try:
        return parse(text)
    except taktlog.InputError as error:
        raise taktlog.InputError(f"{option}: {error}") from None


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """SIGTERM undoes the import, as Ctrl-C does."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        raise taktlog.TaktlogError("interrupted; nothing was imported") from None
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextlib.contextmanager
def _progress(files: list[Path]) -> Iterator[Callable[[int], None]]:
    from taktlog.terminal import progress

    shown = 0

    def move_to(position: int) -> None:
        nonlocal shown
        advance(position - shown)
        shown = position

    size_bytes = sum(file.stat().st_size for file in files if file.is_file())
    with progress("importing", size_bytes) as advance:
        yield move_to


def _describe(results: list["Imported"]) -> None:
    """A line for each file, then its warnings, but for those that an earlier file had."""
    from taktlog._units import counted
    from taktlog.terminal import printable

    said: set[str] = set()
    for result in results:
        findings = result.findings
        size = f"{counted(result.records, 'record')} of {counted(result.variables, 'variable')}"
        lines = [f"{findings.path}: {'; '.join([*findings.detected.values(), size])}"]
        warnings = [
            text
            for topic, text in findings.warnings.items()
            if text not in said or topic not in ("unit", "zone", "origin", "period", "encoding")
        ]
        said.update(warnings)
        if len(warnings) > _MAX_WARNINGS:
            warnings[_MAX_WARNINGS:] = [f"{len(warnings) - _MAX_WARNINGS} more warnings"]
        lines += [f"warning: {findings.path}: {text}" for text in warnings]
        print(*map(printable, lines), sep="\n", file=sys.stderr)
