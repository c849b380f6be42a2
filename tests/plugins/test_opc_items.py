import contextlib
import uuid

import pytest
from hypothesis import given
from hypothesis import strategies as st

import taktlog
from taktlog_plugins.opc._items import MAX_ITEMS, Item, load, parse_address, parse_line

LINES = [
    "/Channel/MachineAxis/actToolBasePos[u1,1,#3]",
    "/NC/_N_NC_GD2_ACX/$Größe: a #1 | size | tolerance=0.5",
    "ns=4;s=|var|CODESYS Control.x;y=1",
]
CLEAN = [Item(LINES[0]), Item("/NC/_N_NC_GD2_ACX/$Größe: a #1", "size", 0.5), Item(LINES[2])]


@pytest.fixture
def listed(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "items.txt").write_bytes(text.encode(encoding))
        return load(tmp_path / "items.txt")

    return read


@pytest.mark.parametrize(
    ("text", "namespace", "identifier"),
    [
        ("/Plc/DB5.DBW2", None, "/Plc/DB5.DBW2"),
        ("Random.Int1", None, "Random.Int1"),
        ("i=2258", 0, 2258),
        ("NS=2; I=5", 2, 5),
        ("ns=2;s=a;b=c", 2, "a;b=c"),
        ("nsu=http://x.example/UA/;s=A", "http://x.example/UA/", "A"),
        (f"ns=1;g={uuid.UUID(int=7)}", 1, uuid.UUID(int=7)),
        ("ns=1;b=AP8=", 1, b"\0\xff"),
    ],
)
def test_addresses(text, namespace, identifier):
    assert parse_address(text) == (namespace, identifier)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_list_as_windows_saves_it_reads_like_a_clean_one(listed, encoding):
    lines = ["# mill 7", "Items", "", f"  {LINES[0]}\t", f'"{LINES[0]}"', " \t", *LINES[1:], *LINES]
    assert listed("\r\n".join(lines), encoding) == CLEAN


def test_columns_from_a_spreadsheet(listed):
    assert listed('"/A[u1,1]"\tx\tTolerance = 0,5\t\trange=-1,5..2') == [
        Item("/A[u1,1]", "x", 0.5, range=(-1.5, 2))
    ]


def test_a_plain_repeat_takes_nothing_from_an_item(listed):
    assert listed("/A\n/A | unit=mm\n/A\n/A | again") == [
        Item("/A", unit="mm"),
        Item("/A", "again"),
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ns=x;s=A", "is not a node id"),
        ("ns=70000;i=1", "is not a node id"),
        ("ns=2;i=4294967296", "is not a node id"),
        ("ns=2;s=", "is not a node id"),
        ("\x01\x02", "is not an item"),
        ("/B | tolerence=1", 'did you mean "tolerance"'),
        ("/B | b | c", "is a second alias"),
        ("/B | 0,5", 'put "tolerance=" or "alias=" before it'),
        ("/B | tolerance=much", "is not a number"),
        ("/B | tolerance=-1", "must be 0 or more"),
        ("/B | type=FLOAT", "unknown type"),
        ("/B | range=5..1", "the lower first"),
        ("/B | a", '"a" is listed before'),
        ("/" + "B" * 2000, "a name has 1 to"),
    ],
)
def test_a_bad_line_is_named(listed, line, message):
    with pytest.raises(taktlog.InputError, match=rf"items\.txt:2: .*{message}"):
        listed(f"/A | a\n{line}")


def test_an_empty_or_endless_list_is_refused(listed):
    with pytest.raises(taktlog.InputError, match="there are no items"):
        listed("# nothing\n")
    with pytest.raises(taktlog.InputError, match="at most"):
        load(f"i={number}" for number in range(MAX_ITEMS + 1))


@given(st.text(st.sampled_from('/ab1#,:$[]=;|" \tnsiug.'), max_size=30) | st.text())
def test_any_line_gives_an_item_or_an_input_error(line):
    with contextlib.suppress(taktlog.InputError):
        assert parse_line(line).name


@given(st.from_regex(r"/[a-zA-Z0-9#,:$\[\]=; /]*[a-z\]]", fullmatch=True))
def test_a_sinumerik_name_passes_unchanged(name):
    assert parse_line(f" {name} | x").address == (None, name)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"url": "http://host"}, "url: not an OPC UA address"),
        ({"url": "opc.tcp://host:port"}, "url: not an OPC UA address"),
        ({"url": "opc.tcp://me:secret@host"}, "url: the URL holds a login"),
        ({"password": "secret"}, "password: unknown key"),
        ({"user": "me", "password_env": "TAKTLOG_UNSET"}, "TAKTLOG_UNSET"),
        ({"password_file": "secret.txt"}, "a password needs a user"),
        ({"server_certificate": "x.der"}, "choose Basic256Sha256"),
        ({"server_certificate": "x.der", "security": "basic256sha256"}, "x.der: cannot read"),
        ({"items": None}, 'missing key "items"'),
        ({"items": "none.txt"}, "none.txt: cannot read"),
        ({"items": ["/A", "/A.status"]}, '"/A.status" names an item, and also the status'),
        ({"update_rate": "0ms"}, "update_rate: must be from 1ms"),
        ({"deadband": "200%"}, "deadband: .* is not a deadband"),
        ({"group": [{"items": ["/B"], "queue_size": 0}]}, "group.queue_size: must be"),
        ({"group": [{"items": ["/A"]}]}, '"/A" is in two groups'),
    ],
)
def test_bad_settings_are_refused_before_anything_starts(tmp_path, settings, message):
    source = {"name": "cnc", "type": "opc", "url": "127.0.0.1", "items": ["/A"]} | settings
    series = {"name": "s", "follow": "cnc", "storage": {"type": "sd", "path": "store"}}
    deployment = taktlog.Deployment(
        plugins=["opc", "sd"], sources=[source], series=[series], folder=tmp_path
    )
    with pytest.raises(taktlog.InputError, match=message) as caught:
        deployment.check()
    assert "secret" not in str(caught.value)


def test_status_and_time_come_after_all_the_values():
    table = {"type": "opc", "url": "127.0.0.1", "items": ["/A | a | type=INT", {"item": "/B"}]}
    source = taktlog.Plugins(["opc"]).build(taktlog.Source, table)
    assert source.url == "opc.tcp://127.0.0.1:4840"
    assert [(v.name, v.type) for v in source.inputs()] == [
        ("a", "INT"),
        ("/B", "LREAL"),
        ("a.status", "DWORD"),
        ("a.time_ns", "LINT"),
        ("/B.status", "DWORD"),
        ("/B.time_ns", "LINT"),
    ]
