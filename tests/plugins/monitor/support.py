"""Recordings and shortcuts for the monitor's tests."""

import csv
import io

import attrs
import numpy as np

import taktlog
from integration.benchmarks import machines
from taktlog_plugins.monitor._frames import cut
from taktlog_plugins.monitor._measures import measure, signals_of
from taktlog_plugins.monitor._recipe import Recipe
from taktlog_plugins.monitor._training import train

MS = 1_000_000
RECIPE = Recipe(frame="frame", marks="counter", subframe="phase")


def batch_of(period_ns=MS, index=0, cycle=None, **columns):
    """Lists become variables of the type of their first value."""
    kinds = {bool: "BOOL", int: "LINT", float: "LREAL", str: "STRING"}
    types = {n: kinds[type(next(v for v in c if v is not None))] for n, c in columns.items()}
    count = len(next(iter(columns.values())))
    steps = np.arange(count) if isinstance(index, int) else np.array(index)
    schema = taktlog.Schema(types, period_ns)
    return taktlog.Batch.of(schema, columns, time_ns=steps * MS, index=index, cycle=cycle)


def press(frames, bad_share=0.0, seed=0):
    return machines.record(machines.press, frames, bad_share, seed)


def changed(batch, **columns):
    """A batch with these variables added or replaced."""
    kinds = {"b": "BOOL", "i": "LINT", "f": "LREAL", "U": "STRING"}
    types = {v.name: v.type for v in batch.schema.variables}
    for name, column in columns.items():
        types[name] = kinds[column.dtype.kind] + (f"[{column.shape[1]}]" if column.ndim > 1 else "")
    schema = taktlog.Schema(types, batch.schema.period_ns)
    return taktlog.Batch.of(schema, {**batch.values, **columns}, time_ns=batch.time_ns)


def learn(batch, labels=None, recipe=RECIPE, **options):
    recipe = attrs.evolve(recipe, **options)
    signals = signals_of(batch.schema, recipe.signals(batch.schema))
    frames = [measure(frame, signals, recipe.subframe, MS) for frame in cut([batch], recipe)]
    return train(frames, labels or [None] * len(frames), MS, recipe)


def judge(model, batch):
    return [model.judge(model.measure(frame)) for frame in cut([batch], model.framing)]


def alarms(model, batch):
    return np.array([verdict.abnormal for verdict in judge(model, batch)])


def store(path, **series):
    for name, batch in series.items():
        with taktlog.SeriesWriter(path, name) as writer:
            writer.append(batch)
    return path


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))
