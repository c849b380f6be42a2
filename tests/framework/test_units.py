import pytest
from hypothesis import given
from hypothesis import strategies as st

import taktlog


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (taktlog.parse_duration, "125us", 125_000),
        (taktlog.parse_duration, " 125 µs", 125_000),
        (taktlog.parse_duration, "0.1MS", 100_000),
        (taktlog.parse_duration, "1.5min", 90 * 10**9),
        (taktlog.parse_size, "64MB", 64_000_000),
        (taktlog.parse_size, "2 KiB", 2048),
        (taktlog.parse_time, "1970-01-01T01:00:00.000000001+01:00", 1),
        (taktlog.parse_time, "1970-01-02", 86_400 * 10**9),
        (taktlog.parse_time, "-5", -5),
        (taktlog.parse_address, "[::1]:80", ("::1", 80)),
        (taktlog.parse_address, ":80", ("127.0.0.1", 80)),
    ],
)
def test_spellings(parse, text, value):
    assert parse(text) == value


@given(st.integers(-(2**63) + 1, 2**63 - 1))
def test_times_parse_back_exactly(time_ns):
    assert taktlog.parse_time(taktlog.format_time(time_ns)) == time_ns


@given(st.integers(0, 10**17))
def test_durations_parse_back_to_four_digits(duration_ns):
    parsed = taktlog.parse_duration(taktlog.format_duration(duration_ns))
    assert parsed == pytest.approx(duration_ns, rel=1e-3)


@pytest.mark.parametrize(
    "parse", [taktlog.parse_duration, taktlog.parse_size, taktlog.parse_time, taktlog.parse_address]
)
@given(text=st.text("0123456789.:-+ TZmsuBk²é", max_size=30))
def test_any_text_parses_or_is_named_in_the_error(parse, text):
    try:
        assert isinstance(parse(text), int | tuple)
    except taktlog.InputError as error:
        assert text.strip() in str(error)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *(("Größe µm\nx\n", e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        ("主軸電流\nx\n", "cp932"),
    ],
)
def test_text_files_read_alike(tmp_path, text, encoding):
    (tmp_path / "f").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert taktlog.read_text(tmp_path / "f") == text
