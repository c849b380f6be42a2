"""Searching and predicting in a stored series."""

import collections
import logging
from pathlib import Path

import attrs
import numpy as np

import taktlog
from taktlog import formats
from taktlog.terminal import print_table, printable, progress
from taktlog_plugins.predict._forecast import Forecast, Predictor, Unanswerable
from taktlog_plugins.predict._history import History
from taktlog_plugins.predict._search import Floats
from taktlog_plugins.predict._settings import Question, Signal

_MOST_VALUES = 60_000_000  # with each sample's time and index
logger = logging.getLogger(__name__)


def read_history(series: taktlog.Series, signals: list[Signal], end_ns: int | None) -> History:
    parts, size, most = collections.deque[History](), 0, _MOST_VALUES // (len(signals) + 2)
    marks, names = series.marks(), list(dict.fromkeys(signal.variable for signal in signals))
    with progress(f"reading {series.name}", marks.visible - marks.first) as advance:
        for batch in series.batches(names, end_ns=end_ns):
            parts.append(History.of(batch, signals))
            size += len(parts[-1])
            while size - len(parts[0]) >= most:
                size -= len(parts.popleft())
            advance(len(batch))
    if size < 2:
        raise taktlog.InputError(
            f'series "{series.name}" has no values of all these variables together'
            f"{' up to that time' * (end_ns is not None)}; `taktlog info` shows what it holds"
        )
    if size >= most:
        logger.info('searching only the latest %d records of "%s"', size, series.name)
    return History.join(parts)


@attrs.frozen(eq=False)
class Inquiry:
    """A question about `samples`, to be answered from `history`, or else from themselves."""

    predictor: Predictor
    samples: History
    history: History | None

    @classmethod
    def read(
        cls,
        question: Question,
        series: taktlog.Series,
        other: taktlog.Series | None,
        end_ns: int | None = None,
    ) -> "Inquiry":
        signals = question.signals(series.schema())
        samples = read_history(series, signals, end_ns)
        if not (interval_ns := samples.interval_ns()):
            raise taktlog.InputError("the records all have the same time; import with --period")
        history = None
        if other is not None and other.uuid != series.uuid:
            attrs.evolve(question, variables=tuple(s.name for s in signals)).signals(other.schema())
            history = read_history(other, signals, None)
            if abs(history.interval_ns() / interval_ns - 1) > 0.1:
                theirs, ours = map(taktlog.format_duration, (history.interval_ns(), interval_ns))
                raise taktlog.InputError(
                    f'the records of "{other.name}" are {theirs} apart, and those of '
                    f'"{series.name}" {ours}; choose a history of the same rate'
                )
        return cls(Predictor(question, signals, interval_ns), samples, history)

    def errors(self, count: int) -> tuple[int, int, Floats]:
        """Predict at evenly spread times: how many were tried, and answered, and RMS errors.

        Those are by signal, for the prediction, the best match and the last value repeated. A
        time without an answer counts as the last value repeated.
        """
        predictor, samples, answered = self.predictor, self.samples, 0
        first = predictor.width if self.history else max(predictor.width, len(samples) // 2)
        last = len(samples) - predictor.ahead
        if last < first:
            raise taktlog.InputError("the series is too short for a trial; shorten the window")
        squares = []
        for end in np.unique(np.linspace(first, last, count).astype(int)).tolist():
            truth = samples.values[:, end : end + predictor.ahead]
            guesses = [samples.values[:, end - 1 : end]] * 3
            try:
                forecast = predictor.forecast(samples[:end], self.history)
            except Unanswerable:
                pass
            else:
                guesses[:2], answered = (forecast.path, forecast.best_path), answered + 1
            squares.append([np.square(guess - truth).mean(axis=1) for guess in guesses])
        return len(squares), answered, np.sqrt(np.mean(squares, axis=0)).T


def show_trial(inquiry: Inquiry, count: int) -> None:
    tried, answered, errors = inquiry.errors(count)
    print(f"{answered} of {tried} times had a prediction; RMS errors:")
    rows = zip(inquiry.predictor.signals, errors, strict=True)
    print_table(
        ["variable", "prediction", "best match", "last value"],
        [[signal.name, *(f"{error:.4g}" for error in row)] for signal, row in rows],
    )


def show_matches(inquiry: Inquiry, at_ns: int | None) -> None:
    predictor, samples = inquiry.predictor, inquiry.samples
    end = (
        len(samples)
        if at_ns is None
        else int(np.flatnonzero(np.r_[True, samples.time_ns <= at_ns])[-1])
    )
    history = inquiry.history or samples
    own = None if inquiry.history else end - predictor.width
    try:
        matches = predictor.find(samples[:end], history, own)
    except Unanswerable as reason:
        print(f"no match: {reason}")
        return
    rows = []
    for match in matches:
        found = history[match.start : match.start + predictor.width]
        times = map(taktlog.format_time, found.time_ns[[0, -1]].tolist())
        rows.append([*times, str(found.index[0]), f"{match.correlation:.4f}"])
    print_table(["from", "to", "first index", "correlation"], rows)


def show_forecast(inquiry: Inquiry, output: Path | None) -> None:
    predictor, now_ns = inquiry.predictor, int(inquiry.samples.time_ns[-1])
    try:
        forecast = predictor.forecast(inquiry.samples, inquiry.history)
    except Unanswerable as reason:
        print(f"no prediction: {reason}")
        _write(output, predictor, now_ns, None)  # so that an older prediction does not pass for it
        return
    horizon = taktlog.format_duration(predictor.ahead * predictor.interval_ns)
    print(
        f"the {horizon} after {taktlog.format_time(now_ns)}, as {forecast.agreeing} of "
        f"{len(forecast.matches)} matches agree (best correlation "
        f"{forecast.matches[0].correlation:.3f}):"
    )
    rows = zip(predictor.signals, inquiry.samples.values[:, -1], forecast.path, strict=True)
    print_table(
        ["variable", "now", "min", "max", "at the end"],
        [[s.name, *(f"{v:.6g}" for v in (now, p.min(), p.max(), p[-1]))] for s, now, p in rows],
    )
    for warning in predictor.warnings(forecast):
        print(f"warning: {printable(warning)}")
    _write(output, predictor, now_ns, forecast)


def _write(
    output: Path | None, predictor: Predictor, now_ns: int, forecast: Forecast | None
) -> None:
    if output is None:
        return
    schema = taktlog.Schema([taktlog.Variable(s.name, unit=s.unit) for s in predictor.signals])
    batches = []
    if forecast:
        offsets = (np.arange(1, predictor.ahead + 1) * predictor.interval_ns).astype(np.int64)
        columns = dict(zip(schema.names, forecast.path, strict=True))
        batches.append(taktlog.Batch.of(schema, columns, time_ns=now_ns + offsets))
    data = b"".join(formats.find(output.suffix.lower().lstrip(".")).stream(schema, batches))
    output.parent.mkdir(parents=True, exist_ok=True)
    output.write_bytes(data)
