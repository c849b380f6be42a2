import pytest
from hypothesis import given
from hypothesis import strategies as st

import taktlog
from taktlog import hdlc

FRAMINGS = st.sampled_from([hdlc.SDLC, hdlc.REMOTE_IO])


def crc_bit_by_bit(data):
    register = 0xFFFF
    for byte in data:
        register ^= byte
        for _ in range(8):
            register = register >> 1 ^ (0x8408 if register & 1 else 0)
    return (register ^ 0xFFFF).to_bytes(2, "little")


# From ITU-T X.25, Appendix I.
@pytest.mark.parametrize("content", ["01738357", "033f5bec", "013febdf", "03733364"])
def test_published_frames(content):
    body, frame = bytes.fromhex(content)[:2], bytes.fromhex(f"7e{content}7e")
    assert hdlc.SDLC.wrap(body) == frame
    assert hdlc.SDLC.unwrap(frame) == body


def test_the_catalogued_check_values_of_x25_and_kermit():
    assert hdlc.check_sequence(b"123456789") == b"\x6e\x90"
    assert hdlc.check_sequence(b"123456789", start=0, final_xor=0) == b"\x89\x21"


@given(st.binary())
def test_the_check_sequence_is_that_of_a_shift_register(body):
    assert hdlc.check_sequence(body) == crc_bit_by_bit(body)


@given(FRAMINGS, st.binary(min_size=1) | st.just(b"\x7e\x7e\x7e"), st.data())
def test_a_body_comes_back_unless_a_bit_is_wrong(framing, body, data):
    frame = bytearray(framing.wrap(body))
    assert framing.unwrap(bytes(frame)) == body
    bit = data.draw(st.integers(0, 8 * len(frame) - 1))
    frame[bit // 8] ^= 1 << bit % 8
    with pytest.raises(taktlog.DamageError):
        framing.unwrap(bytes(frame))


@pytest.mark.parametrize("frame", ["", "7e", "7e7e", "7e00007e", "01738357"])
def test_stumps_and_bare_contents_are_damaged(frame):
    with pytest.raises(taktlog.DamageError):
        hdlc.SDLC.unwrap(bytes.fromhex(frame))
