"""`taktlog collect`: the shell around a receiver."""

import contextlib
import resource
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import taktlog

if TYPE_CHECKING:
    from taktlog.collector import Folder, Receiver

_STATUS_SECONDS = 10


def _option(metavar: str, text: str, envvar: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, envvar=envvar)


def collect(
    into: Annotated[Path, _option("DIR", "The folder; a machine's store is DIR/<machine>.")],
    listen: Annotated[
        str | None, _option("HOST:PORT", "Take blocks from `socket` exporters here.")
    ] = None,
    nats: Annotated[
        str | None, _option("URL[,URL...]", "Read what `nats` exporters publish to these servers.")
    ] = None,
    token: Annotated[
        str | None, _option("TEXT", "The senders' or the NATS server's token.", "TAKTLOG_TOKEN")
    ] = None,
    token_file: Annotated[Path | None, _option("FILE", "Read the token from a file.")] = None,
    cert: Annotated[Path | None, _option("FILE", "This collector's TLS certificate.")] = None,
    key: Annotated[Path | None, _option("FILE", "The certificate's private key.")] = None,
    ca: Annotated[Path | None, _option("FILE", "Trust only peers signed by this.")] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Listen off loopback without TLS or a token.")
    ] = False,
    user: Annotated[str | None, _option("NAME", "The NATS user.")] = None,
    password: Annotated[str | None, _option("TEXT", "Its password.", "TAKTLOG_PASSWORD")] = None,
    credentials: Annotated[Path | None, _option("FILE", "NATS .creds or NKey seed.")] = None,
    share: Annotated[
        str | None, _option("K/N", "Be the K-th of N collectors that split the NATS streams.")
    ] = None,
    machines: Annotated[
        str | None, _option("NAME[,NAME...]", "Read only these machines from NATS.")
    ] = None,
    max_size: Annotated[str | None, _option("SIZE", "Keep this much of each series.")] = None,
    max_age: Annotated[str | None, _option("DURATION", "Keep records for this long.")] = None,
) -> None:
    """Receive machines' records into a folder of stores."""
    from taktlog._config.settings import under
    from taktlog.collector import Folder

    if (listen is None) == (nats is None):
        raise taktlog.InputError("give one of --listen HOST:PORT and --nats URL[,URL...]")
    options = {
        "listen": listen,
        "nats": _listed(nats),
        "token": token,
        "token_file": token_file and str(token_file),
        "cert": cert and str(cert),
        "key": key and str(key),
        "ca": ca and str(ca),
        "insecure": insecure or None,
        "user": user,
        "password": None if nats is None else password,  # the environment may hold one
        "credentials": credentials and str(credentials),
        "share": share,
        "machines": _listed(machines),
    }
    # Each open series holds a few files, and the usual soft limit is only 1024.
    with contextlib.suppress(ValueError, OSError):
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    try:
        receiver = _build("socket" if nats is None else "nats", options)
        with under("max_size"):
            max_size_bytes = None if max_size is None else taktlog.parse_size(max_size)
        with under("max_age"):
            max_age_ns = None if max_age is None else taktlog.parse_duration(max_age)
        folder = Folder(into, max_size_bytes=max_size_bytes, max_age_ns=max_age_ns)
        taktlog.run_until_stopped(lambda: _serve(receiver, folder))
    except taktlog.SettingError as error:
        option = f"{_flag(str(error.keys[0]))}: " if error.keys else ""
        raise taktlog.InputError(f"{option}{error}") from None
    print(_status(folder))


def _listed(text: str | None) -> list[str] | None:
    return None if text is None else [item.strip() for item in text.split(",") if item.strip()]


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _build(plugin: str, options: dict[str, Any]) -> "Receiver":
    import attrs

    from taktlog._config.settings import key_of
    from taktlog.collector import Receiver

    plugins = taktlog.Plugins([plugin])
    given = {key: value for key, value in options.items() if value is not None}
    known = {key_of(field) for field in attrs.fields(plugins.types("receiver")[plugin])}
    for key in sorted(given.keys() - known):
        raise taktlog.SettingError(f"does not go with {_flag(next(iter(given)))}; remove it", key)
    return plugins.build(Receiver, {"type": plugin, **given})


async def _serve(receiver: "Receiver", folder: "Folder") -> None:
    import trio

    async def show_status() -> None:
        shown = _status(folder)
        while True:
            await trio.sleep(_STATUS_SECONDS)
            if (status := _status(folder)) != shown:
                with contextlib.suppress(OSError):
                    print(shown := status, file=sys.stderr, flush=True)

    async with folder.open(), trio.open_nursery() as nursery:
        nursery.start_soon(show_status)
        await receiver.run(folder)
        nursery.cancel_scope.cancel()


def _status(folder: "Folder") -> str:
    from taktlog._cli.status_text import printable

    counters = dict(folder.counters)
    size = taktlog.format_size(counters.pop("received_bytes", 0))
    facts = [f"collected {counters.pop('records', 0):,} records ({size})"]
    facts += [f"{n:,} {name.replace('_', ' ')}" for name, n in counters.items() if n]
    lines = [", ".join(facts), *(f"  ALARM: {text}" for text in folder.alarms.values())]
    return "\n".join(map(printable, lines))
