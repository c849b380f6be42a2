"""`taktlog compress`."""

from pathlib import Path
from typing import Annotated

import typer


def compress(
    store: Annotated[Path, typer.Argument(help="The store's folder. It is not changed.")],
    series: Annotated[str | None, typer.Option(help="Needed if the store has several.")] = None,
    tolerance: Annotated[
        list[str] | None,
        typer.Option(help="X or NAME=X; repeat to compare. Default: 0.1, 1 and 5 % of each range."),
    ] = None,
    variables: Annotated[list[str] | None, typer.Option(help="Names, or patterns with *.")] = None,
) -> None:
    """Try SDT-LSM tolerances on stored data, and print ratio and errors."""
    from taktlog._store import trials
    from taktlog.terminal import choose_series, print_table, progress

    chosen = choose_series(store, series)
    planned = trials.plan(chosen, variables or ["*"], tolerance or [])
    with progress("compressing", chosen.info()["records"]) as advance:
        trials.run(chosen, planned, advance)
    print_table(
        ["variable", "tolerance", "original", "stored", "CR", "AE (line)", "AE (LSM)", "max error"],
        [
            [
                trial.name,
                f"{trial.tolerance:.4g}",
                f"{trial.original:,}",
                f"{trial.stored:,}",
                f"{trial.original / trial.stored:.2f}",
                *(f"{error:.4g}" for error in (trial.line_error, trial.fit_error, trial.largest)),
            ]
            for trial in planned
            if trial.original
        ],
    )
