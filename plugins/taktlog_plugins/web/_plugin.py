import importlib
import ipaddress
from collections.abc import Callable
from pathlib import Path

import attrs

import taktlog
from taktlog.collector import Security
from taktlog.pages import Viewer


@attrs.frozen(kw_only=True)
class Web(Security, Viewer):
    """Serves the viewer, its HTTP API and Prometheus metrics.

    Off loopback it needs `token` or `token_file`; `cert` and `key` turn TLS on. `allow_hosts`
    are further names by which browsers reach it. It is read-only, except for the file `edit`.
    `captures` are folders of captures to show beside those that it finds itself.
    """

    listen: str = "127.0.0.1:8150"
    allow_hosts: tuple[str, ...] = ()
    edit: Path | None = None
    captures: tuple[Path, ...] = ()

    def __attrs_post_init__(self) -> None:
        try:
            taktlog.parse_address(self.listen)
        except taktlog.InputError as error:
            raise taktlog.SettingError(str(error), "listen") from None
        if not self.on_loopback and self.token is None and self.token_file is None:
            raise taktlog.SettingError(
                f"other machines can reach {self.listen}, so the viewer needs a token; "
                "give one or a token file, or listen on 127.0.0.1",
                "listen",
            )
        if self.edit and (self.edit.is_dir() or not self.edit.parent.is_dir()):
            raise taktlog.SettingError(f"{self.edit} must be a file in an existing folder", "edit")

    @property
    def on_loopback(self) -> bool:
        host = taktlog.parse_address(self.listen)[0]
        try:
            return ipaddress.ip_address(host).is_loopback
        except ValueError:
            return host.lower() == "localhost"

    def check(self, outline: taktlog.Outline) -> None:
        self.read_token()
        self.server_tls()

    def prepare(self) -> None:
        importlib.import_module("taktlog_plugins.web._server")

    async def run(self, context: "taktlog.Context") -> None:
        from taktlog_plugins.web._server import serve
        from taktlog_plugins.web._stores import Stores

        stores = Stores.of_deployment(context, self.captures)
        await serve(self, stores, context.plugins, lambda url: context.report(url=url), context)

    async def serve(
        self, folder: Path | None, plugins: "taktlog.Plugins", listening: Callable[[str], None]
    ) -> None:
        from taktlog_plugins.web._server import serve
        from taktlog_plugins.web._stores import Stores

        await serve(self, Stores.of_folder(folder, self.captures), plugins, listening)


@taktlog.hookimpl
def taktlog_services() -> dict[str, type]:
    return {"web": Web}
