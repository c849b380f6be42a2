"""An application's own certificate, and the pinning of a server's."""

import fcntl
import hashlib
import os
import socket
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

import taktlog

_DER = serialization.Encoding.DER
_YEAR = timedelta(days=365)
_MAX_FILE_BYTES = 2**20


class Identity(NamedTuple):
    """A certificate and its private key, both as DER."""

    certificate: bytes
    key: bytes

    @property
    def application_uri(self) -> str:
        extensions = x509.load_der_x509_certificate(self.certificate).extensions
        names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return names.get_values_for_type(x509.UniformResourceIdentifier)[0]


def generate_identity(role: str) -> Identity:
    """A self-signed application certificate, dated back because controls' clocks are often off."""
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    host, now = socket.gethostname().encode("ascii", "ignore").decode(), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"taktlog {role}@{host}"[:64])])
    names = [x509.UniformResourceIdentifier(f"urn:{host}:taktlog:{role}"), x509.DNSName(host)]
    purposes = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    builder = x509.CertificateBuilder(
        subject,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        now - _YEAR,
        now + 20 * _YEAR,
    )
    for extension in (
        x509.SubjectAlternativeName(names),
        x509.BasicConstraints(ca=False, path_length=None),
        x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()),
        x509.ExtendedKeyUsage(purposes),
        usage,
    ):
        builder = builder.add_extension(extension, critical=False)
    private = key.private_bytes(
        _DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return Identity(builder.sign(key, hashes.SHA256()).public_bytes(_DER), private)


def keep_identity(folder: Path, role: str) -> Identity:
    """The identity in `ROLE.der` and `ROLE-key.der`, which are made on first use."""
    certificate, key = folder / f"{role}.der", folder / f"{role}-key.der"
    folder.mkdir(parents=True, exist_ok=True)
    lock = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)  # several sources may start at once
        if not certificate.exists():
            new = generate_identity(role)
            _write(key, new.key, 0o600)
            _write(certificate, new.certificate)
    finally:
        os.close(lock)
    try:
        identity = Identity(read_certificate(certificate), key.read_bytes())
        serialization.load_der_private_key(identity.key, None, unsafe_skip_rsa_key_validation=True)
        if identity.application_uri:
            return identity
    except (OSError, ValueError, TypeError, IndexError, x509.ExtensionNotFound):
        pass
    raise taktlog.InputError(
        f"{certificate} and {key.name} are not an OPC UA certificate and its key; "
        "delete both to get new ones"
    )


def _write(path: Path, data: bytes, mode: int = 0o644) -> None:
    """Whole or not at all, even if the power fails."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def read_certificate(path: Path) -> bytes:
    """The first certificate of a DER or PEM file, as DER."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES)
        if b"-----BEGIN" in data:
            return x509.load_pem_x509_certificate(data).public_bytes(_DER)
        return x509.load_der_x509_certificate(first_of_chain(data)).public_bytes(_DER)
    except OSError as error:
        raise taktlog.InputError(f"{path}: cannot read it ({error.strerror})") from None
    except ValueError:
        raise taktlog.InputError(f"{path}: not a certificate; give a DER or PEM file") from None


def first_of_chain(chain: bytes) -> bytes:
    """Certificates follow one another, each a DER sequence with a two-byte length."""
    return chain[: 4 + int.from_bytes(chain[2:4])]


def fingerprint(certificate: bytes) -> str:
    """The SHA-1 thumbprint, since that is what OPC UA servers display."""
    return hashlib.sha1(certificate, usedforsecurity=False).hexdigest().upper()


def pin(certificate: bytes, path: Path) -> bool:
    """Refuse a certificate other than that in `path`. Without that file, make it and say so."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        _write(path, certificate)
        return True
    if certificate != (pinned := read_certificate(path)):
        raise taktlog.TaktlogError(
            f"its certificate ({fingerprint(certificate)}) is not the pinned one "
            f"({fingerprint(pinned)}); if it was really renewed, replace or delete {path}"
        )
    return False
