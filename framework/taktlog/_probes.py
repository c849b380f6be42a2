"""Measurements of the host, with the cycle and the store that a deployment would use."""

import tempfile
import time
from pathlib import Path

import attrs
import numpy as np

from taktlog._batch import Batch
from taktlog._config.plugins import Plugins
from taktlog._cycle import Cycle
from taktlog._rows import Rows
from taktlog._schema import Schema
from taktlog._store.medium import Storage
from taktlog._store.writer import SeriesWriter

_BATCH_VALUES = 256_000
_SPACE_BYTES = 64_000_000


@attrs.frozen
class Timing:
    missed_share: float
    longest_pause_ns: int


@attrs.frozen
class Throughput:
    records_per_second: float
    longest_write_ns: int
    record_bytes: int
    stored_bytes_per_record: float


def measure_cycle(period_ns: int, duration_ns: int) -> Timing:
    cycle = Plugins(["realtime"]).build(Cycle, {"type": "realtime", "period": f"{period_ns}ns"})
    executed = periods = longest_ns = 0
    for number, _, late_ns in cycle.ticks(lambda: False):
        longest_ns = max(longest_ns, late_ns + (number - periods) * period_ns)
        executed, periods = executed + 1, number + 1
        if periods * period_ns > duration_ns:
            break
    return Timing(1 - executed / periods, longest_ns)


def measure_storage(folder: Path, variables: int, duration_ns: int) -> Throughput:
    """Write noise, which compresses least, to a store that is removed afterwards."""
    count = _BATCH_VALUES // max(variables, 32)
    schema = Schema({f"v{number}": "LREAL" for number in range(variables)})
    noise = np.random.default_rng(0).normal(size=(variables, count))
    columns = dict(zip(schema.names, noise, strict=True))
    writes_ns: list[int] = []
    with (
        tempfile.TemporaryDirectory(prefix="taktlog-doctor-", dir=folder) as store,
        SeriesWriter(Storage(path=Path(store), max_size_bytes=_SPACE_BYTES), "probe") as writer,
    ):
        while sum(writes_ns) <= duration_ns:
            batch = Batch.of(schema, columns, index=writer.next_index, time_ns=np.arange(count))
            rows, started_ns = Rows.from_batch(batch), time.monotonic_ns()
            writer.append(rows)
            writes_ns.append(time.monotonic_ns() - started_ns)
        records = writer.next_index
        rate = records / sum(writes_ns) * 1e9
        return Throughput(rate, max(writes_ns), rows.layout.size, writer.written_bytes / records)
