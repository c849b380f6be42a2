"""The routes, and how a request reaches the function that answers it."""

import contextlib
import functools
import json
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any, TypeVar

import trio
from starlette import requests
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.responses import FileResponse, Response, StreamingResponse
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

import taktlog
from taktlog.pages import Request, Site
from taktlog_plugins.web import _health, _json, _metrics, _plant, _plot, _records
from taktlog_plugins.web._guard import STATIC, refusal
from taktlog_plugins.web._site import describe_site, gather_pages
from taktlog_plugins.web._stores import Stores

T = TypeVar("T")
Handler = Callable[[Request], Any]
_MAX_BODY_BYTES = 2_000_000
_MAX_PARAMETERS = 1100
_MAX_VALUE_LENGTH = 1100
_BODY_SECONDS = 20
_THREADS = 4
_MAX_WAITING = 200
_GZIP_FROM_BYTES = 16_000


class _Api:
    """Runs handlers in a few threads: enough that one slow query holds up no live view."""

    def __init__(self, site: Site, stores: Stores) -> None:
        self._site, self._stores = site, stores
        self._threads = trio.CapacityLimiter(_THREADS)
        self._downloads = trio.CapacityLimiter(1)

    def route(self, path: str, handler: Handler, method: str = "GET") -> Route:
        async def endpoint(http: requests.Request) -> Response:
            if method == "PUT" and self._site.file is None:
                raise HTTPException(403, "the viewer is read-only; start it with a file to edit")
            if self._threads.statistics().tasks_waiting >= _MAX_WAITING:
                raise HTTPException(429, "too many queries are waiting; try again in a moment")
            query, body = _query_of(http), None if method == "GET" else await _body_of(http)
            return await _in_thread(self._threads, lambda: self._answer(handler, query, body))

        return Route(path, endpoint, methods=[method])

    def _answer(self, handler: Handler, query: dict[str, list[str]], body: Any) -> Response:
        key = query.get("store", [""])[-1]
        if (store := self._stores.get(key)) is None:
            known = taktlog.suggest(key, filter(None, self._stores), "machines or captures")
            raise HTTPException(404, f'no store "{key}"; {known}')
        status = functools.partial(self._stores.status, key)
        answer = handler(Request(query=query, store=store, status=status, body=body))
        if isinstance(answer, _records.Download):
            headers = {"Content-Disposition": answer.disposition}
            pieces = _Pieces(answer.pieces, self._downloads)
            return StreamingResponse(pieces, 200, headers, answer.media_type)
        if isinstance(answer, Response):
            return answer
        return Response(_json.encode(answer), media_type="application/json")


class _Pieces(AsyncIterator[bytes]):
    """Not a generator, since Starlette does not close one whose client has gone."""

    def __init__(self, pieces: Iterator[bytes], limiter: trio.CapacityLimiter) -> None:
        self._pieces, self._limiter = pieces, limiter

    async def __anext__(self) -> bytes:
        if (piece := await _in_thread(self._limiter, lambda: next(self._pieces, None))) is None:
            raise StopAsyncIteration
        return piece


async def _in_thread(limiter: trio.CapacityLimiter, function: Callable[[], T]) -> T:
    return await trio.to_thread.run_sync(function, limiter=limiter, abandon_on_cancel=True)


def _query_of(http: requests.Request) -> dict[str, list[str]]:
    pairs = http.query_params.multi_items()
    if len(pairs) > _MAX_PARAMETERS or any(len(value) > _MAX_VALUE_LENGTH for _, value in pairs):
        raise HTTPException(
            414,
            f"a query has at most {_MAX_PARAMETERS} parameters, "
            f"each of at most {_MAX_VALUE_LENGTH} characters",
        )
    query: dict[str, list[str]] = {}
    for name, value in pairs:
        query.setdefault(name, []).append(value)
    return query


async def _body_of(http: requests.Request) -> Any:
    # No form on another site can send this type without the browser asking first.
    if http.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, "send the body with the Content-Type application/json")
    data = bytearray()
    try:
        with trio.fail_after(_BODY_SECONDS):
            async with contextlib.aclosing(http.stream()) as pieces:
                async for piece in pieces:
                    data += piece
                    if len(data) > _MAX_BODY_BYTES:
                        raise HTTPException(413, f"a body has at most {_MAX_BODY_BYTES:,} bytes")
        return json.loads(data)
    except (trio.TooSlowError, requests.ClientDisconnect):
        raise HTTPException(408, f"the body did not arrive within {_BODY_SECONDS} s") from None
    except (ValueError, RecursionError) as error:
        raise HTTPException(400, f"the body is not JSON: {error}") from None


async def _explain(http: requests.Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        asked = f"{http.method} {http.scope['path'][:200]}"
        plain = {"Not Found": f"there is no {asked}", "Method Not Allowed": f"{asked} is refused"}
        response = refusal(error.status_code, plain.get(error.detail, error.detail))
        response.headers.update(error.headers or {})
        return response
    if isinstance(error, taktlog.InputError):
        return refusal(400, str(error))
    if isinstance(error, taktlog.TaktlogError | OSError):
        return refusal(500, str(error))
    return refusal(500, f"the viewer failed with {type(error).__name__}; its log has the details")


def build_app(site: Site, stores: Stores, plugins: taktlog.Plugins) -> Starlette:
    api, pages = _Api(site, stores), gather_pages(site, plugins)

    async def index(http: requests.Request) -> Response:
        return FileResponse(STATIC / "index.html")

    def metrics(request: Request) -> Response:
        text = _metrics.metrics(stores, request)
        return Response(text.encode(errors="replace"), media_type=_metrics.MEDIA_TYPE)

    routes: list[BaseRoute] = [
        Route("/", index),
        Mount("/static", StaticFiles(directory=STATIC)),
        api.route("/metrics", metrics),
        api.route("/api/site", functools.partial(describe_site, site, stores, pages)),
        api.route("/api/series", _health.list_series),
        api.route("/api/status", lambda request: {"status": request.status()}),
        api.route("/api/storage", _health.storage),
        api.route("/api/plot", _plot.plot),
        api.route("/api/latest", _records.latest),
        api.route("/api/export", lambda request: _records.download(request, plugins)),
        api.route("/api/plant", functools.partial(_plant.machines, stores)),
        api.route("/api/captures", functools.partial(_plant.captures, stores)),
    ]
    for page in pages:
        routes.append(Mount(f"/pages/{page.name}", StaticFiles(directory=page.static)))
        for method, handlers in (("GET", page.get), ("POST", page.post), ("PUT", page.put)):
            routes += [api.route(f"/api/{page.name}/{p}", h, method) for p, h in handlers.items()]
    explained = (HTTPException, taktlog.TaktlogError, OSError, Exception)
    return Starlette(
        routes=routes,
        middleware=[Middleware(GZipMiddleware, minimum_size=_GZIP_FROM_BYTES, compresslevel=1)],
        exception_handlers=dict.fromkeys(explained, _explain),
    )
