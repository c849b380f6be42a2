"""The settings for TLS and a token, which senders and collectors spell alike."""

from pathlib import Path
from typing import TYPE_CHECKING

import attrs

from taktlog._errors import InputError, SettingError
from taktlog._text import read_text

if TYPE_CHECKING:
    import ssl

_MAX_TOKEN_LENGTH = 1024


@attrs.frozen(kw_only=True)
class Security:
    """A base for settings classes. Its methods read the files, and raise SettingError."""

    token: str | None = attrs.field(default=None, repr=False)
    token_file: Path | None = None
    tls: bool = False
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None

    def read_token(self) -> str | None:
        token, setting = self.token, "token"
        if self.token_file:
            if token is not None:
                raise SettingError("a token is given as well; keep one of them", "token_file")
            token, setting = _read(self.token_file, "token_file").strip(), "token_file"
        if token is not None and not (0 < len(token) <= _MAX_TOKEN_LENGTH and token.isprintable()):
            raise SettingError(
                f"a token is one line of 1 to {_MAX_TOKEN_LENGTH} characters", setting
            )
        return token

    def client_tls(self) -> "ssl.SSLContext | None":
        """None without TLS. Trusts `ca`, or else the system's authorities, and shows `cert`."""
        import ssl

        if not (self.tls or self.ca or self.cert or self.key):
            return None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if not self.ca:
            context.load_default_certs()
        return self._load(context)

    def server_tls(self) -> "ssl.SSLContext | None":
        """None without TLS. Shows `cert`; with `ca`, demands a certificate of each client."""
        import ssl

        if not (self.tls or self.ca or self.cert or self.key):
            return None
        if not self.cert:
            raise SettingError("TLS needs the server's certificate; give its PEM file", "cert")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.verify_mode = ssl.CERT_REQUIRED if self.ca else ssl.CERT_NONE
        return self._load(context)

    def _load(self, context: "ssl.SSLContext") -> "ssl.SSLContext":
        if self.ca:
            # Comments around the certificates can hold any text, which `cadata` does not take.
            text = _read(self.ca, "ca").encode("ascii", "ignore").decode()
            try:
                context.load_verify_locations(cadata=text)
            except (OSError, ValueError):
                raise SettingError(f"{self.ca} holds no certificate in PEM form", "ca") from None
        if self.key and not self.cert:
            raise SettingError("a key needs its certificate; give that as well", "cert")
        if self.cert:
            _read(self.cert, "cert"), _read(self.key or self.cert, "key")
            try:
                context.load_cert_chain(self.cert, self.key, password="")  # never a prompt
            except OSError:
                raise SettingError(
                    f"{self.cert} and {self.key or 'the key in it'} are not a certificate and "
                    "its key; both must be in PEM form, and the key without a password",
                    "cert",
                ) from None
        return context


def _read(path: Path, setting: str) -> str:
    try:
        return read_text(path)
    except InputError as error:
        raise SettingError(str(error), setting) from None
