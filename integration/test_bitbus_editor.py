"""The cell editor, in headless Chromium and by its API."""

import subprocess

import pytest
from playwright.sync_api import expect

import taktlog
from integration.browser import chromium, page, serving  # noqa: F401
from integration.listeners import emulator
from taktlog.pages import Request, Site
from taktlog_emulators.workcell import WorkCell
from taktlog_plugins.bitbus import Cell
from taktlog_plugins.bitbus._plugin import Bitbus, taktlog_pages
from tests.support import TAKTLOG


@pytest.fixture
def url(tmp_path):
    with serving("bitbus", "edit", tmp_path / "cell.toml", "--listen", "127.0.0.1:0") as found:
        yield found


def press(page, name):  # noqa: F811
    page.get_by_role("button", name=name, exact=True).click()


def submit(page, **fields):  # noqa: F811
    for name, value in fields.items():
        page.locator(f"dialog [name={name}]").fill(value)
    page.keyboard.press("Enter")


def fill(page, opener, **fields):  # noqa: F811
    press(page, opener)
    submit(page, **fields)
    expect(page.locator("dialog")).to_have_count(0)


def save(page):  # noqa: F811
    press(page, "Save")
    expect(page.get_by_text("Saved cell.toml")).to_be_visible()


def test_a_message_is_drawn_and_saved_while_the_cell_shows_live_values(url, page, tmp_path):  # noqa: F811
    def row(name):
        return page.locator(f'[data-name="{name}"]')

    file = WorkCell.write_files(tmp_path)
    before = file.read_text()
    page.goto(url)
    expect(page.locator(".wire")).to_have_count(3)
    row("WS2.done").drag_to(row("WS1.hold"))
    submit(page, period="1s")
    expect(page.get_by_role("alert")).to_contain_text("WS1.hold has the length 1")
    page.keyboard.press("Escape")
    expect(page.locator("dialog")).to_have_count(0)
    row("ADR.adrs").drag_to(row("WS1.hold"))
    submit(page, period="1s")
    expect(page.locator(".wire")).to_have_count(4)
    assert file.read_text() == before
    save(page)
    added = '\n[[message]]\nsource = "ADR.adrs"\nsink = "WS1.hold"\nperiod = "1s"\n'
    assert file.read_text() == before + added

    with emulator("bitbus", "--node", "0x10", "--node", "0x20") as (_, address):
        command = [*TAKTLOG, "bitbus", "run", file, "--attach", "--connect", address]
        with subprocess.Popen(command) as run:
            try:
                expect(row("WS1.hold").locator(".value")).to_have_text("FALSE")
                expect(row("ADR.adrs").locator(".value")).to_have_text("absent")
                expect(page.get_by_text("ADR: node 0x30 does not answer")).to_be_visible()
            finally:
                run.terminate()
    expect(page.get_by_text("not running")).to_be_visible()
    page.goto("about:blank")


def test_a_new_cell_is_made_and_connected_by_keyboard(url, page, tmp_path):  # noqa: F811
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(url)
    fill(page, "Add node", name="tank", function="<img src=x onerror=alert(1)>")
    fill(page, "Add node", name="pump", address="20h")
    for node, name in (("tank", "level"), ("pump", "copy"), ("pump", "spare")):
        fill(page, f"Add a variable to {node}", name=name, type="INT")
    for name in ("tank.level", "pump.copy"):
        page.get_by_role("button", name=f"Connect {name}").press("Enter")
    page.keyboard.type("2s\n")
    expect(page.locator(".wire")).to_have_count(1)
    expect(page.get_by_role("button", name="Connect pump.copy")).to_be_focused()
    fill(page, "Edit node pump", name="P1")
    for opener in ("Edit variable P1.spare", "Edit node tank"):
        press(page, opener)
        press(page, "Delete")
        expect(page.locator("dialog")).to_have_count(0)
    expect(page.locator(".wire")).to_have_count(0)
    press(page, "Undo")
    expect(page.get_by_text("<img src=x", exact=False).first).to_be_visible()
    assert page.evaluate("main.scrollWidth <= main.clientWidth")
    save(page)
    cell = Cell.load(tmp_path / "cell.toml")
    assert (list(cell.variables), cell.nodes["P1"].address) == (["tank.level", "P1.copy"], 0x20)
    assert [(m.sink, m.period_ns) for m in cell.messages] == [("P1.copy", 2 * 10**9)]

    text = page.get_by_label("File text")
    text.fill(text.input_value().replace("0x20", "0x01"))
    press(page, "Validate")
    expect(page.locator(".notices .bad")).to_contain_text("0x01 is also the address of tank")
    page.goto("about:blank")


def test_saving_refuses_an_invalid_draft_and_a_file_that_changed_meanwhile(tmp_path):
    file = WorkCell.write_files(tmp_path)
    (api,) = taktlog_pages(Site(file=file))
    loaded = api.get["cell"](Request())
    body = {"text": loaded["text"].replace("0x30\n", "0x20\n"), "revision": loaded["revision"]}
    assert "also the address" in api.put["cell"](Request(body=body))["refused"]
    assert file.read_text() == loaded["text"]
    file.write_text("# by hand\n")
    body["text"] = loaded["text"]
    assert "changed elsewhere" in api.put["cell"](Request(body=body))["refused"]
    assert file.read_text() == "# by hand\n"
    edit = {"text": "", "action": "add", "kind": "node"}
    for wrong in (None, [], {"text": 1}, edit | {"kind": "x"}, edit | {"fields": {"name": 1}}):
        with pytest.raises(taktlog.InputError):
            api.post["edit"](Request(body=wrong))


def test_a_deployments_cell_is_shown_read_only(tmp_path):
    source = Bitbus(cell=WorkCell.write_files(tmp_path), transport=None)
    assert taktlog_pages(Site()) == []
    (api,) = taktlog_pages(Site(outline=taktlog.Outline(tmp_path, None, {}, {"c": source}, {})))
    assert len(api.get["cell"](Request())["cell"]["nodes"]) == 3
    with pytest.raises(taktlog.InputError, match="read-only"):
        api.post["validate"](Request(body={"text": ""}))
