import importlib
import re
from typing import TYPE_CHECKING

import attrs

import taktlog
from taktlog import collector
from taktlog_plugins.nats._access import Access, Server, parse_servers

if TYPE_CHECKING:
    from taktlog.collector import Folder

MAX_STREAMS = 1024  # what the server lists in one answer


@attrs.frozen(kw_only=True)
class NatsExporter(Access, taktlog.Exporter):
    """Publishes blocks to a NATS JetStream cluster.

    `machine` (default: the host's name) picks one of `streams` streams. If that does not exist,
    it is created with `replicas` (default: 3 in a cluster, else 1), `max_age` and `max_size`.
    Log in by `credentials` (a .creds or NKey seed file), `user` and `password`, or a token.
    `tls`, `ca` or `cert` demand TLS.
    """

    servers: tuple[str, ...] = attrs.field(repr=False)
    machine: str | None = None
    replicas: int | None = None
    streams: int = 16
    max_age_ns: int = 7 * 86_400 * 10**9
    max_size_bytes: int | None = None
    _learned: set[Server] = attrs.field(init=False, factory=set, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        parse_servers(self.servers, "servers")
        if self.replicas is not None and not 1 <= self.replicas <= 5:
            raise taktlog.SettingError("must be from 1 to 5; 3 outlives one server", "replicas")
        if not 1 <= self.streams <= MAX_STREAMS:
            raise taktlog.SettingError(f"must be from 1 to {MAX_STREAMS}", "streams")
        if 0 < self.max_age_ns < 10**9:
            raise taktlog.SettingError('must be at least "1s", or "0s" for no limit', "max_age")
        if self.max_size_bytes is not None and not 64_000 <= self.max_size_bytes < 2**62:
            raise taktlog.SettingError('must be from "64kB" to "4000000TB"', "max_size")

    def check_series(self, outline: taktlog.Outline, series: str) -> None:
        self.connect_options()
        collector.machine_name(self.machine)
        collector.check_series_name(series)

    def prepare(self) -> None:
        importlib.import_module("taktlog_plugins.nats._publisher")

    async def run(self, feed: "taktlog.Feed") -> None:
        options = self.connect_options()

        from taktlog_plugins.nats._connection import connect
        from taktlog_plugins.nats._publisher import Publisher

        servers = parse_servers(self.servers, "servers")
        machine = collector.machine_name(self.machine)
        async with connect(servers, self._learned, options, machine) as connection:
            await Publisher(connection, self, feed).run()


@attrs.frozen(kw_only=True)
class NatsReceiver(Access, collector.Receiver):
    """Reads what `nats` exporters publish: `taktlog collect --nats`.

    With `share = "2/3"` it is the second of three collectors that split the streams. With
    `machines` it reads only those.
    """

    servers: tuple[str, ...] = attrs.field(metadata={"key": "nats"}, repr=False)
    share: str = "1/1"
    machines: tuple[str, ...] | None = None

    def __attrs_post_init__(self) -> None:
        parse_servers(self.servers, "nats")
        self.reads(0)
        if self.machines == ():
            raise taktlog.SettingError("name at least one machine", "machines")
        for machine in self.machines or ():
            try:
                collector.machine_name(machine)
            except taktlog.InputError as error:
                raise taktlog.SettingError(str(error), "machines") from None
            if "*" in machine:
                raise taktlog.SettingError("there are no wildcards; name each one", "machines")

    def reads(self, stream: int) -> bool:
        """Whether a stream's number is in this collector's share."""
        match = re.fullmatch(r"\s*(\d{1,4})\s*/\s*(\d{1,4})\s*", self.share)
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise taktlog.SettingError(
                f'{self.share!r:.40} is no share; the second of three collectors has "2/3"', "share"
            )
        return stream % int(match[2]) == int(match[1]) - 1

    async def run(self, folder: "Folder") -> None:
        options = self.connect_options()

        from taktlog_plugins.nats._collector import collect

        await collect(self, options, folder)


@taktlog.hookimpl
def taktlog_exporters() -> dict[str, type]:
    return {"nats": NatsExporter}


@taktlog.hookimpl
def taktlog_receivers() -> dict[str, type]:
    return {"nats": NatsReceiver}
