"""`taktlog collect`: the shell around a receiver."""

import contextlib
import os
import resource
import sys
import typing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import taktlog

if TYPE_CHECKING:
    from taktlog.collector import Folder, Receiver

_STATUS_SECONDS = 10


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def collect(
    into: Annotated[Path, _option("DIR", "The folder; a machine's store is DIR/<machine>.")],
    listen: Annotated[
        str | None, _option("HOST:PORT", "Take blocks from `socket` exporters here.")
    ] = None,
    nats: Annotated[
        str | None, _option("URL[,URL...]", "Read what `nats` exporters publish to these servers.")
    ] = None,
    receiver: Annotated[
        str | None, _option("PLUGIN[:TYPE]", "Use a plugin's receiver: a name, or a .py file.")
    ] = None,
    settings: Annotated[
        list[str] | None, _option("KEY=VALUE", "A setting of that receiver; repeatable.", "--set")
    ] = None,
    token: Annotated[
        str | None, _option("TEXT", "The senders' or the server's token; or $TAKTLOG_TOKEN.")
    ] = None,
    token_file: Annotated[Path | None, _option("FILE", "Read the token from a file.")] = None,
    cert: Annotated[Path | None, _option("FILE", "This collector's TLS certificate.")] = None,
    key: Annotated[Path | None, _option("FILE", "The certificate's private key.")] = None,
    ca: Annotated[Path | None, _option("FILE", "Trust only peers signed by this.")] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Listen off loopback without TLS or a token.")
    ] = False,
    user: Annotated[str | None, _option("NAME", "The NATS user.")] = None,
    password: Annotated[str | None, _option("TEXT", "Its password; or $TAKTLOG_PASSWORD.")] = None,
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

    if receiver is None and (listen is None) == (nats is None):
        raise taktlog.InputError(
            "give one of --listen HOST:PORT, --nats URL[,URL...] and --receiver PLUGIN"
        )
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
        "password": password,
        "credentials": credentials and str(credentials),
        "share": share,
        "machines": _listed(machines),
    }
    given = {name: value for name, value in options.items() if value is not None}
    texts = dict(map(_split_setting, settings or ()))
    # Each open series holds a few files, and the usual soft limit is only 1024.
    with contextlib.suppress(ValueError, OSError):
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    try:
        chosen = _build(receiver, given, texts)
        with under("max_size"):
            max_size_bytes = None if max_size is None else taktlog.parse_size(max_size)
        with under("max_age"):
            max_age_ns = None if max_age is None else taktlog.parse_duration(max_age)
        folder = Folder(into, max_size_bytes=max_size_bytes, max_age_ns=max_age_ns)
        taktlog.run_until_stopped(lambda: _serve(chosen, folder))
    except taktlog.SettingError as error:
        if not error.keys:
            raise
        name = str(error.keys[0])
        is_flag = name not in texts and name in (*options, "max_size", "max_age")
        raise taktlog.InputError(
            f"{_flag(name) if is_flag else f'--set {name}'}: {error}"
        ) from None
    print(_status(folder))


def _listed(text: str | None) -> list[str] | None:
    return None if text is None else [item.strip() for item in text.split(",") if item.strip()]


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _split_setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key.strip() and equals):
        raise taktlog.InputError(f"--set {text!r:.60}: write it as KEY=VALUE")
    return key.strip().lower(), value


def _read_value(text: str, hint: Any) -> Any:
    """As in a deployment file, but text needs no quotes."""
    import tomllib

    if text.startswith(("[", "{")) or not {str, Path} & {hint, *typing.get_args(hint)}:
        with contextlib.suppress(ValueError, RecursionError):
            return tomllib.loads(f"value = {text}")["value"]
    return text


def _find(receiver: str) -> tuple["taktlog.Plugins", str]:
    """The loaded plugin, and the type of its receiver."""
    plugin, _, type_name = (
        (receiver, "", "") if receiver.endswith(".py") else receiver.partition(":")
    )
    plugins = taktlog.Plugins([plugin])
    if not (types := plugins.types("receiver")):
        raise taktlog.InputError(f'plugin "{plugin}" has no receiver; `taktlog plugins` lists them')
    if not type_name and len(types) == 1:
        [type_name] = types
    if type_name not in types:
        known = taktlog.suggest(type_name, types, "types")
        raise taktlog.InputError(f"write --receiver {plugin}:TYPE; {known}")
    return plugins, type_name


def _build(receiver: str | None, given: dict[str, Any], texts: dict[str, str]) -> "Receiver":
    """`given` are the named options, and `texts` those of --set. Both are the receiver's keys."""
    import attrs

    from taktlog._config.settings import key_of
    from taktlog.collector import Receiver

    plugins, type_name = _find(receiver or ("nats" if "nats" in given else "socket"))
    cls = plugins.types("receiver")[type_name]
    hints = typing.get_type_hints(cls)
    known = {key_of(f): hints.get(f.name) for f in (attrs.fields(cls) if attrs.has(cls) else ())}
    way = f"--receiver {receiver}" if receiver else _flag(next(iter(given)))
    for key in given:
        if key not in known:
            raise taktlog.SettingError(f"does not go with {way}; remove it", key)
        if key in texts:
            raise taktlog.SettingError(f"{_flag(key)} is given as well; keep one of them", key)
    table = given | {key: _read_value(text, known.get(key, str)) for key, text in texts.items()}
    for key, is_wanted in {"token": "token_file" not in table, "password": "user" in table}.items():
        if key in known and is_wanted and (secret := os.environ.get(f"TAKTLOG_{key.upper()}")):
            table.setdefault(key, secret)
    return plugins.build(Receiver, table | {"type": type_name})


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
