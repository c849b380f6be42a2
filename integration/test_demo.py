import json
import re
import subprocess
from importlib import resources

import taktlog
from tests.support import TAKTLOG


def test_the_demo_records_exports_and_can_run_again(cli, tmp_path):
    command = [*TAKTLOG, "demo", "--into", "here"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as first:
        try:
            assert re.match(r"Watch it at http://127\.0\.0\.1:\d+", first.stdout.readline())
        finally:
            first.terminate()
            first.stdout.read()
    assert first.returncode == 0
    printed = cli("demo", "--for", "100ms", "--into", "here").stdout
    assert " Hz" not in printed  # too short to tell
    assert re.search(r'series "recent": [1-9].* in RAM', printed)
    series = {
        s["name"]: s for s in json.loads(cli("info", "here/store", "--json").stdout)["series"]
    }
    assert len((tmp_path / "here/raw.csv").read_text().splitlines()) == series["raw"]["records"] + 1
    assert series["raw"]["dropped_records"] == 0


def test_the_demo_s_deployment_catches_its_fault_and_no_other(tmp_path):
    text = resources.files("taktlog_emulators.machine").joinpath("demo.toml").read_text()
    (tmp_path / "demo.toml").write_text(text.replace('"realtime"', '"simulated"'))
    taktlog.Deployment.load(tmp_path / "demo.toml").run("20s")
    verdicts = taktlog.open(tmp_path / "store")["monitor.verdicts"].read().records()
    assert [verdict["frame"] for verdict in verdicts if verdict["abnormal"]] == [29]
    (capture,) = (tmp_path / "captures").glob("*/capture.json")
    assert taktlog.open(capture.parent)["recent"].read()["mill.load"].max() > 80
