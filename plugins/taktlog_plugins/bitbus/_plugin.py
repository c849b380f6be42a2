import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import attrs

import taktlog

if TYPE_CHECKING:
    from taktlog.pages import Page, Site
    from taktlog_plugins.bitbus._source import Selection

logger = logging.getLogger(__name__)


@attrs.frozen(kw_only=True)
class Bitbus(taktlog.Source):
    """The master of a BITBUS cell: copies its messages and records it.

    `cell` is the cell file, whose traffic list is worked once in each `scan_period` ("0s":
    continuously). The variables that `read` selects are read every `poll_period`. The program may
    write those that `write` selects. `start` is "attach" to leave the nodes as they are, "reset"
    to reset them and create their tasks, or "download" to load their software first. A frame is
    repeated `retries` times, each after `timeout`, and a node has `reply_timeout` to reply.
    """

    cell: Path
    transport: taktlog.Transport
    read: tuple[str, ...] = ("*",)
    write: tuple[str, ...] = ()
    start: Literal["attach", "reset", "download"] = "attach"
    scan_period_ns: int = 50_000_000
    poll_period_ns: int = 100_000_000
    timeout_ns: int = 50_000_000
    retries: int = 5
    reply_timeout_ns: int = 500_000_000

    def __attrs_post_init__(self) -> None:
        for key in ("poll_period", "timeout", "reply_timeout"):
            if getattr(self, f"{key}_ns") < 10**6:
                raise taktlog.SettingError("must be 1ms or more", key)
        if 0 < self.scan_period_ns < 10**6:
            raise taktlog.SettingError(
                'must be 1ms or more, or "0s" for continuous scans', "scan_period"
            )
        if not 0 <= self.retries <= 100:
            raise taktlog.SettingError("must be from 0 to 100", "retries")
        if self.scan_period_ns >= self.stale_after_ns:
            raise taktlog.SettingError(
                "must be shorter than stale_after; raise that", "scan_period"
            )

    def _select(self) -> "Selection":
        from taktlog_plugins.bitbus._source import Selection

        return Selection(self)

    def inputs(self) -> Sequence[taktlog.Variable]:
        return [place.declared for place in self._select().inputs]

    def outputs(self) -> Sequence[taktlog.Variable]:
        return [place.declared for place in self._select().outputs]

    def check(self, outline: taktlog.Outline) -> None:
        try:
            self.transport.check(outline)
        except taktlog.SettingError as error:
            raise taktlog.SettingError(str(error), "transport", *error.keys) from None
        if self.write and outline.period_ns is None:
            raise taktlog.SettingError("only a program can write; add a [cycle]", "write")
        for warning in self._select().check():
            logger.warning("%s", warning)

    async def run(self, port: taktlog.Port) -> None:
        await self._select().run(port)


@taktlog.hookimpl
def taktlog_sources() -> dict[str, type]:
    return {"bitbus": Bitbus}


@taktlog.hookimpl
def taktlog_pages(site: "Site") -> list["Page"]:
    from taktlog_plugins.bitbus._page import cell_page

    sources = site.outline.sources.values() if site.outline else ()
    cell = site.file or next((s.cell for s in sources if isinstance(s, Bitbus)), None)
    return [cell_page(site, cell)] if cell else []
