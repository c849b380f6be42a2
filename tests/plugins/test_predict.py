import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import taktlog
from integration.service_rig import Rig
from taktlog.pages import Request
from taktlog_plugins.predict import _page, _service
from taktlog_plugins.predict._commands import predict, similar
from taktlog_plugins.predict._denclue import clusters
from taktlog_plugins.predict._forecast import Predictor, Unanswerable
from taktlog_plugins.predict._history import History
from taktlog_plugins.predict._search import CACHED, best_matches, correlate
from taktlog_plugins.predict._settings import Limit, Question, Signal

MS = 1_000_000
PATTERN = np.random.default_rng(7).normal(size=40).cumsum()
RISE = PATTERN[-1] + np.linspace(1, 10, 10)
FALL = 2 * PATTERN[-1] - RISE


def episodes(*sequels, noise=0.02):
    """The pattern before each sequel and once more at the end, with noise between."""
    random = np.random.default_rng(0)
    parts = [part for sequel in sequels for part in (random.normal(size=60), PATTERN, sequel)]
    values = np.concatenate([*parts, random.normal(size=60), PATTERN])
    return values + random.normal(0, noise, len(values))


def history_of(*rows, time_ms=None):
    index = np.arange(len(rows[0]))
    return History(np.array(rows), (index if time_ms is None else time_ms) * MS, index)


def predictor(names="x", **options):
    question = Question(variables=tuple(names), horizon_ns=10 * MS, window_ns=40 * MS, **options)
    return Predictor(question, [Signal(name, name) for name in names], MS)


def batch_of(values, type_="LREAL"):
    schema = taktlog.Schema({"x": type_}, MS)
    return taktlog.Batch.of(schema, {"x": values}, time_ns=np.arange(len(values)) * MS)


def store(path, **series):
    for name, batch in series.items():
        with taktlog.SeriesWriter(path, name) as writer:
            writer.append(batch)
    return path


@given(st.integers(0, 99), st.integers(4, 300), st.integers(0, 40_000), st.sampled_from([0, 1e9]))
def test_the_fft_gives_pearsons_correlation(seed, width, more, offset):
    random = np.random.default_rng(seed)
    history, query = random.normal(size=width + more) + offset, random.normal(size=width)
    found = correlate(history, query)
    assert len(found) == more + 1
    for start in {0, more, *random.integers(0, more + 1, 5)}:
        expected = np.corrcoef(history[start : start + width] - offset, query)[0, 1]
        assert found[start] == pytest.approx(expected, abs=1e-6)


def test_a_flat_stretch_correlates_with_nothing():
    assert not correlate(np.r_[PATTERN, np.full(100, 0.1), PATTERN], PATTERN)[40:101].any()


@given(st.lists(st.floats(-1, 1), min_size=1), st.integers(4, 20))
def test_matches_are_ordered_and_apart(scores, width):
    matches = best_matches(np.array(scores), width, 3, -1)
    found = [match.correlation for match in matches]
    assert found == sorted(found, reverse=True) and found[0] == max(scores)
    assert (np.diff(sorted(match.start for match in matches)) >= width // 4).all()


def test_denclue_separates_clusters_and_leaves_outliers_alone():
    random = np.random.default_rng(0)
    points = np.r_[random.normal(0, 1, (5, 8)), random.normal(20, 1, (9, 8)), np.full((1, 8), 90)]
    assert [group.tolist() for group in clusters(points)] == [[*range(5, 14)], [*range(5)], [14]]
    assert [group.tolist() for group in clusters(np.ones((3, 2)))] == [[0, 1, 2]]


def test_the_majority_outvotes_the_best_match():
    values = episodes(FALL, RISE, RISE, FALL, RISE, RISE, RISE)
    values[-40:] = values[60:100]
    forecast = predictor().forecast(history_of(values))
    assert (forecast.agreeing, len(forecast.matches)) == (5, 7)
    assert forecast.best_path[0] == pytest.approx(FALL, abs=0.2)
    assert forecast.path[0] == pytest.approx(RISE, abs=0.2)


def test_the_prediction_takes_the_level_and_amplitude_of_the_present():
    values = episodes(RISE, RISE, RISE)
    values[-40:] = 100 + 3 * values[-40:]
    assert predictor().forecast(history_of(values)).path[0] == pytest.approx(
        100 + 3 * RISE, abs=0.4
    )


def test_a_second_variable_tells_like_situations_apart():
    x = episodes(RISE, FALL, RISE, RISE)
    y = x * np.where(np.isin(np.arange(len(x)) // 110, [1, 4]), -1, 1)
    assert predictor("xy").forecast(history_of(x, y)).path[0] == pytest.approx(FALL, abs=0.2)


def test_no_match_overlaps_the_query_or_a_gap():
    wave, time_ms = np.sin(np.arange(400) / 2), np.arange(400) + 50 * (np.arange(400) >= 200)
    past = history_of(wave, time_ms=time_ms)
    starts = np.array([match.start for match in predictor(matches=99).find(past, past, 360)])
    assert len(starts) > 10 and starts.max() <= 320
    assert not ((starts > 150) & (starts < 200)).any()


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (
            np.random.default_rng(0).normal(size=500),
            "nothing similar: the best correlation is 0.[345]",
        ),
        (np.r_[PATTERN, PATTERN[:20]], "nothing similar: the history is too short"),
        (np.ones(500), "nothing moves"),
        (PATTERN[:20], "not yet full"),
    ],
)
def test_says_so_when_there_is_no_prediction(values, reason):
    with pytest.raises(Unanswerable, match=reason):
        predictor().forecast(history_of(values))


def test_limits_warn_on_their_own_side():
    past = history_of(episodes(RISE, RISE))
    high, low = (
        predictor(limits={"x": limit})
        for limit in (Limit(max=RISE[4] - 0.5), Limit(min=RISE[0] - 1))
    )
    (warning,) = high.warnings(high.forecast(past))
    assert warning.startswith("x is predicted to rise above") and " in 5ms" in warning
    assert low.warnings(low.forecast(past)) == []


def test_the_commands(cli, tmp_path):
    store(tmp_path / "store", raw=batch_of(episodes(RISE, RISE, FALL)))
    said = cli(
        "predict",
        "store",
        "--variables",
        "x",
        "--horizon",
        "10ms",
        "--window",
        "40ms",
        "--max",
        f"x={RISE[4]}",
        "-o",
        "p.csv",
    )
    assert "2 of 3 matches agree" in said.stdout and "warning: x is predicted" in said.stdout
    rows = [line.split(",") for line in (tmp_path / "p.csv").read_text().splitlines()[1:]]
    assert [float(row[-1]) for row in rows] == pytest.approx(RISE, abs=0.2)
    assert int(rows[0][2]) == 430 * MS
    options = "--variables", "x", "--window", "40ms", "--min-correlation", "0.99", "--at", 99 * MS
    listed = cli("similar", "store", *options).stdout.splitlines()[1:]
    assert sorted(int(line.split()[2]) for line in listed) == [170, 280, 390]


def test_another_series_as_history_an_array_and_absent_values(tmp_path, capsys):
    past = np.ma.masked_array(np.c_[np.zeros(320), episodes(RISE, RISE)])
    past[::55] = np.ma.masked
    store(
        tmp_path, past=batch_of(past, "LREAL[2]"), now=batch_of(np.c_[PATTERN, PATTERN], "LREAL[2]")
    )
    predict(tmp_path, ["x[1]"], "5ms", "now", "40ms", history="past")
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(RISE[4], abs=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": ["y"]}, '--variables: no variable matches "y"'),
        ({"horizon": "0s"}, "--horizon: it holds 0 records"),
        ({"window": "2ms"}, "--window: it holds 2 records, which are 1ms apart"),
        ({"highs": ["high"]}, "write NAME=9.5"),
        ({"highs": ["y=1"]}, '"y" is not predicted'),
        ({"min_correlation": 2}, "--min-correlation: must be"),
        ({"at": "-5"}, "no values .* up to that time"),
    ],
)
def test_bad_input(tmp_path, options, message):
    store(tmp_path, raw=batch_of(episodes(RISE)))
    with pytest.raises(taktlog.InputError, match=message):
        predict(tmp_path, **{"variables": ["x"], "horizon": "10ms", **options})


def test_a_bare_limit_goes_with_a_pattern_that_selects_one_variable(tmp_path, capsys):
    store(tmp_path / "store", raw=batch_of(episodes(RISE, RISE)))
    output = tmp_path / "new" / "p.csv"
    predict(tmp_path / "store", ["*"], "10ms", window="40ms", highs=[str(RISE[4])], output=output)
    assert "warning: x is predicted" in capsys.readouterr().out and output.exists()


def test_gaps_are_found_all_through_a_long_history():
    gaps, index = [1, CACHED - 1, CACHED, CACHED + 1, 2 * CACHED], np.arange(2 * CACHED + 1)
    past = history_of(index, time_ms=index + 50 * np.searchsorted(gaps, index, "right"))
    assert past.breaks(MS, 40).tolist() == gaps


def test_similar_says_when_nothing_is(tmp_path, capsys):
    similar(store(tmp_path, raw=batch_of(np.random.default_rng(0).normal(size=999))), ["x"], "99ms")
    assert capsys.readouterr().out.startswith("no match: nothing similar")


async def test_the_service_warns_ahead_and_goes_on_after_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(_service, "_MOST_LAG_SECONDS", math.inf)  # however slow the host is
    batch = batch_of(episodes(RISE, RISE, RISE))
    settings = {"variables": ["x"], "horizon": "10ms", "window": "40ms", "min_correlation": 0.95}
    rig = Rig(tmp_path, batch.schema, "predict", limits={"x": {"max": float(RISE[-3])}}, **settings)
    for part in (slice(255), slice(255, None)):
        store(rig.store, raw=batch.take(part))
        context = await rig.run()
    records = {record["end_index"]: record for record in rig.records("predict.predictions")}
    assert list(records) == list(range(10, 431, 10))
    assert (records[100]["matches"], records[100]["warning"]) == (0, None)
    assert records[430]["warning"] and "rise above" in context.alarms["limit"]
    assert records[430]["x.end"] == records[430]["x.path"][-1] == pytest.approx(RISE[-1], abs=0.2)

    query = {"series": ["predict.predictions"], "index": [str(records[320]["index"])]}
    request = Request(query=query, store=taktlog.open(rig.store))
    assert _page.predictions(request)["predictors"][0]["warnings"][0]["warning"]
    (signal,) = _page.prediction(request)["signals"]
    assert signal["values"].tolist() == batch["x"][279:330].tolist()


async def test_a_service_that_is_behind_skips_to_the_present_and_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(_service, "_MOST_LAG_SECONDS", 0)
    batch = batch_of(episodes(RISE, RISE, RISE))
    rig = Rig(tmp_path, batch.schema, "predict", variables=["x"], horizon="10ms")
    store(rig.store, raw=batch)
    context = await rig.run()
    ends = [record["end_index"] for record in rig.records("predict.predictions")]
    assert ends[-1] == 430 and context.counters["skipped_predictions"] == 43 - len(ends) > 0


def test_spindle_current(data):
    from integration.benchmarks.bench_predict import spindle_errors

    predicted, best, last = spindle_errors(data, times=25)[1].mean(axis=0)
    assert predicted <= min(last / 5, best)
