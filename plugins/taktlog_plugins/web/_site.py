"""Which pages the viewer has."""

from pathlib import Path
from typing import Any

import taktlog
from taktlog.pages import Page, Request, Site
from taktlog_plugins.web._stores import Stores

_PAGES = Path(__file__).parent / "pages"
_BUILT_IN = [
    Page(name="plant", title="Plant", order=0, static=_PAGES / "plant"),
    Page(name="signals", title="Signals", order=10, static=_PAGES / "signals"),
    Page(
        name="recent", title="Anomalies", order=29, static=_PAGES / "captures", module="recent.js"
    ),
    Page(name="captures", title="Captures", order=30, static=_PAGES / "captures"),
    Page(name="health", title="Health", order=35, static=_PAGES / "health"),
]


def gather_pages(site: Site, plugins: taktlog.Plugins) -> list[Page]:
    pages = {page.name: page for page in _BUILT_IN}
    for offer in plugins.hook.taktlog_pages(site=site):
        if not (isinstance(offer, list | tuple) and all(isinstance(p, Page) for p in offer)):
            raise taktlog.InputError("taktlog_pages must return a list of taktlog.pages.Page")
        for page in offer:
            if pages.setdefault(page.name, page) is not page:
                raise taktlog.InputError(f'two pages are named "{page.name}"; rename one')
            if not (page.static / page.module).is_file():
                raise taktlog.InputError(f'page "{page.name}": no file {page.static / page.module}')
    return sorted(pages.values(), key=lambda page: (page.order, page.name))


def describe_site(
    site: Site, stores: Stores, pages: list[Page], request: Request
) -> dict[str, Any]:
    """Built-in pages that would have nothing to show are left out."""
    listing, at_home = stores.listing(), not request.text("store", "")
    has_series = bool(site.outline or request.store)
    has_captures = bool(listing.captures or stores.capture_folders())
    useful = {
        "plant": bool(listing.machines),
        "signals": has_series,
        "health": has_series,
        "captures": has_captures,
        "recent": has_captures and has_series and at_home,
    }
    # Where there are only other stores, no page but the lists of them has anything to show.
    only_lists = not has_series and not site.file and len(stores) > 1
    shown = [page for page in pages if useful.get(page.name, not only_lists)]
    editors = [page.name for page in shown if page.put and site.file and not site.outline]
    return {
        "title": stores.title or (site.file.name if site.file else ""),
        "editing": site.file is not None,
        "file": site.file.name if site.file else None,
        "start": editors[0] if editors else "signals",
        "pages": [{"name": p.name, "title": p.title, "module": p.module} for p in shown],
    }
