"""The emulated node, given literal bytes."""

import random

import pytest
import trio

from integration.bitbus_rig import bus, devices
from taktlog.hdlc import SDLC
from taktlog_emulators.bitbus import Node
from taktlog_plugins.bitbus import Descriptor, Message, errors


async def say(link, body):
    await link.send(SDLC.wrap(bytes.fromhex(body)))
    with trio.move_on_after(0.1):
        return SDLC.unwrap(await link.receive()).hex(" ")


def load(memory, address, **fields):
    memory[address : address + 11] = bytes(Descriptor(**fields))


@pytest.mark.parametrize(
    ("order", "reply"),
    [
        ("0b 40 20 00 08 ffff 0000", "0b c0 20 00 00 ff ff 00 70"),  # the address wraps
        ("0b 40 20 00 09 ffff 0102", "0b c0 20 00 00 ff ff 01 02"),
        ("0a 40 20 30 03 000000", "0a c0 20 30 00 01 00 00"),
        ("07 40 20 00 0f", "11 c0 20 00 00 69 38 30 34 34 20 32 31 00 14"),
        ("07 40 20 03 08", "07 c0 20 03 80"),
        ("08 40 20 00 02 05", "07 c0 20 00 80"),
        ("08 40 20 00 02 00", "07 c0 20 00 80"),
        ("09 40 20 00 01 1234", "07 c0 20 00 86"),
        ("09 40 20 00 01 fffe", "07 c0 20 00 86"),
        ("07 c0 20 00 0f", "07 c0 20 00 91"),
        ("07 40 20 00 0f 00", "07 c0 20 00 91"),
        ("15 40 20 00 08 0300" + "00" * 12, "07 c0 20 00 91"),
        ("08 40 20 00 04 02", "07 c0 20 00 91"),
        ("07 40 21 00 0f", "07 c0 21 00 93"),
        ("07 60 20 00 0f", "07 e0 20 00 93"),
        ("07 40 20 00 13", "07 c0 20 00 96"),
        ("08 40 20 00 10 20", "07 c0 20 00 96"),
        ("09 40 20 00 08 0300", "07 c0 20 00 97"),
        ("0a 40 20 00 05 010002", "07 c0 20 00 97"),
        ("08 40 20 00 01 80", "07 c0 20 00 97"),
        ("0c 40 20 00 08 030000", "07 c0 20 00 97"),
        ("05 40 20", "07 c0 20 00 97"),
    ],
)
async def test_orders_and_their_replies(order, reply, autojump_clock):
    (node := Node(0x20)).write(0, b"p")
    async with devices([node]) as rig, rig.near.connect() as link:
        await say(link, "20 93")
        assert await say(link, f"20 10 {order}") == f"20 30 {reply}"
    assert len(node.external) == 0x10000


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ({"priority": 0}, errors.BadPriority),
        ({"priority": 5}, errors.BadPriority),
        ({"register_bank": 4}, errors.NoRegisterBank),
        ({"stack_length": 200}, errors.NoBuffers),
        ({"function_id": 1}, errors.FunctionIdInUse),
        ({"function_id": 0}, errors.BadDescriptor),
    ],
)
async def test_a_wrong_descriptor_starts_no_task(fields, error, autojump_clock):
    load((node := Node(5)).external, 0x100, **{"function_id": 0x90} | fields)
    async with bus([node]) as rig:
        with pytest.raises(error):
            await rig.master.node(5).create_task(0x100)
        assert node.function_ids == [1] + [0] * 7


async def test_a_reset_starts_the_chain_and_the_table_fills_up(autojump_clock):
    node = Node(5)
    load(node.code, 0xFFF0, function_id=0x80, next=0x10)
    for number in range(1, 9):
        load(node.code, 0x10 * number, function_id=0x80 + number, next=0xFFF0)  # a loop
    async with bus([node]) as rig:
        await (remote := rig.master.node(5)).reset()
        assert node.function_ids == [1, 0x80, 0x81, 0, 0, 0, 0, 0]
        for number in range(2, 7):
            await remote.create_task(0x10 * number)
        with pytest.raises(errors.NoFreeTask):
            await remote.create_task(0x70)


async def test_a_behaviour_runs_only_while_its_task_exists(autojump_clock):
    async def double(task):
        while True:
            await task.node.wait_for(lambda: task.node.external[1] != 2 * task.node.external[0])
            task.node.write(1, bytes([2 * task.node.external[0]]))

    async def doubles(value):
        await remote.write_memory(0, bytes([value]))
        return await remote.read_memory(1, 1) == bytes([2 * value])

    node = Node(5, behaviours={0x90: double})
    load(node.code, 0x100, function_id=0x90)
    load(node.code, 0x200, function_id=0x91)
    async with bus([node]) as rig:
        await (remote := rig.master.node(5)).create_task(0x200)
        assert not await doubles(1)
        with pytest.raises(errors.UnknownCommand):
            await rig.master.transact(Message(5, 1, task=1))
        await remote.create_task(0x100)
        assert await doubles(2)
        await remote.delete_task(2)
        assert not await doubles(3)
        await remote.create_task(0x100)
        await remote.reset()
        assert not await doubles(4)


async def test_protection_bars_access_and_leaves_control(autojump_clock):
    async with bus([node := Node(5)]) as rig:
        await (remote := rig.master.node(5)).protect()
        for call in (remote.write_memory(0, b"x"), remote.read_code(0, 1), remote.xor_io({0: 1})):
            with pytest.raises(errors.Protected):
                await call
        assert (await remote.function_ids())[0] == 1
        await remote.protect(False)
        assert await remote.read_memory(0, 1) == b"\0" == node.ports[:1]


async def test_seven_orders_may_be_outstanding_and_replies_overtake(autojump_clock):
    async def sleeper(task):
        async def on_order(seconds, _):
            await trio.sleep(seconds)
            return seconds, b""

        task.on_order = on_order

    load((node := Node(5, behaviours={0x90: sleeper})).code, 0xFFF0, function_id=0x90)
    async with devices([node]) as rig, rig.near.connect() as link:
        await say(link, "05 93")
        answers = [await say(link, f"05 {16 + 2 * n:x} 07400501 0{9 - n}") for n in range(8)]
        assert answers == [f"05 {0x31 + 32 * n:x}" for n in range(7)] + ["05 f5"]
        await trio.sleep(10)
        responses = [(await say(link, f"05 {0x11 + 32 * n:x}"))[-1] for n in range(7)]
        assert responses == list("3456789")


async def test_garbage_crashes_nothing(autojump_clock):
    chance = random.Random(5)
    async with bus([node := Node(5)]) as rig:
        async with rig.line.end().connect() as link:
            await link.send(SDLC.enclose(bytes.fromhex("05 93 00 00")))
            assert await say(link, "05 11") == "05 97"  # the SNRM had a wrong check sequence
            for _ in range(400):
                data = chance.randbytes(chance.randrange(15))
                order = Message(5, chance.randrange(20), data, chance.choice([0, 0, 0, 9])).encode()
                await say(link, "05 93")
                information = chance.choice([order, order, data, order[: len(data)]])
                assert await say(link, "05 10" + information.hex())
        await trio.sleep(1)
        await rig.master.node(5).reset()
        await rig.master.node(5).write_memory(0, b"ok")
    assert node.external[:2] == b"ok"
