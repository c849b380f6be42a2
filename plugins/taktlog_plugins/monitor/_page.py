"""The viewer's page of verdicts. It reads only stored series, so it works on any copy."""

import functools
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import taktlog
from taktlog.pages import Page, Request, Site
from taktlog_plugins.monitor import _variables
from taktlog_plugins.monitor._frames import where_known
from taktlog_plugins.monitor._measures import phase_name

_OVERVIEW = ["frame", "score", "threshold", "abnormal", "blame_1"]
_NEEDED = {variable.name for variable in _variables.VERDICT}
_MOST_VERDICTS = 1_000_000
_POINTS = 1500
_LISTED = 100
_NORMALS, _NORMALS_WITHIN = 5, 200
_MOST_VALUES = 4_000_000
_MOST_ELEMENTS = 4


def _holds_verdicts(series: taktlog.Series) -> bool:
    return set(series.schema(first_index=series.marks().visible - 1).names) >= _NEEDED


def _chosen(request: Request) -> taktlog.Series:
    if not _holds_verdicts(series := request.series()):
        raise taktlog.InputError(f'series "{series.name}" holds no verdicts of a monitor')
    return series


def monitors(request: Request) -> dict[str, Any]:
    """The verdict series, the one with the newest record first."""
    newest = {
        name: int(series.read(["frame"], first_index=series.marks().visible - 1).time_ns[-1])
        for name, series in request.store.items()
        if _holds_verdicts(series)
    }
    return {"series": sorted(newest, key=lambda name: -newest[name])}


def verdicts(request: Request) -> dict[str, Any]:
    """The `last` verdicts, within `from` and `to`. Of too many to draw, the highest scores."""
    series = _chosen(request)
    last = request.integer("last", 1000, 1, _MOST_VERDICTS)
    batch = series.read(
        _OVERVIEW,
        first_index=max(series.marks().visible - last, 0),
        start_ns=request.time_ns("from"),
        end_ns=request.time_ns("to"),
    )
    abnormal = np.flatnonzero(batch.values["abnormal"])
    scores = np.nan_to_num(batch.values["score"], nan=-1)
    buckets = np.array_split(np.arange(len(batch)), min(len(batch), _POINTS) or 1)
    drawn = batch.take(np.array([b[scores[b].argmax()] for b in buckets if len(b)], int))
    origin = int(batch.time_ns[0]) if len(batch) else 0
    return {
        "frames": len(batch),
        "judged": int((scores >= 0).sum()),
        "abnormal": len(abnormal),
        "origin_ns": origin,
        "points": {"index": drawn.index, "offset_ns": drawn.time_ns - origin}
        | {name: drawn.values[name] for name in ("score", "threshold", "abnormal")},
        "latest": next(batch.take(slice(-1, None)).records(), None),
        "latest_abnormal": list(batch.take(abnormal[-_LISTED:]).records())[::-1],
    }


def frame(site: Site, request: Request) -> dict[str, Any]:
    """One verdict, with the raw signals to blame beside those of the nearest normal frames."""
    series, index = _chosen(request), request.integer("index")
    around = series.read(first_index=index - _NORMALS_WITHIN, end_index=index + _NORMALS_WITHIN)
    verdict = next(around.between(index, index + 1).records(), None)
    if verdict is None:
        return {"verdict": None}
    if (found := _find_raw(site, request, verdict)) is None:
        return {"verdict": verdict, "signals": []}
    key, raw = found
    schema = raw.schema(first_index=verdict["first_index"], end_index=verdict["end_index"])
    numbers = [v.name for v in schema.variables if v.base != "STRING"]
    blamed = [verdict[f"blame_{place + 1}_variable"] for place in range(_variables.BLAMED)]
    wanted = [name for name in [request.text("variable", ""), *blamed] if name in numbers]
    names = list(dict.fromkeys(wanted or numbers[-1:]))
    fit = (around.values["raw_uuid"] == verdict["raw_uuid"]) & ~around.values["abnormal"]
    others = around.take(fit & (around.index != index))
    nearest = np.sort(np.argsort(np.abs(others.index - index), kind="stable")[:_NORMALS])
    own = _read(raw, verdict, [*names, *filter(None, [verdict["subframe"]])])
    read = [(other, _read(raw, other, names)) for other in others.take(nearest).records()]
    normal = [b for other, b in read if len(b) and b.first_index == other["first_index"]]
    return {
        "verdict": verdict,
        "raw_store": key,
        "raw_series": raw.name,
        "variables": numbers,
        "phases": _phases(own, verdict["subframe"]),
        "signals": [
            {
                "name": name if element is None else f"{name}[{element}]",
                "variable": name,
                "unit": schema[name].unit,
                "frame": _trace(own, name, element),
                "normal": [_trace(batch, name, element) for batch in normal],
            }
            for name in names
            for element in _elements(schema[name], verdict)
            if len(own)
        ],
    }


def _elements(variable: taktlog.Variable, verdict: Mapping[str, Any]) -> list[int | None]:
    if variable.count is None:
        return [None]
    blames = [verdict[f"blame_{place + 1}"] or "" for place in range(_variables.BLAMED)]
    elements = range(variable.count)
    blamed = [e for e in elements if any(b.startswith(f"{variable.name}[{e}] ") for b in blames)]
    return [*(blamed or elements[:_MOST_ELEMENTS])]


def _find_raw(
    site: Site, request: Request, verdict: Mapping[str, Any]
) -> tuple[str | None, taktlog.Series] | None:
    """The series that holds a frame's records, and the key of its store if that is a capture.

    It goes by UUID, since a copy may bear another name, and a new series the same one.
    """
    where = {"first_index": verdict["first_index"], "end_index": verdict["end_index"]}
    for key, store in itertools.chain([(None, request.store)], site.stores.items()):
        for series in store.values():
            if str(series.uuid) == verdict["raw_uuid"] and series.schema(**where).variables:
                return key, series
    return None


def _read(raw: taktlog.Series, verdict: Mapping[str, Any], names: list[str]) -> taktlog.Batch:
    first = verdict["first_index"]
    schema = raw.schema(first_index=first, end_index=verdict["end_index"]).select(names)
    width = sum(variable.count or 1 for variable in schema.variables) + 3
    end = min(verdict["end_index"], first + _MOST_VALUES // width)
    empty = taktlog.Batch.of(schema, {}, time_ns=[])
    return taktlog.Batch.concat([empty, *raw.batches(names, first_index=first, end_index=end)])


def _milliseconds(batch: taktlog.Batch) -> Any:
    return (batch.time_ns - batch.time_ns[0]) / 1e6


def _trace(batch: taktlog.Batch, name: str, element: int | None) -> dict[str, Any]:
    """Values by time since the frame began. A long frame keeps each stretch's extremes."""
    column: Any = (
        np.ma.filled(np.ma.asarray(batch[name], float), np.nan) if name in batch.schema else None
    )
    if column is None or (column.ndim == 1) != (element is None):
        return {"ms": [], "values": []}
    values, times = column if element is None else column[:, element], _milliseconds(batch)
    gaps = np.flatnonzero(np.diff(batch.index) > 1) + 1
    values, times = np.insert(values, gaps, np.nan), np.insert(times, gaps, times[gaps])
    if len(values) > _POINTS:
        starts = np.linspace(0, len(values), _POINTS // 2, endpoint=False).astype(int)
        extremes = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
        values, times = np.ravel(extremes, "F"), np.repeat(times[starts], 2)
    return {"ms": times.round(3), "values": values}


def _phases(batch: taktlog.Batch, subframe: str | None) -> list[dict[str, Any]]:
    if subframe is None or not len(known := where_known(batch, subframe)):
        return []
    values, times = known.values[subframe], (known.time_ns - batch.time_ns[0]) / 1e6
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])[:_LISTED]
    return [{"name": phase_name(values[at]), "from_ms": times[at]} for at in starts]


def page(site: Site) -> Page:
    return Page(
        name="monitor",
        title="Anomalies",
        order=20,
        static=Path(__file__).parent / "static",
        get={"monitors": monitors, "verdicts": verdicts, "frame": functools.partial(frame, site)},
    )
