"""The paper's work cell, run by its three messages on the emulated line."""

import shutil
import subprocess

import pytest
import trio

import taktlog
from integration.bitbus_rig import bus
from taktlog_emulators.line import Noise
from taktlog_emulators.workcell import WorkCell
from taktlog_plugins.bitbus import Cell, copy_messages, download, kill, start
from taktlog_plugins.bitbus._edits import Editor
from tests.support import ROOT, require

NOISE = {"bit_errors": 1e-4, "lost": 0.01, "cut": 0.005, "late": 0.01, "late_ns": 80_000_000}


@pytest.fixture
def cell(tmp_path):
    return Cell.load(WorkCell.write_files(tmp_path))


async def operate(rig, cell):
    for routine in (kill, download, start):
        await routine(rig.master, cell)
    rig.nursery.start_soon(copy_messages, rig.master, cell)


async def finish(plant, pallets):
    with trio.move_on_after(10 * pallets):
        while len(plant.finished) < pallets:
            await trio.sleep(1)
    assert (plant.finished, plant.collisions) == (list(range(1, pallets + 1)), [])


@pytest.mark.parametrize(
    ("pallets", "noise"),
    [(100, {}), (100, NOISE), pytest.param(500, NOISE, marks=pytest.mark.soak)],
    ids=["clean", "noisy", "long"],
)
async def test_pallets_pass_in_order_without_a_collision(cell, pallets, noise, autojump_clock):
    plant = WorkCell(pallets)
    async with bus(plant.run, Noise(seed=1, **noise)) as rig:
        await operate(rig, cell)
        await finish(plant, pallets)
    print(rig.line.counters, rig.counters)
    assert (rig.counters.get("retries", 0) > 100) == bool(noise)


@pytest.mark.parametrize("number", ["1", "2", "3"])
async def test_the_cell_stalls_without_any_one_message(cell, number, autojump_clock):
    (editor := Editor(cell.path, cell.path.read_text())).remove("message", number)
    plant = WorkCell()
    async with bus(plant.run) as rig:
        await operate(rig, Cell(cell.path, editor.result()))
        await trio.sleep(20)
    assert (plant.finished, plant.collisions, rig.alarms) == ([], [], {})


async def test_wrong_messages_do_make_pallets_collide(cell, autojump_clock):
    plant = WorkCell()
    async with bus(plant.run) as rig:
        await operate(
            rig, Cell(cell.path, cell.path.read_text().replace('"WS2.buff"', '"WS2.start"'))
        )
        await trio.sleep(20)
    assert "in WS2's buffer store" in plant.collisions[0]


async def test_a_missing_or_wrong_download_leaves_the_node_idle(cell, tmp_path, autojump_clock):
    plant = WorkCell()
    async with bus(plant.run) as rig:
        with pytest.raises(taktlog.TaktlogError, match=r"(?s)WS1: .*no task on reset.*ADR: .*0x86"):
            await start(rig.master, cell)
        shutil.copy(tmp_path / "ws2.hex", tmp_path / "ws1.hex")
        await operate(rig, cell)
        await trio.sleep(20)
        assert (plant.finished, any(plant.nodes["WS1"].ports[0xD0:])) == ([], False)


@pytest.mark.parametrize("moment", [1.0, 2.5, 5.5])
async def test_production_goes_on_after_a_power_cut_at_the_first_station(
    cell, moment, autojump_clock
):
    plant = WorkCell(4)
    async with bus(plant.run) as rig:
        await operate(rig, cell)
        await trio.sleep(moment)
        plant.nodes["WS1"].power_off()
        await trio.sleep(3)
        plant.nodes["WS1"].power_on()
        await finish(plant, 4)


@pytest.mark.parametrize("moment", [1.0, 2.5, 4.5, 7.0])
async def test_a_cell_can_be_started_again_in_mid_production(cell, moment, autojump_clock):
    plant = WorkCell(4)
    async with bus(plant.run) as rig:
        await download(rig.master, cell)
        await start(rig.master, cell)
        with trio.move_on_after(moment):
            await copy_messages(rig.master, cell)
        await operate(rig, cell)
        await finish(plant, 4)


@pytest.mark.parametrize(
    ("node", "address", "level", "outage", "stalls"),
    [("WS2", 0x302, 0, 0.5, False), ("WS2", 0x302, 0, 1.2, True), ("ADR", 0x301, 1, 2.2, True)],
    ids=["brief", "p_set", "adrs"],
)
async def test_an_outage_that_hides_a_pulse_stalls_the_cell_until_the_next_start(
    cell, node, address, level, outage, stalls, autojump_clock
):
    plant = WorkCell(2)
    memory, wait_for = plant.nodes[node].external, plant.nodes[node].wait_for
    async with bus(plant.run) as rig:
        await download(rig.master, cell)
        await start(rig.master, cell)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(copy_messages, rig.master, cell)
            await wait_for(lambda: memory[address] != level)
            await wait_for(lambda: memory[address] == level)
            rig.line.break_cable()
            await trio.sleep(outage)
            rig.line.mend()
            await trio.sleep(8)
            assert (len(plant.finished) < 2, rig.alarms) == (stalls, {})
            nursery.cancel_scope.cancel()
        await operate(rig, cell)
        await finish(plant, 2)


async def test_tshark_decodes_a_captured_run(cell, tmp_path, autojump_clock):
    require(shutil.which("tshark"), "tshark")
    async with bus(WorkCell().run, capture=tmp_path / "bus.pcap") as rig:
        await operate(rig, cell)
        await trio.sleep(2.02)
    command = ["tshark", "-r", tmp_path / "bus.pcap", "--disable-protocol", "sna", "-T", "fields"]
    command += ["-esdlc.address", "-e_ws.col.Info"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    frames = [tuple(line.replace(" P,", ",").replace(" F,", ",").split("\t")) for line in lines]
    assert len(frames) == 2 * rig.master.frames
    assert {address for address, _ in frames} == {"0x10", "0x20", "0x30"}
    set_up = ["U, func=RD", "U, func=UA", "U, func=SNRM", "U, func=UA"]
    kill_first = [*set_up, "I, N(R)=0, N(S)=0", "S, func=RR, N(R)=1", *set_up]
    assert frames[:10] == [("0x10", text) for text in kill_first]
    for node in ("0x10", "0x20", "0x30"):
        own = [text for address, text in frames if address == node]
        since = own[len(own) - own[::-1].index("U, func=UA") :]
        orders = 0
        for sent, answer in zip(since[::2], since[1::2], strict=True):
            if sent.startswith("I"):
                assert sent == f"I, N(R)={orders % 8}, N(S)={orders % 8}"
                assert answer == f"I, N(R)={(orders + 1) % 8}, N(S)={orders % 8}"
                orders += 1
            else:
                assert sent == answer == f"S, func=RR, N(R)={orders % 8}"
        assert orders > 8


async def test_the_example_holds_the_emulators_own_files(cell, tmp_path, autojump_clock):
    for path in tmp_path.iterdir():
        assert (
            ROOT / "integration/examples/bitbus-cell" / path.name
        ).read_text() == path.read_text()
