import pytest
from hypothesis import given
from hypothesis import strategies as st

import taktlog
from taktlog_plugins.rio._frames import NORMAL, OFFLINE, ONLINE, Codec, Frame
from taktlog_plugins.rio._profile import Profile

CODEC = Codec(Profile())
DEPLOYMENT = """\
plugins = ["rio", "udp", "sd"]
[cycle]
period = "1ms"
[[series]]
name = "raw"
storage = { type = "sd", path = "store" }
[[source]]
name = "io"
type = "rio"
"""
UDP = 'transport = { type = "udp", address = "127.0.0.1:9400" }'
ONE = 'units = [{ station = 0, type = "A" }]'


@pytest.mark.parametrize(
    ("header", "data", "content"),
    [
        (ONLINE + 2, 0x04030201, "ff02 01020304 62d9"),
        (OFFLINE + 7, 0, "4907 00000000 f1e0"),
        (NORMAL, 0x41, "5200 41000000 b4b5"),
    ],
)
def test_literal_frames(header, data, content):
    raw = bytes.fromhex(f"7e7e7e {content} 7e7e7e")
    assert CODEC.encode(header, data) == raw
    assert CODEC.decode(raw) == Frame(header, data, intact=True)


@given(st.integers(0, 0xFFFF), st.integers(0, 2**32 - 1), st.sets(st.integers(0, 111), max_size=3))
def test_a_frame_comes_back_and_up_to_three_wrong_bits_never_do(header, data, bits):
    raw = bytearray(CODEC.encode(header, data))
    for bit in bits:
        raw[bit // 8] ^= 1 << bit % 8
    frame = CODEC.decode(bytes(raw))
    assert (frame is None or not frame.intact) if bits else frame == Frame(header, data)


@given(st.binary(max_size=20))
def test_garbage_is_no_frame(raw):
    assert CODEC.decode(raw) is None


def test_a_profile_changes_the_bytes():
    profile = Profile(flag=0xAA, header_order="little", crc_order="big")
    usual = CODEC.encode(0x0049)
    assert Codec(profile).encode(0x4900) == b"\xaa" * 3 + usual[3:9] + usual[10:8:-1] + b"\xaa" * 3


@given(st.floats(-10, 9.995))
def test_volts_come_back_within_half_a_step(volts):
    profile = Profile()
    assert profile.to_volts(profile.to_code(volts)) == pytest.approx(volts, abs=10 / 4096 + 1e-12)
    assert profile.to_volts(2048) is None


def check(tmp_path, *lines):
    (file := tmp_path / "line.toml").write_text(DEPLOYMENT + "\n".join(lines))
    return taktlog.Deployment.load(file).check()


def test_the_variables_of_each_type(tmp_path):
    units = """units = [
        { station = 0, type = "c", points = { DI_HIGH = "upper", in3 = "start" } },
        { station = 2, type = "D", points.pulses1 = { accumulate = true } },
        { station = 4, type = "E", points.ai0 = { scale = 2, unit = "bar" } },
        { station = 6, type = "F" },
    ]"""
    variables = check(tmp_path, UDP, units).series["raw"].schema.variables
    assert " ".join(f"{v.name[3:]}:{v.type}{v.unit and ':'}{v.unit}" for v in variables) == (
        "0.di:DWORD upper:DWORD start:BOOL 2.di:DWORD 2.pulses0:UINT 2.pulses1:LINT 4.di:DWORD "
        "4.ai0:LREAL:bar 4.ai1:LREAL:V 4.ai2:LREAL:V 4.ai3:LREAL:V 6.display_status:WORD "
        "online:BOOL alarm:BOOL alarm_station:USINT alarm_cause:STRING[12] 0.do:DWORD 1.do:DWORD "
        "0.ao0:LREAL:V 2.do:DWORD 4.do:DWORD 4.ao0:LREAL:V 6.text:STRING[16] reset:BOOL"
    )


@pytest.mark.parametrize(
    ("units", "words"),
    [
        ("", "list the units"),
        ('{ station = 8, type = "A" }', "no station 8; choose one from 0 to 7"),
        ('{ station = -1, type = "A" }', "no station -1"),
        ('{ station = 7, type = "E" }', "two stations, and there is no station 8"),
        ('{ station = 0, type = "B" }, { station = 1, type = "A" }', "station 1 already belongs"),
        ('{ station = 3, type = "A" }, { station = 3, type = "A" }', "station 3 already belongs"),
        ('{ station = 0, type = "G" }', "not a choice"),
        ('{ station = 0, type = "A", settings = 256 }', "one byte"),
        ('{ station = 0, type = "A", points.ai0 = "x" }', "di, do, in0 to in31, out0 to out31"),
        ('{ station = 0, type = "A", points.in0 = "alarm" }', 'already a variable "alarm"'),
        ('{ station = 0, type = "A", points.in0 = "" }', "a name has 1 to"),
        ('{ station = 0, type = "A", points.di = { scale = 2 } }', "only analog points"),
        ('{ station = 0, type = "E", points.ai0 = { scale = 0 } }', "other than 0"),
        ('{ station = 0, type = "E", points.ai0 = { accumulate = true } }', "only pulse counters"),
    ],
)
def test_bad_units_are_refused_with_their_line(tmp_path, units, words):
    with pytest.raises(taktlog.InputError, match=r'line.toml:11: source "io": units') as error:
        check(tmp_path, UDP, f"units = [{units}]")
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ([UDP, 'timeout = "0s"'], "timeout: must be longer"),
        ([UDP, "max_missing = -1"], "max_missing: must be from 0"),
        ([UDP, 'scan_period = "450ms"'], "outputs fall after 500ms"),
        ([UDP, "max_missing = 1", 'timeout = "1s"'], "`timeout` and `quiet` can leave"),
        ([UDP, 'stale_after = "1ms"'], "longer than `scan_period`"),
        ([UDP, "profile = { analog_bits = 17 }"], "profile.analog_bits: must be from 2 to 16"),
        ([UDP, "profile = { ids = { A = 0x42 } }"], "the same ID"),
        ([UDP.replace(":9400", "")], "transport.address: "),
        ([UDP.replace("9400", "0")], "transport.address: name the port"),
        ([UDP.replace("127.0.0.1", "a..b")], "not a host name"),
        ([UDP.replace(" }", ', capture = "line.toml" }')], "exists and is no capture"),
    ],
)
def test_bad_settings_are_refused(tmp_path, lines, words):
    with pytest.raises(taktlog.InputError) as error:
        check(tmp_path, ONE, *lines)
    assert words in str(error.value)
