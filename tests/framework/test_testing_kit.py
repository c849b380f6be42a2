"""The built-ins pass the conformance suites, and faulty components do not."""

import contextlib
import itertools

import attrs
import pytest

import taktlog
from taktlog import testing
from taktlog_plugins.shm._plugin import Shm


def build(kind, type_name, **table):
    return taktlog.Plugins([type_name]).build(kind, {"type": type_name, **table})


@pytest.mark.parametrize("name", ["realtime", "simulated"])
def test_cycles(name):
    testing.check_cycle(build(taktlog.Cycle, name, period="2ms"))


def test_the_queue():
    testing.check_queue(build(taktlog.Queue, "shm"))


@pytest.mark.parametrize(
    ("name", "settings"), [("sd", {}), ("ram", {"max_size": "1MB"}), ("sdcard", {"latency": "0s"})]
)
def test_storages(name, settings, tmp_path):
    testing.check_storage(build(taktlog.Storage, name, path=str(tmp_path / "s"), **settings))


def test_a_cycle_that_does_not_wait_fails():
    class Hasty(taktlog.Cycle):
        def ticks(self, stopped):
            return ((n, n, 0) for n in itertools.count())

    with pytest.raises(AssertionError, match="before it is due"):
        testing.check_cycle(Hasty(period_ns=3600 * 10**9))


def test_a_queue_that_drops_silently_fails():
    class Quiet(Shm):
        def producer(self, *arguments):
            put = super().producer(*arguments)
            return lambda record: put(record) or True

    with pytest.raises(AssertionError, match="refuse a record"):
        testing.check_queue(Quiet())


def test_a_medium_that_does_not_truncate_fails(tmp_path):
    class Lazy(taktlog.Medium):
        def truncate(self, name, size_bytes):
            pass

    class Faulty(taktlog.Storage):
        def medium(self, folder):
            return Lazy(folder)

    with pytest.raises(AssertionError, match="truncate"):
        testing.check_storage(Faulty(path=tmp_path))


async def test_a_transport_that_changes_frames_fails():
    @attrs.frozen
    class Garbling:
        address = "nowhere"

        async def send(self, frame):
            pass

        async def receive(self):
            return b"other"

        def poll(self):
            return None

    class Faulty(taktlog.Transport):
        def open(self, framing, listening):
            return contextlib.nullcontext(Garbling())

    with pytest.raises(AssertionError, match="as it was sent"):
        await testing.check_transport(Faulty(), Faulty())


async def test_udp_passes():
    await testing.check_transport(
        build(taktlog.Transport, "udp", address="127.0.0.1:0"),
        lambda link: build(taktlog.Transport, "udp", address=link.address),
    )


@pytest.mark.parametrize(
    ("change", "exactly_once", "message"),
    [
        (lambda records: records[:-1], False, "first run, records are missing"),
        (lambda records: records * 2, False, "first run, records are repeated"),
        (lambda records: [r | {"speed": r["speed"] or 0} for r in records], False, "0.0, not None"),
        (lambda records: records, True, "crash before a commit, records are repeated"),
    ],
)
async def test_faulty_exporters_fail(change, exactly_once, message):
    @attrs.frozen
    class Faulty(taktlog.Exporter):
        def write(self, batch):
            kept.extend(change(list(batch.records())))

    kept = []
    with pytest.raises(AssertionError, match=message):
        await testing.check_exporter(Faulty(), lambda: kept, exactly_once=exactly_once)


@taktlog.declares({"overloads": "DINT"})
def guard(image):
    image["io.stop"] = not image.valid("mill.load") or image["mill.load"] > 80
    image["overloads"] += image["io.stop"]
    if image["overloads"] == 3:
        image.stop()


def test_a_program_is_simulated():
    inputs = {"mill.load": [10, 80.5, None, 20], "axes": [(1, 2)]}
    records = testing.simulate(guard, inputs, outputs={"io.stop": "BOOL"}, period="2ms", cycles=5)
    assert records["io.stop"].tolist() == [False, True, True, False, False]
    assert records["mill.load"].tolist() == [10, 80.5, None, 20, 20]
    assert records["axes"][-1].tolist() == [1, 2]
    assert records.time_ns[-1] == 8_000_000


def test_a_simulated_program_can_stop_and_can_fail():
    load = {taktlog.Variable("mill.load", "REAL"): [99] * 9}
    assert len(testing.simulate(guard, load, outputs={"io.stop": "BOOL"})) == 3
    with pytest.raises(taktlog.InputError, match="is an input"):
        testing.simulate(guard, load | {"io.stop": [False]})
