"""What tests of all packages share. `-p tests.support` makes it a pytest plugin."""

import atexit
import contextlib
import os
import socket
import subprocess
import sys
from pathlib import Path

import hypothesis
import pytest

ROOT = Path(__file__).parent.parent
TAKTLOG = [sys.executable, "-m", "taktlog"]

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


def require(present, what):
    """Skip a test that needs something from outside the checkout. In CI, nothing may be missing."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not available")


def data_folder():
    return Path(os.environ.get("TAKTLOG_DATA") or ROOT.parent / "shared" / "data")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which are not part of the repository."""
    if not data_folder().is_dir():
        pytest.skip("the real recordings are not available; set TAKTLOG_DATA")
    return data_folder()


@pytest.fixture
def cli(tmp_path):
    """Runs `taktlog ...` in the test's folder, and checks its exit status."""

    def run(*arguments, status=0, **options):
        command = [*TAKTLOG, *map(str, arguments)]
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, timeout=200, **options
        )
        assert done.returncode == status, done.stderr
        assert status != 2 or "Traceback" not in done.stderr, done.stderr
        return done

    return run


_udp_ports = iter(range(12_000 + os.getpid() % 100 * 200, 32_768))
_reserved = contextlib.ExitStack()
atexit.register(_reserved.close)


def free_port(kind=socket.SOCK_STREAM):
    """A TCP port stays bound, so that nothing else is given it; a server can still listen on it.

    UDP has no such state. Its ports come from below the range that the kernel hands out, and
    differ between test processes.
    """
    if kind == socket.SOCK_STREAM:
        probe = _reserved.enter_context(socket.socket())
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
    for port in _udp_ports:
        with contextlib.suppress(OSError), socket.socket(type=kind) as probe:
            probe.bind(("127.0.0.1", port))
            return port
    raise OSError("no UDP port is free")
