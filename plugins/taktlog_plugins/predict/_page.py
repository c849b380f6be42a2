"""The viewer's page of predictions. It reads only stored series, so it works on any copy."""

from pathlib import Path
from typing import Any

import numpy as np

import taktlog
from taktlog.pages import Page, Request
from taktlog_plugins.predict._history import column
from taktlog_plugins.predict._settings import Question
from taktlog_plugins.predict._variables import COMMON, POINTS

_SCANNED = 10_000
_LISTED = 50
_MOST_RECORDS = 200_000
_DRAWN = 2000


def predictions(request: Request) -> dict[str, Any]:
    """For each series of predictions, its newest index and the latest starts of warnings."""
    found = []
    for name, series in request.store.items():
        end = series.marks().visible
        newest = series.schema(first_index=end - 1)
        if all(variable.name in newest for variable in COMMON):
            batch = series.read(["warning", "note"], first_index=max(end - _SCANNED, 0))
            starts = np.flatnonzero(np.diff(batch.values["warning"].astype(int), prepend=0) > 0)
            warnings = list(batch.take(starts[-_LISTED:]).records())[::-1]
            found.append({"series": name, "index": end - 1, "warnings": warnings})
    return {"predictors": found}


def prediction(request: Request) -> dict[str, Any]:
    """One prediction, beside what the variables did before and after it."""
    series, index = request.series(), request.integer("index")
    batch = series.read(first_index=index, end_index=index + 1)
    if (record := next(batch.records(), None)) is None:
        return {"prediction": None, "signals": []}
    if not all(variable.name in record for variable in COMMON):
        raise taktlog.InputError(f'series "{series.name}" holds no predictions')
    raw = next((s for s in request.store.values() if str(s.uuid) == record["raw_uuid"]), None)
    names = [name.removesuffix(".path") for name in record if name.endswith(".path")]
    return {
        "prediction": {key: record[key] for key in ("index", "time_ns", *(v.name for v in COMMON))},
        "path_ms": np.linspace(0, record["horizon_ns"] / 1e6, POINTS + 1)[1:],
        "signals": [
            {"name": name, "unit": batch.schema[f"{name}.path"].unit}
            | {part: record[f"{name}.{part}"] for part in ("path", "min_limit", "max_limit")}
            | _actual(raw, name, record)
            for name in names
        ],
    }


def _actual(raw: taktlog.Series | None, name: str, record: dict[str, Any]) -> dict[str, Any]:
    now_ns = record["time_ns"]
    nothing: dict[str, Any] = {"ms": [], "values": []}
    query: Any = {
        "start_ns": now_ns - record["window_ns"],
        "end_ns": now_ns + record["horizon_ns"] + 1,
        "first_index": record["end_index"] - _MOST_RECORDS,
        "end_index": record["end_index"] + _MOST_RECORDS,
    }
    if raw is None:
        return nothing
    try:
        signal = Question(variables=(name,)).signals(raw.schema(**query))[0]
    except taktlog.InputError:  # retention has removed the records
        return nothing
    batch = raw.read([signal.variable], **query)
    drawn = slice(None, None, 1 + len(batch) // _DRAWN)
    return {"ms": (batch.time_ns[drawn] - now_ns) / 1e6, "values": column(batch, signal)[drawn]}


PAGE = Page(
    name="predict",
    title="Anomalies",
    order=21,
    static=Path(__file__).parent / "static",
    get={"predictions": predictions, "prediction": prediction},
)
