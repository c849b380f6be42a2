"""Made-up files in the layouts of real tools. Each holds the same three rows of two signals."""

import gzip
import lzma

import pytest
import zstandard

import taktlog

MS = 10**6
ROWS = "0,1.5,10\n0.002,-2.25,20\n0.004,3,30\n"
CLEAN = "time,a,b\n" + ROWS
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

LAYOUTS = {
    "clean": CLEAN,
    "no final line end": CLEAN.strip(),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "mixed line ends": CLEAN.replace("20\n", "20\r").replace("b\n", "b\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "colons": CLEAN.replace(",", ":"),
    "space after commas": CLEAN.replace(",", ", "),
    "decimal comma": GERMAN,
    "decimal comma and tabs": GERMAN.replace(";", "\t"),
    "decimal comma and spaces": GERMAN.replace(";", " "),
    "decimal comma in quotes": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "doubled separators": GERMAN.replace(";", ";;"),
    "doubled tabs": CLEAN.replace(",", "\t\t"),
    "doubled below the header": "time,a,b\n" + ROWS.replace(",", ",,"),
    "doubled in the header": "time,,a,,b\n" + ROWS,
    "aligning tabs": "time\ta\t\tb\n0\t\t1.5\t10\n0.002\t-2.25\t20\n0.004\t3\t\t30\n",
    "aligned": "#  time      a    b\n      0    1.5   10\n  0.002  -2.25   20\n  0.004      3   30",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator below the header": "time,a,b\n" + ROWS.replace("\n", ",\n"),
    "told separator": "sep=;\n" + GERMAN,
    "title": "Press 4, night shift\n\n" + CLEAN,
    "padded title": "Press 4,,\nRate,500,\n,,\n" + CLEAN,
    "numbers in the title": "Rate,Gain,Count\n500,2,3\n\n" + CLEAN,
    "comments": "# made by a logger; v2\n" + CLEAN.replace("20\n", "20\n# paused, 2 s\n"),
    "rule": "time,a,b\n----,----,----\n" + ROWS,
    "few units": "time,a,b\n,-,\n" + ROWS,
    "names in two lines": "time,1,2\n,a,b\n,FLT,S16\n" + ROWS,
    "count below": CLEAN + "Samples,3,\n",
    "durations": "time,a,b\nT#0ms,1.5,10\n2 ms,-2.25,20\nT#3ms1000us,3,30\n",
    "marker before the data": "time,a,b\n[Data]\n" + ROWS,
    "blank lines": CLEAN.replace("20\n", "20\n\n   \n,,\n") + "\n,,\n,,\n",
    "groups above the names": "Axis,Drive,\n" + CLEAN,
    "repeated header": CLEAN.replace("20\n", "20\ntime,a,b\n"),
    "end mark": CLEAN + "EOF\n",
    "totals": CLEAN + "Total,2.25,60\nMax,3,30\n",
    "parameters below": CLEAN + "\nMotor,M1\nNumber,Name,Value\n3000,Gain,4\n3001,Limit,8\n",
    "cut by a power failure": CLEAN + "0.006,4\0\0\0\0",
    "code fence": f"```csv\n{CLEAN}```\n",
    "types after the names": "time,a:LREAL,b:INT\n" + ROWS,
    "scope with units": "x-axis,a,b\nsecond,Volt,Volt\n+0.0E+00,+1.5E+00,+10\n"
    "+2.0E-03,-2.25E+00,+20\n+4.0E-03,+3.0E+00,+30\n",
    "scope with settings": "Model,MSO1\nFirmware,1.2\n\nSample Interval,0.002,0.002\n"
    "Record Length,3,3\nVertical Units,V,V\nLabel,,\nTIME,a,b\n" + ROWS,
    "measurement file": "Measurement\t\nVersion\t2\n***End_of_Header***\t\n\nChannels\t2\t\t\n"
    "Samples\t3\t3\t\nDelta_X\t0,002\t0,002\t\n***End_of_Header***\t\t\t\nX_Value\ta\tb\n"
    + GERMAN.split("\n", 1)[1].replace(";", "\t"),
    "time for each channel": "Time,a,Time,b\n0,1.5,0,10\n0.002,-2.25,0.002,20\n0.004,3,0.004,30\n",
    "log": "time;tag;value\n0;a;1,5\n0;b;10\n0,002;a;-2,25\n0,002;b;20\n0,004;b;30\n0,004;a;3\n",
    "log sorted by tag": "Tag,Time,Value\na,0,1.5\na,0.002,-2.25\na,0.004,3\nb,0.004,30\nb,0,10\n"
    "b,0.002,20\n",
    "log with other names": "t,what,y\n0,a,1.5\n0,b,10\n0.002,a,-2.25\n0.002,b,20\n0.004,a,3\n"
    "0.004,b,30\n",
    "json lines": '{"time":0,"a":1.5,"b":10}\n{"time":0.002,"a":-2.25,"b":20}\n\n'
    '{"b":30,"a":3,"time":0.004}',
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(GERMAN.encode("utf-16")),
    "zstandard in two frames": zstandard.compress(b"time,a,b\n")
    + zstandard.compress(ROWS.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_reads_as_the_clean_one(load, layout):
    found = load(LAYOUTS[layout])
    assert found.columns == {"a": [1.5, -2.25, 3], "b": [10, 20, 30]}
    assert found.times == [0, 2 * MS, 4 * MS]


@pytest.mark.parametrize("layout", ["end mark", "totals", "comments", "cut by a power failure"])
def test_lines_that_are_left_out_are_counted(load, layout):
    assert "skipped " in load(LAYOUTS[layout]).warnings


def channel_export(separator):
    rows = [
        ["Name", "press"],
        ['"Starttime of export"', "133500000000000000", "Wednesday", "21:20:00.000"],
        [],
        ["Name", "fast", "Name", "on", "big count"],
        ["Data-Type", "REAL32", "Data-Type", "BIT", "UINT64"],
        ["SampleTime[ms]", "0.5", "SampleTime[ms]", "1", "1"],
        ["SymbolName", "MAIN.x", "SymbolName", "MAIN.on", "MAIN.n"],
        ["Offset", "0", "Offset", "0", "0"],
        ["Unit", "V", "Unit", "(None)", "(None)"],
        [],
        ["0", "0.25", "-1", "1", "18446744073709551615"],
        ["0.5", "0.5", "1", "0", "7"],
        ["1", "0.75"],
        ["1.5", "1"],
        ["EOF"],
    ]
    return "\r\n".join(separator.join(row) for row in rows)


@pytest.mark.parametrize("separator", ["\t", ";", ",", ":", ";;", "\t\t", " "])
def test_channels_at_different_rates(load, separator):
    found = load(channel_export(separator))
    on, count = ("MAIN.on", "MAIN.n") if separator == " " else ("on", "big count")
    assert found.times == [-MS, 0, MS // 2, MS, 3 * MS // 2]
    assert found.columns == {
        "fast": [None, 0.25, 0.5, 0.75, 1],
        on: [True, None, None, False, None],
        count: [2**64 - 1, None, None, 7, None],
    }
    assert list(found.types.values()) == ["REAL", "BOOL", "ULINT"]
    assert found.batch.schema["fast"].unit == "V"
    assert "--start 2024-01-17T21:20:00" in found.warnings


def test_trend_export_with_a_date_for_each_channel(load):
    found = load(
        '"Oil Time";"Oil ValueY";"Air Time";"Air ValueY"\n'
        "02.03.2026 08:00:00;1,5;02.03.2026 08:00:01;7\n02.03.2026 08:00:02;2,5;;\n".encode(
            "utf-16"
        )
    )
    assert found.columns == {"Oil ValueY": [1.5, None, 2.5], "Air ValueY": [None, 7, None]}


def test_other_columns_that_speak_of_time_stay_variables(load):
    found = load("time,a,cycle time,b\n0,1,5,2\n1,2,6,3\n2,3,7,4\n")
    assert list(found.columns) == ["a", "cycle time", "b"]


def test_controller_log_with_a_row_of_types(load):
    text = (
        "[LOGGING],R1,2,3,4\n"
        "DATETIME[YYYY/MM/DD hh:mm:ss.s],INDEX,SHORT[DEC.0],BIT[1;0],USHORT[HEX]\n"
        "TIME (UTC+09:00),INDEX,主軸回転数,運転中,W30\n"
        "2026/3/2 17:00:00.5,1,-5,1,0010\n2026/3/2 17:00:01.0,2,6,0,00FF\n"
    )
    found = load(text.encode("shift-jis"))
    assert found.types == {"INDEX": "DINT", "主軸回転数": "INT", "運転中": "BOOL", "W30": "STRING"}
    assert found.times[0] == taktlog.parse_time("2026-03-02T08:00:00.5")


def test_station_logger_with_units_and_more_below_the_names(load):
    found = load(
        '"TOA5","Yard","CR1","17","OS3","prog","55","Fast"\n"TIMESTAMP","RECORD","Air"\n'
        '"TS","RN","Deg C"\n"","","Smp"\n'
        '"2026-03-02 08:00:00",0,4.5\n"2026-03-02 08:00:01",1,"NAN"\n'
    )
    assert found.batch.schema["Air"] == taktlog.Variable("Air", unit="Deg C")
    assert str(found.columns) == "{'RECORD': [0, 1], 'Air': [4.5, nan]}"


def test_logger_with_a_column_of_milliseconds(load):
    found = load(
        "Model,GL1\nNumber,Date&Time,ms,CH1\nNO.,Time,ms,degC\n"
        "1,2026/03/02 08:00:00,0,+ 21.5\n2,2026/03/02 08:00:00,500,BURNOUT\n"
    )
    assert found.columns == {"Number": [1, 2], "CH1": [21.5, None]}
    assert found.times[1] - found.times[0] == 500 * MS


def test_scope_that_states_its_period_in_the_header(load):
    found = load("X,CH1,Start,Increment,\nSequence,Volt,-3e-3,2e-06,\n0,0.5,\n1,0.75,\n2,1,\n")
    assert found.columns["CH1"] == [0.5, 0.75, 1]
    assert found.times == [0, 2000, 4000]


def test_scope_with_its_settings_beside_the_data(load):
    rows = ["Record Length,4", "Source,CH1", ",", ","]
    found = load("".join(f"{row},,{at / 4},{at * at}.5,\n" for at, row in enumerate(rows)))
    assert found.columns["column5"] == [0.5, 1.5, 4.5, 9.5]
    assert found.times[1] == 250 * MS


def test_aligned_names_with_spaces(load):
    found = load("Time [ms]   Oil pressure   State\n   0    1.5   on\n  10    2.5   off\n")
    assert found.columns == {"Oil pressure": [1.5, 2.5], "State": ["on", "off"]}
    assert found.times == [0, 10 * MS]


def test_panel_log_keeps_what_else_varies(load):
    found = load(
        '"VarName";"TimeString";"VarValue";"Validity";"Unit";"Panel"\n'
        '"Oil";"02.03.2026 08:00:00";66,5;1;"bar";"P1"\n'
        '"Mode";"02.03.2026 08:00:00";auto;1;"";"P1"\n'
        '"Oil";"02.03.2026 08:00:00";67;0;"bar";"P1"\n'
        '"Count";"02.03.2026 08:00:05";9007199254740993;1;"";"P1"\n'
    )
    assert found.columns == {
        "Oil": [66.5, 67, None],
        "Mode": ["auto", None, None],
        "Count": [None, None, 2**53 + 1],
        "Oil.Validity": [1, 0, None],
        "Mode.Validity": [1, None, None],
        "Count.Validity": [None, None, 1],
    }
    assert found.batch.schema["Oil"].unit == "bar"
    assert 'left out "Panel"' in found.warnings


def test_tags_can_be_numbers(load):
    found = load("time,TagIndex,Val\n0,1,5\n0,2,6\n1,1,7\n")
    assert found.columns == {"1": [5, 7], "2": [6, None]}


def test_a_column_of_states_is_no_log(load):
    text = "time,state,load\n0,run,1\n1,run,2\n2,stop,3\n"
    assert list(load(text).columns) == ["state", "load"]
    assert list(load(text, series="log", tag="state").columns) == ["run", "stop"]
    assert list(load(LAYOUTS["log"], series="rows", tag="none").columns) == ["tag", "value"]


def test_a_long_log_in_any_order_is_sorted_in_parts(load, small_pieces):
    rows = [
        (t * 7919 % 1000, tag)
        for tag in (1, 2, 3)
        for t in range(1000)
        if t * 7919 % 1000 % tag == 0
    ]
    found = load("time,tag,value\n" + "".join(f"{t},x{tag},{t * tag}\n" for t, tag in rows))
    assert found.times == [t * 10**9 for t in range(1000)]
    for tag in (1, 2, 3):
        assert found.columns[f"x{tag}"] == [None if t % tag else t * tag for t in range(1000)]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_accents_long_after_the_start(load, small_pieces, encoding):
    found = load(("n,note\n" + "1,fine\n" * 300 + "2,Öl zu heiß\n").encode(encoding))
    assert found.columns["note"][-1] == "Öl zu heiß"


def test_line_ends_inside_quotes_are_no_place_to_cut(load, small_pieces):
    found = load("n,note\n" + '1,"two\nlines, ""quoted"""\n' * 200)
    assert found.columns["note"] == ['two\nlines, "quoted"'] * 200


def test_a_trailer_of_many_chunks(load, small_pieces):
    found = load(CLEAN + ROWS * 100 + "\n" + "Gain,4\n" * 300)
    assert len(found.batch) == 303
    assert "skipped 300 trailer lines, from line 306" in found.warnings


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("1,2\n7,4\n", {"column1": [1, 7], "column2": [2, 4]}),
        ("Oil pressure\n1,5\n\n2,25\n", {"Oil pressure": [1.5, None, 2.25]}),
        ("part,verdict\nA,good\nB,bad\n", {"part": ["A", "B"], "verdict": ["good", "bad"]}),
        ("a,a,\n1,2,3\n", {"a": [1], "a (2)": [2], "column3": [3]}),
        ("a,b\n1,2\n,\n3,4\n", {"a": [1, None, 3], "b": [2, None, 4]}),
        ("a,b\n,2\n3,4\n", {"a": [None, 3], "b": [2, 4]}),
        ("x,n\nfirst,\nnext,2\n", {"x": ["first", "next"], "n": [None, 2]}),
        (
            "a,b,note\n1,2\n3,4\n5,6,x\n",
            {"a": [1, 3, 5], "b": [2, 4, 6], "note": [None, None, "x"]},
        ),
        ('"Oil\n[bar]",b\n1,2\n', {"Oil [bar]": [1], "b": [2]}),
        ("time,1,2\n0,5,6\n1,7,8\n", {"1": [5, 7], "2": [6, 8]}),
        ("n,x\nabout 1,ok\n2,ok\n", {"n": ["about 1", "2"], "x": ["ok", "ok"]}),
        ("a,b\nlost,1\n2,2\n", {"a": ["lost", "2"], "b": [1, 2]}),
        ("a;b,c\n1;2\n", {"a": [1], "b,c": [2]}),
        ('{"a":{"b":[1,2]},"c":"7"}\n', {"a.b[0]": [1], "a.b[1]": [2], "c": ["7"]}),
    ],
)
def test_odd_headers_and_rows(load, text, columns):
    assert load(text).columns == columns


def test_options_override_the_layout(load):
    text = "note\n10!20\nx!y\n1!2\n3!4\n5!6\n"
    assert load(text, separator="!", header=2, lines="5:5").columns == {"10": [3], "20": [4]}
    assert load("a,b\nc,d\n", series="t", header=0).columns["column1"] == ["a", "c"]
    assert load("Давление,b\n1,2\n".encode("cp1251"), series="u", encoding="cp1251").columns == {
        "Давление": [1],
        "b": [2],
    }


BAD = {
    "empty": ("", "is empty"),
    "only names": ("time,a,b\n", "no rows of data"),
    "prose": ("Dear all\nthe press is down again\nplease call\n", "no table"),
    "binary": (bytes(range(256)) * 9, "not a text file"),
    "workbook": (b"PK\x03\x04" + bytes(40), "workbook"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-12], "cannot read it"),
    "cut zstandard": (zstandard.compress(CLEAN.encode())[:-5], "cannot read it"),
    "cut parquet": (b"PAR1\x15\x04junk", "as Parquet"),
    "long row": (CLEAN + "1,2,3,4\n" + ROWS, r"csv:5: 4 cells .* --skip-bad"),
    "short row": (CLEAN + "1,2\n" + ROWS, r"csv:5: 2 cells"),
    "words between rows": (CLEAN + "logger restarted\n" + ROWS, r'csv:5: "logger restarted"'),
    "open quote": (CLEAN + '1,2,"3\n' + ROWS, r"csv:5: a quote is never closed"),
    "commas twice over": ("time,a\n0,1,5\n1,2,5\n", r"csv:2: the rows have 3 cells"),
    "no time": (CLEAN + ",1,2\n", r"csv:5: values without a time"),
    "bad time": (CLEAN + "soon,1,2\n" + ROWS, r'csv:5: "soon" .* not a time'),
    "far time": (CLEAN + "1e30,1,2\n", r"csv:5: .* no time between"),
    "other code page": ("Давление,b\n1,2\n".encode("cp1251"), "csv:1: .*--encoding"),
    "chinese": ("压力,b\n1,2\n".encode("gbk"), "csv:1: .*--encoding"),
    "stray byte": ("a,b\n1,Größe\n".encode() + b"2,\xe9 \n", "--encoding"),
    "long text": ("a,b\n1," + "x" * 70_000 + "\n", "csv:2: .*limit"),
    "long name": ("a," + "x" * 2000 + "\n1,2\n", "over 1024"),
    "endless line": (gzip.compress(b"1" * 2**25, 1), "longer than 16 MiB"),
    "json": ('{"a":1}\n{"a":\n', "csv:2: .* JSON object"),
    "deep json": ('{"a":' + "[" * 100_000 + "\n", "csv:1: .* JSON object"),
}


@pytest.mark.parametrize("fault", BAD)
def test_a_bad_file_is_refused_with_its_place(load, tmp_path, fault):
    content, message = BAD[fault]
    with pytest.raises(taktlog.InputError, match=message):
        load(content)
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize("fault", ["long row", "short row", "words between rows", "no time"])
def test_bad_rows_can_be_skipped(load, fault):
    found = load(BAD[fault][0], skip_bad=True)
    assert set(found.columns["b"]) == {10, 20, 30}
    assert "skipped 1 " in found.warnings
