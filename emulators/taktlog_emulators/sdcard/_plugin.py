import os
import signal
import time
import weakref
from pathlib import Path
from typing import Literal

import attrs

import taktlog
from taktlog_emulators.sdcard._card import Card

_CHANCE = [attrs.validators.ge(0.0), attrs.validators.le(1.0)]
_cards: weakref.WeakValueDictionary[Path, Card] = weakref.WeakValueDictionary()


@attrs.frozen(kw_only=True)
class Fault:
    """Happens in the first operation from `at` after the card was first written."""

    at_ns: int
    kind: Literal["stall", "remove", "power_cut"]
    lasts_ns: int = 3 * 10**9


@attrs.frozen(kw_only=True)
class SdCard(taktlog.Storage):
    """`sd` on an emulated card, with stalls, errors and power cuts.

    Series with one `path` share a card. A "power_cut" among the `faults` spoils what is not
    synced and kills the recorder.
    """

    seed: int = 0
    latency_ns: int = 5_000_000
    bandwidth_bytes: int = 20_000_000
    stall_chance: float = attrs.field(default=0.0, validator=_CHANCE)
    max_stall_ns: int = 2 * 10**9
    capacity_bytes: int | None = None
    error_chance: float = attrs.field(default=0.0, validator=_CHANCE)
    faults: tuple[Fault, ...] = ()

    def medium(self, folder: Path) -> taktlog.Medium:
        if (card := _cards.get(self.path)) is None:
            card = _cards[self.path] = Card(
                seed=self.seed,
                latency_ns=self.latency_ns,
                bandwidth_bytes=self.bandwidth_bytes,
                stall_chance=self.stall_chance,
                max_stall_ns=self.max_stall_ns,
                capacity_bytes=self.capacity_bytes,
            )
            card.before_operation = _Schedule(weakref.proxy(card), self)
        return card.medium(folder)


class _Schedule:
    _SETTLED_NS = 10**9  # a card that fails before a recorder has opened it is a refusal to start

    def __init__(self, card: Card, settings: SdCard) -> None:
        self._card, self._error_chance = card, settings.error_chance
        self._faults = sorted(settings.faults, key=lambda fault: fault.at_ns)
        self._start_ns, self._back_ns = time.monotonic_ns(), 0

    def __call__(self) -> None:
        card, now_ns = self._card, time.monotonic_ns() - self._start_ns
        if now_ns > self._SETTLED_NS:
            card.error_chance = self._error_chance
        if now_ns >= self._back_ns:
            card.insert()
        while self._faults and self._faults[0].at_ns <= now_ns:
            fault = self._faults.pop(0)
            if fault.kind == "stall":
                card.stall(fault.lasts_ns)
            elif fault.kind == "remove":
                card.remove()
                self._back_ns = now_ns + fault.lasts_ns
            else:
                card.cut_power()
                os.kill(os.getpid(), signal.SIGKILL)


@taktlog.hookimpl
def taktlog_storages() -> dict[str, type]:
    return {"sdcard": SdCard}
