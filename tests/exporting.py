"""What the tests of formats and exporters share."""

import csv
import itertools

import numpy as np

import taktlog

MS = 1_000_000
SCHEMA = taktlog.Schema({"x": "LREAL"}, MS)


def ramp(first, end, schema=SCHEMA, **columns):
    """A record each millisecond. Variables that are not given hold noise made from the index."""
    index = np.arange(first, end)
    columns = {name: np.sin(index) for name in schema.names} | columns
    return taktlog.Batch.of(schema, columns, time_ns=index * MS, index=index)


def stored(store, *batches, name="raw"):
    with taktlog.SeriesWriter(store, name) as writer:
        for batch in batches:
            writer.append(batch)
    return taktlog.open(store)[name]


def csv_rows(*files):
    rows = []
    for file in files:
        with open(file, newline="", encoding="utf-8") as text:
            rows += csv.DictReader(text)
    return rows


def indexes(rows):
    return [int(row["index"]) for row in rows]


class Killed(BaseException):
    pass


def kill_at(step, patch):
    """The process dies in its step-th change to any file, half-way through if it is a write."""
    steps = itertools.count()

    def wrap(name):
        original = getattr(taktlog.Medium, name)

        def operation(medium, *arguments):
            if (now := next(steps)) < step:
                return original(medium, *arguments)
            if now == step and name == "append":
                original(medium, arguments[0], arguments[1][: len(arguments[1]) // 2])
            raise Killed

        patch.setattr(taktlog.Medium, name, operation)

    for name in ("append", "truncate", "rename", "remove"):
        wrap(name)
