"""Headless Chromium for tests. Import the fixtures: `from integration.browser import ...`."""

import contextlib
import os
import re
import shutil
import subprocess

import pytest

from tests.support import TAKTLOG, require

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


@contextlib.contextmanager
def launch():
    """The `chromium` on PATH, which can reach only loopback."""
    from playwright.sync_api import sync_playwright

    require(shutil.which("chromium"), "chromium")
    with sync_playwright() as playwright:
        started = playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=_FLAGS,
            chromium_sandbox=os.geteuid() != 0,  # its sandbox refuses to start as root
        )
        with contextlib.closing(started):
            yield started


@contextlib.contextmanager
def open_page(browser, **options):
    """A page on which any console error or uncaught exception fails the test."""
    from playwright.sync_api import expect

    errors = []
    options.setdefault("viewport", {"width": 1400, "height": 900})
    with contextlib.closing(browser.new_context(**options)) as context:
        context.set_default_timeout(60_000)
        expect.set_options(timeout=60_000)
        opened = context.new_page()
        opened.on("pageerror", lambda error: errors.append(error.stack or str(error)))
        opened.on("console", lambda line: line.type == "error" and errors.append(line.text))
        try:
            yield opened
        finally:
            assert not errors, errors


@contextlib.contextmanager
def serving(*arguments, cwd=None):
    """Run `taktlog ARGUMENTS` for the block, and stop it cleanly. Gives the first URL it prints."""
    command, said = [*TAKTLOG, *map(str, arguments)], ""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=cwd, text=True, **pipes) as process:
        try:
            while not (found := re.search(r"(?:https?|opc\.tcp)://[^\s,]+", said)):
                line = process.stdout.readline()
                assert line, said
                said += line
            yield found[0]
        finally:
            process.terminate()
            said += process.communicate(timeout=90)[0]
    assert process.returncode == 0 and "Traceback" not in said, said


@pytest.fixture(scope="module")
def chromium():
    """One browser for a module, whose tests must not be async: Playwright runs a loop there."""
    with launch() as browser:
        yield browser


@pytest.fixture
def page(chromium):
    with open_page(chromium) as opened:
        yield opened
