"""Whole deployments with the source `opc`: the example, the manual's first recording, a cycle."""

import contextlib
import csv
import re
import shlex
import shutil
import subprocess
import urllib.request

import numpy as np
import trio

import taktlog
from integration.browser import serving
from integration.opc_rig import COUNTER, PATIENT, PROGRAM, SPEED, emulated
from taktlog.testing import wait_until
from tests.support import ROOT, TAKTLOG, free_port


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def records(run, series):
    return run.status()["series"][series]["records"]


def newest(folder, name, series="cnc"):
    values = [r.get(name) for b in taktlog.open(folder)[series].batches() for r in b.records()]
    return values[-1] if values else None


async def test_the_example_goes_through_sdt_lsm_to_csv(tmp_path):
    example = ROOT / "integration" / "examples" / "sinumerik"
    shutil.copy(example / "items.txt", tmp_path)
    async with emulated() as control:
        text = (example / "deployment.toml").read_text(encoding="utf-8")
        file = tmp_path / "deployment.toml"
        file.write_text(text.replace("opc.tcp://127.0.0.1:4840", control.url), encoding="utf-8")
        async with taktlog.Deployment.load(file).start() as run:
            await wait_until(lambda: records(run, "cnc") >= 50)
        await wait_until(lambda: control.sessions == 0)
    stored = taktlog.open(tmp_path / "store")["cnc"].read()
    rows = [row for path in sorted((tmp_path / "out").glob("*.csv")) for row in read_csv(path)]
    assert len(rows) == len(stored)
    assert "cnc.spindle_speed" in stored.restored
    assert "_N_S_PIECE_MPF" in {row["cnc.program"] for row in rows}
    exported = [float(row["cnc.x_position"]) for row in rows if row["cnc.x_position"]]
    assert np.allclose(exported, np.ma.compressed(stored["cnc.x_position"]), rtol=0, atol=0.05)


async def test_spoiled_values_stop_neither_the_cycle_nor_recording_nor_export(tmp_path, cli):
    items = [f"{COUNTER} | count", f"{SPEED} | speed | tolerance=1"]
    items += [f"{PROGRAM} | program | type=STRING[32]", "/Plc/M5.0 | running"]
    storage, store = {"type": "sd", "path": "store"}, tmp_path / "store"
    async with emulated() as control, contextlib.AsyncExitStack() as until_stopped:
        deployment = taktlog.Deployment(
            plugins=["opc", "sd"],
            cycle={"period": "50ms"},
            sources=[{"name": "m", "type": "opc", "url": control.url, "items": items} | PATIENT],
            series=[
                {"name": "cnc", "follow": "m", "storage": storage},
                {"name": "sampled", "storage": storage},
            ],
            folder=tmp_path,
        )
        async with deployment.start() as run:
            await wait_until(lambda: newest(store, "m.program", "sampled") == "_N_S_PIECE_MPF")
            await wait_until(lambda: newest(store, "m.count.time_ns"))
            async with (
                control.fault("garble", PROGRAM),
                control.fault("retype", SPEED),
                control.fault("untimed", COUNTER),
            ):
                await wait_until(lambda: newest(store, "m.count.time_ns") is None)
                await wait_until(lambda: isinstance(newest(store, "m.speed"), str))
            await wait_until(lambda: isinstance(newest(store, "m.speed"), float))
            await until_stopped.enter_async_context(control.fault("cut"))
            await wait_until(lambda: newest(store, "m.count", "sampled") is None)
            await wait_until(lambda: newest(store, "m.count") is None)
            await wait_until(lambda: run.status()["sources"]["m"]["counters"].get("outages"))
        counters = run.status()["sources"]["m"]["counters"]
    assert (counters["invalid_texts"], counters["type_changes"]) == (1, 2)
    assert taktlog.open(store)["sampled"].schema()["m.running"].type == "LREAL"
    assert taktlog.open(store)["cnc"].schema()["m.running"].type == "BOOL"
    cli("export", "store", "--series", "cnc", "-o", "cnc.csv")
    rows = read_csv(tmp_path / "cnc.csv")
    assert len(rows) == len(taktlog.open(store)["cnc"].read())
    assert any("Fr\ufffdser" in row["m.program"] for row in rows)
    assert rows[-1]["m.count"] == rows[-1]["m.count.status"] == ""


def record_some(folder, arguments):
    """`taktlog run`, stopped once it has values: how long that takes depends on the host."""

    def has_values():
        store = taktlog.Store(folder / "store")
        return "machine" in store and newest(store.path, "cnc.program", "machine")

    with subprocess.Popen([*TAKTLOG, *arguments], cwd=folder) as process:
        try:
            trio.run(wait_until, has_values)
        finally:
            process.terminate()
    assert process.returncode == 0


def test_the_first_recording_works_as_the_manual_has_it(tmp_path, cli, monkeypatch):
    page = (ROOT / "docs" / "first-recording.md").read_text(encoding="utf-8")
    page = page.replace(":4840", f":{free_port()}").replace(":8150", ":0")
    page = page.replace("--security", "--timeout 60s --security").replace("--for 10s", "--for 1h")
    monkeypatch.setenv("TAKTLOG_OPC_PASSWORD", "any will do")
    urls = {}
    with contextlib.ExitStack() as servers:
        for language, block in re.findall(r"```(sh|text|toml)\n(.*?)```", page, re.S):
            if language != "sh":
                (tmp_path / block.split()[1]).write_text(block, encoding="utf-8")
                continue
            for _, *arguments in map(shlex.split, block.splitlines()):
                if arguments[0] in ("emulate", "view"):
                    urls[arguments[0]] = servers.enter_context(serving(*arguments, cwd=tmp_path))
                elif arguments[0] == "run":
                    record_some(tmp_path, arguments)
                else:
                    cli(*arguments)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(urls["view"]) as answer:
            assert b"taktlog" in answer.read()
    rows = read_csv(tmp_path / "machine.csv")
    assert list(rows[0])[4:7] == ["cnc.x", "cnc.y", "cnc.speed"]
    assert ("_N_S_PIECE_MPF", "0") in {(r["cnc.program"], r["cnc.x.status"]) for r in rows}
