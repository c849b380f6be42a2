"""A deployment learns, catches a fault and captures it; the viewer leads to its raw records."""

import re

import pytest

import taktlog
from integration.browser import chromium, page, serving  # noqa: F401
from tests.support import ROOT

EXAMPLE = ROOT / "integration" / "examples" / "monitoring" / "deployment.toml"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("monitoring") / "deployment.toml"
    path.write_text(EXAMPLE.read_text().replace('"realtime"', '"simulated"'))
    taktlog.Deployment.load(path).run("9100ms")
    return path.parent


@pytest.fixture
def url(folder):
    with serving("view", folder / "store", "--listen", "127.0.0.1:0") as address:
        yield address


def test_the_fault_alone_is_abnormal_and_is_captured(folder):
    verdicts = taktlog.open(folder / "store")["monitor.verdicts"].read().records()
    (fault,) = [verdict for verdict in verdicts if verdict["abnormal"]]
    (capture,) = [path for path in (folder / "captures").iterdir() if path.is_dir()]
    captured = taktlog.open(capture)["raw"].read().between(fault["first_index"], fault["end_index"])
    assert (fault["frame"], captured["mill.part"].tolist()) == (28, [28] * 250)


def test_from_a_verdict_to_its_raw_data(url, page):  # noqa: F811
    from playwright.sync_api import expect

    page.goto(url + "#/anomalies?verdict=20")
    frame = page.locator(".page-monitor .frame")
    expect(frame).to_contain_text("Frame 21")
    expect(page.get_by_label("Prediction of mill.load")).to_be_visible()

    chart = page.get_by_label("Score", exact=True)
    width = chart.bounding_box()["width"]
    chart.click(position={"x": 62 + (width - 76) * 0.76, "y": 30})  # frame 28 ends at 7 s of 9.1
    expect(frame).to_contain_text("Frame 28")
    expect(frame).to_contain_text("mill.vibration roughness in mill.phase 2")
    expect(page.get_by_label("mill.vibration over normal frames")).to_be_visible()
    page.get_by_label("Variable", exact=True).select_option("mill.speed")
    expect(page.get_by_label("mill.speed over normal frames")).to_be_visible()

    page.get_by_role("link", name="Open the raw records in Signals").click()
    expect(page).to_have_url(re.compile(r"#/signals\?.*variable=mill.vibration"))
    expect(page.get_by_label("From (UTC)")).to_have_value(re.compile(r"00:00:06\.75"))
    page.goto("about:blank")
