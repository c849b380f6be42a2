"""The cell file: reading, checking, compiling and editing it."""

import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import taktlog
from integration.bitbus_rig import ring
from taktlog_plugins.bitbus import Cell
from taktlog_plugins.bitbus._document import NEW_FILE
from taktlog_plugins.bitbus._edits import Editor, save
from taktlog_plugins.bitbus._software import read_software
from taktlog_plugins.bitbus._traffic import compile_reads, compile_traffic, traffic_warnings

FILE = Path(__file__).parent / "bitbus_files" / "cell-v1.toml"
TEXT = FILE.read_text()
HEX = ":020300007071 1A\n:00000001FF\n".replace(" ", "")


def comments(text):
    return re.findall("#.*", text)


def edited(text, action, *arguments):
    editor = Editor(Path("cell.toml"), text)
    getattr(editor, action)(*arguments)
    return editor.result()


def test_version_1_opens_and_compiles():
    cell = Cell.load(FILE)
    assert {name: place.variable.size for name, place in cell.variables.items()} == {
        "tank.level": 4,
        "tank.label": 16,
        "tank.c_on": 1,
        "pump.c_level": 4,
        "pump.on": 1,
    }
    first = compile_traffic(cell)[0]
    assert first.read.orders[0].encode().hex(" ") == "0d 40 05 00 08 03 00 00 00 00 00"
    assert first.write.orders[0].encode().hex(" ") == "0d 40 06 00 09 03 00 00 00 00 00"
    assert (first.period_ns, traffic_warnings(cell)) == (200_000_000, [])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("address = 6", "address = 5", ":22: address: 0x05 is also the address of tank in line 8"),
        ('name = "pump"', 'name = "tank"', ':21: name: "tank" is also the name'),
        ("address = 6", "address = 251", ":22: address: a node's address is from 0x01 to 0xfa"),
        ("0x304, length", "0x303, length", ":16: tank.c_on at 0x0303 overlaps level"),
        ('"label"', '"level"', ':15: tank has two variables "level"'),
        ('"pump.on"', '"pmp.on"', ':46: source: no node "pmp"; did you mean "pump"'),
        ('"tank.c_on"', '"tank.con"', ':47: sink: tank has no variable "con"; did you mean'),
        ('"tank.c_on"', '"c_on"', ':47: sink: write "c_on" as NODE.VARIABLE'),
        ('"tank.c_on"', '"tank.label"', ":47: sink: tank.label has the length 16, but its source"),
        ('"tank.c_on"', '"pump.on"', ":47: sink: pump.on would be copied to itself"),
        ('"pump.on"\nsink = "tank.c_on"', '"tank.level"\nsink = "pump.c_level"', ":47: .* line 41"),
        ('"1s"', "1000", ':48: period: "1000" is not a duration'),
        ('"1s"', '"0s"', ":48: period: a period is from 1ms"),
        (
            "length = 4",
            'length = 4\ntype = "INT"',
            ":30: length: the type INT takes 2 bytes, not 4",
        ),
        ("length = 4", "", ":27: type: give it a length or a type"),
        ('"BOOL"', '"BOOLEAN"', ':36: type: unknown type "BOOLEAN"'),
        ("0x310", "0xFFF8", ":15: address: 16 bytes from here reach past"),
        ("function", "funktion", ':9: funktion: unknown key; did you mean "function"'),
        ('name = "tank"', 'name = "a.b"', ":7: name: 'a.b' is not a name"),
        ("version = 1", "version = 2\nnew = 1", ":2: version: .* upgrade taktlog"),
        ("address = 6", "address = ", ":22: not valid TOML"),
    ],
)
def test_a_fault_is_refused_with_its_line(old, new, message):
    with pytest.raises(taktlog.InputError, match=f"^cell.toml{message}"):
        Cell("cell.toml", TEXT.replace(old, new))


@given(st.integers(0, len(TEXT)), st.integers(0, 30), st.text('[]{}=".,\n0x-9a ', max_size=6))
def test_any_damage_is_read_or_refused_cleanly(at, cut, insert):
    try:
        cell = Cell("cell.toml", TEXT[:at] + insert + TEXT[at + cut :])
    except taktlog.InputError as error:
        assert re.match(r"cell\.toml:\d+: ", str(error))
    else:
        assert len(compile_traffic(cell)) == len(cell.messages)


def test_traffic_beyond_the_bit_rate_or_the_scan_gets_a_warning_with_the_figures():
    # 10 messages, each 4 frames of 14 bytes, 100 times a second
    load, period = traffic_warnings(ring(3, 10, period="10ms"))
    assert "needs at least 448.0 kbit/s, but the line carries 375 (119% load)" in load
    assert period.startswith("ring.toml:4: the period 10ms is shorter than the scan of 50ms")


def test_values_follow_their_type_and_their_nodes_byte_order():
    places = Cell("c", TEXT.replace("length = 4", 'type = "INT[2]"')).variables
    for name, value, data in [
        ("tank.level", 1.5, "3fc00000"),
        ("pump.c_level", (-2, 1), "feff0100"),
        ("tank.label", "Öl", "d66c" + "00" * 14),
        ("pump.on", True, "01"),
    ]:
        assert places[name].encode(value).hex() == data
        assert places[name].decode(bytes.fromhex(data)) == value
    for name, value in [("tank.c_on", 256), ("tank.label", "x" * 17), ("tank.level", 1e99)]:
        with pytest.raises(taktlog.InputError, match="cannot hold"):
            places[name].encode(value)


def test_only_neighbours_share_a_read():
    reads = compile_reads(Cell.load(FILE).variables.values())
    groups = [([place.variable.name for place in group], len(t.orders)) for t, group in reads]
    assert groups == [(["level", "c_on"], 1), (["label"], 2), (["c_level", "on"], 1)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEX.replace("1A", "1B"), "tank.hex:1: not valid Intel HEX .*checksum"),
        (HEX.replace(":02", ":03"), "tank.hex:1: not valid Intel HEX"),
        ("\nä" + HEX, "tank.hex:2: not valid Intel HEX"),
        (HEX.split()[0] + "\n" + HEX, "tank.hex:2: not valid Intel HEX .*overlap"),
        (HEX.split()[0], "tank.hex:1: the end record .* is missing"),
        ("", "the end record"),
        (HEX * 2, "tank.hex:3: a record follows the end record"),
        (HEX.split()[1], "holds no data"),
        (":020000040001F9\n" + HEX, "it reaches 0x10301"),
        (":02FFF00070712E\n" + HEX, "cell.toml:11: .* no task descriptor at 0xfff0"),
        (None, "cell.toml:10: there is no file"),
    ],
)
def test_a_bad_hex_file_is_refused(tmp_path, content, message):
    if content is not None:
        (tmp_path / "tank.hex").write_text(content)
    cell = Cell(tmp_path / "cell.toml", TEXT)
    with pytest.raises(taktlog.InputError, match=message):
        read_software(cell, cell.nodes["tank"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_from_other_systems_read_like_clean_ones_and_keep_their_line_ends(tmp_path, encoding):
    (tmp_path / "tank.hex").write_text(f" {HEX.lower()}\n\x1a", encoding, newline="\r\n")
    (path := tmp_path / "cell.toml").write_text(TEXT, encoding, newline="\r\n")
    cell = Cell.load(path)
    assert read_software(cell, cell.nodes["tank"]) == {0x300: b"pq"}
    save(path, TEXT)
    assert path.read_bytes() == TEXT.replace("\n", "\r\n").encode()


def test_a_change_touches_nothing_else():
    text = edited(TEXT, "change", "message", "1", {"period": "50ms"})
    assert text == TEXT.replace('"200ms"', '"50ms"')
    text = edited(TEXT, "change", "node", "pump", {"name": "P2", "address": "20h"})
    assert text == TEXT.replace('"pump', '"P2').replace("address = 6", "address = 0x20")
    text = edited(TEXT, "change", "variable", "tank.level", {"name": "l", "unit": ""})
    assert text == re.sub(r'(?<=["."])level"', 'l"', TEXT).replace(', unit = "m"', "")


def test_new_records_and_keys_go_before_the_comment_of_the_next():
    text = edited(TEXT, "add", "node", "", {"name": "valve", "address": "7"})
    new = '[[node]]\nname = "valve"\naddress = 0x07\n\n'
    assert text == TEXT.replace("# The level", new + "# The level")
    text = edited(TEXT, "change", "node", "tank", {"max_message": "40"})
    assert text == TEXT.replace("]\n\n# The pump", "]\nmax_message = 40\n\n# The pump")


@pytest.mark.parametrize(
    ("kind", "name", "lost"),
    [
        ("message", "tank.c_on", []),
        ("message", "1", ["# fast enough"]),
        ("variable", "pump.c_level", ["# fast enough"]),
        ("variable", "tank.c_on", ["# a copy"]),
        ("variable", "tank.level", ["# from the probe", "# fast enough"]),
        ("node", "pump", ["# Its contactor.", "# fast enough"]),
    ],
)
def test_a_removal_takes_only_the_comments_inside_what_it_removes(kind, name, lost):
    text = edited(TEXT, "remove", kind, name, True)
    assert comments(text) == [comment for comment in comments(TEXT) if comment not in lost]
    assert name not in {*Cell("c", text).variables, *Cell("c", text).nodes} or kind == "message"


INLINE = """message = []  # none yet
NODE = [{Name = "z", Address = 9, Variables = [{name = "v", address = 1, length = 2}]}]"""


@pytest.mark.parametrize("start", [NEW_FILE, "", TEXT, INLINE])
def test_a_cell_is_built_up_and_taken_down_in_any_style_of_file(start):
    before, text = Cell("c", start), start
    owners = ["a", *before.nodes]
    text = edited(text, "add", "node", "", {"name": "a", "address": "0x7f", "function": 'a "b"'})
    for owner in owners:
        text = edited(text, "add", "variable", owner, {"name": "x", "address": "8", "type": "int"})
        text = edited(text, "add", "variable", owner, {"name": "y", "address": "6", "length": "2"})
        fields = {"source": "a.x", "sink": f"{owner}.y", "period": "1s"}
        text = edited(text, "add", "message", "", fields)
    text = edited(text, "change", "variable", "a.x", {"name": "w", "unit": "°C"})
    cell = Cell("c", text)
    assert [m.source for m in cell.messages[len(before.messages) :]] == ["a.w"] * len(owners)
    assert (cell.nodes["a"].function, cell.variables["a.w"].variable.unit) == ('a "b"', "°C")
    text = edited(text, "remove", "node", "a", True)
    for name in [f"{owner}.{own}" for owner in owners[1:] for own in "xy"]:
        text = edited(text, "remove", "variable", name)
    assert (tomllib.loads(text), comments(text)) == (tomllib.loads(start), comments(start))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("remove", "node", "tank"), "^tank is used by message 1, 2; remove that first"),
        (("remove", "message", "3"), '^no message "3"; the sinks are'),
        (("change", "node", "pump", {"address": "5"}), "^address: 0x05 is also .* of tank; give"),
        (("change", "node", "pump", {"address": "five"}), '^address: "five" is not a number'),
        (("change", "node", "pump", {"name": ""}), '^missing key "name"'),
        (("change", "node", "pump", {"function": "a\nb"}), "control characters"),
        (("add", "variable", "vat", {"name": "x"}), '^no node "vat"'),
    ],
)
def test_an_edit_that_would_spoil_the_cell_is_refused(arguments, message):
    with pytest.raises(taktlog.InputError, match=message):
        edited(TEXT, *arguments)


def test_an_edit_can_mend_a_cell():
    text = edited(TEXT.replace('"pump.on"', '"pump.off"'), "remove", "message", "2")
    assert len(Cell("c", text).messages) == 1
