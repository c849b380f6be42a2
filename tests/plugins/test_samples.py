"""Every plugin ships a sample of its settings, and every component in it builds."""

import importlib.util
import tomllib
from importlib import metadata
from pathlib import Path

import pytest

import taktlog

BUILT_IN = [p for p in metadata.distribution("taktlog").entry_points if p.group == "taktlog"]
KINDS = {
    "cycle": taktlog.Cycle,
    "queue": taktlog.Queue,
    "storage": taktlog.Storage,
    "transport": taktlog.Transport,
    "source": taktlog.Source,
    "exporter": taktlog.Exporter,
    "service": taktlog.Service,
}
FRAMEWORK_KEYS = {
    "cycle": {"program"},
    "source": {"name", "fallback"},
    "exporter": {"name", "series", "max_backoff", "catch_up"},
    "service": {"name"},
}


def components(table):
    for key, value in table.items():
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, dict):
                if key in KINDS and "type" in item:
                    yield key, item
                yield from components(item)


@pytest.mark.parametrize("point", BUILT_IN, ids=lambda point: point.name)
def test_the_sample_builds(point):
    folder = Path(importlib.util.find_spec(point.value).origin).parent
    plugins = taktlog.Plugins([other.name for other in BUILT_IN], folder)
    suppliers = set()
    for kind, table in components(tomllib.loads((folder / "sample.toml").read_text())):
        settings = {k: v for k, v in table.items() if k not in FRAMEWORK_KEYS.get(kind, ())}
        suppliers.add(plugins.supplier(plugins.build(KINDS[kind], settings)))
    assert point.name in suppliers
