import errno

import attrs
import numpy as np
import pytest

import taktlog
from integration.service_rig import Rig
from taktlog.pages import Request, Site
from taktlog.testing import wait_until
from taktlog_plugins.monitor import _model_file, _page
from taktlog_plugins.monitor._commands import score
from tests.plugins.monitor.support import RECIPE, changed, learn, press, rows_of, store

VERDICTS = "monitor.verdicts"
QUICK = {"type": "sd", "path": "store", "flush_interval": "10ms"}


@pytest.fixture(scope="module")
def model():
    return learn(press(60)[0]).model


@pytest.fixture
def batch():
    batch, _ = press(20, seed=1)
    return changed(batch, force=batch["force"] * np.where(batch["frame"] == 14, 2, 1))


@pytest.fixture
def rig(tmp_path, model, batch):
    _model_file.save(model, tmp_path / "m")
    return Rig(tmp_path, batch.schema, "monitor", model="m", storage=QUICK)


def assert_equals_offline(rig, capsys):
    score(rig.store, rig.service.model, "raw")
    keys = "frame", "score", "first_index", "end_index", "blame_1", "note"
    offline = [[row[key] for key in keys] for row in rows_of(capsys.readouterr().out)]
    assert [
        ["" if record[key] is None else str(record[key]) for key in keys]
        for record in rig.records(VERDICTS)
    ] == offline


def as_a_run(batch):
    return attrs.evolve(batch, cycle=batch.cycle - batch.cycle[0])


async def test_live_results_equal_the_offline_ones(rig, batch, model, capsys):
    batch = batch.take(batch.index % 997 > 12)
    with rig.writer() as raw:
        async with rig.running() as context:
            for start in range(0, len(batch), 700):
                raw.append(part := batch.take(slice(start, start + 700)))
                ended = part["frame"][-1]
                await wait_until(lambda ended=ended: rig.marks(VERDICTS).visible == ended)
    assert_equals_offline(rig, capsys)
    assert (context.counters["frames"], context.counters["abnormal_frames"]) == (20, 1)
    verdict, features = rig.records(VERDICTS)[14], rig.records("monitor.features")[14]
    own = taktlog.open(rig.store)["raw"].read(
        first_index=verdict["first_index"], end_index=verdict["end_index"]
    )
    assert (
        verdict["abnormal"] and set(own["frame"]) == {14} and verdict["raw_uuid"] == str(raw.uuid)
    )
    assert features["force max in phase 1"] == own["force"].max()


@pytest.mark.parametrize("marker", ["frame", "busy"])
async def test_stops_within_frames_neither_skip_nor_repeat_one(tmp_path, batch, capsys, marker):
    batch = changed(batch, busy=batch["phase"] < 2)
    marks = "flag" if marker == "busy" else "counter"
    _model_file.save(
        learn(batch, recipe=attrs.evolve(RECIPE, frame=marker, marks=marks)).model, tmp_path / "m"
    )
    rig = Rig(tmp_path, batch.schema, "monitor", model="m")
    for start in range(0, len(batch), 1111):
        with rig.writer() as raw:
            raw.append(as_a_run(batch.take(slice(start, start + 1111))))
        await rig.run()
        await rig.run()
    assert_equals_offline(rig, capsys)
    frames = [record["frame"] for record in rig.records(VERDICTS)]
    assert frames == list(range(len(frames) if marker == "busy" else 20))


async def test_a_verdict_is_stored_only_once_its_records_are(rig, batch, capsys):
    raw = rig.writer()
    raw.append(batch.take(slice(1100)))
    raw.show(changed(batch, force=batch["force"] * 3).take(slice(1100, 2100)))
    async with rig.running(crash=True):
        await wait_until(lambda: rig.marks(VERDICTS).visible == 10)
    raw.abandon()  # the power fails, and the next run gives those indexes to other records
    assert rig.marks(VERDICTS).durable <= 5
    with rig.writer() as raw:
        raw.append(as_a_run(batch.take(slice(1100, None))))
    await rig.run()
    assert_equals_offline(rig, capsys)


async def test_a_crashed_worker_goes_on_from_its_last_stored_verdict(rig, batch, capsys):
    with rig.writer() as raw:
        raw.append(batch.take(slice(1100)))
        async with rig.running(crash=True):
            await wait_until(lambda: rig.marks(VERDICTS).durable == 5)
        raw.append(batch.take(slice(1100, None)))
        await rig.run()
    assert_equals_offline(rig, capsys)


async def test_raw_records_in_ram_start_anew_in_each_run(tmp_path, model, batch):
    _model_file.save(model, tmp_path / "m")
    rig = Rig(tmp_path, batch.schema, "monitor", "ram", model="m")
    for part in (batch.take(slice(1500)), batch.take(slice(1500, None))):
        with rig.writer() as raw:
            raw.append(changed(part))
            await rig.run()
    assert [record["frame"] for record in rig.records(VERDICTS)] == list(range(20))


async def test_a_failing_medium_raises_an_alarm_and_loses_nothing(rig, batch, monkeypatch, capsys):
    def fail(*_):
        raise OSError(errno.EIO, "Input/output error")

    store(rig.store, raw=batch)
    async with rig.running() as context:
        with monkeypatch.context() as patch:
            patch.setattr(taktlog.Medium, "free_bytes", fail)
            await wait_until(lambda: "storage" in context.alarms)
    assert "storage" not in context.alarms
    assert_equals_offline(rig, capsys)


async def test_learns_then_judges_and_keeps_the_model(tmp_path, batch):
    learning = {"frames": 10, "frame": "frame", "subframe": "phase"}
    rig = Rig(tmp_path, batch.schema, "monitor", model="m", learn=learning)
    store(rig.store, raw=batch)
    assert (await rig.run()).figures["state"] == "judging"
    found = [record["abnormal"] for record in rig.records(VERDICTS)]
    assert found == [None] * 11 + [frame == 14 for frame in range(11, 20)]
    assert _model_file.load(tmp_path / "m").threshold == rig.records(VERDICTS)[-1]["threshold"]


async def test_learning_from_an_idle_machine_raises_an_alarm(tmp_path, batch):
    batch = changed(batch, force=np.zeros(len(batch)))
    learning = {"frames": 10, "frame": "frame", "variables": ["force"]}
    rig = Rig(tmp_path, batch.schema, "monitor", model="m", learn=learning)
    store(rig.store, raw=batch)
    assert "constant" in (await rig.run()).alarms["learning"]
    assert not (tmp_path / "m").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "none"}, "no such model; make one"),
        ({"model": "m"}, "for other variables"),
        ({"model": "m", "series": "row"}, 'did you mean "raw"'),
        ({"model": "none", "learn": {"frame": "part"}}, 'no variable "part"'),
        ({"model": "none", "learn": {"frames": 20}}, "give either"),
    ],
)
def test_settings_are_checked_before_the_start(rig, tmp_path, settings, message):
    with pytest.raises(taktlog.SettingError, match=message):
        Rig(tmp_path, taktlog.Schema({"x": "LREAL"}), "monitor", **settings)


async def test_the_page_finds_raw_records_under_another_name_or_in_a_capture(rig, batch, tmp_path):
    store(rig.store, raw=batch)
    await rig.run()
    opened = taktlog.open(rig.store)
    query = {"series": [VERDICTS], "index": ["14"]}
    copy = Request(query=query, store={VERDICTS: opened[VERDICTS], "renamed": opened["raw"]})
    assert _page.monitors(copy) == {"series": [VERDICTS]}
    assert [row["frame"] for row in _page.verdicts(copy)["latest_abnormal"]] == [14]
    (signal,) = _page.frame(Site(), copy)["signals"]
    assert signal["frame"]["values"].tolist() == batch["force"][batch["frame"] == 14].tolist()
    assert len(signal["normal"]) == 5
    alone = Request(query=query, store={VERDICTS: opened[VERDICTS]})
    assert _page.frame(Site(), alone)["signals"] == []
    assert _page.frame(Site(stores={"capture": opened}), alone)["raw_store"] == "capture"
    with pytest.raises(taktlog.InputError, match="holds no verdicts"):
        _page.verdicts(Request(query={"series": ["raw"]}, store=opened))
