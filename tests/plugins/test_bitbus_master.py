"""The master and the RAC commands, on the emulated line."""

import itertools
import random

import pytest
import trio

import taktlog
from integration.bitbus_rig import bus
from taktlog.hdlc import SDLC
from taktlog_emulators.bitbus import Node
from taktlog_emulators.line import Fault, Noise
from taktlog_plugins.bitbus import Descriptor, Message, NodeInfo, errors
from taktlog_plugins.bitbus._messages import Command

FINE, LOST = Fault(), Fault(lost=True)


def scripted(*answers):
    """A peer that owes nothing to the emulator: it gives these answers, one to each frame."""

    async def run(link):
        for answer in answers:
            await link.receive()
            for body in answer.split("|"):
                await link.send(SDLC.wrap(bytes.fromhex(body)))

    return run


async def test_a_read_from_a_peer_that_rejects_disc_and_has_to_be_polled(autojump_clock):
    peer = scripted(
        "20 97", "20 73", "20 73", "20 31", "20 31", "20 30 0bc0200000 0300 7071", "2031"
    )
    async with bus(peer) as rig:
        assert await rig.master.node(0x20).read_memory(0x300, 2) == b"pq"
    order = "20 10 0b 40 20 00 08 03 00 00 00"
    assert rig.sent == ["20 53", "20 53", "20 93", order, "20 11", "20 11", "20 31"]


async def test_foreign_and_malformed_frames_are_counted_and_never_become_a_reply(autojump_clock):
    foreign = "21 30 0ac0210000 0300 ee | 20 ff | 20 73"
    strays = ["20 30 0ac0201000 0300 ee", "20 32 0fc0200000 0300 ee", "20 34"]
    peer = scripted(
        "20 73", "20 73", f"{foreign}|{strays[0]}", *strays[1:], "20 36 0ac02000000300 70"
    )
    async with bus(peer) as rig:
        assert await rig.master.node(0x20).read_memory(0x300, 1) == b"p"
    assert rig.counters["stray_replies"] >= 3


@pytest.mark.parametrize("data", ["0301 70", "0300", "0300 7071"])
async def test_a_reply_with_other_memory_is_refused(data, autojump_clock):
    reply = Message(0x20, 0, bytes.fromhex(data), flags=0xC0).encode().hex()
    async with bus(scripted("20 73", "20 73", f"20 30 {reply}", "20 31")) as rig:
        with pytest.raises(errors.BadReply):
            await rig.master.node(0x20).read_memory(0x300, 1)


async def test_each_response_code_is_a_named_error(autojump_clock):
    named = {error.code: error for error in errors.Refused.__subclasses__()}
    assert sorted(named) == [*range(0x80, 0x87), 0x90, 0x91, 0x93, 0x95, 0x96, 0x97]
    for code, error in {**named, 0xEE: errors.Refused}.items():
        async with bus(scripted("20 73", "20 73", f"20 30 07c02000{code:x}", "20 31")) as rig:
            with pytest.raises(error, match=f'0x20 refuses "create task".*0x{code:X}') as caught:
                await rig.master.node(0x20).create_task(0x8000)
        assert (type(caught.value), caught.value.code) == (error, code)


async def test_a_task_number_as_the_response_is_success(autojump_clock):
    async with bus(scripted("20 73", "20 73", "20 30 07c0200003", "20 31")) as rig:
        await rig.master.node(0x20).create_task(0x8000)
    assert rig.sent[2] == "20 10 09 40 20 00 01 80 00"


async def test_every_rac_command_with_its_code(autojump_clock):
    node = Node(5)
    async with bus([node]) as rig:
        remote = rig.master.node(5)
        assert await remote.info() == NodeInfo("i8044", "21", 0, 20)
        await remote.write_memory(0x300, b"ext")
        await remote.write_code(0x300, bytes(Descriptor(function_id=0x90)))
        await remote.write_internal({0x30: 7})
        await remote.write_io({1: 0b1100})
        assert await remote.read_memory(0x300, 3) == b"ext" == node.external[0x300:0x303]
        assert await remote.read_code(0x300, 2) == b"\xaa\x55"
        assert await remote.read_internal([0x30, 1]) == {0x30: 7, 1: 0}
        assert await remote.or_io({1: 0b0101}) == {1: 0b1101}
        assert await remote.and_io({1: 0b0111}) == {1: 0b0101}
        assert await remote.xor_io({1: 0b0011}) == {1: 0b0110}
        assert await remote.update_io({2: 9}) == {2: 9}
        assert await remote.read_io(range(20)) == dict.fromkeys(range(20), 0) | {1: 6, 2: 9}
        await remote.create_task(0x300)
        assert await remote.function_ids() == [1, 0x90, 0, 0, 0, 0, 0, 0]
        await remote.delete_task(1)
        await remote.protect()
        await remote.reset()
        assert (node.protected, node.ports[1], node.external[0x300]) == (False, 0, ord("e"))
        codes = [body[18:20] for body in rig.sent if len(body) > 5]
        assert " ".join(codes) == "0f 09 12 0d 06 08 11 0e 0a 0b 0c 07 05 05 05 05 01 03 02 04 00"
        rig.sent.clear()
        await rig.master.offline(5)
        assert rig.sent == []
        await remote.info()
        assert rig.sent[:2] == ["05 53", "05 93"]


@pytest.mark.parametrize(("longest", "orders"), [(20, 55), (255, 3)])
async def test_long_transfers_are_split_and_acknowledged_once(longest, orders, autojump_clock):
    node, data = Node(5, max_message=longest), random.Random(1).randbytes(600)
    async with bus([node]) as rig:
        remote = rig.master.node(5, longest)
        await remote.write_memory(0xFFFF - 599, data)
        assert await remote.read_memory(0xFFFF - 599, 600) == data
    assert node.orders == {Command.WRITE_MEMORY: orders, Command.READ_MEMORY: orders}
    assert len(rig.sent) == 2 + 2 * (orders + 1)


async def test_values_that_fit_no_field_are_refused_before_anything_is_sent(autojump_clock):
    async with bus([]) as rig:
        remote = rig.master.node(5)
        for call in (
            remote.read_memory(0xFFFF, 2),
            remote.write_code(-1, b"x"),
            remote.write_io({256: 0}),
            remote.or_io({0: 256}),
        ):
            with pytest.raises(taktlog.InputError):
                await call
        with pytest.raises(taktlog.InputError, match="0x01 to 0xfa"):
            rig.master.node(0xFF)
    assert rig.sent == []


@pytest.mark.parametrize(
    ("end", "fault"),
    [
        *itertools.product(["near", "far"], [LOST, Fault(flip=(30,))]),
        ("far", Fault(late_ns=70_000_000)),
    ],
)
async def test_a_retry_runs_the_order_once(end, fault, autojump_clock):
    async with bus([node := Node(5)]) as rig:
        await (remote := rig.master.node(5)).info()
        getattr(rig, end).inject(fault, fault)
        assert await remote.xor_io({0: 1}) == {0: 1}
        await trio.sleep(1)
        assert await remote.xor_io({0: 2}) == {0: 3}
    assert node.orders[Command.XOR_IO] == 2
    assert rig.counters["retries"] >= 1


async def test_an_order_that_its_retry_overtakes_does_not_run_again(autojump_clock):
    async with bus([node := Node(5)]) as rig:
        await (remote := rig.master.node(5)).info()
        rig.near.inject(Fault(late_ns=120_000_000))
        await remote.xor_io({0: 1})
        for _ in range(7):  # after these, its number is the next again
            await remote.read_memory(0, 1)
        await trio.sleep(1)
    assert node.orders[Command.XOR_IO] == 1


async def test_a_late_snrm_does_not_make_a_retry_look_new(autojump_clock):
    async with bus([node := Node(5)]) as rig:
        rig.near.inject(FINE, Fault(late_ns=80_000_000))
        rig.far.inject(FINE, FINE, LOST)
        await rig.master.node(5).xor_io({0: 1})
    assert node.orders[Command.XOR_IO] == 1


async def test_the_caller_is_told_whether_the_order_can_have_run(autojump_clock):
    async with bus([node := Node(5)], retries=2) as rig:
        remote = rig.master.node(5)
        rig.far.inject(*[LOST] * 3)
        with pytest.raises(errors.NoAnswer):
            await remote.xor_io({0: 1})
        assert node.ports[0] == 0
        rig.far.inject(FINE, FINE, *[LOST] * 3)
        with pytest.raises(errors.OutcomeUnknown, match="may or may not have run"):
            await remote.xor_io({0: 1})
        assert await remote.read_io([0]) == {0: 1}
        node.reset()
        with pytest.raises(errors.OutcomeUnknown, match="lost its link"):
            await remote.xor_io({0: 1})
        await remote.write_memory(0, b"a")
        node.reset()
        assert await remote.read_memory(0, 1) == b"a"  # harmless, and so given again


async def test_a_reset_is_confirmed_although_its_acknowledgement_is_lost(autojump_clock):
    async with bus([node := Node(5)]) as rig:
        rig.far.inject(FINE, FINE, LOST)
        await rig.master.node(5).reset()
        assert node.orders[Command.RESET] == 1
        rig.near.inject(FINE, FINE, *[LOST] * 100)
        with pytest.raises(errors.OutcomeUnknown, match="has not confirmed"):
            await rig.master.node(5).reset()


async def test_a_patient_master_waits_longer_for_a_reset(autojump_clock):
    async with bus([node := Node(5)], retries=100) as rig:
        rig.near.inject(FINE, FINE, *[LOST] * 60)
        await rig.master.node(5).reset()
    assert node.orders[Command.RESET] == 1


async def test_a_slow_node_is_polled_while_others_are_served(autojump_clock):
    slow, finished = Node(5, reply_delay_ns=300_000_000), []

    async def ask(address):
        await rig.master.node(address).info()
        finished.append(address)

    async with bus([slow, Node(6)]) as rig:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(ask, 5)
            await trio.sleep(0.1)
            nursery.start_soon(ask, 6)
        assert finished == [6, 5]
        slow.reply_delay_ns = 10**9
        with pytest.raises(errors.OutcomeUnknown, match="no fitting reply"):
            await rig.master.node(5).write_memory(0, b"a")


async def test_the_late_reply_to_a_cancelled_order_fits_no_later_one(autojump_clock):
    old, new = "20 30 0ac0200000 0300 ee", "20 32 0ac0201000 0300 70"
    async with bus(scripted("20 73", "20 73", "20 ff", "20 73", "20 73", old, new, "20 31")) as rig:
        with trio.move_on_after(0.02):
            await rig.master.node(0x20).read_memory(0x300, 1)
        assert await rig.master.node(0x20).read_memory(0x300, 1) == b"p"


@pytest.mark.parametrize("orders", [400, pytest.param(8000, marks=pytest.mark.soak)])
async def test_on_a_bad_line_each_order_runs_once_or_its_caller_is_told(orders, autojump_clock):
    async def counter(task):
        async def on_order(_, data):
            ran.append(int.from_bytes(data))
            return 0, data

        task.on_order = on_order

    node, ran, confirmed, unknown = Node(5, behaviours={0x90: counter}), [], set(), set()
    node.code[0xFFF0:0xFFFB] = bytes(Descriptor(function_id=0x90))
    noise = Noise(seed=3, bit_errors=1e-3, lost=0.05, cut=0.02, late=0.05, late_ns=90_000_000)
    async with bus([node], noise, retries=2) as rig:
        for number in range(orders):
            try:
                reply = await rig.master.transact(Message(5, 1, number.to_bytes(4), task=1))
            except errors.OutcomeUnknown:
                unknown.add(number)
            except errors.NoAnswer:
                continue
            else:
                confirmed.add(number)
                assert reply.data == number.to_bytes(4)
    print(len(confirmed), "confirmed,", len(unknown), "unknown,", rig.counters)
    assert len(ran) == len(set(ran))
    assert confirmed <= set(ran) <= confirmed | unknown
    assert len(confirmed) > 0.8 * orders and unknown
