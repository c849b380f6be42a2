"""`taktlog emulate bitbus`."""

import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated

import typer

import taktlog

Listen = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to listen for UDP.")]
BitErrors = Annotated[
    float, typer.Option(metavar="RATE", help="The probability of an error in each bit.")
]
Seed = Annotated[int, typer.Option(metavar="N", help="Seeds the faults.")]
Capture = Annotated[Path | None, typer.Option(metavar="FILE", help="Write a pcap file.")]


def serve_udp(
    work: Callable[["taktlog.Link"], Awaitable[None]],
    listen: str,
    capture: Path | None,
    bit_errors: float,
    seed: int,
) -> None:
    from taktlog.hdlc import SDLC
    from taktlog_emulators.line import Noise, NoisyLink

    noise = Noise(bit_errors=bit_errors, seed=seed)
    table = {"type": "udp", "address": listen} | ({"capture": str(capture)} if capture else {})
    transport = taktlog.Plugins(["udp"]).build(taktlog.Transport, table)

    async def main() -> None:
        async with transport.listen() as link:
            print(f"listening on {link.address}", file=sys.stderr, flush=True)
            await work(link if noise.quiet else NoisyLink(link, SDLC, noise))

    taktlog.run_until_stopped(main)


def emulate(
    listen: Listen = "127.0.0.1:9500",
    node: Annotated[
        list[str] | None,
        typer.Option(metavar="ADDRESS", help="A node, or a range as in 1-249; repeat it."),
    ] = None,
    max_message: Annotated[
        int, typer.Option(metavar="BYTES", help="20 for the 8044, up to 255 in IEEE 1118.")
    ] = 20,
    reply_delay: Annotated[
        str, typer.Option(metavar="TIME", help="Make the master poll this long for a reply.")
    ] = "0s",
    bit_errors: BitErrors = 0,
    seed: Seed = 0,
    capture: Capture = None,
) -> None:
    """Emulate BITBUS nodes over UDP.

    They have memory, ports and a task table, and execute no 8051 code. Without --node, there is
    one at 0x20.
    """
    from taktlog_emulators.bitbus import Node, serve
    from taktlog_plugins.bitbus._messages import parse_node

    delay_ns, nodes = taktlog.parse_duration(reply_delay), {}
    for text in node or ["0x20"]:
        first, dash, last = text.partition("-")
        low, high = (parse_node(end, "--node") for end in (first, last if dash else first))
        for address in range(min(low, high), max(low, high) + 1):
            if address in nodes:
                raise taktlog.InputError(f"--node: {address:#04x} is given twice; remove one")
            nodes[address] = Node(address, max_message=max_message, reply_delay_ns=delay_ns)
    serve_udp(
        lambda link: serve(link, nodes.values(), eager=True), listen, capture, bit_errors, seed
    )
