"""Opening and closing a session: endpoints, certificates and the login. Runs on asyncio."""

import contextlib
import logging
import os
import socket
import time
import urllib.parse
from datetime import UTC, datetime
from typing import Any

from asyncua import Client, ua
from asyncua.client.ua_client import UaClientState
from asyncua.common.utils import create_nonce
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256, SecurityPolicyNone

import taktlog
from taktlog_plugins.opc import _certificates
from taktlog_plugins.opc._cancelling import plain_cancellation, time_limit
from taktlog_plugins.opc._settings import Server

logger = logging.getLogger(__name__)
# It logs tracebacks for what is handled here, and whole login requests when debugging.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)

CLOSE_SECONDS = 1.0
_MIN_SESSION_SECONDS = 10  # how long a killed recorder's session keeps its place
_TOKEN_LIFETIME_MS = 3_600_000
_RENEW_AT_SHARE = 0.5  # of the lifetime that the server grants
_FAR_FUTURE: Any = datetime(9000, 1, 1, tzinfo=UTC)
_CHECK_LOGIN = "check the user and the password"
_TRUST_US = "have the server trust client.der from the certificates folder"
_REMEDIES = {
    "BadUserAccessDenied": _CHECK_LOGIN,
    "BadIdentityTokenRejected": _CHECK_LOGIN,
    "BadIdentityTokenInvalid": _CHECK_LOGIN,
    "BadSecurityChecksFailed": _TRUST_US,
    "BadCertificateUntrusted": _TRUST_US,
    "BadSecurityPolicyRejected": "choose another security",
    "BadTooManySessions": "close another client",
}


def explain(error: BaseException) -> str:
    """One line about a failure to talk to a server."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, ua.uaerrors.UaStatusCodeError):
        name = ua.StatusCode(error.code).name
        return f"{name}; {_REMEDIES[name]}" if name in _REMEDIES else name
    if isinstance(error, TimeoutError):
        return "it does not answer"
    if isinstance(error, socket.gaierror):
        return "its host name is unknown"
    if isinstance(error, OSError) and error.errno:
        return f"{error.filename or ''}: {os.strerror(error.errno)}".removeprefix(": ")
    if isinstance(error, ConnectionError):
        return "the connection was closed"
    return str(error) or type(error).__name__


class Connection:
    """One attempt. A Client is never reconnected, because asyncua's can then go deaf."""

    def __init__(self, server: Server) -> None:
        self._server, self.timeout = server, server.timeout_ns / 1e9
        self._client = client = Client(server.url, self.timeout)
        client.name = client.description = "taktlog"
        client.product_uri = client.application_uri = "urn:taktlog"
        client.session_timeout = round(1000 * max(_MIN_SESSION_SECONDS, 2 * self.timeout))
        self.services = client.uaclient
        self.request_bytes = 0  # the most that the server takes in one piece
        self._holds_session = False
        self._renew_at = 0.0
        self._expires_at: float | None = None

    async def open(self) -> None:
        server, client = self._server, self._client
        await self._open_channel()
        endpoint = self._choose(await client.get_endpoints())
        if server.security != "None":
            await client.disconnect_sessionless()
            await self._secure(self._trusted(endpoint.ServerCertificate))
            await self._open_channel()
        session = await client.create_session()
        self.request_bytes = min(self.request_bytes, session.MaxRequestMessageSize or 2**32)
        await self._log_in()

    async def _log_in(self) -> None:
        if self._server.user and self._server.security == "None":
            self._guard_password()
        self._holds_session = True  # also if the answer is lost
        try:
            await self._client.activate_session(self._server.user, self._server.password())
        except ua.uaerrors.UaStatusCodeError:
            self._holds_session = False
            raise

    async def _open_channel(self) -> None:
        # A greeting costs a server nothing, and a short wait finds one that returns sooner.
        async with time_limit(self.timeout / 2):
            await self._open_socket()
            limits = await self.services.send_hello(self._server.url)
        self.request_bytes = min(limits.ReceiveBufferSize, limits.MaxMessageSize or 2**32)
        await self._get_token(ua.SecurityTokenRequestType.Issue)

    async def _open_socket(self) -> None:
        with plain_cancellation():
            await self._client.connect_socket()
        if not self.services.protocol or self.services.protocol.is_closed:
            raise ConnectionError  # asyncua would wait for an answer all the same

    async def _get_token(self, kind: ua.SecurityTokenRequestType) -> None:
        policy = self._client.security_policy
        parameters = ua.OpenSecureChannelParameters(
            RequestType=kind,
            SecurityMode=policy.Mode,
            ClientNonce=ua.ByteString(create_nonce(policy.secure_channel_nonce_length)),
            RequestedLifetime=ua.UInt32(_TOKEN_LIFETIME_MS),
        )
        token = (await self.services.open_secure_channel(parameters)).SecurityToken
        self._renew_at = time.monotonic() + token.RevisedLifetime / 1000 * _RENEW_AT_SHARE
        # asyncua compares this time of the server's clock with ours, and so hangs up at a renewal
        # if the control's clock is behind. The keys still expire, by the monotonic clock.
        token.CreatedAt = _FAR_FUTURE

    def _choose(self, endpoints: list[ua.EndpointDescription]) -> ua.EndpointDescription:
        offers = {_security_of(endpoint): endpoint for endpoint in endpoints}
        if (wanted := self._server.security) not in offers:
            raise taktlog.TaktlogError(
                f'it does not offer the security "{wanted}", but: {", ".join(offers) or "nothing"}'
            )
        tokens = {policy.TokenType for policy in offers[wanted].UserIdentityTokens}
        if tokens and not self._server.user and ua.UserTokenType.Anonymous not in tokens:
            raise taktlog.TaktlogError("it takes no anonymous login; name a user")
        return offers[wanted]

    def _trusted(self, chain: bytes | None) -> bytes:
        """The server's certificate, if it is the pinned one or the first that was ever seen."""
        if not chain:
            raise taktlog.TaktlogError("it shows no certificate")
        certificate, server = _certificates.first_of_chain(chain), self._server
        if path := server.server_certificate:
            _certificates.read_certificate(path)  # a file that was named is never made
        else:
            address = urllib.parse.urlsplit(server.url).netloc.lower().replace(":", "-")
            path = server.certificates / f"server-{address}.der"
        if _certificates.pin(certificate, path):
            thumbprint = _certificates.fingerprint(certificate)
            logger.info("pinned the server's certificate (%s) in %s", thumbprint, path)
        return certificate

    async def _secure(self, server_certificate: bytes) -> None:
        identity = _certificates.keep_identity(self._server.certificates, "client")
        self._client.application_uri = identity.application_uri
        await self._client.set_security(
            SecurityPolicyBasic256Sha256,
            identity.certificate,
            identity.key,
            server_certificate=server_certificate,
        )

    def _guard_password(self) -> None:
        """On a channel without security, a server may still have the password encrypted."""
        policy = self._client.server_policy(ua.UserTokenType.UserName)
        if policy.SecurityPolicyUri != SecurityPolicyNone.URI:
            self._trusted(self._client.security_policy.peer_certificate)
        elif not self._server.allow_clear_password:
            raise taktlog.TaktlogError(
                "the password would travel in clear, and was not sent; choose the security "
                "Basic256Sha256, or allow a clear password (allow_clear_password)"
            )

    async def idle(self, seconds: float) -> None:
        """Wait, and keep the channel's keys fresh. Raises as soon as the connection breaks."""
        with contextlib.suppress(TimeoutError):
            async with time_limit(seconds), self.services.subscribe_state() as states:
                await states.wait_for_state(UaClientState.DISCONNECTED)
                raise ConnectionError
        if time.monotonic() >= self._renew_at:
            await self._get_token(ua.SecurityTokenRequestType.Renew)

    async def close(self) -> None:
        """Never fails. If the server cannot be told, the session is left for `close_abandoned`."""
        if self._expires_at is None:
            self._expires_at = time.monotonic() + self._client.session_timeout / 1000
        active = self.services.state is UaClientState.CONNECTED
        try:
            with contextlib.suppress(Exception):
                async with time_limit(CLOSE_SECONDS):
                    with contextlib.suppress(ua.uaerrors.UaStatusCodeError):  # it has ended already
                        await self._client.close_session()
                    if active:
                        self._holds_session = False
                    await self._client.close_secure_channel()
        finally:
            if self.services.protocol and self.services.protocol.transport:
                self.services.protocol.transport.abort()
            self._client.disconnect_socket()

    async def close_abandoned(self) -> None:
        """End a session whose channel broke, over a new one. Raises while the server is down.

        Left to time out, a few such sessions would take all the places that a control has.
        """
        if not self._holds_session or time.monotonic() > (self._expires_at or 0):
            return
        try:
            await self._open_channel()
            self.services.session.rebind_authentication_token()
            await self._log_in()
        except (ua.uaerrors.UaError, taktlog.TaktlogError):
            self._holds_session = False  # the server has forgotten or disowned it
        finally:
            await self.close()


def _security_of(endpoint: ua.EndpointDescription) -> str:
    policy = str(endpoint.SecurityPolicyUri).rpartition("#")[2]
    return f"{policy} (signed only)" if endpoint.SecurityMode.name == "Sign" else policy
