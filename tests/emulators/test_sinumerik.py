import contextlib

import asyncua
import numpy as np
import pytest
from asyncua import ua
from hypothesis import given
from hypothesis import strategies as st

import taktlog
from taktlog import aio
from taktlog_emulators import sinumerik
from taktlog_emulators.sinumerik._catalogue import CATALOGUE, find_item
from taktlog_emulators.sinumerik._faults import Scheduled, parse_fault
from taktlog_emulators.sinumerik._mill import Mill

POSITION = "/Channel/MachineAxis/actToolBasePos"


def one_part(name, wearing=False):
    mill, values = Mill(), []
    mill.wearing = wearing
    while mill.parts == 0:
        if mill.block.text.startswith("BSPLINE"):
            values.append(find_item(name).value(mill))
        mill.step()
    return np.array(values)


def test_the_path_is_an_s_in_four_layers_at_the_programmed_feed():
    x, y, z = one_part(f"{POSITION}[u1,1,#3]").T
    assert sorted(set(z)) == [-20, -15, -10, -5]
    step = np.diff(x[z == -5] + 1j * y[z == -5])
    turns = np.sign(np.angle(step[1:] / step[:-1]))[5:-5]
    assert turns[0] == -turns[-1] and np.count_nonzero(np.diff(turns[turns != 0])) == 1
    assert np.median(one_part("/Channel/State/actFeedRateIpo")) == pytest.approx(3000, rel=0.01)


def test_motors_warm_up_and_a_worn_tool_raises_the_load():
    temperature = one_part("/DriveHsa/Drive/r0035[u1]")
    assert 30 < temperature[0] < temperature[-1] < 60
    assert 0 < one_part("/DriveVsa/Drive/r0027[u1]").max() < 10
    new, worn = (
        one_part("/Channel/Spindle/driveLoad", wearing)[-150:] for wearing in (False, True)
    )
    assert 1.4 * new.mean() < worn.mean() < 100


def test_all_eight_areas_give_values_of_their_types():
    areas = {"Axis", "Bag", "Channel", "DriveHsa", "Hmi", "Nck", "Tool", "DriveVsa", "Plc"}
    assert {path.split("/")[1] for path in CATALOGUE} == areas
    kinds = {"Double": float, "String": str, "Boolean": bool}
    for item in map(find_item, CATALOGUE):
        assert type(item.value(Mill())) is kinds.get(item.type.name, int), item


@pytest.mark.parametrize(
    ("index", "value"),
    [
        ("", "X1"),
        ("[u1]", "X1"),
        ("[2]", "Y1"),
        ("[u1, 3]", "Z1"),
        ("[u1,2,4]", ["Y1", "Z1", "A1"]),
        ("[u1,2,#3]", ["Y1", "Z1", "A1"]),
        *((bad, None) for bad in ("[u2,1]", "[u1,0]", "[u1,6]", "[u1,3,2]", "[u1,4,#3]", "[u1,")),
    ],
)
def test_indexes(index, value):
    item = find_item(f"/Channel/MachineAxis/name{index}")
    assert (item and item.value(Mill())) == value


@given(st.sampled_from(list(CATALOGUE)), st.text("[]u,#0129 ", max_size=12))
def test_any_name_that_is_found_can_be_read(path, index):
    if item := find_item(path + index):
        assert item.value(Mill()) is not None


def test_fault_schedules():
    assert parse_fault("restart at 1s") == Scheduled("restart", None, 10**9, 2 * 10**9, None)
    assert parse_fault("bad /A b[1] for 1ms every 1s") == Scheduled(
        "bad", "/A b[1]", 0, 10**6, 10**9
    )
    assert parse_fault("Wear").for_ns is None
    for text in ("", "explode", "bad", "cut /A", "cut at soon", "cut every 1s", "cut in 1s"):
        with pytest.raises(taktlog.InputError, match="--fault"):
            parse_fault(text)


@contextlib.asynccontextmanager
async def client_of(url):
    async with asyncua.Client(url, timeout=60, watchdog_intervall=60) as client:
        yield client


async def test_an_ordinary_client_meets_the_controls_habits():
    async def visit(url):
        async with contextlib.AsyncExitStack() as stack:
            client, *_ = [await stack.enter_async_context(client_of(url)) for _ in range(5)]
            with pytest.raises(ua.uaerrors.BadTooManySessions):
                await stack.enter_async_context(client_of(url))
            node = client.get_node(f"ns=2;s={POSITION}[u1,1,#5]")
            assert len(await node.read_value()) == 5
            assert await node.read_data_type_as_variant_type() == ua.VariantType.Double
            with pytest.raises(ua.uaerrors.BadNotWritable):
                await node.write_value([0.0] * 5)
            with pytest.raises(ua.uaerrors.BadTooManyOperations):
                await client.read_values([node] * 101)
            async with await client.create_subscription(120) as subscription:
                await subscription.subscribe_data_change(node)
                assert len((await anext(aiter(subscription))).value) == 5

    async with sinumerik.serve(encryption=False) as control, aio.open_loop() as loop:
        await loop.run(visit, control.url)
        assert control.sessions == 0


async def test_a_restart_moves_the_namespace_and_keeps_the_port():
    async def index(url):
        async with client_of(url) as client:
            return await client.get_namespace_index("SinumerikVarProvider")

    async with sinumerik.serve(encryption=False) as control, aio.open_loop() as loop:
        url = control.url
        assert await loop.run(index, url) == 2
        async with control.fault("restart"):
            with pytest.raises(ConnectionRefusedError):
                await loop.run(index, url)
        assert await loop.run(index, url) == 3
        with pytest.raises(taktlog.TaktlogError, match="cannot listen"):
            async with sinumerik.serve(url.removeprefix("opc.tcp://"), encryption=False):
                pass
