import json

import numpy as np
import pytest

import taktlog
from tests.framework.store.helpers import assert_true_records, findings, records, write

BLOCK = 9000


def three_blocks(store, sealed=True):
    writer = taktlog.SeriesWriter(store, "s")
    for at in range(0, 3 * BLOCK, BLOCK):
        writer.append(records(at, BLOCK))
    writer.close() if sealed else writer.abandon()
    series = taktlog.open(store)["s"]
    (file,) = series.folder.glob("0*")
    return file, np.cumsum([0, *(len(block.data) for block in series.blocks())]).tolist()


def spoil(file, offset, size=8):
    data = bytearray(file.read_bytes())
    data[offset : offset + size] = bytes(byte ^ 0xFF for byte in data[offset : offset + size])
    file.write_bytes(data)


def read(store):
    damage = []
    batch = taktlog.open(store)["s"].read(on_damage=damage.append)
    assert_true_records(batch)
    return len(batch), [(one.first_index, one.end_index) for one in damage]


@pytest.mark.parametrize("sealed", [True, False])
@pytest.mark.parametrize("within", [0, 100, 250, 30_000])
def test_a_damaged_block_costs_that_block_only(tmp_path, sealed, within):
    file, offsets = three_blocks(tmp_path, sealed)
    spoil(file, offsets[1] + within)
    gone = [(BLOCK, 2 * BLOCK)]
    # A sealed segment's table stands in for a damaged header.
    assert read(tmp_path) == ((3 * BLOCK, []) if sealed and not within else (2 * BLOCK, gone))
    series = write(tmp_path, records(3 * BLOCK, 5))
    assert [(one.first_index, one.end_index) for one in findings(series).damage] == gone
    assert series.marks().durable == 3 * BLOCK + 5


def test_repair_sets_bytes_aside_and_counts_the_loss(tmp_path, cli):
    file, offsets = three_blocks(tmp_path / "store")
    cli("verify", "store")
    spoil(file, offsets[1] + 5000)
    spoiled = file.read_bytes()[offsets[1] : offsets[2]]
    assert f"records {BLOCK} to {2 * BLOCK - 1} are gone" in cli("verify", "store", status=1).stdout
    cli("verify", "store", "--repair")
    cli("verify", "store")
    assert [path.read_bytes() for path in (file.parent / "damaged").iterdir()] == [spoiled]
    (info,) = json.loads(cli("info", "store", "--json").stdout)["series"]
    assert (info["records"], info["damaged_records"], info["dropped_records"]) == (
        2 * BLOCK,
        BLOCK,
        0,
    )


@pytest.mark.parametrize("garbage", [b"", bytes(5000), b"\x89TLB" * 99])
def test_a_torn_tail_is_no_damage(tmp_path, garbage):
    file, offsets = three_blocks(tmp_path, sealed=False)
    file.write_bytes(file.read_bytes()[: offsets[3] - 1000] + garbage)
    assert read(tmp_path) == (2 * BLOCK, [])
    found = findings(taktlog.open(tmp_path)["s"])
    assert (found.damage, found.torn_bytes > 0) == ([], True)


def test_a_sealed_segment_that_is_cut_short_is_damage(tmp_path):
    file, offsets = three_blocks(tmp_path)
    file.write_bytes(file.read_bytes()[: offsets[2] + 10])
    assert read(tmp_path) == (2 * BLOCK, [(2 * BLOCK, 3 * BLOCK)])


def test_a_damaged_table_or_identity_costs_no_record(tmp_path):
    file, offsets = three_blocks(tmp_path)
    uuid = taktlog.open(tmp_path)["s"].uuid
    spoil(file, offsets[3] + 20)
    spoil(file.parent / "series.json", 0)
    assert read(tmp_path)[0] == 3 * BLOCK
    series = taktlog.open(tmp_path)["s"]
    assert (series.uuid, len(findings(series, repair=True).damage)) == (uuid, 2)
    assert (findings(series).damage, read(tmp_path)) == ([], (3 * BLOCK, []))


def test_a_missing_segment_is_reported(tmp_path):
    for at in (0, 10, 20):
        series = write(tmp_path, records(at, 10))
    sorted(series.folder.glob("*.seg"))[1].unlink()
    assert read(tmp_path) == (20, [(10, 20)])
    findings(series, repair=True)
    assert (read(tmp_path), series.info()["damaged_records"]) == ((20, []), 10)
