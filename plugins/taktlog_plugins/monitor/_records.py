"""Verdicts and features as records."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

import taktlog
from taktlog_plugins.monitor import _variables
from taktlog_plugins.monitor._frames import Span
from taktlog_plugins.monitor._model import Model, Verdict


class Records:
    """Builds the batches of both series. Without a model, a record only says where a frame is."""

    def __init__(self, raw: taktlog.Series, subframe: str | None, model: Model | None) -> None:
        self._common = {"subframe": subframe, "raw_series": raw.name, "raw_uuid": str(raw.uuid)}
        self._threshold = model.threshold if model else None
        self._names = model.feature_names if model else []
        features = [*_variables.PLACE, *map(taktlog.Variable, self._names)]
        self._schemas = {
            kind: [_with_frame(variables, kind) for variables in (_variables.VERDICT, features)]
            for kind in (int, str)
        }

    def batches(
        self, index: int, spans: Sequence[Span], verdicts: Sequence[Verdict | None]
    ) -> tuple[taktlog.Batch, taktlog.Batch]:
        rows = [self._row(span, verdict) for span, verdict in zip(spans, verdicts, strict=True)]
        schema, feature_schema = self._schemas[type(spans[0].name)]
        columns = {name: [row.get(name) for row in rows] for name in schema.names}
        batch = taktlog.Batch.of(schema, columns, time_ns=[s.end_ns for s in spans], index=index)
        table = np.array([verdict.features if verdict else [] for verdict in verdicts]).T.copy()
        values = {variable.name: batch.values[variable.name] for variable in _variables.PLACE}
        values.update(zip(self._names, table, strict=True))
        unknown = np.isnan(table)
        absent = {self._names[at]: unknown[at] for at in np.flatnonzero(unknown.any(axis=1))}
        return batch, attrs.evolve(batch, schema=feature_schema, values=values, absent=absent)

    def _row(self, span: Span, verdict: Verdict | None) -> dict[str, Any]:
        row = {**attrs.asdict(span), **self._common, "frame": span.name, "note": "learning"}
        if verdict:
            row.update(score=verdict.score, abnormal=verdict.abnormal, note=verdict.note)
            row.update(threshold=self._threshold)
            for place, blame in enumerate(verdict.blames, 1):
                parts = zip(_variables.BLAME_SUFFIXES, attrs.astuple(blame), strict=True)
                row.update({f"blame_{place}{suffix}": part for suffix, part in parts})
                row[f"blame_{place}_value"] = None if math.isnan(blame.value) else blame.value
        return row


def _with_frame(variables: Sequence[taktlog.Variable], kind: type) -> taktlog.Schema:
    frame = taktlog.Variable("frame", "STRING" if kind is str else "LINT")
    return taktlog.Schema([frame, *variables[1:]])
