import io
import json
import re

import pyarrow.parquet
import pytest

import taktlog
from taktlog_plugins.web import _records
from tests.support import ROOT


async def test_series_answers_as_info_does(viewer, store):
    async with viewer(store) as client:
        assert (await client.get("api/series")).json() == taktlog.open(store).info()
        assert (await client.get("api/status")).json() == {"status": None}
        (use,) = (await client.get("api/storage")).json()["series"]
    assert use["bytes_per_day"] == use["bytes"] * 86_400_000 // 9


async def test_downloads_hold_the_range_and_the_variables(viewer, store):
    query = {"variable": ["=cmd", "axes[1]"], "from": "2000000", "to": "1970-01-01T00:00:00.004Z"}
    async with viewer(store) as client:
        text = await client.get("api/export", params=query)
        lines = await client.get("api/export?format=jsonl&variable=l*")
        table = await client.get("api/export?format=parquet")
    header, first, _ = text.text.splitlines()
    assert header == "index,time,time_ns,cycle,'=cmd,axes[0],axes[1]"
    assert first == "2,1970-01-01T00:00:00.002000000Z,2000000,2,'=1+1,1,2"
    assert text.headers["content-disposition"].endswith("raw_1970-01-01T000000.csv")
    assert [json.loads(line)["load"] * 2 for line in lines.text.splitlines()] == list(range(10))
    assert pyarrow.parquet.read_table(io.BytesIO(table.content)).num_rows == 10


async def test_a_huge_download_is_refused(viewer, store, monkeypatch):
    monkeypatch.setattr(_records, "MAX_DOWNLOAD_VALUES", 60)
    async with viewer(store) as client:
        refused = await client.get("api/export?from=0")
        assert (await client.get("api/export?variable=load")).status_code == 200
    assert refused.status_code == 400 and "taktlog export" in refused.json()["error"]


BAD_QUERIES = [
    ("api/plot", 400, '"variable" 1 to 32'),
    ("api/plot?" + "&".join(f"variable={n}" for n in range(33)), 400, '"variable" 1 to 32'),
    ("api/plot?variable=lod", 400, 'did you mean "load"'),
    ("api/plot?variable=axes", 400, '"axes[0]" to "axes[1]"'),
    ("api/plot?variable=axes[2]", 400, 'no variable "axes[2]"'),
    ("api/plot?variable=load&series=rwa", 400, "series are: raw"),
    ("api/plot?variable=load&series=../store", 400, "no series"),
    ("api/plot?variable=load&series=%00", 400, "cannot be a name"),
    ("api/plot?variable=load&pixels=1000000000", 400, "from 1 to 4000"),
    ("api/plot?variable=load&pixels=1.5", 400, "not a whole number"),
    ("api/plot?variable=load&from=yesterday", 400, 'from: "yesterday" is not a time'),
    ("api/plot?variable=load&from=5&to=5", 400, "must be before"),
    (f"api/plot?variable=load&from={1 - 2**63}&to={2**63 - 1}", 400, "146 years"),
    (f"api/plot?variable=load&to={2**63}", 400, "out of range"),
    ("api/plot?variable=" + "x" * 5000, 414, "at most 1100 characters"),
    ("api/plot?" + "a=1&" * 2000, 414, "at most 1100 parameters"),
    ("api/export?form=5", 400, 'unknown parameter "form"'),
    ("api/latest?variable=lod", 400, 'no variable "lod"'),
    ("api/export?format=sd", 400, "formats are: csv"),
    ("api/export?variable=nothing*", 400, "no variable matches"),
    ("api/series?store=..", 404, 'no store ".."'),
    ("api/plant?limit=501", 400, "from 1 to 500"),
    ("api/nothing", 404, "there is no GET /api/nothing"),
    ("static/%2e%2e/_plugin.py", 404, "there is no"),
    ("static/%00", 404, "there is no"),
    ("pages/signals/%2e%2e%2f%2e%2e%2f_plugin.py", 404, "there is no"),
]


async def test_a_bad_query_is_told_why(viewer, store):
    async with viewer(store) as client:
        for path, status, reason in BAD_QUERIES:
            answer = await client.get(path)
            assert answer.status_code == status, (path, answer.text)
            assert reason in answer.json()["error"], path
        assert (await client.delete("api/series")).status_code == 405


async def test_metrics_keep_odd_names_inside_their_quotes(viewer, store):
    with taktlog.SeriesWriter(store, 'a"b\\c'):
        pass
    async with viewer(store) as client:
        answer = await client.get("metrics")
    assert answer.headers["content-type"].startswith("text/plain; version=0.0.4")
    assert (
        "# TYPE taktlog_series_records gauge\n"
        'taktlog_series_records{series="a\\"b\\\\c"} 0\n'
        'taktlog_series_records{series="raw"} 10\n'
    ) in answer.text
    assert "\ntaktlog_recording 0\n" in answer.text


@pytest.mark.parametrize(
    ("module", "pattern"),
    [("_app.py", r'api\.route\("(/[a-z/]+)"'), ("_metrics.py", r'(?:    |add|= )\("([a-z_]+)", ')],
)
def test_every_route_and_metric_is_documented(module, pattern):
    names = re.findall(pattern, (ROOT / "plugins/taktlog_plugins/web" / module).read_text())
    manual = (ROOT / "docs/http-api.md").read_text()
    assert len(names) > 8
    assert [name for name in names if name not in manual] == []
