"""`plugins NAME` and `doctor`, called in this process."""

import tomllib

import pytest

import taktlog
from taktlog._cli.doctor import doctor
from taktlog._cli.plugins import plugins


@pytest.mark.parametrize("name", taktlog.Plugins.installed())
def test_each_plugin_s_settings_are_toml(capsys, name):
    plugins(name)
    for component in capsys.readouterr().out.split("\n\n"):
        assert "type" in tomllib.loads(component)


def test_the_keys_of_a_table_among_the_settings_are_listed(capsys):
    plugins("replay")
    printed = capsys.readouterr().out
    assert "# file = <path>  (required)\n" in printed
    assert '#   decimal = <"." or ",">  (optional)\n' in printed


@pytest.mark.parametrize("duration", ["0s", "10"])
def test_the_doctor_gives_no_advice_without_measuring(tmp_path, duration):
    with pytest.raises(taktlog.InputError, match="--for: "):
        doctor(tmp_path, duration=duration)
