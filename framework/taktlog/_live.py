"""Live folders: what a running writer or deployment shares with other processes, in /dev/shm."""

import contextlib
import hashlib
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

from taktlog import _janitor
from taktlog._errors import InputError


def live_path(subject: Path) -> Path:
    """The live folder of a series' folder or of a deployment file."""
    digest = hashlib.sha256(os.fsencode(os.path.realpath(subject))).hexdigest()
    return Path(_janitor.ROOT, _janitor.PREFIX + digest[:24])


class _Janitor:
    """One helper process, there for as long as this process has live folders."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._count = 0

    def tell(self, path: Path, change: int) -> None:
        with self._lock:
            if self._process is None:
                command = [sys.executable, "-I", "-S", _janitor.__file__]
                self._process = subprocess.Popen(
                    command, bufsize=0, stdin=subprocess.PIPE, start_new_session=True, cwd="/"
                )
            assert self._process.stdin is not None
            self._count += change
            # If it was killed, an orderly end still cleans up without it.
            with contextlib.suppress(BrokenPipeError):
                self._process.stdin.write(f"{'+' if change > 0 else '-'}{path}\n".encode())
            if not self._count:
                self._process.kill()
                self._process.communicate()
                self._process = None


_JANITOR = _Janitor()


class LiveFolder:
    """Owns a live folder. It goes away on `close`, and also if this process is killed."""

    def __init__(self, subject: Path) -> None:
        self.path = live_path(subject)
        _JANITOR.tell(self.path, +1)
        try:
            self._lock = self._create(subject)
        except BaseException:
            _JANITOR.tell(self.path, -1)
            raise

    def _create(self, subject: Path) -> int:
        for _ in range(20):  # the last owner's janitor may still be at work
            _janitor.remove_if_abandoned(str(self.path))
            try:
                self.path.mkdir()
                descriptor = _janitor.lock(str(self.path))
            except (FileExistsError, FileNotFoundError, BlockingIOError):
                time.sleep(0.01)
            except OSError as error:
                raise InputError(
                    f"cannot use {_janitor.ROOT} ({error.strerror}); mount a tmpfs there"
                ) from None
            else:
                if os.fstat(descriptor).st_nlink:
                    return descriptor
                os.close(descriptor)
        raise InputError(f"{subject} is in use by another taktlog; stop that one first")

    def close(self) -> None:
        _janitor.remove(str(self.path))
        os.close(self._lock)
        _JANITOR.tell(self.path, -1)
