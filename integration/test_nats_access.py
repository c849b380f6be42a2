"""Credentials and TLS, against a real NATS server."""

import base64
import json

import nacl.signing
import nkeys
import pytest

import taktlog
from integration.collecting import (
    certificates,
    collector,
    record,
    until_equal,
)
from integration.nats_servers import Node, patient, publish  # noqa: F401


def key_pair(prefix):
    seed = nkeys.encode_seed(bytes(nacl.signing.SigningKey.generate()), prefix)
    return seed.decode(), nkeys.from_seed(seed)


def jwt(issuer, subject, **claims):
    def encode(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    body = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode(), "iat": 1}
    parts = {"typ": "JWT", "alg": "ed25519-nkey"}, {**body, "nats": {"version": 2, **claims}}
    signed = b".".join(encode(json.dumps(part).encode()) for part in parts)
    return (signed + b"." + encode(issuer.sign(signed))).decode()


def logins(folder, method):
    """A server's settings, a right login and a wrong one."""
    if method == "password":
        users = 'authorization { user: mill, password: "p@ss" }'
        return users, {"user": "mill", "password": "p@ss"}, {"user": "mill", "password": "wrong"}
    if method == "token":
        return "authorization { token: sesame }", {"token": "sesame"}, {}
    (seed, user), (other_seed, _) = (key_pair(nkeys.PREFIX_BYTE_USER) for _ in range(2))
    conf, head = f"authorization {{ users: [{{ nkey: {user.public_key.decode()} }}] }}", ""
    if method == "creds":
        operator = key_pair(nkeys.PREFIX_BYTE_OPERATOR)[1]
        plant, system = (key_pair(nkeys.PREFIX_BYTE_ACCOUNT)[1] for _ in range(2))
        free = dict.fromkeys(["subs", "data", "payload"], -1)
        limits = {**free, "conn": -1, "disk_storage": -1, "streams": -1, "consumer": -1}
        accounts = {
            plant.public_key.decode(): jwt(operator, plant, type="account", limits=limits),
            system.public_key.decode(): jwt(operator, system, type="account"),
        }
        conf = (
            f"operator: {jwt(operator, operator, type='operator')}\nresolver: MEMORY\n"
            f"system_account: {system.public_key.decode()}\n"
            f"resolver_preload: {json.dumps(accounts)}"
        )
        head = f"-----BEGIN NATS USER JWT-----\r\n{jwt(plant, user, type='user', **free)}\r\n"
        head += "------END NATS USER JWT------\r\n\r\n-----BEGIN USER NKEY SEED-----\r\n"
    (folder / "right").write_text(f"{head}{seed}\r\n")
    (folder / "wrong").write_text(f"{head}{other_seed}\r\n")
    return conf, {"credentials": str(folder / "right")}, {"credentials": str(folder / "wrong")}


@pytest.mark.parametrize("method", ["password", "token", "nkey", "creds"])
async def test_credentials(tmp_path, method):
    record(tmp_path / "a", 2)
    conf, right, wrong = logins(tmp_path, method)
    with Node(tmp_path, extra=conf) as node:
        with pytest.raises(taktlog.TaktlogError, match="Authorization Violation"):
            await publish(node, tmp_path / "a", **wrong)
        await publish(node, tmp_path / "a", **right)
        url = node.url
        if method == "password":
            url, right = url.replace("//", "//mill:p%40ss@"), {}
        async with collector(tmp_path / "plant", "nats", nats=[url], **right) as folder:
            await until_equal(tmp_path / "plant/mill7", tmp_path / "a")
        assert folder.figures["server"] == node.url


async def test_a_missing_permission_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("taktlog_plugins.nats._upload.REQUEST_SECONDS", 0.1)
    record(tmp_path / "a", 1)
    user = '{ user: u, password: p, permissions: { publish: { deny: "taktlog.>" } } }'
    with (
        Node(tmp_path, extra=f"authorization {{ users: [{user}] }}") as node,
        pytest.raises(taktlog.TaktlogError, match="permissions violation for publish"),
    ):
        await publish(node, tmp_path / "a", user="u", password="p")


async def test_mutual_tls(tmp_path):
    record(tmp_path / "a", 2)
    ours, other = certificates(tmp_path / "ours"), certificates(tmp_path / "other")
    files = ", ".join(f'{name}_file: "{path}"' for name, path in ours.items())
    with Node(tmp_path, extra=f"tls {{ {files}, verify: true }}") as node:
        with pytest.raises(taktlog.TaktlogError, match="certificate is not trusted"):
            await publish(node, tmp_path / "a", ca=other["ca"])
        with pytest.raises(taktlog.TaktlogError, match="cannot connect"):
            await publish(node, tmp_path / "a", ca=ours["ca"])
        await publish(node, tmp_path / "a", **ours)
        async with collector(tmp_path / "plant", "nats", nats=[node.url], **ours):
            await until_equal(tmp_path / "plant/mill7", tmp_path / "a")


async def test_tls_is_never_given_up_for_a_server_without_it(tmp_path):
    record(tmp_path / "a", 1)
    with Node(tmp_path) as node, pytest.raises(taktlog.TaktlogError, match="secure connection"):
        await publish(node, tmp_path / "a", tls=True)
