"""`taktlog bitbus`, against emulators in other processes."""

import shutil
import socket

import pytest
from typer.testing import CliRunner

import taktlog
from integration.listeners import emulator
from taktlog.testing import wait_until
from taktlog_plugins.bitbus import Cell
from taktlog_plugins.bitbus._commands import app
from tests.support import ROOT

PATIENT = "--timeout 30s"  # for a loaded machine


@pytest.fixture
def bitbus(tmp_path, monkeypatch):
    """Runs a command in this process, and gives its output."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        result = CliRunner().invoke(app, line, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


@pytest.fixture(scope="module")
def address():
    with emulator("bitbus", "--node", "0x20", "--node", "33-0x22") as (_, found):
        yield found


def test_read_prints_hexadecimal_bytes_and_nothing_else(cli, bitbus, address):
    data = bytes(range(0x70, 0x88))
    bitbus(f"write --connect {address} {PATIENT} --node 0x20 --address 0x300 {data.hex()}")
    line = f"bitbus read --connect {address} --node 0x20 --address 0x300 --length 24 {PATIENT}"
    done = cli(*line.split())
    assert (done.stdout, done.stderr) == (data.hex(" ").upper() + "\n", "")


def test_the_emulator_speaks_the_published_bytes_to_a_plain_socket():
    with (
        emulator("bitbus", "--node", "1") as (_, found),
        socket.socket(type=socket.SOCK_DGRAM) as udp,
    ):
        udp.connect(taktlog.parse_address(found))
        udp.settimeout(60)
        for garbage in (b"", b"~", b"~~~~", bytes(5000), bytes.fromhex("7e 01 93 00 00 7e")):
            udp.send(garbage)
        for frame in ("7e 01 53 81 76 7e", "7e 01 93 8d b0 7e"):
            udp.send(bytes.fromhex(frame))
            assert udp.recv(100).hex(" ") == "7e 01 73 83 57 7e"


def test_the_other_spaces_info_and_scan(bitbus, address):
    bus = f"--connect {address} {PATIENT}"
    for space, data in {"code": "01 02", "internal": "03 04", "io": "05 0F"}.items():
        bitbus(f"write {bus} --node 21h --space {space} --address 8 {data}")
        assert bitbus(f"read {bus} --node 33 --space {space} --address 8 --length 2") == f"{data}\n"
    assert "longest message  20" in bitbus(f"info {bus} --node 0x20")
    table = f"""'{{type="udp", address="{address}"}}'"""
    listing = bitbus(f"scan --transport {table} {PATIENT} --first 0x20 --last 0x22")
    assert [line.split()[0] for line in listing.splitlines()] == ["node", "0x20", "0x21", "0x22"]


def test_a_silent_node_fails_with_1(cli, address):
    done = cli(*f"bitbus read --connect {address} --node 9 --address 0".split(), status=1)
    assert (done.stdout, "Traceback" in done.stderr) == ("", False)
    assert "node 0x09 does not answer" in done.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("read --node 0xFF --address 0", "--node: a node's address is from"),
        ("read --node 0x20 --address 0xFFFF --length 2", "the length is from 1 to 1"),
        ("read --node 0x20 --address 0x10000", "--address"),
        ("read --node 0x20 --address 0 --length 0", "the length"),
        ("read --node 0x20 --address -1", "not a number"),
        ("read --node 0x20", "add --address"),
        ("read --variable a.b", "needs --cell"),
        ("write --node 0x20 --address 0 7g", "not hexadecimal"),
        ("write --node 0x20 --address 0 123", "not hexadecimal"),
        ("write --node 0x20 --address 0 --spaec io 70", "no option --spaec"),
        ("run c.toml --continuous --scan-period 1s", "either --scan-period or"),
        ("info --node 0x20 --timeout 5", "--timeout"),
        ("info --node 0x20 --transport x", "either --connect"),
        ("kill missing.toml", "cannot read it"),
    ],
)
def test_bad_arguments(bitbus, address, line, message):
    with pytest.raises(taktlog.InputError, match=message):
        bitbus(f"{line} --connect {address}")


def test_an_empty_cell_file_is_refused(bitbus, address, tmp_path):
    (tmp_path / "c.toml").touch()
    bus = f"c.toml --connect {address}"
    for line in ("check c.toml", f"kill {bus}", f"download {bus}", f"run {bus}"):
        with pytest.raises(taktlog.InputError, match=r"c\.toml: (there are no nodes|nothing to)"):
            bitbus(line)


def test_a_cell_is_made_run_and_changed_by_commands(bitbus, address, tmp_path):
    bus = f"--connect {address} {PATIENT}"
    bitbus("node add c.toml tank --address 0x21 --function 'level probe'")
    bitbus("node add c.toml pump --address 0x22")
    bitbus("variable add c.toml tank.level --address 0x300 --type REAL --unit m")
    bitbus("variable add c.toml pump.copy --address 0x400 --type real")
    bitbus("message add c.toml tank.level pump.copy --period 1s")
    bitbus("message change c.toml pump.copy --period 100ms")
    bitbus("node change c.toml pump --name P1")
    bitbus("variable change c.toml P1.copy --name level")
    assert "1        tank.level  P1.level  100ms" in bitbus("list c.toml")
    assert "write  0D 40 22 00 09 04 00 00 00 00 00" in bitbus("traffic c.toml")
    assert "2 nodes, 2 variables, 1 message" in bitbus("check c.toml")
    bitbus(f"write {bus} --cell c.toml --variable tank.level -1.25")
    while "transactions: 0," in (report := bitbus(f"run c.toml {bus} --continuous --for 300ms")):
        pass  # a loaded machine may not get that far
    assert report.startswith("transactions  scans  average active (ms)  average comms (ms)")
    assert bitbus(f"read {bus} --cell c.toml --variable P1.level") == "-1.25\n"
    before = (tmp_path / "c.toml").read_text()
    with pytest.raises(taktlog.InputError, match=r"c\.toml is left as it was: .*overlaps"):
        bitbus("variable add c.toml tank.x --address 0x303 --length 1")
    assert (tmp_path / "c.toml").read_text() == before
    bitbus("message clear c.toml")
    bitbus("variable remove c.toml P1.level")
    bitbus("node remove c.toml tank")
    cell = Cell.load(tmp_path / "c.toml")
    assert (list(cell.nodes), cell.variables, cell.messages) == (["P1"], {}, ())


def test_kill_download_and_run(bitbus, tmp_path):
    with emulator("workcell", "--files", tmp_path, "--bit-errors", "1e-4") as (_, found):
        bus = f"--connect {found} --timeout 200ms --retries 100"  # it loses frames
        assert bitbus(f"kill cell.toml {bus}") == "reset 3 nodes\n"
        assert bitbus(f"download cell.toml {bus}").count("verified") == 3
        assert bitbus(f"run cell.toml {bus} --for 300ms").startswith("transactions/window")
        assert "0:0x01 1:0x83" in bitbus(f"info {bus} --cell cell.toml --node ADR")


async def test_the_example_records_the_cell_and_its_program_writes_to_it(tmp_path, cli):
    shutil.copytree(ROOT / "integration/examples/bitbus-cell", tmp_path, dirs_exist_ok=True)
    file = tmp_path / "deployment.toml"

    def counters(run):
        return run.status()["sources"]["cell"]["counters"]

    def recorded(name):
        batches = taktlog.open(tmp_path / "store")["cell"].batches()
        return [value for batch in batches for value in batch[name].tolist()]

    with emulator("workcell", "--speed", "2") as (_, found):
        text = file.read_text().replace("127.0.0.1:9500", found)
        patience = 'timeout = "30s"\nstale_after = "1min"\n'
        file.write_text(text.replace("\nwrite =", f"\n{patience}write ="))
        async with taktlog.Deployment.load(file).start() as run:
            await wait_until(lambda: counters(run).get("transactions", 0) > 25)
            await wait_until(lambda: 1 in recorded("cell.WS2.start"))
            await wait_until(lambda: False in recorded("cell.WS1.hold"))
            reply = taktlog.send_request(file, "cell", {"command": "arm"})
    assert reply == {"was_armed": True}
    assert recorded("cell.WS2.start")[-1] == 1
