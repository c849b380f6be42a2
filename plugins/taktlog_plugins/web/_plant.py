"""The lists of a plant's machines and of captures."""

import json
import time
from pathlib import Path
from typing import Any

import taktlog
from taktlog.pages import Request
from taktlog_plugins.web._json import listed
from taktlog_plugins.web._records import newest, values_of
from taktlog_plugins.web._stores import CAPTURE_FILE, CONTACT_FILE, Stores

_MAX_NOTE_BYTES = 100_000
_MAX_ROWS = 500
_RECENT_VERDICTS = 30
_VERDICT = ("score", "threshold", "abnormal")
_CONTACT = {"time_ns": int, "peer": str, "via": str}
_CAPTURE = {
    "series": str,
    "trigger": str,
    "trigger_time_ns": int,
    "triggers": int,
    "start_ns": int,
    "end_ns": int,
    "records": int,
    "complete": bool,
    "final": bool,
}


def _read_note(path: Path, fields: dict[str, type]) -> dict[str, Any]:
    """A small JSON file's fields. Any that is missing or damaged is None."""
    try:
        with path.open("rb") as file:
            note = json.loads(file.read(_MAX_NOTE_BYTES))
    except (OSError, ValueError, RecursionError):
        note = None
    if not isinstance(note, dict) or note.get("version") != 1:
        note = {}
    found = {key: note[key] for key, kind in fields.items() if type(note.get(key)) is kind}
    return dict.fromkeys(fields) | {
        key: value for key, value in found.items() if type(value) is not int or abs(value) < 2**63
    }


def contact_of(folder: Path) -> dict[str, Any]:
    return _read_note(folder / CONTACT_FILE, _CONTACT)


def _page(request: Request, keys: list[str]) -> tuple[list[str], int]:
    """The keys that `search`, `offset` and `limit` choose, and how many match."""
    search = request.text("search", "").casefold()
    found = [key for key in keys if search in key.casefold()]
    offset = request.integer("offset", 0)
    return found[offset : offset + request.integer("limit", 50, 1, _MAX_ROWS)], len(found)


def captures(stores: Stores, request: Request) -> dict[str, Any]:
    """The newest first: a capture's folder is named after its time."""
    folders = stores.listing().captures
    keys, total = _page(request, sorted(folders, key=lambda key: folders[key].name, reverse=True))
    rows = [{"store": key} | _read_note(folders[key] / CAPTURE_FILE, _CAPTURE) for key in keys]
    return {"total": total, "captures": rows}


def machines(stores: Stores, request: Request) -> dict[str, Any]:
    folders = stores.listing().machines
    keys, total = _page(request, list(folders))
    rows = [
        {"store": key, "contact": contact_of(folders[key])} | _describe(stores, key) for key in keys
    ]
    return {"time_ns": time.time_ns(), "total": total, "machines": rows}


def _describe(stores: Stores, key: str) -> dict[str, Any]:
    """One machine's unreadable store must not hide the others."""
    try:
        everything = list(stores[key].values())
        records = [(s, last) for s in everything if (last := newest(s, [*_VERDICT, "frame"]))]
        records.sort(key=lambda pair: int(pair[1].time_ns[0]))
        judged = [pair for pair in records if all(name in pair[1].schema for name in _VERDICT)]
        return {
            "series": [series.name for series in everything],
            "newest_ns": records[-1][1].time_ns[0] if records else None,
            "verdict": _verdicts(*judged[-1]) if judged else None,
            "problem": None,
        }
    except (taktlog.TaktlogError, OSError, KeyError) as error:
        return {"series": [], "newest_ns": None, "verdict": None, "problem": str(error)}


def _verdicts(series: taktlog.Series, last: taktlog.Batch) -> dict[str, Any]:
    first = max(last.end_index - _RECENT_VERDICTS, 0)
    batches = series.batches(["abnormal"], first_index=first, end_index=last.end_index)
    recent = [
        flag
        for batch in batches
        if "abnormal" in batch.schema
        for flag in listed(batch.values["abnormal"], batch.absent.get("abnormal"))
    ]
    return {"series": series.name, "time_ns": last.time_ns[0], **values_of(last), "recent": recent}
