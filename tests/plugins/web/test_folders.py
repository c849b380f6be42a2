import json
import shutil

import pytest

import taktlog
from taktlog_plugins.web import _stores

VERDICTS = taktlog.Schema({"score": "LREAL", "threshold": "LREAL", "abnormal": "BOOL"})


def judge(folder, name, abnormal, time_ns):
    count = len(abnormal)
    columns = {"score": [9.0] * count, "threshold": [2.0] * count, "abnormal": abnormal}
    with taktlog.SeriesWriter(folder, name) as writer:
        writer.append(taktlog.Batch.of(VERDICTS, columns, time_ns=[time_ns] * count))


def capture(store, folder, **facts):
    shutil.copytree(store, folder)
    (folder / "capture.json").write_text(json.dumps({"version": 1, "series": "raw", **facts}))


async def pages_of(client, store=""):
    site = (await client.get("api/site", params={"store": store})).json()
    return [page["name"] for page in site["pages"]]


async def test_a_collectors_folder_is_a_plant(viewer, store, tmp_path, monkeypatch):
    monkeypatch.setattr(_stores, "_RESCAN_SECONDS", -1000)
    plant = tmp_path / "plant"
    for name in ("lathe", "mill", "newer", ".own"):
        shutil.copytree(store, plant / name)
    contact = {"time_ns": 5 * 10**9, "peer": "<b>", "via": "socket"}
    (plant / "mill/contact.json").write_text(json.dumps({"version": 1, **contact}))
    (plant / "lathe/contact.json").write_text('{"version": 1, "time_ns": "soon"}')
    (plant / "newer/contact.json").write_bytes(b"\xff[")
    (plant / "newer/raw/series.json").write_text('{"version": 99}')
    judge(plant / "mill", "monitor.verdicts", [False], 10)
    judge(plant / "mill", "monitor.verdicts-1a2b3c4d", [None, False, True], 20)
    async with viewer(plant) as client:
        lathe, mill, newer = (await client.get("api/plant")).json()["machines"]
        assert await pages_of(client) == ["plant"]
        assert await pages_of(client, "mill") == ["plant", "signals", "health"]
        series = (await client.get("api/series?store=lathe")).json()
        assert series == taktlog.open(plant / "lathe").info()
        metrics = (await client.get("metrics")).text
        shutil.copytree(store, plant / "late")
        found = (await client.get("api/plant?search=LAT&offset=0&limit=1")).json()
    assert (found["total"], [row["store"] for row in found["machines"]]) == (2, ["late"])
    assert mill["contact"] == contact
    assert (mill["verdict"]["abnormal"], mill["verdict"]["recent"]) == (True, [None, False, True])
    assert (lathe["contact"]["time_ns"], lathe["verdict"]) == (None, None)
    assert lathe["newest_ns"] == 9 * 10**6
    assert "99" in newer["problem"]
    assert 'taktlog_machine_contact_timestamp_seconds{machine="mill"} 5.0\n' in metrics


async def test_captures_open_alone_as_a_folder_or_beside_a_store(viewer, store, tmp_path):
    folder = tmp_path / "faults"
    capture(store, folder / "20260101_1", trigger="load > 1")
    capture(store, folder / "20260102_9", trigger="load > 2")
    capture(store, folder / ".unfinished")
    for opened, settings, keys, pages in (
        (folder, {}, ["20260102_9", "20260101_1"], {"captures"}),
        (folder / "20260102_9", {}, [""], {"signals", "captures", "recent", "health"}),
        (store, {"captures": ["faults"]}, ["faults/20260102_9", "faults/20260101_1"], None),
        (tmp_path, {}, ["faults/20260102_9", "faults/20260101_1"], {"plant", "captures"}),
    ):
        async with viewer(opened, **settings) as client:
            rows = (await client.get("api/captures")).json()["captures"]
            assert [row["store"] for row in rows] == keys
            assert rows[0]["trigger"] == "load > 2"
            plotted = await client.get("api/plot", params={"store": keys[0], "variable": "load"})
            assert plotted.json()["records"] == 10
            assert pages in (None, set(await pages_of(client)))


@pytest.mark.parametrize(
    ("name", "reason"),
    [("missing", "no such folder"), ("empty", "holds no series"), ("store/raw", "one series")],
)
def test_a_folder_with_nothing_to_show_is_refused(store, tmp_path, name, reason):
    (tmp_path / "empty").mkdir()
    with pytest.raises(taktlog.InputError, match=reason):
        _stores.Stores.of_folder(tmp_path / name, ())
