"""The viewer: a plot of ten million records, the age of live data, and five open viewers."""

import contextlib
import statistics
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np

import taktlog
from integration.benchmarks.harness import medians, report
from integration.browser import launch, open_page, serving

RECORDS, PIXELS, VIEWERS, WATCH_SECONDS = 10_000_000, 1600, 5, 15
RECORDED_BLOCK = 850  # what a recorder at 1 ms writes in each flush
T0, MS = 1_790_000_000 * 10**9, 10**6
NAMES = [f"v{number}" for number in range(8)]
# Notes how old the newest value on screen is, at moments unrelated to the page's own timer.
SAMPLE_AGES = """() => {
  window.ages = [];
  const end = document.querySelector('[aria-label="To (UTC)"]');
  setInterval(() => ages.push(Date.now() - Date.parse(end.value.replace(" ", "T") + "Z")), 37);
}"""
PROGRAM = """
import numpy as np
import taktlog

NAMES = [f"v{number}" for number in range(128)]
ROWS = np.random.default_rng(0).normal(size=(4099, 128)).round(4).tolist()


@taktlog.declares({name: "LREAL" for name in NAMES})
def step(image):
    for name, value in zip(NAMES, ROWS[image.cycle % len(ROWS)]):
        image[name] = value
"""
DEPLOYMENT = """
plugins = ["sd", "web"]
cycle = { type = "realtime", period = "1ms", program = "control.py:step" }
series = [{ name = "raw", variables = ["*"], storage = { type = "sd", path = "store" } }]
service = [{ type = "web", listen = "127.0.0.1:0" }]
"""


def write(folder, block):
    random, schema = np.random.default_rng(0), taktlog.Schema(dict.fromkeys(NAMES, "LREAL"), MS)
    with taktlog.SeriesWriter(folder, "raw") as writer:
        for first in range(0, RECORDS, block):
            index = np.arange(first, min(first + block, RECORDS))
            columns = {
                name: 40 * np.sin(index / (9e4 * number)) + random.normal(size=len(index))
                for number, name in enumerate(NAMES, 1)
            }
            writer.append(taktlog.Batch.of(schema, columns, time_ns=T0 + index * MS, index=first))


def decode_everything(folder):
    """The plain way to the same picture."""
    started = time.perf_counter()
    for batch in taktlog.open(folder)["raw"].batches():
        starts = np.arange(0, len(batch), RECORDS // PIXELS)
        for values in batch.values.values():
            np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    return time.perf_counter() - started


def plot(kind, block):
    with tempfile.TemporaryDirectory() as folder:
        write(folder, block)
        with (
            serving("view", folder, "--listen", "127.0.0.1:0") as url,
            httpx.Client(base_url=url, timeout=60, trust_env=False) as client,
        ):
            answers = []

            def ask():
                # Each request has another range, as when a user pans.
                times = {"from": T0 + len(answers) * MS, "to": T0 + RECORDS * MS}
                query = {"variable": NAMES, "pixels": PIXELS, **times}
                answers.append(client.get("api/plot", params=query).raise_for_status())
                return answers[-1].elapsed.total_seconds()

            client.get("api/series")
            first, later = ask(), medians(7, viewer=ask)["viewer"]
        plain = decode_everything(folder)
    assert answers[0].json()["records"] == RECORDS
    size, sent = len(answers[0].content), answers[0].num_bytes_downloaded
    report(
        f"plot of 8 variables over 10 million {kind} records, {PIXELS} pixels",
        f"{first * 1e3:.0f} ms the first time, then {later * 1e3:.0f} ms (decoding them all: "
        f"{plain * 1e3:.0f} ms); {size / 1e3:.0f} kB, {sent / 1e3:.0f} kB as sent",
        "200 ms and under 200 kB",
        max(first, later) <= 0.2 and size < 200_000,
    )


def watch(browser, url, viewers):
    """Each viewer follows eight variables of its own. Gives their ages, and the status's change."""

    def counts():
        status = httpx.get(f"{url}api/status", trust_env=False).json()["status"]
        raw = status["series"]["raw"]
        return np.array([raw["produced"], raw["dropped"], status["cycle"]["missed"]])

    with contextlib.ExitStack() as stack:
        pages = [stack.enter_context(open_page(browser)) for _ in range(viewers)]
        for number, page in enumerate(pages):
            variables = "".join(f"&variable=v{8 * number + at}" for at in range(8))
            page.goto(f"{url}#/signals?last=10s{variables}")
            page.locator(".lane output:not(:empty)").first.wait_for()
        for page in pages:
            page.evaluate(SAMPLE_AGES)
        before = counts()
        time.sleep(WATCH_SECONDS if viewers == VIEWERS else WATCH_SECONDS / 3)
        change = counts() - before
        return [age for page in pages for age in page.evaluate("ages")], change, counts()[1]


def live():
    with tempfile.TemporaryDirectory() as folder, launch() as browser:
        Path(folder, "control.py").write_text(PROGRAM)
        Path(folder, "line.toml").write_text(DEPLOYMENT)
        with serving("run", "line.toml", cwd=folder) as url:
            runs = {viewers: watch(browser, url, viewers) for viewers in (0, 1, VIEWERS)}
    spreads = {
        viewers: f"median {statistics.median(ages):.0f} ms, worst {max(ages)} ms"
        for viewers, (ages, *_) in runs.items()
        if ages
    }
    report("age of live data on screen", spreads[1], "under 500 ms", max(runs[1][0]) < 500)
    report("the same in five viewers, whose browser shares the recorder's cores", spreads[VIEWERS])
    missed = {n: f"{c[2] / (c[0] + c[2]):.1%}" for n, (_, c, _) in runs.items()}
    _, (produced, _, _), dropped = runs[VIEWERS]
    report(
        "five viewers on 128 LREAL at 1 ms",
        f"{dropped} of {produced:,} records dropped; {missed[VIEWERS]} of periods missed "
        f"({missed[0]} with no viewer)",
        "none dropped",
        dropped == 0,
    )


if __name__ == "__main__":
    plot("imported", 500_000)
    plot("recorded", RECORDED_BLOCK)
    live()
