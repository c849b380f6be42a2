"""The manual's examples run, its links lead somewhere, and plugins keep to the public API."""

import re
import subprocess
import sys
import tomllib

import pytest

import taktlog
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize("name", ["python.md", "store.md"])
def test_a_page_s_python_runs_from_top_to_bottom(name, tmp_path):
    script = ""
    for code in blocks(ROOT / "docs" / name, "python"):
        if file := re.match(r"# (\w+\.py)\n", code):
            (tmp_path / file[1]).write_text(code)
        else:
            script += code
    assert "assert" in script
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", ROOT / "docs/deployment.md"], ids=lambda page: page.name
)
def test_a_page_s_deployment_runs(page, tmp_path):
    (text,) = blocks(page, "toml")
    (tmp_path / "line.toml").write_text(text)
    status = taktlog.Deployment.load(tmp_path / "line.toml").run("300ms")
    assert all(series["records"] for series in status["series"].values())


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_toml_are_valid(page):
    for text in blocks(page, "toml"):
        assert tomllib.loads(text)
    for file, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (file or page.name)
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()


def test_plugins_import_only_the_public_api():
    private = re.compile(r"^\s*(?:from|import) taktlog(?:\.\w+)*\._\w+.*", re.M)
    files = [*ROOT.glob("plugins/**/*.py"), *ROOT.glob("emulators/**/*.py")]
    assert [(file, line) for file in files for line in private.findall(file.read_text())] == []
