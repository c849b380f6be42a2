"""The source `bitbus`, against the emulated work cell in virtual time."""

import attrs
import pytest
import trio

import taktlog
from integration.bitbus_rig import devices
from taktlog.testing import MemoryPort, wait_until
from taktlog_emulators.line import Line
from taktlog_emulators.workcell import WorkCell
from taktlog_plugins.bitbus._messages import Command
from taktlog_plugins.bitbus._plugin import Bitbus

HOLD = 0x301


@pytest.fixture
def source(tmp_path):
    file = WorkCell.write_files(tmp_path)
    return lambda end, **settings: Bitbus(cell=file, transport=end, write=("WS1.hold",), **settings)


def resets(plant):
    return [node.orders[Command.RESET] for node in plant.nodes.values()]


async def test_it_starts_a_cell_when_told_and_attaches_otherwise(source, autojump_clock):
    plant, port = WorkCell(), MemoryPort()
    plant.nodes["ADR"].power_off()
    async with devices(plant.run) as rig:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(source(rig.near, start="download").run, port)
            assert "ADR" in await wait_until(lambda: port.alarms.get("start"))
            assert resets(plant) == [0, 0, 0]
            plant.nodes["ADR"].power_on()
            await wait_until(lambda: port.values.get("WS2.done") == 2)
            nursery.cancel_scope.cancel()
        before, port = resets(plant), MemoryPort()
        rig.nursery.start_soon(source(rig.near).run, port)
        await wait_until(lambda: port.values.get("WS2.done") == 4)
        assert (resets(plant), port.alarms, plant.collisions) == (before, {}, [])
        assert port.updates[0]["WS2.done"] == 2
        count = len(port.updates)
        await trio.sleep(5)
        assert len(port.updates) - count == 50


async def test_a_dead_nodes_variables_are_absent_and_outputs_return_with_it(source, autojump_clock):
    plant, port = WorkCell(), MemoryPort()
    first = plant.nodes["WS1"]
    async with devices(plant.run) as rig:
        rig.nursery.start_soon(source(rig.near, start="download").run, port)
        await trio.sleep(1)
        writes = first.orders[Command.WRITE_MEMORY]
        port.written["WS1.hold"] = True
        await trio.sleep(2)
        assert first.external[HOLD] == 1
        assert first.orders[Command.WRITE_MEMORY] - writes == 10 + 1  # its message's, and this one
        first.power_off()
        await wait_until(lambda: "WS1.done" not in port.values)
        assert "WS2.done" in port.values
        port.hang()
        await trio.sleep(2)
        first.power_on()
        await wait_until(lambda: "WS1.done" in port.values)
        assert (first.external[HOLD], list(port.alarms)) == (0, ["control"])
        port.resume()
        await wait_until(lambda: first.external[HOLD])
        plant.nodes["ADR"].reset()
        assert "runs no task" in await wait_until(lambda: port.alarms.get("idle ADR"))


async def test_a_restart_resets_no_node_and_writes_no_output_until_armed(source, autojump_clock):
    plant, port = WorkCell(), MemoryPort(armed=False)
    port.written["WS1.hold"] = True
    async with devices(plant.run) as rig:
        rig.nursery.start_soon(source(rig.near, start="reset").run, port)
        await trio.sleep(1)
        assert (resets(plant), plant.nodes["WS1"].external[HOLD]) == ([0, 0, 0], 0)
        assert "bitbus arm" in port.alarms["outputs"]
        assert await port.on_request({"command": "arm"}) == {"was_armed": False}
        await wait_until(lambda: plant.nodes["WS1"].external[HOLD])
        assert "outputs" not in port.alarms


async def test_a_transport_that_is_not_there_yet_is_waited_for(source, autojump_clock, monkeypatch):
    def unplugged(*_):
        raise OSError(2, "No such file or directory", "/dev/ttyUSB0")

    plant, port = WorkCell(), MemoryPort()
    async with devices(plant.run) as rig:
        with monkeypatch.context() as patch:
            patch.setattr(type(rig.near), "open", unplugged)
            rig.nursery.start_soon(source(rig.near, start="download").run, port)
            assert "/dev/ttyUSB0: No such" in await wait_until(lambda: port.alarms.get("transport"))
        await wait_until(lambda: port.values.get("WS2.start"))
        assert port.alarms == {}


def test_inputs_and_outputs(source):
    settings = source(Line().end(), read=("WS1.*", "*.done"))
    inputs = {variable.name: variable.type for variable in settings.inputs()}
    assert inputs == {"WS1.c_2buf": "BYTE", "WS1.done": "UINT", "WS2.done": "UINT"}
    assert settings.outputs() == [taktlog.Variable("WS1.hold", "BOOL")]


@pytest.mark.parametrize(
    ("settings", "key", "message"),
    [
        ({"write": ("ADR.*",)}, "write", r"ADR.c2pset is the sink of the message at .*toml:\d+"),
        ({"read": ("WS3.*",)}, "read", "no variable matches"),
        ({"scan_period_ns": 2 * 10**9}, "scan_period", "stale_after"),
        ({"poll_period_ns": 0}, "poll_period", "1ms or more"),
    ],
)
def test_wrong_settings_name_their_key(source, settings, key, message):
    with pytest.raises(taktlog.SettingError, match=message) as caught:
        attrs.evolve(source(Line().end()), **settings).inputs()
    assert caught.value.keys == (key,)


def test_check_warns_when_recording_overloads_the_line(source, tmp_path, caplog):
    outline = taktlog.Outline(tmp_path, 10**6, {}, {}, {})
    source(Line().end(), scan_period_ns=0, poll_period_ns=10**6).check(outline)
    assert "5.4 kbit/s, and recording" in caplog.text
