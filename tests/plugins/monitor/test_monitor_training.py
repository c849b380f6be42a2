import json
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import taktlog
from integration.benchmarks import machines
from taktlog_plugins.monitor import _model_file
from taktlog_plugins.monitor._threshold import allow_for_borderline, choose_threshold
from tests.plugins.monitor.support import alarms, changed, judge, learn, press

VERSION_1 = Path(__file__).parent / "press-v1.model"


@pytest.fixture(scope="module")
def model():
    return learn(press(150)[0]).model


@pytest.fixture(scope="module")
def later():
    return press(60, 0.2, seed=1)


@pytest.mark.parametrize("labelled", [True, False])
@pytest.mark.parametrize("machine", machines.STEADY)
def test_finds_faults_on_machines_of_several_kinds(machine, labelled):
    batch, faults = machines.record(machine, 400, 0.08, seed=5)
    early = batch.values["frame"] < 250
    training = learn(batch.take(early), (faults[:250] > 0).tolist() if labelled else None)
    found, bad = alarms(training.model, batch.take(~early)), faults[250:] > 0
    assert found[bad].mean() >= 0.7
    assert found[~bad].mean() <= 0.03


def test_a_few_labels_add_to_the_unlabelled_frames_and_are_believed():
    batch, _ = press(100)
    variant = changed(batch, force=batch["force"] * np.where(batch["frame"] % 10 == 2, 1.3, 1))
    assert learn(variant).set_aside[2::10].all()
    training = learn(variant, [False if frame % 10 == 2 else None for frame in range(100)])
    assert training.normal[2::10].all() and training.normal.sum() > 90
    assert not alarms(training.model, variant).any()


def test_a_wearing_tool_is_named_and_a_steady_machine_is_not():
    worn = learn(machines.record(machines.lathe, 150, 0, seed=0)[0])
    assert worn.creeping and {str(feature.signal) for feature in worn.creeping} == {"load"}
    assert learn(machines.record(machines.welder, 150, 0, seed=0)[0]).creeping == []


def test_a_fault_that_repeats_in_a_fifth_of_the_frames_is_not_learned():
    batch, _ = press(100)
    bad = batch.values["frame"] % 5 == 2
    training = learn(changed(batch, force=batch.values["force"] * np.where(bad, 1.3, 1)))
    assert training.set_aside[2::5].all()
    assert training.set_aside.sum() <= 22


def test_aborted_frames_are_set_aside_even_if_there_are_many():
    batch, _ = press(60)
    training = learn(changed(batch.take((batch["frame"] % 5 > 1) | (batch["phase"] < 2))))
    assert training.set_aside[5::5].all() and training.set_aside[1::5].all()


def test_the_fewest_frames_are_enough_for_a_gross_fault():
    batch, _ = press(20)
    model = learn(batch.take(batch.values["frame"] < 10)).model
    faulty = changed(
        batch, force=batch.values["force"] * np.where(batch.values["frame"] == 15, 2, 1)
    )
    assert np.flatnonzero(alarms(model, faulty)).tolist() == [15]


def test_blame_names_the_signal_and_the_phase(model):
    batch, _ = press(5, seed=2)
    hit = (batch.values["frame"] == 2) & (batch.values["phase"] == 2)
    verdict = judge(model, changed(batch, current=batch.values["current"] + 0.5 * hit))[2]
    blame = verdict.blames[0]
    assert (verdict.abnormal, blame.feature, blame.variable) == (
        True,
        "current mean in phase 2",
        "current",
    )
    assert blame.value - blame.expected == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(("phase", "blame"), [(0, "phase 1 missing"), (9, "unknown phase")])
def test_a_missing_or_unknown_phase_is_abnormal(model, phase, blame):
    batch, _ = press(5, seed=2)
    hit = (batch.values["frame"] == 2) & (batch.values["phase"] == 1)
    if phase == 0:
        batch = changed(batch.take(~hit))
    else:
        batch = changed(
            batch, phase=np.where(hit & (batch.index % 90 == 0), phase, batch.values["phase"])
        )
    verdict = judge(model, batch)[2]
    assert verdict.abnormal
    assert blame in [found.feature for found in verdict.blames]


@pytest.mark.parametrize("length", [1, 20, 130])
def test_dropped_records_raise_no_alarm(model, length):
    batch, _ = press(40, seed=3)
    holed = batch.take((batch.index + 77) % 331 >= length)
    assert alarms(model, holed).sum() <= alarms(model, batch).sum()
    assert any("records lost" in verdict.note for verdict in judge(model, holed))


@pytest.mark.parametrize("machine", [machines.filler, machines.welder])
def test_heavy_loss_raises_few_alarms_with_two_products_a_switch_or_a_ramp(machine):
    model = learn(machines.record(machine, 200, 0, seed=1)[0], [False] * 200).model
    batch, _ = machines.record(machine, 50, 0, seed=2)
    for share, length in [(0.3, 1), (0.4, 30)]:
        assert alarms(model, machines.lose(batch, share, length)).sum() <= 1


def test_absent_values_neither_raise_alarms_nor_hide_faults(model, later):
    batch, faults = later
    random = np.random.default_rng(0)
    blanks = {
        n: np.ma.masked_where(random.random(len(batch)) < 0.03, batch[n])
        for n in ("force", "stroke")
    }
    found = alarms(model, changed(batch, **blanks))
    assert not found[faults == 0].any()
    assert found[faults > 0].mean() >= 0.8


def test_a_dead_sensor_is_named(model):
    batch, _ = press(4, seed=2)
    verdict = judge(model, changed(batch, force=np.full(len(batch), np.nan)))[1]
    assert (verdict.abnormal, verdict.unseen) == (False, ["force"])
    assert verdict.note == "no values of force; judged in part"


@pytest.mark.parametrize("cut", [1, 30, 100, 170])
def test_frames_cut_by_the_recording_raise_no_alarm(model, cut):
    batch, _ = press(4, seed=2)
    verdicts = judge(model, batch.take(slice(cut, -cut)))
    assert [verdict.abnormal for verdict in verdicts] == [False] * 4


def test_missed_cycles_of_a_replay_raise_no_alarm(model):
    batch, _ = press(30, seed=2)
    stalled = attrs.evolve(batch, cycle=batch.cycle + 25 * (batch.index // 317))
    assert alarms(model, stalled).sum() <= alarms(model, batch).sum()


def test_huge_values_are_abnormal(model):
    batch, _ = press(4, seed=2)
    verdict = judge(
        model, changed(batch, force=np.where(batch.index == 300, 1e308, batch["force"]))
    )[1]
    assert verdict.abnormal and np.isfinite(verdict.score)


def test_totals_and_constants_are_left_out_and_arrays_are_used():
    batch, _ = press(40)
    pair = np.c_[batch["force"], np.ones(len(batch))]
    training = learn(
        changed(batch, total=batch.index * 1.0, pair=pair), variables=("total", "pair")
    )
    assert {str(feature.signal) for feature in training.left_out["constant"]} == {"pair[1]"}
    assert "total mean in phase 0" not in training.model.feature_names
    assert "pair[0] mean in phase 1" in training.model.feature_names


@pytest.mark.parametrize("rate", [0.005, 0.05])
@pytest.mark.parametrize("law", ["lognormal", "rayleigh"])
def test_the_threshold_keeps_near_the_stated_rate(law, rate):
    draw = getattr(np.random.default_rng(0), law)
    fresh = 3 + draw(size=100_000)
    rates = [
        (fresh > choose_threshold(3 + draw(size=2000), np.empty(0), rate)).mean() for _ in range(20)
    ]
    assert rate / 3 < np.mean(rates) < rate * 1.5


def test_labels_raise_the_threshold_into_a_gap():
    normal = 3 + np.random.default_rng(0).rayleigh(size=500)
    plain = choose_threshold(normal, np.empty(0), 0.005)
    assert plain < choose_threshold(normal, np.array([40.0, 50.0]), 0.005) <= 1.5 * plain


def test_only_borderline_frames_raise_the_threshold_and_only_by_a_quarter():
    normal = 3 + np.random.default_rng(0).rayleigh(size=300)
    plain = choose_threshold(normal, np.empty(0), 0.005)
    near, far = (
        allow_for_borderline(plain, normal, np.full(6, plain * times), 0.005) for times in (1.2, 2)
    )
    assert (near, far) == (1.25 * plain, plain)


@pytest.mark.parametrize("method", ["knn", "lof", "forest"])
def test_each_method_finds_a_fault_and_scores_alike_once_saved(tmp_path, method):
    trained = learn(press(40)[0], method=method).model
    _model_file.save(trained, tmp_path / "m")
    batch, _ = press(6, seed=4)
    batch = changed(batch, force=batch["force"] * np.where(batch["frame"] == 3, 2, 1))
    scores = [
        [v.score for v in judge(m, batch)] for m in (trained, _model_file.load(tmp_path / "m"))
    ]
    assert scores[0] == scores[1]
    assert np.flatnonzero(np.array(scores[0]) > trained.threshold).tolist() == [3]


def test_the_neighbours_are_those_that_scikit_learn_finds(model, later):
    from sklearn.neighbors import NearestNeighbors

    detector, verdict = model.detector, judge(model, later[0])[5]
    row = (verdict.features - detector.centre) / detector.scale
    search = NearestNeighbors(n_neighbors=detector.neighbours).fit(detector.references)
    expected = detector.references[search.kneighbors([row])[1][0]].mean(axis=0)
    assert verdict.score == pytest.approx(np.linalg.norm(row - expected, 4))


def test_a_model_of_version_1_still_opens():
    batch, _ = press(6, seed=4)
    batch = changed(batch, force=batch["force"] * np.where(batch["frame"] == 3, 2, 1))
    assert np.flatnonzero(alarms(_model_file.load(VERSION_1), batch)).tolist() == [3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x80\x04\x95pickle", "not a whole taktlog model"),
        (b"{" * 100_000, "not a whole taktlog model"),
        (VERSION_1.read_bytes()[:900], "not a whole taktlog model"),
        (b'{"format": "taktlog model", "version": 2}', "version 2; upgrade"),
    ],
    ids=["pickle", "nested", "cut", "newer"],
)
def test_other_files_are_refused(tmp_path, content, message):
    (tmp_path / "m").write_bytes(content)
    with pytest.raises(taktlog.InputError, match=message):
        _model_file.load(tmp_path / "m")


@given(
    st.sampled_from(list(json.loads(VERSION_1.read_text()))),
    st.recursive(
        st.none() | st.integers() | st.floats() | st.text(max_size=3), st.lists, max_leaves=5
    ),
)
def test_a_damaged_model_is_refused_or_works(tmp_path_factory, key, value):
    path = tmp_path_factory.mktemp("model") / "m"
    path.write_text(json.dumps(json.loads(VERSION_1.read_text()) | {key: value}))
    try:
        loaded = _model_file.load(path)
    except taktlog.InputError as error:
        assert str(path) in str(error)
    else:
        assert np.isfinite(judge(loaded, press(1)[0])[0].score)
