import pytest
import trio

import taktlog
from taktlog_plugins.replay import _plugin
from taktlog_plugins.replay._plugin import Replay


class Cycles:
    """Takes rows as a control task does, and stops the source once it has `limit`."""

    def __init__(self, limit):
        self.values, self._limit, self.scope = [], limit, trio.CancelScope()

    async def feed(self, batch):
        self.values += batch["x"].tolist()
        if len(self.values) >= self._limit:
            self.scope.cancel()
        await trio.lowlevel.checkpoint()


@pytest.fixture
def file(tmp_path):
    (tmp_path / "trace.csv").write_text("time,x\n0,1.5\n1,\n")
    return tmp_path / "trace.csv"


async def test_each_column_is_a_variable_and_each_row_is_fed_once(file):
    source, port = Replay(file=file), Cycles(99)
    assert [(v.name, v.type) for v in source.inputs()] == [("time", "DINT"), ("x", "LREAL")]
    await source.run(port)
    assert port.values == [1.5, None]


@pytest.mark.parametrize("kept_values", [0, 1000])
async def test_a_loop_repeats_files_whether_or_not_they_fit_memory(file, monkeypatch, kept_values):
    monkeypatch.setattr(_plugin, "_KEPT_VALUES", kept_values)
    port = Cycles(20)
    with port.scope:
        await Replay(file=file, loop=True).run(port)
    assert port.values[:20] == [1.5, None] * 10


def test_a_doubt_names_the_setting_that_ends_it(file):
    file.write_text("x;y\n1,250;2\n")
    with pytest.raises(taktlog.SettingError, match=r"--decimal .* options = "):
        Replay(file=file).inputs()


def test_guesses_are_logged(file, caplog):
    file.write_text("x,y\n1,2\nn/a,3\n")
    Replay(file=file).inputs()
    assert '"n/a" stored as absent' in caplog.text
