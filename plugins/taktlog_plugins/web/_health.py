"""The state of a store's series and of their media."""

import shutil
from typing import Any

import taktlog
from taktlog.pages import Request

_DAY_NS = 86_400 * 10**9


def list_series(request: Request) -> dict[str, Any]:
    """What `taktlog info --json` prints."""
    return {"series": [series.info() for series in request.store.values()]}


def storage(request: Request) -> dict[str, Any]:
    running = request.status() or {"series": {}, "elapsed_ns": 0}
    return {"series": [_use(series, running) for series in request.store.values()]}


def _use(series: taktlog.Series, status: dict[str, Any]) -> dict[str, Any]:
    """A recorder knows what it writes, merges included; else the stored bytes stand in."""
    info = series.info()
    del info["variables"]
    written, span_ns = info["bytes"], (info["end_ns"] or 0) - (info["start_ns"] or 0)
    if recording := status["series"].get(series.name, {}):
        written, span_ns = recording["written_bytes"], status["elapsed_ns"]
    try:
        free_bytes = None if series.volatile else shutil.disk_usage(series.folder).free
    except OSError:
        free_bytes = None
    return info | {
        "max_size_bytes": recording.get("max_size_bytes"),
        "free_bytes": free_bytes,
        "bytes_per_day": written * _DAY_NS // span_ns if span_ns else None,
    }
