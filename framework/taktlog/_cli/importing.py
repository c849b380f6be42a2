"""`taktlog import`."""

from pathlib import Path
from typing import Annotated

import typer

import taktlog


def import_files(
    files: list[Path],
    into: Annotated[Path, typer.Option()],
    series: Annotated[str, typer.Option()],
    period: str = "1s",
    start: str = "0",
    tolerance: list[str] | None = None,
) -> None:
    """Append CSV, JSON Lines or Parquet files to a series."""
    import numpy as np

    from taktlog._units import parse_tolerance
    from taktlog.tables import Table

    period_ns, start_ns = taktlog.parse_duration(period), taktlog.parse_time(start)
    with taktlog.SeriesWriter(into, series, atomic=True) as writer:
        for file in files:
            for batch in Table(file).batches():
                names = [name for name in batch.schema.names if name != "time"]
                schema = taktlog.Schema(batch.schema.select(names).variables, period_ns)
                schema = schema.with_tolerances(dict(map(parse_tolerance, tolerance or [])))
                index = writer.next_index + np.arange(len(batch))
                time_ns = start_ns + index * period_ns
                if "time" in batch.schema:
                    time_ns = start_ns + np.rint(batch["time"] * 1e9).astype(np.int64)
                columns = {name: batch[name] for name in names}
                writer.append(taktlog.Batch.of(schema, columns, time_ns=time_ns, index=index))
