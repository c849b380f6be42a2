import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import tomlkit
from hypothesis import given
from hypothesis import strategies as st

import taktlog

GOOD = """\
plugins = ["machine", "sd"]

[cycle]
type = "realtime"
period = "500us"

[[source]]
name = "mill"
type = "machine"

[[series]]
name = "raw"
variables = [
    "mill.x",  # a comment with ] and "
    "mill.s*",
]
queue = { type = "shm", holds = "10s" }
storage = { type = "sd", path = "store" }
"""


def check(tmp_path, text, encoding="utf-8"):
    (tmp_path / "line.toml").write_bytes(text.encode(encoding))
    return taktlog.Deployment.load(tmp_path / "line.toml").check()


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ('"sd"]', '"sdd"]', 1, 'no plugin "sdd" is installed; did you mean "sd"'),
        (', "sd"]', "]", 18, 'add "sd" to `plugins`'),
        ("[cycle]", "[cykle]", 3, 'unknown key; did you mean "cycle"'),
        ('"realtime"', '"fast"', 4, 'unknown cycle "fast"'),
        ('"500us"', '"500"', 5, 'cycle.period: "500" is not a duration'),
        ('"500us"', '"5us"', 5, 'must be from "50us"'),
        ('"500us"', "500us", 5, "not valid TOML"),
        ('period = "500us"', "", 3, 'missing key "period"'),
        ('"500us"', '"1ms"\nprogram = "gone.py:step"', 6, "there is no file"),
        ('"500us"', '"1ms"\ncpu = 9999', 6, "the cores are 0 to"),
        ("[[source]]", "[source]", 7, "double brackets"),
        ('type = "machine"', 'type = "machine"\nseed = "x"', 10, "expected a whole number"),
        (
            'type = "machine"',
            'type = "machine"\nfallback = { part = 0.5 }',
            10,
            "give a whole number",
        ),
        ('"500us"', '"1ms"\nprogramm = "x"', 6, 'did you mean "program"'),
        ("[cycle]", "[[cycle]]", 3, "single brackets"),
        ('type = "machine"', 'type = "machine"\nloop = False', 10, "in lower case"),
        ("period =", "period\xa0=", 5, "no-break"),
        ('type = "sd", ', "", 18, "add it: the storage types of the listed plugins are: sd"),
        ('"10s"', '"9000d"', 17, "lower `holds`"),
        ('"mill.s*"', '"mil.*"', 15, 'series "raw": variables: no variable matches "mil.*"'),
        ('"mill.x"', '"mill.X"', 14, 'did you mean "mill.'),
        ("holds", "hold", 17, 'queue.hold: unknown key; did you mean "holds"'),
        ('"store"', '"line.toml"', 18, "is a file"),
        ('"store"', '"store", max_size = "1 parsec"', 18, "is not a size"),
        ('name = "raw"', 'name = "raw"\nevery = 0', 13, "1 or more"),
        ('name = "raw"', 'name = "raw"\nfollow = "cnc"', 13, "the sources are: mill"),
        ('name = "raw"', 'name = "raw"\ntolerance = -1', 13, "0 or more"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_remedy(tmp_path, old, new, line, message):
    with pytest.raises(taktlog.InputError) as caught:
        check(tmp_path, GOOD.replace(old, new))
    assert f"line.toml:{line}: " in str(caught.value)
    assert message in str(caught.value)
    assert not (tmp_path / "store").exists()


def test_the_queue_s_type_and_the_quotes_round_a_name_may_be_left_out(tmp_path):
    text = GOOD.replace('type = "shm", ', "") + "tolerance = { mill.x = 0.1 }"
    assert check(tmp_path, text).series["raw"].schema["mill.x"].tolerance == 0.1


def test_the_same_exporter_twice_is_refused(tmp_path):
    text = GOOD.replace('"sd"]', '"sd", "csv"]') + '[[exporter]]\ntype = "csv"\npath = "out"\n' * 2
    with pytest.raises(taktlog.InputError, match=r"line.toml:22: .* the same settings"):
        check(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_from_windows_reads_like_any(tmp_path, encoding):
    text = GOOD.replace("\n", "\r\n").replace("period", "Period").replace('"shm"', '"SHM"')
    plan = check(tmp_path, text, encoding).series["raw"]
    assert (plan.schema.names, plan.schema.period_ns) == (["mill.x", "mill.speed"], 500_000)
    assert plan.storage.path == tmp_path / "store"


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import nothing_like_it", "line 1: ModuleNotFoundError"),
        ("def taktlog_exporter(): ...", 'did you mean "taktlog_exporters"'),
        ("def taktlog_exporters(): ...", "mark taktlog_exporters with @taktlog.hookimpl"),
        ("import taktlog\n@taktlog.hookimpl\ndef exporters(): ...", "unknown hook 'exporters'"),
        ("import taktlog\n@taktlog.hookimpl\ndef taktlog_sources(x): ...", "taktlog_sources(x)"),
        (
            "import taktlog\n@taktlog.hookimpl\ndef taktlog_sources(): return {'a': int}",
            "of Source",
        ),
    ],
)
def test_a_broken_plugin_is_named_with_the_cause(tmp_path, code, message):
    (tmp_path / "mine.py").write_text(code)
    with pytest.raises(taktlog.InputError, match=r"line.toml:1: .*mine\.py") as caught:
        check(tmp_path, GOOD.replace('"sd"]', '"sd", "./mine.py"]'))
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def step(image): yield", "remove `async` and `yield`"),
        ("def step(): ...", "def step(image):"),
        ("raise SystemExit(0)", "line 1: SystemExit"),
        ("def stop(image): ...", 'did you mean "stop"'),
    ],
)
def test_a_program_that_could_not_work_is_refused(tmp_path, code, message):
    (tmp_path / "control.py").write_text(code)
    with pytest.raises(taktlog.InputError, match=r"line\.toml:6") as caught:
        check(tmp_path, GOOD.replace('"500us"', '"1ms"\nprogram = "control.py:step"'))
    assert message in str(caught.value)


def test_only_listed_plugins_are_imported(tmp_path):
    check(tmp_path, GOOD)
    code = (
        "import sys, taktlog; taktlog.Deployment.load('line.toml').check();"
        "print(*sorted(m.split('.')[1] for m in sys.modules if m.endswith('._plugin')))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert loaded.split() == ["machine", "realtime", "sd", "shm", "simulated"]


KEY = st.text("ab-_ .", min_size=1, max_size=3)
VALUE = st.recursive(
    st.one_of(st.text("x#]}'\"\\\n,=", max_size=5), st.floats(), st.booleans(), st.datetimes()),
    lambda inner: st.one_of(st.lists(inner, max_size=3), st.dictionaries(KEY, inner, max_size=3)),
    max_leaves=8,
)


@given(st.dictionaries(KEY, VALUE, max_size=4))
def test_a_key_s_line_is_found_after_any_valid_toml(data):
    text = tomlkit.dumps(data) + "\n[[last]]\n[[last]]\nz = { y = [\n1,\n2] }\n"
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return
    assert taktlog.TomlFile(Path("f"), text).line("last", 1, "z", "y", 1) == text.count("\n")
