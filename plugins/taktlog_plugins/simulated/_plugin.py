from collections.abc import Callable, Iterator
from typing import ClassVar

import attrs

import taktlog


@attrs.frozen(kw_only=True)
class Simulated(taktlog.Cycle):
    """Runs cycle after cycle without waiting.

    Record times count from `start`.
    """

    start: str = "1970-01-01T00:00:00Z"
    simulated: ClassVar[bool] = True

    def check(self, outline: taktlog.Outline) -> None:
        try:
            taktlog.parse_time(self.start)
        except taktlog.InputError as error:
            raise taktlog.SettingError(str(error), "start") from None

    def ticks(self, stopped: Callable[[], bool]) -> Iterator[tuple[int, int, int]]:
        cycle, start_ns = 0, taktlog.parse_time(self.start)
        while not stopped():
            yield cycle, start_ns + cycle * self.period_ns, 0
            cycle += 1


@taktlog.hookimpl
def taktlog_cycles() -> dict[str, type]:
    return {"simulated": Simulated}
