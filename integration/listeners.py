"""Processes that print the address they listen on, such as the emulators of the buses."""

import contextlib
import subprocess

from tests.support import TAKTLOG


@contextlib.contextmanager
def listening(command):
    """Run a command for the length of the block. Gives its process and its address."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(list(map(str, command)), text=True, bufsize=1, **pipes) as process:
        try:
            line = process.stderr.readline()
            assert line.startswith("listening on"), line
            yield process, line.split()[-1]
        finally:
            process.terminate()
            said = process.communicate(timeout=60)[1]
    assert "Traceback" not in said, said


def emulator(kind, *arguments):
    return listening([*TAKTLOG, "emulate", kind, "--listen", "127.0.0.1:0", *arguments])
