import json
import subprocess
import sys
import tomllib

import taktlog
from tests.framework.store.helpers import records, write


def test_help_lists_every_command_and_imports_nothing_heavy():
    code = (
        "import sys, taktlog._cli.main as m\n"
        "m.app(['--help'], standalone_mode=False)\n"
        "m.app(['emulate', '--help'], standalone_mode=False)\n"
        "print('HEAVY', *{'numpy', 'trio', 'pyarrow', 'rich', 'attrs'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert output.endswith("HEAVY\n")
    assert "fails to import" not in output
    assert {"demo", "run", "export", "import", "view", "sinumerik"} <= set(output.split())


def test_a_wrong_command_or_path_is_one_line(cli):
    assert 'did you mean "verify"' in cli("verfy", status=2).stderr
    assert cli("run", "gone.toml", status=2).stderr.startswith("error: gone.toml: cannot read it")
    assert "no such folder" in cli("info", "gone", status=2).stderr


def test_init_writes_a_deployment_that_runs_and_never_overwrites(cli, tmp_path):
    cli("init")
    assert "8 variables, every 1ms" in cli("check", "taktlog.toml").stdout
    assert "is not a duration" in cli("run", "taktlog.toml", "--for", "soon", status=2).stderr
    assert "0 dropped" in cli("run", "taktlog.toml", "--for", "200ms").stdout
    (info,) = json.loads(cli("info", "store", "--json").stdout)["series"]
    (exported,) = (tmp_path / "out").glob("*.csv")
    assert len(exported.read_text().splitlines()) == info["records"] + 1 > 1
    assert "exists already" in cli("init", status=2).stderr


def test_plugins_lists_all_and_prints_defaults_as_toml(cli):
    listing = cli("plugins").stdout
    assert {line.split()[0] for line in listing.splitlines()} == set(taktlog.Plugins.installed())
    assert "does not load" not in listing
    settings = tomllib.loads(cli("plugins", "ram").stdout)
    assert (settings["max_size"], settings["flush_interval"]) == ("64MB", "1s")


def test_info_keeps_a_name_from_steering_the_terminal(cli, tmp_path):
    schema = taktlog.Schema({"\x1b[2J": "INT"})
    write(tmp_path / "store", records(0, 5), taktlog.Batch.of(schema, {}, index=7, time_ns=[0]))
    output = cli("info", "store").stdout
    assert "\\x1b[2J" in output
    assert "dropped records  2" in output


def test_doctor_advises_and_leaves_nothing(cli, tmp_path):
    output = cli("doctor", "--for", "300ms", "--variables", "8").stdout
    assert "This host holds period" in output or "No period holds" in output
    assert output.count("%") >= 12
    assert list(tmp_path.iterdir()) == []
