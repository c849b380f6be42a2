"""`taktlog opc`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import taktlog

if TYPE_CHECKING:
    from taktlog_plugins.opc._items import Item
    from taktlog_plugins.opc._settings import Server

app = typer.Typer(help="Look at an OPC UA server's items.")

Url = Annotated[str, typer.Argument(metavar="URL", help="The server: opc.tcp://HOST:PORT.")]
Text = str | None
User = Annotated[
    Text, typer.Option(help="Log in. The password is in $TAKTLOG_OPC_PASSWORD, or in a file.")
]
PasswordFile = Annotated[Path | None, typer.Option(help="Its first line is the password.")]
Clear = Annotated[
    bool, typer.Option("--allow-clear-password", help="Send the password even unencrypted.")
]
Security = Annotated[Text, typer.Option(help="None (the default) or Basic256Sha256.")]
Certificates = Annotated[
    Path | None, typer.Option(help="Own and pinned certificates. [default: opc-certificates]")
]
Pinned = Annotated[Path | None, typer.Option(help="Accept only a server with this certificate.")]
Namespace = Annotated[Text, typer.Option(help="The URI for names that are not node ids.")]
Timeout = Annotated[Text, typer.Option(help="The longest wait for an answer. [default: 4s]")]


def _server(context: typer.Context, *others: str) -> "Server":
    """The server that a command's parameters describe, apart from the `others`."""
    from taktlog_plugins.opc._settings import Server

    given: dict[str, Any] = {
        key: value if isinstance(value, bool) else str(value)
        for key, value in context.params.items()
        if value is not None and key not in others
    }
    try:
        return taktlog.Plugins([], Path()).build(Server, given)
    except taktlog.SettingError as error:
        key = str(error.keys[0]).replace("_", "-")
        raise taktlog.InputError(f"{'URL' if key == 'url' else '--' + key}: {error}") from None


@app.command()
def browse(
    context: typer.Context,
    url: Url,
    node: Annotated[Text, typer.Argument(help="Start here instead of at the top.")] = None,
    depth: Annotated[int, typer.Option(min=1, max=100, help="Levels to descend.")] = 12,
    user: User = None,
    password_file: PasswordFile = None,
    allow_clear_password: Clear = False,
    security: Security = None,
    certificates: Certificates = None,
    server_certificate: Pinned = None,
    namespace: Namespace = None,
    timeout: Timeout = None,
) -> None:
    """Print the server's variables as an item list.

    A SINUMERIK control has more items than it lets you browse: try a name with `opc read`.
    """
    server = _server(context, "node", "depth")
    from taktlog.terminal import printable
    from taktlog_plugins.opc import _inspection

    def emit(line: str) -> None:
        print(printable(line))

    _inspection.visit(
        server, lambda session: _inspection.browse(session, node, depth, server.namespace, emit)
    )


@app.command()
def read(
    context: typer.Context,
    url: Url,
    items: Annotated[list[str], typer.Argument(help="SINUMERIK names or node ids.")],
    user: User = None,
    password_file: PasswordFile = None,
    allow_clear_password: Clear = False,
    security: Security = None,
    certificates: Certificates = None,
    server_certificate: Pinned = None,
    namespace: Namespace = None,
    timeout: Timeout = None,
) -> None:
    """Read items once. Exits with 1 if one is bad."""
    from taktlog_plugins.opc._items import load

    _show(_server(context, "items"), load(items), ("item", "type", "status", "time", "value"))


@app.command()
def check(
    context: typer.Context,
    url: Url,
    items: Annotated[Path, typer.Argument(metavar="FILE", help="An item list.")],
    user: User = None,
    password_file: PasswordFile = None,
    allow_clear_password: Clear = False,
    security: Security = None,
    certificates: Certificates = None,
    server_certificate: Pinned = None,
    namespace: Namespace = None,
    timeout: Timeout = None,
) -> None:
    """Report the type, value or error of each item in a list.

    Exits with 1 if an item cannot be read.
    """
    from taktlog_plugins.opc._items import load

    listed = load(items)
    _show(_server(context, "items"), listed, ("item", "type", "status", "value"))
    print(f"all {len(listed)} items can be read", file=sys.stderr)


def _show(server: "Server", items: "list[Item]", columns: tuple[str, ...]) -> None:
    from taktlog.terminal import printable
    from taktlog_plugins.opc import _inspection

    findings = _inspection.visit(server, lambda session: _inspection.read_items(session, items))
    rows = [columns, *([printable(getattr(f, column)) for column in columns] for f in findings)]
    widths = [min(max(map(len, cells)), 60) for cells in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip(), flush=True)
    if failed := sum(finding.failed for finding in findings):
        raise taktlog.TaktlogError(f"{failed} of {len(findings)} items cannot be read")
