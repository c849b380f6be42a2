"""What outlives the server's restarts: the mill, the limits, the present faults and the tallies."""

import collections
import dataclasses
from datetime import UTC, datetime
from typing import Any

import attrs
from asyncua import ua

from taktlog_emulators.sinumerik._catalogue import Item
from taktlog_emulators.sinumerik._mill import STEP_MS, Mill

_INTERVALS_MS = (100, 250, 500, 1000, 2500, 5000)


@attrs.frozen
class Limits:
    sessions: int
    subscriptions: int
    samples_per_second: int
    operations: int = 100  # in one request
    queue_size: int = 100
    intervals_ms: tuple[int, ...] = _INTERVALS_MS

    def revise(self, interval_ms: float) -> int:
        """The first interval that is not shorter than the one asked for."""
        return next((ms for ms in self.intervals_ms if ms >= interval_ms), self.intervals_ms[-1])


MODELS = {
    "828D": Limits(5, 5, 500),
    "840D": Limits(10, 10, 1000),
    "unlimited": Limits(1000, 1000, 10**9, 10_000, 10_000, (STEP_MS, *_INTERVALS_MS)),
}


def refusal(status: int) -> ua.DataValue:
    return ua.DataValue(StatusCode=ua.StatusCode(ua.UInt32(status)))


class Control:
    """`faults` counts the reasons for each (kind, item) to hold. `login` is user and password."""

    def __init__(self, limits: Limits, login: tuple[str, str] | None, seed: int) -> None:
        self.limits, self.login, self.mill = limits, login, Mill(seed)
        self.faults: collections.Counter[tuple[str, Item | None]] = collections.Counter()
        self.counters: collections.Counter[str] = collections.Counter()
        self._time: Any = datetime.now(UTC)
        self._readings: dict[Item, ua.DataValue] = {}  # of the present step, for all clients

    def step(self, time: datetime) -> None:
        self._time, self._readings = time, {}
        self.mill.step()

    def has(self, kind: str, item: Item | None = None) -> bool:
        return (kind, item) in self.faults

    def sample(self, item: Item) -> ua.DataValue:
        if (reading := self._readings.get(item)) is None:
            value = ua.Variant(item.value(self.mill), item.type)
            reading = ua.DataValue(value, SourceTimestamp=self._time, ServerTimestamp=self._time)
            self._readings[item] = reading
        return self._spoiled(item, reading) if self.faults else reading

    def _spoiled(self, item: Item, reading: ua.DataValue) -> ua.DataValue:
        if self.has("vanish", item):
            return refusal(ua.StatusCodes.BadNodeIdUnknown)
        changes: dict[str, Any] = {}
        if self.has("retype", item):
            text = item.type != ua.VariantType.String
            changes["Value"] = ua.Variant(str(item.value(self.mill)) if text else self.mill.feed)
        if self.has("garble", item):  # a comment saved as Latin-1, byte for byte
            changes["Value"] = ua.Variant(f"{item.value(self.mill)} ;Fr\udce4ser \udcd820")
        if self.has("untimed", item):
            changes |= {"SourceTimestamp": None, "ServerTimestamp": None}
        if self.has("uncertain", item):
            changes["StatusCode"] = refusal(ua.StatusCodes.UncertainSensorNotAccurate).StatusCode
        if self.has("bad", item):
            changes["Value"] = ua.Variant()
            changes["StatusCode"] = refusal(ua.StatusCodes.BadSensorFailure).StatusCode
        return dataclasses.replace(reading, **changes)
