"""What the demo recorded, in words and two small plots."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import taktlog
from taktlog import formats

_PLOT_COLUMNS, _PLOT_ROWS = 76, 7  # a column for each cycle
_SPECTRUM_RECORDS = 4000
_EXPORT_RECORDS = 120_000  # a minute


def describe(folder: Path, starts: Mapping[str, int], status: dict[str, Any]) -> Iterator[str]:
    """`starts` gives each series' first index of this run."""
    store = taktlog.open(folder / "store")
    # A spectrum of less than a few periods would show a frequency that is not there.
    enough = status["series"]["raw"]["records"] >= _SPECTRUM_RECORDS // 2
    for name in ("raw", "polled") if enough else ():
        yield from _vibration(store[name], starts.get(name, 0))
    yield ""
    yield from _verdicts(store, starts)
    if captures := status["exporters"]["capture:recent"]["counters"].get("captures"):
        faults = "the fault" if captures == 1 else f"{captures} faults"
        yield f"Captured the records around {faults} in {folder / 'captures'}"
    yield _export(store["raw"], folder / "raw.csv")
    yield f"Look at it all with: taktlog view {store.path}"


def _vibration(series: taktlog.Series, start: int) -> Iterator[str]:
    every = series.schema().every
    batch = series.read(first_index=start, end_index=start + _SPECTRUM_RECORDS // every)
    values, interval_ns = batch["mill.vibration"], every * (batch.schema.period_ns or 0)
    hertz = np.abs(np.fft.rfft(values)).argmax() * 1e9 / (len(values) * interval_ns)
    yield f"\nThe vibration every {taktlog.format_duration(interval_ns)} shows {hertz:.0f} Hz:"
    grid = np.full((_PLOT_ROWS, _PLOT_COLUMNS), " ")
    for column, value in zip(range(0, _PLOT_COLUMNS, every), values, strict=False):
        grid[round((1 - np.clip(value, -1, 1)) / 2 * (_PLOT_ROWS - 1)), column] = "*"
    yield from (f"  |{''.join(row)}".rstrip() for row in grid)


def _verdicts(store: taktlog.Store, starts: Mapping[str, int]) -> Iterator[str]:
    name = "monitor.verdicts"
    verdicts = store[name].read(first_index=starts.get(name, 0)).records() if name in store else ()
    judged = [verdict for verdict in verdicts if verdict["abnormal"] is not None]
    abnormal = [verdict for verdict in judged if verdict["abnormal"]]
    if not judged:
        yield "The monitor was still learning; run for 10 s to see it catch a fault."
        return
    yield f"The monitor judged {len(judged)} work cycles and found {len(abnormal)} abnormal."
    for verdict in abnormal[:5]:
        yield (
            f"  part {verdict['frame']}: score {verdict['score']:.3g} against a threshold of "
            f"{verdict['threshold']:.3g}; most to blame: {verdict['blame_1']}"
        )


def _export(series: taktlog.Series, path: Path) -> str:
    marks = series.marks()
    first = max(marks.first, marks.durable - _EXPORT_RECORDS)
    with path.open("wb") as file:
        file.writelines(
            formats.find("csv").stream(series.schema(), series.batches(first_index=first))
        )
    return f"Exported the last {marks.durable - first:,} records to {path}"
