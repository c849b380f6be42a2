import pytest
import trio
from hypothesis import given
from hypothesis import strategies as st

import taktlog
from taktlog.hdlc import REMOTE_IO, SDLC
from taktlog_emulators.line import Fault, Line, Noise, NoisyLink, _bits

FRAME = SDLC.wrap(b"\x01\x73")
OTHER = SDLC.wrap(b"\x02\x11\x00")
signals = st.text("01", min_size=1, max_size=300)


def test_bits_go_low_first_with_a_zero_after_five_ones():
    bits = _bits.to_bits(SDLC.enclose(b"\x01\xff\x7e"), SDLC)
    assert bits == "01111110 10000000 111110111 011111010 01111110".replace(" ", "")
    assert _bits.to_levels("0110010") == "0001001"


@given(st.sampled_from([SDLC, REMOTE_IO]), st.binary(min_size=4) | st.just(b"\x7e\xff\xff\xf8"))
def test_a_content_survives_the_signal(framing, content):
    bits = _bits.to_bits(framing.enclose(content), framing)
    assert "111111" not in bits[8 * framing.flags : -8 * framing.flags]
    assert _bits.from_bits(_bits.from_levels(_bits.to_levels(bits))) == [content]


@given(signals)
def test_any_signal_can_be_decoded(levels):
    bits = _bits.from_levels(levels)
    assert _bits.to_levels(bits) == levels
    assert all(len(content) >= 4 for content in _bits.from_bits(f"01111110{bits}01111110"))


@pytest.mark.parametrize("between", ["0" * 16 + "1" * 7 + "0" * 9, "0" * 33, "0" * 24])
def test_aborted_ragged_and_short_frames_are_unreadable(between):
    assert _bits.from_bits(f"01111110{between}01111110") == []


@pytest.fixture
async def three():
    line = Line(bit_rate=1000)
    ends = [line.end() for _ in range(3)]
    async with ends[0].connect() as a, ends[1].listen() as b, ends[2].listen() as c:
        yield line, ends, (a, b, c)


async def test_all_but_the_sender_hear_a_frame_after_its_time_on_the_wire(
    three, nursery, autojump_clock
):
    _, _, (a, b, c) = three
    nursery.start_soon(a.send, FRAME)
    assert await b.receive() == FRAME
    assert trio.current_time() == pytest.approx(0.048)
    assert (a.poll(), c.poll(), c.poll()) == (None, FRAME, None)


@pytest.mark.parametrize(("offset", "heard"), [(0, []), (0.02, []), (0.049, [FRAME, OTHER])])
async def test_frames_that_overlap_garble_each_other(three, nursery, offset, heard, autojump_clock):
    line, _, (a, b, c) = three
    nursery.start_soon(a.send, FRAME)
    await trio.sleep(offset)
    await b.send(OTHER)
    assert [frame for frame in iter(c.poll, None) if frame in (FRAME, OTHER)] == heard
    assert line.counters["collisions"] == (not heard)


async def test_scripted_faults(three, autojump_clock):
    line, ends, (a, b, _) = three
    ends[0].inject(Fault(lost=True), Fault(cut_at=40), Fault(flip=(9,)), Fault(late_ns=10**9))
    for _ in range(4):
        await a.send(FRAME)
    sent_at = trio.current_time()
    # One wrong level is two wrong bits.
    assert list(iter(b.poll, None)) == [b"\x7e\x07" + FRAME[2:]]
    assert await b.receive() == FRAME
    assert trio.current_time() == pytest.approx(sent_at + 1)
    assert (line.counters["faults"], line.counters["unreadable"]) == (4, 1)


async def test_a_broken_cable_parts_the_line_in_two(three, autojump_clock):
    line, ends, (a, b, c) = three
    line.break_cable(before=ends[2])
    await a.send(FRAME)
    assert (b.poll(), c.poll()) == (FRAME, None)
    line.mend()
    await c.send(OTHER)
    assert (a.poll(), b.poll()) == (OTHER, OTHER)


async def test_an_end_that_nobody_reads_overruns(three, autojump_clock):
    line, _, (a, b, _) = three
    for _ in range(1030):
        await a.send(FRAME)
        assert b.poll() == FRAME
    assert line.counters["overruns"] == 6


def test_noise_is_seeded_and_has_its_rates():
    def faults(seed):
        noise = Noise(seed=seed, bit_errors=0.01, lost=0.1, cut=0.2, late=0.3)
        return [noise.draw(100) for _ in range(2000)]

    drawn = faults(1)
    assert drawn == faults(1) != faults(2)
    shares = [
        sum(map(measure, drawn)) / len(drawn)
        for measure in (
            lambda fault: len(fault.flip),
            lambda fault: fault.lost,
            lambda fault: fault.cut_at is not None,
            lambda fault: fault.late_ns > 0,
        )
    ]
    assert shares == pytest.approx([1, 0.1, 0.2, 0.3], rel=0.15)
    with pytest.raises(taktlog.InputError, match="from 0 to 1"):
        Noise().lost = 2


async def test_a_noisy_link_disturbs_both_directions(three, autojump_clock):
    _, _, (a, b, _) = three
    noisy = NoisyLink(b, SDLC, noise := Noise(lost=1))
    await a.send(FRAME)
    await noisy.send(FRAME)
    assert (noisy.poll(), a.poll()) == (None, None)
    noise.lost, noise.late = 0, 1
    await a.send(FRAME)
    await noisy.send(OTHER)
    assert (await noisy.receive(), a.poll()) == (FRAME, OTHER)
