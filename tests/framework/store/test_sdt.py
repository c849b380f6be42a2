import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import taktlog
from taktlog._rows import Rows
from taktlog._store import sdt, streams
from tests.framework.store.helpers import write


def wave(count=5000, seed=0):
    return 10 * np.sin(np.arange(count) / 150) + np.random.default_rng(seed).normal(0, 0.03, count)


@settings(max_examples=300)
@given(
    arrays(st.sampled_from(["d", "f", "h", "B", "q"]), st.integers(1, 80)),
    st.floats(1e-9, 1e12),
)
def test_no_restored_value_is_further_than_the_tolerance(values, tolerance):
    if line := sdt.compress(values, tolerance):
        restored = sdt.Polyline.decode(streams.Cursor(line.encode()), len(values)).restore(
            values.dtype
        )
        pairs = zip(restored.tolist(), values.tolist(), strict=True)
        assert max(abs(ours - original) for ours, original in pairs) <= tolerance


@pytest.mark.parametrize("tolerance", [0.05, 0.2, 2])
@pytest.mark.parametrize("seed", range(4))
def test_least_squares_beats_lines_between_the_same_knots(tolerance, seed):
    values = wave(seed=seed)
    fit = sdt.compress(values, tolerance)
    line = np.interp(np.arange(len(values)), fit.positions, values[fit.positions])
    errors = fit.restore(values.dtype) - values
    assert np.abs(errors).max() <= tolerance
    assert np.square(errors).mean() < np.square(line - values).mean()


def lossy(values, first=0):
    schema = taktlog.Schema([taktlog.Variable("v", tolerance=0.2), taktlog.Variable("exact")])
    times = (first + np.arange(len(values))) * 1001
    return taktlog.Batch.of(schema, {"v": values, "exact": values}, time_ns=times, index=first)


def test_a_read_says_what_was_restored_and_keeps_keys_and_gaps(tmp_path):
    batch = lossy(np.ma.masked_where(np.arange(5000) // 100 == 7, wave()))
    read = write(tmp_path, batch).read()
    assert read.restored == {"v"}
    assert 0 < np.abs(read["v"] - batch["v"]).max() <= 0.2
    assert np.array_equal(read.absent["v"], batch.absent["v"])
    assert np.array_equal(read.time_ns, batch.time_ns)
    assert (read["exact"] == batch["exact"]).all()


def test_storing_restored_values_again_adds_no_error(tmp_path):
    first = write(tmp_path / "a", lossy(wave())).read()
    second = write(tmp_path / "b", first).read()
    assert np.array_equal(first["v"], second["v"])
    assert second.restored == {"v"}


def test_tiny_blocks_are_fitted_once_when_they_merge(tmp_path):
    values = wave(2000)
    parts = [Rows.from_batch(lossy(values[at : at + 20], at)) for at in range(0, 2000, 20)]
    read = write(tmp_path, *parts).read()
    assert read.restored == {"v"}
    assert np.abs(read["v"] - values).max() <= 0.2


def test_triggers_see_original_values_after_they_are_durable(tmp_path):
    batch = lossy(wave())
    with taktlog.SeriesWriter(tmp_path, "s") as writer:
        writer.show(batch)
        writer.append(batch)
        series = taktlog.open(tmp_path)["s"]
        assert np.array_equal(series.read(originals=True)["v"], batch["v"])
        assert series.read().restored == {"v"}


def test_compress_prints_ratio_and_errors(tmp_path, cli):
    batch = taktlog.Batch.of(taktlog.Schema({"v": "LREAL"}), {"v": wave()}, time_ns=range(5000))
    write(tmp_path / "store", batch)
    header, row = cli("compress", "store", "--tolerance", "v=0.5").stdout.splitlines()
    name, tolerance, _, _, ratio, line, fit, largest = row.split()
    assert "AE (LSM)" in header
    assert (name, tolerance) == ("v", "0.5")
    assert float(ratio) > 20
    assert float(fit) < float(line) < float(largest) <= 0.5
