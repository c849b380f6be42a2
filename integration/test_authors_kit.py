"""`taktlog new exporter`, and the code in the pages for plugin authors."""

import inspect
import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile

import pytest
import trio

import taktlog
from taktlog import _hooks, collector, formats, testing
from taktlog._cli.new import exporter as new_exporter
from tests.exporting import ramp, stored
from tests.support import ROOT

_FENCE = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)


def blocks(text, language):
    return [code for kind, code in _FENCE.findall(text) if kind == language]


def run_pytest(folder):
    command = [sys.executable, "-m", "pytest", "-q", "-W", "error"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_new_package_passes_its_test_builds_and_runs(cli, tmp_path):
    cli("new", "exporter", "my-historian")
    package = tmp_path / "my-historian"
    assert "1 passed" in run_pytest(package)
    assert len((package / "taktlog_my_historian.py").read_text().splitlines()) < 25
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel"]
    subprocess.run(build, cwd=package, check=True, capture_output=True)
    with zipfile.ZipFile(next(package.glob("dist/*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    installed = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    cli("run", "my-historian/deployment.toml", "--for", "200ms", env=installed)
    exported = map(json.loads, (package / "records.jsonl").read_text().splitlines())
    assert list(exported) == list(taktlog.open(package / "store")["raw"].read().records())


@pytest.mark.parametrize("name", ["../x", "", "1st", "a b", "a\n", "x" * 61, "csv", "taken"])
def test_bad_names_write_nothing(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken/work").write_text("")
    with pytest.raises(taktlog.InputError):
        new_exporter(name)
    assert [path.name for path in tmp_path.rglob("*")] == ["taken", "work"]


def test_the_tutorial(tmp_path, monkeypatch):
    """Each block of code begins with a comment that names its file."""
    monkeypatch.chdir(tmp_path)
    new_exporter("lines")
    page = (ROOT / "docs/writing-an-exporter.md").read_text()
    for code in blocks(page, "python") + blocks(page, "toml"):
        (tmp_path / "lines" / code.partition("\n")[0].removeprefix("# ")).write_text(code)
    assert "3 passed" in run_pytest(tmp_path / "lines")


REFERENCE = ROOT / "docs/plugins.md"


@pytest.mark.parametrize("hook", [name for name in vars(_hooks) if name.startswith("taktlog_")])
def test_each_hook_is_documented_with_an_example_that_loads(hook, tmp_path):
    section = re.search(rf"^### `{hook}\(.*?(?=^##|\Z)", REFERENCE.read_text(), re.M | re.S)
    assert section, f"describe {hook} in {REFERENCE}"
    assert "Runs " in section[0]
    example = blocks(section[0], "python")[0]
    assert f"def {hook}(" in example
    (tmp_path / "example.py").write_text("import attrs\nimport taktlog\n" + example)
    plugins = taktlog.Plugins(["example.py"], tmp_path)
    arguments = dict.fromkeys(inspect.signature(getattr(_hooks, hook)).parameters)
    assert all(getattr(plugins.hook, hook)(**arguments))


def test_the_references_examples_work(tmp_path):
    example = {}
    exec("\n".join(["import attrs, taktlog", *blocks(REFERENCE.read_text(), "python")]), example)
    example["test_it_stops_on_overload_or_without_a_signal"]()
    testing.check_cycle(example["Sleepy"](period_ns=2_000_000))
    testing.check_storage(example["Counting"](path=tmp_path / "counted"))
    testing.check_queue(
        example["Minute"](inner=taktlog.Plugins(["shm"]).build(taktlog.Queue, "shm"))
    )
    stored(tmp_path / "stick", ramp(0, 5))

    async def collect():
        async with collector.Folder(tmp_path / "plant").open() as folder:
            await example["Stick"](store=tmp_path / "stick", machine="m").run(folder)

    trio.run(collect)
    assert len(taktlog.open(tmp_path / "plant/m")["raw"].read()) == 5


def test_the_receiver_of_the_collecting_page_runs(cli, tmp_path):
    [code] = blocks((ROOT / "docs/collecting.md").read_text(), "python")
    (tmp_path / "stick.py").write_text(code)
    stored(tmp_path / "usb", ramp(0, 5))
    cli("collect", "--receiver=./stick.py", "--set=path=usb", "--set=machine=m", "--into=plant")
    assert len(taktlog.open(tmp_path / "plant/m")["raw"].read()) == 5


def test_each_interface_is_documented():
    names = "Component Cycle Queue Consumer Storage Medium Exporter Feed Transport Link Source Port"
    classes = [
        getattr(taktlog, name) for name in (*names.split(), "Service", "Context", "Reporter")
    ]
    classes += formats.Format, formats.Encoder, formats.FileExporter, collector.Receiver
    words = {*testing.__all__, *(cls.__name__ for cls in classes)}
    for cls in classes:
        words |= {n for n, member in vars(cls).items() if callable(member) and n[0] != "_"}
    page = REFERENCE.read_text()
    assert sorted(word for word in words if not re.search(rf"`(\w+[. ])*{word}\b", page)) == []


def test_the_exporters_page_has_valid_settings():
    plugins = taktlog.Plugins(["csv", "parquet", "capture"])
    for code in blocks((ROOT / "docs/exporters.md").read_text(), "toml"):
        for table in tomllib.loads(code)["exporter"]:
            del table["series"]
            assert isinstance(plugins.build(taktlog.Exporter, table), taktlog.Exporter)
