"""Both roles of the link layer and the messages, against literal bytes and against each other."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from taktlog.hdlc import SDLC
from taktlog_plugins.bitbus import Descriptor, Message, NodeInfo
from taktlog_plugins.bitbus._link import IGNORED, LOST, PROGRESS, RETRY, Primary, Secondary
from taktlog_plugins.bitbus._messages import decode, pieces

hexa = bytes.fromhex
octets = st.integers(0, 255)


def echoing():
    ran = []

    def accept(order):
        ran.append(order)
        node.outbox.append(order)
        return True

    node = Secondary(1, accept)
    return node, ran


def connected(retries=2):
    master = Primary(1, retries)
    assert [master.receive(hexa("01 73")) for _ in range(2)] == [PROGRESS] * 2
    return master


def test_the_first_frames_are_the_published_ones():
    master, frames = Primary(1, 2), []
    for _ in range(3):
        frames.append(SDLC.wrap(master.frame()).hex(" "))
        master.receive(hexa("01 73"))
    assert frames == ["7e 01 53 81 76 7e", "7e 01 93 8d b0 7e", "7e 01 11 97 17 7e"]
    assert SDLC.wrap(b"\x05\x10" + Message(5, 0x0F).encode()) == hexa("7e 0510 074005000f 42d9 7e")


@pytest.mark.parametrize(
    ("dialogue", "orders"),
    [
        ("53>73 93>73 10aa>30aa 31>31 32bb>52bb 51>51", "aa bb"),
        ("93>73 10aa>30aa 32bb>52bb", "aa bb"),  # acknowledged by the next order
        ("93>73 10aa>30aa 10aa>30aa 11>30aa 31>31", "aa"),  # a repeat, and a lost reply
        ("93>73 10aa>30aa 12bb>50aa 35>51 31>52bb", "aa bb"),  # RNR draws no reply
        ("93>73 10aa>30aa 93>73 10bb>30bb", "aa bb"),
        ("11>97 10aa>97", ""),
        ("93>73 14aa>97 11>97", ""),
        ("93>73 1eaa>97", ""),  # 7 is no repeat before the first order
        ("93>73 31>97", ""),
        ("93>73 19>97 11>97", ""),
        ("93>73 01>97", ""),  # without the poll bit
        ("93>73 11aa>97", ""),
        ("93>73 53>73 11>97", ""),
    ],
)
def test_a_node_answers_as_the_protocol_says(dialogue, orders):
    node, ran = echoing()
    for step in dialogue.split():
        heard, answer = step.split(">")
        assert node.receive(hexa("01" + heard)) == hexa("01" + answer), step
    assert b"".join(ran) == hexa(orders)


def test_a_node_ignores_frames_for_others():
    assert [echoing()[0].receive(hexa(body)) for body in ("02 93", "01", "")] == [None] * 3


def test_the_master_repeats_a_rejected_disc_even_without_retries():
    master = Primary(1, 0)
    assert master.receive(hexa("01 97")) is RETRY
    assert master.frame() == hexa("01 53")
    assert master.receive(hexa("01 97")) is LOST


def test_the_master_polls_a_busy_node_before_it_repeats_the_order():
    master = connected()
    master.submit(b"\xaa")
    for sent, answer in [
        ("10aa", "15"),
        ("11", "15"),
        ("11", "11"),
        ("10aa", "31"),
        ("11", "30bb"),
    ]:
        assert master.frame() == hexa("01" + sent)
        assert master.receive(hexa("01" + answer)) is PROGRESS
    assert (master.inbox, master.frame()) == ([b"\xbb"], hexa("01 31"))


def test_impossible_numbers_lead_to_a_resynchronisation_at_the_next_time_out():
    master = connected(retries=9)
    master.submit(b"\xaa")
    master.frame()
    assert master.receive(hexa("01 96 bb")) is IGNORED
    assert master.time_out() is LOST
    assert master.frame() == hexa("01 53")


@settings(max_examples=150)
@given(st.lists(st.sampled_from(["fine", "fine", "lose", "lose answer", "delay"]), max_size=150))
def test_no_order_runs_twice_and_each_reply_is_its_orders_own(faults):
    master, (node, ran) = Primary(1, 2), echoing()
    answers, replied, given_up, current = [], [], [], None
    orders = (bytes([number]) for number in range(256))
    for fault in faults + ["fine"] * 12:
        if master.connected and current is None:
            master.submit(current := next(orders))
        frame, reply = master.frame(), None
        if fault != "lose" and (answer := node.receive(frame)) and fault != "lose answer":
            answers.append(answer)
        event = IGNORED
        while answers and event is IGNORED and fault != "delay":
            event = master.receive(answers.pop(0))
        if (master.time_out() if event is IGNORED else event) is LOST:
            given_up.append(current)
            current = None
        if master.inbox and (reply := master.inbox.pop()) in given_up:
            master.disconnect()  # Master tells these by their source task
            given_up.append(current)
            current = None
        elif reply is not None:
            assert reply == current
            replied.append(current)
            current = None
    assert ran == sorted(set(ran))
    assert replied
    assert set(replied) <= set(ran)


@given(st.lists(st.binary(max_size=4)))
def test_any_frames_leave_both_ends_able_to_start_again(bodies):
    master, (node, _) = connected(), echoing()
    for body in bodies:
        master.receive(b"\x01" + body)
        node.receive(b"\x01" + body)
    master.disconnect()
    for _ in range(2):
        master.receive(node.receive(master.frame()))
    assert master.connected and node.connected


nibbles = st.integers(0, 15)


@given(st.builds(Message, octets, octets, st.binary(max_size=248), nibbles, nibbles, octets))
def test_a_message_survives_its_encoding(message):
    assert decode(message.encode()) == (message, 0)
    assert decode(message.encode()[:-1])[1] == 1


def test_literal_layouts():
    assert Message(0x20, 8, hexa("030000"), 2, 1).encode() == hexa("0a 40 20 12 08 030000")
    image = hexa("aa55 9000 10 81 23 0102 8000")
    descriptor = Descriptor(
        function_id=0x81,
        start=0x9000,
        register_bank=2,
        priority=3,
        interrupt_mask=0x102,
        next=0x8000,
    )
    assert (bytes(descriptor), Descriptor.parse(image)) == (image, descriptor)
    assert Descriptor.parse(image[:-1]) is Descriptor.parse(bytes(11)) is None
    assert NodeInfo.parse(b"i8044 21\x01\x14") == NodeInfo("i8044", "21", 1, 20)
    assert NodeInfo.parse(b"i8044 21") == NodeInfo("i8044", "21")


@given(st.integers(0, 0xF000), st.integers(0, 1000), st.integers(20, 255))
def test_pieces_cover_a_transfer_with_the_fewest_messages(address, length, longest):
    parts = pieces(address, length, longest)
    assert [at for part in parts for at in part] == list(range(address, address + length))
    assert {len(part) for part in parts[:-1]} <= {longest - 9}
