"""The live status of `taktlog run`."""

import contextlib
import logging
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from taktlog._cli.status_text import status_lines

if TYPE_CHECKING:
    from rich.live import Live

_LOG_SECONDS = 5
_WAITING_ITEMS = 2000


class StatusDisplay(logging.Handler):
    """Writes the status and the log from a thread of its own.

    A terminal can block (Ctrl-S, a dead connection), and the caller is the loop that drains the
    queues. Log lines that find no room meanwhile are counted.
    """

    def __init__(self, on_status: Callable[[dict[str, Any]], None] | None) -> None:
        super().__init__()
        self._on_status = on_status
        self._items: queue.Queue[logging.LogRecord | bool] = queue.Queue(_WAITING_ITEMS)
        self._status: dict[str, Any] | None = None
        self._live: Live | None = None
        self._logged = -float("inf")
        self._dropped = 0

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self._items.put_nowait(record)
        except queue.Full:
            self._dropped += 1

    def show(self, status: dict[str, Any]) -> None:
        self._status = status
        if self._items.empty():
            self._items.put_nowait(True)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Takes the log over meanwhile, and ends with the summary."""
        root = logging.getLogger()
        handlers, root.handlers = root.handlers, [self]
        writing = handlers or [logging.StreamHandler()]
        thread = threading.Thread(target=self._write, args=[writing], daemon=True)
        thread.start()
        try:
            yield
        finally:
            root.handlers = handlers
            self._items.put(False)
            thread.join()
            with contextlib.suppress(OSError):
                if self._live:
                    self._live.stop()
                if self._dropped:
                    root.warning(
                        "%d log lines were dropped while output was blocked", self._dropped
                    )
                if self._status:
                    print(*status_lines(self._status), sep="\n", flush=True)

    def _write(self, handlers: list[logging.Handler]) -> None:
        while item := self._items.get():
            with contextlib.suppress(OSError):
                if isinstance(item, logging.LogRecord):
                    for handler in handlers:
                        handler.handle(item)
                elif self._status and self._status["state"] not in ("stopped", "failed"):
                    self._write_status(self._status)

    def _write_status(self, status: dict[str, Any]) -> None:
        if sys.stderr.isatty():
            self._draw("\n".join(status_lines(status)))
        elif time.monotonic() - self._logged >= _LOG_SECONDS:
            first, self._logged = self._logged < 0, time.monotonic()
            lines = ["recording"] if first else status_lines(status)
            print(*lines, sep="\n", file=sys.stderr, flush=True)
        if self._on_status:
            self._on_status(status)

    def _draw(self, text: str) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        if self._live is None:
            console = Console(stderr=True)
            self._live = Live(
                console=console, auto_refresh=False, transient=True, redirect_stdout=False
            )
            self._live.start()
        self._live.update(Text(text), refresh=True)
