"""The viewer's own pages, in headless Chromium."""

# ruff: noqa: F811

import json
import re
import shutil
import time

import numpy as np
import pytest
from playwright.sync_api import expect

import taktlog
from integration.browser import chromium, open_page, page, serving  # noqa: F401
from tests.support import ROOT

T0, MS, HOUR = 1_790_000_000_000_000_123, 10**6, 3600 * 10**9
BURST, SPIKE = 50_000, 171_717
MARKUP = '<img src=x onerror="console.error(1)">'
# For each column of a lane's canvas, the highest pixel in the trace's colour (grey is the grid).
TOPS = """canvas => {
  const {data, width} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const tops = Array(width).fill(null);
  for (let at = data.length - 4; at >= 0; at -= 4) {
    if (data[at + 3] > 60 && data[at + 2] - data[at] > 80) {
      tops[(at / 4) % width] = Math.floor(at / 4 / width);
    }
  }
  return tops;
}"""


def write_day(folder):
    """Six bursts at 1 ms, spread over a day. One cycle has a spike."""
    index = np.arange(6 * BURST)
    load = np.ma.masked_where(index // 100 == 10, np.where(index == SPIKE, 97.25, index % 5))
    variables = [taktlog.Variable("load", unit="kW"), taktlog.Variable(MARKUP, "STRING")]
    schema = taktlog.Schema([*variables, taktlog.Variable("axes", "INT[2]")], MS)
    columns = {"load": load, MARKUP: np.full(len(index), MARKUP, object)}
    times = T0 + index * MS + index // BURST * 5 * HOUR
    with taktlog.SeriesWriter(folder, "raw") as writer:
        writer.append(taktlog.Batch.of(schema, columns, time_ns=times))


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    write_day(folder / "mill")
    capture = shutil.copytree(folder / "mill", folder / "faults" / "20260921_1")
    facts = {"series": "raw", "trigger": MARKUP, "trigger_time_ns": T0}
    facts |= {"complete": False, "final": False}
    (capture / "capture.json").write_text(json.dumps({"version": 1, **facts}))
    contact = {"version": 1, "time_ns": time.time_ns() - 3 * HOUR, "peer": MARKUP, "via": "socket"}
    (folder / "mill/contact.json").write_text(json.dumps(contact))
    verdict = {"score": [7.5], "threshold": [2.0], "abnormal": [True]}
    schema = taktlog.Schema({"score": "LREAL", "threshold": "LREAL", "abnormal": "BOOL"})
    with taktlog.SeriesWriter(folder / "mill", "monitor.verdicts") as writer:
        writer.append(taktlog.Batch.of(schema, verdict, time_ns=[T0]))
    return folder


@pytest.fixture(scope="module")
def url(plant):
    with serving("view", plant, "--listen", "127.0.0.1:0") as address:
        yield address


def settled(page):
    """The first lane's box and its columns' tops, once its data is there."""
    expect(page.locator(".plots")).to_have_attribute("aria-busy", "false")
    canvas = page.locator(".lane canvas").first
    return canvas.bounding_box(), canvas.evaluate(TOPS)


def test_zoom_from_a_day_to_a_spike_of_one_cycle(url, page):
    page.goto(f"{url}#/signals?store=mill&series=raw&variable=load")
    resolution = page.locator(".resolution")
    expect(resolution).to_contain_text(re.compile(r"^1\.0\d d · minimum and maximum"))
    expect(page.locator(".lane header")).to_contain_text("kW")
    for _ in range(8):
        box, tops = settled(page)
        x = box["x"] + tops.index(min(top for top in tops if top is not None))
        y = box["y"] + 100
        if "every record" in resolution.inner_text():
            break
        page.mouse.move(x - 8, y)
        page.mouse.down()
        page.mouse.move(x + 8, y)
        page.mouse.up()
    page.mouse.move(x + 1, y)
    expect(page.locator(".lane output")).to_have_text("97.25")
    moment = taktlog.format_time(T0 + SPIKE * MS + 15 * HOUR).replace("T", " ")[:-1]
    expect(page.locator("footer output")).to_contain_text(f"{moment} · index {SPIKE:,}")

    with page.expect_download() as download:
        page.get_by_role("button", name="Download").click()
    header, *rows = download.value.path().read_text().splitlines()
    first, end = (int(re.search(rf"{key}=(\d+)", page.url)[1]) for key in ("from", "to"))
    assert header == "index,time,time_ns,cycle,load"
    assert abs(len(rows) - (end - first) / MS) <= 1
    assert [row.split(",")[0] for row in rows if row.endswith(",97.25")] == [str(SPIKE)]

    zoomed = resolution.inner_text()
    page.reload()
    expect(resolution).to_have_text(zoomed)
    assert settled(page)[1] == tops
    page.go_back()
    expect(resolution).to_contain_text("minimum and maximum")


@pytest.mark.parametrize(
    ("first", "end"), [(900, 1200), (0, 2100), (BURST - 5000, BURST + 10**7 * 2)]
)
def test_absent_values_and_pauses_are_gaps(url, page, first, end):
    page.goto(f"{url}#/signals?store=mill&variable=load&from={T0 + first * MS}&to={T0 + end * MS}")
    box, tops = settled(page)
    drawn = [column for column, top in enumerate(tops) if top is not None]
    middle = (drawn[0] + drawn[-1]) // 2
    assert tops[middle - 15 : middle + 15] == [None] * 30
    page.mouse.move(box["x"] + middle, box["y"] + 100)
    expect(page.locator(".lane output")).to_have_text("no value")


@pytest.mark.parametrize("publishes", [60, 300])  # as single records, and as minima and maxima
def test_records_that_come_in_bursts_are_one_line_up_to_a_pause(url, plant, page, publishes):
    """As from an OPC server that samples five times between two publishes."""
    publish, sample = np.divmod(np.arange(5 * publishes), 5)
    times = (publish + (publish >= publishes // 2) * publishes // 4) * 500 * MS + sample * 40_000
    batch = taktlog.Batch.of(taktlog.Schema({"x": "LREAL"}), {"x": publish % 7}, time_ns=times)
    with taktlog.SeriesWriter(plant / "mill", f"bursts{publishes}") as writer:
        writer.append(batch)
    page.goto(f"{url}#/signals?store=mill&series=bursts{publishes}")
    drawn = "".join(" " if top is None else "x" for top in settled(page)[1])
    assert len(drawn.split()) == 2
    expect(page.get_by_label("From (UTC)")).to_have_value("1970-01-01 00:00:00.000")


def test_search_pick_and_steer_by_keyboard(url, page):
    page.goto(f"{url}#/signals?store=mill&variable=load&variable=gone")
    expect(page.locator(".plots .notice")).to_have_text('This store has no variable "gone".')
    for words in ("AXES [1]", "verdicts score", "onerror"):
        page.get_by_label("Search variables").fill(words)
        expect(page.locator(".choices label")).to_have_count(1)
        page.keyboard.press("Enter")
    page.get_by_role("button", name="Remove load").click()
    page.get_by_label("From (UTC)").fill("2026-09-21 14:13:21")
    page.keyboard.press("Enter")
    page.get_by_label("To (UTC)").fill("2026-09-21T16:13:25+02:00")
    page.keyboard.press("Enter")
    page.locator(".area").focus()
    page.keyboard.press("+")
    page.keyboard.press("ArrowRight")
    page.wait_for_url(re.compile("from=1790000002500000000&to=1790000004500000000"))
    page.get_by_role("link", name="Health").click()
    expect(page.locator(".tiles")).to_be_visible()
    page.get_by_role("link", name="Signals").click()
    expect(page.locator(".lane header b")).to_have_text(["axes[1]", "score", MARKUP])
    settled(page)
    page.locator(".area").hover()
    expect(page.locator(".lane output").last).to_have_text(MARKUP)
    assert page.locator("main img").count() == 0


def test_the_plant_leads_to_machines_and_captures_on_a_narrow_screen(url, chromium):
    with open_page(chromium, viewport={"width": 380, "height": 700}) as page:
        page.goto(url)
        for text in ("mill", "3 h ago", "abnormal", "7.5", MARKUP):
            expect(page.locator("tbody tr")).to_contain_text(text)
        for link, sign in (
            ("mill", ".lane"),
            ("Health", "td:text-is('300,000')"),
            ("Captures", "tr:has-text('growing') code:has-text('onerror')"),
            ("2026-09-21 14:13:20.000", "#place :text('faults/20260921_1')"),
        ):
            page.get_by_role("link", name=link, exact=True).click()
            expect(page.locator(sign).first).to_be_visible()
            assert page.evaluate("main.scrollWidth <= innerWidth")
            assert page.locator("main img").count() == 0


def test_following_live_draws_what_a_fresh_load_draws(url, plant, page):
    schema = taktlog.Schema({"ramp": "LREAL"}, MS)

    def records(first, count):
        index = np.arange(first, first + count)
        return taktlog.Batch.of(schema, {"ramp": index}, time_ns=T0 + index * MS, index=first)

    def caught_up(last):
        expect(page.locator(".lane output")).to_have_text(str(last))
        return settled(page)[1]

    with taktlog.SeriesWriter(plant / "mill", "live") as writer:
        writer.show(records(0, 9000))
        page.goto(f"{url}#/signals?store=mill&series=live")
        caught_up(8999)
        for first in range(9000, 12_000, 1000):
            writer.show(records(first, 1000))
            followed = caught_up(first + 999)
        page.reload()
        assert caught_up(11_999) == followed
        page.get_by_role("button", name="Live").click()
        page.wait_for_url(re.compile(f"to={T0 + 11_999 * MS}"))
        page.goto("about:blank")


def test_a_token_in_the_address_is_traded_for_a_cookie(plant, page):
    with serving("view", plant / "mill", "--listen", "127.0.0.1:0", "--token", "s3cret") as url:
        page.goto(f"{url}?token=s3cret#/health")
        expect(page.locator("td:text-is('300,000')")).to_be_visible()
        assert page.url == f"{url}#/health"
        page.goto("about:blank")


DEPLOYMENT = """
plugins = ["machine", "sd", "ram", "capture", "web"]
cycle = { type = "realtime", period = "10ms" }
source = [{ name = "mill", type = "machine" }]
service = [{ type = "web", listen = "127.0.0.1:0" }]
series = [
    { name = "raw", variables = ["mill.*"], storage = { type = "sd", path = "card" } },
    { name = "recent", variables = ["mill.*"], storage = { type = "ram", max_size = "4MB" } },
]
[[exporter]]
type = "capture"
series = "recent"
trigger = "mill.part == 2"
before = "100ms"
after = "100ms"
path = "faults"
"""


def test_the_service_shows_its_deployment(tmp_path, page):
    (tmp_path / "line.toml").write_text(DEPLOYMENT)
    with serving("run", "line.toml", cwd=tmp_path) as url:
        page.goto(f"{url}#/health")
        expect(page.locator("#state")).to_contain_text("recording")
        expect(page.locator(".bin i").first).to_be_visible()
        expect(page.locator(".parts tr", has_text="machine")).to_contain_text("running")
        expect(page.locator(".parts tr", has_text="recent")).to_contain_text(re.compile(r"\d rec"))
        page.get_by_role("link", name="Captures").click()
        expect(page.locator(".page-captures")).to_contain_text("mill.part == 2")
        page.get_by_role("link", name="Signals").click()
        expect(page.get_by_role("button", name="Live")).to_have_attribute("aria-pressed", "true")
        expect(page.locator(".choices h3")).to_have_count(2)
        metrics = page.request.get(f"{url}metrics").text()
        page.goto("about:blank")
    samples = dict(line.rsplit(" ", 1) for line in metrics.splitlines() if line[0] != "#")
    buckets = [int(count) for name, count in samples.items() if "_bucket" in name]
    assert buckets == sorted(buckets) and buckets[-1] > 0
    assert samples["taktlog_recording"] == "1"
    assert samples["taktlog_cycle_period_seconds"] == "0.01"
    assert samples['taktlog_state{kind="source",name="mill",state="running"}'] == "1"
    assert any(name.startswith("taktlog_exporter_lag_records{") for name in samples)


def test_the_page_in_the_manual_works(plant, tmp_path, page):
    manual = (ROOT / "docs/viewer.md").read_text()
    (tmp_path / "static").mkdir()
    for name, code in re.findall(r"```(?:python|js)\n(?:#|//) (\S+)\n(.*?)```", manual, re.S):
        (tmp_path / name).write_text(code)
    options = ["--listen", "127.0.0.1:0", "--plugin", "./sizes.py"]
    with serving("view", plant / "mill", *options, cwd=tmp_path) as url:
        page.goto(f"{url}#/sizes")
        expect(page.locator("tr", has_text="raw")).to_contain_text("B")
        page.goto("about:blank")
