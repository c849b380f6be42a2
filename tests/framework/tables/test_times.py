import datetime

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import taktlog
from taktlog._tables import dates

SECOND = 10**9
MOMENT = taktlog.parse_time("2026-03-14T15:04:05")


def timed(*cells, name="time"):
    return f"{name}\tx\n" + "".join(f"{cell}\t1\n" for cell in cells)


@pytest.mark.parametrize(
    ("cell", "later_ns"),
    [
        ("2026-03-14T15:04:05Z", 0),
        ("2026-03-14 15:04:05.123456789", 123_456_789),
        ("2026-03-14T16:04:05,25+01:00", SECOND // 4),
        ("2026-03-14 10:04:05 -0500", 0),
        ("2026-03-14 16:04:05 CET", 0),
        ("2026-03-14 15:04:05 UTC", 0),
        ("2026/3/14 15:04", -5 * SECOND),
        ("2026-03-14 15.04.05", 0),
        ("2026-03-14", -54_245 * SECOND),
        ("2026年3月14日 15:04:05", 0),
        ("DT#2026-03-14-15:04:05", 0),
        ("20260314T150405Z", 0),
        ("20260314_150405", 0),
        ("20260314150405", 0),
        ("14.03.2026 15:04:05,5", SECOND // 2),
        ("14.03.26 15:04:05", 0),
        ("14/03/2026 15:04:05:250", SECOND // 4),
        ("14-03-2026 15:04:05", 0),
        ("3/14/2026 3:04:05 PM", 0),
        ("3/14/26 12:04:05 am", -15 * 3600 * SECOND),
        ("14-Mar-26 15:04:05", 0),
        ("14. März 2026 15:04:05", 0),
        ("March 14, 2026 3:04:05 PM", 0),
        ("Sat, 14 Mar 2026 15:04:05 GMT", 0),
        ("Sat Mar 14 15:04:05 2026", 0),
        ("Sat Mar 14 2026 16:04:05 GMT+0100 (Central European Standard Time)", 0),
        ("2026-03-14T16:04:05+01:00[Europe/Berlin]", 0),
        ("2026-03-14 16:04:05.5 +0100 CET", SECOND // 2),
        ("LDT#2026-03-14-15:04:05.001_002_003", 1_002_003),
        ("14.03.2026 15:04:05 250", SECOND // 4),
        ("'26-03-14 15:04:05", 0),
        ('="2026-03-14 15:04:05"', 0),
        ("2026/03/14 午後 3:04:05", 0),
        ("2026/3/14 下午 03:04:05", 0),
        ("14/03/2026 3:04:05 p. m.", 0),
        ("3/14/2026 3:04:05\u202fPM", 0),
        ("1773500645", 0),
        ("1773500645.123456789", 123_456_789),
        ("1773500645250", SECOND // 4),
        ("1773500645000001", 1000),
        ("1773500645000000001", 1),
        ("134179742450000001", 100),
        ("639090974450000000", 0),
    ],
)
def test_spellings_of_a_moment(load, cell, later_ns):
    assert load(timed(cell)).times == [MOMENT + later_ns]


@given(
    st.datetimes(datetime.datetime(1700, 1, 1), datetime.datetime(2250, 1, 1)),
    st.sampled_from(["%d/%m/%Y %H:%M:%S.%f", "%Y%m%d %I:%M:%S,%f %p", "%b %d, %Y %-H:%M:%S.%f"]),
    st.timedeltas(datetime.timedelta(), datetime.timedelta(hours=1)),
)
def test_any_moments_agree_with_the_standard_library(start, form, step):
    moments = [start + n * step for n in range(64)]
    stamps = dates.parse(pa.array([moment.strftime(form) for moment in moments]), dates.Form("dmy"))
    assert stamps.local_ns.tolist() == [taktlog.parse_time(m.isoformat()) for m in moments]


@pytest.mark.parametrize(
    ("name", "step_ns"),
    [
        ("Time [ms]", 10**6),
        ("t_us", 1000),
        ("Zeit (min)", 60 * SECOND),
        ("timeMs", 10**6),
        ("X(ms)", 10**6),
        ("millis", 10**6),
        ("Elapsed time/s", SECOND),
    ],
)
def test_the_unit_in_a_name(load, name, step_ns):
    found = load(timed(0, 1, name=name), start_ns=MOMENT)
    assert (found.times, found.warnings) == ([MOMENT, MOMENT + step_ns], "")


def test_an_open_unit_origin_or_zone_is_guessed_aloud(load):
    assert "taken as s (--time-unit)\nits times count from the epoch (--start)" in (
        load(timed(0, 2)).warnings
    )
    assert "taken as UTC (--zone)" in load(timed("2026-03-14 15:04"), series="z").warnings
    assert "1s apart (--period)" in load("a\n1\n", series="p").warnings


def test_the_unit_can_be_given_or_follow_from_the_period(load):
    assert load(timed(0, 2), period_ns=2 * 10**6).times == [0, 2 * 10**6]
    assert load(timed(0, 2), series="t", time_unit="100us").times == [0, 200_000]
    assert load(timed(46095.627835648), series="x", time_unit="excel").times == [MOMENT]


def test_day_and_month_are_never_guessed(load, small_pieces):
    doubtful = ["02/03/2026 08:00"] * 100
    with pytest.raises(taktlog.InputError, match=r'csv:2: .*"02/03/2026".*--date-order'):
        load(timed(*doubtful))
    march = taktlog.parse_time("2026-03-02T08:00")
    assert load(timed(*doubtful), date_order="dmy").times[0] == march
    assert load(timed(*doubtful, "13/03/2026 08:00"), series="late").times[0] == march
    with pytest.raises(taktlog.InputError, match=r'csv:103: "30/02/2026 08:00" is not a time'):
        load(timed(*doubtful, "13/03/2026 08:00", "30/02/2026 08:00"))


def test_the_header_can_give_the_order_and_the_zone(load):
    found = load(timed("02/03/2026 09:00", name="Time (dd/mm/yyyy hh:mm CET)"))
    assert (found.times, found.warnings) == ([taktlog.parse_time("2026-03-02T08:00")], "")


def test_a_year_does_not_change_from_day_to_day(load):
    assert load(timed("26.03.14 15:04:05", "26.03.15 00:00:00")).times[0] == MOMENT


@pytest.mark.parametrize(
    ("name", "cells", "seconds"),
    [
        ("Time (mm:ss)", ["00:59", "01:00"], [59, 60]),
        ("Time (hh:mm)", ["00:59", "01:00"], [3540, 3600]),
        ("Time (hhmmss)", ["959", "10000"], [599, 3600]),
        ("Time", ["15.04.10", "15.04.11"], [54_250, 54_251]),
        ("Time", ["-00:00:01.5", "00:00:00.5"], [-1.5, 0.5]),
        ("Elapsed", ["23:59:59", "2.00:00:00"], [86_399, 172_800]),
    ],
)
def test_spellings_of_a_relative_time(load, name, cells, seconds):
    found = load(timed(*cells, name=name), start_ns=0)
    assert (found.times, found.warnings) == ([s * SECOND for s in seconds], "")


def test_two_numbers_with_a_colon_are_guessed_aloud(load):
    assert "taken as hours and minutes (--time-unit s" in load(timed("00:05")).warnings
    assert load(timed("00:05"), series="t", time_unit="s").times == [5 * SECOND]


def test_milliseconds_without_their_leading_zeros(load):
    found = load(timed(*(f"2026-03-14 15:04:05.{ms}" for ms in (5, 55, 105))))
    assert found.times == [MOMENT + ms * 10**6 for ms in (5, 55, 105)]
    assert "leading zeros" in found.warnings
    trimmed = load(timed(*(f"2026-03-14 15:04:05.{ms}" for ms in (105, 5, 55))), series="t")
    assert trimmed.times == [MOMENT + ms * 10**6 for ms in (105, 500, 550)]


def test_rows_closer_than_a_nanosecond_get_a_warning(load):
    assert "less than 1ns apart" in load(timed(0, 2e-10, 4e-10)).warnings


def test_a_zone_and_the_hour_that_occurs_twice(load):
    clocks = ["01:59", "02:00", "02:59", "02:00", "02:59", "03:00"]
    found = load(timed(*(f"2026-10-25 {clock}" for clock in clocks)), zone="Europe/Berlin")
    utc = [taktlog.format_time(time_ns)[11:16] for time_ns in found.times]
    assert utc == ["23:59", "00:00", "00:59", "01:00", "01:59", "02:00"]


def test_times_of_day_go_on_past_midnight(load):
    assert load(timed("23:59:59.5", "0:00:00")).times == [86_399_500_000_000, 86_400 * SECOND]


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,x\n2026-03-14,15:04:05,1\n",
        "x;Uhrzeit;Datum\n1;15:04:05;14.03.2026\n",
        "Date,Time,x\n20260314,15:04:05,1\n",
        "timestamp x\n2026-03-14 15:04:05 1\n",
        "x,when\n1,2026-03-14 15:04:05\n",
    ],
)
def test_date_and_time_wherever_they_stand(load, text):
    found = load(text)
    assert (found.times, found.columns) == ([MOMENT], {"x": [1]})


def test_the_finest_time_is_the_key_unless_another_is_named(load):
    text = "Date,Clock,RawTime\n" + "".join(f"2026-03-14,15:04:05,{MOMENT + n}\n" for n in (0, 1))
    assert load(text).times == [MOMENT, MOMENT + 1]
    assert load(text, series="told", time=("Date+Clock",)).times == [MOMENT, MOMENT]
    assert len(load(text, series="none", time=("none",)).columns) == 3


@pytest.mark.parametrize("name", ["T", "T1", "cycle time", "CYCLE", "s", "min"])
def test_measurements_are_not_taken_for_the_time(load, name):
    assert name in load(f"n,{name}\n1,21\n2,20\n3,22\n").columns


def test_files_follow_each_other(load):
    assert load(timed(0, 2), timed(0, 2), start_ns=SECOND).times == [
        n * SECOND for n in (1, 3, 5, 7)
    ]
    assert load(timed(-2, 0)).times[4:] == [9 * SECOND, 11 * SECOND]
    found = load("x\n5\n6\n")
    assert found.times[6:] == [13 * SECOND, 15 * SECOND]
    assert found.batch.index.tolist() == found.batch.cycle.tolist() == list(range(8))


def test_rows_out_of_order_keep_it_with_a_warning(load):
    found = load(timed(2, 1))
    assert found.times == [2 * SECOND, SECOND]
    assert "steps back 1 time" in found.warnings
