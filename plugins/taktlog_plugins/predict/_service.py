"""Predicting as the records come."""

import time
from typing import TYPE_CHECKING, Any

import numpy as np
import trio

import taktlog
from taktlog.derived import Results
from taktlog_plugins.predict._forecast import Forecast, Predictor, Unanswerable
from taktlog_plugins.predict._history import History
from taktlog_plugins.predict._settings import Signal
from taktlog_plugins.predict._variables import FIGURES, POINTS, variables_for

if TYPE_CHECKING:
    from taktlog_plugins.predict._plugin import Predict

_MOST_VALUES = 10_000_000
_SAMPLES_FOR_INTERVAL = 16
_MOST_LAG_SECONDS = 2.0


class Outlook:
    """One run of the service. What it has to skip to stay in the present, it counts."""

    def __init__(self, settings: "Predict", context: taktlog.Context, results: Results) -> None:
        self._settings, self._context, self._results = settings, context, results
        last = results.last
        same_raw = last is not None and last["raw_uuid"] == str(results.raw.uuid)
        self._done_index: int = last["end_index"] if last and same_raw else 0
        self._predictor: Predictor | None = None
        self._seconds = 0.0  # of processor time, that a prediction takes

    async def run(self) -> None:
        raw, settings = self._results.raw, self._settings
        self._context.report(state="waiting")
        if (first := await self._results.follow(None, []).next()) is None:
            return
        schema = self._context.outline.series[raw.name].schema
        signals = settings.question().signals(schema if schema.variables else raw.schema())
        self._schema = taktlog.Schema(variables_for(signals))
        parts = [History.of(first.take(slice(0)), signals)]
        names = list(dict.fromkeys(signal.variable for signal in signals))
        async for batch in self._results.follow(self._history_start(), names):
            parts.append(History.of(batch, signals))
            if self._predictor is None:
                parts = [History.join(parts)]
                self._predictor = self._start(parts[0], signals)
            if self._predictor and batch.end_index >= self._done_index + self._step:
                history = History.join(parts)
                await self._catch_up(self._predictor, history, batch.end_index)
                parts = [history[-self._kept :]]
            elif self._predictor and len(parts) > 64:
                parts = [History.join(parts)[-self._kept :]]

    def _history_start(self) -> int | None:
        """The first record of the history that the store already holds."""
        raw = self._results.raw
        latest = raw.read([], first_index=max(raw.marks().visible - 1, 0)).time_ns
        start_ns = int(latest[-1]) - self._settings.history_ns if len(latest) else None
        return next((batch.first_index for batch in raw.batches([], start_ns=start_ns)), None)

    def _start(self, history: History, signals: list[Signal]) -> Predictor | None:
        """A predictor, once the samples show how far apart they are."""
        if len(history) < _SAMPLES_FOR_INTERVAL or not (interval_ns := history.interval_ns()):
            return None
        settings, records_apart = self._settings, float(np.median(np.diff(history.index)))
        schema = self._context.outline.series[self._results.raw.name].schema
        if schema.period_ns:
            interval_ns = schema.period_ns * schema.every * records_apart
        predictor = Predictor(settings.question(), signals, interval_ns)
        every_ns = settings.every_ns or settings.horizon_ns
        self._step = max(1, round(every_ns / interval_ns * records_apart))
        self._kept = min(round(settings.history_ns / interval_ns), _MOST_VALUES // len(signals))
        self._done_index = max(self._done_index, int(history.index[0]))
        return predictor

    async def _catch_up(self, predictor: Predictor, history: History, end_index: int) -> None:
        due = range(self._done_index + self._step, end_index + 1, self._step)
        for self._done_index in due:
            behind = (self._results.raw.marks().visible - self._done_index) // self._step
            end = int(np.searchsorted(history.index, self._done_index))
            if not end or behind * self._seconds > _MOST_LAG_SECONDS:
                self._context.count("skipped_predictions")
                continue
            recent, started = history[max(end - self._kept, 0) : end], time.process_time()
            if self._done_index - recent.index[-1] > self._step:
                self._context.count("skipped_predictions")  # no new values since the last one
                self._context.report(state="no values")
                continue
            row = await trio.to_thread.run_sync(self._predict, predictor, recent)
            self._seconds += (time.process_time() - started - self._seconds) / 8
            self._announce(row)
            columns = {name: [value] for name, value in row.items()}
            batch = taktlog.Batch.of(
                self._schema, columns, time_ns=recent.time_ns[-1:], index=self._results.next_index
            )
            await self._results.add(self._done_index, batch)

    def _predict(self, predictor: Predictor, recent: History) -> dict[str, Any]:
        row: dict[str, Any] = {
            "end_index": self._done_index,
            "window_ns": round(predictor.width * predictor.interval_ns),
            "horizon_ns": round(predictor.ahead * predictor.interval_ns),
            "raw_series": self._results.raw.name,
            "raw_uuid": str(self._results.raw.uuid),
        }
        try:
            forecast = predictor.forecast(recent)
        except Unanswerable as reason:
            return row | {"matches": 0, "note": str(reason)}
        return row | _figures(predictor, forecast, recent)

    def _announce(self, row: dict[str, Any]) -> None:
        context = self._context
        context.count("predictions" if row["matches"] else "unanswered")
        context.count("warnings", int(row.get("warning", 0)))
        context.report(state="predicting" if row["matches"] else "nothing similar")
        if not row.get("warning"):
            context.alarm("limit", None)
        elif "limit" not in context.alarms:
            context.alarm("limit", row["note"])


def _figures(predictor: Predictor, forecast: Forecast, recent: History) -> dict[str, Any]:
    warnings = predictor.warnings(forecast)
    row = {
        "warning": bool(warnings),
        "note": "; ".join(warnings),
        "matches": len(forecast.matches),
        "agreeing": forecast.agreeing,
        "correlation": forecast.matches[0].correlation,
    }
    places = np.linspace(0, predictor.ahead, POINTS + 1)[1:]
    for signal, now, path in zip(
        predictor.signals, recent.values[:, -1], forecast.path, strict=True
    ):
        limit = predictor.question.limits.get(signal.name)
        figures = path.min(), path.max(), path[-1], limit and limit.min, limit and limit.max
        row |= {f"{signal.name}.{part}": x for part, x in zip(FIGURES, figures, strict=True)}
        row[f"{signal.name}.path"] = np.interp(places, np.arange(len(path) + 1), np.r_[now, path])
    return row
