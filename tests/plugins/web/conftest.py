import contextlib

import httpx
import numpy as np
import pytest
import trio

import taktlog


@pytest.fixture
def store(tmp_path):
    schema = taktlog.Schema({"load": "LREAL", "=cmd": "STRING", "axes": "INT[2]"}, 10**6)
    columns = {"load": np.arange(10) / 2, "=cmd": ["=1+1"] * 10, "axes": [[1, 2]] * 10}
    with taktlog.SeriesWriter(tmp_path / "store", "raw") as writer:
        writer.append(taktlog.Batch.of(schema, columns, time_ns=np.arange(10) * 10**6))
    return tmp_path / "store"


@pytest.fixture
def viewer(tmp_path):
    """`async with viewer(folder, **settings) as client`: a real server on loopback."""

    @contextlib.asynccontextmanager
    async def start(folder, plugins=(), verify=False, **settings):
        loaded = taktlog.Plugins(["web", *plugins], tmp_path)
        web = loaded.build(taktlog.Service, {"type": "web", "listen": "127.0.0.1:0", **settings})

        async def serve(task_status):
            await web.serve(folder, loaded, task_status.started)

        async with trio.open_nursery() as nursery:
            url = await nursery.start(serve)
            options = {"verify": verify, "timeout": 60, "trust_env": False}
            async with httpx.AsyncClient(base_url=url, **options) as client:
                yield client
            nursery.cancel_scope.cancel()

    return start
