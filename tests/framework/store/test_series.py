import attrs
import numpy as np
import pytest

import taktlog
from taktlog._rows import Rows
from taktlog._store.block import BlockReader
from tests.framework.store.helpers import (
    SCHEMA,
    assert_same,
    assert_true_records,
    findings,
    records,
    write,
)


def test_index_and_uuid_go_on_after_a_restart(tmp_path):
    first = write(tmp_path, records(0, 100))
    with taktlog.SeriesWriter(tmp_path, "s") as writer:
        assert (writer.next_index, writer.uuid) == (100, first.uuid)
        writer.append(records(50, 100))
    assert_same(first.read(), records(0, 150))


@pytest.mark.parametrize("limit", [{"start_ns": "2026-01-01"}, {"start": 5}, {"end_ns": np.nan}])
def test_a_limit_that_would_be_ignored_is_refused(tmp_path, limit):
    series = write(tmp_path, records(0, 10))
    with pytest.raises(taktlog.InputError, match=r"_ns"):
        series.read(**limit)
    assert series.read(start_ns=2.5e6, end_index=np.int64(5)).index.tolist() == [3, 4]


def test_reads_by_time_index_and_variable(tmp_path):
    series = write(tmp_path, *(records(at, 500) for at in range(0, 3000, 500)))
    assert series.read(first_index=490, end_index=510).index.tolist() == list(range(490, 510))
    narrow = series.read(["n"], start_ns=999_000_000, end_ns=1_002_000_000)
    assert (narrow.index.tolist(), narrow.schema.names) == ([999, 1000, 1001], ["n"])
    assert len(series.read(["x"], start_ns=10**12)["x"]) == 0
    assert series.read(["x"], start_ns=10**12).schema.names == ["x"]
    assert series.read("*").to_arrow().column_names == [
        "index",
        "time",
        "time_ns",
        "cycle",
        "x",
        "n",
    ]
    with pytest.raises(taktlog.InputError, match='no variable matches "y"'):
        series.read(["y"])


def test_a_narrow_read_and_a_summary_decode_little(tmp_path, monkeypatch):
    series = write(tmp_path, *(records(at, 10_000) for at in range(0, 100_000, 10_000)))
    decoded, decode = [], BlockReader.decode
    monkeypatch.setattr(BlockReader, "decode", lambda *a: decoded.append(1) or decode(*a))
    summary = series.summary(["x", "never"])
    assert not decoded
    assert summary.records.sum() == 100_000
    assert summary.maximum["x"][0] == records(0, 2048)["x"].max()
    assert np.isnan(summary.minimum["never"]).all()
    assert len(series.read(["x"], start_ns=55 * 10**9, end_ns=56 * 10**9)) == 1000
    assert len(decoded) == 1


def test_gaps_are_counted_and_never_filled(tmp_path):
    schema = attrs.evolve(SCHEMA, every=10)
    keys = {"index": [0, 1, 4, 5], "cycle": [0, 13, 43, 55], "time_ns": [0] * 4}
    with taktlog.SeriesWriter(tmp_path, "s") as writer:
        batch = taktlog.Batch.of(schema, {}, **keys)
        writer.append(batch.take(slice(0, 3)))
        writer.append(batch.take(slice(3, 4)))
        writer.skip_to(9)
    info = taktlog.open(tmp_path)["s"].info()
    assert (info["records"], info["dropped_records"], info["missed_cycles"]) == (4, 5, 5)
    with taktlog.SeriesWriter(tmp_path, "s") as writer:
        assert writer.next_index == 9


def test_records_dropped_before_the_first_are_counted(tmp_path):
    with taktlog.SeriesWriter(tmp_path, "s") as writer:
        writer.skip_to(7)
        writer.append(records(7, 3))
    assert taktlog.open(tmp_path)["s"].info()["dropped_records"] == 7
    assert write(tmp_path, records(7, 3), name="copy").info()["dropped_records"] == 0


def test_variables_can_be_added_removed_and_retyped(tmp_path):
    def one(index, types, values):
        columns = {name: [value] for name, value in zip(types, values, strict=True)}
        return taktlog.Batch.of(taktlog.Schema(types), columns, index=index, time_ns=[index])

    write(tmp_path, one(0, {"a": "INT", "gone": "BOOL", "big": "LINT"}, [1, True, 2**62 + 1]))
    series = write(
        tmp_path, one(1, {"a": "LREAL", "new": "STRING", "big": "LREAL"}, [0.5, "x", 1.5])
    )
    assert [{k: r[k] for k in ("a", "gone", "new", "big")} for r in series.read().records()] == [
        {"a": 1.0, "gone": True, "new": None, "big": str(2**62 + 1)},
        {"a": 0.5, "gone": None, "new": "x", "big": "1.5"},
    ]
    assert [batch.schema["a"].type for batch in series.batches()] == ["INT", "LREAL"]


def test_a_stepping_clock_neither_disorders_nor_hides_records(tmp_path):
    times = [[5, 6, 1_800 * 10**15], [1_800 * 10**15 + 1, 7], [-3, 8]]
    for part in times:
        with taktlog.SeriesWriter(tmp_path, "s") as writer:
            writer.append(taktlog.Batch.of(SCHEMA, {}, index=writer.next_index, time_ns=part))
    series = taktlog.open(tmp_path)["s"]
    assert series.read().time_ns.tolist() == [time for part in times for time in part]
    assert series.read(start_ns=-5, end_ns=100).index.tolist() == [0, 1, 4, 5, 6]
    assert series.read(start_ns=100).index.tolist() == [2, 3]


def test_visible_records_come_before_durable_ones(tmp_path):
    with taktlog.SeriesWriter(tmp_path, "s") as writer:
        series = taktlog.open(tmp_path)["s"]
        writer.show(records(0, 30))
        writer.append(records(0, 10))
        assert series.marks() == taktlog.Marks(0, 10, 30, live=True)
        assert_same(series.read(), records(0, 30))
        assert_same(series.read(durable=True), records(0, 10))
    assert series.marks() == taktlog.Marks(0, 10, 10, live=False)


def test_a_reader_goes_on_while_files_are_merged_under_it(tmp_path):
    write(tmp_path, records(0, 10))
    with taktlog.SeriesWriter(tmp_path, "s") as writer:
        for at in range(10, 100, 10):
            writer.append(Rows.from_batch(records(at, 10)))
        reading = taktlog.open(tmp_path)["s"].batches()
        first = next(reading)
    assert_same(taktlog.Batch.concat([first, *reading]), records(0, 100))


def test_tiny_blocks_end_up_as_small_as_one_batch(tmp_path):
    slow = write(tmp_path / "slow", *(Rows.from_batch(records(at, 2)) for at in range(0, 600, 2)))
    at_once = write(tmp_path / "fast", records(0, 600))
    assert slow.info()["bytes"] <= at_once.info()["bytes"]
    assert_same(slow.read(), records(0, 600))


def test_a_series_has_one_writer(tmp_path):
    with taktlog.SeriesWriter(tmp_path, "s"), pytest.raises(taktlog.InputError, match="another"):
        taktlog.SeriesWriter(tmp_path, "s")


@pytest.mark.parametrize("existing", [False, True])
def test_a_failed_atomic_write_leaves_the_store_as_it_was(tmp_path, existing):
    def files():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    if existing:
        write(tmp_path / "store", records(0, 10))
    before = files()
    with (
        pytest.raises(KeyboardInterrupt),
        taktlog.SeriesWriter(tmp_path / "store", "s", atomic=True) as w,
    ):
        w.append(records(10, 70_000))
        raise KeyboardInterrupt
    assert files() == before


@pytest.mark.parametrize("name", ["../x", "..", "a/b", "Prüfstand 1", "長" * 150])
def test_any_name_stays_inside_the_store(tmp_path, name):
    write(tmp_path / "store", records(0, 3), name=name)
    assert [path.name for path in tmp_path.iterdir()] == ["store"]
    assert list(taktlog.open(tmp_path / "store")) == [name]


def test_blocks_copy_a_series_and_repeats_are_dropped(tmp_path):
    source = write(tmp_path / "a", records(0, 100))
    with taktlog.SeriesWriter(tmp_path / "b", "s", uuid=source.uuid) as writer:
        writer.append(records(0, 40))
        assert [writer.append_block(b) for b in [*source.blocks(), *source.blocks()]] == [60, 0]
    assert_true_records(copy := taktlog.open(tmp_path / "b")["s"].read())
    assert len(copy) == 100


def test_opening_says_what_is_wrong(tmp_path):
    with pytest.raises(taktlog.InputError, match="no such folder"):
        taktlog.open(tmp_path / "nothing")
    write(tmp_path, records(0, 1))
    with pytest.raises(taktlog.InputError, match="it is one series"):
        taktlog.open(tmp_path / "s")
    with pytest.raises(taktlog.InputError, match="the series are: s"):
        taktlog.open(tmp_path)["t"]


def test_a_segment_s_overview_gives_the_summary_of_its_blocks(tmp_path):
    schema = taktlog.Schema({"x": "LREAL", "a": "LREAL[2]"})
    random, names = np.random.default_rng(0), ["x", "a", "a[1]", "never"]
    with taktlog.SeriesWriter(tmp_path, "s") as writer:
        for block in range(40):
            x = np.ma.masked_greater(random.normal(size=2100), 3.5)
            columns = {"x": x, "a": random.normal(size=(2100, 2))}
            times = block * 2100 + np.arange(2100)
            writer.append(taktlog.Batch.of(schema, columns, index=times, time_ns=times))
        series = taktlog.open(tmp_path)["s"]
        from_blocks = attrs.asdict(series.summary(names, start_ns=5000))
    np.testing.assert_equal(attrs.asdict(series.summary(names, start_ns=5000)), from_blocks)
    assert from_blocks["maximum"]["a[1]"][-1] == columns["a"][2048:, 1].max()
    assert 0 < from_blocks["partly_absent"]["x"].mean() < 1

    (file,) = series.folder.glob("*.seg")
    data, end = bytearray(file.read_bytes()), sum(len(block.data) for block in series.blocks())
    data[end + 100] ^= 1
    file.write_bytes(data)
    np.testing.assert_equal(attrs.asdict(series.summary(names, start_ns=5000)), from_blocks)
    assert "overview" in str(*findings(series, repair=True).damage)
    assert (findings(series).damage, len(series.read())) == ([], 84_000)


def test_long_blocks_are_read_side_by_side_past_a_trimmed_and_a_damaged_one(tmp_path):
    series = write(tmp_path, *(records(at, 40_000) for at in range(0, 200_000, 40_000)))
    (file,) = series.folder.glob("*.seg")
    sizes = [len(block.data) for block in series.blocks()]
    data = bytearray(file.read_bytes())
    data[sum(sizes[:3]) - 1] ^= 1
    file.write_bytes(data)
    damage = []
    found = series.read(first_index=1234, on_damage=damage.append)
    assert [(one.first_index, one.end_index) for one in damage] == [(80_000, 120_000)]
    assert_same(found, taktlog.Batch.concat(list(series.batches(first_index=1234))))
    assert len(found) == 160_000 - 1234


def test_a_folder_of_stores_names_one_to_open(tmp_path):
    write(tmp_path / "mill7", records(0, 1))
    (tmp_path / "a note").write_text("")
    with pytest.raises(taktlog.InputError, match=r"name one, such as .*mill7"):
        taktlog.open(tmp_path)


def test_a_reader_forgets_an_open_segment_once_it_is_sealed(tmp_path):
    with taktlog.SeriesWriter(tmp_path, "s") as writer:
        series = taktlog.open(tmp_path)["s"]
        for at in range(5):
            writer.seal()
            writer.append(records(at, 1))
            assert len(series.read(durable=True)) == at + 1
        assert len(series._catalog._scanned) == 1
