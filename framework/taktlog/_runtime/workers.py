"""A worker process: one exporter or one service."""

import os
import socket
from pathlib import Path
from typing import Any

from taktlog._config.plan import Plan
from taktlog._context import Context
from taktlog._delivery import CursorFile, Feed, deliver
from taktlog._runtime.uplink import Uplink, run_child

_NICENESS = 5  # recording goes first when the cores are busy


def main(channel: socket.socket, orders: dict[str, Any]) -> int:
    async def work(uplink: Uplink, plan: Plan) -> None:
        name = orders["name"]
        uplink.reporter = context = Context(name, plan.outline, plan.plugins, Path(orders["live"]))
        uplink.on_stop = context.stopping.set
        is_service = orders["role"] == "service"
        (plan.services[name] if is_service else plan.exporters[name].exporter).prepare()
        os.nice(_NICENESS)
        uplink.send("ready")
        if is_service:
            await plan.services[name].run(context)
            return
        export = plan.exporters[name]
        series = await context.series(export.series)
        cursor = CursorFile(plan.series[export.series].storage.path, series, name)
        feed = Feed(context, series, cursor)
        await deliver(export.exporter, feed, export.delivery.max_backoff_ns)

    return run_child(channel, orders, work)
