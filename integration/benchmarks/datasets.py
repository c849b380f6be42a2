"""The data that the store's benchmarks use."""

import numpy as np
import pyarrow as pa
import pyarrow.csv

import taktlog
from tests.support import data_folder

REAL_SETS = {
    "SINUMERIK traces": "sinumerik_trace/*.csv",
    "SINUMERIK Edge": "sinumerik_edge/*.csv",
    "Michigan mill": "umich_mill/*.csv",
    "screw driving": "screw_driving/runs.csv.gz",
}


def real_sets() -> dict[str, list]:
    """The files of each real recording that is at hand."""
    found = {name: sorted(data_folder().glob(pattern)) for name, pattern in REAL_SETS.items()}
    if not any(found.values()):
        print(f"no real recordings in {data_folder()}; set TAKTLOG_DATA")
    return {name: files for name, files in found.items() if files}


def read_table(files) -> pa.Table:
    tables = [pyarrow.csv.read_csv(file) for file in files]
    return pa.concat_tables(tables, promote_options="permissive")


def as_batch(table: pa.Table) -> taktlog.Batch:
    types = {"double": "LREAL", "int64": "LINT"}
    schema = taktlog.Schema({f.name: types.get(str(f.type), "STRING") for f in table.schema})
    time_ns = [1_800 * 10**15 + 2_000_000 * row for row in range(table.num_rows)]
    return taktlog.Batch.of(schema, table.to_pydict(), time_ns=time_ns)


def noisy(first: int, count: int, variables: int = 128, period_ns: int = 125_000) -> taktlog.Batch:
    """Sines with noise in every bit, and a jittering clock: the worst case for compression."""
    random = np.random.default_rng(first)
    index = first + np.arange(count)
    seconds = index * (period_ns / 1e9)
    columns = {
        f"v{n}": 10 * np.sin(2 * np.pi * (1 + n / 9) * seconds) + random.normal(0, 0.05, count)
        for n in range(variables)
    }
    schema = taktlog.Schema(dict.fromkeys(columns, "LREAL"), period_ns)
    time_ns = 1_800 * 10**15 + index * period_ns + random.integers(0, 900, count)
    return taktlog.Batch.of(schema, columns, index=index, time_ns=time_ns)


def real_128(seconds: int) -> list[taktlog.Batch]:
    """Batches of 1 s of 128 LREAL at 1 ms, made of real signals at different offsets."""
    sets = real_sets()
    tables = [
        read_table(sets[name]) for name in ("SINUMERIK traces", "screw driving") if name in sets
    ]
    signals = [c.to_numpy().astype(float) for t in tables for c in t.columns if not c.null_count]
    if not signals:
        return []
    schema = taktlog.Schema({f"v{n}": "LREAL" for n in range(128)}, 1_000_000)
    batches = []
    for index in np.arange(seconds * 1000).reshape(seconds, -1):
        columns = {
            name: signals[n % len(signals)].take(index + 9973 * n, mode="wrap")
            for n, name in enumerate(schema.names)
        }
        batches.append(taktlog.Batch.of(schema, columns, index=index, time_ns=index * 1_000_000))
    return batches


def folder_bytes(folder) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
