"""How a component tells the status what it is doing."""

import logging
from typing import Any

from taktlog._errors import TaktlogError

logger = logging.getLogger("taktlog")


def describe(error: BaseException) -> str:
    """One line about an exception, or about the first in a group."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, TaktlogError):
        return str(error)
    return f"{type(error).__name__}: {error}".removesuffix(": ")


class Reporter:
    """Collects one component's part of the status. No method blocks; values must fit JSON."""

    def __init__(self) -> None:
        self.figures: dict[str, Any] = {}
        self.counters: dict[str, int] = {}
        self.alarms: dict[str, str] = {}

    def report(self, **figures: Any) -> None:
        """Set present values, such as `state="online"` or `scan_ns=900_000`."""
        self.figures.update(figures)

    def count(self, counter: str, amount: int = 1) -> None:
        """Add to a counter. The status keeps counters through restarts."""
        self.counters[counter] = self.counters.get(counter, 0) + amount

    def alarm(self, key: str, text: str | None) -> None:
        """Raise an alarm, or clear it with None. Each change is logged once."""
        if text is None:
            if cleared := self.alarms.pop(key, None):
                logger.info("cleared: %s", cleared)
        elif self.alarms.get(key) != text:
            self.alarms[key] = text
            logger.warning("%s", text)
