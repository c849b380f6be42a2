"""What the source and the commands are told about a server and its groups."""

import math
import os
import urllib.parse
from pathlib import Path
from typing import Literal

import attrs

import taktlog
from taktlog_plugins.opc._items import Item

Items = Path | tuple[str | Item, ...]
Security = Literal["None", "Basic256Sha256"]
SINUMERIK_NAMESPACE = "SinumerikVarProvider"
_DEFAULT_PORT = 4840


def check_duration(duration_ns: int | None, key: str) -> None:
    if duration_ns is not None and not 10**6 <= duration_ns <= 3600 * 10**9:
        raise taktlog.SettingError("must be from 1ms to 1h", key)


def parse_deadband(deadband: float | str) -> tuple[float, bool]:
    """Its size, and whether that is in percent of an item's range."""
    text = str(deadband).strip()
    percent = text.endswith("%")
    try:
        size = float(text.removesuffix("%").replace(",", "."))
    except ValueError:
        size = math.nan
    if not (0 <= size <= 100 if percent else 0 <= size < math.inf):
        raise taktlog.SettingError(
            f'{deadband!r:.40} is not a deadband; write 0.5, or "2%" of the range', "deadband"
        )
    return size, percent


@attrs.frozen(kw_only=True)
class Group:
    """Items that are read alike. What is None is taken from the source."""

    name: str | None = None
    items: Items
    update_rate_ns: int | None = None
    sampling_ns: int | None = None
    deadband: float | str | None = None
    active: bool | None = None
    subscribed: bool | None = None
    queue_size: int | None = None

    def __attrs_post_init__(self) -> None:
        check_duration(self.update_rate_ns, "update_rate")
        check_duration(self.sampling_ns or None, "sampling")  # 0 is as fast as the server can
        parse_deadband(self.deadband or 0)
        if self.queue_size is not None and not 1 <= self.queue_size <= 100_000:
            raise taktlog.SettingError("must be from 1 to 100000", "queue_size")


@attrs.frozen(kw_only=True)
class GroupPlan:
    """A group with nothing left open, and its items read."""

    name: str
    items: list[Item]
    update_rate_ns: int
    sampling_ns: int | None
    deadband: float | str
    active: bool
    subscribed: bool
    queue_size: int | None


def _complete_url(text: str) -> str:
    """The URL with its port. An error never repeats the text, which may hold a password."""
    text = text.strip()
    try:
        url = urllib.parse.urlsplit(text if "://" in text else f"opc.tcp://{text}")
        if "@" in url.netloc:
            raise taktlog.SettingError(
                "the URL holds a login; give the user apart, and the password in a file or in "
                "the environment",
                "url",
            )
        if url.scheme == "opc.tcp" and url.hostname and url.port != 0 and " " not in url.netloc:
            url.hostname.encode("idna")
            netloc = url.netloc if url.port else f"{url.netloc.removesuffix(':')}:{_DEFAULT_PORT}"
            return url._replace(netloc=netloc).geturl()
    except taktlog.SettingError:
        raise
    except ValueError:
        pass
    raise taktlog.SettingError(
        "not an OPC UA address; write opc.tcp://HOST:PORT (an OPC Classic server needs a "
        "DA-to-UA wrapper)",
        "url",
    )


@attrs.frozen(kw_only=True, slots=False)  # the source has two bases, and only one may have slots
class Server:
    """Where a server is, and how to log in to it."""

    url: str = attrs.field(converter=_complete_url)
    namespace: str = SINUMERIK_NAMESPACE
    timeout_ns: int = 4 * 10**9
    user: str | None = None
    password_env: str = "TAKTLOG_OPC_PASSWORD"
    password_file: Path | None = None
    allow_clear_password: bool = False
    security: Security = "None"
    certificates: Path = Path("opc-certificates")
    server_certificate: Path | None = None

    def password(self) -> str | None:
        """Read anew at each login, so that a corrected file needs no restart."""
        if not self.user:
            return None
        if self.password_file:
            if not (password := taktlog.read_text(self.password_file, 4096).partition("\n")[0]):
                raise taktlog.SettingError(
                    f"{self.password_file}: put the password on its first line", "password_file"
                )
            return password
        if self.password_env not in os.environ:
            raise taktlog.SettingError(
                f'"{self.user}" has no password; set the environment variable '
                f"{self.password_env}, or name a password file",
                "user",
            )
        return os.environ[self.password_env]

    def check_login(self) -> None:
        """Raise SettingError for what would fail at every attempt to connect."""
        check_duration(self.timeout_ns, "timeout")
        if self.password_file and not self.user:
            raise taktlog.SettingError("a password needs a user; name one", "password_file")
        self.password()
        if self.server_certificate:
            from taktlog_plugins.opc._certificates import read_certificate

            if self.security == "None" and not self.user:
                raise taktlog.SettingError(
                    "without security a server does not prove who it is; choose Basic256Sha256",
                    "server_certificate",
                )
            try:
                read_certificate(self.server_certificate)
            except taktlog.InputError as error:
                raise taktlog.SettingError(str(error), "server_certificate") from None
