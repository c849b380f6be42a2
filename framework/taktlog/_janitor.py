"""Removes the live folders of processes that were killed.

Run as a script, it waits for its parent's end. It uses the standard library only, to stay small.
"""

import contextlib
import fcntl
import os
import sys
import time

ROOT = "/dev/shm"
PREFIX = "taktlog-"


def lock(path: str) -> int:
    """A descriptor that holds a folder's lock. Raises BlockingIOError if another has it."""
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


def remove(path: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        for name in os.listdir(path):
            os.unlink(os.path.join(path, name))
        os.rmdir(path)


def remove_if_abandoned(path: str) -> None:
    with contextlib.suppress(OSError):
        if os.path.islink(path) or os.lstat(path).st_uid != os.geteuid():
            return
        descriptor = lock(path)
        try:
            if os.path.samestat(os.fstat(descriptor), os.lstat(path)):
                remove(path)
        finally:
            os.close(descriptor)


def _main() -> None:
    owned: set[str] = set()
    for line in sys.stdin:
        (owned.add if line[0] == "+" else owned.discard)(line[1:-1])
    # The parent's locks may outlast its end of the pipe by a moment.
    for _ in range(100):
        for path in owned:
            remove_if_abandoned(path)
        if not (owned := {path for path in owned if os.path.exists(path)}):
            return
        time.sleep(0.01)


if __name__ == "__main__":
    _main()
