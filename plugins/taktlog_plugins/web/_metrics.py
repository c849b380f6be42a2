"""`GET /metrics`, in Prometheus' text format."""

from typing import Any

from taktlog.pages import Request
from taktlog_plugins.web._plant import contact_of
from taktlog_plugins.web._stores import Stores

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_LATE_BOUNDS_NS = [2**power for power in range(10, 35)]

# Each family's name, the key that it is read from, and its help. A name that ends in _total is
# a counter's, and a key that ends in _ns is given in seconds.
Families = list[tuple[str, str, str]]
_STORED: Families = [
    ("series_records", "records", "Durable records in the store."),
    ("series_missed_cycles", "missed_cycles", "Periods missed among the stored records."),
    ("series_dropped_records", "dropped_records", "Records dropped among the stored ones."),
    ("series_damaged_records", "damaged_records", "Records known to be lost to damage."),
    ("series_size_bytes", "bytes", "Size of the series."),
    ("series_newest_timestamp_seconds", "end_ns", "Latest time of a durable record."),
    ("series_live", "live", "1 while the series is being written."),
]
_CYCLE: Families = [
    ("cycle_period_seconds", "period_ns", "Period of the cycle."),
    ("cycles_total", "cycles", "Cycles executed in this run."),
    ("cycles_missed_total", "missed", "Periods missed in this run."),
    ("cycle_lateness_max_seconds", "late_max_ns", "Largest lateness of a cycle in this run."),
    ("truncated_texts_total", "truncated", "Texts cut to their declared length in this run."),
]
_RECORDING: Families = [
    ("series_produced_total", "produced", "Records produced in this run."),
    ("series_dropped_total", "dropped", "Records dropped in this run."),
    ("series_written_bytes_total", "written_bytes", "Bytes written in this run, with merges."),
    ("series_queue_fill_ratio", "queue_fill", "Share of the queue that is in use."),
    ("series_max_size_bytes", "max_size_bytes", "Size at which old records are removed."),
]
_PROCESS: Families = [
    ("restarts_total", "restarts", "Restarts of a source, service or exporter in this run."),
    ("exporter_lag_records", "lag", "Durable records that an exporter has yet to deliver."),
]
_CONTACT: Families = [
    ("machine_contact_timestamp_seconds", "time_ns", "When the collector last heard a machine."),
]
_KINDS = {"series": "series", "sources": "source", "services": "service", "exporters": "exporter"}


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


class _Exposition:
    """Keeps each family's samples together, as the format demands."""

    def __init__(self) -> None:
        self._families: dict[str, list[str]] = {}

    def add(self, family: str, about: str, value: float, part: str = "", /, **labels: str) -> None:
        """`part` is the suffix of a histogram's sample."""
        name = f"taktlog_{family}"
        kind = "histogram" if part else "counter" if family.endswith("_total") else "gauge"
        lines = self._families.setdefault(name, [f"# HELP {name} {about}", f"# TYPE {name} {kind}"])
        pairs = ",".join(f"{label}={_quoted(text)}" for label, text in labels.items())
        number = repr(value + 0).replace("nan", "NaN").replace("inf", "Inf")
        lines.append(f"{name}{part}{f'{{{pairs}}}' if pairs else ''} {number}")

    def add_all(self, families: Families, facts: dict[str, Any], /, **labels: str) -> None:
        for family, key, about in families:
            if (value := facts.get(key)) is not None:
                self.add(family, about, value / 1e9 if key.endswith("_ns") else value, **labels)

    def text(self) -> str:
        return "".join(f"{line}\n" for lines in self._families.values() for line in lines)


def metrics(stores: Stores, request: Request) -> str:
    out, status = _Exposition(), request.status()
    running = status is not None and status["state"] == "running"
    out.add("recording", "1 while a deployment records into the store.", running)
    for series in request.store.values():
        out.add_all(_STORED, series.info(), series=series.name)
    for machine, folder in stores.listing().machines.items():
        out.add_all(_CONTACT, contact_of(folder), machine=machine)
    if status:
        if status["cycle"]:
            _add_cycle(out, status["cycle"])
        for group, kind in _KINDS.items():
            for name, part in status[group].items():
                _add_part(out, kind, name, part)
    return out.text()


def _add_cycle(out: _Exposition, cycle: dict[str, Any]) -> None:
    out.add_all(_CYCLE, cycle)
    family, bins = ("cycle_lateness_seconds", "How late cycles began."), cycle["late_histogram"]
    for bound_ns in _LATE_BOUNDS_NS:
        below = sum(count for below_ns, count in bins if below_ns <= bound_ns)
        out.add(*family, below, "_bucket", le=repr(bound_ns / 1e9))
    total = sum(count for _, count in bins)
    out.add(*family, total, "_bucket", le="+Inf")
    out.add(*family, total, "_count")


def _add_part(out: _Exposition, kind: str, name: str, part: dict[str, Any]) -> None:
    labels = {"kind": kind, "name": name}
    out.add("alarms", "Alarms that a part has raised.", len(part["alarms"]), **labels)
    for counter, count in part["counters"].items():
        out.add("events_total", "A part's own counters.", count, **labels, counter=counter)
    if kind == "series":
        out.add_all(_RECORDING, part, series=name)
        return
    out.add_all(_PROCESS, part, **labels)
    out.add("state", "1 for a part's present state.", 1, **labels, state=str(part["state"]))
    for figure, value in part["figures"].items():
        if isinstance(value, int | float):
            out.add(
                "figure", "A part's own figures, in their units.", value, **labels, figure=figure
            )
