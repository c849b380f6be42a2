import numpy as np

import taktlog

SCHEMA = taktlog.Schema({"x": "LREAL", "n": "DINT"}, period_ns=1_000_000)


def records(first, count, schema=SCHEMA):
    """Records whose values follow from their index, so that a false one shows."""
    index = np.arange(first, first + count)
    columns = {"x": np.sin(index * 0.37) * 1e3, "n": (index * 7919 % 100_003).astype(np.int32)}
    return taktlog.Batch.of(schema, columns, index=index, time_ns=index * 1_000_000)


def assert_true_records(batch):
    assert (np.diff(batch.index) > 0).all()
    if len(batch):
        expected = records(0, batch.end_index).take(batch.index)
        assert_same(batch, expected)


def assert_same(batch, expected):
    """Bit for bit."""
    assert batch.schema.names == expected.schema.names
    for key in ("index", "time_ns", "cycle"):
        assert np.array_equal(getattr(batch, key), getattr(expected, key))
    assert batch.absent.keys() == expected.absent.keys()
    for name, values in expected.values.items():
        present = ~expected.absent.get(name, np.zeros(len(expected), bool))
        assert np.array_equal(~batch.absent.get(name, ~present), present)
        ours, theirs = batch.values[name][present], values[present]
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        if values.dtype == object:
            assert ours.tolist() == theirs.tolist()
        else:
            assert ours.tobytes() == theirs.tobytes(), name


def write(store, *batches, name="s", **options):
    with taktlog.SeriesWriter(store, name, **options) as writer:
        for batch in batches:
            writer.append(batch)
    return taktlog.open(getattr(store, "path", store))[name]


def findings(series, repair=False):
    from taktlog._store import folders, verify

    identity = folders.read_identity(series.folder)
    return verify.verify(series.folder, identity, repair, lambda size: None)
