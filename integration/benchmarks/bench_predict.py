"""Prediction: the error on a real spindle current, and the speed of the search."""

import tempfile
import time

import numpy as np

import taktlog
from integration.benchmarks.harness import medians, report
from taktlog.tables import Table
from taktlog_plugins.predict._forecast import Predictor
from taktlog_plugins.predict._history import History
from taktlog_plugins.predict._offline import Inquiry
from taktlog_plugins.predict._settings import Question, Signal
from tests.support import data_folder

MS, SAMPLES = 10**6, 10_000_000
SPINDLE = "+/Nck/!SD/nckServoDataActCurr32 [u1; 4]"
QUESTION = Question(variables=("x",), horizon_ns=100 * MS)


def history_of(passes):
    """Samples 2 ms apart, with a gap after each pass."""
    index = np.arange(sum(map(len, passes)))
    gaps = np.repeat(np.arange(len(passes)), [len(values) for values in passes])
    return History(np.concatenate(passes)[None], index * 2 * MS + gaps * 1000 * MS, index)


def spindle_errors(data, times):
    """Each pass, predicted from the others: the share of times answered, and three RMS errors."""
    files = sorted((data / "sinumerik_trace").glob("*.csv"))
    passes = [Table(file).read().values[SPINDLE] for file in files]
    predictor, results = Predictor(QUESTION, [Signal("x", "x")], 2 * MS), []
    for at, values in enumerate(passes):
        others = history_of(passes[:at] + passes[at + 1 :])
        results.append(Inquiry(predictor, history_of([values]), others).errors(times))
    tried, answered, errors = zip(*results, strict=True)
    return sum(answered) / sum(tried), np.concatenate(errors)


def spindle():
    answered, errors = spindle_errors(data_folder(), times=200)
    for name, rows in [
        ("all passes", errors),
        *((f"pass {n + 1}", e[None]) for n, e in enumerate(errors)),
    ]:
        predicted, best, last = np.sqrt(np.square(rows).mean(axis=0))
        report(
            f"spindle current 100 ms ahead, {name}",
            f"RMS {predicted:.3f} A, 1/{last / predicted:.1f} of the last value's; "
            f"best match {best:.3f} A",
            "at most 1/5, and no worse than the best match",
            predicted <= min(last / 5, best),
        )
    report("times with a prediction (the others count as the last value)", f"{answered:.1%}")


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def search():
    random = np.random.default_rng(0)
    values = (np.sin(np.arange(SAMPLES) / 37) + random.normal(0, 0.1, SAMPLES)).round(3)
    history, predictor = history_of([values]), Predictor(QUESTION, [Signal("x", "x")], 2 * MS)
    windows = np.lib.stride_tricks.sliding_window_view(values[: SAMPLES // 100], predictor.width)
    query = values[-predictor.width :] - values[-predictor.width :].mean()
    with tempfile.TemporaryDirectory() as folder:
        with taktlog.SeriesWriter(folder, "raw") as writer:
            schema = taktlog.Schema({"x": "LREAL"}, 2 * MS)
            writer.append(taktlog.Batch.of(schema, {"x": values}, time_ns=history.time_ns))
        series = taktlog.open(folder)["raw"]
        took = medians(
            5,
            fft=lambda: seconds(lambda: predictor.forecast(history)),
            direct=lambda: 100 * seconds(lambda: windows @ query / windows.std(axis=1)),
            reading=lambda: seconds(lambda: Inquiry.read(QUESTION, series, None)),
        )
    report(
        "searching 10 million samples by FFT, and clustering",
        f"{took['fft']:.2f} s (window by window: {took['direct']:.0f} s, scaled from a hundredth)",
        "1 s",
        took["fft"] <= 1,
    )
    report("reading them from a store first", f"{took['reading']:.2f} s")


if __name__ == "__main__":
    if data_folder().is_dir():
        spindle()
    else:
        report("spindle current", "skipped: set TAKTLOG_DATA to the real recordings")
    search()
