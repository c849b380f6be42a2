"""A worker process: one exporter or one service."""

import os
import socket
from pathlib import Path
from typing import Any

from taktlog._config.plan import Plan
from taktlog._context import Context
from taktlog._delivery import Feed, deliver
from taktlog._runtime.uplink import Uplink, run_child

_NICENESS = 5  # recording goes first when the cores are busy


def main(channel: socket.socket, orders: dict[str, Any]) -> int:
    async def work(uplink: Uplink, plan: Plan) -> None:
        export = plan.exporters[orders["name"]] if orders["role"] == "exporter" else None
        name = export.cursor if export else orders["name"]
        uplink.reporter = context = Context(name, plan.outline, plan.plugins, Path(orders["live"]))
        uplink.on_stop = context.stopping.set
        (export.exporter if export else plan.services[name]).prepare()
        os.nice(_NICENESS)
        uplink.send("ready")
        if export:
            feed = Feed.resume(context, await context.series(export.series))
            await deliver(export.exporter, feed, export.delivery.max_backoff_ns)
        else:
            await plan.services[name].run(context)

    return run_child(channel, orders, work)
