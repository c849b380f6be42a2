"""Deployments composed in Python, run with all their processes."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import trio

import taktlog
from integration import probe
from taktlog.testing import wait_until

DISK = {"type": "sd", "path": "store", "flush_interval": "100ms"}


def deployment(folder, series, program=probe.count, cycle="realtime", period="2ms", **tables):
    return taktlog.Deployment(
        plugins=["sd", "ram", "sdcard", "machine", "csv", probe],
        cycle=cycle and {"type": cycle, "period": period, "program": program},
        series=series,
        folder=folder,
        **tables,
    )


def read(folder, name="raw"):
    return taktlog.open(folder / "store")[name].read()


def test_a_simulated_run_repeats_and_waits_for_a_small_queue(tmp_path):
    series = [
        {"name": "raw", "queue": {"type": "shm", "records": 50}, "storage": DISK},
        {"name": "slow", "variables": ["n", "mill.x"], "every": 10, "storage": DISK},
    ]
    runs = []
    for folder in (tmp_path / "1", tmp_path / "2"):
        sources = [{"name": "mill", "type": "machine"}]
        status = deployment(folder, series, cycle="simulated", sources=sources).run("4s")
        runs.append(list(read(folder).records()))
    assert runs[0] == runs[1]
    assert [record["n"] for record in runs[0]] == list(range(1, 2001))
    assert (status["series"]["raw"]["dropped"], status["cycle"]["missed"]) == (0, 0)
    slow = read(folder, "slow")
    assert slow.schema.names == ["n", "mill.x"]
    assert slow.cycle.tolist() == list(range(0, 2000, 10))
    assert slow.time_ns[1] == 20_000_000


def test_an_exception_in_the_program_shows_its_traceback_and_keeps_the_records(tmp_path):
    with pytest.raises(taktlog.TaktlogError) as caught:
        deployment(tmp_path, [{"name": "raw", "storage": DISK}], probe.fail_at_50).run()
    assert "in fail_at_50" in str(caught.value)
    assert "ZeroDivisionError" in str(caught.value)
    assert "control.py" not in str(caught.value)
    assert read(tmp_path)["n"].tolist() == list(range(1, 50))


async def test_a_3_s_card_stall_drops_nothing_and_ram_goes_on(tmp_path):
    stall = {"at": "3s", "kind": "stall", "lasts": "3s"}
    series = [
        {"name": "raw", "storage": {**DISK, "type": "sdcard", "faults": [stall]}},
        {"name": "recent", "storage": {**DISK, "type": "ram"}},
    ]
    async with deployment(tmp_path, series, period="1ms").start() as run:
        store = taktlog.open(tmp_path / "store")
        card, ram = store["raw"], store["recent"]

        def card_behind():
            marks = card.marks()
            return min(ram.marks().durable, marks.visible) > marks.durable + 300

        await wait_until(card_behind)
        await wait_until(lambda: not card_behind())
        assert (await trio.to_thread.run_sync(ram.read))["n"][0] == 1
    assert run.status()["series"]["raw"]["dropped"] == 0
    batch = read(tmp_path)
    assert batch["n"].tolist() == list(range(1, run.status()["cycle"]["cycles"] + 1))
    assert list(taktlog.open(tmp_path / "store")) == ["raw"]


async def test_a_missing_card_is_counted_and_writing_resumes(tmp_path):
    removal = {"at": "2s", "kind": "remove", "lasts": "2s"}
    card = {**DISK, "type": "sdcard", "faults": [removal]}
    series = [
        {"name": "raw", "queue": {"type": "shm", "records": 100}, "storage": card},
        {"name": "other", "storage": {**DISK, "path": "disk"}},
    ]
    async with deployment(tmp_path, series).start() as run:
        (alarm,) = await wait_until(lambda: run.status()["series"]["raw"]["alarms"])
        await wait_until(lambda: not run.status()["series"]["raw"]["alarms"])
    assert "No such device" in alarm
    status, info = run.status(), taktlog.open(tmp_path / "store")["raw"].info()
    assert info["dropped_records"] == status["series"]["raw"]["dropped"] > 0
    assert info["records"] + info["dropped_records"] == status["cycle"]["cycles"]
    assert status["series"]["other"]["records"] == status["cycle"]["cycles"]
    batch = read(tmp_path)
    assert np.array_equal(batch["n"], batch.index + 1)


async def test_inputs_hold_go_stale_and_outputs_stay_off_after_a_restart(tmp_path):
    sources = [{"type": "probe", "stale_after": "500ms"}]
    series = [{"name": "raw", "storage": DISK}]

    def states():
        seen = [(r["probe.value"], r["seen"], r["valid"]) for r in read(tmp_path).records()]
        return [now for before, now in zip([None, *seen], seen, strict=False) if now != before]

    async def outputs(**request):
        while True:
            try:
                if (reply := await run.request("probe", request))["age_ns"] is not None:
                    return reply["outputs"]
            except taktlog.TaktlogError:
                pass
            await trio.sleep(0.02)

    async with deployment(tmp_path, series, probe.echo, sources=sources).start() as run:
        assert await outputs() == {"out": 7}
        await run.request("probe", {"publish": {"value": 2.5}})
        await wait_until(lambda: len(states()) == 3)
        assert states() == [(None, -1, False), (2.5, 2.5, True), (None, -1, False)]
        os.kill(run.status()["sources"]["probe"]["pid"], signal.SIGKILL)
        await wait_until(lambda: run.status()["sources"]["probe"]["restarts"])
        assert await outputs() == {}
        assert await outputs(arm=True) == {"out": 7}


async def test_a_following_series_takes_every_update_and_changes_with_its_source(tmp_path):
    sources = [{"type": "probe", "stale_after": "1h"}]
    series = [{"name": "raw", "follow": "probe", "storage": DISK}]
    long = "é" * 500
    async with deployment(tmp_path, series, cycle=None, sources=sources).start() as run:
        for request in (
            {"publish": {"value": 1.5}},
            {"publish": {"note": long}},
            {"publish": {"value": "no number"}},
            {"types": {"value": "DINT", "note": "STRING", "new": "BOOL"}, "publish": {"new": True}},
        ):
            await run.request("probe", request)
        await wait_until(lambda: run.status()["sources"]["probe"]["counters"] == {"bad_values": 1})
        await wait_until(lambda: len(read(tmp_path)) == 4)
        os.kill(run.status()["sources"]["probe"]["pid"], signal.SIGKILL)
        await wait_until(lambda: len(read(tmp_path)) == 5)
    assert [list(record.values())[2:] for record in read(tmp_path).records()] == [
        [0, 1.5, None, None],
        [1, 1.5, long, None],
        [2, None, long, None],
        [3, None, long, True],
        [4, None, None, None],
    ]


async def test_a_restarted_paced_source_repeats_no_row(tmp_path):
    sources = [{"name": "mill", "type": "machine"}]
    series = [{"name": "raw", "variables": ["mill.part"], "storage": DISK}]
    planned = deployment(tmp_path, series, None, "simulated", "1ms", sources=sources)
    async with planned.start("400s") as run:
        os.kill(run.status()["sources"]["mill"]["pid"], signal.SIGKILL)
        await run.wait()
    assert run.status()["sources"]["mill"]["restarts"] == 1
    assert np.array_equal(read(tmp_path)["mill.part"], np.arange(400_000) // 250 + 1)


def test_no_edit_of_the_deployment_or_the_store_makes_an_exporter_skip_or_repeat(tmp_path):
    def record(*paths):
        exporters = [{"type": "csv", "path": path} for path in paths]
        series = [{"name": "raw", "storage": DISK}]
        deployment(tmp_path, series, cycle="simulated", exporters=exporters).run("20ms")

    record("out")
    record("usb", "out")
    for file in tmp_path.glob("store/raw/*.seg"):
        file.unlink()
    record("out", "usb")
    for path in ("out", "usb"):
        files = sorted((tmp_path / path).glob("*.csv"))
        lines = [line for file in files for line in file.read_text().splitlines()[1:]]
        assert [int(line.partition(",")[0]) for line in lines] == list(range(30))


def test_too_little_shared_memory_is_an_error_at_start(tmp_path):
    series = [{"name": "raw", "queue": {"type": "shm", "holds": "9000d"}, "storage": DISK}]
    with pytest.raises(taktlog.InputError, match=r"shared memory.*lower `holds`"):
        deployment(tmp_path, series).run()
    assert not (tmp_path / "store").exists()


def test_a_loop_of_one_s_own_records_through_the_queue(tmp_path):
    variables = {"x": "LREAL", "name": "STRING[3]"}
    with taktlog.Recorder(tmp_path / "store", "raw", variables, queue={"records": 100}) as recorder:
        with pytest.raises(taktlog.InputError, match="another recorder"):
            taktlog.Recorder(tmp_path / "store", "raw", variables)
        recorder["name"] = "mill"
        for number in range(5000):
            recorder.record({"x": number / 2})
    batch, info = read(tmp_path), taktlog.open(tmp_path / "store")["raw"].info()
    assert np.array_equal(batch["x"], batch.index / 2)
    assert (set(batch["name"]), recorder.truncated) == ({"mil"}, 1)
    assert info["dropped_records"] == recorder.dropped == 5000 - len(batch)


def test_the_queue_is_stored_when_the_embedding_program_is_killed(tmp_path):
    code = (
        "import os, taktlog; r = taktlog.Recorder('store', 'raw', {'x': 'INT'})\n"
        "for n in range(99): r.record({'x': n})\n"
        "os.kill(os.getpid(), 9)"
    )
    # The writer holds the pipe until it has finished.
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, stdout=subprocess.PIPE)
    assert read(tmp_path)["x"].tolist() == list(range(99))


@pytest.mark.parametrize(
    ("kind", "good", "bad", "remedy"),
    [
        ("INT", 7, 40_000, "a whole number from -32768 to 32767"),
        ("LREAL", 1.5, "x", "a number"),
        ("BOOL", False, "no", "true or false"),
        ("BYTE[2]", [1, 2], [3], "2 elements, each a whole number from 0 to 255"),
    ],
)
def test_a_refused_value_leaves_the_variable_as_it_was(tmp_path, kind, good, bad, remedy):
    with taktlog.Recorder(tmp_path / "store", "raw", {"x": kind}) as recorder:
        recorder["x"] = good
        with pytest.raises(taktlog.InputError, match=f"give {remedy}$"):
            recorder.record({"x": bad})
        with pytest.raises(taktlog.InputError, match="64-bit integers"):
            recorder.record(time_ns=1.5e18)
        recorder.record()
    assert [(r["index"], r["x"]) for r in read(tmp_path).records()] == [(0, good)]
    with pytest.raises(taktlog.TaktlogError, match="closed"):
        recorder.record()
