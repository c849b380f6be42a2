"""Streams, subjects and messages, without I/O. docs/fleet.md defines them."""

import functools
import re
import zlib
from collections.abc import Mapping
from urllib.parse import quote, unquote
from uuid import UUID

import attrs

import taktlog
from taktlog.collector import Origin

VERSION = "1"
ALL_SUBJECTS = "taktlog.>"
_SUBJECT = re.compile(r"taktlog\.\d+\.([^.]+)\.([0-9a-f]{32})")
_FIXED_HEADER_BYTES = 320  # all but the names, with the longest indexes


def stream_for(machine: str, streams: int) -> int:
    return zlib.crc32(machine.encode()) % streams


def stream_name(stream: int) -> str:
    return f"TAKTLOG_{stream}"


def stream_number(name: str) -> int | None:
    match = re.fullmatch(r"TAKTLOG_(0|[1-9][0-9]*)", name)
    return int(match[1]) if match else None


@functools.lru_cache(maxsize=256)
def _token(name: str) -> str:
    """Any name as one word of a subject or a header."""
    return quote(name, safe="").replace(".", "%2E")


def stream_subjects(stream: int, machine: str | None = None) -> str:
    return f"taktlog.{stream}.>" if machine is None else f"taktlog.{stream}.{_token(machine)}.*"


def block_subject(stream: int, origin: Origin) -> str:
    return f"taktlog.{stream}.{_token(origin.machine)}.{origin.uuid.hex}"


def resend_subject(origin: Origin) -> str:
    return f"taktlog-resend.{_token(origin.machine)}.{origin.uuid.hex}"


def header_bytes(origin: Origin) -> int:
    """The most that a message's headers take of the payload limit."""
    return _FIXED_HEADER_BYTES + len(_token(origin.machine)) + len(_token(origin.series))


def parse_index(text: str | None) -> int | None:
    return int(text) if re.fullmatch(r"[0-9]{1,18}", text or "") and text else None


@attrs.frozen
class Message:
    """A block, and the index that a copy must have reached before it: where the last one ended."""

    origin: Origin
    block: taktlog.Block
    after: int

    def headers(self) -> dict[str, str]:
        origin, block = self.origin, self.block
        span = f"{block.first_index}-{block.end_index}"
        return {
            "Nats-Msg-Id": f"{_token(origin.machine)}/{origin.uuid.hex}/{span}",
            "Taktlog-Version": VERSION,
            "Taktlog-Series": _token(origin.series),
            "Taktlog-After": str(min(self.after, block.first_index)),
        }

    @classmethod
    def parse(cls, subject: str, headers: Mapping[str, str] | None, data: bytes) -> "Message":
        """Raises DamageError for anything but a sound message of this version."""
        headers = headers or {}
        match, version = _SUBJECT.fullmatch(subject), headers.get("Taktlog-Version")
        if not match or version is None:
            raise taktlog.DamageError("it is not from a taktlog exporter")
        if version != VERSION:
            raise taktlog.DamageError(f"it has version {version!r:.20}; upgrade this collector")
        try:
            series = unquote(headers.get("Taktlog-Series", ""))
            origin, block = Origin(unquote(match[1]), series, UUID(match[2])), taktlog.Block(data)
        except taktlog.InputError as error:
            raise taktlog.DamageError(str(error)) from None
        after = parse_index(headers.get("Taktlog-After"))
        if after is None or after > block.first_index or block.uuid != origin.uuid:
            raise taktlog.DamageError("its subject or headers do not fit its block")
        return cls(origin, block, after)
