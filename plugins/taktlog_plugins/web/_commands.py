"""`taktlog view`."""

from pathlib import Path
from typing import Annotated

import typer

import taktlog

_WITH_PAGES = ("monitor", "predict", "bitbus")


def view(
    store: Annotated[
        Path, typer.Argument(help="A store, a capture, a folder of captures, or a collector's.")
    ],
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Default: 127.0.0.1:8150.")
    ] = None,
    token: Annotated[
        str | None, typer.Option(envvar="TAKTLOG_VIEWER_TOKEN", help="Needed off loopback.")
    ] = None,
    token_file: Annotated[Path | None, typer.Option(help="Read the token from a file.")] = None,
    cert: Annotated[Path | None, typer.Option(help="A certificate; turns TLS on.")] = None,
    key: Annotated[Path | None, typer.Option(help="The certificate's private key.")] = None,
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Another name that browsers use.")
    ] = None,
    captures: Annotated[
        list[Path] | None, typer.Option(metavar="DIR", help="Also show this folder's captures.")
    ] = None,
    edit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Switch editing on, for this cell file.")
    ] = None,
    plugin: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Also load this plugin's pages.")
    ] = None,
) -> None:
    """Show a store in the browser, until stopped."""
    from taktlog import pages

    installed = [name for name in _WITH_PAGES if name in taktlog.Plugins.installed()]
    pages.view(
        store,
        [*installed, *(plugin or ())],
        listen=listen,
        token=token,
        token_file=token_file,
        cert=cert,
        key=key,
        allow_hosts=allow_host,
        captures=captures,
        edit=edit,
    )
