import attrs
import pytest

import taktlog
from taktlog._tables import merging, pieces
from taktlog._tables.importer import Import
from taktlog.tables import Options


@attrs.frozen
class Outcome:
    batch: taktlog.Batch
    warnings: str

    @property
    def columns(self):
        return {name: self.batch[name].tolist() for name in self.batch.schema.names}

    @property
    def types(self):
        return {variable.name: variable.type for variable in self.batch.schema.variables}

    @property
    def times(self):
        return self.batch.time_ns.tolist()


@pytest.fixture
def load(tmp_path):
    """Imports files with the given contents into one series, and reads all of it back."""

    def run(*contents, series="s", period_ns=None, start_ns=None, tolerances=None, **options):
        paths = [tmp_path / f"file{number}.csv" for number in range(1, len(contents) + 1)]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        results = Import(
            store=tmp_path / "store",
            series=series,
            options=Options(**options),
            period_ns=period_ns,
            start_ns=start_ns,
            tolerances=tolerances or {},
        ).run(paths)
        warnings = [text for result in results for text in result.findings.warnings.values()]
        return Outcome(taktlog.open(tmp_path / "store")[series].read(), "\n".join(warnings))

    return run


@pytest.fixture
def small_pieces(monkeypatch):
    """A few hundred rows then behave as millions do: they come in many chunks."""
    monkeypatch.setattr(pieces, "READ_SIZES", (256,))
    monkeypatch.setattr(pieces, "_SMALL_BYTES", 64)
    monkeypatch.setattr(pieces, "HEAD_LINES", 10)
    monkeypatch.setattr(merging, "RUN_SAMPLES", 300)
