"""The minimum and maximum for each pixel, from decoded records and from stored summaries."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import taktlog
from taktlog_plugins.web._json import listed, rounded
from taktlog_plugins.web._traces import Trace

_TEXT_LENGTH = 80
Positions = NDArray[np.int64]


class Envelope:
    """Takes records in any order of time, since the wall clock may have stepped."""

    def __init__(self, traces: Sequence[Trace], start_ns: int, step_ns: int, pixels: int) -> None:
        self.start_ns, self.step_ns, self.pixels = start_ns, step_ns, pixels
        self.records = 0
        self._traces = traces
        self._bounds = {t.name: np.full((2, pixels), np.nan) for t in traces if not t.is_text}
        self._texts = {t.name: np.full(pixels, None, object) for t in traces if t.is_text}
        self._dropped = np.zeros(pixels, bool)
        self._next_index: int | None = None

    def _pixel(self, time_ns: Positions) -> Positions:
        return np.clip((time_ns - self.start_ns) // self.step_ns, 0, self.pixels - 1)

    def add_batch(self, batch: taktlog.Batch, follows: bool) -> None:
        """`follows` says that no stored record was left out since the last batch."""
        pixel = self._pixel(batch.time_ns)
        starts = np.append(0, np.flatnonzero(pixel[1:] != pixel[:-1]) + 1)
        for trace in self._traces:
            values, absent = trace.column(batch)
            if trace.is_text:
                self._add_texts(self._texts[trace.name], pixel, values, absent)
                continue
            if absent is not None:
                values = np.where(absent, np.nan, values)
            extremes = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
            self._widen(trace.name, pixel[starts], *extremes)
        if batch.end_index - batch.first_index > len(batch):
            self._dropped[pixel[1:][np.diff(batch.index) > 1]] = True
        if follows and self._next_index not in (None, batch.first_index):
            self._dropped[pixel[0]] = True
        self._next_index = batch.end_index
        self.records += len(batch)

    @staticmethod
    def _add_texts(texts: NDArray[Any], pixel: Positions, values: Any, absent: Any) -> None:
        present = slice(None) if absent is None else ~absent
        texts[pixel[present]] = values[present]  # the last of each pixel stays

    def add_stretches(self, summary: taktlog.Summary, chosen: NDArray[np.bool_]) -> None:
        """A stretch's extremes go to every pixel that it touches, so none can be missed."""
        first, last = self._pixel(summary.time_min[chosen]), self._pixel(summary.time_max[chosen])
        widths = last - first + 1
        stretch = np.repeat(np.flatnonzero(chosen), widths)
        pixel = np.repeat(last + 1 - np.cumsum(widths), widths) + np.arange(len(stretch))
        for name in self._bounds:
            self._widen(name, pixel, summary.minimum[name][stretch], summary.maximum[name][stretch])
        holed = summary.end_index - summary.first_index > summary.records
        self._dropped[first[holed[chosen]]] = True
        self.records += int(summary.records[chosen].sum())

    def mark_dropped(self, time_ns: Positions) -> None:
        self._dropped[self._pixel(time_ns)] = True

    def _widen(self, name: str, pixel: Positions, low: Any, high: Any) -> None:
        np.fmin.at(self._bounds[name][0], pixel, low.astype(float))
        np.fmax.at(self._bounds[name][1], pixel, high.astype(float))

    def answer(self, with_texts: bool) -> dict[str, Any]:
        traces = []
        for trace in self._traces:
            if not trace.is_text:
                traces.append(trace.describe() | self._numbers(trace))
                continue
            texts = self._texts[trace.name].tolist() if with_texts else None
            values = texts and [None if t is None else str(t)[:_TEXT_LENGTH] for t in texts]
            traces.append(trace.describe() | {"values": values})
        return {
            "kind": "envelope",
            "step_ns": self.step_ns,
            "records": self.records,
            "dropped": np.flatnonzero(self._dropped),
            "variables": traces,
        }

    def _numbers(self, trace: Trace) -> dict[str, list[Any]]:
        bounds = self._bounds[trace.name]
        finite = bounds[np.isfinite(bounds)]
        span = float(finite.max()) - float(finite.min()) if len(finite) else 0.0
        if not span and trace.variable.base == "REAL":
            with np.errstate(over="ignore"):
                low, high = bounds.astype(np.float32)
        else:
            low, high = rounded(bounds, span)
        return {"min": listed(low, np.isnan(low)), "max": listed(high, np.isnan(high))}
