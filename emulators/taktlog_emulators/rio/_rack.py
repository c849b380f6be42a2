"""Units on one link: addressing, modes, watchdogs and faults."""

import collections
import logging
from collections.abc import Iterable, Mapping
from typing import NoReturn

import trio

import taktlog
from taktlog_emulators.line import Noise, NoisyLink
from taktlog_emulators.rio._unit import Unit
from taktlog_plugins.rio._frames import NORMAL, OFFLINE, ONLINE, REFUSED, Codec, Identity, join
from taktlog_plugins.rio._profile import Profile, claim_stations

logger = logging.getLogger(__name__)
_EAGER_SECONDS = 0.001


class Rack:
    """Answers for its `units`, which it holds by their first station.

    A station resets its outputs when it has had no good online frame for `watchdog_ns`. `profile`
    is a table like that of the source. For faults, change the rates of `noise`,
    `connected` (the cable), `reply_delay_ns` or a unit's `powered` at any time. `counters` tells
    what has happened.
    """

    def __init__(
        self,
        units: Iterable[Unit],
        *,
        watchdog_ns: int = 500_000_000,
        reply_delay_ns: int = 0,
        noise: Noise | None = None,
        profile: Mapping[str, object] | None = None,
    ) -> None:
        if watchdog_ns <= 0:
            raise taktlog.InputError("the watchdog time must be longer than 0s")
        self.units: dict[int, Unit] = {}
        taken: dict[int, str] = {}
        for unit in units:
            claim_stations(taken, unit.station, unit.type)
            self.units[unit.station] = unit
        self.reply_delay_ns, self.noise, self.connected = reply_delay_ns, noise or Noise(), True
        self.counters: collections.Counter[str] = collections.Counter()
        self._profile = taktlog.Plugins().build(Profile, dict(profile or {}))
        self._codec, self._watchdog = Codec(self._profile), watchdog_ns / 1e9
        self._owners = {n: unit for unit in self.units.values() for n in unit.stations}
        self._reset_at: dict[int, float] = {}

    def answer(self, raw: bytes, now: float) -> bytes | None:
        """The reply to what has arrived at `now` seconds, if any. `serve` calls it."""
        if (frame := self._codec.decode(raw)) is None:
            self.counters["foreign_frames"] += 1
            return None
        mode, station = frame.header & 0xFF00, frame.header & 0xFF
        unit = self._owners.get(station)
        if mode not in (ONLINE, OFFLINE) or unit is None or not unit.powered:
            return None
        self._expire(station, now)
        data: int | None
        if not frame.intact:
            data = None
        elif mode == OFFLINE:
            data = join(Identity(self._profile.id_of(unit.type), unit.settings))
        elif (data := unit._exchange(station, frame.data, self._profile)) is not None:
            self._reset_at[station] = now + self._watchdog
        self.counters["refused_frames" if data is None else "exchanges"] += 1
        return self._codec.encode(REFUSED) if data is None else self._codec.encode(NORMAL, data)

    def _expire(self, station: int, now: float) -> None:
        if station in self._reset_at and now >= self._reset_at[station]:
            del self._reset_at[station]
            self._owners[station]._reset(station)
            self.counters["watchdog_resets"] += 1
            logger.info("station %d: no frames; its watchdog has reset the outputs", station)

    async def _watch(self) -> NoReturn:
        while True:
            latest = trio.current_time() + self._watchdog
            await trio.sleep_until(min(self._reset_at.values(), default=latest))
            for station in self._owners:
                self._expire(station, trio.current_time())

    async def serve(
        self,
        transport: taktlog.Transport,
        *,
        eager: bool = False,
        task_status: trio.TaskStatus[str] = trio.TASK_STATUS_IGNORED,
    ) -> None:
        """Answer until cancelled. `nursery.start` returns the address that it listens on.

        `eager` holds the thread for 1 ms at most after each reply. It speeds up a master in
        another process, and slows down one in this.
        """
        framing = self._profile.framing
        async with transport.listen(framing) as clean, trio.open_nursery() as nursery:
            link = NoisyLink(clean, framing, self.noise)
            nursery.start_soon(self._watch)
            task_status.started(link.address)
            reply = None
            while True:
                prompt = link.poll(_EAGER_SECONDS) if eager and reply else None
                raw = await link.receive() if prompt is None else prompt
                reply = self.answer(raw, trio.current_time()) if self.connected else None
                if reply:
                    if self.reply_delay_ns:
                        await trio.sleep(self.reply_delay_ns / 1e9)
                    await link.send(reply)
