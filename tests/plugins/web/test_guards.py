import datetime
import ipaddress
import socket
import ssl

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import taktlog

PATHS = ["", "api/series", "metrics", "static/kit.js", "pages/signals/page.js", "api/notes/text"]
NOTES = """
from pathlib import Path
import numpy as np
import taktlog
from taktlog.pages import Page

@taktlog.hookimpl
def taktlog_pages(site):
    routes = {
        "get": {"text": lambda request: np.array([1.5, np.nan]), "bug": lambda request: 1 / 0},
        "post": {"text": lambda request: request.body},
        "put": {"text": lambda request: site.save(request.body["text"])},
    }
    return [Page(name="notes", title="Notes", static=Path(__file__).parent / "static", **routes)]
"""


@pytest.fixture
def notes(tmp_path):
    (tmp_path / "static").mkdir()
    (tmp_path / "static/page.js").write_text("export default () => {};")
    (tmp_path / "notes.py").write_text(NOTES)
    return ["./notes.py"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "localhost.other.example:80"},
        {"Host": "127.0.0.1@other.example"},
        {"Host": "192.0.2.1"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
    ],
)
async def test_a_foreign_header_is_refused_everywhere(viewer, store, notes, headers):
    async with viewer(store, notes) as client:
        for path in PATHS:
            assert (await client.get(path)).status_code == 200
            assert (await client.get(path, headers=headers)).status_code == 403


async def test_own_names_and_links_from_elsewhere_are_let_in(viewer, store):
    async with viewer(store, allow_hosts=["Mill7.example"]) as client:
        for headers in (
            {"Host": "localhost:9000", "Origin": "http://localhost:9000"},
            {"Host": "[::1]:9000"},
            {"Host": "mill7.EXAMPLE", "Origin": "https://mill7.example"},
            {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"},
        ):
            answer = await client.get("", headers=headers)
            assert answer.status_code == 200
    assert "default-src 'self'" in answer.headers["content-security-policy"]
    assert answer.headers["x-content-type-options"] == "nosniff"


async def test_a_token_guards_everything(viewer, store, notes, tmp_path):
    (tmp_path / "token").write_text("sésame\r\n", "utf-16")
    async with viewer(store, notes, token_file="token") as client:
        for path in PATHS:
            for given, status in (("", 401), ("Bearer sesame", 401), ("Bearer sésame", 200)):
                answer = await client.get(path, headers={"Authorization": given.encode()})
                assert answer.status_code == status
        assert 'name="token"' in (await client.get("?token=wrong")).text
        login = await client.get("", params={"token": "sésame"})
        assert (login.status_code, login.headers["location"]) == (303, "./")
        assert "HttpOnly" in login.headers["set-cookie"]
        assert "same" not in next(iter(client.cookies.values()))
        assert (await client.get("api/series")).status_code == 200


async def test_tls(viewer, store, tmp_path):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=test")
    years = datetime.datetime(2020, 1, 1), datetime.datetime(2120, 1, 1)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *years)
    pem = serialization.Encoding.PEM
    cert = builder.add_extension(address, False).sign(key, hashes.SHA256()).public_bytes(pem)
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "viewer.pem").write_bytes(cert + secret)
    trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trust.load_verify_locations(cadata=cert.decode())
    async with viewer(store, verify=trust, cert="viewer.pem", token="t") as client:
        assert client.base_url.scheme == "https"
        assert "Secure" in (await client.get("?token=t")).headers["set-cookie"]


async def test_without_a_file_nothing_can_be_written(viewer, store, notes):
    async with viewer(store, notes) as client:
        refused = await client.put("api/notes/text", json={"text": "new"})
        assert (await client.post("api/notes/text", json=[1])).json() == [1]
        assert (await client.get("api/notes/text")).json() == [1.5, None]
        assert (await client.get("api/site")).json()["editing"] is False
    assert refused.status_code == 403 and "read-only" in refused.json()["error"]


async def test_editing_writes_the_one_file_and_only_from_good_requests(viewer, notes, tmp_path):
    path, as_json = "api/notes/text", {"Content-Type": "application/json"}
    async with viewer(None, notes, edit="cell.toml") as client:
        assert (await client.get("api/site")).json()["start"] == "notes"
        for status, options in (
            (403, {"json": {"text": "x"}, "headers": {"Origin": "http://other.example"}}),
            (415, {"content": b'{"text": "x"}'}),
            (400, {"content": b"{\xff", "headers": as_json}),
            (400, {"content": b"[" * 100_000, "headers": as_json}),
            (413, {"content": b" " * 2_000_001, "headers": as_json}),
        ):
            assert (await client.put(path, **options)).status_code == status
        assert not (tmp_path / "cell.toml").exists()
        assert (await client.put(path, json={"text": "new"})).status_code == 200
    assert (tmp_path / "cell.toml").read_text() == "new"


async def test_a_bug_in_a_page_harms_only_its_own_answer(viewer, store, notes, caplog):
    async with viewer(store, notes) as client:
        failed = await client.get("api/notes/bug")
        assert (await client.get("api/series")).status_code == 200
    assert failed.status_code == 500 and "ZeroDivisionError" in failed.json()["error"]
    assert "division by zero" in caplog.text


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"listen": "0.0.0.0:0"}, "needs a token"),
        ({"listen": "[::]:0"}, "needs a token"),
        ({"listen": "mill7.example:80"}, "needs a token"),
        ({"listen": "8150x"}, "not an address"),
        ({"token": ""}, "a token is one line"),
        ({"token_file": "missing"}, "cannot read it"),
        ({"cert": "missing.pem"}, "cannot read it"),
        ({"edit": "no/such/cell.toml"}, "existing folder"),
    ],
)
def test_unsafe_or_wrong_settings_are_refused_before_listening(tmp_path, settings, reason):
    with pytest.raises(taktlog.SettingError, match=reason):
        plugins = taktlog.Plugins(["web"], tmp_path)
        plugins.build(taktlog.Service, {"type": "web", **settings}).check(None)


async def test_a_port_in_use_is_named(store):
    plugins = taktlog.Plugins(["web"])
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        web = plugins.build(taktlog.Service, {"type": "web", "listen": listen})
        with pytest.raises(taktlog.TaktlogError, match=f"{listen}: it is in use"):
            await web.serve(store, plugins, print)
