"""The exporter `sqlite`. It uses only taktlog's public API."""

from __future__ import annotations  # keeps numpy out of the control process

import contextlib
import json
import sqlite3
from pathlib import Path

import attrs

import taktlog


def _quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _storable(value: object) -> object:
    """SQLite has no arrays, turns NaN into NULL, and has no unsigned 64-bit integers."""
    too_large = isinstance(value, int) and value >= 2**63
    return json.dumps(value) if isinstance(value, list) or value != value or too_large else value


@attrs.frozen(kw_only=True)
class Sqlite(taktlog.Exporter):
    """Writes a row for each record into `table` of the database `path`."""

    path: Path
    table: str = "records"

    def write(self, batch: taktlog.Batch, series: taktlog.Series) -> None:
        """A record that comes again is ignored, as its UUID and index are the table's key."""
        titles = list(next(batch.take(slice(1)).records()))
        titles = [f"{title}_" if title.lower() == "uuid" else title for title in titles]
        if len({title.lower() for title in titles}) < len(titles):
            raise taktlog.TaktlogError("two names differ only in letter case; rename one")
        table, columns = _quote(self.table), ", ".join(map(_quote, titles))
        with contextlib.closing(sqlite3.connect(self.path)) as database, database:
            database.execute(
                f'CREATE TABLE IF NOT EXISTS {table} (uuid, "index", PRIMARY KEY (uuid, "index"))'
            )
            known = {row[1].lower() for row in database.execute(f"PRAGMA table_info({table})")}
            for title in titles:
                if title.lower() not in known:
                    database.execute(f"ALTER TABLE {table} ADD COLUMN {_quote(title)}")
            database.executemany(
                f"INSERT OR IGNORE INTO {table} (uuid, {columns}) VALUES (?{', ?' * len(titles)})",
                (
                    [str(series.uuid), *map(_storable, record.values())]
                    for record in batch.records()
                ),
            )


@taktlog.hookimpl
def taktlog_exporters() -> dict[str, type]:
    return {"sqlite": Sqlite}
