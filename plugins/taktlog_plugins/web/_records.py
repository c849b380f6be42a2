"""Whole records: the newest one, and a range of them as a file."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

import attrs

import taktlog
from taktlog import formats
from taktlog.pages import Request
from taktlog_plugins.web._json import listed
from taktlog_plugins.web._traces import find_trace, refuse_others, time_range

MAX_DOWNLOAD_VALUES = 200_000_000
_MAX_PATTERNS = 1000


def newest(series: taktlog.Series, names: list[str] | None = None) -> taktlog.Batch | None:
    """The last visible record. Those before the mark may have been dropped, so it looks back."""
    marks, reach = series.marks(), 1
    while True:
        first, last = max(marks.visible - reach, 0), None
        for batch in series.batches(names, first_index=first, on_damage=lambda damage: None):
            last = batch
        if last is not None:
            return last.take(slice(-1, None))
        if first <= marks.first:
            return None
        reach *= 16


def values_of(record: taktlog.Batch) -> dict[str, Any]:
    return {n: listed(values, record.absent.get(n))[0] for n, values in record.values.items()}


def latest(request: Request) -> dict[str, Any]:
    refuse_others(request)
    series, names = request.series(), request.query.get("variable", ())
    wanted = list(dict.fromkeys([*names, *map(_array_name, names)]))
    live = series.marks().live
    if (record := newest(series, wanted or None)) is None:
        return {"live": live, "index": None, "time_ns": None, "cycle": None, "values": {}}
    values = values_of(record)
    if names:
        for name in set(names) - values.keys():
            values[name] = _element(series, record, name)
        values = {name: values[name] for name in names}
    keys = {key: getattr(record, key)[0] for key in ("index", "time_ns", "cycle")}
    return {"live": live, **keys, "values": values}


def _array_name(name: str) -> str:
    return name.rpartition("[")[0]


def _element(series: taktlog.Series, record: taktlog.Batch, name: str) -> Any:
    """An array's element, or null for a variable that only earlier records have."""
    schema = record.schema if _array_name(name) in record.schema else series.schema()
    return listed(*find_trace(schema, name).column(record))[0]


@attrs.frozen
class Download:
    pieces: Iterator[bytes]
    media_type: str
    disposition: str


def download(request: Request, plugins: taktlog.Plugins) -> Download | dict[str, int]:
    """Everything that can be refused is checked here, before the first byte goes out."""
    refuse_others(request, "from", "to", "format", "dry_run")
    extension = request.text("format", "csv").lower()
    # Any other name would make `find` import the installed plugin of that name.
    known = ["csv", "jsonl", "parquet", *plugins.types("format")]
    if extension not in known:
        advice = taktlog.suggest(extension, known, "formats")
        raise taktlog.InputError(f'unknown format "{extension}"; {advice}')
    chosen = formats.find(extension, plugins)
    start_ns, end_ns = time_range(request)
    series = request.series()
    schema, patterns = series.schema(), request.query.get("variable", ["*"])
    if len(patterns) > _MAX_PATTERNS or any(pattern.count("*") > 8 for pattern in patterns):
        raise taktlog.InputError(f"give at most {_MAX_PATTERNS} variables, each with at most 8 *")
    whole = (p if p in schema or _array_name(p) not in schema else _array_name(p) for p in patterns)
    schema = schema.select(schema.match(whole))
    width = 4 + sum(variable.count or 1 for variable in schema.variables)
    marks = series.marks()
    if (records := marks.visible - marks.first) * width > MAX_DOWNLOAD_VALUES:
        if start_ns is not None or end_ns is not None:
            records = int(series.summary([], start_ns=start_ns, end_ns=end_ns).records.sum())
        if records * width > MAX_DOWNLOAD_VALUES:
            raise taktlog.InputError(
                f"that is about {records * width:,} values, and a download holds at most "
                f"{MAX_DOWNLOAD_VALUES:,}; narrow it, or use `taktlog export`"
            )
    if request.integer("dry_run", 0, 0, 1):
        return {"columns": width}
    # Like an exporter it stops at the durable mark: an index that leaves is never used again.
    batches = series.batches(schema.names, start_ns=start_ns, end_ns=end_ns, durable=True)
    stamp = "" if start_ns is None else "_" + taktlog.format_time(start_ns)[:19].replace(":", "")
    name = quote(f"{series.name.replace('/', '_')}{stamp}.{extension}", safe="")
    disposition = f"attachment; filename*=UTF-8''{name}"
    return Download(chosen.stream(schema, batches), chosen.media_type, disposition)
