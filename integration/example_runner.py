"""Runs the commands that head an example's deployment file, in a copy and on free ports."""

import contextlib
import re
import shlex
import shutil
import socket
import subprocess
import time

from taktlog import Store
from tests.support import ROOT, free_port

EXAMPLES = sorted(path.parent for path in ROOT.glob("integration/examples/*/deployment.toml"))
_SERVERS = ("emulate", "collect", "view")


def copy_example(example, folder):
    """Gives the copy's deployment file, and the port that stands for each one in the original."""
    shutil.copytree(example, folder, dirs_exist_ok=True)
    file = folder / "deployment.toml"
    text, ports = file.read_text(), {}
    for port in set(re.findall(r"127\.0\.0\.1:([1-9]\d*)", text)):
        is_udp = re.search(rf'"udp", address = "127\.0\.0\.1:{port}"', text)
        ports[port] = free_port(socket.SOCK_DGRAM if is_udp else socket.SOCK_STREAM)
    file.write_text(re.sub(r"(?<=127\.0\.0\.1:)[1-9]\d*", lambda old: str(ports[old[0]]), text))
    return file, ports


@contextlib.contextmanager
def _serving(command, folder, log):
    with (
        log.open("w") as output,
        subprocess.Popen(command, cwd=folder, stdout=output, stderr=output) as process,
    ):
        try:
            while not re.search(r"127\.0\.0\.1:\d+", log.read_text()):
                assert process.poll() is None, log.read_text()
                time.sleep(0.05)
            yield
        finally:
            process.terminate()
    assert "Traceback" not in log.read_text(), log.read_text()


def run_until(command, folder, condition):
    """Stops `command` once `condition(store)` holds for `folder`/store. Gives what it printed."""
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            while not condition(Store(folder / "store")):
                assert process.poll() is None, process.stdout.read()
                time.sleep(0.1)
        finally:
            process.terminate()
        printed = process.stdout.read()
    assert process.returncode == 0, printed
    return printed


def has_records(store):
    return len(store) and all(series.marks().visible for series in store.values())


def run_example(example, folder, taktlog):
    """`taktlog` is the command to use. Gives what the commands printed."""
    file = copy_example(example, folder)[0]
    text, printed = file.read_text(), ""
    if re.search(r"^#   taktlog score", text, re.M):
        # It has to learn a model first, however many periods a busy host would miss.
        file.write_text(text.replace('"realtime"', '"simulated"'))
    else:
        text = re.sub(r"--for \S+", "--for 3s", text)
    with contextlib.ExitStack() as servers:
        for number, line in enumerate(re.findall(r"^#   taktlog (.*)$", text, re.M)):
            arguments = shlex.split(line)
            if arguments[0] in _SERVERS:
                log = folder / f"server-{number}.log"
                servers.enter_context(_serving([*taktlog, *arguments], folder, log))
            elif arguments[0] == "run" and "[cycle]" not in text:
                # No cycle makes records here, and a busy host may take long to connect.
                printed += run_until([*taktlog, *arguments[:2]], folder, has_records)
            else:
                done = subprocess.run(
                    [*taktlog, *arguments], cwd=folder, capture_output=True, text=True
                )
                assert done.returncode == 0, f"taktlog {line}\n{done.stderr}"
                printed += done.stdout
    return printed
