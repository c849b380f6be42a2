"""`GET /api/plot`: any range of a series, in as many numbers as the screen has pixels."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

import taktlog
from taktlog.pages import Request
from taktlog_plugins.web._envelope import Envelope
from taktlog_plugins.web._json import listed
from taktlog_plugins.web._traces import choose_traces, refuse_others, time_range

MAX_VARIABLES, MAX_PIXELS = 32, 4000
_DECODED_VALUES = 16_000_000  # in one query; past it, summaries stand in for narrower stretches
_FEW_RECORDS = 20_000  # cheaper to decode than to summarise first
_STRETCH_COST = 2048  # a short stretch costs about as much as a full one
_BLOCK_STRETCHES = 32
_MAX_SPAN_NS = 2**62
Mask = NDArray[np.bool_]


def plot(request: Request) -> dict[str, Any]:
    refuse_others(request, "from", "to", "pixels", "envelope")
    return _Plot(request).answer()


class _Plot:
    def __init__(self, request: Request) -> None:
        self._pixels = request.integer("pixels", 1000, 1, MAX_PIXELS)
        self._always_envelope = bool(request.integer("envelope", 0, 0, 1))
        start_ns, end_ns = time_range(request)
        self._series = request.series()
        self._traces, self._interval_ns = choose_traces(request, self._series, MAX_VARIABLES)
        self._names = list(dict.fromkeys(trace.variable.name for trace in self._traces))
        if start_ns is None or end_ns is None:
            info = self._series.info()
            start_ns = info["start_ns"] or 0 if start_ns is None else start_ns
            end_ns = (info["end_ns"] or 0) + 1 if end_ns is None else end_ns
            end_ns = max(end_ns, start_ns + 1)
        if end_ns - start_ns >= _MAX_SPAN_NS:
            raise taktlog.InputError('"from" and "to" may be at most 146 years apart')
        self._start_ns, self._end_ns = start_ns, end_ns
        self._damage: dict[taktlog.Damage, None] = {}

    def _batches(self, **indexes: Any) -> Iterator[taktlog.Batch]:
        times: Any = {"start_ns": self._start_ns, "end_ns": self._end_ns}
        return self._series.batches(self._names, on_damage=self._note, **times, **indexes)

    def _note(self, damage: taktlog.Damage) -> None:
        self._damage[damage] = None

    def answer(self) -> dict[str, Any]:
        span_ns = self._end_ns - self._start_ns
        step_ns = -(-span_ns // self._pixels)
        envelope = Envelope(self._traces, self._start_ns, step_ns, -(-span_ns // step_ns))
        runs: list[dict[str, int]] = [{}]
        if span_ns > self._interval_ns * _FEW_RECORDS:
            runs = self._summarise(envelope)
        all_decoded, kept = not envelope.records, []
        for run in runs:
            for position, batch in enumerate(self._batches(**run)):
                envelope.add_batch(batch, follows=position > 0)
                if envelope.records <= self._pixels:
                    kept.append(batch)
        if all_decoded and envelope.records <= self._pixels and not self._always_envelope:
            content = self._records(kept)
        else:
            content = envelope.answer(with_texts=all_decoded)
        return {
            "series": self._series.name,
            "from_ns": self._start_ns,
            "to_ns": self._end_ns,
            "interval_ns": self._interval_ns or None,
            "damaged_records": sum(d.end_index - d.first_index for d in self._damage),
            **content,
        }

    def _summarise(self, envelope: Envelope) -> list[dict[str, int]]:
        """Fill in what the stored summaries can, and return the runs of indexes to decode."""
        start_ns, end_ns = self._start_ns, self._end_ns
        names = [trace.name for trace in self._traces if not trace.is_text]
        summary = self._series.summary(
            names, start_ns=start_ns, end_ns=end_ns, on_damage=self._note
        )
        slack = max(abs(start_ns), abs(end_ns)) >> 52  # a summary's times are doubles
        seen = (summary.time_max >= start_ns - slack) & (summary.time_min < end_ns + slack)
        inside = (summary.time_min >= start_ns + slack) & (summary.time_max < end_ns - slack)
        decoded = self._worth_decoding(summary, seen, inside, envelope.step_ns)
        envelope.add_stretches(summary, seen & ~decoded)
        after_gap = (summary.first_index[1:] > summary.end_index[:-1]) & inside[1:] & seen[:-1]
        envelope.mark_dropped(summary.time_min[1:][after_gap & _adjacent(summary)])
        return [
            {"first_index": summary.first_index[first], "end_index": summary.end_index[end - 1]}
            for first, end in _runs(decoded)
        ]

    def _worth_decoding(
        self, summary: taktlog.Summary, seen: Mask, inside: Mask, step: int
    ) -> Mask:
        """The stretches that cross an edge, and as many wider than a pixel as there is time for."""
        width = sum(variable.count or 1 for variable in {t.variable for t in self._traces})
        affordable = max(_DECODED_VALUES // ((3 + width) * _STRETCH_COST), 2)
        has_text = any(trace.is_text for trace in self._traces)
        few = summary.records[seen].sum() <= _FEW_RECORDS
        if (few or has_text) and seen.sum() <= affordable:
            return seen
        edges, lengths = seen & ~inside, summary.time_max - summary.time_min
        if edges.sum() > 2 * affordable:
            raise taktlog.InputError(
                "the records' times are too disordered to plot this range; widen it"
            )
        while step < self._end_ns - self._start_ns:
            if (chosen := _bridged(edges | (seen & (lengths > step)))).sum() <= affordable:
                return chosen
            step += step // 2 + 1
        return edges

    def _records(self, batches: list[taktlog.Batch]) -> dict[str, Any]:
        """Few enough to draw one by one. A neighbour on each side takes the lines to the edges."""
        count = sum(map(len, batches))
        if batches:
            first, end = batches[0].first_index, batches[-1].end_index
            before, after = (
                list(self._series.batches(self._names, first_index=at, end_index=at + 1))
                if at >= 0
                else []
                for at in (first - 1, end)
            )
            batches = [*before, *batches, *after]
        keys = {
            key: [value for batch in batches for value in getattr(batch, key).tolist()]
            for key in ("index", "cycle", "time_ns")
        }
        offsets = [time_ns - self._start_ns for time_ns in keys.pop("time_ns")]
        variables = [
            trace.describe() | {"values": [v for b in batches for v in listed(*trace.column(b))]}
            for trace in self._traces
        ]
        every = batches[-1].schema.every if batches else 1
        content = {"every": every, **keys, "offset_ns": offsets, "variables": variables}
        return {"kind": "records", "records": count, **content}


def _adjacent(summary: taktlog.Summary) -> Mask:
    """Where the clock ran on: after a step back, blocks outside the range can lie between."""
    return summary.time_min[1:] >= summary.time_max[:-1]


def _runs(mask: Mask) -> list[list[int]]:
    """The first and end position of each run of true."""
    runs: list[list[int]] = (
        np.flatnonzero(np.diff(mask, prepend=0, append=0)).reshape(-1, 2).tolist()
    )
    return runs


def _bridged(mask: Mask) -> Mask:
    """Join runs that may share a block, so that it is not decoded twice."""
    joined = mask.copy()
    for first, end in _runs(~mask):
        if first > 0 and end < len(mask) and end - first < _BLOCK_STRETCHES:
            joined[first:end] = True
    return joined
