import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import taktlog
from integration.benchmarks import machines
from taktlog_plugins.monitor._commands import score, train
from taktlog_plugins.monitor._labels import read_labels
from tests.plugins.monitor.support import changed, press, rows_of, store


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    batch, _ = press(40)
    count = len(batch)
    extra = {
        "busy": batch["phase"] < 2,
        "serial": np.char.add("=A", batch["frame"].astype(str)),
        "still": np.ones(count),
        "tick": np.arange(count),
    }
    series = {
        "raw": changed(batch, **extra),
        "short": press(5)[0],
        "other": batch.conform(batch.schema.select(["frame", "phase", "stroke"])),
    }
    return store(tmp_path_factory.mktemp("plant"), **series)


def test_train_then_score(cli, tmp_path):
    (early, faults), (late, later_faults) = press(120, 0.1), press(30, 0.2, seed=1)
    store(tmp_path / "store", early=early, late=changed(late, frame=late["frame"] + 500))
    lines = [f"{frame},{'abnormal' if fault else 'normal'}" for frame, fault in enumerate(faults)]
    (tmp_path / "labels.csv").write_text("\n".join(["frame,label", *lines]))
    marks = "--frame", "frame", "--subframe", "phase"
    said = cli(
        "train", "store", "--series", "early", *marks, "--labels", "labels.csv", "-o", "m"
    ).stdout
    assert "the labels give most weight to" in said and "false alarms: " in said
    assert "misses the aim" not in said
    cli("score", "store", "--series", "late", "--model", "m", "-o", "out.csv")
    text = (tmp_path / "out.csv").read_text()
    assert text.startswith("frame,score,verdict,blame_1,")
    rows = rows_of(text)
    assert [row["frame"] for row in rows] == [str(500 + frame) for frame in range(30)]
    assert [row["verdict"] == "abnormal" for row in rows[1:-1]] == (later_faults[1:-1] > 0).tolist()


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"frame": "busy"}, ["0", "1"]),
        ({"frame": "serial"}, ["'=A0", "'=A1"]),
        ({"window": "400ms"}, ["0", "1"]),
    ],
)
def test_other_kinds_of_frame(plant, tmp_path, capsys, options, names):
    train(plant, tmp_path / "m", "raw", **options)
    capsys.readouterr()
    score(plant, tmp_path / "m", "raw")
    assert [row["frame"] for row in rows_of(capsys.readouterr().out)[:2]] == names


def test_the_report_names_what_is_left_out(plant, tmp_path, capsys):
    train(plant, tmp_path / "m", "raw", "frame", end="1970-01-01T00:00:06Z")
    said = capsys.readouterr().out
    assert "they move): still" in said and "tick mean" in said
    assert 'marked by the counter "frame"' in said and "frames     40" not in said


def test_the_report_says_when_the_stated_rate_will_not_hold(tmp_path, capsys):
    batch, _ = machines.record(machines.lathe, 160, 0, seed=0)
    coolant = batch["coolant"] + (batch["frame"] >= 125)
    store(tmp_path, raw=changed(batch, coolant=coolant))
    train(tmp_path, tmp_path / "m", frame="frame", subframe="phase", bad_frames=0)
    said = capsys.readouterr().out
    assert "still drifting: load" in said and "that misses the aim" in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"series": "short"}, "too few frames: 3 of 5 .* record more"),
        ({"frame": "still"}, '"still" never changes: it is always 1.0; choose a counter'),
        ({"frame": "tick"}, "fewer than 3 records; choose"),
        ({"frame": "fram"}, 'did you mean "frame"'),
        ({"frame": None}, "give either --frame"),
        ({"variables": ["still"]}, "is constant or absent; record while"),
        ({"variables": ["serial"]}, "no signal to learn from"),
        ({"subframe": "force"}, "more than 64 values"),
        ({"subframe": "frame"}, "--subframe: .* cannot mark both"),
        ({"false_alarms": 0}, "--false-alarms: must be"),
        ({"start": "2001-01-01"}, "no records in this time"),
        ({"labels": "frame,label\n900,normal\n"}, "no label matches a frame: .* from 0 to 39"),
        ({"labels": "frame,label\n1,normal\n2,fine\n"}, 'row 2 .*"fine" is not a label'),
        ({"labels": "frame,label\n1,normal\n1,abnormal\n"}, "labelled both"),
        ({"labels": "frame,label\n1,\n2,\n"}, "holds no labels"),
        ({"labels": "frame,label\n1,OK\n2,OK\n3,OK,x,y\n4,OK\n"}, "has 2; save it as UTF-8 CSV"),
        ({"more_variables": ["force"]}, "put --variables before it"),
        ({"labels": "run,label\n1,normal\n"}, 'no column "frame"'),
    ],
)
def test_bad_input_says_what_to_do(plant, tmp_path, options, message):
    if "labels" in options:
        (tmp_path / "labels.csv").write_text(options["labels"])
        options = {"labels": tmp_path / "labels.csv"}
    with pytest.raises(taktlog.InputError, match=message):
        train(plant, tmp_path / "m", **{"series": "raw", "frame": "frame", **options})
    assert not (tmp_path / "m").exists()


def test_a_model_for_other_variables_is_refused_and_the_output_kept(plant, tmp_path):
    train(plant, tmp_path / "m", "raw", "frame")
    (tmp_path / "out.csv").write_text("earlier")
    with pytest.raises(taktlog.InputError, match=r'other variables: .*"force".* train a model'):
        score(plant, tmp_path / "m", "other", tmp_path / "out.csv")
    with pytest.raises(taktlog.InputError, match="also an input"):
        score(plant, tmp_path / "m", "raw", tmp_path / "m")
    with pytest.raises(taktlog.InputError, match="written as CSV"):
        score(plant, tmp_path / "m", "raw", tmp_path / "out.parquet")
    assert (tmp_path / "out.csv").read_text() == "earlier"


@given(
    st.dictionaries(st.integers(0, 10**6), st.booleans(), min_size=2),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([("normal", "abnormal"), ("OK", "NOK"), ("Normal", "ABNORMAL")]),
)
def test_labels_read_the_same_however_they_are_saved(
    tmp_path_factory, labels, separator, encoding, words
):
    lines = [("Frame", "Label"), *((str(frame), words[bad]) for frame, bad in labels.items())]
    path = tmp_path_factory.mktemp("labels") / "labels.csv"
    path.write_text("\r\n".join(map(separator.join, lines)), encoding)
    assert read_labels(path, None) == labels


def test_screw_driving(data):
    from integration.benchmarks.bench_monitor import accuracy, screw_frames

    frames, labels = screw_frames(data)
    with_labels, without = (accuracy(frames, labels, 1250, use) for use in (True, False))
    assert with_labels.f1 >= 0.985 and with_labels.false_alarms < 0.005 and with_labels.auc >= 0.99
    assert without.f1 > 0.907 and without.auc >= 0.97
