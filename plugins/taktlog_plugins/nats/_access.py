"""The settings by which an exporter or a collector reaches a cluster."""

import importlib.util
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import attrs

import taktlog
from taktlog import collector

_DEFAULT_PORT = 4222


@attrs.frozen
class Server:
    """`url` is safe to show; `login` holds the secrets that were written in it."""

    url: str
    login: dict[str, str] = attrs.field(factory=dict, repr=False, eq=False)
    tls_hostname: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Server":
        try:
            parts = urlsplit(text.strip() if "://" in text else f"nats://{text.strip()}")
            host, port = parts.hostname, parts.port or _DEFAULT_PORT
            if parts.scheme not in ("nats", "tls") or not host or not host.isprintable():
                raise ValueError
        except ValueError:
            shown = re.sub(r"(^|//)[^/].*@", r"\1...@", text)
            raise taktlog.InputError(
                f'{shown!r:.80} is not a server\'s URL; write it as "nats://HOST:4222"'
            ) from None
        login = {}
        if parts.password is not None:
            login = {"user": unquote(parts.username or ""), "password": unquote(parts.password)}
        elif parts.username:
            login = {"token": unquote(parts.username)}
        return cls(f"{parts.scheme}://{f'[{host}]' if ':' in host else host}:{port}", login)


def parse_servers(urls: Sequence[str], key: str) -> list[Server]:
    try:
        servers = [Server.parse(url) for text in urls for url in text.split(",")]
    except taktlog.InputError as error:
        raise taktlog.SettingError(str(error), key) from None
    if not servers:
        raise taktlog.SettingError('name at least one server, as in "nats://HOST:4222"', key)
    return servers


@attrs.frozen(kw_only=True)
class Access(collector.Security):
    user: str | None = None
    password: str | None = attrs.field(default=None, repr=False)
    credentials: Path | None = None

    def connect_options(self) -> dict[str, Any]:
        """Arguments for nats-py. Reads the files, and raises SettingError."""
        if not importlib.util.find_spec("nats"):
            raise taktlog.SettingError("NATS needs nats-py; run: pip install 'taktlog[fleet]'")
        if (self.user is None) != (self.password is None):
            missing = "user" if self.user is None else "password"
            raise taktlog.SettingError("a user and a password go together; give both", missing)
        options = {
            "user": self.user,
            "password": self.password,
            "token": self.read_token(),
            "tls": self.client_tls(),
            **(_read_credentials(self.credentials) if self.credentials else {}),
        }
        return {name: value for name, value in options.items() if value is not None}


def _read_credentials(path: Path) -> dict[str, Any]:
    """nats-py's own reader spins for ever on the wrong file, and trips over CRLF."""
    try:
        import nkeys  # type: ignore[import-untyped]
        from nats.aio.client import RawCredentials

        text = taktlog.read_text(path, limit_bytes=1_000_000)
    except ImportError:
        raise taktlog.SettingError(
            "this needs nkeys; run: pip install 'taktlog[fleet]'", "credentials"
        ) from None
    except taktlog.InputError as error:
        raise taktlog.SettingError(str(error), "credentials") from None
    seed = "".join(re.findall(r"\bSU[A-Z2-7]{56}\b", text)[:1])
    try:
        nkeys.from_seed(bytearray(seed.encode()))
    except (nkeys.NkeysError, ValueError, IndexError):
        raise taktlog.SettingError(
            f"{path} holds no user's NKey seed; give a .creds file or a seed file", "credentials"
        ) from None
    if jwt := re.search(r"BEGIN NATS USER JWT-*\s+(\S+)", text):
        lines = "BEGIN NATS USER JWT", jwt[1], "BEGIN USER NKEY SEED", seed, ""
        return {"user_credentials": RawCredentials("\n".join(lines))}
    return {"nkeys_seed_str": seed}
