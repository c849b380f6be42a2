"""Who may ask: the checks of Host, Origin and token that every request passes first."""

import hmac
import re
from collections.abc import Iterable
from pathlib import Path

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import FileResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

STATIC = Path(__file__).parent / "static"
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^:\[\]]+?)\.?)(?::[0-9]{1,5})?")
_FOR_LOGIN = ("/static/style.css", "/static/icon.svg")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'; "
        "object-src 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "private, no-cache",
}


def refusal(status: int, reason: str) -> Response:
    # A lone surrogate from a name cannot be encoded, and a reason can repeat a long query.
    return JSONResponse({"error": reason[:2000].encode(errors="replace").decode()}, status)


def _name_in(host: str) -> str | None:
    found = _HOST.fullmatch(host.lower())
    return (found[1] or found[2]) if found else None


def _same(given: str | None, expected: str) -> bool:
    return given is not None and hmac.compare_digest(given.encode(), expected.encode())


class Guard:
    """ASGI middleware. `names` are this machine's, beside loopback and the address asked."""

    def __init__(self, app: ASGIApp, names: Iterable[str], token: str | None, cookie: str) -> None:
        self._app, self._token, self._cookie = app, token, cookie
        self._names = {*_LOOPBACK, *(_name_in(name) or name.lower() for name in names)}
        # The cookie stands for the token without giving it away.
        self._session = hmac.new((token or "").encode(), b"taktlog viewer", "sha256").hexdigest()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            request = HTTPConnection(scope)
            answer = self._refuse_stranger(request) or self._ask_for_token(request) or self._app
            await answer(scope, receive, send_with_headers)

    def _refuse_stranger(self, request: HTTPConnection) -> Response | None:
        """A foreign Host is how a web page reaches loopback by rebinding its own name."""
        headers, address = request.headers, request.scope["server"][0]
        host = headers.get("host", "")
        if _name_in(host) not in {*self._names, address}:
            return refusal(
                403,
                f'the Host "{host[:100]}" is not a name of this viewer; if it should be, '
                "add it with --allow-host or the setting `allow_hosts`",
            )
        own = (f"http://{host.lower()}", f"https://{host.lower()}")
        if any(origin.lower() not in own for origin in headers.getlist("origin")):
            return refusal(403, "the Origin is foreign; only the viewer's own pages may ask")
        from_elsewhere = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if from_elsewhere and headers.get("sec-fetch-dest") != "document":
            return refusal(403, "another site may link to the viewer, but not load from it")
        return None

    def _ask_for_token(self, request: HTTPConnection) -> Response | None:
        path = request.scope["path"]
        if self._token is None or path in _FOR_LOGIN:
            return None
        if path == "/" and _same(request.query_params.get("token"), self._token):
            response: Response = RedirectResponse("./", 303)  # takes the token out of the address
            secure = request.scope["scheme"] == "https"
            response.set_cookie(self._cookie, self._session, httponly=True, secure=secure)
            return response
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        # Starlette reads headers as Latin-1, while clients send a token as UTF-8.
        bearer = given.strip(" ").encode("latin-1").decode(errors="replace")
        if scheme.lower() == "bearer" and _same(bearer, self._token):
            return None
        if _same(request.cookies.get(self._cookie), self._session):
            return None
        if path == "/":
            response = FileResponse(STATIC / "login.html", 401)
        else:
            response = refusal(401, 'the token is missing or wrong; send "Authorization: Bearer …"')
        response.headers["WWW-Authenticate"] = "Bearer"
        return response
