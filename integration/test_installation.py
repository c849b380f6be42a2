"""taktlog as a stranger installs it: in a new environment, away from the checkout."""

import re
import subprocess
import sys

import pytest

from integration.example_runner import EXAMPLES, run_example, run_until
from tests.support import ROOT

pytestmark = pytest.mark.timeout(900)
WAYS = [pytest.param("wheel", marks=pytest.mark.wheel), pytest.param("git", marks=pytest.mark.soak)]


@pytest.fixture(scope="module", params=WAYS)
def installed(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("installation")
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    pip = [folder / "venv/bin/python", "-m", "pip", "--quiet", "--disable-pip-version-check"]
    source = f"git+file://{ROOT}"
    if request.param == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
        (source,) = folder.glob("taktlog-*-py3-none-any.whl")
    subprocess.run([*pip, "install", source], check=True, cwd=folder)
    return [folder / "venv/bin/taktlog"]


def test_the_demo_catches_and_captures_its_fault(installed, tmp_path):
    def caught(store):
        verdicts = store["monitor.verdicts"].read().records() if "monitor.verdicts" in store else ()
        judged = any(verdict["frame"] >= 29 for verdict in verdicts)
        return judged and any(tmp_path.glob("captures/*/capture.json"))

    # The machine moves with the executed cycles, so a busy host takes longer to reach the fault.
    printed = run_until([*installed, "demo", "--into", "."], tmp_path, caught)
    assert "every 500us shows 97 Hz" in printed
    assert "every 10ms shows 3 Hz" in printed
    assert "part 29: score" in printed
    assert "Captured the records around" in printed


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs(installed, example, tmp_path):
    assert re.search(
        r'series "[^"]+": [1-9][\d,]* records', run_example(example, tmp_path, installed)
    )
