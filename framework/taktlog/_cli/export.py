"""`taktlog export`."""

from pathlib import Path
from typing import Annotated

import typer

import taktlog


def export(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="The store's folder.")],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="FILE.csv, .jsonl or .parquet; text also as .gz or .zst.",
        ),
    ],
    more_variables: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="NAME")] = None,
    series: Annotated[
        str | None, typer.Option(metavar="NAME", help="Needed if the store has several.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="The first time: ISO 8601, or nanoseconds."),
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="The time to stop before.")
    ] = None,
    variables: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME...", help="One or more names, or patterns with *."),
    ] = None,
    raw: Annotated[
        bool, typer.Option("--raw", help="CSV: put no ' before text that looks like a formula.")
    ] = False,
    decimal_comma: Annotated[
        bool, typer.Option("--decimal-comma", help="CSV: for Excel in a decimal-comma country.")
    ] = False,
) -> None:
    """Write a series to a CSV, JSON Lines or Parquet file."""
    from taktlog._formats import exporting
    from taktlog.terminal import choose_series

    if more_variables and not variables:
        raise taktlog.InputError(f'unexpected "{more_variables[0]}"; put --variables before it')
    start_ns, end_ns = _time("--from", start), _time("--to", end)
    if start_ns is not None and end_ns is not None and start_ns > end_ns:
        raise taktlog.InputError(f"--from {start} is after --to {end}; swap them")
    chosen = exporting.format_for(output, raw, decimal_comma)
    patterns = [*(variables or ()), *(more_variables or ())]
    exporting.export(choose_series(store, series), output, chosen, patterns, start_ns, end_ns)


def _time(option: str, text: str | None) -> int | None:
    try:
        return None if text is None else taktlog.parse_time(text)
    except taktlog.InputError as error:
        raise taktlog.InputError(f"{option}: {error}") from None
