"""Made-up files in the layouts of controllers, scopes, loggers and historians."""

import bz2

import pytest

import taktlog

MS = 10**6
MOMENT = taktlog.parse_time("2026-03-14T15:04:05")
COLUMNS = {"a": [1.5, -2.25, 3], "b": [10, 20, 30]}


def rows(form, *times):
    """`form` takes a time and the values of a and b."""
    return "".join(form.format(*row) + "\n" for row in zip(times, *COLUMNS.values(), strict=True))


def codesys(flags, step):
    return (
        f"[key]; [value]\nName; Application.Trace\nTrigger.Flags; 5\nFlags; {flags}\n"
        + "0.Variable; a\n0.Class; 15\n0.Data; \n"
        + rows("; {}; {}", 0, step, 2 * step)
        + "1.Variable; b\n1.Data; \n"
        + rows("; {0}; {2}", 0, step, 2 * step)
    )


RELATIVE = {
    "codesys in ms": codesys(17, 20),
    "codesys in us": codesys(33, 20_000),
    "a multiple of a unit": "Time [10ms],a,b\n" + rows("{},{},{}", 0, 2, 4),
    "a part of a unit": "Time (x0.01 s),a,b\n" + rows("{},{},{}", 0, 2, 4),
    "a multiple in the row of units": "Time,a,b\n100us,V,N\n" + rows("{},{},{}", 0, 200, 400),
    "a date after the unit": "X(ms) [14.03.2026 15:04],a,b\n" + rows("{},{},{}", 0, 20, 40),
    "an axis for each channel": "X(a),a,X(b),b\nSecond,Volt,Second,Volt\n"
    + rows("{0},{1},{0},{2}", 0, 0.02, 0.04),
    "limits below the names": "time,a,b\nMin,0,0\nMax,9,99\n" + rows("{},{},{}", 0, 0.02, 0.04),
    "dates below the names": "Time,a,b\ns,kN,mm\n14.03.26 15:04,14.03.26 15:04,14.03.26 15:04\n"
    "50 Hz,50 Hz,50 Hz\n\n" + rows("{},{},{}", 0, 0.02, 0.04),
    "settings for each channel": "TraceName,a,b\nVUnit,V,A\nHResolution,0.02,0.02\nPoint,1,1\n"
    "Date,2026/03/14,2026/03/14\nTime,15:04:05,15:04:05\n\n" + rows(",{1},{2}", 0, 0, 0),
    "the period among the names": "a,b,tInc = 2.0e-02\n" + rows("{1},{2},", 0, 0, 0),
    "a name without values": "***End_of_Header***\t\t\t\nX_Value\ta\tb\tComment\n"
    + rows("{}\t{}\t{}", 0, 0.02, 0.04),
    "torn inside a number": "time,a,b\n" + rows("{},{},{}", 0, 0.02, 0.04) + "0.06,4,4\0\0\0",
    "bzip2": bz2.compress(("time,a,b\n" + rows("{},{},{}", 0, 0.02, 0.04)).encode(), 1),
}
DATED = {
    "milliseconds after a semicolon": "Date,Time,a,b\n"
    + rows("3/14/2026,15:04:05;{:03},{},{}", 0, 20, 40),
    "a column of microseconds": "TIME,usec,a,b\n"
    + rows("2026/03/14 15:04:05,{},{},{}", 0, 20_000, 40_000),
    "microseconds called a time": "#EndHeader,Time(us),a,b\n"
    + rows("2026/03/14 15:04:05,{},{},{}", 0, 20_000, 40_000),
    "seconds and nanoseconds": "sec,nanosec,a,b\n"
    + rows("1773500645,{},{},{}", 0, 20 * MS, 40 * MS),
    "a column for each number": "Year,Month,Day,Hour,Minute,Second,ms,a,b\n"
    + rows("2026,3,14,15,4,5,{},{},{}", 0, 20, 40),
    "a column of AM and PM": "Date,Time,AM/PM,a,b\n"
    + rows("3/14/2026,3:04:05.{:03},PM,{},{}", 0, 20, 40),
    "a clock with points": "Date;Time;a;b\n" + rows("14.03.2026;15.04.05.{:03};{};{}", 0, 20, 40),
    "a clock without marks": "Date,Time,ms,a,b\n" + rows("20260314,150405,{},{},{}", 0, 20, 40),
    "few units below the names": "Date&Time,ms,a,b,Alarm,Out\nTime,ms,degC,V,A1,A2\n"
    + rows("2026/03/14 15:04:05,{},{},{},,", 0, 20, 40),
    "a panel's count below": "VarName;TimeString;VarValue\n"
    + rows("a;14.03.2026 15:04:05,{0:03};{1}\nb;14.03.2026 15:04:05,{0:03};{2}", 0, 20, 40)
    + '"$RT_COUNT$";8;;;;\n',
}


@pytest.mark.parametrize("layout", RELATIVE | DATED)
def test_each_reads_as_the_same_three_records(load, layout):
    found = load((RELATIVE | DATED)[layout])
    filled = {name: values for name, values in found.columns.items() if values != [None] * 3}
    assert filled == COLUMNS
    assert found.times == [MOMENT * (layout in DATED) + n * 20 * MS for n in range(3)]


def test_a_codesys_trace_in_many_chunks(load, small_pieces):
    samples = "".join(f"; {n}; {n}\n" for n in range(200))
    text = f"[key]; [value]\nFlags; 16\n0.Variable; a\n{samples}1.Variable; s\n; 0; x; y\n"
    assert load(text).columns == {"a": list(range(200)), "s": ["x; y"] + [None] * 199}
    with pytest.raises(taktlog.InputError, match=r'csv:206: "junk" is not "key; value"'):
        load(text + "junk\n")


@pytest.mark.parametrize("separator", ["\t", ";", ",", ":", " "])
def test_a_first_channel_that_ends_early(load, separator):
    lines = [["Name", "slow", "Name", "fast"], ["Data-Type", "INT16", "Data-Type", "INT16"], []]
    lines += [["0", "7", "0", "0"], *([" ", " ", f"{n}", f"{n}"] for n in range(1, 9))]
    found = load("".join(separator.join(cells) + "\n" for cells in lines))
    assert found.columns == {"slow": [7] + [None] * 8, "fast": list(range(9))}
    assert found.times == [n * MS for n in range(9)]


def test_a_short_trace_above_many_parameters(load):
    found = load("Index,Offset,a\n0,0,5\n1,1,6\n\nNumber,Name,Value\n" + "3000,Gain,4\n" * 50)
    assert found.columns == {"Index": [0, 1], "a": [5, 6]}


def test_an_earlier_table_is_not_taken_for_a_title_in_silence(load):
    found = load("time,a\n0,1\n1,2\n\ntime,a,b\n" + rows("{},{},{}", 2, 3, 4) * 3)
    assert "skipped 2 rows of values above the names, from line 2" in found.warnings


def test_a_time_that_is_not_understood_is_not_left_for_its_date(load):
    with pytest.raises(taktlog.InputError, match=r"csv:2: .* is not a time"):
        load("Date,Time,x\n2026-03-14,15h04,1\n2026-03-14,15h05,2\n")


def test_a_duration_beside_the_time_stays_a_variable(load):
    found = load("Stamp,Time [ms]\n2026-03-14 15:04:05,700\n2026-03-14 15:04:06,650\n")
    assert found.columns == {"Time [ms]": [700, 650]}


def test_names_that_never_repeat_are_no_tags(load):
    found = load("time,name,value\n" + "".join(f"{n},part{n},{n}\n" for n in range(30)))
    assert list(found.columns) == ["name", "value"]


def test_empty_cells_between_tabs(load):
    found = load("time\ta\tb\n" + "0\t\t1\n1\t2.5\n" * 2)
    assert found.columns == {"a": [None, 2.5] * 2, "b": [1, None] * 2}


def test_a_lone_japanese_sign(load):
    assert list(load("time,T[℃]\n0,1\n".encode("shift-jis")).columns) == ["T[℃]"]
