import importlib
from typing import TYPE_CHECKING, Literal

import attrs

import taktlog
from taktlog import collector

if TYPE_CHECKING:
    from taktlog.collector import Folder


def _parse_address(text: str, key: str) -> tuple[str, int]:
    try:
        host, port = taktlog.parse_address(text)
        host.encode("idna")
    except taktlog.InputError as error:
        raise taktlog.SettingError(str(error), key) from None
    except UnicodeError:
        host = "/"
    if "/" in host or " " in host or not host.isprintable():
        raise taktlog.SettingError(f"{text!r:.80} names no host; write just HOST:PORT", key)
    return host, port


@attrs.frozen(kw_only=True)
class SocketExporter(collector.Security, taktlog.Exporter):
    """Sends records over TCP, to a collector or to any listener.

    "blocks" are acknowledged by `taktlog collect --listen`, which keeps them under `machine`
    (default: the host's name). "jsonl" and "csv" are plain text. The other end may start late.
    `tls`, `ca` or `cert` turn TLS on.
    """

    address: str
    format: Literal["blocks", "jsonl", "csv"] = "blocks"
    machine: str | None = None

    def __attrs_post_init__(self) -> None:
        if not _parse_address(self.address, "address")[1]:
            raise taktlog.SettingError("nothing listens on port 0; give the real port", "address")
        for key in ("machine", "token", "token_file"):
            if self.format != "blocks" and getattr(self, key) is not None:
                raise taktlog.SettingError(f"{self.format} has no place for it; remove it", key)

    def check_series(self, outline: taktlog.Outline, series: str) -> None:
        self.read_token()
        self.client_tls()
        if self.format == "blocks":
            collector.machine_name(self.machine)
            collector.check_series_name(series)

    def prepare(self) -> None:
        importlib.import_module("taktlog_plugins.socket._connecting")
        importlib.import_module("taktlog_plugins.socket._sender")
        if self.format != "blocks":
            from taktlog import formats

            formats.find(self.format).encoder(taktlog.Schema(()))  # imports what the format needs

    async def run(self, feed: "taktlog.Feed") -> None:
        from taktlog_plugins.socket._connecting import connect
        from taktlog_plugins.socket._sender import send_blocks
        from taktlog_plugins.socket._text import send_text

        async with connect(self.address, self.client_tls()) as stream:
            if self.format == "blocks":
                machine = collector.machine_name(self.machine)
                await send_blocks(stream, feed, machine, self.read_token())
            else:
                await send_text(stream, feed, self.format)


@attrs.frozen(kw_only=True)
class SocketReceiver(collector.Security, collector.Receiver):
    """Takes blocks from `socket` exporters: `taktlog collect --listen`.

    Off loopback it demands `cert` and a token, unless `insecure`. With `ca`, each sender must
    also show a certificate.
    """

    listen: str
    insecure: bool = False

    def __attrs_post_init__(self) -> None:
        _parse_address(self.listen, "listen")

    async def run(self, folder: "Folder") -> None:
        from taktlog_plugins.socket._listening import open_listeners
        from taktlog_plugins.socket._server import Server

        tls, token = self.server_tls(), self.read_token()
        only_loopback = not (self.insecure or (tls and token))
        async with open_listeners(self.listen, only_loopback) as listeners:
            await Server(folder, tls, token).serve(listeners)


@taktlog.hookimpl
def taktlog_exporters() -> dict[str, type]:
    return {"socket": SocketExporter}


@taktlog.hookimpl
def taktlog_receivers() -> dict[str, type]:
    return {"socket": SocketReceiver}
