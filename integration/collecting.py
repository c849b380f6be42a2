"""What the tests and benchmarks of both ways into a collector share."""

import contextlib
import datetime
import ipaddress
import subprocess

import numpy as np
import psutil
import tomlkit
import trio
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import taktlog
from integration import probe
from taktlog import testing
from taktlog.collector import Folder, Receiver
from tests.support import TAKTLOG

SCHEMA = taktlog.Schema({"load": "LREAL", "part": "DINT", "note": "STRING"}, period_ns=10**6)


def records(first, count):
    """The same records for the same indexes, with absent values among them."""
    index = np.arange(first, first + count)
    columns = {
        "load": np.ma.MaskedArray(np.sin(index * 0.37) * 80, index % 11 == 0),
        "part": index // 50,
        "note": [f"tool {i // 20}" for i in index],
    }
    return taktlog.Batch.of(SCHEMA, columns, time_ns=10**18 + index * 10**6, index=first)


def record(store, blocks, size=300, name="raw"):
    """Add blocks to a series, and leave them unmerged."""
    writer = taktlog.SeriesWriter(store, name)
    for _ in range(blocks):
        writer.append(records(writer.next_index, size))
    writer.abandon()
    return taktlog.open(store)[name]


def contents(store, name="raw"):
    return list(taktlog.open(store)[name].read().records())


def end_index(store, name="raw"):
    series = taktlog.Store(store).get(name)
    return series.marks().durable if series else 0


async def until_equal(copy, own):
    await testing.wait_until(lambda: end_index(copy) == end_index(own))
    assert contents(copy) == contents(own)


def feed_of(store, name="raw", *, live=False):
    return testing.feed_of(taktlog.open(store)[name], live=live)


def exporter(type_name, **settings):
    return taktlog.Plugins([type_name]).build(taktlog.Exporter, {"type": type_name, **settings})


@contextlib.asynccontextmanager
async def running(function, *arguments):
    async with trio.open_nursery() as nursery:
        nursery.start_soon(function, *arguments)
        yield
        nursery.cancel_scope.cancel()


@contextlib.asynccontextmanager
async def collector(into, type_name, **settings):
    """A collector in this process. Gives its Folder."""
    receiver = taktlog.Plugins([type_name]).build(Receiver, {"type": type_name, **settings})
    async with Folder(into).open() as folder, running(receiver.run, folder):
        yield folder


def write_deployment(folder, **exporter):
    """A machine named after the folder, which counts in a 2 ms cycle and has this exporter."""
    storage = {"type": "sd", "path": "store", "flush_interval": "50ms"}
    deployment = {
        "plugins": ["sd", exporter["type"]],
        "cycle": {"type": "realtime", "period": "2ms", "program": f"{probe.__file__}:count"},
        "series": [{"name": "raw", "storage": storage}],
        "exporter": [{"machine": folder.name, "catch_up": "80s", **exporter}],
    }
    folder.mkdir()
    (folder / "deployment.toml").write_text(tomlkit.dumps(deployment))
    return folder / "deployment.toml"


def _alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


class Process:
    """A `taktlog` command that can be killed and started again. Its output goes to `log`."""

    def __init__(self, log, *arguments):
        self.log, self._command = log, [*TAKTLOG, *map(str, arguments)]
        self._start()

    def _start(self):
        with open(self.log, "ab") as log:
            self.popen = subprocess.Popen(self._command, stdout=log, stderr=log)

    async def wait_for_children(self):
        """After a kill, until they have gone too."""
        await testing.wait_until(lambda: not any(map(_alive, self._children)))

    async def restart(self):
        await self.wait_for_children()
        self._start()

    def kill(self):
        running = self.popen.poll() is None
        self._children = psutil.Process(self.popen.pid).children(True) if running else []
        self.popen.kill()
        self.popen.wait()

    def stop(self):
        self.popen.terminate()
        assert self.popen.wait(90) == 0, self.log.read_text()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()


def certificates(folder):
    """A new authority, and a certificate from it for 127.0.0.1, as the settings ca, cert, key."""
    folder.mkdir(exist_ok=True)
    now, pem = datetime.datetime.now(datetime.UTC), serialization.Encoding.PEM
    authority, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))

    def issue(name, owner, extension):
        names = [x509.Name.from_rfc4514_string(f"CN={n}") for n in (f"{folder.name} CA", name)]
        day = datetime.timedelta(days=1)
        builder = x509.CertificateBuilder(
            *names, owner.public_key(), x509.random_serial_number(), now - day, now + day
        )
        signed = builder.add_extension(extension, True).sign(authority, hashes.SHA256())
        return signed.public_bytes(pem)

    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    files = {
        "ca": issue(f"{folder.name} CA", authority, x509.BasicConstraints(True, None)),
        "cert": issue("peer", key, loopback),
        "key": key.private_bytes(
            pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        ),
    }
    for name, data in files.items():
        (folder / f"{name}.pem").write_bytes(data)
    return {name: str(folder / f"{name}.pem") for name in files}
